"""A controller's layout as a list of entries, in which nothing has the size of the whole gain."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.support.matrices import Array, Matrix, Shape, Sparse, dense, entries_at, null_basis, symmetric_lu, triplets


def _flat(matrix: Matrix) -> Array:
    rows, cols, _ = triplets(matrix)
    return np.asarray(np.sort(rows * matrix.shape[1] + cols))


def blind_basis(basis: Sparse, equations: Sparse) -> Sparse:
    """The combinations of the columns of the basis for which these equations in the numbers give zero."""
    rows = dense(equations[np.unique(triplets(equations)[0])])
    if not rows.any():
        return basis
    null = null_basis(rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300), 1e-10)[1]
    return sp.csr_array(basis @ sp.csr_array(null))


@dataclass(frozen=True, eq=False)
class SparseLayout:
    """The entries at ``places``, counted row by row, are ``constants`` plus ``basis`` times the numbers.

    Of its ``order`` states, the first are ``integrators``, and the next ``filters``, whose poles are among the numbers.
    ``owners`` has the agent that computes each row, and the one that each column comes from.
    """

    shape: Shape
    places: Array
    constants: Array
    basis: Sparse
    order: int = 0
    integrators: int = 0
    filters: int = 0
    owners: tuple[Array, Array] = field(default_factory=lambda: (np.zeros(0, np.int64), np.zeros(0, np.int64)))

    @classmethod
    def of(
        cls, offset: Matrix, entries: Array, numbers: Array, values: Array, count: int, **more: Any
    ) -> "SparseLayout":
        """Each of the ``values`` is the slope of one entry in one number."""
        places = np.union1d(_flat(offset), entries)
        basis = sp.csr_array((values, (np.searchsorted(places, entries), numbers)), shape=(len(places), count))
        return cls(offset.shape, places, entries_at(offset, *np.divmod(places, offset.shape[1] or 1)), basis, **more)

    @classmethod
    def of_mask(cls, free: Matrix, offset: Matrix | None = None, **more: Any) -> "SparseLayout":
        count, offset = len(entries := _flat(free)), sp.csr_array(free.shape) if offset is None else offset
        return cls.of(offset, entries, np.arange(count), np.ones(count), count, **more)

    @property
    def count(self) -> int:
        return int(self.basis.shape[1])

    @cached_property
    def indices(self) -> tuple[Array, Array]:
        """The rows and the columns of the entries."""
        rows, cols = np.divmod(self.places, self.shape[1] or 1)
        return rows, cols

    def matrix(self, values: Array) -> Sparse:
        rows, cols = (each[values != 0] for each in self.indices)
        return sp.csr_array((values[values != 0], (rows, cols)), shape=self.shape)

    @cached_property
    def pattern(self) -> Sparse:
        return self.matrix(np.ones(len(self.places)))

    @property
    def filter_poles(self) -> tuple[Array, Array]:
        """Their rows and columns."""
        states = self.integrators + np.arange(self.filters) - self.order
        return self.shape[0] + states, self.shape[1] + states

    def gain(self, numbers: Array) -> Sparse:
        return self.matrix(self.constants + self.basis @ numbers)

    def numbers(self, K: Matrix) -> Array:
        """Those of the nearest gain."""
        wanted, gram = entries_at(K, *self.indices) - self.constants, sp.csc_array(self.basis.T @ self.basis)
        sizes, numbers = np.where(gram.diagonal() > 0, gram.diagonal(), 1.0), np.zeros(self.count)
        if gram.nnz == np.count_nonzero(gram.diagonal()):
            return np.asarray(self.basis.T @ wanted / sizes)
        solve = symmetric_lu(gram + sp.diags_array(1e-12 * sizes)).solve
        for _ in range(3):
            numbers += solve(self.basis.T @ (wanted - self.basis @ numbers))
        return numbers

    def holds(self, K: Matrix) -> bool:
        """Whether the gain has this structure, to the round-off of its own terms."""
        if K.shape != self.shape or not np.isin(_flat(K), self.places).all():
            return False
        numbers, is_free = self.numbers(K), np.diff(self.basis.indptr) > 0
        terms = np.abs(self.constants) + abs(self.basis) @ np.abs(numbers)
        errors = np.abs(entries_at(K, *self.indices) - self.constants - self.basis @ numbers)
        return bool((errors <= 1e-11 * terms + 1e-14 * terms.max(initial=0) * is_free).all())

    def without(self, rows: Array, cols: Array) -> "SparseLayout":
        """With only those changes that leave alone where these masks of rows and of columns meet."""
        equations = self.basis[np.flatnonzero(rows[self.indices[0]] & cols[self.indices[1]])]
        if (np.diff(equations.indptr) > 1).any():
            return replace(self, basis=blind_basis(self.basis, equations))
        return replace(self, basis=sp.csr_array(self.basis[:, np.setdiff1d(np.arange(self.count), equations.indices)]))

    def delayed(self, delay: int) -> "SparseLayout":
        """With lines of this length for the signals, whose ends stand in wherever one agent reads another's."""
        (computing, sending), (m, p), (rows, cols) = self.owners, self.shape, self.indices
        is_late = computing[rows] != sending[cols]
        sent = np.union1d(np.arange(p - self.order), cols[is_late])
        added = delay * len(sent)
        cols = np.where(is_late, p + added - len(sent) + np.searchsorted(sent, cols), cols)
        lines = m + np.arange(added), np.append(sent, p + np.arange(added - len(sent)))
        where = np.append(rows, lines[0]), np.append(cols, lines[1])
        offset = sp.csr_array((np.append(self.constants, np.ones(added)), where), shape=(m + added, p + added))
        (entries, numbers, values), senders = triplets(self.basis), np.tile(sending[sent], delay)
        return SparseLayout.of(
            offset, (rows * (p + added) + cols)[entries], numbers, values, self.count, order=self.order + added,
            integrators=self.integrators, filters=self.filters,
            owners=(np.append(computing, senders), np.append(sending, senders)),
        )  # fmt: skip
