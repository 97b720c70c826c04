"""A controller that is any affine expression of the DSL: a gain, or the A, B, C and D of one with states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.control.controllers.gains import owners
from lmikit.control.controllers.layout import Layout
from lmikit.control.controllers.shaped import Shape
from lmikit.control.systems import Controller, Network
from lmikit.errors import InputError
from lmikit.model import AffineMap, Expression, bmat, constant
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, format_shape, triplets, zeros


def _sized(value: Any, name: str, shape: tuple[int, int] | None, reason: str) -> Expression:
    if shape is not None and isinstance(value, int | float) and value == 0:
        value = zeros(shape)
    if isinstance(value, list) and all(isinstance(row, list) for row in value):
        holds_variables = any(isinstance(entry, Expression) for row in value for entry in row)
        rows = ([entry if isinstance(entry, Expression) else np.atleast_2d(entry) for entry in row] for row in value)
        value = bmat(list(rows)) if holds_variables else value
    matrix = value if isinstance(value, Expression) else constant(name, value)
    if shape is not None and 1 in shape and matrix.shape == shape[::-1]:
        matrix = matrix.T
    if matrix.shape != (shape or matrix.shape[::-1]):
        wanted = format_shape(shape) if shape else "square"
        raise InputError(f"{name} is {format_shape(matrix.shape)}, but must be {wanted}: {reason}.")
    return matrix


@dataclass(frozen=True, eq=False)
class Written(Shape):
    map: AffineMap
    order: int

    @classmethod
    def of(cls, given: Any, inputs: int, read: int, signals: str) -> "Written":
        """``signals`` says what it reads."""
        if not isinstance(given, tuple):
            gain = _sized(given, "The controller", (inputs, read), f"the inputs by the {signals}")
            return cls(AffineMap.of(gain, "The controller"), 0)
        if len(given) != 4:
            raise InputError(f"A controller with states is a tuple (A, B, C, D), and this has {len(given)} entries.")
        A = _sized(given[0], "The controller's A", None, "one row and column for each of its states")
        order = A.shape[0]
        B = _sized(given[1], "The controller's B", (order, read), f"its states by the {signals}")
        C = _sized(given[2], "The controller's C", (inputs, order), "the inputs by its states")
        D = _sized(given[3], "The controller's D", (inputs, read), f"the inputs by the {signals}")
        return cls(AffineMap.of(bmat([[D, C], [B, A]]), "The controller"), order)

    def layout(self, graph: Network, dt: float) -> Layout:
        own = self.map
        layout = Layout.of(own.offset, own.entries, own.unknowns, own.slopes, own.count, order=self.order)
        used, allowed = (
            Controller.of_gain(layout.pattern, self.order, dt),
            sp.csr_array(graph.gain_pattern, dtype=float),
        )
        if used.D.shape != allowed.shape:
            raise InputError("its controller does not fit the plant")
        drives = sp.csr_array(used.C)
        while (more := (drives + drives @ used.A).sign()).nnz > drives.nnz:
            drives = more
        rows, cols, _ = triplets(((used.D + drives @ used.B).sign() - allowed).maximum(0))
        if len(rows):
            raise InputError(
                f"The controller leads from signal {cols[0]} to input {rows[0]}, which the network does "
                "not allow. Add that edge, or leave the network out."
            )
        acting, (inputs, states, _) = owners(graph.input_sizes), triplets(drives)
        agents = np.zeros(self.order, np.int64)
        agents[states[::-1]] = acting[inputs[::-1]]
        if graph.delay and (len(set(states)) < self.order or (agents[states] != acting[inputs]).any()):
            raise InputError("With a delay, each state of the controller must act on one agent's inputs. Split it.")
        return replace(layout, owners=(np.append(acting, agents), np.append(owners(graph.state_sizes), agents)))

    def values(self, numbers: Array, graph: Network, dt: float) -> dict[str, Any]:
        return self.map.values(numbers)

    def record(self) -> Document:
        return {"controller": {"states": self.order, **self.map.record()}}
