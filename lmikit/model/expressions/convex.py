"""Sums of an affine scalar and of multiples of norms, eigenvalues and log det."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

from lmikit.console import printable
from lmikit.errors import ModelError
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine, Values
from lmikit.model.expressions.atoms.determinants import geometric_mean
from lmikit.model.expressions.constraints import Constraint, Relation, Statement, statement_of, with_extras
from lmikit.model.expressions.embedding import require_real
from lmikit.model.expressions.expression import Expression, Operand, as_affine
from lmikit.model.expressions.notation import Notation
from lmikit.model.expressions.symbolic import Symbolic
from lmikit.model.expressions.terms import Structure
from lmikit.support.matrices import Array, dense


@dataclass(frozen=True, eq=False)
class Atom:
    """A function of one matrix. ``epigraph`` gives a bound on it, and the LMIs that make it one.

    Log det is the only concave atom, and has no epigraph.
    """

    argument: Affine
    shown: Notation
    evaluate: Callable[[Array], float]
    epigraph: Callable[[], tuple[Expression, list[Constraint]]] | None = None


@dataclass(frozen=True, eq=False)
class Lifted:
    """A convex function as the least value of ``cost`` under ``statements``.

    With ``logarithm = (scale, offset)``, it is offset − scale·log(−cost) instead, which has the same minimizers.
    """

    cost: Affine
    statements: tuple[Statement, ...] = ()
    logarithm: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Combination:
    """The data of a ``Convex``."""

    linear: Affine
    atoms: tuple[tuple[float, Atom], ...]
    shown: Notation

    @property
    def structures(self) -> list[Structure]:
        return [each for part in (self.linear, *(atom.argument for _, atom in self.atoms)) for each in part.structures]

    def value(self, values: Values) -> float:
        parts = (weight * atom.evaluate(dense(atom.argument.value(values))) for weight, atom in self.atoms)
        return float(sum(parts, dense(self.linear.value(values)).item()))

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
        if any(atom.epigraph is None for _, atom in self.atoms):
            return self._lifted_determinants(use)
        cost, constraints = self.linear, list[Constraint]()
        for weight, atom in self.atoms:
            assert atom.epigraph is not None
            bound, own = atom.epigraph()
            cost, constraints = cost + as_affine(weight * bound), constraints + own
        return Lifted(cost, tuple(map(statement_of, constraints)))

    def _lifted_determinants(self, use: str) -> Lifted:
        if self.linear.terms or any(atom.epigraph is not None for _, atom in self.atoms):
            raise ModelError(
                f"{use} has no LMI form. An LMI can hold det(X)^(1/n), but not its logarithm. So log det goes only "
                "with constants and other log dets, and not with a linear term or a norm. Bound that term by a "
                "constant in a constraint of its own, and vary the constant."
            )
        mean, constraints, scale = geometric_mean([(-weight, atom.argument) for weight, atom in self.atoms])
        return Lifted(as_affine(-mean), tuple(map(statement_of, constraints)), (scale, self.linear.number or 0.0))


class Convex(Symbolic):
    """What ``lk.norm``, ``lk.max_eigenvalue`` and ``lk.logdet`` give. Add them, scale them, and compare them."""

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

    def __pow__(self, other: object) -> NoReturn:
        raise ModelError(
            f"A power of {self!r} is not supported. Minimize the function itself, or use a Schur complement."
        )

    def _at_most_zero(self, difference: Combination, written: Combination, direction: int, strict: bool) -> Constraint:
        lifted = difference.lifted(f"The constraint on {written.shown.text}")
        cost = lifted.cost
        if lifted.logarithm is not None:
            scale, offset = lifted.logarithm
            cost = cost + Affine.of(math.exp(min(offset / scale, 300.0)))
        oriented = replace(cost if direction < 0 else -cost, shown=written.shown)
        return with_extras(Constraint(oriented, Relation.ENTRYWISE, direction, strict=strict), lifted.statements)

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
    affine = as_affine(value, what)
    if affine.shape != (1, 1):
        raise ModelError(f"{what} must be a scalar, not {affine!r}. Use lk.trace, or pick an entry.")
    return Combination(require_real(affine, what), (), affine.shown)


def of_atom(atom: Atom) -> Convex:
    """The function of a constant is a constant, which may stand on either side of an inequality."""
    if atom.argument.terms:
        return Convex(Combination(Affine.of(0.0), ((1.0, atom),), atom.shown))
    return Convex(Combination(Affine.of(atom.evaluate(dense(atom.argument.constant)), atom.shown.text), (), atom.shown))
