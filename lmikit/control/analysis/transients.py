"""The largest value that each output of a stable loop takes, for all time, from each column of B as its first state.

A Lyapunov matrix P bounds all that is to come: |cx(t)| ≤ ‖c‖·‖x‖, in the norms of P⁻¹ and P. Applied to the state, that
tells when to stop. Applied to its second derivative or difference, it bounds what lies between two steps. So the steps
grow as the fast modes die out.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lmikit.control.systems.plant import Loop
from lmikit.support.matrices import Array

BETWEEN = 1e-5  # of the level: the most by which a value between two steps may exceed both
ROUND_OFF = 1e-9  # an allowance, beside the first bound on all that is to come
DOUBLINGS = 8  # so that a batch has 256 steps
MOST_BATCHES = 300


@dataclass(frozen=True)
class Peaks:
    """For each output: the largest value, its time, the first state that it came from, and a bound on all values."""

    values: Array
    times: Array
    sources: Array
    bounds: Array


def _flow(A: Array, time: float, dt: float) -> Array:
    """Discrete time counts samples."""
    return np.asarray(np.linalg.matrix_power(A, int(time)) if dt else scipy.linalg.expm(time * A))


def peaks(loop: Loop, P: Array, level: float, floor: float) -> Peaks:
    """Values below ``floor`` are not looked for to the end."""
    (A, X, C, _, dt), root = loop, np.linalg.cholesky(P).T
    reach, change = np.linalg.norm(np.linalg.solve(root.T, C.T), axis=0), A - bool(dt) * np.eye(len(A))
    bend, count, outputs = root @ change @ change, X.shape[1], np.arange(len(C))

    def to_come(M: Array) -> Array:
        return np.asarray(reach * np.linalg.norm(M @ X, axis=0).max())

    values, times, sources, now = np.zeros(len(C)), np.zeros(len(C)), np.zeros(len(C), np.int64), 0.0
    errors, noise, step, powers = np.zeros(len(C)), ROUND_OFF * to_come(root), 0.0, list[Array]()
    for _ in range(MOST_BATCHES):
        if (is_open := to_come(root) > np.maximum(np.abs(values), floor)).sum() == 0 and now:
            break
        longest = np.sqrt(8 * BETWEEN * level / max(to_come(bend)[is_open].max(initial=0), 1e-30 * level))
        if not powers or longest >= 2 * step:
            step = min(longest, max(4 * step, 1 / (np.abs(change).max() or 1.0)))
            step = max(np.floor(step), 1.0) if dt else step
            powers = [_flow(A, step, dt)]
            for _ in range(DOUBLINGS):
                powers.append(powers[-1] @ powers[-1])
        if not (dt and step == 1):
            errors = np.maximum(errors, is_open * step**2 / 8 * to_come(bend))
        states = X
        for power in powers[:-1]:
            states = np.hstack([states, power @ states])
        X = powers[-1] @ X
        seen = C @ np.hstack([states, X])
        where = np.abs(seen).argmax(axis=1)
        is_new = np.abs(seen[outputs, where]) > np.abs(values)
        values, sources = np.where(is_new, seen[outputs, where], values), np.where(is_new, where % count, sources)
        times, now = np.where(is_new, now + step * (where // count), times), now + step * 2**DOUBLINGS
    return Peaks(values, times, sources, np.maximum(np.abs(values) + errors, to_come(root)) + noise)


def sensitivity(loop: Loop, output: int, source: int, time: float) -> tuple[Array, Array]:
    """The state at that time, and the gradient of the output's value there in A."""
    (A, X, C, _, dt), n = loop, len(loop.A)
    corner = np.outer(C[output], X[:, source])
    size = (np.abs(corner).max() / (np.abs(A).max() or 1.0)) or 1.0
    flow = _flow(np.block([[A.T, corner / size], [np.zeros((n, n)), A.T]]), time, dt)
    return X[:, source] @ flow[:n, :n], size * flow[:n, n:]
