"""Find evidence over a box, with no solver: a Lyapunov matrix that is a polynomial in the position.

The inequality has thousands of Bernstein coefficients. L-BFGS pushes the eigenvalues of a few hundred above zero, each
measured against its own size, and those that still fail then join them. The bound is lowered step by step.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize

from lmikit.control.analysis.boxes import Expansion, Net
from lmikit.control.analysis.evidence import Evidence, Inequality, holds
from lmikit.control.analysis.lyapunov import loop_for
from lmikit.control.analysis.norms import balance_loop, gramian
from lmikit.control.systems.plant import Loop, Plant
from lmikit.support.clock import Clock, in_time
from lmikit.support.matrices import Array

LEVELS = (1.08, 1.04, 1.01, 1.002)  # times the true norm. Each search starts from the P of the one before
LOOSE = (1.25, 2.0, 10.0, 1e3)  # are tried afresh, since a P for a loose level is a poor start
NEAR = 1.04  # a level that is not worth a higher degree, nor a further step where the coefficients are many
MANY = 1e6  # entries of all coefficients
MOST_STATES, MOST_ENTRIES, MOST_UNKNOWNS = 80, 6e7, 60_000
FEW, CHECKABLE = 400, 20_000  # coefficients. Raising their degrees brings them nearer to the true values
SHAPES = ((2, FEW), (2, CHECKABLE), (4, CHECKABLE), (7, CHECKABLE))  # the degree of P, and how far to raise
FIRST, ADDED, MOST_ROUNDS, PATIENCE = 150, 60, 40, 4
ITERATIONS = (40, 200)  # of a round, and of one that has very few coefficients
STEEPNESS = 8.0  # of the penalty, in an eigenvalue's own size


def _root(loop: Loop) -> Array:
    """Find states in which a Lyapunov matrix of the loop is about I, as the matrix that leads to them."""
    (A, _, C, _, dt), t = balance_loop(loop)
    seen, whole = (gramian(A.T, source, dt) for source in (C.T @ C, np.eye(len(A))))
    return np.asarray(np.linalg.cholesky(seen + (1e-3 * np.trace(seen) or 1.0) / np.trace(whole) * whole).T / t)


def _penalty(values: Array) -> tuple[float, Array]:
    """Sum a function that falls exponentially where a value is positive, and give its slopes."""
    powers = -STEEPNESS * values
    heights = np.exp(np.minimum(powers, 3))
    return float(np.sum(heights * (1 + np.maximum(powers - 3, 0)))), -STEEPNESS * heights


def _whitening(gram: Array) -> Array:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)))))


class _Round:
    """One descent from P on the coefficients with these shares, in units in which the Hessian is about I."""

    def __init__(self, net: Net, shares: Array, P: Array, square: float, has_variance: bool) -> None:
        count, n = len(shares), P.shape[-1]
        self.P, self.square = P, square
        self.lead, self.delta, self.means = net.lead.T, net.delta.T, shares.sum(axis=2)
        self.change = np.tensordot(shares, net.change, 1).reshape(count, len(P) * n, -1)
        self.constant = square * net.w.T @ net.w - np.tensordot(shares[:, 0], net.output, 1)
        self.pushes = np.tensordot(shares, net.B @ net.B.mT, 1).reshape(count, -1)[: count * has_variance]
        self.direct = (shares[:, 0] @ net.direct)[: count * has_variance]
        values, vectors = np.linalg.eigh(self._decreases(P))
        sizes, gaps = (vectors * np.abs(values)[:, None]) @ vectors.mT, np.abs(self._gaps(P))
        self.typical = _whitening(sizes.mean(axis=0))
        self.scales = np.linalg.inv(np.linalg.cholesky(sizes + 0.3 * sizes.mean(axis=0)))
        self.units = gaps + 0.3 * gaps.sum() / count
        self.across, self.within = _whitening(self.means.T @ self.means / count), self._entries(n)

    def _entries(self, n: int) -> Array:
        """Find a basis of the symmetric matrices, whose members change the scaled inequality by about as much."""
        (rows, cols), basis = np.triu_indices(n), np.zeros((n * (n + 1) // 2, n, n))
        basis[np.arange(len(basis)), rows, cols] = basis[np.arange(len(basis)), cols, rows] = 1
        slopes = (self.pushes[:, : n * n] / self.units[:, None]) @ basis.reshape(len(basis), -1).T
        gram = slopes.T @ slopes / len(self.scales)
        sample = np.linspace(0, len(self.scales) - 1, int(np.clip(1e10 / n**6, 2, 20)), dtype=int)
        for S, change in zip(self.scales[sample], self.change[sample, :n], strict=True):
            half = S @ self.lead @ basis @ (change @ S.T) - S @ self.delta @ basis @ (S @ self.delta).T / 2
            slopes = (half + half.mT).reshape(len(basis), -1)
            gram += slopes @ slopes.T / len(sample)
        return np.asarray(_whitening(gram) @ basis.reshape(len(basis), -1))

    def _decreases(self, P: Array) -> Array:
        half = self.lead @ (np.hstack(list(P)) @ self.change)
        return np.asarray(self.constant - half - half.mT + self.delta @ np.tensordot(self.means, P, 1) @ self.delta.T)

    def _gaps(self, P: Array) -> Array:
        return np.asarray(self.square - self.direct - self.pushes @ P.ravel())

    def _moved(self, step: Array) -> Array:
        return np.asarray(self.P + (self.across.T @ step.reshape(len(self.P), -1) @ self.within).reshape(self.P.shape))

    def _cost(self, step: Array) -> tuple[float, Array]:
        P, S = self._moved(step), self.scales
        values, vectors = np.linalg.eigh(S @ self._decreases(P) @ S.mT)
        (first, slopes), (second, by_gap) = _penalty(values), _penalty(self._gaps(P) / self.units)
        G = (S.mT @ vectors * slopes[:, None]) @ (vectors.mT @ S)
        gradient = np.tensordot(self.means.T, self.delta.T @ G @ self.delta, 1).ravel()
        gradient -= 2 * np.tensordot(self.change, G @ self.lead, ((0, 2), (0, 1))).ravel()
        gradient -= (by_gap / self.units) @ self.pushes
        return (first + second) / len(S), (self.across @ gradient.reshape(len(P), -1) @ self.within.T).ravel() / len(S)

    def descend(self, iterations: int) -> tuple[Array, float, float]:
        """Give the new P, its cost, and the share of these coefficients that it breaks."""
        start, options = np.zeros(len(self.P) * len(self.within)), {"maxiter": iterations, "maxcor": 30}
        found = minimize(self._cost, start, jac=True, method="L-BFGS-B", options=options)
        P = self._moved(found.x)
        broken = (np.linalg.eigvalsh(self._decreases(P))[:, 0] <= 0).sum() + (self._gaps(P) <= 0).sum()
        return P, found.fun, broken / len(self.scales)


class _Fit:
    """The search for a P in the shape of some blank evidence. The plant ``inside`` the box has the largest norm."""

    def __init__(self, box: Sequence[Plant], inside: Plant, K: Array, goal: Inequality, blank: Evidence, norm: float):
        def closed(plant: Plant) -> Loop:
            A, B, C, D, dt = loop_for(plant, K, goal)
            A, B, C, D = (A.T, C.T, B.T, D.T) if blank.is_transposed else (A, B, C, D)
            return Loop(A, B, C / norm, D / norm, dt)

        assert goal.weights is not None
        self.box, self.K, self.goal, self.blank, self.norm = box, K, goal, blank, norm
        self.into, radius = _root(closed(inside)), goal.side.radius and 1.0
        there, back = self.into, np.linalg.inv(self.into)
        loops = [(there @ A @ back, there @ B, C @ back, D) for A, B, C, D, _ in map(closed, box)]
        self.net, self.expansion = Net(loops, goal.kind, radius), Expansion(goal.weights, blank.powers, blank.elevation)
        self.P, self.random = np.zeros((len(blank.powers), *back.shape)), np.random.default_rng(0)
        self.P[0], shape = np.eye(len(back)), np.array(self.expansion.shape)[:, None]
        anywhere = self.random.integers(0, shape, (len(shape), FIRST))
        places = np.where(self.random.random(anywhere.shape) < 0.5, anywhere, anywhere % 2 * (shape - 1))
        first = np.ravel(np.ravel_multi_index(places, self.expansion.shape))
        self.shares = {k: self.expansion.shares(k) for k in first.tolist()}
        entries = np.prod(shape) * len(self.net.lead.T) ** 2
        self.is_tiny, self.is_costly = bool(entries < MANY / 50), entries > MANY

    def _broken(self, square: float, typical: Array) -> list[int]:
        """Choose some of the coefficients that do not hold: the worst, and others by chance."""
        stack = self.expansion.coefficients(self.net.terms(list(self.P), square))
        all_slacks, chosen = [np.linalg.eigvalsh(typical @ stack @ typical.T)[:, 0]], list[int]()
        if self.goal.kind == "h2":
            all_slacks.append(square - self.expansion.coefficients(self.net.variances(list(self.P))))
        for slacks in all_slacks:
            broken = np.argsort(slacks)[: (slacks <= 0).sum()]
            chosen += [*broken[: ADDED // 4].tolist(), *self.random.permutation(broken)[:ADDED].tolist()]
        return chosen

    def reach(self, bound: float, clock: Clock) -> Evidence | None:
        """Go on from the last P, until it holds or the descents stall."""
        square, costs = (bound / self.norm) ** 2 if bound < math.inf else 0.0, list[float]()
        for _ in in_time(range(MOST_ROUNDS)):
            current = _Round(self.net, np.array([*self.shares.values()]), self.P, square, self.goal.kind == "h2")
            self.P, cost, share = current.descend(ITERATIONS[self.is_tiny])
            broken = self._broken(square, current.typical) if share < 0.1 else None
            if broken == []:
                users = (self.norm**2 * self.into.T @ P @ self.into for P in self.P)
                return replace(self.blank, P=tuple((P + P.T) / 2 for P in users))
            self.shares |= {k: self.expansion.shares(k) for k in broken or ()}
            costs += [cost] if share else []
            if clock.expired or (len(costs) > PATIENCE and min(costs[-PATIENCE:]) > 0.8 * min(costs[:-PATIENCE])):
                break
        return None


def _blanks(goal: Inequality, plant: Plant) -> Iterator[Evidence]:
    """Yield the shapes of evidence that fit in memory, the cheapest first."""
    assert goal.weights is not None
    shape, n, seen = np.array(goal.weights.shape), plant.states * (1 + (goal.side.normal != 1)), set[tuple[int, int]]()
    size = n * (1 + bool(goal.side.radius)) + (goal.kind == "hinf") * max(plant.Dw.shape)

    def fits(degree: int, elevation: int = 0) -> bool:
        is_small = math.comb(len(shape) + degree, degree) * n**2 / 2 <= MOST_UNKNOWNS
        return bool(is_small and np.prod(shape + degree + elevation, dtype=float) * size**2 <= MOST_ENTRIES)

    for wanted, count in SHAPES if n <= MOST_STATES else ():
        degree = max(filter(fits, range(wanted + 1)), default=0)
        counts = {k: np.prod(shape + degree + k) for k in range(4 * degree) if fits(degree, k)}
        fine = (k for k, each in counts.items() if each <= (count if k > 1 else CHECKABLE))
        if (degree, elevation := max(fine, default=0)) not in seen:
            seen.add((degree, elevation))
            choices = np.array([*combinations_with_replacement(range(len(shape) + 1), degree)], int)
            powers = tuple(tuple(np.bincount(each, minlength=len(shape) + 1)[1:].tolist()) for each in choices)
            for is_transposed in (False, True):
                yield Evidence((), goal.kind, is_transposed=is_transposed, powers=powers, elevation=elevation)


def _lowered(fit: _Fit, bounds: Sequence[float], clock: Clock) -> tuple[Evidence, float] | None:
    """Reach one bound after another, and give the last whose evidence holds."""
    found = list[tuple[Evidence, float]]()
    for bound in bounds:
        if (evidence := fit.reach(bound, clock)) is None:
            break
        found.insert(0, (evidence, bound))
        if fit.is_costly and bound <= NEAR * fit.norm:
            break
    return next((each for each in found if holds(each[0], replace(fit.goal, bound=each[1]), fit.box, fit.K)), None)


def find_on_box(
    box: Sequence[Plant], inside: Plant, K: Array, goal: Inequality, norm: float, clock: Clock, *, is_least: bool
) -> tuple[Evidence, float] | None:
    """Find evidence that holds, with its bound. If it ``is_least``, that is as near to the true norm as can be had."""
    ladders = [LEVELS, *zip(LOOSE)] if is_least else [*zip(LOOSE[1:])] if goal.kind != "stabilize" else [(math.inf,)]
    best = None
    for bounds in dict.fromkeys(tuple(sorted({min(k * norm, goal.bound) for k in each})[::-1]) for each in ladders):
        for blank in _blanks(goal, box[0]):
            fit = _Fit(box, inside, K, goal, blank, norm)
            best = _lowered(fit, [each for each in bounds if best is None or each < best[1]], clock) or best
            if clock.expired or (best and (fit.is_costly or best[1] <= max(NEAR * norm, bounds[-1]))):
                return best
        if best:
            break
    return best
