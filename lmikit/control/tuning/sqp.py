"""SciPy's SLSQP on a landscape. Where several goals bind, it takes a tenth of the steps of a penalty method.

It assumes smooth functions, so it may stall at a kink. BFGS goes on from there.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np
import scipy.optimize

from lmikit.control.tuning.landscape import Landscape
from lmikit.support.matrices import Array

MOST_NUMBERS = 200  # its steps take the cube of their number
ITERATIONS, EVALUATIONS = 60, 150
UNSTABLE = 30.0  # what stands in for the logarithms of an unstable loop


class _Over(Exception):
    pass


def by_quadratic_steps(landscape: Landscape, start: Array, tolerance: float) -> Array:
    """The point with the least penalized value that it has met."""
    if not 0 < len(start) <= MOST_NUMBERS or (first := landscape.evaluate(start)) is None:
        return start
    count, met = 1 + len(first[1]), [(np.inf, start)]

    @lru_cache(maxsize=2)
    def evaluate(point: bytes) -> tuple[Array, Array]:
        if landscape.run.is_over() or evaluate.cache_info().misses > EVALUATIONS:
            raise _Over
        x = np.frombuffer(point).copy()
        if (found := landscape.evaluate(x)) is None:
            return np.full(count, abs(first[0][0]) + UNSTABLE), np.zeros((count, len(x)))
        slopes = [found[0], *found[1]]
        values = np.clip(np.nan_to_num([value for value, _ in slopes], nan=UNSTABLE), -1e3, 1e3)
        met.append((values[0] + landscape.weight * np.maximum(values[1:], 0).sum(), x))
        return values, np.nan_to_num(
            [landscape.map.pulled_back(slope.take(landscape.map.places)) for _, slope in slopes], posinf=0, neginf=0
        )

    inside = {"fun": lambda x: -evaluate(x.tobytes())[0][1:], "jac": lambda x: -evaluate(x.tobytes())[1][1:]}
    with suppress(_Over):
        scipy.optimize.minimize(
            lambda x: evaluate(x.tobytes())[0][0],
            start,
            jac=lambda x: evaluate(x.tobytes())[1][0].copy(),
            method="SLSQP",
            constraints=[{"type": "ineq", **inside}] * (count > 1),
            options={"maxiter": ITERATIONS, "ftol": tolerance},
        )
    return min(met, key=lambda pair: pair[0])[1]
