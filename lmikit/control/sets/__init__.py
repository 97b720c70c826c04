"""Membership in the paper's sets of gains, and the maps between them."""
