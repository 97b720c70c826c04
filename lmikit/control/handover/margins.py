"""The classical margins at each input, with the other loops closed.

With T the response of the loop from a signal added at an input to what the controller puts there, a factor k on that
input puts a pole on the stability boundary exactly where k = 1 + 1/T. So the gain margins lie where T is real, and the
phase and delay margins where its real part is −½.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.linalg
from scipy.optimize import brentq, minimize_scalar

from lmikit.console import printable
from lmikit.control.analysis.large.responses import point_of
from lmikit.control.analysis.norms import balance_loop, quietly
from lmikit.control.request import Request
from lmikit.control.systems import Loop, Plant, loop_of
from lmikit.control.systems.feedback import changed
from lmikit.errors import TooLargeError
from lmikit.support.display import cell, html_table, text_table
from lmikit.support.matrices import Array, Matrix, dense

MOST_STATES = 2000
STRIDE = 0.12  # of the distance to the nearest pole, from one frequency to the next
REACH = 1e5  # times the fastest pole, up to which a continuous loop is swept
MODAL = 1e5  # the condition number up to which eigenvectors serve
ENDLESS = 1e9  # a factor on the gain, up or down, from which round-off decides


@dataclass(frozen=True)
class Margin:
    """By how much one input may change before the loop becomes unstable. Each is ``inf`` where nothing bounds it.

    Attributes
    ----------
    lowest_gain, highest_gain
        The loop is stable for each factor between these. The first is 0 if the gain may fall to nothing.
    phase
        In degrees, either way.
    delay
        In the plant's unit of time.
    """

    lowest_gain: float = 0.0
    highest_gain: float = math.inf
    phase: float = math.inf
    delay: float = math.inf

    @property
    def gain(self) -> float:
        """The factor by which the gain may both rise and fall."""
        return min(self.highest_gain, 1 / self.lowest_gain if self.lowest_gain else math.inf)


def _least(margins: list[Margin]) -> Margin:
    rest = (
        min((getattr(each, name) for each in margins), default=math.inf) for name in ("highest_gain", "phase", "delay")
    )
    return Margin(max((each.lowest_gain for each in margins), default=0.0), *rest)


class InputMargins(tuple[Margin, ...]):
    """One ``Margin`` for each input. ``gain``, ``phase`` and ``delay`` are arrays of those. It prints as a table."""

    @property
    def gain(self) -> Array:
        return np.array([each.gain for each in self])

    @property
    def phase(self) -> Array:
        return np.array([each.phase for each in self])

    @property
    def delay(self) -> Array:
        return np.array([each.delay for each in self])

    def headline(self) -> str:
        least, where = _least(list(self)), ", at the weakest inputs" * (len(self) > 1)
        gain = f"gain from {least.lowest_gain:.3g} to {least.highest_gain:.3g} times"
        return f"{gain}, phase {least.phase:.3g} degrees, delay {least.delay:.3g}{where}"

    def _rows(self) -> list[tuple[str, ...]]:
        rows = ((k, each.lowest_gain, each.highest_gain, each.phase, each.delay) for k, each in enumerate(self))
        return [("input", "lowest gain", "highest gain", "phase", "delay"), *(tuple(map(cell, row)) for row in rows)]

    def __repr__(self) -> str:
        return printable(text_table(self._rows()))

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=True)


class _Responses:
    """The diagonal of a loop's response: by its modes where they are far from parallel, and else by its Schur form."""

    def __init__(self, loop: Loop) -> None:
        A, B, C, D, self.dt = balance_loop(loop)[0]
        self.poles, basis = np.linalg.eig(A)
        self.direct, self._triangle = D.diagonal(), None
        if np.linalg.cond(basis) > MODAL:
            self._triangle, basis = scipy.linalg.schur(A, "complex")
        self._B, self._C = np.linalg.solve(basis, B), (C @ basis).T

    def _point(self, frequency: float) -> complex:
        return point_of(frequency * (self.dt or 1.0), self.dt)

    def __call__(self, frequency: float, inputs: slice = slice(None)) -> Array:
        point = self._point(frequency)
        if self._triangle is None:
            states = self._B[:, inputs] / (point - self.poles)[:, None]
        else:
            shifted = point * np.eye(len(self.poles)) - self._triangle
            states = scipy.linalg.solve_triangular(shifted, self._B[:, inputs], check_finite=False)
        return np.asarray(self.direct[inputs] + (self._C[:, inputs] * states).sum(axis=0))

    def frequencies(self) -> Array:
        """So close that the response is nearly a parabola through any three."""
        fastest = float(np.abs(self.poles - bool(self.dt)).max()) / (self.dt or 1.0)
        found, last = [0.0], np.pi / self.dt if self.dt else REACH * fastest
        while (now := found[-1]) < last:
            distance = float(np.abs(self._point(now) - self.poles).min()) / (self.dt or 1.0)
            found.append(min(now + STRIDE * max(distance, 1e-9 * now, 1e-13 * fastest), last))
        return np.array(found)


