"""Expressions: Python's operators on affine matrices, and the identity that sizes itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn, TypeAlias, overload

import numpy as np

from lmikit.console import printable
from lmikit.errors import ModelError, UnknownNameError
from lmikit.model.expressions import entries, notation, varying
from lmikit.model.expressions.affine import Affine, Form, as_value
from lmikit.model.expressions.constraints import Constraint, Relation, chaining
from lmikit.model.expressions.embedding import imaginary_part, real_part
from lmikit.model.expressions.notation import Notation
from lmikit.model.expressions.symbolic import NUMPY_FUNCTIONS, Symbolic
from lmikit.model.expressions.terms import Term
from lmikit.model.expressions.weights import parameters_of, read_point
from lmikit.support.matrices import Matrix, MatrixLike, Shape, format_shape, identity, zeros


class Expression(Symbolic):
    """A constant matrix plus a sum of terms L·X·R, each with one variable X.

    Use ``+``, ``-``, ``@``, ``.T``, ``.H``, slices, and ``*`` with a scalar. ``>>`` and ``<<`` make matrix
    inequalities; ``==``, ``>=`` and ``<=`` compare entries.
    """

    def __init__(
        self,
        constant: Matrix,
        terms: tuple[Term, ...],
        shown: Notation,
        *,
        scalar: bool = False,
        partition: tuple[int, ...] | None = None,
    ) -> None:
        self._affine = Affine(constant, terms, shown, Form.SCALAR if scalar else Form.MATRIX, partition)

    __hash__ = object.__hash__

    @property
    def shape(self) -> Shape:
        """The rows and the columns."""
        return self._affine.shape

    @property
    def T(self) -> Expression:
        """The transpose."""
        return as_expression(self._affine.T)

    @property
    def H(self) -> Expression:
        """The conjugate transpose."""
        return as_expression(self._affine.H)

    @property
    def real(self) -> Expression:
        """The real part."""
        return as_expression(real_part(self._affine))

    @property
    def imag(self) -> Expression:
        """The imaginary part."""
        return as_expression(imaginary_part(self._affine))

    def conj(self) -> Expression:
        """The complex conjugate."""
        return as_expression(self._affine.conjugate)

    def sum(self, axis: int | None = None) -> Expression:
        """The same as ``lk.sum``."""
        return as_expression(entries.summed(self._affine, axis))

    def trace(self) -> Expression:
        """The same as ``lk.trace``."""
        return self.diagonal().sum()

    def diagonal(self, offset: int = 0) -> Expression:
        """The vector of the entries on a diagonal, as in NumPy."""
        return as_expression(entries.diagonal_of(self._affine, offset))

    def reshape(self, shape: int | tuple[int, ...], *more: int, order: str = "C") -> Expression:
        """As in NumPy, entries are taken row by row unless ``order="F"``."""
        return as_expression(entries.reshaped(self._affine, (shape, *more) if isinstance(shape, int) else shape, order))

    def ravel(self, order: str = "C") -> Expression:
        """The same as ``ravel``."""
        return self.reshape(-1, order=order)

    flatten = ravel

    def at(self, point: Mapping[str, Any]) -> Any:
        """Fix the parameters at a point, such as ``{"k": 2, "a": [0.5, 0.5]}``.

        The result is a number or an array if the expression holds no variable, and otherwise an expression.
        """
        M = self._affine
        fixed = varying.at(M, read_point(point, parameters_of(M.weights)))
        if not fixed.terms:
            return as_value(fixed.constant, M.form)
        return as_expression(replace(fixed, shown=notation.suffixed(M.shown, ".at(…)", r"\big|_{\cdots}")))

    @property
    def value(self) -> NoReturn:
        """This raises, and says to write ``solution[X]`` instead."""
        raise UnknownNameError("A variable holds no value. Keep solution = problem.solve(), and write solution[X].")

    def __repr__(self) -> str:
        return printable(repr(self._affine))

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._affine.shown.latex}$"

    def __add__(self, other: Operand) -> Expression:
        if _decides(other):
            return NotImplemented
        this, that = matched(self._affine, other, "+")
        return as_expression(this + that)

    def __radd__(self, other: Operand) -> Expression:
        this, that = matched(self._affine, other, "+")
        return as_expression(that + this)

    def __sub__(self, other: Operand) -> Expression:
        if _decides(other):
            return NotImplemented
        this, that = matched(self._affine, other, "-")
        return as_expression(this + -that)

    def __rsub__(self, other: Operand) -> Expression:
        this, that = matched(self._affine, other, "-")
        return as_expression(that + -this)

    def __neg__(self) -> Expression:
        return as_expression(-self._affine)

    def __pos__(self) -> Expression:
        return self

    @overload
    def __mul__(self, other: Identity) -> Identity: ...
    @overload
    def __mul__(self, other: Expression | MatrixLike) -> Expression: ...
    def __mul__(self, other: Operand) -> Expression | Identity:
        if isinstance(other, Identity):
            return other * self
        if _decides(other):
            return NotImplemented
        this, that = self._affine, as_affine(other, f"The factor of {self._affine.shown.text}")
        is_entrywise = this.is_vector and that.is_vector and min(max(this.shape), max(that.shape)) > 1
        return as_expression(entries.entrywise_product(this, that) if is_entrywise else this * that)

    def __rmul__(self, other: MatrixLike) -> Expression:
        return self * other

    def __truediv__(self, other: Operand) -> Expression:
        if (divisor := as_affine(other, "The divisor")).is_data:
            return as_expression(varying.quotient(self._affine, divisor))
        if not divisor.number:
            raise ModelError(f"Cannot divide by {divisor!r}. Only a nonzero number keeps an expression affine.")
        return self * (1 / divisor.number)

    def __rtruediv__(self, other: MatrixLike) -> Expression:
        if not self._affine.is_data:
            raise ModelError(f"Dividing by {self!r} is not affine. Use a Schur complement or a new variable.")
        return as_expression(as_affine(other, "The numerator")) / self

    def __rpow__(self, other: object) -> NoReturn:
        raise ModelError(f"A power with the exponent {self!r} is neither affine nor rational. Give it a new name.")

    def __pow__(self, other: object) -> Any:
        if self._affine.is_data:
            return as_expression(varying.power(self._affine, other))
        return NUMPY_FUNCTIONS[np.power](self, other)

    def __abs__(self) -> Any:
        return NUMPY_FUNCTIONS[np.abs](self)

    def __matmul__(self, other: Operand) -> Expression:
        if isinstance(other, Identity):
            return self * other.coefficient
        if _decides(other):
            return NotImplemented
        return as_expression(self._affine @ as_affine(other, f"The matrix right of {self._affine.shown.text}"))

    def __rmatmul__(self, other: MatrixLike) -> Expression:
        return as_expression(as_affine(other, f"The matrix left of {self._affine.shown.text}") @ self._affine)

    def __getitem__(self, key: object) -> Expression:
        return as_expression(entries.part_of(self._affine, key))

    def _compare(self, other: object, direction: int, sign: str, relation: Relation) -> Constraint:
        if _decides(other):
            return NotImplemented  # type: ignore[no-any-return]
        is_strict = sign in ("<", ">")
        if relation == Relation.ENTRYWISE:
            shapes: list[tuple[int, ...]] = [self.shape, getattr(other, "shape", ())]
            if any(len(shape) == 2 and shape[0] == shape[1] > 1 for shape in shapes):
                definite = "lk.strict(X >> 0)" if is_strict else "X >> 0"
                raise ModelError(
                    f"`{sign}` on a square matrix is ambiguous ({self!r}). For a matrix inequality use >> or <<, as in "
                    f"{definite}; to compare the entries, write lk.elementwise(X) {sign} 0."
                )
        this, that = matched(self._affine, other, sign + "=" * is_strict)
        constraint = Constraint(this + -that, relation, direction, strict=is_strict)
        return chaining(constraint, as_expression(that)) if relation == Relation.SEMIDEFINITE else constraint

    def __rshift__(self, other: Operand) -> Constraint:
        return self._compare(other, 1, ">>", Relation.SEMIDEFINITE)

    def __lshift__(self, other: Operand) -> Constraint:
        return self._compare(other, -1, "<<", Relation.SEMIDEFINITE)

    def __rrshift__(self, other: Operand) -> Constraint:
        return chaining(self << other, self)

    def __rlshift__(self, other: Operand) -> Constraint:
        return chaining(self >> other, self)

    def __ge__(self, other: Operand) -> Constraint:
        return self._compare(other, 1, ">=", Relation.ENTRYWISE)

    def __le__(self, other: Operand) -> Constraint:
        return self._compare(other, -1, "<=", Relation.ENTRYWISE)

    def __gt__(self, other: Operand) -> Constraint:
        return self._compare(other, 1, ">", Relation.ENTRYWISE)

    def __lt__(self, other: Operand) -> Constraint:
        return self._compare(other, -1, "<", Relation.ENTRYWISE)

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        return self._compare(other, 1, "==", Relation.EQUAL)

    def __ne__(self, other: object) -> NoReturn:
        raise ModelError("`!=` is not a convex constraint. Use `>` or `<`.")


def _decides(other: object) -> bool:
    """Whether an operator is left to its other side, such as a norm or ``lk.elementwise``."""
    return isinstance(other, Symbolic) and not isinstance(other, Expression | Identity)


def as_affine(value: object, name: str = "A constant") -> Affine:
    """What an expression or a constant holds. The rest of the model sees expressions only through this."""
    if isinstance(value, Expression):
        return value._affine  # noqa: SLF001
    if isinstance(value, Symbolic):
        advice = "Give an affine expression. For a norm or the like, bound it by a scalar variable, and use that."
        advice = "Add it to a matrix, or use np.eye(n)." if isinstance(value, Identity) else advice
        raise ModelError(f"{name} is {value!r}, which has no size or value here. {advice}")
    return Affine.of(value, name)


def as_expression(affine: Affine) -> Expression:
    expression = Expression.__new__(Expression)
    expression._affine = affine  # noqa: SLF001
    return expression


def _spread(scalar: Affine, matrix: Affine, sign: str) -> Affine:
    """A 1×1 side of a sum or comparison, in the shape of the other side."""
    if scalar.number == 0:
        return Affine.of(zeros(matrix.shape))
    if sign not in (">>", "<<") and matrix.shape[0] != matrix.shape[1]:
        return scalar * Affine.of(np.ones(matrix.shape))
    raise ModelError(
        f"`{sign}` between the matrix {matrix!r} and the scalar {scalar.shown.text} is ambiguous. "
        f"Write {scalar.shown.at(notation.PRODUCT).text} * lk.I for a multiple of the identity, "
        "or multiply by np.ones(shape) for every entry."
    )


def matched(this: Affine, other: object, sign: str) -> tuple[Affine, Affine]:
    """The two sides of a sum or comparison, in one shape."""
    if isinstance(other, Identity):
        return this, other.sized(this.shape)
    that = as_affine(other, f"The matrix beside {this.shown.text}")
    if this.shape == that.shape:
        return this, that
    if that.shape == (1, 1):
        return this, _spread(that, this, sign)
    if this.shape == (1, 1):
        return _spread(this, that, sign), that
    if this.shape == that.shape[::-1] and that.is_vector:
        return this, replace(that.T, shown=that.shown)
    if this.shape == that.shape[::-1] and this.is_vector:
        return replace(this.T, shown=this.shown), that
    raise ModelError(f"`{sign}` needs equal shapes, but has {this!r} and {that!r}. Check sizes and transposes.")


class Identity(Symbolic):
    """A scalar times an identity matrix that takes its size from what it meets. ``lk.I`` is the plain one."""

    def __init__(self, coefficient: Expression) -> None:
        if coefficient.shape != (1, 1):
            raise ModelError(f"Only a scalar multiplies lk.I by `*`, not {coefficient!r}. Write `@`.")
        self.coefficient = coefficient

    @property
    def _shown(self) -> Notation:
        return notation.product(as_affine(self.coefficient).shown, Notation("I", "I"), "*")

    def __repr__(self) -> str:
        return f"<{self._shown.text}>"

    def sized(self, shape: Shape) -> Affine:
        if shape[0] != shape[1]:
            raise ModelError(f"lk.I is square, but stands where a {format_shape(shape)} matrix is needed.")
        unit = Affine(identity(shape[0]), (), Notation("I", "I") if shape[0] > 1 else Notation("1", "1"))
        return as_affine(self.coefficient) * unit

    @property
    def T(self) -> Identity:
        return self

    @property
    def H(self) -> Identity:
        return Identity(self.coefficient.H)

    def __neg__(self) -> Identity:
        return Identity(-self.coefficient)

    def __mul__(self, other: Expression | MatrixLike) -> Identity:
        return Identity(self.coefficient * (other.coefficient if isinstance(other, Identity) else other))

    def __truediv__(self, other: MatrixLike) -> Identity:
        return Identity(self.coefficient / other)

    def __matmul__(self, other: Operand) -> Expression | Identity:
        return self * other.coefficient if isinstance(other, Identity) else self.coefficient * other

    def __add__(self, other: Operand) -> Expression | Identity:
        if isinstance(other, Identity):
            return Identity(self.coefficient + other.coefficient)
        matrix = as_affine(other, "The matrix beside lk.I")
        return as_expression(self.sized(matrix.shape) + matrix)

    def __sub__(self, other: Operand) -> Expression | Identity:
        return -(-self + other)

    def __rsub__(self, other: Operand) -> Expression | Identity:
        return -self + other

    def __rshift__(self, other: Operand) -> Constraint:
        return as_expression(as_affine(other)).__rrshift__(self)

    def __lshift__(self, other: Operand) -> Constraint:
        return as_expression(as_affine(other)).__rlshift__(self)

    def __rrshift__(self, other: Operand) -> Constraint:
        return chaining(as_expression(as_affine(other)) >> self, self)

    def __rlshift__(self, other: Operand) -> Constraint:
        return chaining(as_expression(as_affine(other)) << self, self)

    __rmul__, __rmatmul__, __radd__ = __mul__, __matmul__, __add__


Operand: TypeAlias = Expression | Identity | MatrixLike
I = Identity(as_expression(Affine.of(1.0)))
