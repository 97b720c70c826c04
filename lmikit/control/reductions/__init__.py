"""Each reduction leads from a request to a simpler one, and from the design for that one back."""
