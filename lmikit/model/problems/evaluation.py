"""Evaluate constraints as the user wrote them, with bounds on the round-off."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from lmikit.lowering.program.program import Kind
from lmikit.lowering.solving.feasibility import Condition, first_violated
from lmikit.model.expressions.affine import Affine, Values
from lmikit.model.expressions.constraints import Constraint, Relation, Statement, statement_of
from lmikit.model.expressions.expression import Expression, as_affine
from lmikit.model.expressions.terms import Structure
from lmikit.model.expressions.variables import Variable, patterned, structure_of, symmetric
from lmikit.model.problems.lower import Lowered
from lmikit.model.problems.stacks import Stack, stacks_of
from lmikit.support.definite import UNIT_ROUND_OFF
from lmikit.support.exact import Exact
from lmikit.support.matrices import Array, Matrix, as_matrix, dense, entries_at

CONSTANT_ROUNDINGS = 4  # an allowance for the sums and products that made an expression's constant


def _error(expression: Affine, values: Values, *, evaluated: bool) -> Matrix:
    """A bound on the round-off of building the expression, and if ``evaluated`` on that of its value too."""
    sums = len(expression.terms) * evaluated
    error = (CONSTANT_ROUNDINGS + sums) * abs(expression.constant)
    for term in expression.terms:
        error = error + term.error(values[term.core.structure], sums + term.operations * evaluated)
    return UNIT_ROUND_OFF * error


def _kind(constraint: Statement, *, strictly: bool) -> Kind:
    return Kind.ZERO if constraint.relation == Relation.EQUAL else Kind(constraint.is_strict and strictly)


def _condition(constraint: Statement, values: Values, kind: Kind, parts: list[Matrix]) -> Condition:
    """Put a condition together from its value, magnitude, constant and round-off."""
    expression = constraint.affine
    if constraint.relation != Relation.SEMIDEFINITE:
        parts = [dense(part).ravel() for part in parts]

    def exactly() -> tuple[Exact, Array]:
        terms = (term.exact_value(values[term.core.structure]) for term in expression.terms)
        return sum(terms, Exact.of(dense(expression.constant))), dense(_error(expression, values, evaluated=False))

    return Condition(kind, parts[0], parts[1], parts[2], parts[3], constraint.__repr__, exactly)


def condition(constraint: Statement, values: Values, *, strictly: bool = True) -> Condition:
    """A constraint at a point. Without ``strictly``, a strict one is taken as not strict."""
    expression, constant, kind = constraint.affine, constraint.affine.constant, _kind(constraint, strictly=strictly)
    magnitude = expression.magnitude(values) + abs(constant)
    error = _error(expression, values, evaluated=True) if kind == Kind.STRICT else magnitude
    return _condition(constraint, values, kind, [expression.value(values), magnitude, constant, error])


class Conditions:
    """Gives the conditions of some constraints at any point. Small ones of one shape are evaluated together."""

    def __init__(self, constraints: Sequence[Statement], lowered: Lowered, *, strictly: bool) -> None:
        self._constraints, self._lowered, self._strictly = constraints, lowered, strictly

    @cached_property
    def _stacks(self) -> list[Stack]:
        return stacks_of({k: each.affine for k, each in enumerate(self._constraints)}, self._lowered.offsets)

    def __call__(self, x: Array) -> Iterator[Condition]:
        values, stacked = self._lowered.values(x), dict[int, list[Matrix]]()
        for stack in self._stacks:
            value, magnitude, error = stack.evaluated(x)
            error += (CONSTANT_ROUNDINGS + stack.lengths[:, None, None]) * np.abs(stack.constants)
            parts = zip(value, magnitude, stack.constants, UNIT_ROUND_OFF * error, strict=True)
            stacked.update(zip(stack.numbers, map(list, parts), strict=True))
        for number, each in enumerate(self._constraints):
            if number in stacked:
                yield _condition(each, values, _kind(each, strictly=self._strictly), stacked[number])
            else:
                yield condition(each, values, strictly=self._strictly)


class Assignment:
    """Variables that stand for known matrices. Unlike constants, they let a check see what cancels in an expression."""

    def __init__(self) -> None:
        self._values: dict[Structure, Array] = {}

    def variable(self, name: str, value: Matrix | float, *, is_symmetric: bool = False) -> Variable:
        """With ``is_symmetric``, the variable stands for the symmetric part of the value."""
        matrix = as_matrix(value, name)
        matrix = (matrix + matrix.T) / 2 if is_symmetric else matrix
        variable = symmetric(name, matrix.shape[0], matrix) if is_symmetric else patterned(name, matrix)
        structure = structure_of(variable)
        self._values[structure] = entries_at(matrix, structure.rows, structure.cols)
        return variable

    def __getitem__(self, expression: Expression) -> Matrix:
        return as_affine(expression).value(self._values)

    def satisfies(self, constraints: Iterable[Constraint]) -> bool:
        """Whether the strict constraints are proven, and the others hold to round-off."""
        with np.errstate(all="ignore"):
            return first_violated((condition(statement_of(each), self._values) for each in constraints), 1e-12) is None
