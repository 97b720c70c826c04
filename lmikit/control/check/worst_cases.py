"""Look for the plants of a box for which a gain is worst. What is found can refute a claim, but proves none."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.norms import quietly
from lmikit.control.analysis.spectra import poles_of
from lmikit.control.goals.goal import Feedback, Goal
from lmikit.control.goals.poles import InRegions, Stability
from lmikit.control.request import Request
from lmikit.support.clock import in_time
from lmikit.support.matrices import Array

VERTICES, INSIDE, STARTS = 64, 40, 4  # that are sampled, and from how many of them the search climbs
APART = 0.02  # from which two positions count as two cases


class Case(NamedTuple):
    """A position, and by how much a goal is missed there. For an objective, that is the logarithm of its norm."""

    miss: float
    position: Array


class _Unstable(Exception):
    """A loop that has no norm was met."""


class _Climber:
    def __init__(self, request: Request, K: Array, goal: Goal) -> None:
        self.request, self.K, self.goal, self.seen = request, K, goal, dict[bytes, Case]()

    def _miss(self, feedback: Feedback) -> float:
        goal = self.goal
        poles = poles_of(feedback.loop.A)
        if isinstance(goal, InRegions):
            return max((float(region.excess(poles).max()) for region in goal.regions(feedback.plant.dt)), default=-1.0)
        if self.request.regions[0].excess(poles).max() >= 0:
            return np.inf
        if goal is self.request.objective:
            return float(np.log(max(goal.reached([feedback]), 1e-300)))
        return max((value for value, _ in goal.slopes(feedback, Coordinates.unchanged(feedback.plant))), default=-1.0)

    def miss(self, position: Array) -> float:
        if (key := position.tobytes()) not in self.seen:
            request, miss = self.request, np.inf
            assert request.box is not None
            plant = request.controller.around(request.box.at_position(position), request.order)
            with suppress(np.linalg.LinAlgError):
                miss = max(
                    self._miss(Feedback(p, self.K, request.order)) for p in self.goal.views(plant, request.order)
                )
            self.seen[key] = Case(miss, position.copy())
        if not self.seen[key].miss < np.inf:
            raise _Unstable(Case(np.inf, position.copy()))
        return self.seen[key].miss

    def climb(self, position: Array) -> Case:
        """Move one interval at a time to its better end, and then follow the slope."""
        for axis in (*range(len(position)), *range(len(position))):
            ends = (np.where(np.arange(len(position)) == axis, end, position) for end in (0.0, 1.0))
            position = max([position, *ends], key=self.miss)
        scale = abs(self.miss(position)) if isinstance(self.goal, InRegions) else 1.0
        options, bounds = {"maxiter": 20, "ftol": 1e-6, "eps": 1e-6}, [(0, 1)] * len(position)
        found = minimize(lambda x: -self.miss(x) / (scale or 1.0), position, bounds=bounds, options=options).x
        return Case(self.miss(best := max(position, found, key=self.miss)), best)


def is_new(position: Array, known: Sequence[Array], apart: float = APART) -> bool:
    return all(np.abs(position - each).max() > apart for each in known)


def _maxima(climber: _Climber, samples: list[Array]) -> list[Case]:
    """List local maxima, the highest first. The climbs start at the worst vertices and at the worst other samples."""
    try:
        ranked = sorted(in_time(samples), key=climber.miss, reverse=True)
        inside = [each for each in ranked if (each % 1).any()]
        found = [climber.climb(each) for each in in_time([*ranked[:STARTS], *inside[: STARTS // 2]])]
    except _Unstable as stop:
        return list(stop.args)
    found.sort(key=lambda case: -case.miss)
    return [case for k, case in enumerate(found) if is_new(case.position, [each.position for each in found[:k]])]


def worst_cases(request: Request, K: Array, known: Sequence[Array] = ()) -> dict[Goal, list[Case]]:
    """Find the worst cases of each goal: stability first, and the objective last. An unstable loop ends the search."""
    assert request.box is not None
    count, random, found = len(request.box.box.parameters), np.random.default_rng(0), dict[Goal, list[Case]]()
    vertices = np.array(list(product((0.0, 1.0), repeat=count)))
    samples = [*known, *random.permutation(vertices)[:VERTICES], *random.random((INSIDE, count))]
    goals = Stability(), *(goal for goal in request.required if goal.needs_plant), request.objective
    for goal in goals:
        with quietly():
            found[goal] = found.pop(goal, []) or _maxima(_Climber(request, K, goal), samples)
        samples += [case.position for case in found[goal]]
        if found[Stability()][0].miss >= 0:
            break
    return found


def deciding(request: Request, found: dict[Goal, list[Case]]) -> tuple[Array, ...]:
    """List the worst position of each goal. The first breaks a requirement, or else has the largest norm."""
    worst = {goal: cases[0] for goal, cases in found.items()}
    broken = (
        case for goal, case in worst.items() if case.miss >= 0 and not (request.has_norm and goal == request.objective)
    )
    return next(broken, [*worst.values()][-1]).position, *(case.position for case in worst.values())
