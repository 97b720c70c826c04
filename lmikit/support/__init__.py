"""Small tools that every layer shares: matrices, files, memory, threads and time."""
