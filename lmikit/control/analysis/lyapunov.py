"""Check that a matrix P proves stability or a bound on a norm, and find such a P without an LMI solver.

With L(P) = AᵀPA − P (in continuous time AᵀP + PA) and P ≻ 0, the inequalities are:

    stability   L(P) ≺ 0
    H2          L(P) + CᵀC ≺ 0 and tr(BᵀPB + DᵀD) < bound²
    H∞          [L(P), AᵀPB; *, BᵀPB − γI] + [C, D]ᵀ[C, D]/γ ≺ 0, in continuous time with PB and −γI as last column
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

import numpy as np
import scipy.linalg

from lmikit.control.analysis.norms import balance_loop, gramian, hinf_norm, quietly
from lmikit.control.analysis.riccati import Riccati
from lmikit.control.systems.feedback import Measured, effective_gain, loop_of
from lmikit.control.systems.plant import MATRICES, Loop, Plant
from lmikit.support.definite import MAX_EXACT, UNIT_ROUND_OFF, is_exactly_positive, is_proven_positive
from lmikit.support.exact import Exact
from lmikit.support.matrices import Array, dense, is_positive_definite

Number = TypeVar("Number", Array, Exact)

MAX_FINE = 60  # states up to which a proof may be made in exact arithmetic throughout
FINE_FLOOR = 1e-10  # of the Gramian that gives its coordinates


def _closed(lift: Callable[[Array], Number], plant: Plant, K: Array, rows: slice, cols: slice) -> tuple[Number, Number]:
    """[A, B] and [C, D] of the loop with these parts of z and w, in the arithmetic that ``lift`` leads into."""
    A, B, Bw, C, D, Dw = (dense(getattr(plant, name)) for name in MATRICES)
    readings = np.eye(len(A), len(A) + Bw[:, cols].shape[1])
    if isinstance(plant, Measured):
        K, readings = effective_gain(plant, K), np.hstack([plant.Cy, plant.Dyw[:, cols]])
    gain = lift(K) @ lift(readings)
    step = lift(np.hstack([A, Bw[:, cols]])) + lift(B) @ gain
    return step, lift(np.hstack([C, Dw[:, cols]])[rows]) + lift(D[rows]) @ gain


def _inequality(
    lift: Callable[[Array], Number], P: Number, plant: Plant, K: Array, objective: str, bound: float
) -> Number:
    """The matrix that must be positive definite, times γ for H∞.

    It is written with sums and products alone. With ``np.abs`` as the lift, it gives the size of its own terms.
    """
    n, minus = plant.states, lift(-np.eye(plant.states))
    count, seen = plant.Bw.shape[1] * (objective == "hinf"), plant.C.shape[0] * (objective != "stabilize")
    step, output = _closed(lift, plant, K, slice(seen), slice(count))
    level = bound if objective == "hinf" else 1.0
    now, inputs = lift(np.eye(n, n + count)), lift(level * np.eye(count, n + count, n))
    if plant.dt:
        decrease = now.T @ P @ now + step.T @ (minus @ P) @ step
    else:
        decrease = (half := now.T @ (minus @ P) @ step) + half.T
    whole: Number = decrease * level + inputs.T @ inputs + output.T @ (lift(-np.eye(seen)) @ output)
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


def _holds_exactly(P: Exact, plant: Plant, K: Array, objective: str, bound: float) -> bool:
    matrices = P, _inequality(Exact.of, P, plant, K, objective, bound)
    return all(is_exactly_positive(matrix, np.zeros(matrix.integers.shape)) for matrix in matrices)


def proves(P: Array, plant: Plant, K: Array, objective: str, bound: float) -> bool:
    """Whether the inequalities hold in exact arithmetic. The round-off in A + BK counts too."""
    is_positive = np.array_equal(P, P.T) and is_positive_definite(P)
    if not is_positive or (objective == "h2" and not _is_below(P, plant, K, bound)):
        return False
    value, terms = (_inequality(lift, lift(P), plant, K, objective, bound) for lift in (np.asarray, np.abs))
    if not is_positive_definite((value + value.T) / 2):
        return False
    roundings = 2 * (len(P) + len(K) + plant.measurements) + plant.C.shape[0] + 8
    if is_proven_positive(P) and is_proven_positive(value, roundings * UNIT_ROUND_OFF * terms):
        return True
    return len(value) <= MAX_EXACT and _holds_exactly(Exact.of(P), plant, K, objective, bound)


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


def find_proof(
    plant: Plant, K: Array, objective: str, bound: float, norm: float, hint: Array | None = None
) -> Array | None:
    """A P that proves the bound for a stable loop with this true norm: the hint if it does."""
    with quietly():
        if hint is not None and proves(hint, plant, K, objective, bound):
            return hint
        even, t = balance_loop(loop_of(plant, K).dense())
        try:
            for candidate in _candidates(even, objective, bound, norm):
                P = (candidate + candidate.T) / 2 / np.outer(t, t)
                if proves(P, plant, K, objective, bound):
                    return np.asarray(P)
        except np.linalg.LinAlgError:
            pass
    return None


def _transformed(plant: Plant, K: Array, into: Array) -> Loop:
    """The loop in the states into·x. It is formed exactly, so that what cancels in it costs no digits."""
    n, (step, output) = plant.states, _closed(Exact.of, plant, K, slice(None), slice(None))
    back = scipy.linalg.block_diag(np.linalg.inv(into), np.eye(plant.Bw.shape[1]))
    both = np.vstack([(Exact.of(into) @ step @ Exact.of(back)).rounded(), (output @ Exact.of(back)).rounded()])
    both[:, :n] = both[:, :n] @ np.linalg.inv((Exact.of(into) @ Exact.of(back[:n, :n])).rounded())
    return Loop(both[:n, :n], both[:n, n:], both[n:, :n], both[n:, n:], plant.dt)


def find_fine_proof(plant: Plant, K: Array, objective: str, bound: float, norm: float) -> Array | None:
    """For a loop in which fast poles act on slow, cancelled ones. Its P needs more digits than floating point has.

    So P = TᵀP̃T stays an exact product, where T gives the loop a Gramian near I. What is returned is its rounding.
    """
    if plant.states > MAX_FINE:
        return None
    with quietly(), suppress(np.linalg.LinAlgError, ValueError, OverflowError):
        loop, t = balance_loop(loop_of(plant, K).dense())
        into, sights = np.diag(1 / t), loop.C if objective != "stabilize" else np.eye(len(t))
        for _ in range(2):
            sight = gramian(loop.A.T, sights.T @ sights, plant.dt)
            sizes = np.sqrt(np.abs(sight.diagonal()) + 1e-20 * np.abs(sight).max())
            values, vectors = np.linalg.eigh(sight / np.outer(sizes, sizes))
            root = np.sqrt(np.maximum(values, FINE_FLOOR))[:, None] * vectors.T * sizes
            loop = _transformed(plant, K, into := root @ into)
            sights = loop.C if objective != "stabilize" else sights @ np.linalg.inv(root)
            for own in ((each + each.T) / 2 for each in _candidates(loop, objective, bound, norm)):
                P = Exact.of(into.T) @ Exact.of(own) @ Exact.of(into)
                is_below = objective != "h2" or _cost(P, plant, K) < bound**2
                if is_below and _holds_exactly(P, plant, K, objective, bound):
                    return P.rounded()
    return None


def _cost(P: Exact, plant: Plant, K: Array) -> float:
    """tr(BᵀPB + DᵀD), from above."""
    step, output = _closed(Exact.of, plant, K, slice(None), slice(None))
    squares = (step.T @ P @ step + output.T @ output).rounded().diagonal()[plant.states :]
    return float(squares.sum()) * (1 + (len(squares) + 4) * UNIT_ROUND_OFF)
