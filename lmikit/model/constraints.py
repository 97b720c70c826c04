"""Constraints, and what each states."""

import copy
import os
from dataclasses import dataclass, field, replace
from enum import Enum

from lmikit.console import printable
from lmikit.errors import ModelError
from lmikit.model.affine import Affine
from lmikit.model.notation import Notation, latex_text
from lmikit.model.symbolic import Symbolic
from lmikit.model.symmetry import require_symmetric


class Relation(Enum):
    SEMIDEFINITE = "semidefinite"
    ENTRYWISE = "entrywise"
    EQUAL = "equal"


_SIGNS = {  # text and LaTeX, by strictness and direction
    Relation.SEMIDEFINITE: (("⪰", r"\succeq"), ("⪯", r"\preceq"), ("≻", r"\succ"), ("≺", r"\prec")),
    Relation.ENTRYWISE: (("≥", r"\ge"), ("≤", r"\le"), (">", r"\gt"), ("<", r"\lt")),
    Relation.EQUAL: (("=", "="),),
}


@dataclass(frozen=True, eq=False, repr=False)
class Statement:
    """``affine`` is ⪰ 0, ≥ 0 or = 0. The user wrote it as ``written``, which a ``direction`` of −1 negates.

    Naming a constraint or making it strict gives a copy. ``origin`` is the same in all copies, so that each finds the
    dual of the others.
    """

    affine: Affine
    relation: Relation
    is_strict: bool
    written: Notation
    direction: int
    name: str | None = None
    origin: bytes = field(default_factory=lambda: os.urandom(12))

    @property
    def _sign(self) -> tuple[str, str]:
        return _SIGNS[self.relation][2 * self.is_strict + (self.direction < 0)]

    def __repr__(self) -> str:
        return f"<{self.name + ': ' if self.name else ''}{self.written.text} {self._sign[0]} 0>"

    @property
    def latex(self) -> str:
        label = rf"\quad {latex_text(f'({self.name})')}" if self.name else ""
        return f"{self.written.latex} {self._sign[1]} 0{label}"


class Constraint(Symbolic):
    """What comparing expressions gives. ``solution.dual(constraint)`` is its multiplier."""

    def __init__(self, difference: Affine, relation: Relation, direction: int, *, strict: bool = False) -> None:
        if relation == Relation.SEMIDEFINITE:
            require_symmetric(difference)
        oriented = difference if direction > 0 else -difference
        self._statement = Statement(oriented, relation, strict, difference.shown, direction)
        self.name: str | None = None

    def named(self, name: str) -> "Constraint":
        """The same constraint with a name, for messages and for ``solution.dual(name)``."""
        named = copy.copy(self)
        named.name = str(name)
        return named

    def __repr__(self) -> str:
        return printable(repr(statement_of(self)))

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {statement_of(self).latex}$"


def statement_of(constraint: Constraint) -> Statement:
    """What a constraint holds. The rest of the model sees constraints only through this."""
    statement = constraint._statement  # noqa: SLF001
    return statement if constraint.name is None else replace(statement, name=constraint.name)


def strict(constraint: Constraint) -> Constraint:
    """The strict form of an inequality: ``strict(M >> 0)`` is M ≻ 0."""
    if not isinstance(constraint, Constraint) or statement_of(constraint).relation == Relation.EQUAL:
        raise ModelError(f"lk.strict takes an inequality, as in lk.strict(M >> 0), not {constraint!r}.")
    result = copy.copy(constraint)
    result._statement = replace(statement_of(constraint), is_strict=True)  # noqa: SLF001
    return result
