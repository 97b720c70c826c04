"""Bounds on the optimum from a point and a dual, and the test of a direction of unbounded descent.

With Z ⪰ 0 and r = c − F*(Z), every feasible x* has cᵀx − cᵀx* ≤ ⟨F(x), Z⟩ + rᵀ(x − x*). We take x* to be of the size
of x, unknown by unknown. That is fair only if each r_k is small beside the terms of its own sum: otherwise a far larger
x_k might pay. The program here has no margins, so what those cost is part of the gap.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from lmikit.lowering.program.cones import imbalance, row_lengths, with_rows_cut
from lmikit.lowering.program.program import Program
from lmikit.lowering.solving.feasibility import NOISE, conditions_of, first_violated, with_zeros
from lmikit.lowering.solving.polishing import newton_steps, steps_by_row
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array

IMBALANCE = 0.1  # the largest r_k relative to its terms
RAY = 1e-11  # the largest violation along a direction of descent, relative to its terms


@dataclass(frozen=True)
class Bracket:
    """The optimum lies between ``lower`` and ``upper``, if the dual ``z`` is balanced.

    ``upper`` is the objective at the point, plus what its violation may have gained. The optimum moves by about
    ``sensitivity`` times any relative change of the data.
    """

    lower: float
    upper: float
    sensitivity: float
    z: Array
    is_balanced: bool

    @property
    def width(self) -> float:
        return self.upper - self.lower


class _Point:
    def __init__(self, program: Program, x: Array) -> None:
        self.program, self.x = program, x
        self.value, self.magnitude = program.value(x), program.magnitude(x)
        self.objective = float(program.c @ x) + program.offset
        self.missing = program.negative_part(self.value)

    def bracket(self, z: Array) -> Bracket:
        program, x = self.program, self.x
        residual = program.c - program.adjoint(z)
        terms = self.magnitude @ program.outer(row_lengths(program, z)) + np.abs(program.c) @ np.abs(x)
        below = abs(self.value @ z) + abs(residual @ x) + np.linalg.norm(residual * x) + NOISE * terms
        is_balanced = imbalance(program, z, 1.0).max(initial=0) <= IMBALANCE
        above = 2 * float(self.missing @ z)
        return Bracket(self.objective - float(below), self.objective + above, float(terms), z, bool(is_balanced))


def find_bracket(program: Program, x: Array, z: Array, wanted: float, clock: Clock) -> Bracket:
    """The first bracket that is no wider than wanted, from z with rows cut off or polished; or else the best."""
    point = _Point(program, x)
    best = first = point.bracket(z)

    def candidates() -> Iterator[Array]:
        yield from (cut := with_rows_cut(program, z))[1:]
        for start in cut if first.width < 1e3 * wanted else []:
            for polished in newton_steps(program, start):
                yield from with_rows_cut(program, polished)
        if first.width <= wanted:  # only the balance is missing
            for start in sorted(cut, key=lambda each: imbalance(program, each, 1.0).max()):
                yield from islice(steps_by_row(program, start, 1.0, 0), 4)

    for bracket in chain([first], map(point.bracket, candidates())):
        if bracket.is_balanced and bracket.width <= wanted:
            return bracket
        if bracket.width <= max(10 * first.width, wanted):
            best = min(best, bracket, key=lambda each: (not each.is_balanced, each.width))
        if clock.expired:
            break
    return best


def looks_like_a_ray(program: Program, direction: Array) -> bool:
    """A test that depends on the units, and only tells whether a direction is worth a closer look."""
    if not program.c @ direction < 0:
        return False
    return bool(
        np.abs(program.negative_part(program.linear(direction))).max(initial=0) <= 1e-4 * np.abs(direction).max()
    )


def is_descent_ray(program: Program, direction: Array) -> bool:
    """Whether Σ d_k F_k ⪰ 0 and cᵀd < 0, for the direction or for it with its smallest entries set to zero."""
    for ray in chain([direction], with_zeros(direction, top=0.0)):
        if (slope := -float(program.c @ ray)) > 0:
            tolerance = min(RAY, 1e-6 * slope / float(np.abs(program.c) @ np.abs(ray)))
            if first_violated(conditions_of(program, ray, with_constant=False), tolerance) is None:
                return True
    return False
