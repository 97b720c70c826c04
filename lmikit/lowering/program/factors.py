"""One large term L·X·Rᵀ, applied as cheaply as its zeros allow.

It is turned so that its narrower factor stands at the right, and a factor that only scales rows costs no product.
"""

from typing import Any, TypeAlias

import numpy as np

from lmikit.support.matrices import Array

Precision: TypeAlias = type[np.floating[Any]]

WIDE = 48  # columns of a factor from which its zeros are worth a further call


def hull(rows: Array) -> slice:
    return slice(int(rows.min()), int(rows.max()) + 1)


class _Factor:
    """Some rows of a factor. ``scales`` is their diagonal, if they have nothing else."""

    def __init__(self, matrix: Array, rows: slice, dtype: Precision) -> None:
        self.rows = rows
        self.matrix: Array = np.ascontiguousarray(matrix[rows], dtype)
        entries = self.matrix.diagonal()
        is_diagonal = len(self.matrix) == matrix.shape[1] and np.count_nonzero(self.matrix) == np.count_nonzero(entries)
        self.scales = entries.copy() if is_diagonal else None

    def times(self, X: Array) -> Array:
        return np.asarray(self.matrix @ X if self.scales is None else self.scales[:, None] * X)

    def transposed_times(self, X: Array) -> Array:
        return np.asarray(self.matrix.T @ X if self.scales is None else self.scales[:, None] * X)


def _pieces(matrix: Array, dtype: Precision) -> list[_Factor]:
    """A stack such as [A; −I; C] falls apart where a piece is diagonal and large enough to be worth a call."""
    rows, width = hull(np.flatnonzero(matrix.any(axis=1))), matrix.shape[1]
    starts = range(rows.start, rows.stop, width) if width >= WIDE else ()
    pieces = [_Factor(matrix, slice(start, min(start + width, rows.stop)), dtype) for start in starts]
    if any(piece.scales is not None for piece in pieces):
        return [piece for piece in pieces if piece.matrix.any()]
    return [_Factor(matrix, rows, dtype)]


class FactoredTerm:
    def __init__(self, L: Array, R: Array, dtype: Precision) -> None:
        left, right = (_Factor(M, hull(np.flatnonzero(M.any(axis=1))), dtype) for M in (L, R))
        self.is_turned = (len(left.matrix), left.scales is None) < (len(right.matrix), right.scales is None)
        self.right, self.lefts = (left, _pieces(R, dtype)) if self.is_turned else (right, _pieces(L, dtype))

    def add_to(self, half: Array, X: Array) -> None:
        """Add L·X·Rᵀ or its transpose, whichever has the narrow factor's rows."""
        part = self.right.times(X if self.is_turned else X.T)
        for left in self.lefts:
            half[self.right.rows, left.rows] += part @ left.matrix.T if left.scales is None else part * left.scales

    def gradient(self, Z: Array, first: int) -> Array:
        """Half the gradient in X, from the rows of Z from ``first`` on."""
        rows = Z[self.right.rows.start - first : self.right.rows.stop - first]
        total, *others = (
            rows[:, left.rows] @ left.matrix if left.scales is None else rows[:, left.rows] * left.scales
            for left in self.lefts
        )
        for other in others:
            total += other
        turned = self.right.transposed_times(total)
        return turned if self.is_turned else turned.T
