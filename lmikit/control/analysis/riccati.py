"""The centralized H2-optimal gain of a dense plant, from the Riccati equation."""

import numpy as np
import scipy.linalg

from lmikit.control.analysis.norms import balanced, gramian, quietly
from lmikit.control.systems.feedback import loop_of
from lmikit.control.systems.plant import Plant
from lmikit.support.matrices import Array


def _best_response(plant: Plant, P: Array, R: Array, S: Array) -> Array:
    """The gain that is best if xᵀPx is the cost to go."""
    A, B = plant.A, plant.B
    if plant.dt:
        return np.asarray(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T))
    return np.asarray(-np.linalg.solve(R, B.T @ P + S.T))


def lqr_gain(plant: Plant, floor: float = 1e-8) -> Array:
    """The gain for weights that are raised by ``floor``, relative to their size, so that it always exists."""
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    if plant.inputs == 0:
        return np.zeros((0, plant.states))
    size = max(np.abs(C).max(initial=0), np.abs(D).max(initial=0)) ** 2 or 1 / floor
    Q, R, S = C.T @ C + floor * size * np.eye(len(A)), D.T @ D + floor * size * np.eye(plant.inputs), C.T @ D
    solve = scipy.linalg.solve_discrete_are if plant.dt else scipy.linalg.solve_continuous_are
    with quietly():
        return _best_response(plant, solve(A, B, Q, R, s=S), R, S)


def _is_regular(D: Array) -> bool:
    lengths = np.linalg.norm(D, axis=0)
    return bool(0 < len(lengths) <= len(D) and lengths.all() and np.linalg.cond(D / lengths) < 1e6)


def _kleinman(plant: Plant, K: Array) -> Array | None:
    """Newton's iteration, from a stabilizing gain to one that is the best response to its own cost."""
    R, S, previous = plant.D.T @ plant.D, plant.C.T @ plant.D, np.inf
    for _ in range(60):
        (A, _, C, _, dt), t = balanced(loop_of(plant, K))
        poles = np.linalg.eigvals(A)
        decay = -(np.abs(poles) - 1 if dt else poles.real).max()
        if not decay > 0:
            return None
        better = _best_response(plant, gramian(A.T, C.T @ C, dt) / np.outer(t, t), R, S)
        change, K = np.abs((better - K) * t).max() / (np.abs(better * t).max() or 1.0), better
        # Where the optimum has a pole on the boundary, the gain converges too, but the decay halves at each step.
        if change < 1e-6 and abs(previous / decay - 1) < 1e-2:
            return K
        previous = decay
    return None


def optimal_gain(plant: Plant) -> Array | None:
    """The H2-optimal gain; None where D lacks full column rank, or the optimum is not attained by a stable loop."""
    for floor in (1e-14, 1e-6) if _is_regular(plant.D) else ():
        try:
            with quietly():
                if (K := _kleinman(plant, lqr_gain(plant, floor))) is not None:
                    return K
        except (np.linalg.LinAlgError, ValueError):
            continue
    return None
