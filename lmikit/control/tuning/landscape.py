"""The functions that the direct search descends, over the free entries of the gain in balanced coordinates."""

from copy import copy

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.riccati import decay
from lmikit.control.controllers import Entries
from lmikit.control.convex.formulation import gain_kind
from lmikit.control.goals.gain_limit import GainLimit
from lmikit.control.goals.goal import Feedback, Slope
from lmikit.control.goals.poles import Stability
from lmikit.control.request import Request, Run
from lmikit.control.systems import dense_plant
from lmikit.support.matrices import Array, dense
from lmikit.support.memory import require_memory

LEAST_DECAY = 1e-9  # in balanced units. A loop with less counts as unstable


class Landscape:
    """With a ``ceiling`` on the norm, the size of the gain is what ``penalized`` lowers."""

    def __init__(self, request: Request, run: Run, K: Array | None, ceiling: float | None = None) -> None:
        self.request, self.run, self.map = request, run, Entries(request.free_entries)
        self.coordinates = coordinates = gain_kind(request).coordinates(request, K)
        self.plants = [dense_plant(coordinates.plant(plant)) for plant in request.gain_plants]
        count = self.free.sum()
        require_memory(24.0 * count**2, f"Refining {count} entries of the gain", "Use refine=False.")
        self.unit = coordinates.unit(request.objective.name)
        self.ceiling = None if ceiling is None else ceiling * self.unit
        self.weight = 10.0  # of the exact penalty
        self.history: list[tuple[float, Array]] = []  # ever better points that meet the requirements
        self._memories = [dict[object, complex]() for _ in self.plants]

    @property
    def free(self) -> Array:
        return self.map.free

    @property
    def is_constrained(self) -> bool:
        return bool(self.request.required) or self.ceiling is not None

    def on(self, free: Array) -> "Landscape":
        """The same over other entries, with a history of its own. The coordinates must keep their pattern."""
        other = copy(self)
        other.map, other.history = Entries(free), []
        return other

    def gain(self, x: Array) -> Array:
        return dense(self.coordinates.user_gain(self.map.gain(x)))

    def entries(self, K: Array) -> Array:
        return self.map.pulled_back(dense(self.coordinates.own_gain(K)))

    def _feedbacks(self, x: Array) -> list[Feedback]:
        K, order = self.map.gain(x), self.request.order
        return [Feedback(plant, K, order, memory) for plant, memory in zip(self.plants, self._memories, strict=True)]

    def worst_breach(self, x: Array) -> tuple[float, Array]:
        """How far the worst pole is outside its region."""
        goals = Stability(), *self.request.stabilizing().required
        try:
            slopes = [s for each in self._feedbacks(x) for goal in goals for s in goal.slopes(each, self.coordinates)]
        except (np.linalg.LinAlgError, ValueError):
            return np.inf, x
        value, gradient = max(slopes, key=lambda slope: slope[0])
        return value, np.nan_to_num(self.map.pulled_back(gradient))

    def _slopes(self, x: Array) -> tuple[Slope, list[Slope]] | None:
        """The objective and the requirements, for a stable loop."""
        request, feedbacks = self.request, self._feedbacks(x)
        if any(decay(each.loop.A, each.plant.dt) <= LEAST_DECAY for each in feedbacks):
            return None
        pairs = ((goal, each) for goal in request.required for each in feedbacks[: None if goal.needs_plant else 1])
        breaches = [slope for goal, each in pairs for slope in goal.slopes(each, self.coordinates)]
        norm = max(map(request.objective.log_norm, feedbacks), key=lambda slope: slope[0])
        if self.ceiling is None:
            return norm, breaches
        log_size = GainLimit(1.0).slopes(feedbacks[0], self.coordinates)[0]
        return log_size, [*breaches, (norm[0] - np.log(self.ceiling), norm[1])]

    def has_recorded_near(self, x: Array) -> bool:
        """Whether a point that meets the requirements is about as good as x. If not, the penalty is too light."""
        value = self.penalized(x)[0]
        return bool(self.history) and self.history[-1][0] <= value + settings.ACCURACY

    def penalized(self, x: Array) -> tuple[float, Array]:
        """The logarithm of the objective, plus a penalty for each requirement that is broken."""
        try:
            if (slopes := self._slopes(x)) is None:
                return np.inf, x
        except (np.linalg.LinAlgError, ValueError):
            return np.inf, x
        ((value, gradient), breaches), inside = slopes, settings.INSIDE
        if all(breach < -inside / 2 for breach, _ in breaches) and (not self.history or value < self.history[-1][0]):
            self.history.append((value, x))
            what, unit = ("norm", self.unit) if self.ceiling is None else ("gain", 1.0)
            self.run.report(f"refining, {what} {np.exp(value) / unit:.6g}")
        for breach, slope in breaches:
            if breach > -inside:
                value, gradient = value + self.weight * (breach + inside), gradient + self.weight * slope
        is_finite = np.isfinite(gradient).all() and np.isfinite(value)
        return (value, self.map.pulled_back(gradient)) if is_finite else (np.inf, x)
