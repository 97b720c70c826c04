"""Constraints, and the check that a matrix inequality is symmetric."""

import copy
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.notation import latex_text
from lmikit.model.symbolic import Symbolic
from lmikit.support.matrices import Matrix, entries_at, triplets

if TYPE_CHECKING:
    from lmikit.model.expression import Expression


class Relation(Enum):
    SEMIDEFINITE = "semidefinite"
    ENTRYWISE = "entrywise"
    EQUAL = "equal"


_SIGNS = {  # text and LaTeX, by strictness and direction
    Relation.SEMIDEFINITE: (("⪰", r"\succeq"), ("⪯", r"\preceq"), ("≻", r"\succ"), ("≺", r"\prec")),
    Relation.ENTRYWISE: (("≥", r"\ge"), ("≤", r"\le"), (">", r"\gt"), ("<", r"\lt")),
    Relation.EQUAL: (("=", "="),),
}


class Constraint(Symbolic):
    """What comparing expressions gives. ``solution.dual(constraint)`` is its multiplier."""

    def __init__(self, difference: "Expression", relation: Relation, direction: int, *, strict: bool = False) -> None:
        if relation == Relation.SEMIDEFINITE:
            _require_symmetric(difference)
        self._expression = difference if direction > 0 else -difference  # this is ⪰ 0, ≥ 0 or = 0
        self._shown, self._direction = difference._shown, direction
        self._relation, self._strict = relation, strict
        self._origin = self  # naming it or making it strict gives a copy, which still answers to the original
        self.name: str | None = None

    def named(self, name: str) -> "Constraint":
        """The same constraint with a name, for messages and for ``solution.dual(name)``."""
        named = copy.copy(self)
        named.name = str(name)
        return named

    @property
    def _sign(self) -> tuple[str, str]:
        return _SIGNS[self._relation][2 * self._strict + (self._direction < 0)]

    def __repr__(self) -> str:
        return f"<{self.name + ': ' if self.name else ''}{self._shown.text} {self._sign[0]} 0>"

    @property
    def _latex(self) -> str:
        return f"{self._shown.latex} {self._sign[1]} 0" + (
            rf"\quad {latex_text(f'({self.name})')}" if self.name else ""
        )

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._latex}$"


def strict(constraint: Constraint) -> Constraint:
    """The strict form of an inequality: ``strict(M >> 0)`` is M ≻ 0."""
    if not isinstance(constraint, Constraint) or constraint._relation == Relation.EQUAL:
        raise ModelError(f"lk.strict takes an inequality, as in lk.strict(M >> 0), not {constraint!r}.")
    result = copy.copy(constraint)
    result._strict = True
    return result


def _asymmetric_entry(value: Matrix, magnitude: Matrix) -> tuple[int, int] | None:
    """An entry below the diagonal that differs from its mirror image by more than round-off."""
    rows, cols, differences = triplets(value - value.T)
    if not len(rows):
        return None
    diagonal = np.sqrt(magnitude.diagonal())
    scale = entries_at(magnitude + magnitude.T, rows, cols) + diagonal[rows] * diagonal[cols]
    wrong = np.flatnonzero((np.abs(differences) > 1e-9 * scale + 1e-14 * magnitude.max()) & (rows > cols))
    return (int(rows[wrong[0]]), int(cols[wrong[0]])) if len(wrong) else None


def _require_symmetric(expression: "Expression") -> None:
    if expression.shape[0] != expression.shape[1]:
        raise ModelError(f"A matrix inequality needs a square matrix, not {expression!r}. For entries, use >= or <=.")
    # A linear map that is not symmetric shows it at almost every point.
    random = np.random.default_rng(0)
    values = {structure: random.uniform(1, 2, structure.count) for structure in expression._structures()}
    entry = _asymmetric_entry(expression._constant, abs(expression._constant)) or _asymmetric_entry(
        expression._value(values, constant=False), expression._magnitude(values)
    )
    if entry is None:
        return
    cause = f"entries ({entry[1]}, {entry[0]}) and {entry} differ"
    if expression._partition:
        row, col = (int(block) for block in np.searchsorted(np.cumsum(expression._partition), entry, side="right"))
        blocks = f"blocks ({col}, {row}) and ({row}, {col}) are not each other's transpose"
        cause = (f"block ({row}, {row}) is not symmetric" if row == col else blocks) + ", counted from 0"
    raise ModelError(
        f"The matrix inequality is not symmetric: {cause}, in {expression!r}. "
        'Write "*" for a mirrored block, and lk.he(M) for M + M.T.'
    )
