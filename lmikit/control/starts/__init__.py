"""The steps that lead from a request to a first candidate."""
