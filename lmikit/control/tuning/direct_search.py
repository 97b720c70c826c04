"""Lower the true closed-loop norm over the free entries of a gain, and find a first gain where the LMI has none."""

import contextlib
from collections.abc import Iterator

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.norms import quietly
from lmikit.control.analysis.riccati import lqr_gain
from lmikit.control.synthesis.formulation import choose_coordinates
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.run import Run
from lmikit.control.systems.plant import dense_plant
from lmikit.control.tuning.bfgs import descend
from lmikit.support.matrices import Array, dense
from lmikit.support.memory import require_memory

ITERATIONS = 1500
STARTS = 12
INSIDE = 1e-4  # how far within a pole region or an H∞ level the search aims


class Landscape:
    """The functions of a request over the free entries of the gain, in balanced coordinates."""

    def __init__(self, request: Request, run: Run, K: Array | None) -> None:
        self.request, self.run = request, run
        self.coordinates = coordinates = choose_coordinates(request, K)
        self.plants = [dense_plant(coordinates.plant(plant)) for plant in request.plants]
        self.free = dense(request.graph.gain_pattern)
        require_memory(
            24.0 * self.free.sum() ** 2, f"Refining {self.free.sum()} entries of the gain", "Use refine=False."
        )
        self.regions = [region.in_unit(coordinates.rate) for region in request.regions]
        self.level = request.gamma * coordinates.unit("hinf") if request.gamma and request.objective == "h2" else None
        # How far poles move in one step of a discrete plant is the scale on which its regions are measured.
        self.pace = (
            1.0 if not request.plant.dt else min(1.0, np.abs(np.linalg.eigvals(self.plants[0].A) - 1).max() or 1.0)
        )
        self.weight = 10.0  # of the exact penalty
        self.history: list[tuple[float, Array]] = []  # ever better points that meet the requirements

    def own(self, x: Array) -> Array:
        K = np.zeros(self.free.shape)
        K[self.free] = x
        return K

    def gain(self, x: Array) -> Array:
        return dense(self.coordinates.user_gain(self.own(x)))

    def entries(self, K: Array) -> Array:
        return np.asarray(dense(self.coordinates.own_gain(K))[self.free])

    def worst_pole(self, x: Array) -> tuple[float, Array]:
        excesses = [pair for plant in self.plants for pair in gradients.pole_excess(plant, self.own(x), self.regions)]
        value, gradient = max(excesses, key=lambda pair: pair[0])
        return value / self.pace, np.nan_to_num(gradient[self.free]) / self.pace

    def _log_norm(self, objective: str, K: Array) -> tuple[float, Array]:
        function = gradients.hinf if objective == "hinf" else gradients.h2
        norm, gradient = max((function(plant, K) for plant in self.plants), key=lambda pair: pair[0])
        return float(np.log(norm)), gradient / norm

    def penalized(self, x: Array) -> tuple[float, Array]:
        """The logarithm of the largest norm, plus a penalty for each requirement that is broken."""
        K, breaches = self.own(x), []
        try:
            for plant in self.plants:
                if self.regions[0].excess(np.linalg.eigvals(plant.A + plant.B @ K)).max() >= -1e-9:
                    return np.inf, x
                if len(self.regions) > 1:
                    breaches += [
                        (v / self.pace, g / self.pace) for v, g in gradients.pole_excess(plant, K, self.regions[1:])
                    ]
            value, gradient = self._log_norm(self.request.objective, K)
            if self.level is not None:
                peak, slope = self._log_norm("hinf", K)
                breaches.append((peak - np.log(self.level), slope))
        except (np.linalg.LinAlgError, ValueError):
            return np.inf, x
        if all(breach < -INSIDE / 2 for breach, _ in breaches) and (not self.history or value < self.history[-1][0]):
            self.history.append((value, x))
            self.run.report(f"refining, norm {np.exp(value) / self.coordinates.unit(self.request.objective):.6g}")
        for breach, slope in breaches:
            if breach > -INSIDE:
                value, gradient = value + self.weight * (breach + INSIDE), gradient + self.weight * slope
        return (value, gradient[self.free]) if np.isfinite(gradient).all() else (np.inf, x)


def improving_gains(request: Request, K: Array, run: Run) -> list[Array]:
    """Gains that meet the request, best first. The best may be too near a boundary to certify, so others follow."""
    landscape = Landscape(request, run, K)
    constrained = len(landscape.regions) > 1 or landscape.level is not None
    with quietly():
        x = landscape.entries(K)
        for landscape.weight in (10.0, 1000.0) if constrained else (0.0,):
            tolerance = 1e-7 if request.objective == "h2" else 1e-4
            x = descend(landscape.penalized, x, lambda: run.clock.expired, iterations=ITERATIONS, tolerance=tolerance)
    if not landscape.history:
        return []
    values = np.array([value for value, _ in landscape.history])
    losses = [0.0, 1e-3, 1e-2, *(share * (values[0] - values[-1]) for share in (0.1, 0.3, 0.6, 0.9))]
    chosen = sorted({int(np.argmax(values <= values[-1] + loss)) for loss in losses}, reverse=True)
    return [landscape.gain(landscape.history[index][1]) for index in chosen]


def stabilizing_gains(request: Request, run: Run) -> Iterator[Array]:
    """Gains that put the poles in their regions, found by pushing the worst pole inwards from several starts."""
    landscape, random = Landscape(request, run, None), np.random.default_rng(0)
    count = int(landscape.free.sum())
    starts = [np.zeros(count), *(random.normal(size=count) * 10 ** random.uniform(-1, 1) for _ in range(STARTS - 2))]
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        starts.insert(0, lqr_gain(landscape.plants[0], 1e-6)[landscape.free])
    best = [np.inf]

    def worst_pole(x: Array) -> tuple[float, Array]:
        value, gradient = landscape.worst_pole(x) if np.abs(x).max(initial=0) < 1e8 else (np.inf, x)
        best[0] = min(best[0], value)
        return value, gradient

    for number, start in enumerate(starts):
        if run.clock.expired:
            return
        run.report(f"searching for a stabilizing gain, start {number + 1}")
        best[0] = np.inf
        with quietly():
            x = descend(worst_pole, start, lambda: run.clock.expired or best[0] < -0.02, iterations=300, tolerance=1e-5)
            is_inside = landscape.worst_pole(x)[0] < -1e-7
        if is_inside:
            yield landscape.gain(x)
