"""Polynomials on a product of simplices, and proofs that their values lie in a convex cone.

A polynomial lies in the convex hull of its Bernstein coefficients. So a cell is settled once all of those are in the
cone, and is halved otherwise. The coefficients at the corners are true values. An interval is a simplex of two
vertices.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import combinations_with_replacement
from typing import NamedTuple, TypeAlias

import numpy as np

from lmikit.support.matrices import Array

Points: TypeAlias = list[Array]  # for each simplex, a row of barycentric coordinates for each point
Test: TypeAlias = Callable[[Array], Array]  # for each row of values, whether it is in the cone

BATCH = 2**12  # coefficients that are tested at once
MOST_DEPTH = 150  # halvings of one cell
MOST_ENTRIES = 5e7  # of the table that gives the coefficients of one cell


@cache
def indices(size: int, degree: int) -> Array:
    """List the ways to share a degree among the vertices of a simplex. Each belongs to one coefficient."""
    ways = combinations_with_replacement(range(size), degree)
    return np.array([np.bincount(np.array(way, np.int64), minlength=size) for way in ways])


def count_of(size: int, degree: int) -> int:
    return math.comb(size + degree - 1, degree)


@cache
def _halving(size: int, degree: int, kept: int, moved: int) -> Array:
    """Map the coefficients to those of the half in which one vertex has moved to the middle of an edge."""
    rows = indices(size, degree)
    place, matrix = {tuple(row): number for number, row in enumerate(rows.tolist())}, np.zeros((len(rows),) * 2)
    for number, row in enumerate(rows.tolist()):
        for count in range((power := row[moved]) + 1):
            other = list(row)
            other[moved], other[kept] = power - count, row[kept] + count
            matrix[number, place[tuple(other)]] = math.comb(power, count) / 2**power
    return matrix


@cache
def _bend(size: int, degree: int) -> Array:
    """Map the coefficients to their distance from those of the affine function through the corners."""
    rows = indices(size, degree)
    return np.asarray(np.eye(len(rows)) - rows / degree @ (rows == degree).T)


def _outer(tables: Sequence[Array], width: int) -> Array:
    """Multiply one row of each table, for all choices of rows. The first table's row changes most slowly."""
    return reduce(lambda one, other: (one[:, None] * other).reshape(-1, width), tables, np.ones((1, width)))


@dataclass(frozen=True)
class Polynomial:
    """Each monomial has a row of ``exponents`` in each simplex, and a row of ``coefficients``."""

    exponents: Sequence[Array]
    coefficients: Array

    @cached_property
    def sizes(self) -> list[int]:
        return [each.shape[1] for each in self.exponents]

    @cached_property
    def degrees(self) -> list[int]:
        return [int(each.sum(axis=1).max(initial=0)) for each in self.exponents]

    @property
    def roundings(self) -> int:
        """The most roundings on the way to one coefficient of any cell."""
        halvings = MOST_DEPTH * (max(self.degrees, default=0) + 2) * (max(self.degrees, default=0) > 1)
        return len(self.coefficients) + 3 * sum(self.degrees) + 2 * len(self.degrees) + halvings

    def at(self, points: Points) -> Array:
        monomials = np.ones((len(points[0]), len(self.coefficients)))
        for shares, exponents in zip(points, self.exponents, strict=True):
            for vertex in np.flatnonzero(exponents.any(axis=0)):
                monomials *= (shares[:, [vertex]] ** np.arange(exponents[:, vertex].max() + 1))[:, exponents[:, vertex]]
        return np.asarray(monomials @ self.coefficients)

    def table(self, axis: int, elevation: int = 0) -> Array:
        """Give the Bernstein coefficients of each monomial's part in one simplex, as a column."""
        exponents, degree = self.exponents[axis], self.degrees[axis] + elevation
        rows, table = indices(self.sizes[axis], degree), np.ones((1, len(exponents)))
        for step in range(degree):
            table = table * np.where(exponents > step, np.maximum(rows[:, None] - step, 0), 1).prod(axis=2)
            table = table / np.where(exponents.sum(axis=1) > step, degree - step, 1)
        return table

    def in_bernstein_basis(self, elevation: int = 0) -> Array:
        """List the coefficients over the whole set, with each degree raised by so much."""
        tables = [self.table(axis, elevation) for axis in range(len(self.sizes))]
        return np.asarray(_outer(tables, len(self.coefficients)) @ self.coefficients)


class Verdict(NamedTuple):
    """What is not proven has a ``point`` that fails the test, or else the point where the work ended, if any."""

    is_proven: bool
    point: Points | None = None
    is_refuted: bool = False


@dataclass(frozen=True)
class _Cells:
    """Each cell has ``values`` with one axis for each simplex, and the ``corners`` of each of its simplices."""

    values: Array
    corners: list[Array]
    depth: int = 0

    def __getitem__(self, chosen: Array | slice) -> "_Cells":
        return _Cells(self.values[chosen], [each[chosen] for each in self.corners], self.depth)

    def halved(self, axis: int, degree: int, kept: int, moved: int) -> "_Cells":
        corners = self.corners[axis].copy()
        corners[:, moved] = (corners[:, kept] + corners[:, moved]) / 2
        values = np.tensordot(_halving(corners.shape[1], degree, kept, moved), self.values, (1, axis + 1))
        others = [corners if number == axis else each for number, each in enumerate(self.corners)]
        return _Cells(np.moveaxis(values, 0, axis + 1), others, self.depth + 1)

    def centre(self) -> Points:
        return [each[:1].mean(axis=1) for each in self.corners]


