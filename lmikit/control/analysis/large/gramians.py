"""The Gramians of a large loop, by Smith's squaring: X ← X + FᵀXF and F ← F², without the entries that are negligible.

For a stable sparse loop they decay away from its pattern, so time and memory grow as the number of states. A loop in
continuous time gets the F of Cayley's transform, which has the same Gramians.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.control.systems.feedback import loop_of
from lmikit.control.systems.plant import Loop, Plant
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array, Matrix, Sparse, dense, entries_at, triplets
from lmikit.support.memory import available_memory
from lmikit.support.tiles import SIDE, Grid, Tiles

ENTRIES, ROW = 2.5e7, 1200  # the most that a Gramian may have: in all, or in each row if that is more
BYTES = 100  # that are in use at once for each of those
SEARCHING = 3e-7  # the accuracy that a descent needs
MOST_SQUARINGS = 50
EXPLOSION = 1e12  # of a power of F in balanced states, past which no proof could follow
ONE_TILE = 200  # states up to which tiles gain nothing


class Unstable(Exception):
    """The powers of F do not die out, or the cost has passed its ceiling."""


def grid_for(A: Matrix, clock: Clock, work: float = np.inf) -> Grid:
    n = A.shape[0]
    is_dense = not isinstance(A, sp.sparray) or n <= ONE_TILE or A.nnz > n**2 / 20
    return Grid(n, n if is_dense else SIDE, min(max(ENTRIES, ROW * n), available_memory() / BYTES), work, clock)


def _resolvent(A: Matrix, grid: Grid, tolerance: float) -> tuple[float, Tiles]:
    """A rate p, and (I − A/p)⁻¹. A sparse A gets a p so large that Neumann's series converges quickly."""
    unit = grid.of(sp.eye_array(grid.size))
    if grid.count == 1:
        sign, logarithm = np.linalg.slogdet(A := dense(A))
        rate = float(np.exp(logarithm / len(A)))
        factor, pivots, failed = scipy.linalg.lapack.dgetrf(np.eye(len(A)) - A / (rate or 1.0))
        if failed or not sign:
            raise Unstable
        return rate, grid.of(scipy.linalg.lapack.dgetrs(factor, pivots, np.eye(len(A)))[0])
    step = grid.of(A)
    rate = 1.5 * step.norm or 1.0
    power = step * (1 / rate)
    found = unit + power
    while power.norm**2 > tolerance:
        power = power.T.after(power, tolerance)
        found = found + power.T.after(found, tolerance)
    return rate, found


@dataclass(frozen=True)
class Gramians:
    """Each of ``sights`` solves L(P) + source = 0, and ``reach`` the transposed equation.

    The states shrink at least at the rate ``decay``: per unit of time, or in discrete time per step.
    """

    sights: list[Tiles]
    reach: Tiles | None
    decay: float


def gramians(
    A: Matrix, dt: float, sights: Sequence[Matrix], reach: Matrix | None, grid: Grid, tolerance: float,
    ceiling: float = np.inf,
) -> Gramians:  # fmt: skip
    """It gives up as soon as the trace of ``reach`` times the first Gramian has passed the ``ceiling``."""
    sources = [grid.of(each) for each in (*sights, *([] if reach is None else [reach]))]
    pushes, unit = sources[-1], grid.of(sp.eye_array(grid.size))

    def moved(F: Tiles) -> tuple[Tiles, list[Tiles]]:
        """Fᵀ, and FᵀXF for each Gramian, with the transposed F for the last."""
        factors = [F] * len(sights) + [back := F.T]
        halves = (X.after(M, tolerance * X.peak) for X, M in zip(sources, factors, strict=False))
        triples = zip(factors, halves, sources, strict=False)
        return back, [M.after(half, tolerance * X.peak, is_symmetric=True) for M, half, X in triples]

    if dt:
        F, duration = grid.of(A), 1.0
    else:
        rate, inverse = _resolvent(A, grid, tolerance / 100)
        F, duration = inverse * 2.0 + unit * -1.0, 2 / rate
        sources = [each * duration for each in moved(inverse)[1]]
    # While F is near I, what is dropped counts beside their difference.
    change, decay = (F + unit * -1.0).peak / 30, 0.0
    for _ in range(MOST_SQUARINGS):
        if not F.norm < EXPLOSION:
            break
        back, additions = moved(F)
        sources = [X + more for X, more in zip(sources, additions, strict=True)]
        if ceiling < np.inf and pushes.inner(sources[0]) > ceiling:
            break
        if not decay and (F.norm < 0.5 or F.norm**4 < tolerance):  # a wave that leaves a chain dies all at once
            decay = -float(np.log(max(F.norm, 0.05))) / duration
        if F.norm**4 < tolerance:
            return Gramians(sources[: len(sights)], None if reach is None else sources[-1], decay)
        F, duration, change = back.after(F, tolerance * min(1.0, change)), 2 * duration, 2 * change
    raise Unstable


