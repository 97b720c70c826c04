"""Comparisons entry by entry, for square matrices too."""

import numpy as np

from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.constraints import Constraint, Relation
from lmikit.model.expressions.expression import Identity, Operand, as_affine, as_expression, matched
from lmikit.model.expressions.symbolic import Symbolic


class Elementwise(Symbolic):
    """An expression whose comparisons are entry by entry, whatever its shape. A scalar is compared with each."""

    def __init__(self, affine: Affine) -> None:
        self.affine = affine

    def __repr__(self) -> str:
        return f"elementwise({self.affine!r})"

    def _compare(self, other: object, direction: int, relation: Relation, *, strict: bool = False) -> Constraint:
        if isinstance(other, Identity):
            bound = other.sized(self.affine.shape)
        else:
            bound = other.affine if isinstance(other, Elementwise) else as_affine(other, "The bound")
        if bound.shape == (1, 1) != self.affine.shape:
            bound = bound * Affine.of(np.ones(self.affine.shape))
        this, that = matched(self.affine, as_expression(bound), "-")
        return Constraint(this + -that, relation, direction, strict=strict)

    def __ge__(self, other: "Operand | Elementwise") -> Constraint:
        return self._compare(other, 1, Relation.ENTRYWISE)

    def __le__(self, other: "Operand | Elementwise") -> Constraint:
        return self._compare(other, -1, Relation.ENTRYWISE)

    def __gt__(self, other: "Operand | Elementwise") -> Constraint:
        return self._compare(other, 1, Relation.ENTRYWISE, strict=True)

    def __lt__(self, other: "Operand | Elementwise") -> Constraint:
        return self._compare(other, -1, Relation.ENTRYWISE, strict=True)

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        return self._compare(other, 1, Relation.EQUAL)


def elementwise(matrix: Operand) -> Elementwise:
    """Compare entry by entry: ``lk.elementwise(X) >= 0``.

    Parameters
    ----------
    matrix
        A real expression.

    Returns
    -------
    object
        It takes ``<=``, ``>=``, ``<`` and ``>``, which give constraints.

    Examples
    --------
    >>> import lmikit as lk
    >>> X = lk.symmetric("X", 2)
    >>> round(lk.Problem([lk.elementwise(X) >= 1], minimize=lk.sum(X)).solve().objective, 4)
    4.0
    """
    return Elementwise(as_affine(matrix, "The argument of lk.elementwise"))
