"""The nonconvex searches. Each takes the best candidate so far, or some starts, to a better candidate."""
