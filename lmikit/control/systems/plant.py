"""The plant x⁺ = Ax + Bu + Bw·w, z = Cx + Du + Dw·w, under feedback u = +Kx."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import update_wrapper
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lmikit.control.systems.conversion import is_same_time, is_system, matrices_of, time_base
from lmikit.control.systems.descriptor import divide_out
from lmikit.control.systems.sampling import exponential
from lmikit.errors import InputError
from lmikit.model import blkdiag, bmat, has_expression
from lmikit.support.extras import import_extra
from lmikit.support.matrices import (
    Matrix,
    MatrixLike,
    as_count,
    as_matrix,
    as_number,
    compact,
    dense,
    diagonal,
    dimensions,
    format_shape,
    identity,
    multiply,
    place,
    zeros,
)

if TYPE_CHECKING:
    from control import StateSpace

MATRICES = ("A", "B", "Bw", "C", "D", "Dw")
MEASUREMENT = ("Cy", "Dyw", "Dyu")
ALL_MATRICES = (*MATRICES, *MEASUREMENT)
LARGEST = 1e60


class Loop(NamedTuple):
    """A closed loop from w to z."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    dt: float

    def dense(self) -> "Loop":
        return Loop(dense(self.A), dense(self.B), dense(self.C), dense(self.D), self.dt)

    def as_statespace(self) -> "StateSpace":
        """python-control takes a matrix of 1×0 for one of 0×0, so such a loop gets an input that does nothing."""
        A, B, C, D, dt = self.dense()
        if len(A) and B.shape[1] == 0 and 1 in (len(A), len(C)):
            B, D = np.zeros((len(A), 1)), np.zeros((len(C), 1))
        control = import_extra("control", "control")
        return control.ss(A, B, C, D, dt) if len(A) else control.ss([], [], [], D, dt)


