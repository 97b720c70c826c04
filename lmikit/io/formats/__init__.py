"""One reader for each file format. They know numbers and names, and nothing of plants. None runs anything."""
