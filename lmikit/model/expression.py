"""Affine matrix expressions and their operators."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from lmikit.errors import InputError, ModelError
from lmikit.model import notation
from lmikit.model.constraints import Constraint, Relation
from lmikit.model.notation import Notation
from lmikit.model.symbolic import Symbolic
from lmikit.model.terms import MULTIPLIED_OUT, PLAIN, Core, Structure, Term
from lmikit.support.matrices import (
    Array,
    Matrix,
    Shape,
    as_matrix,
    dense,
    format_shape,
    identity,
    multiply,
    triplets,
    zeros,
)


class Expression(Symbolic):
    """A constant matrix plus a sum of terms L·X·R, each with one variable X.

    Use ``+``, ``-``, ``@``, ``.T``, slices, and ``*`` with a scalar. ``>>`` and ``<<`` make matrix inequalities;
    ``==``, ``>=`` and ``<=`` compare entries.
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
        self._constant, self._terms, self._shown = constant, terms, shown
        self._scalar = scalar  # a number, whose value is a float, and not a matrix that happens to be 1×1
        self._partition = partition  # the block rows of lk.bmat, for error messages

    __hash__ = object.__hash__

    @property
    def shape(self) -> Shape:
        return (int(self._constant.shape[0]), int(self._constant.shape[1]))

    @property
    def T(self) -> "Expression":
        shown = notation.suffixed(self._shown, ".T", r"^\top")
        terms = tuple(term.T for term in self._terms)
        return Expression(self._constant.T, terms, shown, scalar=self._scalar, partition=self._partition)

    def __repr__(self) -> str:
        return f"<{format_shape(self.shape)} {self._shown.text}>"

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._shown.latex}$"

    def _structures(self) -> list[Structure]:
        return list(dict.fromkeys(term.core.structure for term in self._terms))

    def _value(self, values: Mapping[Structure, Array], *, constant: bool = True) -> Matrix:
        start = self._constant.copy() if constant else zeros(self.shape)
        return sum((term.value(values[term.core.structure]) for term in self._terms), start)

    def _magnitude(self, values: Mapping[Structure, Array]) -> Matrix:
        return sum((term.magnitude(values[term.core.structure]) for term in self._terms), zeros(self.shape))

    def _operand(self, other: Any, sign: str) -> "Expression":
        """The other side of a sum or comparison, with this side's shape."""
        if isinstance(other, Identity):
            return other.sized(self.shape)
        return self._fitted(as_expression(other, f"The matrix beside {self._shown.text}"), sign)

    def _fitted(self, other: "Expression", sign: str) -> "Expression":
        if other.shape == self.shape:
            return other
        if other.shape == (1, 1) and not other._terms and dense(other._constant).item() == 0:
            return as_expression(zeros(self.shape))
        if (1, 1) in (self.shape, other.shape):
            if self.shape == (1, 1):
                return other
            if sign in ("==", ">=", "<=") and self.shape[0] != self.shape[1]:
                return other * np.ones(self.shape)
            raise ModelError(
                f"`{sign}` between the matrix {self!r} and the scalar {other._shown.text} is ambiguous. "
                f"Write {other._shown.at(notation.PRODUCT).text} * lk.I for a multiple of the identity, "
                "or multiply by np.ones(shape) for every entry."
            )
        raise ModelError(f"`{sign}` needs equal shapes, but has {self!r} and {other!r}. Check sizes and transposes.")

    def _plus(self, other: Any, factor: int, sign: str) -> "Expression":
        that = self._operand(other, sign)
        this = self if self.shape == that.shape else that._operand(self, sign)
        that = that if factor == 1 else -that
        if that._shown.text in ("0", "-0") or this._shown.text in ("0", "-0"):
            shown = this._shown if that._shown.text in ("0", "-0") else that._shown
        else:
            shown = notation.total(this._shown, that._shown)
        return Expression(
            this._constant + that._constant,
            this._terms + that._terms,
            shown,
            scalar=this._scalar and that._scalar,
            partition=this._partition or that._partition,
        )

    def __add__(self, other: Any) -> "Expression":
        return self._plus(other, 1, "+")

    def __radd__(self, other: Any) -> "Expression":
        return self._operand(other, "+")._plus(self, 1, "+")

    def __sub__(self, other: Any) -> "Expression":
        return self._plus(other, -1, "-")

    def __rsub__(self, other: Any) -> "Expression":
        return self._operand(other, "-")._plus(self, -1, "-")

    def _scaled(self, factor: float, shown: Notation) -> "Expression":
        terms = tuple(term.scaled(factor) for term in self._terms)
        return Expression(factor * self._constant, terms, shown, scalar=self._scalar, partition=self._partition)

    def __neg__(self) -> "Expression":
        return self._scaled(-1.0, notation.negative(self._shown))

    def __pos__(self) -> "Expression":
        return self

    def _times_matrix(self, matrix: Matrix, shown: Notation) -> "Expression":
        """This 1×1 expression times a constant matrix."""
        rows, cols, values = triplets(matrix)
        terms = []
        for term in self._terms:
            scalar = term.expanded()
            count, products = len(scalar.values), np.outer(scalar.values, values).ravel()
            places = np.tile(rows, count), np.tile(cols, count), np.repeat(scalar.unknowns, len(values))
            rounding = PLAIN if term.is_plain and term.core.transposed is not None else MULTIPLIED_OUT
            terms.append(Term.of(Core(scalar.structure, matrix.shape, *places, products), rounding))
        return Expression(dense(self._constant).item() * matrix, tuple(terms), shown)

    def __mul__(self, other: Any) -> "Expression":
        if isinstance(other, Identity):
            return NotImplemented
        other = as_expression(other, f"The factor of {self._shown.text}")
        require_affine(self, other)
        for number, matrix in ((other, self), (self, other)):
            if number.shape == (1, 1) and not number._terms:
                product = matrix._scaled(
                    dense(number._constant).item(), notation.product(number._shown, matrix._shown, "*")
                )
                product._scalar &= number._scalar
                return product
        for number, matrix in ((other, self), (self, other)):
            if number.shape == (1, 1):
                return number._times_matrix(matrix._constant, notation.product(number._shown, matrix._shown, "*"))
        raise ModelError(
            f"`*` between the matrices {self!r} and {other!r} is ambiguous. "
            "Write `@` for the matrix product, or lk.multiply(A, X) for the elementwise one."
        )

    def __rmul__(self, other: Any) -> "Expression":
        return self.__mul__(other)

    def __truediv__(self, other: Any) -> "Expression":
        divisor = as_expression(other, "The divisor")
        if divisor._terms or divisor.shape != (1, 1) or dense(divisor._constant).item() == 0:
            raise ModelError(f"Cannot divide by {divisor!r}. Only a nonzero number keeps an expression affine.")
        return self * (1 / float(dense(divisor._constant).item()))

    def __rtruediv__(self, other: Any) -> NoReturn:
        raise ModelError(f"Dividing by {self!r} is not affine. Use a Schur complement or a new variable.")

    def __pow__(self, other: Any) -> NoReturn:
        raise ModelError(f"A power of {self!r} is not affine. Use a Schur complement or a new variable.")

    def _between(self, left: Matrix | None, right: Matrix | None, shown: Notation) -> "Expression":
        """left @ self @ right, where None stands for the identity."""
        constant = self._constant if left is None else multiply(left, self._constant)
        constant = constant if right is None else multiply(constant, right)
        return Expression(constant, tuple(term.between(left, right) for term in self._terms), shown)

    def __matmul__(self, other: Any) -> "Expression":
        if isinstance(other, Identity):
            return self * other.coefficient
        other = as_expression(other, f"The matrix right of {self._shown.text}")
        require_affine(self, other)
        if self.shape[1] != other.shape[0]:
            raise ModelError(
                f"Cannot multiply {self!r} @ {other!r}: {self.shape[1]} columns meet {other.shape[0]} rows. "
                "Check the transposes. A 1-D array is a column, and a scalar multiplies by `*`."
            )
        shown = notation.product(self._shown, other._shown, "@")
        return (
            other._between(self._constant, None, shown) if other._terms else self._between(None, other._constant, shown)
        )

    def __rmatmul__(self, other: Any) -> "Expression":
        return as_expression(other, f"The matrix left of {self._shown.text}") @ self

    def __getitem__(self, key: Any) -> "Expression":
        if not isinstance(key, tuple):
            key = (0, key) if self.shape[0] == 1 else (key, 0 if self.shape[1] == 1 else slice(None))
        if len(key) != 2 or all(np.ndim(part) == 1 for part in key):
            raise ModelError(
                "Index with X[rows, columns]. For a submatrix by two lists, write X[np.ix_(rows, columns)]."
            )
        try:
            rows, cols = (np.arange(size)[part].ravel() for size, part in zip(self.shape, key, strict=True))
        except IndexError as error:
            raise _OutOfRange(f"Cannot index {self!r}: {error}.") from error
        single = all(isinstance(part, int | np.integer) for part in key)
        label = f"{rows[0]}, {cols[0]}" if single else ", ".join(map(_index_label, (rows, cols)))
        left, right = identity(self.shape[0])[rows], identity(self.shape[1])[cols].T
        part = self._between(left, right, notation.suffixed(self._shown, f"[{label}]", f"_{{{label}}}"))
        part._scalar = single
        return part

    def _compare(self, other: Any, factor: int, sign: str, relation: Relation, *, strict: bool = False) -> Constraint:
        if isinstance(other, Symbolic) and not isinstance(other, Expression | Identity):  # lk.elementwise decides
            return NotImplemented  # type: ignore[no-any-return]
        if relation == Relation.ENTRYWISE:
            shapes: list[Any] = [self.shape, getattr(other, "shape", ())]
            if any(len(shape) == 2 and shape[0] == shape[1] > 1 for shape in shapes):
                definite = "lk.strict(X >> 0)" if strict else "X >> 0"
                raise ModelError(
                    f"`{sign}` on a square matrix is ambiguous ({self!r}). For a matrix inequality use >> or <<, as in "
                    f"{definite}; to compare the entries, write lk.elementwise(X) {sign} 0."
                )
        difference = self._plus(other, -1, sign.rstrip("=") + "=" if relation == Relation.ENTRYWISE else sign)
        return Constraint(difference, relation, factor, strict=strict)

    def __rshift__(self, other: Any) -> Constraint:
        return self._compare(other, 1, ">>", Relation.SEMIDEFINITE)

    def __lshift__(self, other: Any) -> Constraint:
        return self._compare(other, -1, "<<", Relation.SEMIDEFINITE)

    __rrshift__, __rlshift__ = __lshift__, __rshift__

    def __ge__(self, other: Any) -> Constraint:
        return self._compare(other, 1, ">=", Relation.ENTRYWISE)

    def __le__(self, other: Any) -> Constraint:
        return self._compare(other, -1, "<=", Relation.ENTRYWISE)

    def __gt__(self, other: Any) -> Constraint:
        return self._compare(other, 1, ">", Relation.ENTRYWISE, strict=True)

    def __lt__(self, other: Any) -> Constraint:
        return self._compare(other, -1, "<", Relation.ENTRYWISE, strict=True)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compare(other, 1, "==", Relation.EQUAL)

    def __ne__(self, other: Any) -> NoReturn:
        raise ModelError("`!=` is not a convex constraint. Use `>` or `<`.")


