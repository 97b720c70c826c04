"""Norms, Lyapunov proofs, gradients and Riccati equations of a given loop. No LMI solver is used here."""
