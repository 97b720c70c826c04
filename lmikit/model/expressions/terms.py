"""The terms L·X·R that expressions are sums of."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from lmikit.model.expressions.weights import Weight, times
from lmikit.support.exact import Exact
from lmikit.support.matrices import (
    Array,
    Matrix,
    Shape,
    assemble,
    dense,
    identity,
    is_complex,
    multiply,
    outer_entries,
    place,
)


class Role(StrEnum):
    """What the unknowns of a structure are. A complex variable has two structures with one name."""

    MATRIX = "matrix"
    VECTOR = "vector"
    IMAGINARY = "imaginary"
    AUXILIARY = "auxiliary"  # those of an LMI form, which the user never sees
    ONE = "one"  # the number 1, of which data with parameters are multiples


@dataclass(frozen=True, eq=False)
class Structure:
    """The unknowns of a variable. Unknown k is entry (rows[k], cols[k]), and ``mirror`` times it its mirror image."""

    name: str
    shape: Shape
    rows: Array
    cols: Array
    mirror: int = 0
    role: Role = Role.MATRIX

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def base(self) -> "Structure":
        """The structure whose unknowns these are."""
        return self

    @property
    def weight(self) -> Weight:
        """The function of the parameters that multiplies those."""
        return ()

    def times(self, weight: Weight) -> "Structure":
        whole, base = times(self.weight, weight), self.base
        return (
            Weighted(base.name, base.shape, base.rows, base.cols, base.mirror, base.role, base, whole)
            if whole
            else base
        )

    @cached_property
    def core(self) -> "Core":
        unknowns = np.arange(self.count)
        twice = unknowns[self.rows != self.cols] if self.mirror else unknowns[:0]
        rows, cols = np.append(self.rows, self.cols[twice]), np.append(self.cols, self.rows[twice])
        values = np.append(np.ones(self.count), np.full(len(twice), float(self.mirror)))
        return Core(self, self.shape, rows, cols, np.append(unknowns, twice), values, transposed=False)


ONE = Structure("1", (1, 1), np.zeros(1, np.int64), np.zeros(1, np.int64), role=Role.ONE)


@dataclass(frozen=True, eq=False)
class Weighted(Structure):
    """The unknowns of another structure, times a function of the parameters. Linear maps treat it as any variable."""

    base: Structure = ONE
    weight: Weight = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Weighted) and other.base is self.base and other.weight == self.weight

    def __hash__(self) -> int:
        return hash((self.base, self.weight))


@dataclass(frozen=True, eq=False)
class Coefficient(Structure):
    """The part of the variable ``owner`` that the function ``basis`` of the parameters multiplies."""

    owner: str = ""
    basis: Weight = ()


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
class Rounding:
    """What the building of a factor has rounded: at most ``count`` units of round-off, relative to ``terms``.

    ``terms`` is None where nothing has cancelled. A factor ``is_plain`` while it only picks and places entries, so
    that the next product with it is exact.
    """

    count: int = 0
    terms: Matrix | None = None
    is_plain: bool = False

    @property
    def T(self) -> "Rounding":
        return self if self.terms is None else replace(self, terms=self.terms.T)

    def bound(self, factor: Matrix) -> Matrix:
        return abs(factor) if self.terms is None else self.terms

    def after(self, matrix: Matrix, factor: Matrix) -> "Rounding":
        """That of matrix @ factor."""
        if self.is_plain:
            return Rounding()
        count = _longest_row(matrix)
        count = 2 * count + 2 if is_complex(matrix) or is_complex(factor) else count
        return Rounding(self.count + count, multiply(abs(matrix), self.bound(factor)))

    def times(self, number: complex) -> "Rounding":
        terms = None if self.terms is None else abs(number) * self.terms
        is_exact = math.frexp(abs(number))[0] == 0.5 and not (number.real and number.imag)
        return replace(self, terms=terms) if is_exact else Rounding(self.count + (3 if number.imag else 1), terms)

    def placed(self, move: Callable[[Matrix], Matrix]) -> "Rounding":
        return self if self.terms is None else replace(self, terms=move(self.terms))


PLAIN = Rounding(is_plain=True)
MULTIPLIED_OUT = Rounding(4)  # an allowance for terms that lk.trace, lk.multiply and lk.kron have rewritten


def _longest_row(matrix: Matrix) -> int:
    return int(np.asarray((matrix != 0).sum(axis=1)).max(initial=0))


@dataclass(frozen=True, eq=False)
class Term:
    left: Matrix
    core: Core
    right: Matrix
    left_rounding: Rounding = MULTIPLIED_OUT
    right_rounding: Rounding = MULTIPLIED_OUT

    @classmethod
    def of(cls, core: Core, rounding: Rounding = MULTIPLIED_OUT) -> "Term":
        return cls(identity(core.shape[0]), core, identity(core.shape[1]), rounding, rounding)

    @property
    def T(self) -> "Term":
        return Term(self.right.T, self.core.T, self.left.T, self.right_rounding.T, self.left_rounding.T)

    @property
    def is_plain(self) -> bool:
        return self.left_rounding.is_plain and self.right_rounding.is_plain

    @property
    def is_complex(self) -> bool:
        return is_complex(self.left) or is_complex(self.right)

    def scaled(self, number: complex) -> "Term":
        return Term(number * self.left, self.core, self.right, self.left_rounding.times(number), self.right_rounding)

    def on(self, structure: Structure) -> "Term":
        """Put other unknowns of the same form in the place of the term's own."""
        own = self.core
        core = Core(structure, own.shape, own.rows, own.cols, own.unknowns, own.values, own.transposed)
        return Term(self.left, core, self.right, self.left_rounding, self.right_rounding)

    def between(self, left: Matrix | None, right: Matrix | None) -> "Term":
        """left @ self @ right, where None stands for the identity."""
        factors, roundings = [self.left, self.right], [self.left_rounding, self.right_rounding]
        if left is not None:
            factors[0], roundings[0] = multiply(left, self.left), roundings[0].after(left, self.left)
        if right is not None:
            factors[1], roundings[1] = multiply(self.right, right), roundings[1].T.after(right.T, self.right.T).T
        return Term(factors[0], self.core, factors[1], *roundings)

    def placed(self, top: int, first: int, shape: Shape) -> "Term":
        """The term as a block of a larger matrix, with its corner in row ``top`` and column ``first``."""

        def down(factor: Matrix) -> Matrix:
            return place([(top, 0, factor)], (shape[0], factor.shape[1]))

        def across(factor: Matrix) -> Matrix:
            return place([(0, first, factor)], (factor.shape[0], shape[1]))

        roundings = self.left_rounding.placed(down), self.right_rounding.placed(across)
        return Term(down(self.left), self.core, across(self.right), *roundings)

    def exact_value(self, x: Array) -> Exact:
        core, middle = self.core, np.zeros(self.core.shape, object)
        weights, unknowns = Exact.of(core.values), Exact.of(x[core.unknowns])
        np.add.at(middle, (core.rows, core.cols), weights.integers * unknowns.integers)
        value = Exact(middle, weights.exponent + unknowns.exponent)
        return Exact.of(dense(self.left)) @ value @ Exact.of(dense(self.right))

    def value(self, x: Array) -> Matrix:
        return multiply(multiply(self.left, self.core.value(x)), self.right)

    def _sizes(self, x: Array) -> Matrix:
        core = self.core
        return assemble(core.rows, core.cols, np.abs(core.values * x[core.unknowns]), core.shape)

    def magnitude(self, x: Array) -> Matrix:
        """The value if nothing cancelled, which is the scale of its round-off."""
        return multiply(multiply(abs(self.left), self._sizes(x)), abs(self.right))

    def error(self, x: Array, operations: int = 0) -> Matrix:
        """In units of round-off, the effect of what building the term has rounded, and of this many more roundings."""
        left, right = self.left_rounding, self.right_rounding
        sizes = (left.count + right.count + operations) * self._sizes(x)
        return multiply(multiply(left.bound(self.left), sizes), right.bound(self.right))

    @cached_property
    def operations(self) -> int:
        """The most roundings on the way from the unknowns to one entry of the value. Adding a zero is none."""
        core, repeats = self.core, 0
        if core.transposed is None:
            repeats = np.unique(core.rows * core.shape[1] + core.cols, return_counts=True)[1].max(initial=0)
        return int(repeats) + _longest_row(self.left) + _longest_row(self.right.T)

    def expanded(self) -> Core:
        """The term multiplied out. Entries may repeat."""
        core = self.core
        rows, cols, entry, values = outer_entries(self.left, self.right.T, core.rows, core.cols)
        shape = (self.left.shape[0], self.right.shape[1])
        return Core(core.structure, shape, rows, cols, core.unknowns[entry], values * core.values[entry])


def terms_of(core: Core, rounding: Rounding = MULTIPLIED_OUT) -> list[Term]:
    """A core holds real values, so a complex one becomes two terms."""
    if not is_complex(core.values):
        return [Term.of(core, rounding)]
    real, imaginary = (Term.of(replace(core, values=part), rounding) for part in (core.values.real, core.values.imag))
    return [real, imaginary.scaled(1j)]
