"""Translate between a program's flat vectors and CVXOPT's.

CVXOPT puts the scalar inequalities first, stores matrices by columns, and keeps only their lower triangles valid.
"""

from typing import Any

import numpy as np

from lmikit.backend import Program
from lmikit.support.matrices import Array, ranges


def view(vector: Any) -> Array:
    """A CVXOPT column as a NumPy array that shares its memory."""
    return np.asarray(vector)[:, 0]


class Cone:
    def __init__(self, program: Program) -> None:
        self._is_scalar = program.sizes == 1
        blocks = np.argsort(~self._is_scalar, kind="stable")
        self._order = ranges(program.starts[blocks], program.sizes[blocks] ** 2)[0]
        lower, upper = program.triangle()
        valid = np.empty(len(self._order), np.int64)
        valid[lower] = valid[upper] = upper  # the upper triangle by rows is the lower one by columns
        self._valid = np.argsort(self._order)[valid]
        self.dimensions = {"l": int(self._is_scalar.sum()), "q": [], "s": program.sizes[~self._is_scalar].tolist()}

    def to_flat(self, vector: Any) -> Array:
        return np.asarray(view(vector).take(self._valid))

    def from_flat(self, flat: Array) -> Array:
        return np.asarray(flat.take(self._order))

    def scaling(self, W: dict[str, Any]) -> list[Array]:
        """For each block the R with which CVXOPT scales a slack S to RᵀSR."""
        scalars, matrices = iter(np.sqrt(np.array(W["di"])).reshape(-1, 1, 1)), iter(W["rti"])
        return [next(scalars) if is_scalar else np.array(next(matrices)) for is_scalar in self._is_scalar]
