"""The choice of the communication graph."""
