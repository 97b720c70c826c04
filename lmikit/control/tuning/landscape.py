"""The functions that the direct search descends, over the free entries of the gain in balanced coordinates."""

from copy import copy
from typing import TypeAlias

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.convex.formulation import choose_coordinates
from lmikit.control.request.request import Request
from lmikit.control.request.run import Run
from lmikit.control.systems.feedback import loop_of
from lmikit.control.systems.plant import dense_plant
from lmikit.support.matrices import Array, dense
from lmikit.support.memory import require_memory

Slope: TypeAlias = tuple[float, Array]  # a value, and its gradient in the whole gain

INSIDE = 1e-4  # how far within a pole region, an H∞ level or a limit the search aims


class Landscape:
    """With a ``ceiling`` on the norm, the size of the gain is what ``penalized`` lowers."""

    def __init__(self, request: Request, run: Run, K: Array | None, ceiling: float | None = None) -> None:
        self.request, self.run = request, run
        self.coordinates = coordinates = choose_coordinates(request, K)
        self.plants = [dense_plant(coordinates.plant(plant)) for plant in request.gain_plants]
        self.free = request.free_entries
        require_memory(
            24.0 * self.free.sum() ** 2, f"Refining {self.free.sum()} entries of the gain", "Use refine=False."
        )
        self.regions = [region.in_unit(coordinates.rate) for region in request.regions]
        self.unit = coordinates.unit(request.objective)
        self.level = request.gamma * coordinates.unit("hinf") if request.gamma and request.objective == "h2" else None
        self.ceiling = None if ceiling is None else ceiling * self.unit
        # How far poles move in one step of a discrete plant is the scale on which its regions are measured.
        steps = np.abs(np.linalg.eigvals(dense(request.plant.A)) - 1).max() if request.plant.dt else 1.0
        self.pace = min(1.0, steps or request.plant.dt)
        self.weight = 10.0  # of the exact penalty
        self.history: list[tuple[float, Array]] = []  # ever better points that meet the requirements
        self._peaks = [0j] * len(self.plants)

    @property
    def is_constrained(self) -> bool:
        return len(self.regions) > 1 or (self.level, self.ceiling, self.request.gain_limit) != (None,) * 3

    def on(self, free: Array) -> "Landscape":
        """The same over other entries, with a history of its own. The coordinates must keep their pattern."""
        other = copy(self)
        other.free, other.history = free, []
        return other

    def own(self, x: Array) -> Array:
        K = np.zeros(self.free.shape)
        K[self.free] = x
        return K

    def gain(self, x: Array) -> Array:
        return dense(self.coordinates.user_gain(self.own(x)))

    def entries(self, K: Array) -> Array:
        return np.asarray(dense(self.coordinates.own_gain(K))[self.free])

    def _log_size(self, x: Array) -> Slope:
        size, gradient = gradients.size(self.gain(x), self.request.controller_states, self.request.plant.dt)
        return float(np.log(size or 1e-300)), self.coordinates.own_gradient(gradient) / (size or 1.0)

    def _log_norm(self, objective: str, K: Array) -> Slope:
        slopes = []
        for number, plant in enumerate(self.plants):
            if objective == "hinf":
                norm, gradient, self._peaks[number] = gradients.hinf(plant, K, self._peaks[number])
            else:
                norm, gradient = gradients.h2(plant, K)
            slopes.append((float(np.log(norm)), gradient / norm))
        return max(slopes, key=lambda slope: slope[0])

    def _excesses(self, K: Array, first: int) -> list[Slope]:
        pairs = (pair for plant in self.plants for pair in gradients.pole_excess(plant, K, self.regions[first:]))
        return [(value / self.pace, gradient / self.pace) for value, gradient in pairs]

    def _over_the_limit(self, x: Array) -> list[Slope]:
        if self.request.gain_limit is None:
            return []
        size, gradient = self._log_size(x)
        return [(size - np.log(self.request.gain_limit), gradient)]

    def worst_breach(self, x: Array) -> tuple[float, Array]:
        """How far the worst pole is outside its region, or the gain above its limit."""
        try:
            limit = (
                self._over_the_limit(x) if self.request.objective == "stabilize" else []
            )  # else the descent sees to it
            value, gradient = max(self._excesses(self.own(x), 0) + limit, key=lambda slope: slope[0])
        except (np.linalg.LinAlgError, ValueError):
            return np.inf, x
        return value, np.nan_to_num(gradient[self.free])

    def _slopes(self, x: Array) -> tuple[Slope, list[Slope]] | None:
        """The objective and the requirements, for a stable loop."""
        K = self.own(x)
        if any(self.regions[0].excess(np.linalg.eigvals(loop_of(plant, K).A)).max() >= -1e-9 for plant in self.plants):
            return None
        breaches = (self._excesses(K, 1) if len(self.regions) > 1 else []) + self._over_the_limit(x)
        if self.level is not None:
            peak, slope = self._log_norm("hinf", K)
            breaches.append((peak - np.log(self.level), slope))
        norm = self._log_norm(self.request.objective, K)
        if self.ceiling is None:
            return norm, breaches
        return self._log_size(x), [*breaches, (norm[0] - np.log(self.ceiling), norm[1])]

    def has_recorded_near(self, x: Array) -> bool:
        """Whether a point that meets the requirements is about as good as x. If not, the penalty is too light."""
        value = self.penalized(x)[0]
        return bool(self.history) and self.history[-1][0] <= value + 1e-3

    def penalized(self, x: Array) -> tuple[float, Array]:
        """The logarithm of the objective, plus a penalty for each requirement that is broken."""
        try:
            if (slopes := self._slopes(x)) is None:
                return np.inf, x
        except (np.linalg.LinAlgError, ValueError):
            return np.inf, x
        (value, gradient), breaches = slopes
        if all(breach < -INSIDE / 2 for breach, _ in breaches) and (not self.history or value < self.history[-1][0]):
            self.history.append((value, x))
            what, unit = ("norm", self.unit) if self.ceiling is None else ("gain", 1.0)
            self.run.report(f"refining, {what} {np.exp(value) / unit:.6g}")
        for breach, slope in breaches:
            if breach > -INSIDE:
                value, gradient = value + self.weight * (breach + INSIDE), gradient + self.weight * slope
        return (value, gradient[self.free]) if np.isfinite(gradient).all() and np.isfinite(value) else (np.inf, x)
