"""A quadratic model of the norm around a gain, which tells what dropping or adding a link would do.

Near the centralized optimum, a change Δ of the gain raises the squared H2 norm by tr(ΔᵀRΔΣ), where R weighs the inputs
and Σ is the covariance of what is read. With it we find what a link is worth after all other entries have made up for
it, as in the optimal brain surgeon of Hassibi and Stork (1993). For H∞ the same model only ranks the links.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.linalg

from lmikit.control.analysis.norms import gramian
from lmikit.control.links.possible_links import Choice, Links
from lmikit.control.systems import Measured, Plant, loop_of
from lmikit.support.matrices import Array


def _raised(matrix: Array, share: float) -> Array:
    return np.asarray(matrix + np.diag(share * matrix.diagonal() + 1e-9 * (matrix.diagonal().max() or 1.0)))


class Curvature:
    """The Hessian of the logarithm of the norm, at a gain K that stabilizes the plant and uses the links ``choice``."""

    def __init__(self, plant: Plant, K: Array, links: Links, choice: Choice) -> None:
        self.K, self.links, self.choice, self.pattern = K, links, choice, links.pattern(choice)
        A, B, C, _, dt = loop_of(plant, K)
        reach, sight = gramian(A, _raised(B @ B.T, 0.0), dt), gramian(A.T, _raised(C.T @ C, 0.0), dt)
        pushes, effort = plant.B.T @ sight @ plant.B, plant.D.T @ plant.D
        size = float(np.sum((sight @ B) * B)) or 1.0
        seen = plant.Cy @ reach @ plant.Cy.T if isinstance(plant, Measured) else reach
        # In continuous time only D weighs the inputs. One that it leaves out still has some curvature.
        share = 1.0 if dt else 1e-3 if effort.diagonal().all() else 0.1
        self._products = [(_raised(effort + share * pushes, 1e-8) / size, _raised(seen, 1e-6))]
        if isinstance(plant, Measured) and plant.Dyw.any():
            self._products.append(((pushes + effort * bool(dt)) / size, plant.Dyw @ plant.Dyw.T))
        self._owners = links.owners[self.pattern]

    def _hessian(self, one: Array, other: Array) -> Array:
        """Between the entries of two masks."""
        (i, j), (k, l) = np.nonzero(one), np.nonzero(other)
        return np.asarray(sum(R[i][:, k] * S[j][:, l] for R, S in self._products))

    @cached_property
    def inverse(self) -> Array:
        """Of the Hessian in the entries of the pattern."""
        if not self.pattern.any():
            return np.zeros((0, 0))
        root = scipy.linalg.cholesky(self._hessian(self.pattern, self.pattern).T, overwrite_a=True, check_finite=False)
        upper = scipy.linalg.lapack.dpotri(root, overwrite_c=1)[0]
        return np.asarray(upper + np.triu(upper, 1).T)

    def _losses(self, inverse: Array, x: Array, owners: Array) -> dict[int, float]:
        """What dropping each link would add to the logarithm of the norm, for each unit of its cost."""
        owners = np.where(np.isin(owners, list(self.links.gratis)), -1, owners)
        return {link: _energy(inverse, x, own) / self.links.costs[link] for link, own in _groups(owners)}

    def cheapest(self) -> list[int]:
        """The links that may be dropped, the least missed first."""
        losses = self._losses(self.inverse, self.K[self.pattern], self._owners)
        return sorted(losses, key=losses.__getitem__)

    def drops(self, saving: float, spared: Choice = frozenset()) -> Choice:
        """Links that together save this cost. They are dropped one by one, since one may stand in for another."""
        ranked = [link for link in self.cheapest() if link not in spared]
        needed = int(np.searchsorted(np.cumsum(self.links.costs[ranked]), saving)) + 1
        near = np.flatnonzero(np.isin(self._owners, ranked[: needed + min(2 * needed + 20, 300)]))
        inverse, x, owners = self.inverse[np.ix_(near, near)], self.K[self.pattern][near], self._owners[near]
        is_single, dropped = len(set(owners)) == len(owners), set[int]()
        while saving > 0 and (owners >= 0).any():
            if is_single:
                left = np.flatnonzero(owners >= 0)
                link = owners[left[(x[left] ** 2 / inverse[left, left] / self.links.costs[owners[left]]).argmin()]]
            else:
                losses = self._losses(inverse, x, owners)
                link = min(losses, key=losses.__getitem__)
            own = np.flatnonzero(owners == link)
            shares = np.linalg.solve(inverse[np.ix_(own, own)], inverse[own])
            x -= x[own] @ shares
            inverse = scipy.linalg.blas.dgemm(-1.0, shares, inverse[own], 1.0, inverse.T, 1, overwrite_c=1).T
            owners[own], saving = -1, saving - self.links.costs[link]
            dropped.add(int(link))
        return frozenset(dropped)

    def without(self, dropped: Choice) -> Array:
        """The gain without these links, with the other entries making up for them."""
        K, own = self.K.copy(), np.flatnonzero(np.isin(self._owners, list(dropped)))
        K[self.pattern] -= np.linalg.solve(self.inverse[np.ix_(own, own)], K[self.pattern][own]) @ self.inverse[own]
        return np.asarray(K * ~np.isin(self.links.owners, list(dropped)))

    def most_promising(self, gradient: Array) -> list[int]:
        """The other links, by what each would gain for its cost once all entries have adapted."""
        outside = (self.links.owners >= 0) & ~self.pattern
        cross, (rows, cols) = self._hessian(outside, self.pattern), np.nonzero(outside)
        adapted = cross @ self.inverse
        slopes, gains = gradient[outside] - adapted @ gradient[self.pattern], {}
        for link, own in _groups(self.links.owners[outside]):
            whole = sum(R[rows[own, None], rows[own]] * S[cols[own, None], cols[own]] for R, S in self._products)
            rest = (1 + 1e-9) * whole - adapted[own] @ cross[own].T
            gains[link] = _energy(rest, slopes[own], np.arange(len(own))) / self.links.costs[link]
        return sorted(gains, key=gains.__getitem__, reverse=True)


def _groups(owners: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(owners, kind="stable")
    order = order[owners[order] >= 0]
    for own in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(order) else ():
        yield int(owners[own[0]]), own


def _energy(matrix: Array, x: Array, own: Array) -> float:
    """xᵀM⁻¹x/2, on these entries."""
    if len(own) == 1:
        return float(x[own[0]] ** 2 / matrix[own[0], own[0]] / 2)
    return float(x[own] @ np.linalg.solve(matrix[np.ix_(own, own)], x[own]) / 2)
