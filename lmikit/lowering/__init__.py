"""The solver-neutral program, the passes that rewrite it, and the check of what a solver returns."""
