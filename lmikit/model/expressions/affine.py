"""The algebra of affine matrices. ``Expression`` gives it Python's operators; the rest of the model works on this."""

import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import TypeAlias

import numpy as np

from lmikit.console import printable
from lmikit.errors import ModelError
from lmikit.model.expressions import notation
from lmikit.model.expressions.notation import Notation
from lmikit.model.expressions.terms import MULTIPLIED_OUT, ONE, PLAIN, Core, Role, Structure, Term, terms_of
from lmikit.model.expressions.weights import Weight
from lmikit.support.matrices import (
    Array,
    Matrix,
    Shape,
    as_matrix,
    dense,
    dimensions,
    format_shape,
    is_complex,
    multiply,
    triplets,
    zeros,
)

Values: TypeAlias = Mapping[Structure, Array]  # the unknowns of each variable

MAX_DENSE = 500**2  # entries; a larger value that is mostly zero comes back as a SciPy sparse array


class Form(Enum):
    """What a matrix stands for. Each is held as a 2-D array."""

    SCALAR = "a number, whose value is a float"
    VECTOR = "a row or column whose value is 1-D, and which turns where only its transpose fits"
    SLICE = "a row or column of a matrix, which NumPy would make 1-D, though its value here is 2-D"
    LINE = "a product with a slice or a constant vector, which NumPy would make 1-D, though it is a matrix here"
    MATRIX = "any other"


def as_value(matrix: Matrix, form: Form) -> Matrix | float:
    """Give a value as a user expects it: a number, a 1-D array, or a matrix that is dense unless it is large."""
    if form == Form.SCALAR:
        return dense(matrix).item()
    if form == Form.VECTOR:
        return dense(matrix).ravel()
    return dense(matrix) if matrix.shape[0] * matrix.shape[1] <= MAX_DENSE else matrix


def warn_of_shape(meaning: str, advice: str) -> None:
    """Warn where a side of length 1 gives another meaning than in NumPy."""
    warn_the_user(f"{meaning}, unlike in NumPy. {advice}.")


def warn_the_user(message: str) -> None:
    """Give a warning that points at the user's line."""
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lmikit.model."):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), stacklevel=level)


