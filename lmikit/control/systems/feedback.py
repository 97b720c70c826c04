"""Closed loops. Every controller is a static gain around some plant.

State feedback is u = Kx around a ``Plant``, and static output feedback is u = Ky around a ``Measured`` one. A
controller with states ξ is the static gain [D, C; B, A] from [y; ξ] to [u; ξ⁺], around the ``augment`` plant.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.control.systems.plant import ALL_MATRICES, MATRICES, Loop, Plant, dense_plant
from lmikit.support.matrices import Array, Matrix, dense, multiply, place

if TYPE_CHECKING:
    from control import StateSpace


class Measured(Plant):
    """A dense plant whose gain reads y, and not x."""


class Large(Measured):
    """The same with sparse matrices, and with no Dyu."""

    def __init__(self, *matrices: Any, **more: Any) -> None:
        super().__init__(*matrices, **more)
        vars(self).update({name: sp.csr_array(getattr(self, name)) for name in ALL_MATRICES})

    @classmethod
    def of(cls, plant: Plant, *, is_output: bool) -> "Large":
        read = {"Cy": plant.Cy, "Dyw": plant.Dyw} if is_output else {"Cy": sp.eye_array(plant.states)}
        return cls(*(getattr(plant, name) for name in MATRICES), plant.dt, **read)

    def grown(self, states: int, signals: int) -> "Large":
        """With so many more states, and so many more inputs and measurements, which are those of the last states."""
        (n, m), p, unit = self.B.shape, self.measurements, sp.eye_array(signals)
        sides = {"x": n + states, "u": m + signals, "y": p + signals, "w": self.Bw.shape[1], "z": self.C.shape[0]}
        shapes = dict(zip(ALL_MATRICES[:-1], ("xx", "xu", "xw", "zx", "zu", "zw", "yx", "yw"), strict=True))
        more = {"B": [(n + states - signals, m, unit)], "Cy": [(p, n + states - signals, unit)]}
        found = {
            name: place([(0, 0, getattr(self, name)), *more.get(name, [])], (sides[rows], sides[cols]))
            for name, (rows, cols) in ((name, tuple(each)) for name, each in shapes.items())
        }
        return Large(**found, dt=self.dt)


def augment(plant: Plant, order: int) -> Measured:
    if isinstance(plant, Large):
        return plant.grown(order, order)
    A, B, Bw, C, D, Dw, Cy, Dyw, Dyu = (dense(getattr(plant, name)) for name in ALL_MATRICES)
    unit, nothing, rows, cols = np.eye(order), np.zeros((order, order)), ((0, order), (0, 0)), ((0, 0), (0, order))
    beside = scipy.linalg.block_diag
    return Measured(
        beside(A, nothing), beside(B, unit), np.pad(Bw, rows), np.pad(C, cols), np.pad(D, cols), Dw, plant.dt,
        Cy=beside(Cy, unit), Dyw=np.pad(Dyw, rows), Dyu=beside(Dyu, nothing),
    )  # fmt: skip


def measured(plant: Plant) -> Measured:
    """The plant in the form in which its gain reads y, which may be all of x."""
    return (
        plant
        if isinstance(plant, Measured)
        else augment(changed(plant, Cy=np.eye(plant.states), Dyw=None, Dyu=None), 0)
    )


def changed(plant: Plant, **matrices: Matrix | None) -> Plant:
    """A plant of the same kind with other matrices. None stands for zero."""
    found = type(plant)(**{name: getattr(plant, name) for name in ALL_MATRICES} | matrices, dt=plant.dt)
    return dense_plant(found) if type(plant) is Measured else found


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
    gain = sp.csr_array(K) if isinstance(plant, Large) else effective_gain(plant, K)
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
        blocks = [[self.D, self.C], [self.B, self.A]]
        return sp.block_array(blocks, format="csr") if sp.issparse(self.D) else np.block(blocks)

    @property
    def loop(self) -> Loop:
        return Loop(self.A, self.B, self.C, self.D, self.dt)

    def response(self, point: complex) -> Array:
        return np.asarray(self.D + self.C @ np.linalg.solve(point * np.eye(len(self.A)) - self.A, self.B))

    def as_statespace(self) -> "StateSpace":
        return self.loop.as_statespace()


def plain(plant: Plant) -> Plant:
    """Make an ordinary plant with the same matrices, whatever the gain was to read."""
    return Plant(**{name: getattr(plant, name) for name in ALL_MATRICES}, dt=plant.dt)
