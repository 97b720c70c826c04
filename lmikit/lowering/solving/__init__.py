"""The choice of back end, the attempts to solve, and the verdicts on what a solver returns."""
