"""SciPy's SLSQP for a search. Where several goals bind, it takes a tenth of the steps of a penalty method.

It assumes smooth functions, so it may stall at a kink. BFGS goes on from there.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
import scipy.optimize

from lmikit.control.goals.goal import Slope
from lmikit.control.search.bfgs import Stop
from lmikit.support.matrices import Array

MOST_NUMBERS = 200  # its steps take the cube of their number
ITERATIONS, EVALUATIONS = 60, 150
UNSTABLE = 30.0  # what stands in for the logarithms of an unstable loop


class _Over(Exception):
    pass


def by_quadratic_steps(
    slopes: Callable[[Array], list[Slope] | None], start: Array, stop: Stop, weight: float, tolerance: float
) -> Array:
    """Minimize the first of the slopes while the others stay negative.

    The result is the point with the least value that was met, if each positive requirement adds so much ``weight``.
    """
    if not 0 < len(start) <= MOST_NUMBERS or (first := slopes(start)) is None:
        return start
    count, met = len(first), [(np.inf, start)]

    @lru_cache(maxsize=2)
    def evaluate(point: bytes) -> tuple[Array, Array]:
        if stop() or evaluate.cache_info().misses > EVALUATIONS:
            raise _Over
        x = np.frombuffer(point).copy()
        if (found := slopes(x)) is None:
            return np.full(count, abs(first[0][0]) + UNSTABLE), np.zeros((count, len(x)))
        values = np.clip(np.nan_to_num([value for value, _ in found], nan=UNSTABLE), -1e3, 1e3)
        met.append((values[0] + weight * np.maximum(values[1:], 0).sum(), x))
        return values, np.nan_to_num([gradient for _, gradient in found], posinf=0, neginf=0)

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
