"""The affine map from the numbers that a search moves to the whole gain [D, C; B, A]."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.support.matrices import Array, Matrix, Shape, Sparse, dense, entries_at, null_basis, symmetric_lu, triplets


def _flat(matrix: Matrix) -> Array:
    rows, cols, _ = triplets(matrix)
    return np.asarray(np.sort(rows * matrix.shape[1] + cols))


@dataclass(frozen=True, eq=False)
class Layout:
    """The entries at ``places``, counted row by row, are ``constants`` plus ``basis`` times the numbers.

    Of its ``order`` states, the first are ``integrators``, and the next ``filters``, whose poles are among the numbers.
    ``owners`` has the agent that computes each row, and the one that each column comes from. No field has the size of
    the whole gain, so it serves large networks too.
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
    def of(cls, offset: Matrix, entries: Array, numbers: Array, values: Array, count: int, **more: Any) -> "Layout":
        """Make a layout in which each of the ``values`` is the slope of one entry in one number."""
        places = np.union1d(_flat(offset), entries)
        basis = sp.csr_array((values, (np.searchsorted(places, entries), numbers)), shape=(len(places), count))
        return cls(offset.shape, places, entries_at(offset, *np.divmod(places, offset.shape[1] or 1)), basis, **more)

    @classmethod
    def of_mask(cls, free: Matrix, offset: Matrix | None = None, **more: Any) -> "Layout":
        """Make a layout with one number for each free entry."""
        count, offset = len(entries := _flat(free)), sp.csr_array(free.shape) if offset is None else offset
        return cls.of(offset, entries, np.arange(count), np.ones(count), count, **more)

    def on(self, free: Array) -> "Layout":
        """Free just these entries, and keep the constants."""
        kinds = {name: getattr(self, name) for name in ("order", "integrators", "filters", "owners")}
        return Layout.of_mask(free, self.offset, **kinds)

    @property
    def count(self) -> int:
        return int(self.basis.shape[1])

    @cached_property
    def indices(self) -> tuple[Array, Array]:
        """The rows and the columns of the places."""
        rows, cols = np.divmod(self.places, self.shape[1] or 1)
        return rows, cols

    @property
    def filter_poles(self) -> tuple[Array, Array]:
        """The rows and the columns of the filters' poles."""
        states = self.integrators + np.arange(self.filters) - self.order
        return self.shape[0] + states, self.shape[1] + states

    def sparse_matrix(self, values: Array) -> Sparse:
        rows, cols = (each[values != 0] for each in self.indices)
        return sp.csr_array((values[values != 0], (rows, cols)), shape=self.shape)

    def matrix(self, values: Array) -> Array:
        whole: Array = np.zeros(self.shape, values.dtype)
        whole.put(self.places, values)
        return whole

    @cached_property
    def pattern(self) -> Sparse:
        return self.sparse_matrix(np.ones(len(self.places)))

    @cached_property
    def offset(self) -> Array:
        """The dense gain for numbers of zero."""
        return self.matrix(self.constants)

    @cached_property
    def _is_moved(self) -> Array:
        return np.asarray(np.diff(self.basis.indptr) > 0)

    @cached_property
    def free(self) -> Array:
        """A dense mask of the entries that the numbers move."""
        return self.matrix(self._is_moved)

    @cached_property
    def is_mask(self) -> bool:
        """Whether each number is one entry."""
        return bool(self.basis.nnz == self.count == self._is_moved.sum() and (self.basis.sum(axis=0) == 1).all())

    def gain(self, numbers: Array) -> Array:
        return self.matrix(self.constants + self.basis @ numbers)

    def sparse_gain(self, numbers: Array) -> Sparse:
        return self.sparse_matrix(self.constants + self.basis @ numbers)

    @cached_property
    def _transposed(self) -> Sparse:
        return sp.csr_array(self.basis.T)

    def pulled_back(self, gradient: Array) -> Array:
        """Turn a gradient in the entries at the places into one in the numbers."""
        return np.asarray(self._transposed @ gradient)

    @cached_property
    def _solve_gram(self) -> Callable[[Array], Array]:
        gram = sp.csc_array(self._transposed @ self.basis)
        sizes = np.where(gram.diagonal() > 0, gram.diagonal(), 1.0)
        if gram.nnz == np.count_nonzero(gram.diagonal()):
            return lambda right: right / sizes
        return symmetric_lu(gram + sp.diags_array(1e-12 * sizes)).solve  # type: ignore[no-any-return]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solve_gram"}

    def numbers(self, K: Matrix) -> Array:
        """Find the numbers of the gain that is nearest to K."""
        wanted = entries_at(K, *self.indices) - self.constants
        if self.is_mask:
            return self.pulled_back(wanted)
        numbers = np.zeros(self.count)
        for _ in range(3):
            numbers += self._solve_gram(self.pulled_back(wanted - self.basis @ numbers))
        return numbers

    def nearest(self, K: Array) -> Array:
        return self.gain(self.numbers(K))

    def holds(self, K: Matrix) -> bool:
        """Tell whether a gain has this structure, to the round-off of its own terms."""
        if K.shape != self.shape or not np.isin(_flat(K), self.places).all():
            return False
        numbers = self.numbers(K)
        terms = np.abs(self.constants) + abs(self.basis) @ np.abs(numbers)
        errors = np.abs(entries_at(K, *self.indices) - self.constants - self.basis @ numbers)
        return bool((errors <= 1e-11 * terms + 1e-14 * terms.max(initial=0) * self._is_moved).all())

    def scaled(self, factors: Array) -> "Layout":
        """Multiply the entries by a matrix of factors. Each number then changes the gain by a matrix of length 1."""
        own = factors.take(self.places)
        basis = sp.diags_array(own) @ self.basis
        lengths = np.sqrt((basis * basis).sum(axis=0))
        basis = self.basis if self.is_mask else basis[:, lengths > 0] @ sp.diags_array(1 / lengths[lengths > 0])
        return replace(self, constants=self.constants * own, basis=sp.csr_array(basis))

    def without(self, rows: Array, cols: Array) -> "Layout":
        """Keep only the changes that leave alone the entries where these masks of rows and of columns meet."""
        equations = self.basis[np.flatnonzero(rows[self.indices[0]] & cols[self.indices[1]])]
        if not equations.nnz or (np.diff(equations.indptr) > 1).any():
            return self._within(equations)
        return replace(self, basis=sp.csr_array(self.basis[:, np.setdiff1d(np.arange(self.count), equations.indices)]))

    def blind_to(self, vectors: Array, *, is_left: bool) -> "Layout":
        """Keep only the changes that have these null vectors."""
        rows, cols = (sp.eye_array(side) for side in self.shape)
        product = sp.kron(sp.csr_array(vectors.T), cols) if is_left else sp.kron(rows, sp.csr_array(vectors.T))
        product = sp.csr_array(product)[:, self.places]
        found, terms = product @ self.basis, abs(product) @ abs(self.basis)
        return self._within(sp.csr_array(found * (abs(found) > 1e-12 * terms)))

    def _within(self, equations: Sparse) -> "Layout":
        """Keep only the combinations of the numbers for which these equations give zero."""
        rows = dense(equations[np.unique(triplets(equations)[0])])
        if not rows.any():
            return self
        null = null_basis(rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300), 1e-10)[1]
        return replace(self, basis=sp.csr_array(self.basis @ sp.csr_array(null)))

    def spans(self) -> tuple[Array, Array]:
        """Find columns that span the columns of every change of the gain, and rows that span their rows."""
        (entries, numbers, values), (m, p) = triplets(self.basis), self.shape

        def lines(across: Array, along: Array, length: int) -> Array:
            line = np.unique(numbers * max(m, p) + across, return_inverse=True)[1]
            found = sp.csr_array((values, (line, along)), shape=(line.max(initial=-1) + 1, length)).toarray()
            first = found[np.arange(len(found)), (found != 0).argmax(axis=1)]
            return np.unique(found[first != 0] / first[first != 0, None], axis=0)

        if self.is_mask:
            return np.eye(m)[:, self.free.any(axis=1)], np.eye(p)[self.free.any(axis=0)]
        rows, cols = (each[entries] for each in self.indices)
        return lines(cols, rows, m).T, lines(rows, cols, p)

    def reading(self, signals: Array) -> "Layout":
        """Make its signals these combinations of the first few of them, which it then reads in their place."""
        change, (rows, cols) = sp.block_diag([sp.csr_array(signals), sp.eye_array(self.order)], "csr"), self.owners
        spread = sp.csr_array(sp.kron(sp.eye_array(self.shape[0]), change.T))[:, self.places]
        entries, numbers, values = triplets(spread @ self.basis)
        cols = np.delete(cols, np.arange(signals.shape[1], len(signals)))
        kinds = {"order": self.order, "integrators": self.integrators, "filters": self.filters, "owners": (rows, cols)}
        return Layout.of(self.sparse_matrix(self.constants) @ change, entries, numbers, values, self.count, **kinds)

    def delayed(self, delay: int) -> "Layout":
        """Add lines of this length for the signals. Their ends stand in wherever one agent reads another's signal."""
        (computing, sending), (m, p), (rows, cols) = self.owners, self.shape, self.indices
        is_late = computing[rows] != sending[cols]
        sent = np.union1d(np.arange(p - self.order), cols[is_late])
        added = delay * len(sent)
        cols = np.where(is_late, p + added - len(sent) + np.searchsorted(sent, cols), cols)
        lines = m + np.arange(added), np.append(sent, p + np.arange(added - len(sent)))
        where = np.append(rows, lines[0]), np.append(cols, lines[1])
        offset = sp.csr_array((np.append(self.constants, np.ones(added)), where), shape=(m + added, p + added))
        (entries, numbers, values), senders = triplets(self.basis), np.tile(sending[sent], delay)
        return Layout.of(
            offset, (rows * (p + added) + cols)[entries], numbers, values, self.count, order=self.order + added,
            integrators=self.integrators, filters=self.filters,
            owners=(np.append(computing, senders), np.append(sending, senders)),
        )  # fmt: skip