def _sized(value: MatrixLike | None, name: str, rows: int | None, cols: int | None, reason: str) -> Matrix:
    """A matrix with these sides where they are known. A missing or empty one is zero."""
    matrix = None if value is None else as_matrix(value, name)
    if matrix is None or 0 in matrix.shape:
        return zeros((rows or 0, cols or 0))
    if dimensions(value) == 0 and not matrix.any() and None not in (rows, cols):
        return zeros((rows or 0, cols or 0))
    if matrix.shape[1] == 1 and dimensions(value) == 1 and cols == matrix.shape[0] and rows in (None, 1):
        matrix = matrix.T  # a column cannot be meant
    if rows not in (None, matrix.shape[0]) or cols not in (None, matrix.shape[1]):
        wanted = f"have {rows} rows" if cols is None else f"be {rows}×{cols}"
        wanted = f"have {cols} columns" if rows is None else wanted
        raise InputError(f"{name} is {format_shape(matrix.shape)}, but must {wanted}: {reason}.")
    return matrix


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """A linear plant. Its matrices may be dense or SciPy sparse, and their entries may depend on ``lk.interval``.

    Parameters
    ----------
    A, B
        x⁺ = Ax + Bu, or in continuous time ẋ = Ax + Bu. Gains act as u = +Kx.
    Bw, C, D, Dw
        The disturbance w enters by Bw, and z = Cx + Du + Dw·w is the output to keep small. Norms need Bw and C.
    dt
        The sample time, or 0 for continuous time. There is no default.
    E
        For E·x⁺ = Ax + Bu + Bw·w, with E invertible. The plant then holds E⁻¹A, E⁻¹B and E⁻¹Bw.
    Cy, Dyw, Dyu
        The measurement y = Cy·x + Dyw·w + Dyu·u. Only output feedback uses it.
    """

    A: Matrix
    B: Matrix
    Bw: Matrix
    C: Matrix
    D: Matrix
    Dw: Matrix
    dt: float
    Cy: Matrix
    Dyw: Matrix
    Dyu: Matrix

    def __init__(
        self, A: MatrixLike, B: MatrixLike, Bw: MatrixLike | None = None, C: MatrixLike | None = None,
        D: MatrixLike | None = None, Dw: MatrixLike | None = None, dt: float | None = None,
        *, E: MatrixLike | None = None, Cy: MatrixLike | None = None, Dyw: MatrixLike | None = None,
        Dyu: MatrixLike | None = None,
    ) -> None:  # fmt: skip
        A = as_matrix(A, "A")
        n = A.shape[0]
        if A.shape != (n, n) or n == 0:
            raise InputError(
                f"A is {format_shape(A.shape)}, but must be square and not empty, with a row for each state."
            )
        B = _sized(B, "B", n, None, "one for each state of A")
        Bw = _sized(Bw, "Bw", n, None, "one for each state of A")
        if C is None and D is not None and dimensions(D) > 0:
            C = zeros((as_matrix(D, "D").shape[0], n))
        C = _sized(C, "C", None, n, "one for each state of A")
        D = _sized(D, "D", C.shape[0], B.shape[1], "the rows of C by the columns of B")
        Dw = _sized(Dw, "Dw", C.shape[0], Bw.shape[1], "the rows of C by the columns of Bw")
        Cy = _sized(Cy, "Cy", None, n, "one for each state of A")
        Dyw = _sized(Dyw, "Dyw", Cy.shape[0], Bw.shape[1], "the rows of Cy by the columns of Bw")
        Dyu = _sized(Dyu, "Dyu", Cy.shape[0], B.shape[1], "the rows of Cy by the columns of B")
        if E is not None:
            A, B, Bw = divide_out(_sized(E, "E", n, n, "the size of A"), A, B, Bw)
        if dt is None:
            raise InputError("The sample time is missing. Give dt=0 for continuous time, or a time such as dt=1.")
        object.__setattr__(self, "dt", 1.0 if dt is True else as_number(dt, "The sample time dt", least=0))
        for name, matrix in zip(ALL_MATRICES, (A, B, Bw, C, D, Dw, Cy, Dyw, Dyu), strict=True):
            if 0 not in matrix.shape and abs(matrix).max() > LARGEST:
                raise InputError(f"{name} has entries above {LARGEST:g}, whose products overflow. Change the units.")
            if not sp.issparse(matrix):
                matrix.flags.writeable = False
            object.__setattr__(self, name, matrix)

    def __new__(cls, *matrices: Any, **named: Any) -> "Plant":
        if cls is Plant and any(map(has_expression, (*matrices, *named.values()))):
            from lmikit.control.systems.uncertain import Uncertain  # which is built on this class

            return object.__new__(Uncertain)
        return object.__new__(cls)

    update_wrapper(__new__, __init__, assigned=())  # so that help shows those arguments

    @property
    def states(self) -> int:
        """The length of x."""
        return int(self.A.shape[0])

    @property
    def inputs(self) -> int:
        """The length of u."""
        return int(self.B.shape[1])

    @property
    def measurements(self) -> int:
        """The length of y."""
        return int(self.Cy.shape[0])

    @property
    def has_norm(self) -> bool:
        """Whether there is a disturbance and an output, so that a norm is defined."""
        return bool(self.Bw.shape[1] and self.C.shape[0])

    def __repr__(self) -> str:
        time = f"dt={self.dt:g}" if self.dt else "continuous time"
        measured = f"{self.measurements} measurements, " if self.measurements else ""
        signals = f"{self.inputs} inputs, {self.Bw.shape[1]} disturbances, {self.C.shape[0]} outputs"
        return f"<Plant: {self.states} states, {signals}, {measured}{time}>"

    def at(self, point: Mapping[str, float]) -> "Plant":
        """Fix the intervals of the plant.

        Parameters
        ----------
        point
            A value for each interval, by name.

        Returns
        -------
        Plant
            A plain one.

        Examples
        --------
        >>> import lmikit as lk
        >>> m = lk.interval("m", 1, 3)
        >>> lk.Plant([[-1 / m]], [[1 / m]], dt=0).at({"m": 2}).A.tolist()
        [[-0.5]]
        """
        return self

    def closed_loop(self, K: MatrixLike) -> "StateSpace":
        """The loop from w to z under u = +Kx, as a ``control.StateSpace``. Negate a gain from ``control.lqr``.

        Parameters
        ----------
        K
            The gain.

        Returns
        -------
        StateSpace
            It needs python-control.

        Examples
        --------
        >>> import lmikit as lk
        >>> lk.Plant.from_weights([[1.0]], [[1.0]], Q=1, R=1, dt=0).closed_loop([[-3]]).A.tolist()
        [[-2.0]]
        """
        gain = as_gain(self, K)
        A, C = self.A + multiply(self.B, gain), self.C + multiply(self.D, gain)
        return Loop(A, self.Bw, C, self.Dw, self.dt).as_statespace()

    def discretize(self, dt: float) -> "Plant":
        """Sample a continuous-time plant, with u and w held between samples.

        Parameters
        ----------
        dt
            The sample time.

        Returns
        -------
        Plant
            The discrete one. A large sparse plant stays sparse.

        Examples
        --------
        >>> import lmikit as lk
        >>> lk.Plant([[0.0]], [[2.0]], dt=0).discretize(0.5).B.tolist()
        [[1.0]]
        """
        if self.dt:
            raise InputError(f"The plant is already discrete, with dt={self.dt:g}. Only one with dt=0 can be sampled.")
        dt, n, m = as_number(dt, "dt", least=0, exclusive=True), self.states, self.inputs
        size = n + m + self.Bw.shape[1]
        flow = exponential(dt * place([(0, 0, self.A), (0, n, self.B), (0, n + m, self.Bw)], (size, size)))[:n]
        A, B, Bw = flow[:, :n], flow[:, n : n + m], flow[:, n + m :]
        return Plant(A, B, Bw, self.C, self.D, self.Dw, dt, Cy=self.Cy, Dyw=self.Dyw, Dyu=self.Dyu)

    @classmethod
    def from_weights(
        cls, A: MatrixLike, B: MatrixLike, Q: MatrixLike, R: MatrixLike, N: MatrixLike | None = None,
        *, Bw: MatrixLike | None = None, dt: float | None = None, E: MatrixLike | None = None,
        Cy: MatrixLike | None = None, Dyw: MatrixLike | None = None,
    ) -> "Plant":  # fmt: skip
        """The plant with ‖z‖² = xᵀQx + uᵀRu + 2xᵀNu, whose H2 design is LQR.

        A number stands for a multiple of the identity. Bw defaults to the identity.

        Parameters
        ----------
        A, B, Bw, dt, E, Cy, Dyw
            As for ``Plant``.
        Q, R, N
            The weights. Together they must be positive semidefinite.

        Returns
        -------
        Plant
            A new one.

        Examples
        --------
        >>> import lmikit as lk
        >>> plant = lk.Plant.from_weights([[0.0]], [[1.0]], Q=4, R=1, dt=0)
        >>> lk.synthesize(plant, objective="h2").K.round(4).tolist()
        [[-2.0]]
        """
        bare = cls(A, B, dt=dt)
        n, m = bare.states, bare.inputs
        Q, R = (
            as_matrix(weight, name).item() * identity(size)
            if dimensions(weight) == 0
            else _sized(weight, name, size, size, f"one row and column for each {kind}")
            for weight, name, size, kind in ((Q, "Q", n, "state"), (R, "R", m, "input"))
        )
        N = _sized(N, "N", n, m, "the states by the inputs")
        if abs(N).sum():
            root = _root(np.block([[dense(Q), dense(N)], [dense(N).T, dense(R)]]), "[[Q, N], [Nᵀ, R]]")
        else:
            root = place([(0, 0, _root(Q, "Q")), (n, n, _root(R, "R"))], (n + m, n + m))
        Bw = identity(n) if Bw is None else Bw
        return cls(A, B, Bw, root[:, :n], root[:, n:], dt=dt, E=E, Cy=Cy, Dyw=Dyw)

    @classmethod
    def from_statespace(cls, system: "StateSpace", *, controls: int | None = None, measurements: int = 0) -> "Plant":
        """Make a plant from a system of python-control or SciPy, with inputs [w, u] and outputs [z, y].

        The last ``controls`` inputs are u and the last ``measurements`` outputs are y, as for ``control.hinfsyn``.
        Without ``controls``, all inputs are u, and w enters every state.

        Parameters
        ----------
        system
            The system. A transfer function gets a minimal realization.
        controls, measurements
            How many of its inputs are u, and of its outputs y.

        Returns
        -------
        Plant
            A new one.

        Examples
        --------
        >>> import lmikit as lk
        >>> import control
        >>> lk.Plant.from_statespace(control.tf(1, [1, 2, 3])).states
        2
        """
        if not (is_system(system) and hasattr(system, "dt")):
            raise InputError(f"Expected a StateSpace, not {type(system).__name__}. Convert it with control.ss.")
        if (dt := time_base(system)) is None:
            raise InputError("The system's time base is unspecified (dt=None). Give it dt=0 or a sample time.")
        (A, B, C, D), count = map(np.asarray, matrices_of(system)), as_count(measurements, "measurements")
        if not A.size:
            raise InputError("The system has no poles. Give the plant's dynamics.")
        if controls is None:
            controls, B, D = B.shape[1], np.hstack([np.eye(len(B)), B]), np.hstack([np.zeros((len(D), len(B))), D])
        whole = cls(A, B, C=C, D=D, dt=dt)
        return partition(whole, as_count(controls, "controls"), count)

    @classmethod
    def from_subsystems(
        cls,
        subsystems: Mapping[Hashable, "Plant"],
        couplings: Mapping[tuple[Hashable, Hashable], MatrixLike] | None = None,
    ) -> "Plant":
        """Stack plants in the order given. ``couplings[i, j]`` is the block A_ij by which state j drives state i.

        Parameters
        ----------
        subsystems
            A dict of plants by label, or a list of them.
        couplings
            A dict of blocks by pairs of labels.

        Returns
        -------
        Plant
            A new one.

        Examples
        --------
        >>> import lmikit as lk
        >>> room = lk.Plant([[-1.0]], [[1.0]], dt=0)
        >>> lk.Plant.from_subsystems([room, room], {(0, 1): 0.2}).A.tolist()
        [[-1.0, 0.2], [0.0, -1.0]]
        """
        parts = dict(subsystems) if isinstance(subsystems, Mapping) else dict(enumerate(subsystems))
        parts = {label: part if isinstance(part, Plant) else cls.from_statespace(part) for label, part in parts.items()}
        times = sorted({part.dt for part in parts.values()})
        if not times or not is_same_time(times[0], times[-1]):
            raise InputError(f"The subsystems need one sample time between them, but have {times}.")
        matrices = [_side_by_side([getattr(part, name) for part in parts.values()]) for name in ALL_MATRICES]
        starts = dict(zip(parts, np.cumsum([0, *(part.states for part in parts.values())]).tolist(), strict=False))
        pieces, (A, B, Bw, C, D, Dw, Cy, Dyw, Dyu) = [], matrices
        for (i, j), block in (couplings or {}).items():
            if i not in parts or j not in parts:
                raise InputError(f"The coupling ({i!r}, {j!r}) names a subsystem that is not there. Use their keys.")
            shape = parts[i].states, parts[j].states
            if has_expression(block):
                rows, cols = (np.eye(A.shape[0], parts[k].states, -starts[k]) for k in (i, j))
                A = A + rows @ bmat(block if isinstance(block, list) else [[block]]) @ cols.T
            else:
                name = f"The coupling ({i!r}, {j!r})"
                pieces.append((starts[i], starts[j], _sized(block, name, *shape, "their states")))
        return cls(A + place(pieces, A.shape), B, Bw, C, D, Dw, times[0], Cy=Cy, Dyw=Dyw, Dyu=Dyu)


