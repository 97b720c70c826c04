"""Closed loops. Every controller is a static gain around some plant.

State feedback is u = Kx around a ``Plant``, and static output feedback is u = Ky around a ``Measured`` one. A
controller with states ξ is the static gain [D, C; B, A] from [y; ξ] to [u; ξ⁺], around the ``augment`` plant.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from lmikit.control.systems.plant import ALL_MATRICES, Loop, Plant
from lmikit.support.matrices import Array, Matrix, dense, multiply

if TYPE_CHECKING:
    from control import StateSpace


class Measured(Plant):
    """A dense plant whose gain reads y, and not x."""


def augment(plant: Plant, order: int) -> Measured:
    A, B, Bw, C, D, Dw, Cy, Dyw, Dyu = (dense(getattr(plant, name)) for name in ALL_MATRICES)
    unit, nothing, rows, cols = np.eye(order), np.zeros((order, order)), ((0, order), (0, 0)), ((0, 0), (0, order))
    beside = scipy.linalg.block_diag
    return Measured(
        beside(A, nothing), beside(B, unit), np.pad(Bw, rows), np.pad(C, cols), np.pad(D, cols), Dw, plant.dt,
        Cy=beside(Cy, unit), Dyw=np.pad(Dyw, rows), Dyu=beside(Dyu, nothing),
    )  # fmt: skip


def _through(Dyu: Array, K: Array) -> Array:
    """K·(I − Dyu·K)⁻¹, in a form that keeps a controller's zero feedthrough exactly zero."""
    return K + K @ np.linalg.solve(np.eye(len(Dyu)) - Dyu @ K, Dyu @ K) if Dyu.any() else K


def effective_gain(plant: Plant, K: Array) -> Array:
    """The gain from Cy·x + Dyw·w to u, with the algebraic loop through Dyu solved."""
    return _through(plant.Dyu, K)


def realized_gain(plant: Plant, effective: Array) -> Array:
    """The way back."""
    return _through(-plant.Dyu, effective)


def loop_of(plant: Plant, K: Matrix) -> Loop:
    if not isinstance(plant, Measured):
        return Loop(plant.A + multiply(plant.B, K), plant.Bw, plant.C + multiply(plant.D, K), plant.Dw, plant.dt)
    gain = effective_gain(plant, K)
    B, D = plant.B @ gain, plant.D @ gain
    A, C = plant.A + B @ plant.Cy, plant.C + D @ plant.Cy
    return Loop(A, plant.Bw + B @ plant.Dyw, C, plant.Dw + D @ plant.Dyw, plant.dt)


@dataclass(frozen=True, eq=False)
class Controller:
    """ξ⁺ = Aξ + By and u = Cξ + Dy. A static gain has no states, and is D."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float

    @classmethod
    def of_gain(cls, K: Array, order: int, dt: float) -> "Controller":
        m, p = K.shape[0] - order, K.shape[1] - order
        return cls(K[m:, p:], K[m:, :p], K[:m, p:], K[:m, :p], dt)

    @property
    def gain(self) -> Array:
        return np.block([[self.D, self.C], [self.B, self.A]])

    @property
    def loop(self) -> Loop:
        return Loop(self.A, self.B, self.C, self.D, self.dt)

    def as_statespace(self) -> "StateSpace":
        return self.loop.as_statespace()
