"""Algebraic Riccati equations of dense plants, and the centralized H2-optimal gain.

SciPy's solvers decompose a pencil, which takes five times as long as the Hamiltonian matrix does here. They also do not
tell at which frequencies an equation fails, which is what a proof that it has no solution needs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from lmikit.control.analysis.norms import balance_loop, gramian, quietly
from lmikit.control.systems.feedback import loop_of
from lmikit.control.systems.plant import Plant
from lmikit.support.matrices import Array

ON_THE_AXIS = 1e-7  # the real part, beside its magnitude, at which an eigenvalue has no side
NEWTON_STEPS = 3
SETTLED = 1e-13  # a residual, beside its terms, that Newton's method cannot improve


def decay(A: Array, dt: float) -> float:
    """How far the worst pole is inside the stable region."""
    poles = np.linalg.eigvals(A)
    return -float((np.abs(poles) - 1 if dt else poles.real).max(initial=-np.inf))


@dataclass(frozen=True)
class Riccati:
    """The equation for the cost xᵀQx + 2xᵀSu + uᵀRu. R may be indefinite, and in discrete time singular."""

    A: Array
    B: Array
    Q: Array
    R: Array
    S: Array
    dt: float

    def curvature(self, X: Array) -> Array:
        """The weight of u, if xᵀXx is the cost to go."""
        return self.R + self.B.T @ X @ self.B if self.dt else self.R

    def gain(self, X: Array) -> Array:
        """The input at which that cost is stationary."""
        return np.asarray(-np.linalg.solve(self.curvature(X), self.B.T @ (X @ self.A if self.dt else X) + self.S.T))

    @cached_property
    def _hamiltonian(self) -> Array:
        """In discrete time, the Cayley transform of the pencil. It has the same subspaces, and holds A − I."""
        A, B, Q, R, S, (n, m) = self.A, self.B, self.Q, self.R, self.S, self.B.shape
        unit, zero = np.eye(n), np.zeros((n, n))
        if not self.dt:
            feedback = np.vstack([B, -S]) @ np.linalg.solve(R, np.hstack([S.T, B.T]))
            return np.asarray(np.block([[A, zero], [-Q, -A.T]]) - feedback)
        total = np.block([[A + unit, zero, B], [-Q, unit + A.T, -S], [S.T, -B.T, R]])
        difference = np.block([[A - unit, zero], [-Q, unit - A.T], [S.T, B.T]])
        return np.asarray(np.linalg.solve(total, difference)[: len(total) - m])

    def boundary_points(self) -> Array:
        """Points s or z on the edge of the stable region, between those at which the cost may change its sign."""
        values = np.linalg.eigvals(self._hamiltonian)
        crossings = np.unique(np.abs(values.imag[np.abs(values.real) <= 1e-3 * np.abs(values)]))
        edges = np.concatenate([[0.0], crossings, 3 * crossings[-1:]])
        points = 0.5j * (edges[:-1] + edges[1:])
        return np.asarray((1 + points) / (1 - points) if self.dt else points)

    def residual(self, X: Array) -> tuple[Array, float]:
        """What X leaves of the equation, and its size beside the terms, in units that give those a unit diagonal."""
        F, step = self.gain(X), self.A - bool(self.dt) * np.eye(len(X))
        half, sizes = X @ step, np.abs(X) @ np.abs(step)
        rest = half + half.T + self.Q - F.T @ self.curvature(X) @ F
        terms = sizes + sizes.T + np.abs(self.Q) + np.abs(F.T) @ np.abs(self.curvature(X)) @ np.abs(F)
        if self.dt:
            rest, terms = rest + step.T @ half, terms + np.abs(step.T) @ sizes
        roots = np.sqrt(np.maximum(terms.diagonal(), 1e-12 * terms.max(initial=0))) + 1e-150
        return rest, float((np.abs(rest) / np.maximum(terms, np.outer(roots, roots))).max(initial=0))

    def _from_subspace(self) -> Array:
        H, n = self._hamiltonian, len(self.A)
        ratio = np.sqrt(np.abs(H[n:, :n]).max() / (np.abs(H[:n, n:]).max() or np.inf)) or 1.0
        even = np.repeat([1.0, np.exp2(np.round(np.log2(ratio)))], n)
        H, _, _, scales, _ = scipy.linalg.lapack.dgebal(H * even / even[:, None], scale=1, permute=0)
        schur = scipy.linalg.lapack.dgees(lambda real, _: real < 0, np.asarray_chkfinite(H), sort_t=1, lwork=128 * n)
        _, stable, real, imaginary, vectors, _, failed = schur
        if failed or stable != n or (np.abs(real) <= ON_THE_AXIS * np.abs(imaginary)).any():
            raise np.linalg.LinAlgError("the Hamiltonian has eigenvalues on the imaginary axis")
        scales = scales * even
        X = np.linalg.solve(vectors[:n, :n].T, vectors[n:, :n].T) * scales[n:] / scales[:n, None]
        return np.asarray(np.asarray_chkfinite(X + X.T) / 2)

    def solution(self) -> Array:
        """The stabilizing solution. Where there is none, this raises ``LinAlgError``."""
        if not (self.Q.any() or self.S.any()) and decay(self.A, self.dt) > 0:
            return self.Q
        try:
            rest, error = self.residual(X := self._from_subspace())
            for _ in range(NEWTON_STEPS):
                if error <= SETTLED:
                    break
                closed, _, _, t, _ = scipy.linalg.lapack.dgebal(self.A + self.B @ self.gain(X), scale=1, permute=0)
                better = X + gramian(closed.T, rest * np.outer(t, t), self.dt) / np.outer(t, t)
                if not (found := self.residual(better))[1] < error / 2:
                    break
                X, (rest, error) = better, found
        except ValueError as cause:
            raise np.linalg.LinAlgError("the Riccati equation has no stabilizing solution") from cause
        return X


def _equation(plant: Plant, floor: float) -> Riccati:
    C, D = plant.C, plant.D
    extra = floor * max(np.abs(C).max(initial=0), np.abs(D).max(initial=0)) ** 2 or float(floor > 0)
    Q, R = C.T @ C + extra * np.eye(plant.states), D.T @ D + extra * np.eye(plant.inputs)
    return Riccati(plant.A, plant.B, Q, R, C.T @ D, plant.dt)


def lqr_gain(plant: Plant, floor: float = 1e-8) -> Array:
    """The gain for weights that are raised by ``floor``, relative to their size, so that it always exists."""
    if plant.inputs == 0:
        return np.zeros((0, plant.states))
    with quietly():
        return (equation := _equation(plant, floor)).gain(equation.solution())


def _is_regular(D: Array) -> bool:
    lengths = np.linalg.norm(D, axis=0)
    return bool(0 < len(lengths) <= len(D) and lengths.all() and np.linalg.cond(D / lengths) < 1e6)


def _kleinman(plant: Plant, K: Array) -> Array | None:
    """Newton's iteration, from a stabilizing gain to one that is the best response to its own cost."""
    equation, previous = _equation(plant, 0.0), np.inf
    for _ in range(60):
        (A, _, C, _, dt), t = balance_loop(loop_of(plant, K))
        if not (rate := decay(A, dt)) > 0:
            return None
        better = equation.gain(gramian(A.T, C.T @ C, dt) / np.outer(t, t))
        change, K = np.abs((better - K) * t).max() / (np.abs(better * t).max() or 1.0), better
        # Where the optimum has a pole on the boundary, the gain converges too, but the decay halves at each step.
        if change < 1e-6 and abs(previous / rate - 1) < 1e-2:
            return K
        previous = rate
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
