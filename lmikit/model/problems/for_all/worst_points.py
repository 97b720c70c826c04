"""Look for the points at which a constraint is broken most. A search proves nothing; it only chooses points."""

import math
from itertools import product

import numpy as np

from lmikit.model.problems.for_all.cones import Cone
from lmikit.model.problems.for_all.requirement import Requirement
from lmikit.support.bernstein import Points
from lmikit.support.matrices import Array

FEW_VERTICES = 16  # which are all taken at once
SAMPLES, STARTS, SWEEPS = 200, 12, 12
STRIDES = np.array([1, 0.75, *2.0 ** -np.arange(1, 15)])  # of the way to a vertex, or away from one
APART = 1e-3  # in their shares, from which two points of one search are both worth a constraint


def joined(*parts: Points) -> Points:
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def chosen(points: Points, numbers: Array | list[int]) -> Points:
    return [each[numbers] for each in points]


def vertices(requirement: Requirement, count: int, random: np.random.Generator) -> Points:
    """List all vertices if they are few, and otherwise so many random ones."""
    sizes = requirement.polynomial.sizes
    if math.prod(sizes) <= max(FEW_VERTICES, count):
        numbers = np.array(list(product(*map(range, sizes))))
    else:
        numbers = np.unique(random.integers(sizes, size=(count, len(sizes))), axis=0)
    return [np.eye(size)[own] for size, own in zip(sizes, numbers.T, strict=True)]


def scattered(requirement: Requirement, count: int, random: np.random.Generator) -> Points:
    """Draw points that lean to the boundary. They are vertices wherever the constraint is affine."""
    pairs = zip(requirement.polynomial.sizes, requirement.polynomial.degrees, strict=True)
    return [
        random.dirichlet(np.full(size, 0.5), count) if degree > 1 else np.eye(size)[random.integers(size, size=count)]
        for size, degree in pairs
    ]


def distinct(points: Points, apart: float, known: Points | None = None) -> Points:
    """Drop each point that is within this distance of an earlier or of a known one."""
    flat = np.hstack(points)
    others, kept = flat[:0] if known is None else np.hstack(known), list[int]()
    for number, row in enumerate(flat):
        if np.abs(np.vstack([others, flat[kept]]) - row).max(axis=1).min(initial=np.inf) > apart:
            kept.append(number)
    return chosen(points, kept)


def _moves(shares: Array, *, is_curved: bool) -> Array:
    """List where each point may go in one simplex: towards each vertex, and away from each."""
    count, size = shares.shape
    if not is_curved:
        return np.tile(np.eye(size), (count, 1, 1))
    strides, here = STRIDES[:, None, None], shares[:, None, None]
    moves = [here + strides * (np.eye(size) - here)]
    if size > 2:
        less = here * (1 - strides * np.eye(size)) + 1e-300
        moves.append(less / less.sum(axis=3, keepdims=True))
    return np.concatenate(moves, axis=1).reshape(count, -1, size)


def _descended(requirement: Requirement, cone: Cone, points: Points, slacks: Array) -> tuple[Points, Array]:
    """Lower the slack of each point, in one parameter at a time."""
    polynomial, active = requirement.polynomial, np.arange(len(slacks))
    for _ in range(SWEEPS):
        before = slacks.copy()
        for axis, degree in enumerate(polynomial.degrees):
            moves = _moves(points[axis][active], is_curved=degree > 1)
            trials = [np.repeat(each[active], moves.shape[1], axis=0) for each in points]
            trials[axis] = moves.reshape(-1, moves.shape[2])
            found = cone.slack(polynomial.at(trials)).reshape(moves.shape[:2])
            is_lower = found.min(axis=1) < slacks[active]
            points[axis][active[is_lower]] = moves[is_lower, found[is_lower].argmin(axis=1)]
            slacks[active[is_lower]] = found[is_lower].min(axis=1)
        if not len(active := np.flatnonzero(before - slacks > 1e-3 * np.abs(slacks))):
            break
    return points, slacks


def worst_points(
    requirement: Requirement, cone: Cone, known: Points, random: np.random.Generator
) -> tuple[Points, Array]:
    """Find local minima of the slack, from the worst of the known points and of random ones. The least comes first."""
    points = joined(known, vertices(requirement, SAMPLES // 2, random))
    points = points if requirement.is_affine else joined(points, scattered(requirement, SAMPLES, random))
    slacks = cone.slack(requirement.polynomial.at(points))
    order = np.argsort(slacks, kind="stable")
    # The worst samples tend to lie together, so some starts come from further down the list.
    starts = np.unique(
        order[np.geomspace(1, len(order), STARTS).astype(int) - 1].tolist() + order[: STARTS // 2].tolist()
    )
    points, slacks = _descended(requirement, cone, chosen(points, starts), slacks[starts])
    points = distinct(chosen(points, np.argsort(slacks, kind="stable")), APART)
    return points, cone.slack(requirement.polynomial.at(points))


def near(requirement: Requirement, cone: Cone, points: Points) -> Points:
    """Find the local minima of the slack that lie next to some points."""
    return _descended(
        requirement, cone, [each.copy() for each in points], cone.slack(requirement.polynomial.at(points))
    )[0]
