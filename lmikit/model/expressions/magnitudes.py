"""``abs(x)`` and ``x**2``. Of a vector or a matrix they are taken entry by entry, to be summed or bounded."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np

from lmikit.console import printable
from lmikit.errors import ModelError
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine, Values
from lmikit.model.expressions.atoms import norms
from lmikit.model.expressions.blocks import bmat
from lmikit.model.expressions.constraints import Constraint, Meaning, statement_of, with_extras
from lmikit.model.expressions.convex import Convex, as_combination, require_square
from lmikit.model.expressions.embedding import require_real
from lmikit.model.expressions.entrywise import elementwise
from lmikit.model.expressions.expression import Expression, Operand, as_affine, as_expression
from lmikit.model.expressions.functions import multiply
from lmikit.model.expressions.nonlinear import norm, sum_squares
from lmikit.model.expressions.notation import Notation
from lmikit.model.expressions.symbolic import Symbolic
from lmikit.model.expressions.terms import Structure
from lmikit.model.expressions.variables import auxiliary, structure_of
from lmikit.support.matrices import Array, dense


class Magnitudes(Symbolic):
    """|M|^power, entry by entry, where the power is 1 or 2. Weights go into M."""

    def __init__(self, base: Expression, power: int, shown: Notation) -> None:
        self._base, self._power, self._shown = base, power, shown

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return printable(f"<{self._shown.text}>")

    def __getitem__(self, key: object) -> Magnitudes | Convex:
        return _of(self._base[key], self._power)

    def __pow__(self, other: object) -> Magnitudes | Convex:
        require_square(other, self)
        return _of(self._base, 2) if self._power == 1 else self._refuse()

    def _weights(self, value: object) -> Array:
        weights = as_affine(value, f"The factor of {self!r}")
        if weights.terms or weights.is_complex or (dense(weights.constant) < 0).any():
            raise ModelError(f"{self!r} can only be weighted by numbers that are not negative. Sum it first.")
        roots = np.asarray(dense(weights.constant) ** (1 / self._power))
        return roots if weights.is_matrix else roots.ravel()

    def multiply(self, weights: object) -> Magnitudes:
        base = multiply(self._weights(weights), self._base)
        return Magnitudes(base, self._power, notation.call("multiply", as_affine(weights).shown, self._shown))

    def __mul__(self, other: object) -> Magnitudes:
        weights = self._weights(other)
        shown = notation.product(as_affine(other).shown, self._shown, "*")
        return Magnitudes(self._base * (weights.item() if weights.size == 1 else weights), self._power, shown)

    def __truediv__(self, other: object) -> Magnitudes:
        if not (divisor := as_affine(other, "The divisor").number):
            raise ModelError(f"{self!r} can only be divided by a positive number.")
        return self * (1 / divisor)

    def __matmul__(self, other: object) -> Convex:
        """With a vector of weights."""
        return self.multiply(other).sum() if as_affine(other).is_vector else self._refuse()

    __rmul__, __rmatmul__ = __mul__, __matmul__

    def _named(self, value: Convex, function: str) -> Convex:
        return _shown_as(value, notation.call(function, self._shown))

    def sum(self, axis: int | None = None) -> Convex:
        if axis is not None and not as_affine(self._base).is_vector:
            raise ModelError(f"{self!r} is summed as a whole. For one row or column, index it first.")
        return self._named(norm(self._base.ravel(), 1) if self._power == 1 else sum_squares(self._base), "sum")

    def max(self) -> Convex:
        largest = norm(self._base.ravel(), np.inf)
        return self._named(largest if self._power == 1 else largest**2, "max")

    def _bounded(self, bound: Operand, *, strict: bool) -> Constraint:
        M, U = self._base, auxiliary(*self._base.shape)
        if self._power == 1:
            extras = norms.moduli(M, U)
        else:
            entries = ((U[at], M[at]) for at in np.ndindex(M.shape))
            extras = [bmat([[u, entry], ["*", 1]]) >> 0 for u, entry in entries]
        shown = elementwise(as_expression(replace(as_affine(U), shown=self._shown, form=as_affine(M).form)))
        constraint, base = shown < bound if strict else shown <= bound, as_affine(M)
        room = statement_of(constraint).affine
        structures = [*base.structures, *(each for each in room.structures if each is not structure_of(U))]
        slack = partial(_slack, room, structure_of(U), base, self._power)
        return with_extras(constraint, map(statement_of, extras), meaning=Meaning(structures, slack))

    def __le__(self, other: Operand) -> Constraint:
        return self._bounded(other, strict=False)

    def __lt__(self, other: Operand) -> Constraint:
        return self._bounded(other, strict=True)

    def _refuse(self, other: object = None) -> NoReturn:
        raise ModelError(
            f"{self!r} has an entry for each of its argument's, and each is convex. So it can only be weighted, "
            "bounded from above by <=, or made a scalar by lk.sum or .max()."
        )

    __ge__ = __gt__ = __eq__ = __lshift__ = __rshift__ = __rlshift__ = __rrshift__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __neg__ = _refuse


def _slack(room: Affine, U: Structure, M: Affine, power: int, values: Values) -> tuple[Array, Array]:
    """Evaluate the room under a bound on U, with the true magnitudes of M in the place of U."""
    whole = {**values, U: np.abs(dense(M.value(values)))[U.rows, U.cols] ** power}
    return dense(room.value(whole)).ravel(), dense(room.magnitude(whole) + abs(room.constant)).ravel()


def _shown_as(value: Convex, shown: Notation) -> Convex:
    combination = as_combination(value)
    atoms = tuple((weight, replace(atom, shown=shown)) for weight, atom in combination.atoms)
    return Convex(replace(combination, atoms=atoms, shown=shown))


def _of(base: Expression, power: int) -> Magnitudes | Convex:
    M = as_affine(base)
    shown = notation.Notation(f"abs({M.shown.text})", rf"\left|{M.shown.latex}\right|")
    if power == 2:
        shown = notation.suffixed(shown if M.is_complex else M.shown, "**2", "^2")
    if M.shape != (1, 1):
        return Magnitudes(base, power, shown)
    return _shown_as(norm(base, np.inf) if power == 1 else sum_squares(base), shown)


def absolute(x: Expression) -> Magnitudes | Convex:
    return _of(x, 1)


def squared(x: Expression, power: object) -> Magnitudes | Convex:
    require_square(power, x)
    M = as_affine(x)
    if M.shape[0] == M.shape[1] > 1:
        raise ModelError(
            f"The square of the matrix {M!r} is ambiguous. X @ X is not affine, and needs a Schur complement. "
            "For the squares of the entries, write abs(X)**2 or lk.sum_squares(X)."
        )
    return _of(as_expression(require_real(M, "A number that is squared, unlike its abs(),")), 2)
