"""Lower the true closed-loop norm or the size of a gain over its free entries, and find gains to start from."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.norms import quietly
from lmikit.control.analysis.riccati import lqr_gain
from lmikit.control.request import Request, Run
from lmikit.control.systems import Plant
from lmikit.control.systems.feedback import measured
from lmikit.control.tuning.bfgs import Effort, descend
from lmikit.control.tuning.landscape import Landscape
from lmikit.control.tuning.sqp import by_quadratic_steps
from lmikit.support.matrices import Array, dense

ITERATIONS = 1500
STARTS = 12
BRIEF = 200  # iterations. A longer descent has twice the window
WINDOW = 5  # iterations, beyond half the count of the numbers, over which such a descent must gain


@dataclass(frozen=True)
class Descent:
    """Gains that meet the request, best first. The best may be too near a boundary to certify, so others follow."""

    gains: list[Array]
    norm: float = np.inf


def _descent(landscape: Landscape, K: Array, weights: tuple[float, ...], iterations: int, tolerance: float) -> Descent:
    with quietly():
        x, is_basic = landscape.entries(K), landscape.request.is_basic
        if not (is_basic or np.isfinite(landscape.penalized(x)[0])):
            x = _pushed_inwards(landscape, x, 300)
        # With several goals each evaluation costs more, and the last digits are those of the goals' own room.
        effort = (
            Effort(iterations, tolerance)
            if is_basic
            else Effort(iterations, max(tolerance, 3e-5), (WINDOW + len(x) // 2) * (2 if iterations > BRIEF else 1), 16)
        )
        if landscape.request.plant.states > settings.WIDE:
            effort = Effort(min(iterations, BRIEF), max(tolerance, 3e-5), WINDOW, 16)
        for landscape.weight in weights:
            x = (
                x
                if is_basic or not landscape.is_constrained
                else by_quadratic_steps(landscape, x, effort.tolerance / 30)
            )
            x = descend(landscape.penalized, x, landscape.run.is_over, effort)
            if not is_basic and landscape.has_recorded_near(x):
                break
    if not landscape.history:
        return Descent([])
    values = np.array([value for value, _ in landscape.history])
    losses = [0.0, 1e-4, 1e-3, 3e-3, 1e-2, *(share * (values[0] - values[-1]) for share in (0.1, 0.3, 0.6, 0.9))]
    chosen = sorted({int(np.argmax(values <= values[-1] + loss)) for loss in losses}, reverse=True)
    gains = [landscape.gain(landscape.history[index][1]) for index in chosen]
    return Descent(gains, np.exp(values[-1]) / landscape.unit)


def lower_norm(request: Request, K: Array, run: Run, iterations: int = ITERATIONS) -> Descent:
    landscape = Landscape(request, run, K)
    weights = (10.0, 1000.0) if landscape.is_constrained else (0.0,)
    tolerance = settings.ROUGH_TOLERANCE if request.goals.is_aim else settings.SEARCH_TOLERANCES[request.objective.name]
    return _descent(landscape, K, weights, iterations, tolerance)


def _scale_down(landscape: Landscape, K: Array) -> Array:
    """A search for an optimum at infinity runs out along a ray, where the norm is too flat for a descent to return."""
    inputs = (np.arange(len(K)) < landscape.request.plant.inputs)[:, None]
    with quietly():
        for _ in range(40):
            count, smaller = len(landscape.history), np.where(inputs & landscape.free, K / 3, K)
            landscape.penalized(landscape.entries(smaller))
            if len(landscape.history) == count:
                break
            K = smaller
        else:  # no gain is needed at all
            return np.where(inputs & landscape.free, 0.0, K)
    return K


def smaller_gains(request: Request, K: Array, ceiling: float, run: Run) -> list[Array]:
    """Gains whose norm is below the ceiling, smallest first. Near an optimum a little norm buys much gain."""
    landscape = Landscape(request, run, K, ceiling)
    start = _scale_down(landscape, dense(K))
    if landscape.history:
        landscape = Landscape(request, run, start, ceiling)
    return _descent(landscape, start, (100.0, 3000.0), 300, 3e-3).gains


def _random_starts(landscape: Landscape, count: int) -> Iterator[Array]:
    """Zero, and the LQR gain as far as the pattern and the measurements allow; then random gains of several sizes."""
    request, free, random, plant = landscape.request, landscape.free, np.random.default_rng(0), landscape.plants[0]
    if request.is_shaped:
        yield from _shaped_starts(landscape, count)
        return
    order, (rows, cols), rest = request.order, free.shape, np.zeros(free.shape)
    step = min(1.0, np.abs(np.linalg.eigvals(dense(request.plant.A)) - 1).max() or plant.dt)
    rest[rows - order :, cols - order :] = np.eye(order) * (1 - step / 2 if plant.dt else -landscape.coordinates.rate)
    rest = landscape.entries(rest) if order else rest[free]
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        if not order:
            gain = lqr_gain(plant, 1e-6)
            yield (gain @ np.linalg.pinv(plant.Cy, 1e-8) if request.is_output else gain)[free]
    if not order:
        yield rest
    for number in range(count):
        draw = random.normal(size=free.shape) * 10 ** random.uniform(-1.5, 1)
        # The plant's own units are often meaningful too.
        yield rest + (landscape.entries(draw) if request.is_output and number % 2 else draw[free])


def _shaped_starts(landscape: Landscape, count: int) -> Iterator[Array]:
    """Small gains, and what the layout holds of the LQR gain; then random ones, in our units and in the user's."""
    request, layout, random = landscape.request, landscape.request.searched_layout, np.random.default_rng(0)
    (rows, cols), dt, order = layout.offset.shape, request.plant.dt, layout.order
    rest, rates = np.zeros((rows, cols)), np.abs(np.linalg.eigvals(dense(request.plant.A)) - bool(dt))
    pace = float(np.median(rates[rates > 0])) if rates.any() else dt or 1.0
    rest[rows - order :, cols - order :] = np.eye(order) * (np.exp(-3 * pace) if dt else -3 * pace)
    still = landscape.entries(layout.nearest(np.where(layout.free, rest, layout.offset)))
    yield still + 1e-3 * random.normal(size=len(still))
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        plant, (m, p) = measured(landscape.plants[0]), (rows - order, cols - order)
        n = plant.states - order
        bare = Plant(plant.A[:n, :n], plant.B[:n, :m], C=plant.C[:, :n], D=plant.D[:, :m], dt=dt)
        gain = np.pad(lqr_gain(bare, 1e-3) @ np.linalg.pinv(plant.Cy[:p, :n], 1e-8), ((0, order), (0, order)))
        yield still + landscape.map.numbers(landscape.map.offset + gain) + 1e-3 * random.normal(size=len(still))
    for number in range(count):
        draw = random.normal(size=layout.count) * 10 ** random.uniform(-2, 1)
        in_ours = random.normal(size=len(still)) * 10 ** random.uniform(-2, 1)
        yield still + (
            landscape.entries(layout.gain(np.abs(draw) if number % 4 == 1 else draw)) if number % 2 else in_ours
        )