def squares(loop: Loop) -> tuple[Sparse, Sparse, float]:
    """CᵀC, BBᵀ and the trace of DᵀD."""
    return loop.C.T @ loop.C, loop.B @ loop.B.T, float((loop.D * loop.D).sum())


def _between(left: Sparse, X: Tiles, right: Sparse, entries: Sparse, factor: Tiles | None = None) -> Array:
    """left·X·right, or left·factorᵀ·X·right, at some entries. Only a few entries of the middle matter."""
    if not (left.nnz and right.nnz):
        return np.zeros(entries.nnz)
    if X.grid.count == 1:
        middle = X if factor is None else factor.after(X, 0.0)
        middle = middle.data[0] if len(middle.keys) else sp.csr_array((X.grid.size,) * 2)
    else:
        rows, cols, _ = triplets(abs(left.T) @ entries @ abs(right.T))
        X = X if factor is None else factor.after(X, 0.0, on=X.keys_of(rows, cols))
        middle = sp.csr_array((X.at(rows, cols), (rows, cols)), shape=(X.grid.size,) * 2)
    return entries_at(left @ middle @ right, *triplets(entries)[:2])


def _diagonal(outer: Sparse, X: Tiles) -> Array:
    """Of outer·X·outerᵀ."""
    return _between(outer, X, outer.T, sp.eye_array(outer.shape[0], format="csr"))


@dataclass(frozen=True)
class Variance:
    """The square of the H2 norm of a large plant under a gain."""

    plant: Plant
    loop: Loop
    value: float
    found: Gramians

    @classmethod
    def of(cls, plant: Plant, K: Sparse, clock: Clock, work: float = np.inf, ceiling: float = np.inf) -> "Variance":
        sights, pushes, direct = squares(loop := loop_of(plant, K))
        grid = grid_for(loop.A, clock, work)
        found = gramians(loop.A, loop.dt, [sights], pushes, grid, SEARCHING, ceiling - direct)
        grid.work, grid.clock = np.inf, Clock()  # what is read from them later is cheap, and must not fail
        return cls(plant, loop, grid.of(pushes).inner(found.sights[0]) + direct, found)

    def gradient(self, entries: Sparse) -> Array:
        """At these entries of the gain, which are ones in sorted rows."""
        plant, (A, B, C, D, dt), (P,), W = self.plant, self.loop, self.found.sights, self.found.reach
        assert W is not None
        ahead = P.grid.of(A.T).after(W, 0.0) if dt else W
        total = _between(plant.B.T, ahead, plant.Cy.T, entries, P) + _between(plant.D.T @ C, W, plant.Cy.T, entries)
        total += _between(plant.B.T, P, B @ plant.Dyw.T, entries)
        return np.asarray(2 * (total + entries_at(plant.D.T @ D @ plant.Dyw.T, *triplets(entries)[:2])))

    def curvature(self, entries: Sparse) -> Array:
        """About the diagonal of the Hessian there. In continuous time, an input without a price gets that of a step."""
        plant, (P,), W, (rows, cols, _) = self.plant, self.found.sights, self.found.reach, triplets(entries)
        assert W is not None
        step = 1.0 if plant.dt else 0.3 / (P.grid.of(self.loop.A).norm or 1.0)
        prices = (plant.D * plant.D).sum(axis=0) + step * _diagonal(plant.B.T, P)
        return np.asarray(2 * prices[rows] * (_diagonal(plant.Cy, W) + (plant.Dyw * plant.Dyw).sum(axis=1))[cols])
