"""Modes on the stability boundary that are hidden from a transfer function, and a change of A that moves them inside.

If Ax = λx and Cx = 0, then A + x·vᵀ has the same transfer function to C for every v, and the same other poles. So such
a mode can be put anywhere, and what is proven of the loop with the mode moved is proven of the rest. The same holds on
the left, for a mode that B does not excite. A vector counts if each of its equations holds relative to its own terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from lmikit.control.analysis.modes import CUTS, SUSPECT, even_scales
from lmikit.control.systems.feedback import Measured, changed, effective_gain, loop_of, measured
from lmikit.control.systems.plant import Plant
from lmikit.control.systems.regions import Region
from lmikit.support.matrices import Array, dense

ACCURACY = 1e-11  # the largest residual of an equation, beside its terms
ROOT = 3e-7  # the same for w and z, which count by their squares. The root of a singular weight is no more exact
NEAR = 1e-4  # of the pace: a pole this near the boundary may be a multiple one on it
LEAK = 1e-4  # of the slowest other pole: how far a mode that is not hidden moves for a search


@dataclass(frozen=True)
class _Side:
    """The A of each vertex, and the rows that must not see a mode. Each comes with the size of its terms."""

    A: list[tuple[Array, Array]]
    rows: list[tuple[Array, Array]]
    dt: float

    @property
    def mean(self) -> Array:
        return np.asarray(np.mean([A for A, _ in self.A], axis=0))

    def _suspects(self) -> Iterator[complex]:
        origin = float(self.dt > 0)
        poles = np.linalg.eigvals(self.mean - origin * np.eye(len(self.mean))).astype(complex)
        near = NEAR * (np.abs(np.linalg.eigvals(np.abs(self.mean - origin * np.eye(len(poles))))).max() or 1.0)
        if np.abs(poles).min() <= near:
            yield origin
        poles += origin
        for pole in poles[(np.abs(np.abs(poles) - 1 if self.dt else poles.real) <= near) & (poles.imag >= 0)]:
            for each in dict.fromkeys([pole, poles[np.abs(poles - pole) <= near].mean()]):
                if abs(each - origin) > 1e-6 * near:
                    yield each / abs(each) if self.dt else 1j * each.imag

    def mode(self) -> tuple[complex, Array, Array] | None:
        """A mode, a real basis X of its vector, and a left inverse of that which does not depend on units."""
        unit = np.eye(len(self.mean))
        for mode in self._suspects():
            pairs = [*((A - mode * unit, terms + abs(mode) * unit) for A, terms in self.A), *self.rows]
            M, terms = (np.vstack(each) for each in zip(*pairs, strict=True))
            M, terms = M[terms.any(axis=1)] if mode.imag else M[terms.any(axis=1)].real, terms[terms.any(axis=1)]
            left, right = even_scales(terms)
            even = np.vstack([M * right * left[:, None], 0 * unit])
            _, values, vectors = np.linalg.svd(even, full_matrices=False)
            if not len(null := vectors[values <= SUSPECT].conj()):
                continue
            places = scipy.linalg.qr(null, mode="r", pivoting=True)[1][: len(null)]
            for vector in (null[-1], *np.linalg.solve(null[:, places], null)):
                for x in (np.where(np.abs(vector) > cut, vector, 0) for cut in CUTS):
                    if (np.abs(M @ (x * right)) <= ACCURACY * terms @ np.abs(x * right)).all():
                        X = np.column_stack([x.real, x.imag]) if abs(mode.imag) > 1e-9 * abs(mode) else _real(x)
                        return complex(mode), X * right[:, None], np.linalg.pinv(X) / right
        return None


def _real(x: Array) -> Array:
    return np.asarray((x / x[np.abs(x).argmax()]).real[:, None])


@dataclass(frozen=True)
class _Open:
    """A loop, with the terms of its A, B and C; and what a change of the gain would drive and read."""

    A: tuple[Array, Array]
    B: tuple[Array, Array]
    C: tuple[Array, Array]
    driven: tuple[Array, Array]
    read: tuple[Array, Array]

    @classmethod
    def of(cls, plant: Measured, K: Array, drives: Array, reads: Array) -> "_Open":
        (A, B, C, _, _), gain = loop_of(plant, K), effective_gain(plant, K)
        pushes, size = np.abs(plant.B) @ np.abs(gain), np.abs(gain) @ np.abs(plant.Cy)
        drives, reads = drives + gain @ plant.Dyu @ drives, reads + reads @ plant.Dyu @ gain
        return cls(
            (A, np.abs(plant.A) + np.abs(plant.B) @ size),
            (B, np.abs(plant.Bw) + pushes @ np.abs(plant.Dyw)),
            (C, np.abs(plant.C) + np.abs(plant.D) @ size),
            (plant.B @ drives, np.abs(plant.B) @ np.abs(drives)),
            (reads @ plant.Cy, np.abs(reads) @ np.abs(plant.Cy)),
        )


def _side(loops: Sequence[_Open], shift: Array, dt: float, *, is_left: bool, is_hidden: bool) -> _Side:
    A = [(each.A[0] + shift, each.A[1] + np.abs(shift)) for each in loops]
    rows = [each.driven if is_left else each.read for each in loops]
    for M, terms in (each.B if is_left else each.C for each in loops if is_hidden):
        largest = terms.max(axis=int(is_left), keepdims=True, initial=0)  # all entries of w, or of z, have one unit
        rows.append((M * ACCURACY / ROOT, np.broadcast_to(largest, M.shape)))
    A, rows = ([(M.T, terms.T) if is_left else (M, terms) for M, terms in pairs] for pairs in (A, rows))
    return _Side(A, rows, dt)


def _paces(A: Array, dt: float) -> Array:
    """The sizes of the poles that move."""
    sizes = np.abs(np.linalg.eigvals(A - bool(dt) * np.eye(len(A))))
    moving = sizes[sizes > 1e-7 * sizes.max()]
    return moving if len(moving) else np.array([min(dt or 1.0, 0.5)])


def discounted(plant: Plant) -> Plant:
    """Move all poles inwards a little, so that each impulse response fades at a rate far below the plant's slowest."""
    rate = LEAK * _paces(A := dense(plant.A), plant.dt).min()
    if not plant.dt:
        return changed(plant, A=A - rate * np.eye(len(A)))
    return changed(plant, **{name: getattr(plant, name) / (1 + rate) for name in ("A", "B", "Bw")})


