"""The algebra of affine matrices. ``Expression`` gives it Python's operators; the rest of the model works on this."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lmikit.errors import ModelError
from lmikit.model import notation
from lmikit.model.notation import Notation
from lmikit.model.terms import MULTIPLIED_OUT, PLAIN, Core, Structure, Term
from lmikit.support.matrices import (
    Array,
    Matrix,
    Shape,
    as_matrix,
    dense,
    dimensions,
    format_shape,
    multiply,
    triplets,
    zeros,
)

Values: TypeAlias = Mapping[Structure, Array]  # the unknowns of each variable


@dataclass(frozen=True, eq=False, repr=False)
class Affine:
    """A constant matrix plus a sum of terms L·X·R, and how it is shown.

    A scalar is a number, whose value is a float, and not a matrix that happens to be 1×1. ``partition`` holds the
    block rows of ``lk.bmat``, for error messages.
    """

    constant: Matrix
    terms: tuple[Term, ...]
    shown: Notation
    is_scalar: bool = False
    partition: tuple[int, ...] | None = None

    @classmethod
    def of(cls, value: object, name: str = "A constant") -> "Affine":
        matrix = as_matrix(value, name)
        return cls(matrix, (), notation.constant(matrix), dimensions(value) == 0)

    def __repr__(self) -> str:
        return f"<{format_shape(self.shape)} {self.shown.text}>"

    @property
    def shape(self) -> Shape:
        return (int(self.constant.shape[0]), int(self.constant.shape[1]))

    @property
    def structures(self) -> list[Structure]:
        return list(dict.fromkeys(term.core.structure for term in self.terms))

    @property
    def number(self) -> float | None:
        """The value, if this is a 1×1 constant."""
        return dense(self.constant).item() if self.shape == (1, 1) and not self.terms else None

    def value(self, values: Values, *, constant: bool = True) -> Matrix:
        start = self.constant.copy() if constant else zeros(self.shape)
        return sum((term.value(values[term.core.structure]) for term in self.terms), start)

    def magnitude(self, values: Values) -> Matrix:
        """The value of the terms if nothing cancelled."""
        return sum((term.magnitude(values[term.core.structure]) for term in self.terms), zeros(self.shape))

    @property
    def T(self) -> "Affine":
        shown = notation.suffixed(self.shown, ".T", r"^\top")
        return Affine(self.constant.T, tuple(term.T for term in self.terms), shown, self.is_scalar, self.partition)

    def scaled(self, factor: float, shown: Notation, *, is_scalar: bool = True) -> "Affine":
        terms = tuple(term.scaled(factor) for term in self.terms)
        return Affine(factor * self.constant, terms, shown, self.is_scalar and is_scalar, self.partition)

    def __neg__(self) -> "Affine":
        return self.scaled(-1.0, notation.negative(self.shown))

    def __add__(self, other: "Affine") -> "Affine":
        """For equal shapes."""
        return Affine(
            self.constant + other.constant,
            self.terms + other.terms,
            notation.total(self.shown, other.shown),
            self.is_scalar and other.is_scalar,
            self.partition or other.partition,
        )

    def times_matrix(self, matrix: Matrix, shown: Notation) -> "Affine":
        """This 1×1 expression times a constant matrix."""
        rows, cols, values = triplets(matrix)
        terms = []
        for term in self.terms:
            scalar = term.expanded()
            count, products = len(scalar.values), np.outer(scalar.values, values).ravel()
            places = np.tile(rows, count), np.tile(cols, count), np.repeat(scalar.unknowns, len(values))
            rounding = PLAIN if term.is_plain and term.core.transposed is not None else MULTIPLIED_OUT
            terms.append(Term.of(Core(scalar.structure, matrix.shape, *places, products), rounding))
        return Affine(dense(self.constant).item() * matrix, tuple(terms), shown)

    def __mul__(self, other: "Affine") -> "Affine":
        """One of the two must be 1×1."""
        require_affine(self, other)
        for factor, matrix in ((other, self), (self, other)):
            if (number := factor.number) is not None:
                shown = notation.product(factor.shown, matrix.shown, "*")
                return matrix.scaled(number, shown, is_scalar=factor.is_scalar)
        for factor, matrix in ((other, self), (self, other)):
            if factor.shape == (1, 1):
                return factor.times_matrix(matrix.constant, notation.product(factor.shown, matrix.shown, "*"))
        raise ModelError(
            f"`*` between the matrices {self!r} and {other!r} is ambiguous. "
            "Write `@` for the matrix product, or lk.multiply(A, X) for the elementwise one."
        )

    def between(self, left: Matrix | None, right: Matrix | None, shown: Notation) -> "Affine":
        """left @ self @ right, where None stands for the identity."""
        constant = self.constant if left is None else multiply(left, self.constant)
        constant = constant if right is None else multiply(constant, right)
        return Affine(constant, tuple(term.between(left, right) for term in self.terms), shown)

    def __matmul__(self, other: "Affine") -> "Affine":
        require_affine(self, other)
        if self.shape[1] != other.shape[0]:
            raise ModelError(
                f"Cannot multiply {self!r} @ {other!r}: {self.shape[1]} columns meet {other.shape[0]} rows. "
                "Check the transposes. A 1-D array is a column, and a scalar multiplies by `*`."
            )
        shown = notation.product(self.shown, other.shown, "@")
        return other.between(self.constant, None, shown) if other.terms else self.between(None, other.constant, shown)


def require_affine(one: Affine, other: Affine) -> None:
    if one.terms and other.terms:
        first, second = (", ".join(s.name for s in side.structures) for side in (one, other))
        raise ModelError(
            f"The product of {first} and {second} is not affine: both factors hold variables. "
            "Replace the product by a new variable (as in Z = K G), or use a Schur complement."
        )