def _pushed_inwards(landscape: Landscape, start: Array, iterations: int) -> Array:
    best = np.inf

    def worst_breach(x: Array) -> tuple[float, Array]:
        nonlocal best
        value, gradient = landscape.worst_breach(x) if np.abs(x).max(initial=0) < 1e8 else (np.inf, x)
        best = min(best, value)
        return value, gradient

    return descend(worst_breach, start, lambda: landscape.run.clock.expired or best < -0.02, Effort(iterations, 1e-6))


def into_the_regions(landscape: Landscape, start: Array, iterations: int = 300) -> Array | None:
    """A point whose poles are in their regions, found by pushing the worst pole inwards."""
    with quietly():
        x = _pushed_inwards(landscape, start, iterations)
        return x if landscape.worst_breach(x)[0] < -1e-8 else None


def nearest_miss(request: Request, starts: Sequence[Array], run: Run) -> Array | None:
    """The stable gain that was found to miss its worst goal by the least."""
    found = []
    for start in chain(starts[:1], islice(stabilizing_gains(request.keeping(), run), 2)):
        landscape = Landscape(request, run, start)
        with quietly():
            x = descend(landscape.miss, landscape.entries(start), run.is_over, Effort(100, 1e-3, 10))
            found.append((landscape.miss(x)[0], landscape.gain(x)))
    value, K = min(found, key=lambda pair: pair[0], default=(np.inf, None))
    return K if value < np.inf else None


def stabilizing_gains(request: Request, run: Run, count: int = STARTS - 2) -> Iterator[Array]:
    """Gains that put the poles in their regions, from several starts."""
    landscape = Landscape(request, run, None)
    for number, start in enumerate(_random_starts(landscape, count)):
        if run.clock.expired:
            return
        run.report(f"searching for a stabilizing gain, start {number + 1}")
        if (x := into_the_regions(landscape, start)) is not None:
            yield landscape.gain(x)