def _deep_inside(regions: Sequence[Region], pace: float, dt: float) -> float:
    """A real pole that all regions hold, as near this pace as they allow."""
    steps = pace * 2.0 ** np.array([sign * k for k in range(40) for sign in (1, -1)])
    points = np.append(bool(dt) - (np.minimum(steps, 0.9) if dt else steps), [each.centre for each in regions])
    inward = bool(dt) + 0.8 * (points - bool(dt))
    excess = np.max([region.excess(each) for region in regions for each in (points, inward)], axis=0)
    return float(points[(excess < 0).argmax() if (excess < 0).any() else -1])


@dataclass(frozen=True)
class Moved:
    """Plants with some ``modes`` moved. Those among the ``leaks`` were not hidden, and have moved only a little."""

    plants: list[Plant]
    modes: tuple[complex, ...] = ()
    leaks: tuple[tuple[complex, float], ...] = ()  # each with how far
    vectors: tuple[tuple[bool, Array], ...] = ()  # of each mode, with whether they are left ones


def moved(
    plants: Sequence[Plant], K: Array, regions: Sequence[Region], drives: Array | None = None,
    reads: Array | None = None, *, may_leak: bool = False,
) -> Moved:  # fmt: skip
    """The plants with the modes moved that the loop with K hides from w or from z.

    They must stay hidden if the gain changes in the columns of ``drives`` and the rows of ``reads``. With ``may_leak``,
    modes that no such change moves are moved a little even if they are not hidden, as a weight's integrator.
    """
    drives = np.zeros((len(K), 0)) if drives is None else drives
    reads = np.zeros((0, K.shape[1])) if reads is None else reads
    loops, dt = [_Open.of(measured(plant), K, drives, reads) for plant in plants], plants[0].dt
    shift, paces, found = np.zeros(loops[0].A[0].shape), _paces(loops[0].A[0], dt), Moved(list(plants))
    target, leak = _deep_inside(regions, float(np.median(paces)), dt), LEAK * paces.min()
    kinds = [(is_left, is_hidden) for is_hidden in (True, False)[: 1 + may_leak] for is_left in (False, True)]
    for _ in shift:
        sides = ((kind, _side(loops, shift, dt, is_left=kind[0], is_hidden=kind[1])) for kind in kinds)
        if not (first := next(((kind, side, own) for kind, side in sides if (own := side.mode())), None)):
            break
        (is_left, is_hidden), side, (mode, X, back) = first
        dynamics, unit = back @ side.mean @ X, np.eye(X.shape[1])
        change = X @ (target * unit - dynamics if is_hidden else -leak * (dynamics if dt else unit)) @ back
        shift = shift + (change.T if is_left else change)
        modes = (mode, mode.conjugate())[: X.shape[1]]
        found = replace(found, modes=found.modes + modes, vectors=(*found.vectors, (is_left, X)))
        found = found if is_hidden else replace(found, leaks=found.leaks + tuple((each, leak) for each in modes))
    return (
        replace(found, plants=[changed(plant, A=dense(plant.A) + shift) for plant in plants]) if found.modes else found
    )
