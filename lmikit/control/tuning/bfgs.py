"""BFGS with a weak Wolfe line search, which also works where a function has kinks (Lewis and Overton, 2013).

SciPy's BFGS asks for the strong Wolfe condition, and gives up at the first kink of an H∞ norm or spectral radius.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from lmikit.support.matrices import Array

Function: TypeAlias = Callable[[Array], tuple[float, Array]]  # value and gradient; the value may be infinite
_Point: TypeAlias = tuple[Array, float, Array]  # with its value and gradient
Stop: TypeAlias = Callable[[], bool]

WINDOW = 25  # iterations over which progress is measured, and three more for each of the first 25 unknowns


class Effort(NamedTuple):
    """A descent ends once the value has fallen by less than ``tolerance`` over a ``window`` of iterations."""

    iterations: int
    tolerance: float
    window: int | None = None
    trials: int = 40  # of a line search


def _line_search(
    f: Function, x: Array, value: float, slope: float, direction: Array, stop: Stop, trials: int
) -> _Point | None:
    low, high, step, found = 0.0, np.inf, 1.0, None
    for _ in range(trials):
        if stop():
            break
        trial, gradient = f(x + step * direction)
        if trial < value + 1e-6 * step * slope:
            low, found = step, (x + step * direction, trial, gradient)
            if gradient @ direction >= 0.5 * slope or step > 1e6:
                break
        else:
            high = step
        step = (low + high) / 2 if high < np.inf else 2 * low
    return found


def descend(function: Function, x: Array, stop: Stop, effort: Effort, inverse_hessian: Array | None = None) -> Array:
    value, gradient = function(x)
    values, window = [value], effort.window or WINDOW + min(3 * len(x), 75)
    for _ in range(effort.iterations if np.isfinite(value) else 0):
        length = np.linalg.norm(gradient)
        if not length > 0:
            break
        direction = -0.1 * gradient / length if inverse_hessian is None else -inverse_hessian @ gradient
        slope = float(gradient @ direction)
        found = _line_search(function, x, value, slope, direction, stop, effort.trials) if slope < 0 else None
        if found is None:
            if inverse_hessian is None:
                break
            inverse_hessian = None
            continue
        s, y = found[0] - x, found[2] - gradient
        x, value, gradient = found
        if (curvature := s @ y) > 0:
            if inverse_hessian is None:
                inverse_hessian = curvature / (y @ y) * np.eye(len(x))
            Hy = inverse_hessian @ y
            half = np.outer(s, ((1 + y @ Hy / curvature) * s / 2 - Hy) / curvature)
            inverse_hessian += half + half.T
        values.append(value)
        if len(values) > window and values[-window - 1] - value < effort.tolerance:
            break
    return x
