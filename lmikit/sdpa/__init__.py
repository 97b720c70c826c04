"""The SDPA file format: problems out and in, and the output files of the solvers that read it."""
