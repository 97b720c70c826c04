"""The solver-neutral program, its coefficients, and the operators that a solver applies to it."""
