"""For fixed unknowns, the values of the weights at which a constraint holds. They form a convex cone.

Each test takes rows of a requirement's polynomial. It is safe for any row within the round-off of that polynomial.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from lmikit.model.expressions.affine import Values
from lmikit.model.expressions.constraints import Meaning, Relation
from lmikit.model.expressions.terms import Role, Structure
from lmikit.model.problems.evaluation import CONSTANT_ROUNDINGS
from lmikit.model.problems.for_all.requirement import Requirement
from lmikit.support.definite import UNIT_ROUND_OFF, have_factors
from lmikit.support.matrices import Array, dense
from lmikit.support.memory import require_memory

# The share of its terms by which a constraint may be broken, unless it is strict.
TOLERANCE = {Relation.SEMIDEFINITE: 1e-11, Relation.ENTRYWISE: 1e-11, Relation.EQUAL: 1e-9}
EVALUATION = 1e-12  # of its terms: the room for the round-off in a norm, an eigenvalue or a log det
TINY = 1e-290  # keeps a row of zeros from failing where the inequality is not strict
ENTRIES = 2**21  # of the matrices that are formed at once


def _unknowns(structure: Structure, values: Values) -> Array:
    """Look up the unknowns behind a structure. Those that no solve has met yet are zero."""
    return np.ones(1) if structure.role == Role.ONE else values.get(structure.base, np.zeros(structure.count))


class Cone(ABC):
    """A strict constraint is taken as one that must hold by the ``margin``, if that is given."""

    metric: Array  # from the rows of the polynomial to coordinates in which their distances matter alike

    def __init__(self, requirement: Requirement, margin: float | None) -> None:
        statement, self.count = requirement.statement, len(requirement.weights)
        self.is_strict, self.margin = statement.is_strict and margin is None, statement.is_strict * (margin or 0.0)
        self.tolerance = 0.0 if self.is_strict else TOLERANCE[statement.relation]
        self.centre = requirement.polynomial.at(
            [np.full((1, each.size), 1 / each.size) for each in requirement.parameters]
        )

    @abstractmethod
    def slack(self, rows: Array) -> Array:
        """Measure by how much the constraint holds at some points, beside its size. Only a search relies on that."""

    @abstractmethod
    def holds(self, rows: Array) -> Array:
        """Prove that the constraint holds."""


class _Linear(Cone):
    """The constraint is a sum of matrices, each times a weight. Entry by entry, each is a matrix of one row."""

    def __init__(self, requirement: Requirement, values: Values, margin: float | None) -> None:
        super().__init__(requirement, margin)
        matrices, sizes, errors = self._parts(requirement, values)
        size = matrices.shape[-1]
        typical = np.tensordot(self.centre[0, self.count :] / self.centre[0, 0], sizes.diagonal(0, 2, 3), 1)
        scales = np.exp2(-np.round(np.log2(np.where(typical > TINY, typical, 1.0)) / 2))
        both = scales[..., None] * scales[..., None, :]
        matrices[0] -= self.margin * np.eye(size)
        roundings = requirement.polynomial.roundings + 3 * self.count + size * (size + 1) + 8
        errors = (errors + roundings * UNIT_ROUND_OFF * sizes) * both
        shifts = (errors.sum(axis=2) + errors.sum(axis=3)) / 2 - self.tolerance * (sizes * both).diagonal(0, 2, 3)
        parts = (matrices + matrices.swapaxes(2, 3)) / 2 * both, -shifts[..., None] * np.eye(size)
        self._shape, self._matrices = matrices.shape[1:], np.concatenate(parts).reshape(2 * self.count, -1)
        triangle = np.asarray(np.linalg.qr(self._matrices[: self.count].T, "r"))
        self.metric = np.pad(triangle.T, ((0, self.count), (0, 0)))

    @staticmethod
    def _parts(requirement: Requirement, values: Values) -> Array:
        """Add up the terms of each weight: their values, their sizes, and the bounds on their round-off."""
        M, relation, places = requirement.statement.affine, requirement.statement.relation, requirement.weights
        needed = 100.0 * len(places) * M.shape[0] * M.shape[1]
        require_memory(needed, "A constraint with parameters", "Write one for each vertex, which may stay sparse.")
        parts, place = np.zeros((3, len(places), *M.shape)), {weight: k for k, weight in enumerate(places)}
        parts[:, 0] = (constant := dense(M.constant)), np.abs(constant), CONSTANT_ROUNDINGS * np.abs(constant)
        for term in M.terms:
            x, operations = _unknowns(term.core.structure, values), term.operations + len(M.terms)
            own = term.value(x), term.magnitude(x), term.error(x, operations)
            parts[:, place[term.core.structure.weight]] += list(map(dense, own))
        parts[2] *= UNIT_ROUND_OFF
        if relation == Relation.SEMIDEFINITE:
            return parts[:, :, None]
        parts = parts.reshape(3, len(places), -1, 1, 1)
        signs = np.array([-1, 1, 1]).reshape(3, 1, 1, 1, 1)
        return np.concatenate([parts, signs * parts], axis=2) if relation == Relation.EQUAL else parts

    def _stacks(self, rows: Array) -> Iterator[Array]:
        step, floor = max(ENTRIES // self._matrices.shape[1], 1), TINY * (not self.is_strict) * np.eye(self._shape[-1])
        for start in range(0, len(rows), step):
            yield (rows[start : start + step] @ self._matrices).reshape(-1, *self._shape) + floor

    def slack(self, rows: Array) -> Array:
        return np.concatenate(
            [np.linalg.eigvalsh(each)[..., 0].min(axis=1) for each in self._stacks(rows / rows[:, :1])]
        )

    def holds(self, rows: Array) -> Array:
        return np.concatenate([have_factors(each).all(axis=1) for each in self._stacks(rows)])


class _Convex(Cone):
    """The constraint is convex in matrices that are linear in the weights, once the denominator is divided out."""

    def __init__(self, requirement: Requirement, meaning: Meaning, values: Values, margin: float | None) -> None:
        super().__init__(requirement, margin)
        place = {weight: k for k, weight in enumerate(requirement.weights)}
        self._meaning = meaning
        self._unknowns = [(each, place.get(each.weight, 0), _unknowns(each, values)) for each in meaning.structures]
        self.metric = np.eye(2 * self.count, self.count)
        self._typical = np.maximum(self._evaluated(self.centre[0])[1], TINY)

    def _evaluated(self, row: Array) -> tuple[Array, Array]:
        """Give the slack with its allowance, and the sizes of its terms."""
        with np.errstate(all="ignore"):
            slack, sizes = self._meaning.slack({each: row[place] / row[0] * x for each, place, x in self._unknowns})
        sizes = np.nan_to_num(sizes, nan=1.0, posinf=1.0)
        slack = slack - self.margin + (self.tolerance - EVALUATION) * sizes + TINY * (not self.is_strict)
        return np.nan_to_num(slack, nan=-1e100, neginf=-1e100), sizes

    def slack(self, rows: Array) -> Array:
        return np.array([(self._evaluated(row)[0] / self._typical).min() for row in rows])

    def holds(self, rows: Array) -> Array:
        return np.array([row[0] > 1e-3 * row[self.count] and (self._evaluated(row)[0] > 0).all() for row in rows])


def cone_of(requirement: Requirement, values: Values, margin: float | None) -> Cone:
    meaning = requirement.statement.meaning
    return _Linear(requirement, values, margin) if meaning is None else _Convex(requirement, meaning, values, margin)
