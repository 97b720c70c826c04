"""Find evidence for one dense loop, from Lyapunov and Riccati equations and with no LMI solver."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from lmikit.control.analysis.evidence import Arithmetic, Evidence, Inequality, holds
from lmikit.control.analysis.losses import Moments
from lmikit.control.analysis.norms import balance_loop, gramian, hinf_norm, quietly
from lmikit.control.analysis.riccati import Riccati
from lmikit.control.systems.plant import Loop, Plant
from lmikit.support.exact import Exact
from lmikit.support.matrices import Array

MAX_FINE = 60  # states up to which a proof may be made in exact arithmetic throughout
FINE_FLOOR = 1e-10  # of the Gramian that gives its coordinates


def _candidates(loop: Loop, objective: str, bound: float, norm: float) -> Iterator[Array]:
    """Solutions of Lyapunov or Riccati equations, with as much extra weight on the state as the bound allows."""
    A, B, _, _, dt = loop
    unit = np.eye(len(A))
    if objective == "stabilize":
        yield gramian(A.T, unit, dt)
        return
    room = (bound**2 - norm**2) / 2
    reach = gramian(A, B @ B.T, dt)
    weights = [unit, *(np.linalg.inv(reach + floor * np.trace(reach) * unit) for floor in (1e-6, 1e-12) if reach.any())]
    for weight in weights:
        yield from _weighted(loop, objective, bound, room, (weight + weight.T) / 2)


def _weighted(loop: Loop, objective: str, bound: float, room: float, weight: Array) -> Iterator[Array]:
    A, B, C, D, dt = loop
    if objective == "h2":
        extra = gramian(A.T, weight, dt)
        yield gramian(A.T, C.T @ C, dt) + room / (np.sum((extra @ B) * B) or 1.0) * extra
        return
    state_norm = hinf_norm(Loop(A, B, np.linalg.cholesky(weight).T, np.zeros(B.shape), dt))
    source = (C.T @ C + room / 2 / (state_norm**2 or 1.0) * weight) / bound
    corner = (D.T @ D - (bound**2 - room) * np.eye(B.shape[1])) / bound
    Q, R, S = (source + source.T) / 2, (corner + corner.T) / 2, C.T @ D / bound
    with suppress(np.linalg.LinAlgError):
        yield Riccati(A, B, Q, R, S, dt).solution()
    by_pencil = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    with suppress(np.linalg.LinAlgError, ValueError):  # slower, but it need not invert R
        yield by_pencil(A, B, Q, R, s=S)


def _under_loss(moments: Moments, inequality: Inequality, t: Array) -> Iterator[Array]:
    """Yield expected costs, with as much extra weight on the state as the bound allows. The scales t balance it."""
    weight = np.diag(t**-2.0)
    if inequality.kind == "stabilize":
        yield moments.sight(weight)
        return
    reach, room = moments.reach, (inequality.bound**2 - (square := moments.square(moments.cost))) / 2
    for each in weight, np.linalg.inv(reach + 1e-9 * np.sum(reach * weight) * np.diag(t**2)):
        extra = moments.sight(each * square / (np.sum(reach * each) or 1.0))
        yield moments.cost + room / (square or 1.0) * extra


def _as_stable(A: Array, B: Array, C: Array, D: Array, inequality: Inequality) -> Loop:
    """Scale a loop whose side is a disk around zero, so that the disk has the radius 1."""
    radius = inequality.side.radius
    return Loop(A / (radius or 1.0), B, C, D, float(radius is not None))


def loop_for(plant: Plant, K: Array, inequality: Inequality) -> Loop:
    """Close the loop, and move it so that it is stable if its poles are inside the inequality's side."""
    A, B, C, D = inequality.loop(Arithmetic(), plant, K)
    return _as_stable(A, B, C, D, inequality)


def as_evidence(P: Array, kind: str, bound: float | None, basis: Array | None = None) -> Evidence:
    """Wrap a P that is scaled as in textbooks."""
    return Evidence(((P + P.T) / 2,), kind, bound if kind == "hinf" and bound else 1.0, basis=basis)


def find_evidence(plant: Plant, K: Array, inequality: Inequality, norm: float = 0.0) -> Evidence | None:
    """Find evidence that holds, for a loop with this true norm whose poles are inside the inequality's side."""
    with quietly(), suppress(np.linalg.LinAlgError):
        even, t = balance_loop(loop_for(plant, K, inequality))
        found: Iterator[Array] = (
            P / np.outer(t, t) for P in _candidates(even, inequality.kind, inequality.bound, norm)
        )
        if inequality.links is not None:
            found = _under_loss(Moments(plant, K, inequality.links), inequality, t)
        for P in found:
            if holds(evidence := as_evidence(P, inequality.kind, inequality.bound), inequality, [plant], K):
                return evidence
    return None


def _transformed(plant: Plant, K: Array, inequality: Inequality, into: Array) -> Loop:
    """Form the loop in the states into·x. That is done exactly, so that what cancels in it costs no digits."""
    A, B, C, D = inequality.loop(Arithmetic(Exact.of), plant, K)
    there, back = Exact.of(into), Exact.of(np.linalg.inv(into))
    mended = np.linalg.inv((there @ back).rounded())
    A, C = (there @ A @ back).rounded() @ mended, (C @ back).rounded() @ mended
    return _as_stable(A, (there @ B).rounded(), C, D.rounded(), inequality)


def find_fine_evidence(plant: Plant, K: Array, inequality: Inequality, norm: float = 0.0) -> Evidence | None:
    """Find evidence for a loop in which fast poles act on slow, cancelled ones.

    Its P needs more digits than floating point has. So it stays an exact product TᵀP̃T, where T gives the loop a Gramian
    near I.
    """
    if plant.states > MAX_FINE:
        return None
    has_norm = inequality.kind != "stabilize"
    with quietly(), suppress(np.linalg.LinAlgError, ValueError, OverflowError):
        loop, t = balance_loop(loop_for(plant, K, inequality))
        into, sights = np.diag(1 / t), loop.C if has_norm else np.eye(len(t))
        for _ in range(2):
            sight = gramian(loop.A.T, sights.T @ sights, loop.dt)
            sizes = np.sqrt(np.abs(sight.diagonal()) + 1e-20 * np.abs(sight).max())
            values, vectors = np.linalg.eigh(sight / np.outer(sizes, sizes))
            root = np.sqrt(np.maximum(values, FINE_FLOOR))[:, None] * vectors.T * sizes
            loop = _transformed(plant, K, inequality, into := root @ into)
            sights = loop.C if has_norm else sights @ np.linalg.inv(root)
            for P in _candidates(loop, inequality.kind, inequality.bound, norm):
                if holds(evidence := as_evidence(P, inequality.kind, inequality.bound, into), inequality, [plant], K):
                    return evidence
    return None