@dataclass(frozen=True, eq=False, repr=False)
class Affine:
    """A constant matrix plus a sum of terms L·X·R, and how it is shown. The constant, L and R may be complex.

    ``partition`` holds the block rows of ``lk.bmat``, for error messages.
    """

    constant: Matrix
    terms: tuple[Term, ...]
    shown: Notation
    form: Form = Form.MATRIX
    partition: tuple[int, ...] | None = None

    @classmethod
    def of(cls, value: object, name: str = "A constant") -> "Affine":
        matrix = as_matrix(value, name, may_be_complex=True)
        return cls(matrix, (), notation.constant(matrix), (Form.SCALAR, Form.VECTOR, Form.MATRIX)[dimensions(value)])

    def __repr__(self) -> str:
        return f"<{format_shape(self.shape)} {self.shown.text}>"

    @property
    def shape(self) -> Shape:
        return (int(self.constant.shape[0]), int(self.constant.shape[1]))

    @property
    def is_scalar(self) -> bool:
        return self.form == Form.SCALAR

    @property
    def is_vector(self) -> bool:
        return self.form in (Form.VECTOR, Form.SLICE)

    @property
    def is_matrix(self) -> bool:
        return self.form in (Form.LINE, Form.MATRIX)

    @property
    def is_line(self) -> bool:
        """Whether NumPy would make it 1-D."""
        return self.is_vector or self.form == Form.LINE

    @property
    def is_flat(self) -> bool:
        """Whether results with it are vectors too. A constant vector passes that on only where it had to turn."""
        return self.form == Form.VECTOR and bool(self.terms)

    @cached_property
    def is_complex(self) -> bool:
        return is_complex(self.constant) or any(term.is_complex for term in self.terms)

    @property
    def structures(self) -> list[Structure]:
        return list(dict.fromkeys(term.core.structure for term in self.terms))

    @property
    def number(self) -> float | None:
        """The value, if this is a 1×1 constant. It may be complex."""
        return dense(self.constant).item() if self.shape == (1, 1) and not self.terms else None

    @property
    def weights(self) -> list[Weight]:
        """The functions of the parameters that multiply its terms."""
        return list(dict.fromkeys(filter(None, (term.core.structure.weight for term in self.terms))))

    @property
    def is_data(self) -> bool:
        """Whether it depends on parameters, and holds no variable."""
        return bool(self.terms) and all(term.core.structure.role == Role.ONE for term in self.terms)

    def by_weight(self) -> dict[Weight, Matrix]:
        """Split data into the matrices that the weights multiply. The first is the constant, and no other is zero."""
        found: dict[Weight, Matrix] = {(): self.constant}
        for term in self.terms:
            weight, value = term.core.structure.weight, term.value(np.ones(1))
            found[weight] = found[weight] + value if weight in found else value
        return {weight: matrix for weight, matrix in found.items() if not weight or abs(matrix).sum()}

    def with_data(self, parts: Mapping[Weight, Matrix]) -> "Affine":
        """Make data of the same form from the matrices that the weights multiply."""
        terms = tuple(term for weight, matrix in parts.items() if weight for term in _data_terms(weight, matrix))
        return replace(self, constant=parts.get((), zeros(self.shape)), terms=terms)

    def times_weight(self, weight: Weight) -> "Affine":
        if not weight:
            return self
        terms = [term.on(term.core.structure.times(weight)) for term in self.terms]
        return replace(self, constant=zeros(self.shape), terms=(*terms, *_data_terms(weight, self.constant)))

    def value(self, values: Values, *, constant: bool = True) -> Matrix:
        start = self.constant.copy() if constant else zeros(self.shape)
        return sum((term.value(values[term.core.structure]) for term in self.terms), start)

    def magnitude(self, values: Values) -> Matrix:
        """The value of the terms if nothing cancelled."""
        return sum((term.magnitude(values[term.core.structure]) for term in self.terms), zeros(self.shape))

    @property
    def T(self) -> "Affine":
        shown = notation.suffixed(self.shown, ".T", r"^\top")
        return Affine(self.constant.T, tuple(term.T for term in self.terms), shown, self.form, self.partition)

    @property
    def conjugate(self) -> "Affine":
        if not self.is_complex:
            return self
        terms = tuple(replace(term, left=term.left.conj(), right=term.right.conj()) for term in self.terms)
        return replace(self, constant=self.constant.conj(), terms=terms, shown=notation.call("conj", self.shown))

    @property
    def H(self) -> "Affine":
        if not self.is_complex:
            return self.T
        return replace(self.conjugate.T, shown=notation.suffixed(self.shown, ".H", r"^\mathsf{H}"))

    def as_column(self) -> "Affine":
        return replace(self.T, shown=self.shown) if self.shape[1] != 1 else self

    def as_row(self) -> "Affine":
        return self.T if self.shape[0] != 1 else self

    def scaled(self, factor: complex, shown: Notation, *, is_scalar: bool = True) -> "Affine":
        terms = tuple(term.scaled(factor) for term in self.terms)
        form = Form.MATRIX if self.is_scalar and not is_scalar else self.form
        return Affine(factor * self.constant, terms, shown, form, self.partition)

    def __neg__(self) -> "Affine":
        return self.scaled(-1.0, notation.negative(self.shown))

    def __add__(self, other: "Affine") -> "Affine":
        """For equal shapes."""
        form = self.form if self.form == other.form else Form.MATRIX
        if self.is_flat or other.is_flat:
            form = Form.VECTOR
        elif Form.SLICE in (self.form, other.form):
            form = Form.SLICE
        elif form == Form.MATRIX and self.is_line and other.is_line:
            form = Form.LINE
        shown, partition = notation.total(self.shown, other.shown), self.partition or other.partition
        return Affine(self.constant + other.constant, self.terms + other.terms, shown, form, partition)

    def times_matrix(self, matrix: Matrix, shown: Notation) -> "Affine":
        """This 1×1 expression times a constant matrix."""
        rows, cols, values = triplets(matrix)
        terms: list[Term] = []
        for term in self.terms:
            scalar = term.expanded()
            count, products = len(scalar.values), np.outer(scalar.values, values).ravel()
            places = np.tile(rows, count), np.tile(cols, count), np.repeat(scalar.unknowns, len(values))
            rounding = PLAIN if term.is_plain and term.core.transposed is not None else MULTIPLIED_OUT
            terms += terms_of(Core(scalar.structure, matrix.shape, *places, products), rounding)
        return Affine(dense(self.constant).item() * matrix, tuple(terms), shown)

    def __mul__(self, other: "Affine") -> "Affine":
        """One of the two must be 1×1."""
        if self.terms and other.terms:
            return with_parameters(Affine.__mul__, self, other)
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

    def between(self, left: Matrix | None, right: Matrix | None, shown: Notation, form: Form = Form.MATRIX) -> "Affine":
        """left @ self @ right, where None stands for the identity."""
        constant = self.constant if left is None else multiply(left, self.constant)
        constant = constant if right is None else multiply(constant, right)
        return Affine(constant, tuple(term.between(left, right) for term in self.terms), shown, form)

    def __matmul__(self, other: "Affine") -> "Affine":
        if self.terms and other.terms:
            return with_parameters(Affine.__matmul__, self, other)
        left, right, is_flat = self, other, self.is_flat or other.is_flat
        if left.shape[1] != right.shape[0]:  # as in NumPy, a vector is a row on the left and a column on the right
            left, right = left.as_row() if left.is_vector else left, right.as_column() if right.is_vector else right
            is_flat = True
        if left.shape[1] != right.shape[0]:
            raise ModelError(
                f"Cannot multiply {self!r} @ {other!r}: {left.shape[1]} columns meet {right.shape[0]} rows. "
                "Check the transposes. A scalar multiplies by `*`."
            )
        shown, sides = notation.product(left.shown, right.shown, "@"), (left.shape[0], right.shape[1])
        form = Form.LINE if 1 in sides and (left.is_line or right.is_line) else Form.MATRIX
        if left.is_line and right.is_line and sides[0] == sides[1] > 1:
            warn_of_shape(
                f"{shown.text} is the outer product of a column and a row",
                "Write .ravel() on both for the inner product, or make the constant 2-D for the outer one",
            )
        if is_flat and 1 in sides:
            form = Form.SCALAR if sides == (1, 1) else Form.VECTOR
        if right.terms:
            return right.between(left.constant, None, shown, form)
        return left.between(None, right.constant, shown, form)


