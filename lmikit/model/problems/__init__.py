"""Problems: their lowering, their solves and exports, and the solutions that come back."""
