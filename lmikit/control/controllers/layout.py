"""The affine map from the numbers that a search moves to the whole gain [D, C; B, A]."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.control.controllers.sparse_layout import SparseLayout, blind_basis
from lmikit.control.systems import Controller
from lmikit.support.matrices import Array, Sparse, dense, triplets

FIT = 1e-9  # the largest relative error with which a controller's response counts as one of the layout's


def _unit_basis(free: Array) -> Sparse:
    entries = np.flatnonzero(free)
    return sp.csr_array((np.ones(len(entries)), (entries, np.arange(len(entries)))), shape=(free.size, len(entries)))


@dataclass(frozen=True, eq=False)
class Layout:
    """The gain is ``offset`` plus ``basis`` times the numbers, with its entries counted row by row.

    The other fields are those of a ``SparseLayout``, which is what this one is made from.
    """

    offset: Array
    basis: Sparse
    order: int
    integrators: int
    filters: int
    owners: tuple[Array, Array]

    @classmethod
    def of(cls, own: SparseLayout) -> "Layout":
        offset, (entries, numbers, values) = dense(own.matrix(own.constants)), triplets(own.basis)
        basis = sp.csr_array((values, (own.places[entries], numbers)), shape=(offset.size, own.count))
        return cls(offset, basis, own.order, own.integrators, own.filters, own.owners)

    def sparse(self) -> SparseLayout:
        kinds = {name: getattr(self, name) for name in ("order", "integrators", "filters", "owners")}
        return SparseLayout.of(self.offset, *triplets(self.basis), self.count, **kinds)

    def on(self, free: Array) -> "Layout":
        """The same with just these entries free."""
        return replace(self, basis=_unit_basis(free))

    @property
    def count(self) -> int:
        return int(self.basis.shape[1])

    @cached_property
    def free(self) -> Array:
        """The entries that the numbers move."""
        return np.asarray(np.diff(self.basis.indptr) > 0).reshape(self.offset.shape)

    @cached_property
    def is_mask(self) -> bool:
        """Whether each number is one entry."""
        return bool(self.basis.nnz == self.count == self.free.sum() and (self.basis.sum(axis=0) == 1).all())

    @property
    def filter_poles(self) -> tuple[Array, Array]:
        """Their places in the gain."""
        states = self.integrators + np.arange(self.filters) - self.order
        return self.offset.shape[0] + states, self.offset.shape[1] + states

    @cached_property
    def _transposed(self) -> Sparse:
        return sp.csr_array(self.basis.T)

    def change(self, numbers: Array) -> Array:
        return np.asarray(self.basis @ numbers).reshape(self.offset.shape)

    def gain(self, numbers: Array) -> Array:
        return np.asarray(self.offset + self.change(numbers))

    def pulled_back(self, gradient: Array) -> Array:
        """From a gradient in the gain to that in the numbers."""
        return np.asarray(self._transposed @ gradient.ravel())

    @cached_property
    def _inverse_gram(self) -> Array:
        gram = dense(self._transposed @ self.basis)
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        return np.asarray(np.linalg.pinv(gram / np.outer(sizes, sizes), 1e-12, hermitian=True) / np.outer(sizes, sizes))

    def numbers(self, K: Array) -> Array:
        """Those of the nearest gain."""
        if self.is_mask:
            return self.pulled_back(K - self.offset)
        numbers = self._inverse_gram @ self.pulled_back(K - self.offset)
        return np.asarray(numbers + self._inverse_gram @ self.pulled_back(K - self.gain(numbers)))

    def nearest(self, K: Array) -> Array:
        return self.gain(self.numbers(K))

    def holds(self, K: Array) -> bool:
        """Whether the gain has this structure, to the round-off of its own terms."""
        numbers = self.numbers(K)
        terms = np.abs(self.offset) + (abs(self.basis) @ np.abs(numbers)).reshape(K.shape)
        return bool((np.abs(K - self.gain(numbers)) <= 1e-11 * terms + 1e-14 * terms.max(initial=0) * self.free).all())

    def scaled(self, factors: Array) -> "Layout":
        """For a gain whose entries are multiplied by these. Each number then changes it by a matrix of length 1."""
        if self.is_mask:
            return replace(self, offset=self.offset * factors).on(self.free)
        basis = sp.diags_array(factors.ravel()) @ self.basis
        lengths = np.sqrt((basis * basis).sum(axis=0))
        basis = basis[:, lengths > 0] @ sp.diags_array(1 / lengths[lengths > 0])
        return replace(self, offset=self.offset * factors, basis=sp.csr_array(basis))

    def without(self, entries: Array) -> "Layout":
        """With only those changes that leave these entries as they are."""
        if self.is_mask:
            return self.on(self.free & ~entries)
        return self._within(self.basis[np.flatnonzero(entries & self.free)]) if (entries & self.free).any() else self

    def blind_to(self, vectors: Array, *, is_left: bool) -> "Layout":
        """With only those changes that have these null vectors."""
        rows, cols = (sp.eye_array(side) for side in self.offset.shape)
        product = sp.kron(sp.csr_array(vectors.T), cols) if is_left else sp.kron(rows, sp.csr_array(vectors.T))
        product = sp.csr_array(product)
        found, terms = product @ self.basis, abs(product) @ abs(self.basis)
        return self._within(sp.csr_array(found * (abs(found) > 1e-12 * terms)))

    def _within(self, equations: Sparse) -> "Layout":
        basis = blind_basis(self.basis, equations)
        return self if basis is self.basis else replace(self, basis=basis)

    def spans(self) -> tuple[Array, Array]:
        """Columns that span those of every change of the gain, and rows that span their rows."""
        (entries, numbers, values), (m, p) = triplets(self.basis), self.offset.shape

        def lines(across: Array, along: Array, length: int) -> Array:
            line = np.unique(numbers * max(m, p) + across, return_inverse=True)[1]
            found = sp.csr_array((values, (line, along)), shape=(line.max(initial=-1) + 1, length)).toarray()
            first = found[np.arange(len(found)), (found != 0).argmax(axis=1)]
            return np.unique(found[first != 0] / first[first != 0, None], axis=0)

        if self.is_mask:
            return np.eye(m)[:, self.free.any(axis=1)], np.eye(p)[self.free.any(axis=0)]
        return lines(entries % p, entries // p, m).T, lines(entries // p, entries % p, p)

    def fitted(self, given: Controller, start: Array) -> Array | None:
        """The numbers that give the response of this controller, whatever its states are. ``start`` is a guess."""
        if given.gain.shape == self.offset.shape and self.holds(given.gain):
            return self.numbers(given.gain)
        origin, numbers = float(given.dt > 0), start
        poles = np.abs(np.linalg.eigvals(given.A) - origin)
        paces = poles[poles > 1e-9 * poles.max(initial=0)]
        low, high = (paces.min() / 10, paces.max() * 10) if len(paces) else (0.03, 3.0)
        count = min(self.order + len(given.A) + 2, 30)
        points = np.exp(3j * np.linspace(0.02, 1, count)) if origin else (0.3 + 1j) * np.geomspace(low, high, count)
        targets = np.array([given.response(point) for point in points])
        sizes = np.abs(targets).max(axis=(1, 2), keepdims=True) + 1e-300
        for _ in range(30):
            own = Controller.of_gain(self.gain(numbers), self.order, given.dt)
            errors = ((targets - [own.response(point) for point in points]) / sizes).ravel()
            slopes = np.vstack([self._slopes(own, point) / size for point, size in zip(points, sizes, strict=True)])
            lengths = np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
            real = [np.concatenate([M.real, M.imag]) for M in (slopes / lengths, errors)]
            step = scipy.linalg.lstsq(real[0], real[1], 1e-12)[0] / lengths if self.count else numbers
            numbers = numbers + step
            if np.abs(errors).max() <= FIT:
                return numbers
            if np.abs(slopes @ step).max() <= FIT / 10:
                break
        return None

    def _slopes(self, own: Controller, point: complex) -> Array:
        """Of the response at a point, in the numbers."""
        inverse = np.linalg.inv(point * np.eye(self.order) - own.A)
        left, right = (
            np.hstack([np.eye(len(own.D)), own.C @ inverse]),
            np.vstack([np.eye(own.D.shape[1]), inverse @ own.B]),
        )
        return dense(sp.kron(sp.csr_array(left), sp.csr_array(right.T), "csr") @ self.basis)
