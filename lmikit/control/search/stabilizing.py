"""Find gains that put the poles in their regions, by pushing the worst pole inwards from many starts."""

import contextlib
from collections.abc import Iterator

import numpy as np

from lmikit.control.analysis.riccati import lqr_gain
from lmikit.control.request import Request, Run
from lmikit.control.search.dense import DenseAlgebra
from lmikit.control.systems import Plant
from lmikit.control.systems.feedback import measured
from lmikit.support.matrices import Array, dense

DRAWS = 10


def _free_starts(algebra: DenseAlgebra, draws: int) -> Iterator[Array]:
    """Yield what the pattern and the measurements allow of the LQR gain, then zero, then random gains."""
    request, free, random, plant = algebra.request, algebra.layout.free, np.random.default_rng(0), algebra.plants[0]
    order, (rows, cols), rest = request.order, free.shape, np.zeros(free.shape)
    step = min(1.0, np.abs(np.linalg.eigvals(dense(request.plant.A)) - 1).max() or plant.dt)
    rest[rows - order :, cols - order :] = np.eye(order) * (1 - step / 2 if plant.dt else -algebra.coordinates.rate)
    rest = algebra.numbers(rest)
    if not order:
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            gain = lqr_gain(plant, 1e-6)
            yield (gain @ np.linalg.pinv(plant.Cy, 1e-8) if request.is_output else gain)[free]
        yield rest
    for number in range(draws):
        draw = random.normal(size=free.shape) * 10 ** random.uniform(-1.5, 1)
        # The plant's own units are often meaningful too.
        yield rest + (algebra.numbers(draw) if request.is_output and number % 2 else draw[free])


def _shaped_starts(algebra: DenseAlgebra, draws: int) -> Iterator[Array]:
    """Yield a small gain, then what the layout holds of the LQR gain, then random gains."""
    request, layout, random = algebra.request, algebra.request.searched_layout, np.random.default_rng(0)
    (rows, cols), dt, order = layout.shape, request.plant.dt, layout.order
    rest, rates = np.zeros((rows, cols)), np.abs(np.linalg.eigvals(dense(request.plant.A)) - bool(dt))
    pace = float(np.median(rates[rates > 0])) if rates.any() else dt or 1.0
    rest[rows - order :, cols - order :] = np.eye(order) * (np.exp(-3 * pace) if dt else -3 * pace)
    still = algebra.numbers(layout.nearest(np.where(layout.free, rest, layout.offset)))
    yield still + 1e-3 * random.normal(size=len(still))
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        plant, (m, p) = measured(algebra.plants[0]), (rows - order, cols - order)
        n = plant.states - order
        bare = Plant(plant.A[:n, :n], plant.B[:n, :m], C=plant.C[:, :n], D=plant.D[:, :m], dt=dt)
        gain = np.pad(lqr_gain(bare, 1e-3) @ np.linalg.pinv(plant.Cy[:p, :n], 1e-8), ((0, order), (0, order)))
        yield still + algebra.layout.numbers(algebra.layout.offset + gain) + 1e-3 * random.normal(size=len(still))
    for number in range(draws):
        in_users = random.normal(size=layout.count) * 10 ** random.uniform(-2, 1)
        in_ours = random.normal(size=len(still)) * 10 ** random.uniform(-2, 1)
        in_users = np.abs(in_users) if number % 4 == 1 else in_users
        yield still + (algebra.numbers(layout.gain(in_users)) if number % 2 else in_ours)


def stabilizing_gains(request: Request, run: Run, draws: int = DRAWS) -> Iterator[Array]:
    """Yield gains whose poles are in their regions, from two plain starts and so many random ones."""
    algebra = DenseAlgebra(request, run, None)
    for number, start in enumerate((_shaped_starts if request.is_shaped else _free_starts)(algebra, draws)):
        if run.clock.expired:
            return
        run.report(f"searching for a stabilizing gain, start {number + 1}")
        if (x := algebra.into_the_regions(start)) is not None:
            yield request.without_feedforward(algebra.gain(x))  # no norm would take a random one back
