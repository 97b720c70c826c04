"""Newton systems by conjugate gradients, without the Schur matrix."""