def _data_terms(weight: Weight, matrix: Matrix) -> list[Term]:
    rows, cols, values = triplets(matrix)
    return terms_of(Core(ONE.times(weight), matrix.shape, rows, cols, 0 * rows, values)) if len(values) else []


def with_parameters(product: Callable[[Affine, Affine], Affine], one: Affine, other: Affine) -> Affine:
    """Extend a product with a constant to one with data that depend on parameters. Refuse one of two variables."""
    if not (one.is_data or other.is_data):
        bases = ((each.base for each in side.structures if each.role != Role.ONE) for side in (one, other))
        first, second = (", ".join(dict.fromkeys(getattr(each, "owner", each.name) for each in own)) for own in bases)
        raise ModelError(
            f"The product of {first} and {second} is not affine: both factors hold variables. "
            "Replace the product by a new variable (as in Z = K G), or use a Schur complement or lk.sum_squares."
        )
    data, terms, whole = one if one.is_data else other, list[Term](), None
    for weight, matrix in data.by_weight().items():
        fixed = replace(data, constant=matrix, terms=())
        part = product(fixed, other) if data is one else product(one, fixed)
        whole = whole or part
        terms += part.times_weight(weight).terms if abs(matrix).sum() else ()
    assert whole is not None
    whole = replace(whole, terms=tuple(terms))
    return whole.with_data(whole.by_weight()) if whole.is_data else whole