def _side_by_side(blocks: list[Any]) -> Any:
    if has_expression(blocks):
        return blkdiag(*blocks)
    return compact(sp.block_diag(list(map(sp.csr_array, blocks)), "csr"))


def partition(whole: Plant, controls: int, measurements: int) -> Plant:
    """The plant whose inputs are [w, u] and whose outputs are [z, y], as for ``hinfsyn``."""
    w, z = whole.inputs - controls, whole.C.shape[0] - measurements
    if w < 0:
        raise InputError(f"controls is {controls}, but the system has only {whole.inputs} inputs. Give fewer.")
    if z < 0:
        raise InputError(
            f"measurements is {measurements}, but the system has only {whole.C.shape[0]} outputs. Give fewer."
        )
    A, B, C, D = whole.A, whole.B, whole.C, whole.D
    return Plant(A, B[:, w:], B[:, :w], C[:z], D[:z, w:], D[:z, :w], whole.dt, Cy=C[z:], Dyw=D[z:, :w], Dyu=D[z:, w:])


def as_gain(plant: Plant, K: MatrixLike | None, *, is_output: bool = False) -> Matrix:
    columns, what = (plant.measurements, "measurements") if is_output else (plant.states, "states")
    return _sized(as_matrix(K, "K") if K is None else K, "K", plant.inputs, columns, f"the inputs by the {what}")


def dense_plant(plant: Plant) -> Plant:
    return type(plant)(**{name: dense(getattr(plant, name)) for name in ALL_MATRICES}, dt=plant.dt)


def _root(weight: Matrix, name: str) -> Matrix:
    """The symmetric square root of a weight."""
    if abs(weight - diagonal(weight.diagonal())).sum() == 0 and (weight.diagonal() >= 0).all():
        return diagonal(np.sqrt(weight.diagonal()))
    weight = dense(weight)
    values, vectors = np.linalg.eigh(weight)
    if np.abs(weight - weight.T).max() > 1e-10 * np.abs(weight).max() or values[0] < -1e-10 * np.abs(values).max():
        raise InputError(f"The weight {name} must be symmetric and positive semidefinite.")
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
