"""The convex design: from a request, through its LMI, to a checked gain or a diagnosis."""
