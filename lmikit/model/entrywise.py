"""Comparisons entry by entry, for square matrices too."""

from typing import Any

import numpy as np

from lmikit.model.constraints import Constraint, Relation
from lmikit.model.expression import Expression, Identity, as_expression
from lmikit.model.symbolic import Symbolic


class Elementwise(Symbolic):
    """An expression whose comparisons are entry by entry, whatever its shape. A scalar is compared with each."""

    def __init__(self, expression: Expression) -> None:
        self._expression = expression

    def __repr__(self) -> str:
        return f"elementwise({self._expression!r})"

    def _compare(self, other: Any, factor: int, relation: Relation, *, strict: bool = False) -> Constraint:
        if isinstance(other, Elementwise):
            other = other._expression
        if not isinstance(other, Identity) and (other := as_expression(other, "The bound")).shape == (1, 1):
            other = other * np.ones(self._expression.shape)
        return Constraint(self._expression - other, relation, factor, strict=strict)

    def __ge__(self, other: Any) -> Constraint:
        return self._compare(other, 1, Relation.ENTRYWISE)

    def __le__(self, other: Any) -> Constraint:
        return self._compare(other, -1, Relation.ENTRYWISE)

    def __gt__(self, other: Any) -> Constraint:
        return self._compare(other, 1, Relation.ENTRYWISE, strict=True)

    def __lt__(self, other: Any) -> Constraint:
        return self._compare(other, -1, Relation.ENTRYWISE, strict=True)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compare(other, 1, Relation.EQUAL)


def elementwise(matrix: Any) -> Elementwise:
    """Compare entry by entry: ``lk.elementwise(X) >= 0``."""
    return Elementwise(as_expression(matrix, "The argument of lk.elementwise"))
