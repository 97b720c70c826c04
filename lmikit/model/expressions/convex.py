"""Sums of an affine scalar and of multiples of norms, squares, eigenvalues and log det."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np

from lmikit.console import printable
from lmikit.errors import ModelError
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine, Values
from lmikit.model.expressions.atoms import norms
from lmikit.model.expressions.atoms.determinants import geometric_mean, log_bound, whole_multiples
from lmikit.model.expressions.constraints import (
    Constraint,
    LogBound,
    Meaning,
    Relation,
    Statement,
    statement_of,
    strict,
    with_extras,
)
from lmikit.model.expressions.embedding import require_real
from lmikit.model.expressions.expression import Expression, Identity, Operand, as_affine, as_expression
from lmikit.model.expressions.notation import Notation
from lmikit.model.expressions.symbolic import Symbolic
from lmikit.model.expressions.terms import Structure
from lmikit.support.matrices import Array, dense


@dataclass(frozen=True, eq=False)
class Atom:
    """A function of a matrix or of a function. ``epigraph`` gives a bound on it, and the LMIs that make it one.

    Log det is the only concave atom, and has no epigraph.
    """

    argument: Affine | Combination
    shown: Notation
    evaluate: Callable[[Array], float]
    epigraph: Callable[[], norms.Epigraph] | None = None
    is_nonnegative: bool = False


@dataclass(frozen=True, eq=False)
class Lifted:
    """A convex function as the least value of ``cost`` under ``statements``.

    With ``logarithm = (scale, offset)``, it is offset − scale·log(−cost) instead, which has the same minimizers.
    Where that cannot serve, the ``log_bounds`` must hold as well, and the function has no LMI form.
    """

    cost: Affine
    statements: tuple[Statement, ...] = ()
    logarithm: tuple[float, float] | None = None
    log_bounds: tuple[LogBound, ...] = ()


@dataclass(frozen=True, eq=False)
class Combination:
    """The data of a ``Convex``."""

    linear: Affine
    atoms: tuple[tuple[float, Atom], ...]
    shown: Notation

    @property
    def structures(self) -> list[Structure]:
        return [each for part in (self.linear, *(atom.argument for _, atom in self.atoms)) for each in part.structures]

    @property
    def determinants(self) -> list[tuple[float, Affine]]:
        """The weight and the matrix of each log det."""
        concave = ((weight, atom.argument) for weight, atom in self.atoms if atom.epigraph is None)
        return [(weight, X) for weight, X in concave if isinstance(X, Affine)]

    @property
    def domain(self) -> list[Constraint]:
        return [strict(as_expression(X) >> 0) for _, X in self.determinants]

    @property
    def is_nonnegative(self) -> bool:
        number = self.linear.number
        return number is not None and number >= 0 and all(w > 0 and atom.is_nonnegative for w, atom in self.atoms)

    def value(self, values: Values) -> float:
        parts = (weight * atom.evaluate(dense(atom.argument.value(values))) for weight, atom in self.atoms)
        return float(sum(parts, dense(self.linear.value(values)).item()))

    def slack(self, values: Values) -> tuple[Array, Array]:
        """Tell by how much the function is below zero, and the size of its terms."""
        parts = [weight * atom.evaluate(dense(atom.argument.value(values))) for weight, atom in self.atoms]
        size = dense(self.linear.magnitude(values) + abs(self.linear.constant)).item() + sum(map(abs, parts))
        return np.array([-dense(self.linear.value(values)).item() - sum(parts)]), np.array([size])

    def times(self, factor: float, shown: Notation) -> Combination:
        atoms = tuple((factor * weight, atom) for weight, atom in self.atoms if factor)
        return Combination(self.linear.scaled(factor, shown), atoms, shown)

    def __neg__(self) -> Combination:
        return self.times(-1.0, notation.negative(self.shown))

    def __add__(self, other: Combination) -> Combination:
        return Combination(
            self.linear + other.linear, self.atoms + other.atoms, notation.total(self.shown, other.shown)
        )

    def lifted(self, use: str) -> Lifted:
        """The LMI form of a function that is to be small. ``use`` names the objective or constraint, for errors."""
        for weight, atom in self.atoms:
            if (weight > 0) != (atom.epigraph is not None):
                kind, allowed = ("convex", "minimized or bounded from above")
                if atom.epigraph is None:
                    kind, allowed = ("concave", "maximized or bounded from below")
                raise ModelError(f"{use} is not convex: {atom.shown.text} is {kind}, so it can only be {allowed}.")
        determinants = self.determinants
        is_pure = len(determinants) == len(self.atoms) > 0 and not self.linear.terms
        if is_pure and (counts := whole_multiples([-weight for weight, _ in determinants])):
            mean, tree = geometric_mean([(count, X) for count, (_, X) in zip(counts, determinants, strict=True)])
            logarithm = sum(-weight * X.shape[0] for weight, X in determinants), self.linear.number or 0.0
            return Lifted(as_affine(-mean), tuple(map(statement_of, tree)), logarithm)
        cost, constraints, log_bounds = self.linear, list[Constraint](), list[LogBound]()
        for weight, epigraph in ((weight, atom.epigraph) for weight, atom in self.atoms if atom.epigraph):
            bound, own = epigraph()
            cost, constraints = cost + as_affine(weight * bound), constraints + own
        for weight, X in determinants:
            logarithmic, own = log_bound(X)
            cost, constraints = cost + logarithmic.value.scaled(weight * X.shape[0], X.shown), constraints + own
            log_bounds.append(logarithmic)
        return Lifted(cost, tuple(map(statement_of, constraints)), log_bounds=tuple(log_bounds))


def sum_of_squares(value: Array) -> float:
    return float(np.vdot(value, value).real)


def _bound_on_square(base: Combination) -> norms.Epigraph:
    """The square grows with a base that is never negative, so a bound on the base serves in its place."""
    bound, constraints = as_expression(base.linear), list[Constraint]()
    for weight, epigraph in ((weight, atom.epigraph) for weight, atom in base.atoms if atom.epigraph):
        part, own = epigraph()
        bound, constraints = bound + weight * part, constraints + own
    square, cones = norms.squares(bound)
    return square, constraints + cones


def require_square(power: object, base: object) -> None:
    if not (isinstance(power, int | float | np.number) and power == 2):
        raise ModelError(
            f"The only power of {base!r} that lmikit takes is the square, not {power!r}. "
            "Use a Schur complement or a new variable."
        )


class Convex(Symbolic):
    """What ``lk.norm``, ``lk.sum_squares``, ``lk.logdet`` and their like give. Add, scale and compare them."""

    def __init__(self, combination: Combination) -> None:
        self._combination = combination

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return printable(f"<{self._combination.shown.text}>")

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._combination.shown.latex}$"

    def __add__(self, other: Convex | Operand) -> Convex:
        return Convex(self._combination + as_combination(other))

    def __radd__(self, other: Operand) -> Convex:
        return Convex(as_combination(other) + self._combination)

    def __sub__(self, other: Convex | Operand) -> Convex:
        return Convex(self._combination + -as_combination(other))

    def __rsub__(self, other: Operand) -> Convex:
        return Convex(as_combination(other) + -self._combination)

    def __neg__(self) -> Convex:
        return Convex(-self._combination)

    def sum(self, axis: int | None = None) -> Convex:
        return self

    max = sum  # so that abs(x) of one entry serves as that of many does

    def _number(self, other: object) -> tuple[float, Notation]:
        factor = None if isinstance(other, Convex) else as_affine(other, f"The factor of {self!r}")
        if factor is None or factor.number is None or factor.is_complex:
            raise ModelError(
                f"{self!r} can only be multiplied by a real number, since no other product is convex. To use it in a "
                "matrix, bound it by a scalar variable, and use that."
            )
        return factor.number, factor.shown

    def __mul__(self, other: Operand) -> Convex:
        number, shown = self._number(other)
        return Convex(self._combination.times(number, notation.product(shown, self._combination.shown, "*")))

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Convex:
        if not (number := self._number(other)[0]):
            raise ModelError(f"Cannot divide {self!r} by zero.")
        return self * (1 / number)

    def __pow__(self, other: object) -> Convex:
        require_square(other, self)
        base = self._combination
        if base.atoms and not base.is_nonnegative:
            raise ModelError(
                f"The square of {self!r} need not be convex, since that is not a sum of norms and positive numbers. "
                "Bound it by a scalar variable, and square that."
            )
        shown = notation.suffixed(base.shown, "**2", "^2")
        return of_atom(Atom(base, shown, sum_of_squares, partial(_bound_on_square, base), is_nonnegative=True))

    def _at_most_zero(self, difference: Combination, written: Combination, direction: int, strict: bool) -> Constraint:
        lifted = difference.lifted(f"The constraint on {written.shown.text}")
        cost = lifted.cost
        if lifted.logarithm is not None:
            scale, offset = lifted.logarithm
            cost = cost + Affine.of(math.exp(min(offset / scale, 300.0)))
        oriented = replace(cost if direction < 0 else -cost, shown=written.shown)
        constraint = Constraint(oriented, Relation.ENTRYWISE, direction, strict=strict)
        meaning = Meaning(difference.structures, difference.slack)
        return with_extras(constraint, lifted.statements, lifted.log_bounds, meaning)

    def _compare(self, other: Convex | Operand, direction: int, *, strict: bool = False) -> Constraint:
        difference = self._combination + -as_combination(other)
        return self._at_most_zero(difference if direction < 0 else -difference, difference, direction, strict)

    def __le__(self, other: Convex | Operand) -> Constraint:
        return self._compare(other, -1)

    def __ge__(self, other: Convex | Operand) -> Constraint:
        return self._compare(other, 1)

    def __lt__(self, other: Convex | Operand) -> Constraint:
        return self._compare(other, -1, strict=True)

    def __gt__(self, other: Convex | Operand) -> Constraint:
        return self._compare(other, 1, strict=True)

    __lshift__, __rshift__, __rrshift__, __rlshift__ = __le__, __ge__, __le__, __ge__

    def __eq__(self, other: object) -> NoReturn:
        raise ModelError(
            f"An equality with {self!r} is not convex. Use <= for a norm or an eigenvalue, >= for log det."
        )


def as_combination(value: object, what: str = "A term beside a norm, an eigenvalue or log det") -> Combination:
    if isinstance(value, Convex):
        return value._combination  # noqa: SLF001
    if isinstance(value, Symbolic) and not isinstance(value, Expression | Identity):
        raise ModelError(f"{what} must be a scalar, not {value!r}. Use lk.sum, or .max().")
    affine = as_affine(value, what)
    if affine.shape != (1, 1):
        raise ModelError(f"{what} must be a scalar, not {affine!r}. Use lk.trace, or pick an entry.")
    return Combination(require_real(affine, what), (), affine.shown)


def of_atom(atom: Atom) -> Convex:
    """The function of a constant is a constant, which may stand on either side of an inequality."""
    if atom.argument.structures:
        return Convex(Combination(Affine.of(0.0), ((1.0, atom),), atom.shown))
    return Convex(
        Combination(Affine.of(atom.evaluate(dense(atom.argument.value({}))), atom.shown.text), (), atom.shown)
    )
