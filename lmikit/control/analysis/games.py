"""The central H∞ controller, from two games between u and w. With the level ∞, it is the H2-optimal one.

The first game turns ‖z‖² − γ²‖w‖² into the error with which u follows its best response. The transpose of that problem
is a game again, in which the disturbance can be read off the measurement (Green and Limebeer, Linear Robust Control).
The same steps serve both time domains and any Dw.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lmikit.control.analysis.riccati import Riccati, decay
from lmikit.control.systems.feedback import Controller
from lmikit.control.systems.plant import Plant
from lmikit.support.matrices import Array

RESIDUAL = 1e-8  # the largest error of a Riccati solution that counts as evidence, beside its terms


class Channels(NamedTuple):
    """The matrices of a plant that its control from full information depends on."""

    A: Array
    Bw: Array
    B: Array
    C: Array
    Dw: Array
    D: Array
    dt: float

    @classmethod
    def for_control(cls, plant: Plant) -> "Channels":
        return cls(plant.A, plant.Bw, plant.B, plant.C, plant.Dw, plant.D, plant.dt)

    @classmethod
    def for_estimation(cls, plant: Plant) -> "Channels":
        """Those of the transposed plant."""
        return cls(plant.A.T, plant.C.T, plant.Cy.T, plant.Bw.T, plant.Dw.T, plant.Dyw.T, plant.dt)

    def equation(self, level: float) -> Riccati:
        """In the inputs [w; u], or for the level ∞ in u alone."""
        count = self.Bw.shape[1] if np.isfinite(level) else 0
        B, D = np.hstack([self.Bw[:, :count], self.B]), np.hstack([self.Dw[:, :count], self.D])
        R = D.T @ D - np.diag(np.where(np.arange(B.shape[1]) < count, level**2, 0.0))
        return Riccati(self.A, B, self.C.T @ self.C, R, self.C.T @ D, self.dt)

    def without_cross_terms(self) -> "Channels":
        """The same game after u has cancelled what it can of z. What cancels on paper is then exactly zero."""
        m, (basis, triangle) = self.D.shape[1], np.linalg.qr(self.D, mode="complete")
        if not m or len(self.D) < m or not triangle.diagonal().all():
            return self
        B, (reached, others) = np.linalg.solve(triangle[:m].T, self.B.T).T, np.split(basis.T, [m])
        if self.dt and not np.abs(B @ reached @ self.C).max(initial=0) <= 10:  # a small D does no harm there
            return self
        rest = np.vstack([np.zeros_like(reached), others])
        A, Bw = self.A - B @ (reached @ self.C), self.Bw - B @ (reached @ self.Dw)
        return Channels(A, Bw, B, rest @ self.C, rest @ self.Dw, np.eye(*self.D.shape), self.dt)


@dataclass(frozen=True)
class Game:
    """u lowers ‖z‖² − level²·‖w‖², and w raises it. Where an equation has no solution, ``LinAlgError`` is raised."""

    channels: Channels
    level: float

    @cached_property
    def equation(self) -> Riccati:
        return self.channels.without_cross_terms().equation(self.level)

    @cached_property
    def X(self) -> Array:
        """xᵀXx is the value of the game."""
        return self.equation.solution()

    @cached_property
    def is_solved(self) -> bool:
        """Whether X is there, and checks out as the stabilizing solution."""
        try:
            equation, X = self.equation, self.X
            is_stable = decay(equation.A + equation.B @ equation.gain(X), equation.dt) > 0
            return bool(is_stable and equation.residual(X)[1] <= RESIDUAL and np.isfinite(self.reaction).all())
        except np.linalg.LinAlgError:
            return False

    @cached_property
    def _gains(self) -> Array:
        gains, (n, m) = self.channels.equation(self.level).gain(self.X), self.channels.B.shape
        return np.vstack([np.zeros((self.channels.Bw.shape[1] + m - len(gains), n)), gains])

    @property
    def worst(self) -> Array:
        """The worst disturbance is w = worst·x."""
        return self._gains[: self.channels.Bw.shape[1]]

    @property
    def best(self) -> Array:
        """The best response to it is u = best·x."""
        return self._gains[self.channels.Bw.shape[1] :]

    @cached_property
    def weights(self) -> tuple[Array, Array, Array]:
        """The blocks ww, uw and uu of the cost's curvature, without the level."""
        whole, count = self.channels.equation(0.0).curvature(self.X), self.channels.Bw.shape[1]
        return whole[:count, :count], whole[count:, :count], whole[count:, count:]

    @cached_property
    def reaction(self) -> Array:
        """To any other w, the best response is u = best·x + reaction·(w − worst·x)."""
        return np.asarray(-np.linalg.solve(self.weights[2], self.weights[1]))

    @property
    def exposure(self) -> Array:
        """The curvature in w that this reaction leaves. The level's square must exceed it."""
        return np.asarray(self.weights[0] + self.weights[1].T @ self.reaction)

    @property
    def calm_decay(self) -> float:
        """That of the loop with w = 0, which is positive exactly if X ⪰ 0."""
        return decay(self.channels.A + self.channels.B @ (self.best - self.reaction @ self.worst), self.channels.dt)


def central_gain(plant: Plant, level: float) -> Array:
    """The state feedback for a level. It meets that level if it is stable, and w alone cannot exceed it at once."""
    game = Game(Channels.for_control(plant), level)
    if not np.linalg.eigvalsh(game.weights[0]).max(initial=0) < level**2:
        raise np.linalg.LinAlgError("the level is below the direct effect of w")
    return game.best


def _room(game: Game) -> Array:
    """The Cholesky factor of I − exposure/level²."""
    return np.linalg.cholesky(np.eye(len(game.exposure)) - game.exposure / game.level**2)


def central_controller(plant: Plant, level: float) -> Controller:
    """The controller for Dyu = 0. It meets the level if its loop is stable."""
    first = Game(Channels.for_control(plant), level)
    V = np.linalg.cholesky(first.weights[2]).T
    W = scipy.linalg.solve_triangular(_room(first), np.eye(plant.Bw.shape[1]), lower=True)
    A, Cy = plant.A + plant.Bw @ first.worst, plant.Cy + plant.Dyw @ first.worst
    errors = -(V @ first.best).T, -W @ (V @ first.reaction).T
    second = Game(Channels(A.T, errors[0], Cy.T, W @ plant.Bw.T, errors[1], W @ plant.Dyw.T, plant.dt), level)
    _room(second)
    D = np.linalg.solve(V, second.reaction.T)
    B = (second.best - second.reaction @ second.worst).T - plant.B @ D
    return Controller(A + plant.B @ first.best + B @ Cy, B, D @ Cy - first.best, D, plant.dt)
