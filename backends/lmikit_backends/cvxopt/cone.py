"""Translate between a program's flat vectors and CVXOPT's.

CVXOPT puts the scalar inequalities first, stores matrices by columns, and keeps only their lower triangles valid.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import cvxopt
import numpy as np

from lmikit.backend import Program
from lmikit_backends.arrays import Array

Scaling: TypeAlias = dict[str, Any]  # CVXOPT's W
KKTSolver: TypeAlias = Callable[[Any, cvxopt.matrix, cvxopt.matrix], None]


def view(vector: cvxopt.matrix) -> Array:
    """A CVXOPT column as a NumPy array that shares its memory."""
    return np.asarray(vector)[:, 0]


class Cone:
    def __init__(self, program: Program) -> None:
        self._is_scalar = program.sizes == 1
        self._order = np.argsort(np.repeat(~self._is_scalar, program.sizes**2), kind="stable")
        lower, upper = program.triangle()
        valid = np.empty(len(self._order), np.int64)
        valid[lower] = valid[upper] = upper  # the upper triangle by rows is the lower one by columns
        self._valid = np.argsort(self._order)[valid]
        self.dimensions = {"l": int(self._is_scalar.sum()), "q": [], "s": program.sizes[~self._is_scalar].tolist()}

    def to_flat(self, vector: cvxopt.matrix) -> Array:
        return np.asarray(view(vector).take(self._valid))

    def from_flat(self, flat: Array) -> Array:
        return np.asarray(flat.take(self._order))

    def scaling(self, W: Scaling) -> list[Array]:
        """For each block the R with which CVXOPT scales a slack S to RᵀSR."""
        scalars, matrices = iter(np.sqrt(np.array(W["di"])).reshape(-1, 1, 1)), iter(W["rti"])
        return [next(scalars) if is_scalar else np.array(next(matrices)) for is_scalar in self._is_scalar]
