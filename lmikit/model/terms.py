"""The terms L·X·R that expressions are sums of."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmikit.support.matrices import Array, Matrix, Shape, assemble, identity, multiply, outer_entries


@dataclass(frozen=True, eq=False)
class Structure:
    """The unknowns of a variable. Unknown k is entry (rows[k], cols[k]), and ``mirror`` times it its mirror image."""

    name: str
    shape: Shape
    rows: Array
    cols: Array
    mirror: int = 0

    @property
    def count(self) -> int:
        return len(self.rows)

    @cached_property
    def core(self) -> "Core":
        unknowns = np.arange(self.count)
        twice = unknowns[self.rows != self.cols] if self.mirror else unknowns[:0]
        rows, cols = np.append(self.rows, self.cols[twice]), np.append(self.cols, self.rows[twice])
        values = np.append(np.ones(self.count), np.full(len(twice), float(self.mirror)))
        return Core(self, self.shape, rows, cols, np.append(unknowns, twice), values, transposed=False)


@dataclass(frozen=True, eq=False)
class Core:
    """A matrix that is linear in one variable's unknowns: entry (rows[e], cols[e]) gets values[e]·x[unknowns[e]].

    ``transposed`` is False if it is the variable itself, True if its transpose, and None if anything else.
    """

    structure: Structure
    shape: Shape
    rows: Array
    cols: Array
    unknowns: Array
    values: Array
    transposed: bool | None = None

    @property
    def T(self) -> "Core":
        flipped = None if self.transposed is None else not self.transposed
        return replace(self, shape=self.shape[::-1], rows=self.cols, cols=self.rows, transposed=flipped)

    def value(self, x: Array) -> Matrix:
        return assemble(self.rows, self.cols, self.values * x[self.unknowns], self.shape)


@dataclass(frozen=True, eq=False)
class Term:
    left: Matrix
    core: Core
    right: Matrix

    @classmethod
    def of(cls, core: Core) -> "Term":
        return cls(identity(core.shape[0]), core, identity(core.shape[1]))

    @property
    def T(self) -> "Term":
        return Term(self.right.T, self.core.T, self.left.T)

    def value(self, x: Array) -> Matrix:
        return multiply(multiply(self.left, self.core.value(x)), self.right)

    def magnitude(self, x: Array) -> Matrix:
        """The value if nothing cancelled, which is the scale of its round-off."""
        return multiply(multiply(abs(self.left), abs(self.core.value(x))), abs(self.right))

    def expanded(self) -> Core:
        """The term multiplied out. Entries may repeat."""
        core = self.core
        rows, cols, entry, values = outer_entries(self.left, self.right.T, core.rows, core.cols)
        shape = (self.left.shape[0], self.right.shape[1])
        return Core(core.structure, shape, rows, cols, core.unknowns[entry], values * core.values[entry])
