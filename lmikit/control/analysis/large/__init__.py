"""Norms, gradients and proofs for loops that are too large for a dense matrix."""
