"""BFGS with a weak Wolfe line search, which also works where a function has kinks (Lewis and Overton, 2013).

SciPy's BFGS asks for the strong Wolfe condition, and gives up at the first kink of an H∞ norm or spectral radius.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from lmikit.support.matrices import Array

Function: TypeAlias = Callable[[Array], tuple[float, Array]]  # value and gradient; the value may be infinite
_Point: TypeAlias = tuple[Array, float, Array]  # with its value and gradient
Stop: TypeAlias = Callable[[], bool]

WINDOW = 25  # iterations over which progress is measured, and three more for each of the first 25 unknowns
MOST_WHOLE, MEMORY = 1500, 30  # unknowns up to which the inverse Hessian is a matrix, and the steps kept beyond that


class Effort(NamedTuple):
    """A descent ends once the value has fallen by less than ``tolerance`` over a ``window`` of iterations."""

    iterations: int
    tolerance: float
    window: int | None = None
    trials: int = 40  # of a line search
    is_scaled: bool = False  # whether the function is smooth, with a Hessian near I


def _line_search(
    f: Function, x: Array, value: float, slope: float, direction: Array, stop: Stop, effort: Effort
) -> _Point | None:
    low, high, step, found = 0.0, np.inf, 1.0, None
    for _ in range(effort.trials):
        if stop():
            break
        trial, gradient = f(x + step * direction)
        if trial < value + 1e-6 * step * slope:
            low, found = step, (x + step * direction, trial, gradient)
            if gradient @ direction >= (0.9 if effort.is_scaled else 0.5) * slope or step > 1e6:
                break
        else:
            high = step
        step = (low + high) / 2 if high < np.inf else 2 * low
    return found


class _Whole:
    """The inverse Hessian as a matrix."""

    def __init__(self, matrix: Array | None) -> None:
        self.matrix = matrix

    def times(self, vector: Array) -> Array | None:
        return None if self.matrix is None else self.matrix @ vector

    def learn(self, s: Array, y: Array) -> None:
        if self.matrix is None:
            self.matrix = s @ y / (y @ y) * np.eye(len(s))
        Hy, curvature = self.matrix @ y, s @ y
        half = np.outer(s, ((1 + y @ Hy / curvature) * s / 2 - Hy) / curvature)
        self.matrix += half + half.T


class _Limited:
    """The inverse Hessian as the last few steps (Nocedal, 1980)."""

    def __init__(self) -> None:
        self.pairs = deque[tuple[Array, Array]](maxlen=MEMORY)

    def times(self, vector: Array) -> Array | None:
        if not self.pairs:
            return None
        shares = []
        for s, y in reversed(self.pairs):
            shares.append(s @ vector / (s @ y))
            vector = vector - shares[-1] * y
        s, y = self.pairs[-1]
        vector = s @ y / (y @ y) * vector
        for (s, y), share in zip(self.pairs, reversed(shares), strict=True):
            vector = vector + (share - y @ vector / (s @ y)) * s
        return np.asarray(vector)

    def learn(self, s: Array, y: Array) -> None:
        self.pairs.append((s, y))


def descend(function: Function, x: Array, stop: Stop, effort: Effort, inverse_hessian: Array | None = None) -> Array:
    value, gradient = function(x)
    values, window = [value], effort.window or WINDOW + min(3 * len(x), 75)
    is_whole = inverse_hessian is not None or (len(x) <= MOST_WHOLE and not effort.is_scaled)
    model = _Whole(inverse_hessian) if is_whole else _Limited()
    for _ in range(effort.iterations if np.isfinite(value) else 0):
        length = np.linalg.norm(gradient)
        if not length > 0:
            break
        step = model.times(gradient)
        direction = -step if step is not None else -gradient * (0.5 if effort.is_scaled else 0.1 / length)
        slope = float(gradient @ direction)
        found = _line_search(function, x, value, slope, direction, stop, effort) if slope < 0 else None
        if found is None:
            if step is None:
                break
            model = _Whole(None) if is_whole else _Limited()
            continue
        s, y = found[0] - x, found[2] - gradient
        x, value, gradient = found
        if s @ y > 0:
            model.learn(s, y)
        values.append(value)
        if len(values) > window and values[-window - 1] - value < effort.tolerance:
            break
    return x


def descend_in_units(function: Function, x: Array, stop: Stop, effort: Effort, scales: Array) -> Array:
    """Descend with each unknown measured in its own scale."""

    def scaled(step: Array) -> tuple[float, Array]:
        value, gradient = function(x + scales * step)
        return value, gradient * scales

    return np.asarray(x + scales * descend(scaled, 0 * x, stop, effort))
