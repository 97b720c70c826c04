"""The functions that the direct search descends, over the free entries of the gain in balanced coordinates."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.coordinates import Coordinates, around_a_gain, estimate, least_pace, with_measurements
from lmikit.control.analysis.riccati import decay
from lmikit.control.convex.formulation import gain_kind
from lmikit.control.goals.gain_limit import GainLimit
from lmikit.control.goals.goal import Feedback, Goal, Slope
from lmikit.control.goals.poles import Disk, InRegions, Stability
from lmikit.control.request import Request, Run
from lmikit.control.systems import Plant, dense_plant
from lmikit.control.systems.feedback import changed, measured
from lmikit.support.blocks import groups_of, reached
from lmikit.support.clock import in_time
from lmikit.support.matrices import Array, dense

LEAST_DECAY = 1e-9  # in balanced units. A loop with less counts as unstable
FILTERS = (1e-2, 30.0)  # the range of a derivative's filter pole, beside the plant's slowest and fastest


def _paths(plant: Plant, pattern: Array) -> tuple[Array, Array, Array]:
    """Where A, B and C of the loop can be nonzero."""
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
    """Without the states that lie on no path from w to z."""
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
    """Beyond the basic requests they only scale, since mixing would hide which states reach which."""
    if request.is_basic:
        return gain_kind(request).coordinates(request, K)
    plant = request.watched(request.gain_plant)
    plant = changed(plant, A=request.fixed_modes.plants[0].A) if request.goals.keeps_marginal else plant
    if K is None and not request.order:
        found = estimate(plant, list(np.arange(plant.states)[:, None]), request.objective.name, None, request.regions)
        return with_measurements(found, plant) if request.is_measured else found
    return around_a_gain(plant, request.layout.offset if K is None else K, request.layout.free, request.regions)


class Landscape:
    """With a ``ceiling`` on the norm, the size of the gain is what ``penalized`` lowers."""

    def __init__(self, request: Request, run: Run, K: Array | None, ceiling: float | None = None) -> None:
        self.request, self.run, layout = request, run, request.searched_layout
        self.coordinates = coordinates = _coordinates(request, K)
        self.map = (
            layout if request.is_basic else layout.scaled(dense(coordinates.own_gain(np.ones(layout.free.shape))))
        )
        whole = request.gain_plants
        if request.goals.keeps_marginal:
            whole = tuple(changed(p, A=q.A) for p, q in zip(whole, request.fixed_modes.plants, strict=True))
        self.plants = [dense_plant(coordinates.plant(plant)) for plant in whole]
        pattern = dense(request.gain_pattern)
        groups = None if request.is_basic else groups_of(sum(_paths(plant, pattern)[0] for plant in self.plants))
        self._loops = [
            Feedback(plant, layout.offset, request.order, {}, 0, request.integrators, groups) for plant in self.plants
        ]
        self._judged = {goal: self._views(goal) for goal in (request.objective, *request.required)}
        self.unit = coordinates.unit(request.objective.name)
        self.ceiling = None if ceiling is None else ceiling * self.unit
        self.weight = 10.0  # of the exact penalty
        self.history: list[tuple[float, Array]] = []  # ever better points that meet the requirements

    def _views(self, goal: Goal) -> list[Feedback]:
        """Each lacks only its gain."""
        request = self.request
        if request.is_basic or isinstance(goal, InRegions) or not goal.needs_plant:
            return self._loops[: None if goal.needs_plant else 1]
        views, pattern = request.views(goal), dense(request.gain_pattern)
        views = (
            [request.unmovable(view, may_leak=True).plants for view in views] if request.goals.keeps_marginal else views
        )
        plants = (
            _pruned(dense_plant(self.coordinates.plant(plant)), pattern) for view in in_time(views) for plant in view
        )
        return [Feedback(plant, self.map.offset, request.order) for plant in plants]

    @property
    def free(self) -> Array:
        return self.map.free

    @property
    def is_constrained(self) -> bool:
        return bool(self.request.required or self.map.filters) or self.ceiling is not None

    def on(self, free: Array) -> "Landscape":
        """The same over other entries, with a history of its own. The coordinates must keep their pattern."""
        other = copy(self)
        other.map, other.history = self.map.on(free), []
        return other

    def gain(self, x: Array) -> Array:
        K = dense(self.coordinates.user_gain(self.map.gain(x)))
        return self.request.layout.nearest(K) if self.request.is_shaped else K

    def entries(self, K: Array) -> Array:
        return self.map.numbers(dense(self.coordinates.own_gain(K)))

    @cached_property
    def filter_range(self) -> tuple[float, float]:
        """Of the rates −s or 1 − z."""
        plant = self.request.plant
        rates = np.abs(np.linalg.eigvals(dense(plant.A) - bool(plant.dt) * np.eye(plant.states)))
        rates = rates[rates > 1e-7 * rates.max()] if rates.any() else np.array([least_pace(plant, ()) or 1.0])
        high = FILTERS[1] * rates.max()
        return FILTERS[0] * min(rates.min(), 1.0 if plant.dt else np.inf), min(high, 1.0) if plant.dt else high

    def _filter_slopes(self, K: Array) -> list[Slope]:
        slopes, user = [], dense(self.coordinates.user_gain(K)) if self.map.filters else K
        for place in zip(*self.map.filter_poles, strict=True):
            (low, high), rate, fall = self.filter_range, bool(self.request.plant.dt) - user[place], np.zeros(K.shape)
            fall[place] = 1.0
            fall = self.coordinates.own_gradient(fall)
            slopes += [(1 - rate / low, fall / low), (rate / high - 1, -fall / high)]
        return slopes

    def _slopes_of(self, goal: Goal, feedbacks: list[Feedback], K: Array) -> list[Slope]:
        return [slope for each in in_time(feedbacks) for slope in goal.slopes(replace(each, K=K), self.coordinates)]

    def worst_breach(self, x: Array) -> tuple[float, Array]:
        """How far the worst pole is outside its region."""
        goals, K = (Stability(), *self.request.stabilizing().required), self.map.gain(x)
        try:
            loops = [replace(each, is_stable=False) for each in self._loops]
            slopes = [slope for goal in goals for slope in self._slopes_of(goal, loops, K)]
        except (np.linalg.LinAlgError, ValueError):
            return np.inf, x
        value, gradient = max([*slopes, *self._filter_slopes(K)], key=lambda slope: slope[0])
        return value, np.nan_to_num(self.map.pulled_back(gradient.take(self.map.places)))

    def _is_stable(self, K: Array) -> bool:
        loops = ((replace(each, K=K).loop, each.groups) for each in self._loops)
        blocks = ((A[np.ix_(g, g)], dt) for (A, *_, dt), groups in loops for g in groups or [np.arange(len(A))])
        return all(decay(*block) > LEAST_DECAY for block in blocks)

    def _slopes(self, x: Array) -> tuple[Slope, list[Slope]] | None:
        """The objective and the requirements, for a stable loop."""
        request, K = self.request, self.map.gain(x)
        if not self._is_stable(K):
            return None
        breaches = [slope for goal in request.required for slope in self._slopes_of(goal, self._judged[goal], K)]
        breaches = [(value + request.goals.margin, gradient) for value, gradient in breaches] + self._filter_slopes(K)
        if fastest := request.goals.fastest:
            wall, radius = self._slopes_of(Disk(0.0, fastest), self._loops, K), fastest / self.coordinates.rate
            breaches += [(np.log1p(value / radius), gradient / (value + radius)) for value, gradient in wall]
        norms = (request.objective.log_norm(replace(each, K=K)) for each in self._judged[request.objective])
        norm = max(norms, key=lambda slope: slope[0])
        if self.ceiling is None:
            return norm, breaches
        log_size = self._slopes_of(GainLimit(1.0), self._loops[:1], K)[0]
        return log_size, [*breaches, (norm[0] - np.log(self.ceiling), norm[1])]

    def miss(self, x: Array) -> tuple[float, Array]:
        """How far the worst requirement is missed, for a stable loop."""
        try:
            if (slopes := self._slopes(x)) is None:
                return np.inf, x
        except (np.linalg.LinAlgError, ValueError):
            return np.inf, x
        level = [(slopes[0][0] - np.log(self.request.level * self.unit), slopes[0][1])] if self.request.level else []
        value, gradient = max([*slopes[1], *level], key=lambda slope: slope[0], default=(-np.inf, 0 * slopes[0][1]))
        return value, np.nan_to_num(self.map.pulled_back(gradient.take(self.map.places)))

    def has_recorded_near(self, x: Array) -> bool:
        """Whether a point that meets the requirements is about as good as x. If not, the penalty is too light."""
        value = self.penalized(x)[0]
        return bool(self.history) and self.history[-1][0] <= value + settings.ACCURACY

    def evaluate(self, x: Array) -> tuple[Slope, list[Slope]] | None:
        """The logarithm of the objective, and how far each requirement is from holding with a little room."""
        try:
            if (slopes := self._slopes(x)) is None:
                return None
        except (np.linalg.LinAlgError, ValueError):
            return None
        ((value, gradient), breaches), inside = slopes, settings.INSIDE
        if all(breach < -inside / 2 for breach, _ in breaches) and (not self.history or value < self.history[-1][0]):
            self.history.append((value, x))
            what, unit = ("norm", self.unit) if self.ceiling is None else ("gain", 1.0)
            self.run.report(f"refining, {what} {np.exp(value) / unit:.6g}")
        return (value, gradient), [(breach + inside, slope) for breach, slope in breaches]

    def penalized(self, x: Array) -> tuple[float, Array]:
        """The same as one function, with a penalty for each requirement that is broken."""
        if (slopes := self.evaluate(x)) is None:
            return np.inf, x
        (value, gradient), breaches = slopes
        for breach, slope in breaches:
            if breach > 0:
                value, gradient = value + self.weight * breach, gradient + self.weight * slope
        is_finite = np.isfinite(gradient).all() and np.isfinite(value)
        return (value, self.map.pulled_back(gradient.take(self.map.places))) if is_finite else (np.inf, x)
