"""The dense parts of the variables, on which the Schur complement is a short sum of Kronecker products."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lmikit.lowering.program.coefficients import Slots
from lmikit.lowering.program.factors import Precision
from lmikit.lowering.program.iterative.operator import Operator
from lmikit.lowering.program.iterative.terms import Gather, proportion
from lmikit.support.matrices import Array

SMALLEST = 100  # unknowns of a rectangle


@dataclass
class Rectangle:
    """Its entries hold ``weights·x[unknowns]`` at the flat ``places``. ``terms`` are its block, L and R."""

    shape: tuple[int, int]
    places: Array
    unknowns: Array
    weights: Array
    terms: list[tuple[int, Array, Array]]
    is_symmetric: bool
    _gathers: dict[type, Gather] = field(default_factory=dict)

    def gather(self, dtype: Precision) -> Gather:
        """The inverse of the map from the unknowns to the matrix, transposed. A symmetric X is Y + Yᵀ."""
        if dtype not in self._gathers:
            rows, cols = np.divmod(self.places, self.shape[1])
            weights = np.where(rows == cols, 0.25, 0.5) / self.weights if self.is_symmetric else 1 / self.weights
            slots = Slots(self.shape, rows, cols, self.unknowns, weights)
            self._gathers[dtype] = Gather(slots, dtype, symmetric=self.is_symmetric)
        return self._gathers[dtype]

    def joined(self, other: "Rectangle") -> "Rectangle | None":
        """The one above the other, if they have the same right factors, as G and Z in AG + BZ do."""
        if self.is_symmetric or other.is_symmetric or [t[0] for t in self.terms] != [t[0] for t in other.terms]:
            return None
        pairs = list(zip(self.terms, other.terms, strict=True))
        factors = [
            proportion(theirs[2], ours[2]) if theirs[2].shape == ours[2].shape else None for ours, theirs in pairs
        ]
        if None in factors:
            return None
        terms = [
            (b, np.hstack([L, (factor or 0.0) * theirs[1]]), R)
            for ((b, L, R), theirs), factor in zip(pairs, factors, strict=True)
        ]
        (p, q), places = self.shape, np.append(self.places, other.places + self.shape[0] * self.shape[1])
        unknowns, weights = np.append(self.unknowns, other.unknowns), np.append(self.weights, other.weights)
        return Rectangle((p + other.shape[0], q), places, unknowns, weights, terms, False)


def _spans(mask: Array, is_symmetric: bool) -> Iterator[tuple[Array, Array]]:
    """Rows and columns on which the mask is full, or nearly."""
    if mask.sum() >= 0.9 * mask.size:
        yield np.arange(mask.shape[0]), np.arange(mask.shape[1])
        return
    rows = np.unique(mask, axis=1, return_inverse=True)[1].ravel()
    labels = connected_components(sp.csr_array(mask), directed=False)[1] if is_symmetric else rows
    for label in np.unique(labels):
        cols = np.flatnonzero(labels == label)
        rows = cols if is_symmetric else np.flatnonzero(mask[:, cols[0]])
        if mask[np.ix_(rows, cols)].sum() >= max(SMALLEST, 0.9 * len(rows) * len(cols)):
            yield rows, cols


def find_rectangles(operator: Operator) -> list[Rectangle]:
    found: list[Rectangle] = []
    for variable, all_terms in operator.terms.items():
        slots, is_symmetric = operator.program.variables[variable], operator.symmetric[variable]
        mask = np.zeros(slots.shape, bool)
        mask[slots.rows, slots.cols] = True
        for rows, cols in _spans(mask | mask.T if is_symmetric else mask, is_symmetric):
            own = slots[np.isin(slots.rows, rows) & np.isin(slots.cols, cols)]
            terms = [(each.block, L[:, rows], R[:, cols]) for each in all_terms for L, R in each.pairs]
            terms = [term for term in terms if term[1].any() and term[2].any()]
            if len(own.rows) < SMALLEST or not terms:
                continue
            places = np.searchsorted(rows, own.rows) * len(cols) + np.searchsorted(cols, own.cols)
            new = Rectangle((len(rows), len(cols)), places, own.unknowns, own.weights, terms, is_symmetric)
            pair = next(((index, both) for index, old in enumerate(found) if (both := old.joined(new))), None)
            found[slice(pair[0], pair[0] + 1) if pair else slice(len(found), None)] = [pair[1] if pair else new]
    return found
