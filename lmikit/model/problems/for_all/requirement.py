"""One constraint with parameters. Over a common denominator it is linear in a few polynomials, its weights."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.expressions.constraints import LogBound, Relation, Statement
from lmikit.model.expressions.terms import Role, Structure
from lmikit.model.expressions.varying import Family
from lmikit.model.expressions.weights import Reciprocal, Shares, as_polynomial, numerators, parameters_of, value_at
from lmikit.support.bernstein import Points, count_of


class Requirement:
    """The ``polynomial`` has an entry for each weight, and then one for each as it would be if nothing cancelled.

    The first weight is 1, so the first entry is the common denominator, which is positive.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement, self.weights = statement, [(), *statement.weights]
        self.parameters = parameters_of(self.weights)
        sums = [*numerators(self.weights), *numerators(self.weights, is_absolute=True)]
        self.polynomial = as_polynomial(sums, self.parameters)

    @property
    def is_affine(self) -> bool:
        """Whether it is affine in each parameter by itself, so that the vertices decide it."""
        return max(self.polynomial.degrees) <= 1

    def point(self, points: Points, number: int) -> Shares:
        return {parameter: shares[number] for parameter, shares in zip(self.parameters, points, strict=True)}

    @cached_property
    def _families(self) -> tuple[list[Family], list[list[Family]]]:
        statement = self.statement
        bounds = [[Family(part) for part in (each.value, each.mean, each.matrix)] for each in statement.log_bounds]
        return [Family(each.affine) for each in (statement, *statement.extras)], bounds

    def _member(self, numbers: Sequence[float], point: Shares | None) -> Statement:
        """Make the plain constraint with these numbers for the weights, and with auxiliary unknowns of its own."""
        statement, by_weight = self.statement, dict(zip(self.weights, numbers, strict=True))
        used = {each.base for part in (statement, *statement.extras) for each in part.affine.structures}
        renamed: dict[Structure, Structure] = {each: replace(each) for each in used if each.role == Role.AUXILIARY}
        first, *others = (family.member(by_weight, renamed) for family in self._families[0])
        extras = tuple(replace(extra, affine=M) for extra, M in zip(statement.extras, others, strict=True))
        bounds = tuple(LogBound(*(each.member(by_weight, renamed) for each in own)) for own in self._families[1])
        return replace(statement, affine=first, extras=extras, log_bounds=bounds, meaning=None, point=point)

    def at(self, point: Shares) -> Statement:
        return self._member([value_at(weight, point) for weight in self.weights], point)

    def _elevation(self, polya: int) -> int:
        return 0 if self.statement.relation == Relation.EQUAL else polya

    def expanded_count(self, polya: int) -> int:
        degrees = (degree + self._elevation(polya) for degree in self.polynomial.degrees)
        return math.prod(map(count_of, self.polynomial.sizes, degrees))

    def expanded(self, polya: int) -> list[Statement]:
        """Ask the same of each coefficient, after the degree in each parameter has been raised by ``polya``."""
        statement, name = self.statement, self.statement.name
        if statement.log_bounds and any(isinstance(each, Reciprocal) for own in self.weights for each, _ in own):
            raise ModelError(f"{statement!r} has a log det and a denominator, and so no expansion. Call solve().")
        rows = self.polynomial.in_bernstein_basis(self._elevation(polya))[:, : len(self.weights)]
        members = (self._member(row, None) for row in np.unique(rows, axis=0).tolist())
        return [replace(each, name=name and f"{name} {number}") for number, each in enumerate(members, start=1)]