def _roots(function: Callable[[float], float], points: Array, values: Array) -> Iterator[float]:
    """With the pairs that hide in a dip between two points."""
    brackets = [(points[k], points[k + 1]) for k in np.flatnonzero(values[:-1] * values[1:] < 0)]
    before, middle, after = (np.sign(values[1:-1]) * each for each in (values[:-2], values[1:-1], values[2:]))
    for k in np.flatnonzero((middle <= np.minimum(before, after)) & (3 * middle < before + after)):
        ends, sign = (points[k], points[k + 2]), np.sign(values[k + 1])
        dip = minimize_scalar(lambda at, sign=sign: sign * function(at), bounds=ends, options={"xatol": 1e-9 * ends[1]})
        brackets += pairwise((ends[0], dip.x, ends[1])) if dip.fun < 0 else ()
    yield from points[values == 0]
    yield from (
        brentq(function, *ends, xtol=1e-13 * ends[1]) for ends in brackets if np.prod([*map(function, ends)]) <= 0
    )


def _margin(responses: _Responses, number: int, points: Array, values: Array) -> Margin:
    def at(frequency: float) -> complex:
        return complex(responses(frequency, slice(number, number + 1))[0])

    if not values.any():
        return Margin()
    direct, inner = float(responses.direct[number]), slice(1, -1)
    ends = [values[0].real, values[-1].real if responses.dt else direct]
    reals = [*ends, *(at(each).real for each in _roots(lambda each: at(each).imag, points[inner], values[inner].imag))]
    factors = [1 + 1 / each for each in reals if each]
    found = [Margin(lowest_gain=k) for k in factors if 1 / ENDLESS < k < 1]
    found += [Margin(highest_gain=k) for k in factors if 1 < k < ENDLESS]
    for frequency in _roots(lambda each: at(each).real + 0.5, points, values.real + 0.5):
        lag = -np.angle(1 + 1 / at(frequency)) % (2 * np.pi)
        found.append(
            Margin(phase=math.degrees(min(lag, 2 * np.pi - lag)), delay=lag / frequency if frequency else math.inf)
        )
    if direct <= -0.5 and not responses.dt:  # the loop's gain stays above 1 at the highest frequencies
        found.append(Margin(delay=0.0))
    return Margin(*map(float, vars(_least(found)).values()))


def _opened(request: Request, plant: Plant, K: Array) -> Loop:
    count = request.plant.inputs
    taken, Dyw = np.eye(count, plant.inputs), dense(plant.Dyu)[:, :count]
    view = changed(plant, Bw=dense(plant.B)[:, :count], Dyw=Dyw, C=None, D=taken, Dw=None)
    return loop_of(request.hidden([view], K).plants[0], K).dense()


def margins_of(request: Request, K: Matrix) -> InputMargins:
    """Over a polytope, the least of its vertices."""
    if (states := request.gain_plant.states) > MOST_STATES:
        raise TooLargeError(
            f"Margins take dense matrices, and this loop has {states} states, past the limit of {MOST_STATES}. "
            "Read them from the design for a shorter stretch of the network."
        )
    by_vertex = []
    with quietly():
        for plant in request.gain_plants:
            responses = _Responses(_opened(request, plant, dense(K)))
            points = responses.frequencies()
            values = np.array([responses(each) for each in points])
            by_vertex.append([_margin(responses, number, points, own) for number, own in enumerate(values.T)])
    return InputMargins(_least(list(each)) for each in zip(*by_vertex, strict=True))