class _OutOfRange(InputError, IndexError):
    pass


def _index_label(chosen: Array) -> str:
    return f"{chosen[0]}:{chosen[-1] + 1}" if len(chosen) and (np.diff(chosen) == 1).all() else "..."


def as_expression(value: Any, name: str = "A constant") -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, Symbolic):
        advice = "Add it to a matrix, or use np.eye(n)." if isinstance(value, Identity) else "Give an expression."
        raise ModelError(f"{name} is {value!r}, which has no size or value here. {advice}")
    matrix = as_matrix(value, name)
    return Expression(matrix, (), notation.constant(matrix), scalar=not sp.issparse(value) and np.ndim(value) == 0)


def require_affine(one: Expression, other: Expression) -> None:
    if one._terms and other._terms:
        first, second = (", ".join(s.name for s in side._structures()) for side in (one, other))
        raise ModelError(
            f"The product of {first} and {second} is not affine: both factors hold variables. "
            "Replace the product by a new variable (as in Z = K G), or use a Schur complement."
        )


class Identity(Symbolic):
    """A scalar times an identity matrix that takes its size from what it meets. ``lk.I`` is the plain one."""

    def __init__(self, coefficient: Expression) -> None:
        if coefficient.shape != (1, 1):
            raise ModelError(f"Only a scalar multiplies lk.I by `*`, not {coefficient!r}. Write `@`.")
        self.coefficient = coefficient

    def __repr__(self) -> str:
        return f"<{notation.product(self.coefficient._shown, Notation('I', 'I'), '*').text}>"

    def sized(self, shape: Shape) -> Expression:
        if shape[0] != shape[1]:
            raise ModelError(f"lk.I is square, but stands where a {format_shape(shape)} matrix is needed.")
        return self.coefficient * as_expression(identity(shape[0]))

    def _like(self, other: Any) -> Expression:
        return self.sized(as_expression(other, "The matrix beside lk.I").shape)

    @property
    def T(self) -> "Identity":
        return self

    def __neg__(self) -> "Identity":
        return Identity(-self.coefficient)

    def __mul__(self, other: Any) -> "Identity":
        return Identity(self.coefficient * other)

    def __truediv__(self, other: Any) -> "Identity":
        return Identity(self.coefficient / other)

    def __matmul__(self, other: Any) -> Any:
        return self * other.coefficient if isinstance(other, Identity) else self.coefficient * other

    def __add__(self, other: Any) -> Any:
        return (
            Identity(self.coefficient + other.coefficient) if isinstance(other, Identity) else self._like(other) + other
        )

    def __sub__(self, other: Any) -> Any:
        return -(-self + other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __rshift__(self, other: Any) -> Constraint:
        return as_expression(other) << self

    def __lshift__(self, other: Any) -> Constraint:
        return as_expression(other) >> self

    __rmul__, __rmatmul__, __radd__, __rrshift__, __rlshift__ = __mul__, __matmul__, __add__, __lshift__, __rshift__


I = Identity(as_expression(1.0))
