"""The algebra of dense loops. It measures each goal exactly, with all its kinks, in balanced coordinates."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.coordinates import Coordinates, around_a_gain, estimate, least_pace, with_measurements
from lmikit.control.analysis.norms import quietly
from lmikit.control.analysis.riccati import decay
from lmikit.control.convex.formulation import gain_kind
from lmikit.control.goals.gain_limit import GainLimit
from lmikit.control.goals.goal import Feedback, Goal, Slope
from lmikit.control.goals.poles import Disk, InRegions, Stability
from lmikit.control.goals.tracking import guides
from lmikit.control.request import Request, Run
from lmikit.control.search.algebra import Algebra, Measures, Round
from lmikit.control.search.bfgs import Effort, descend
from lmikit.control.systems import Plant, dense_plant
from lmikit.control.systems.feedback import changed, measured
from lmikit.support.blocks import groups_of, reached
from lmikit.support.clock import in_time
from lmikit.support.matrices import Array, Matrix, dense

LEAST_DECAY = 1e-9  # in balanced units. A loop with less counts as unstable
FILTERS = (1e-2, 30.0)  # the range of a derivative's filter pole, beside the plant's slowest and fastest
WELL_INSIDE = 0.02  # of its region, where the worst pole need not be pushed any further
BRIEF = 200  # iterations. A longer descent has twice the window
WINDOW = 5  # iterations, beyond half the count of the numbers, over which a costly descent must gain


def _paths(plant: Plant, pattern: Array) -> tuple[Array, Array, Array]:
    """Find where A, B and C of the loop can be nonzero."""
    plant, pattern = measured(plant), 1.0 * pattern
    if plant.Dyu.any():
        pattern = np.ones(pattern.shape)
    B, D, Cy, Dyw = (np.abs(M) for M in (plant.B, plant.D, plant.Cy, plant.Dyw))
    return (
        (plant.A != 0) | (B @ pattern @ Cy > 0),
        (plant.Bw != 0) | (B @ pattern @ Dyw > 0),
        (plant.C != 0) | (D @ pattern @ Cy > 0),
    )


def _pruned(plant: Plant, pattern: Array) -> Plant:
    """Remove the states that lie on no path from w to z."""
    A, B, C = _paths(plant, pattern)
    if (kept := reached(A, B.sum(axis=1) > 0) & reached(A.T, C.sum(axis=0) > 0)).all() or not kept.any():
        return plant
    plant = measured(plant)
    return changed(
        plant,
        A=plant.A[np.ix_(kept, kept)],
        B=plant.B[kept],
        Bw=plant.Bw[kept],
        C=plant.C[:, kept],
        Cy=plant.Cy[:, kept],
    )


def _coordinates(request: Request, K: Array | None) -> Coordinates:
    """Balance the loop. Unless the request is plain, only scale it: mixing would hide which states reach which."""
    if request.is_plain:
        return gain_kind(request).coordinates(request, K)
    plant = request.watched(request.gain_plant)
    plant = changed(plant, A=request.fixed_modes.plants[0].A) if request.goals.keeps_marginal else plant
    if K is None and not request.order:
        found = estimate(plant, list(np.arange(plant.states)[:, None]), request.objective.name, None, request.regions)
        return with_measurements(found, plant) if request.is_measured else found
    return around_a_gain(plant, request.layout.offset if K is None else K, request.layout.free, request.regions)


class DenseAlgebra(Algebra):
    is_exact, room, proposals = True, settings.INSIDE, 10

    def __init__(self, request: Request, run: Run, K: Matrix | None, *, has_size: bool = False) -> None:
        super().__init__(request, run, K, has_size=has_size)
        self.coordinates = coordinates = _coordinates(request, None if K is None else dense(K))
        self.unit, self.layout, whole = (
            coordinates.unit(request.objective.name),
            request.searched_layout,
            request.gain_plants,
        )
        if request.goals.keeps_marginal:
            whole = tuple(changed(p, A=q.A) for p, q in zip(whole, request.fixed_modes.plants, strict=True))
        self.plants, groups = [dense_plant(coordinates.plant(plant)) for plant in whole], None
        if not request.is_plain:
            self.layout = self.layout.scaled(dense(coordinates.own_gain(np.ones(self.layout.shape))))
            groups = groups_of(sum(_paths(plant, dense(request.gain_pattern))[0] for plant in self.plants))
        self._loops = [
            Feedback(plant, self.layout.offset, request.order, {}, 0, request.integrators, groups, links=request.links)
            for plant in self.plants
        ]
        self._judged = {goal: self._views(goal) for goal in (request.objective, *request.required)}

    def _views(self, goal: Goal) -> list[Feedback]:
        """List the loops on which a goal is judged. Their gain is filled in at each point."""
        request = self.request
        if request.is_plain or isinstance(goal, InRegions) or not goal.needs_plant:
            return self._loops[: None if goal.needs_plant else 1]
        views, pattern = request.views(goal), dense(request.gain_pattern)
        if request.goals.keeps_marginal:
            views = [request.unmovable(view, may_leak=True).plants for view in views]
        plants = (dense_plant(self.coordinates.plant(plant)) for view in in_time(views) for plant in view)
        return [
            Feedback(_pruned(plant, pattern), self.layout.offset, request.order, links=request.links)
            for plant in plants
        ]

    @property
    def is_constrained(self) -> bool:
        return bool(self.request.required or self.layout.filters or self.has_size)

    def on(self, free: Array) -> "DenseAlgebra":
        """Free other entries of the gain. The coordinates must keep their pattern."""
        other = copy(self)
        other.layout = self.layout.on(free)
        return other

    def gain(self, x: Array) -> Array:
        K = dense(self.coordinates.user_gain(self.layout.gain(x)))
        return self.request.layout.nearest(K) if self.request.is_shaped else K

    def numbers(self, K: Matrix) -> Array:
        return self.layout.numbers(dense(self.coordinates.own_gain(K)))

    def rounds(self, iterations: int) -> list[Round]:
        request, weights = self.request, (10.0, 1000.0) if self.is_constrained else (0.0,)
        tolerance = settings.SEARCH_TOLERANCES["aim" if request.goals.is_aim else request.objective.name]
        if self.has_size:
            weights, tolerance = (100.0, 3000.0), settings.SEARCH_TOLERANCES["size"]
        # With several goals each point costs more, and the last digits are those of the goals' own room.
        is_costly = bool(request.required) or not request.is_plain
        window = (WINDOW + self.layout.count // 2) * (2 if iterations > BRIEF else 1)
        effort = Effort(iterations, max(tolerance, 3e-5), window, 16) if is_costly else Effort(iterations, tolerance)
        if request.plant.states > settings.WIDE:
            effort = Effort(min(iterations, BRIEF), max(tolerance, 3e-5), WINDOW, 16)
        patience, is_quadratic = 0 if is_costly else np.inf, is_costly and self.is_constrained
        return [Round(effort, weight, patience, has_quadratic_steps=is_quadratic) for weight in weights]

    @cached_property
    def _filter_range(self) -> tuple[float, float]:
        """The least and the largest rate −s or 1 − z that a derivative's filter may have."""
        plant = self.request.plant
        rates = np.abs(np.linalg.eigvals(dense(plant.A) - bool(plant.dt) * np.eye(plant.states)))
        rates = rates[rates > 1e-7 * rates.max()] if rates.any() else np.array([least_pace(plant, ()) or 1.0])
        high = FILTERS[1] * rates.max()
        return FILTERS[0] * min(rates.min(), 1.0 if plant.dt else np.inf), min(high, 1.0) if plant.dt else high

    def _filter_slopes(self, K: Array) -> list[Slope]:
        slopes, user = [], dense(self.coordinates.user_gain(K)) if self.layout.filters else K
        for place in zip(*self.layout.filter_poles, strict=True):
            (low, high), rate, fall = self._filter_range, bool(self.request.plant.dt) - user[place], np.zeros(K.shape)
            fall[place] = 1.0
            fall = self.coordinates.own_gradient(fall).take(self.layout.places)
            slopes += [(1 - rate / low, fall / low), (rate / high - 1, -fall / high)]
        return slopes

    def _slopes(self, goal: Goal, feedbacks: list[Feedback], K: Array) -> list[Slope]:
        found = (slope for each in in_time(feedbacks) for slope in goal.slopes(replace(each, K=K), self.coordinates))
        return [(value, gradient.take(self.layout.places)) for value, gradient in found]

    def _is_stable(self, K: Array) -> bool:
        if self.request.links is not None:
            return Stability().breach(replace(self._loops[0], K=K)) is None
        loops = ((replace(each, K=K).loop, each.groups) for each in self._loops)
        blocks = ((A[np.ix_(g, g)], dt) for (A, *_, dt), groups in loops for g in groups or [np.arange(len(A))])
        return all(decay(*block) > LEAST_DECAY for block in blocks)

    def _measures(self, K: Array) -> Measures:
        request = self.request
        breaches = [slope for goal in request.required for slope in self._slopes(goal, self._judged[goal], K)]
        breaches = [(value + request.goals.margin, gradient) for value, gradient in breaches] + self._filter_slopes(K)
        if (goal := request.tracking) is not None and request.goals.is_guided:
            breaches += [slope for guide in guides(goal) for slope in self._slopes(guide, self._judged[goal], K)]
        if fastest := request.goals.fastest:
            wall, radius = self._slopes(Disk(0.0, fastest), self._loops, K), fastest / self.coordinates.rate
            breaches += [(np.log1p(value / radius), gradient / (value + radius)) for value, gradient in wall]
        norms = (request.objective.log_norm(replace(each, K=K)) for each in self._judged[request.objective])
        norm, gradient = max(norms, key=lambda slope: slope[0])
        size = self._slopes(GainLimit(1.0), self._loops[:1], K)[0] if self.has_size else None
        return Measures((norm, gradient.take(self.layout.places)), size, breaches)

    def measure(self, x: Array) -> Measures | None:
        try:
            return self._measures(K) if self._is_stable(K := self.layout.gain(x)) else None
        except (np.linalg.LinAlgError, ValueError):
            return None

    def worst_pole(self, x: Array) -> Slope:
        """Measure how far the worst pole is outside its region, also for an unstable loop."""
        goals, K = (Stability(), *self.request.stabilizing().required), self.layout.gain(x)
        try:
            loops = [replace(each, is_stable=False) for each in self._loops]
            slopes = [slope for goal in goals for slope in self._slopes(goal, loops, K)]
        except (np.linalg.LinAlgError, ValueError):
            return np.inf, x
        value, gradient = max([*slopes, *self._filter_slopes(K)], key=lambda slope: slope[0])
        return value, np.nan_to_num(self.layout.pulled_back(gradient))

    def pushed_inwards(self, start: Array, iterations: int = 300) -> Array:
        """Push the worst pole towards the inside of its region."""
        best = np.inf

        def worst_pole(x: Array) -> Slope:
            nonlocal best
            value, gradient = self.worst_pole(x) if np.abs(x).max(initial=0) < 1e8 else (np.inf, x)
            best = min(best, value)
            return value, gradient

        return descend(worst_pole, start, lambda: self.run.is_over() or best < -WELL_INSIDE, Effort(iterations, 1e-6))

    def into_the_regions(self, start: Array, iterations: int = 300) -> Array | None:
        """Find a point whose poles are all in their regions."""
        with quietly():
            x = self.pushed_inwards(start, iterations)
            return x if self.worst_pole(x)[0] < -1e-8 else None

    def stabilized(self, K: Matrix | None) -> Array:
        x = np.zeros(self.layout.count) if K is None else self.numbers(K)
        return x if self.measure(x) else self.pushed_inwards(x)
