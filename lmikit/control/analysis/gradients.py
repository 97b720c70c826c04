"""Closed-loop norms, pole positions and the size of the gain, for a dense plant, with their gradients in the gain."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lmikit.control import settings
from lmikit.control.analysis.large.gramians import Unstable, gramians
from lmikit.control.analysis.norms import gramian, hinf_peak
from lmikit.control.systems.feedback import Controller, Measured, loop_of
from lmikit.control.systems.plant import Loop, Plant
from lmikit.control.systems.regions import Region
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array
from lmikit.support.tiles import Grid


def in_the_gain(plant: Plant, K: Array, by_state: Array, by_disturbance: Array | None = None) -> Array:
    """The gradient in K, from those in the gains from x and from w to u."""
    if not isinstance(plant, Measured):
        return by_state
    gradient = by_state @ plant.Cy.T + (0.0 if by_disturbance is None else by_disturbance @ plant.Dyw.T)
    if plant.Dyu.any():
        gradient = np.linalg.solve((np.eye(len(K)) - K @ plant.Dyu).T, gradient)
        gradient = np.linalg.solve(np.eye(K.shape[1]) - plant.Dyu @ K, gradient.T).T
    return np.asarray(gradient)


def _both_gramians(A: Array, pushes: Array, sights: Array, dt: float) -> tuple[Array, Array]:
    """For many states, squaring is several times as quick as Schur's form, since it has nothing but products."""
    if len(A) <= settings.WIDE:
        return gramian(A, pushes, dt), gramian(A.T, sights, dt)
    try:
        found = gramians(A, dt, [sights], pushes, Grid(len(A), len(A), np.inf, np.inf, Clock()), 1e-12)
    except Unstable as cause:
        raise np.linalg.LinAlgError("the loop is not stable") from cause
    assert found.reach is not None
    return found.reach.data.sum(axis=0), found.sights[0].data.sum(axis=0)


def h2(plant: Plant, K: Array) -> tuple[float, Array]:
    A, B, C, D, dt = loop_of(plant, K)
    reach, sight = _both_gramians(A, B @ B.T, C.T @ C, dt)
    square, twin = np.sum((sight @ B) * B) + np.sum(D**2), np.sum((C @ reach) * C) + np.sum(D**2)
    if not abs(square - twin) <= 1e-3 * square:  # a descent would take the round-off for progress
        raise np.linalg.LinAlgError("the Gramians disagree")
    norm, pushed = float(np.sqrt(max(square, 1e-300))), plant.B.T @ sight
    by_state = (plant.D.T @ C + (pushed @ A if dt else pushed)) @ reach
    return norm, in_the_gain(plant, K, by_state, pushed @ B + plant.D.T @ D) / norm


def _at_the_peak(loop: Loop, peak: complex, inputs: Array) -> tuple[Array, Array, Array, Array]:
    """The top singular vectors there, the state that the right one causes, and the states that the inputs cause."""
    sources = np.hstack([loop.B, inputs])
    states = np.linalg.solve(peak * np.eye(len(loop.A)) - loop.A, sources) if np.isfinite(peak) else 0 * sources
    from_w, from_u = states[:, : loop.B.shape[1]], states[:, loop.B.shape[1] :]
    left, _, right = np.linalg.svd(loop.C @ from_w + loop.D, full_matrices=False)
    return left[:, 0].conj(), right[0].conj(), from_w @ right[0].conj(), from_u


def hinf(plant: Plant, K: Array, guess: complex = 0j) -> tuple[float, Array, complex]:
    """The gradient is that of the top singular value at the peak, which comes last."""
    loop = loop_of(plant, K)
    norm, peak = hinf_peak(loop, guess)
    left, right, state, from_u = _at_the_peak(loop, peak, plant.B)
    push = left @ (plant.D + loop.C @ from_u)
    return norm, in_the_gain(plant, K, np.outer(push, state).real, np.outer(push, right).real), peak


def size(K: Array, order: int, dt: float) -> tuple[float, Array]:
    """The spectral norm of a static gain, and the peak over frequency of that of a controller with states."""
    if not order:
        left, values, right = np.linalg.svd(K, full_matrices=False)
        return float(values[0]), np.outer(left[:, 0], right[0])
    loop = Controller.of_gain(K, order, dt).loop
    norm, peak = hinf_peak(loop)
    left, right, state, from_u = _at_the_peak(loop, peak, np.eye(order))
    return norm, np.outer(np.append(left, left @ loop.C @ from_u), np.append(right, state)).real


def pole_excess(
    plant: Plant, K: Array, regions: Sequence[Region], groups: Sequence[Array] | None = None
) -> list[tuple[float, Array]]:
    """For each region, how far the worst pole is outside it. ``groups`` are sets of states that no gain joins."""
    A, results = loop_of(plant, K).A, []
    poles, left, right = np.zeros(len(A), complex), np.zeros(A.shape, complex), np.zeros(A.shape, complex)
    for group in groups or [np.arange(len(A))]:
        block = np.ix_(group, group)
        poles[group], left[block], right[block] = scipy.linalg.eig(A[block], left=True)
    for region in regions:
        excess = region.excess(poles)
        worst = excess.argmax()
        row, column = left[:, worst].conj(), right[:, worst]
        by_state = (region.slope(poles[worst]) * np.outer(row @ plant.B, column) / (row @ column)).real
        results.append((float(excess[worst]), in_the_gain(plant, K, by_state)))
    return results
