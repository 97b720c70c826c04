"""The multipliers of a solution, by constraint."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from lmikit.errors import InputError
from lmikit.model.expressions.affine import Form, as_value
from lmikit.model.expressions.constraints import Constraint, Relation, Statement, statement_of
from lmikit.model.expressions.embedding import complex_dual
from lmikit.support.matrices import Matrix


class Duals:
    """They are brought back through the presolve on first use, or when the solution is copied or pickled.

    ``scale`` is the slope of the user's objective in the one that was solved.
    """

    def __init__(
        self,
        statements: Sequence[Statement],
        first_blocks: Sequence[int],
        blocks: Callable[[], list[Matrix]],
        scale: float,
    ) -> None:
        self._statements, self._first_blocks, self._blocks, self._scale = statements, first_blocks, blocks, scale
        self._keys = [(statement.origin, statement.name) for statement in statements]

    @cached_property
    def _values(self) -> list[Matrix | float]:
        blocks, values = self._blocks(), list[Matrix | float]()
        for statement, first, last in zip(self._statements, self._first_blocks, self._first_blocks[1:], strict=False):
            is_matrix = statement.relation == Relation.SEMIDEFINITE
            value = self._scale * (
                blocks[first] if is_matrix else np.reshape(blocks[first:last], statement.affine.shape)
            )
            value = complex_dual(value, is_matrix=is_matrix) if statement.is_complex else value
            values.append(as_value(value, statement.form) if statement.form in (Form.SCALAR, Form.VECTOR) else value)
        return values

    def padded_like(self, other: "Duals") -> "Duals":
        """These multipliers for the other's constraints, with zeros for those that have none here."""
        result = copy.copy(other)
        result._keys = [*self._keys, *other._keys]  # noqa: SLF001
        result._values = [*self._values, *(0 * value for value in other._values)]  # noqa: SLF001
        return result

    def __getstate__(self) -> dict[str, object]:
        return {"_keys": self._keys, "_values": self._values}

    def __call__(self, key: Constraint | str) -> Matrix | float:
        """A constraint with parameters stands at several points, and gets the sum of their multipliers."""
        wanted = statement_of(key).origin if isinstance(key, Constraint) else key if isinstance(key, str) else ()
        if not (found := [value for pair, value in zip(self._keys, self._values, strict=True) if wanted in pair]):
            raise InputError(f"{key!r} is not a constraint of this problem. Pass the constraint, or its name.")
        return sum(found[1:], 1.0 * found[0])
