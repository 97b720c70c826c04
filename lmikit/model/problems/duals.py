"""The multipliers of a solution, by constraint."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from lmikit.errors import InputError
from lmikit.model.expressions.affine import Form
from lmikit.model.expressions.constraints import Constraint, Relation, Statement, statement_of
from lmikit.model.expressions.embedding import complex_dual
from lmikit.model.problems.solution import as_value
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
        own, result = dict(zip(self._keys, self._values, strict=True)), copy.copy(other)
        result._values = [own.get(key, 0 * value) for key, value in zip(other._keys, other._values, strict=True)]  # noqa: SLF001
        return result

    def __getstate__(self) -> dict[str, object]:
        return {"_keys": self._keys, "_values": self._values}

    def __call__(self, key: Constraint | str) -> Matrix | float:
        for index, (origin, name) in enumerate(self._keys):
            if (
                statement_of(key).origin == origin
                if isinstance(key, Constraint)
                else isinstance(key, str) and key == name
            ):
                value = self._values[index]
                return value if isinstance(value, float | complex) else value.copy()
        raise InputError(f"{key!r} is not a constraint of this problem. Pass the constraint, or its name.")