class _Proof:
    """Where the polynomial is affine in a simplex, each vertex of that is a cell of its own, and is never halved."""

    def __init__(self, polynomial: Polynomial, holds: Test, metric: Array) -> None:
        self.polynomial, self.holds, self.metric = polynomial, holds, metric
        self.curved = [axis for axis, degree in enumerate(polynomial.degrees) if degree > 1]
        self.flat = [axis for axis, degree in enumerate(polynomial.degrees) if degree == 1]
        self.degrees = [polynomial.degrees[axis] for axis in self.curved]
        self.shape = [count_of(polynomial.sizes[axis], polynomial.degrees[axis]) for axis in self.curved]

    def first_cells(self) -> Iterator[_Cells]:
        """Yield the cells in batches. The corners of the curved simplices come first."""
        polynomial, sizes = self.polynomial, self.polynomial.sizes
        whole = _outer([polynomial.table(axis) for axis in self.curved], len(polynomial.coefficients))
        tables, step = {axis: polynomial.table(axis) for axis in self.flat}, max(BATCH // len(whole), 1)
        count = math.prod(sizes[axis] for axis in self.flat)
        for start in range(0, count, step):
            numbers = np.arange(start, min(start + step, count))
            factors = np.ones((len(numbers), 1, whole.shape[1]))
            corners = [np.tile(np.eye(sizes[axis]), (len(numbers), 1, 1)) for axis in self.curved]
            for axis in self.flat:
                numbers, vertices = np.divmod(numbers, sizes[axis])
                factors *= tables[axis][vertices, None]
                corners.append(np.eye(sizes[axis])[vertices, None])
            values = (factors * whole) @ polynomial.coefficients
            yield _Cells(values.reshape(len(values), *self.shape, -1), corners)

    def in_order(self, point: Points) -> Points:
        known = dict(zip(self.curved + self.flat, point, strict=True))
        return [known.get(axis, np.full((1, size), 1 / size)) for axis, size in enumerate(self.polynomial.sizes)]

    def failed_corner(self, cells: _Cells, passed: Array) -> Points | None:
        places = [(indices(each.shape[1], degree) == degree).argmax(axis=0) for each, degree in self._pairs(cells)]
        if not len(failed := np.argwhere(~passed[np.ix_(np.arange(len(passed)), *places)])):
            return None
        cell, *vertices = failed[0]
        vertices += [0] * len(self.flat)
        return self.in_order([each[cell, [vertex]] for each, vertex in zip(cells.corners, vertices, strict=True)])

    def _pairs(self, cells: _Cells) -> Iterator[tuple[Array, int]]:
        return zip(cells.corners, self.degrees, strict=False)

    def halves(self, cells: _Cells) -> Iterator[_Cells]:
        """Halve each cell in the simplex where it bends most, across the longest edge of that."""
        sketch, bends = cells.values @ self.metric, []
        for axis, (corners, degree) in enumerate(self._pairs(cells)):
            bend = np.tensordot(_bend(corners.shape[1], degree), sketch, (1, axis + 1)).swapaxes(0, 1)
            bends.append((bend.reshape(len(bend), -1) ** 2).mean(axis=1))
        axes = np.argmax(bends, axis=0)
        for axis in np.unique(axes).tolist():
            own = cells[axes == axis]
            corners, size = own.corners[axis], own.corners[axis].shape[1]
            edges = np.abs(corners[:, None] - corners[:, :, None]).sum(axis=3).reshape(len(corners), -1).argmax(axis=1)
            for edge in np.unique(edges).tolist():
                ends = divmod(edge, size)
                yield from (own[edges == edge].halved(axis, self.degrees[axis], *pair) for pair in (ends, ends[::-1]))


def _joined(parts: list[_Cells]) -> _Cells:
    corners = [np.concatenate(each) for each in zip(*(part.corners for part in parts), strict=True)]
    return _Cells(np.concatenate([part.values for part in parts]), corners, parts[0].depth)


def prove(polynomial: Polynomial, holds: Test, metric: Array, stop: Callable[[int], bool]) -> Verdict:
    """Prove that all values of a polynomial pass a test for a convex cone.

    The ``metric`` maps values to coordinates in which their distances matter alike. The work ends once ``stop`` holds
    for the number of coefficients that were tested after a halving.
    """
    proof, tested = _Proof(polynomial, holds, metric), 0
    length = math.prod(proof.shape)
    if length * sum(polynomial.coefficients.shape) > MOST_ENTRIES:
        return Verdict(False)
    for first in proof.first_cells():
        pending = [first]
        while pending:
            cells = pending.pop()
            if stop(tested) or cells.depth > MOST_DEPTH:
                return Verdict(False, proof.in_order(cells.centre()))
            passed = holds(cells.values.reshape(-1, cells.values.shape[-1])).reshape(cells.values.shape[:-1])
            tested += passed.size * bool(cells.depth)
            if (point := proof.failed_corner(cells, passed)) is not None:
                return Verdict(False, point, is_refuted=True)
            if (is_open := ~passed.reshape(len(passed), -1).all(axis=1)).any():
                halves, step = _joined(list(proof.halves(cells[np.asarray(is_open)]))), max(BATCH // length, 1)
                pending += [halves[start : start + step] for start in range(0, len(halves.values), step)]
    return Verdict(True)
