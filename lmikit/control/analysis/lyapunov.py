"""Check that a matrix P proves stability or a bound on a norm, and find such a P without an LMI solver.

With L(P) = AᵀPA − P (in continuous time AᵀP + PA) and P ≻ 0, the inequalities are:

    stability   L(P) ≺ 0
    H2          L(P) + CᵀC ≺ 0 and tr(BᵀPB + DᵀD) < bound²
    H∞          [L(P), AᵀPB; *, BᵀPB − γI] + [C, D]ᵀ[C, D]/γ ≺ 0, in continuous time with PB and −γI as last column
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import scipy.linalg

from lmikit.control.analysis.norms import balanced, gramian, hinf_norm, quietly
from lmikit.control.systems.feedback import Measured, effective_gain, loop_of
from lmikit.control.systems.plant import MATRICES, Loop, Plant
from lmikit.support.definite import MAX_EXACT, UNIT_ROUND_OFF, is_exactly_positive, is_proven_positive
from lmikit.support.exact import Exact
from lmikit.support.matrices import Array, dense, is_positive_definite

Number = TypeVar("Number", Array, Exact)


def _inequality(
    lift: Callable[[Array], Number], P: Array, plant: Plant, K: Array, objective: str, bound: float
) -> Number:
    """The matrix that must be positive definite, times γ for H∞, in the arithmetic that ``lift`` leads into.

    It is written with sums and products alone. With ``np.abs`` as the lift, it gives the size of its own terms.
    """
    n, (A, B, Bw, C, D, Dw) = len(P), (dense(getattr(plant, name)) for name in MATRICES)
    rows, cols = slice(0 if objective == "stabilize" else None), slice(None if objective == "hinf" else 0)
    level, readings = bound if objective == "hinf" else 1.0, np.eye(n, n + Bw[:, cols].shape[1])
    if isinstance(plant, Measured):
        K, readings = effective_gain(plant, K), np.hstack([plant.Cy, plant.Dyw[:, cols]])
    gain = lift(K) @ lift(readings)
    step = lift(np.hstack([A, Bw[:, cols]])) + lift(B) @ gain
    output = lift(np.hstack([C, Dw[:, cols]])[rows]) + lift(D[rows]) @ gain
    size = n + Bw[:, cols].shape[1]
    now, inputs = lift(np.eye(n, size)), lift(level * np.eye(size - n, size, n))
    if plant.dt:
        decrease = now.T @ lift(P) @ now + step.T @ lift(-P) @ step
    else:
        decrease = (half := now.T @ lift(-P) @ step) + half.T
    whole: Number = decrease * level + inputs.T @ inputs + output.T @ (lift(-np.eye(len(C[rows]))) @ output)
    return whole


def _is_below(P: Array, plant: Plant, K: Array, bound: float) -> bool:
    """Whether tr(BᵀPB + DᵀD) < bound² for the closed loop."""
    _, Bw, _, Dw, _ = loop_of(plant, K).dense()
    sizes = np.abs(Bw)
    if isinstance(plant, Measured):
        sizes = np.abs(plant.Bw) + np.abs(plant.B) @ np.abs(effective_gain(plant, K)) @ np.abs(plant.Dyw)
    terms = np.sum((np.abs(P) @ sizes) * sizes) + bound**2
    noise = (len(P) + 2 * sum(K.shape) + Bw.size + Dw.size + 4) * UNIT_ROUND_OFF * terms
    return bool(np.sum((P @ Bw) * Bw) + np.sum(Dw**2) + noise < bound**2)


def proves(P: Array, plant: Plant, K: Array, objective: str, bound: float) -> bool:
    """Whether the inequalities hold in exact arithmetic. The round-off in A + BK counts too."""
    if not (
        np.array_equal(P, P.T) and is_positive_definite(P) and (objective != "h2" or _is_below(P, plant, K, bound))
    ):
        return False
    value, terms = (_inequality(lift, P, plant, K, objective, bound) for lift in (np.asarray, np.abs))
    if not is_positive_definite((value + value.T) / 2):
        return False
    roundings = 2 * (len(P) + len(K) + plant.measurements) + plant.C.shape[0] + 8
    if is_proven_positive(P, 0 * P) and is_proven_positive(value, roundings * UNIT_ROUND_OFF * terms):
        return True
    return (
        len(value) <= MAX_EXACT
        and is_exactly_positive(Exact.of(P), 0 * P)
        and is_exactly_positive(_inequality(Exact.of, P, plant, K, objective, bound), 0 * value)
    )


def _candidates(loop: Loop, objective: str, bound: float, norm: float) -> Iterator[Array]:
    """Solutions of Lyapunov or Riccati equations, with as much extra weight on the state as the bound allows."""
    A, B, C, D, dt = loop
    n, unit = len(A), np.eye(len(A))
    if objective == "stabilize":
        yield gramian(A.T, unit, dt)
        return
    room = (bound**2 - norm**2) / 2
    reach = gramian(A, B @ B.T, dt)
    weights = [unit, *(np.linalg.inv(reach + floor * np.trace(reach) * unit) for floor in (1e-6, 1e-12) if reach.any())]
    for weight in ((weight + weight.T) / 2 for weight in weights):
        if objective == "h2":
            extra = gramian(A.T, weight, dt)
            yield gramian(A.T, C.T @ C, dt) + room / (np.sum((extra @ B) * B) or 1.0) * extra
            continue
        state_norm = hinf_norm(Loop(A, B, np.linalg.cholesky(weight).T, np.zeros((n, B.shape[1])), dt))
        source = (C.T @ C + room / 2 / (state_norm**2 or 1.0) * weight) / bound
        corner = (D.T @ D - (bound**2 - room) * np.eye(B.shape[1])) / bound
        riccati = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
        try:
            yield riccati(A, B, (source + source.T) / 2, (corner + corner.T) / 2, s=C.T @ D / bound)
        except (np.linalg.LinAlgError, ValueError):
            continue


def find_proof(
    plant: Plant, K: Array, objective: str, bound: float, norm: float, hint: Array | None = None
) -> Array | None:
    """A P that proves the bound for a stable loop with this true norm: the hint if it does."""
    with quietly():
        if hint is not None and proves(hint, plant, K, objective, bound):
            return hint
        even, t = balanced(loop_of(plant, K).dense())
        try:
            for candidate in _candidates(even, objective, bound, norm):
                P = (candidate + candidate.T) / 2 / np.outer(t, t)
                if proves(P, plant, K, objective, bound):
                    return np.asarray(P)
        except np.linalg.LinAlgError:
            pass
    return None
