"""The largest value that each output of a stable loop takes, for all time, from each column of B as its first state.

A Lyapunov matrix P bounds all that is to come: |cx(t)| ≤ ‖c‖·‖x‖, in the norms of P⁻¹ and P. Applied to the state, that
tells when to stop. Applied to its second derivative or difference, it bounds what lies between two steps. So the steps
grow as the fast modes die out, and only those that may hide a peak are halved.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lmikit.control.systems.plant import Loop
from lmikit.support.matrices import Array

BETWEEN = 1e-5  # of a peak: the most by which a value that was not computed may exceed it
COARSE = 2e-2  # the same for the steps of a batch, before they are halved
ROUND_OFF = 1e-9  # an allowance, beside the first bound on all that is to come
DOUBLINGS = 8  # so that a batch has 256 steps
MOST_BATCHES, MOST_HALVINGS, MOST_HALVED = 2000, 16, 20_000  # past these, the bound is left wider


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


class _Search:
    """Steps have the lengths 2^k. Each column of a matrix of states has a time, and the source that it came from."""

    def __init__(self, loop: Loop, P: Array, floor: float | Array, is_signed: bool) -> None:
        self.is_signed = is_signed
        self.loop, self.root, count = loop, np.linalg.cholesky(P).T, len(loop.C)
        self.reach = np.linalg.norm(np.linalg.solve(self.root.T, loop.C.T), axis=0)
        self.change = loop.A - bool(loop.dt) * np.eye(len(P))
        self.bend, self.noise = self.root @ self.change @ self.change, ROUND_OFF * self.to_come(self.root, loop.B)
        self.floor, self.flows = np.maximum(floor, self.noise), dict[int, Array]()
        self.values, self.times, self.bounds = np.zeros((3, count))
        self.sources = np.zeros(count, np.int64)

    def to_come(self, M: Array, X: Array) -> Array:
        """Bound each output, or with ``bend`` its second derivative, for all time after these states."""
        return np.asarray(self.reach * np.linalg.norm(M @ X, axis=0).max())

    @property
    def target(self) -> Array:
        """What a value must exceed to be worth finding."""
        return np.asarray(np.maximum(np.abs(self.values) * (1 + BETWEEN), self.floor))

    def flow(self, power: int) -> Array:
        if power not in self.flows:
            half = self.flows.get(power - 1)
            self.flows[power] = _flow(self.loop.A, 2.0**power, self.loop.dt) if half is None else half @ half
        return self.flows[power]

    def see(self, X: Array, times: Array, sources: Array) -> Array:
        """Record the peaks among the outputs of these states, and return their sizes."""
        seen = self.loop.C @ X
        where = (sizes := seen if self.is_signed else np.abs(seen)).argmax(axis=1)
        for output in np.flatnonzero(sizes.max(axis=1) > np.abs(self.values)):
            k = where[output]
            self.values[output], self.times[output], self.sources[output] = seen[output, k], times[k], sources[k]
        return np.asarray(sizes)

    def look_between(self, X: Array, times: Array, sources: Array, power: int) -> None:
        """Bound the outputs on the step after each state, and halve the steps where that bound is too high."""
        for halvings in range(MOST_HALVINGS + 1):
            step = 2.0**power
            tops = np.maximum(self.see(X, times, sources), self.see(self.flow(power) @ X, times + step, sources))
            if not (self.loop.dt and step == 1):
                tops += step**2 / 8 * np.outer(self.reach, np.linalg.norm(self.bend @ X, axis=0))
            is_open = (tops > self.target[:, None]).any(axis=0)
            is_open &= halvings < MOST_HALVINGS and is_open.sum() < MOST_HALVED
            self.bounds = np.maximum(self.bounds, tops[:, ~is_open].max(axis=1, initial=0))
            if not is_open.any():
                return
            X, times, sources, power = X[:, is_open], times[is_open], np.tile(sources[is_open], 2), power - 1
            X, times = np.hstack([X, self.flow(power) @ X]), np.append(times, times + step / 2)

    def run(self, batches: int) -> Peaks:
        X, now, count = self.loop.B, 0.0, self.loop.B.shape[1]
        places, longest = np.arange(count << DOUBLINGS), 1 / (np.abs(self.change).max() or 1.0)
        self.see(X, np.zeros(count), places)
        for _ in range(batches):
            if not (is_open := (rest := self.to_come(self.root, X)) > self.target).any():
                break
            scales = np.maximum(self.target, COARSE * rest)[is_open]
            bent = (self.to_come(self.bend, X)[is_open] / scales).max()
            step = min(np.sqrt(8 * COARSE / (bent or 1e-300)), longest)
            power = int(np.floor(np.log2(max(step, 1.0) if self.loop.dt else step)))
            states = X
            for doubling in range(DOUBLINGS):
                states = np.hstack([states, self.flow(power + doubling) @ states])
            self.look_between(states, now + 2.0**power * (places // count), places % count, power)
            X, now, longest = self.flow(power + DOUBLINGS) @ X, now + 2.0 ** (power + DOUBLINGS), 2.0 ** (power + 2)
        bounds = np.max([self.bounds, np.abs(self.values), self.to_come(self.root, X)], axis=0) + self.noise
        return Peaks(self.values, self.times, self.sources, bounds)


def peaks(loop: Loop, P: Array, floor: float | Array, *, is_signed: bool = False, batches: int = MOST_BATCHES) -> Peaks:
    """Find the peaks of a loop that has the Lyapunov matrix P. Those below ``floor`` are not looked for to the end.

    If it ``is_signed``, only positive values count. Fewer ``batches`` may leave the bounds wider.
    """
    return _Search(loop, P, floor, is_signed).run(batches)


class Step:
    """The response of a stable loop to a unit step of one input, as its ``final`` value and what dies out."""

    def __init__(self, loop: Loop, P: Array, source: int) -> None:
        A, B, C, D, dt = loop
        self.loop, self.P, self.source = loop, P, source
        self.start = np.linalg.solve(A - bool(dt) * np.eye(len(A)), B[:, [source]])
        self.final = D[:, source] - (C @ self.start)[:, 0]

    def at(self, time: float) -> Array:
        return np.asarray(self.final + (self.loop.C @ _flow(self.loop.A, time, self.loop.dt) @ self.start)[:, 0])

    def highest(self, rows: Array, time: float, floor: float, batches: int = MOST_BATCHES) -> Peaks:
        """Find the highest value of these combinations of the outputs, from a time on."""
        (A, _, C, _, dt), final = self.loop, rows @ self.final
        rest = Loop(A, _flow(A, time, dt) @ self.start, rows @ C, final, dt)
        found = peaks(rest, self.P, np.maximum(floor - final, BETWEEN * floor), is_signed=True, batches=batches)
        return Peaks(found.values + final, found.times + time, found.sources, found.bounds + final)

    def sensitivity(self, row: Array, time: float) -> tuple[Array, Array]:
        """Give the state at a time, and the gradient of a combination of the outputs in A and in the input's column."""
        (A, B, C, D, dt), k, n = self.loop, self.source, len(self.P)
        held = np.block([[A, B[:, [k]]], [np.zeros(n), float(dt > 0)]])
        whole = Loop(held, np.eye(n + 1, 1, -n), np.append(row @ C, row @ D[:, k])[None], D, dt)
        state, gradient = sensitivity(whole, 0, 0, time)
        return state[:n], gradient[:n]


def sensitivity(loop: Loop, output: int, source: int, time: float) -> tuple[Array, Array]:
    """The state at that time, and the gradient of the output's value there in A."""
    (A, X, C, _, dt), n = loop, len(loop.A)
    corner = np.outer(C[output], X[:, source])
    size = (np.abs(corner).max() / (np.abs(A).max() or 1.0)) or 1.0
    flow = _flow(np.block([[A.T, corner / size], [np.zeros((n, n)), A.T]]), time, dt)
    return X[:, source] @ flow[:n, :n], size * flow[:n, n:]
