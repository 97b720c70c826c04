"""The search on a large plant: into the pole regions, and then down the norm.

An unstable loop has no Gramians. So its poles are first moved inwards by a leeway, which discounts the cost. Each
short descent of that cost lets the leeway shrink (Perdomo, Umenberger and Simchowitz, NeurIPS 2021).
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmikit.control import settings
from lmikit.control.analysis.large.gramians import Unstable
from lmikit.control.analysis.large.regions import gain_for
from lmikit.control.analysis.large.responses import pace_of
from lmikit.control.analysis.norms import quietly
from lmikit.control.goals.gain_limit import GainLimit
from lmikit.control.goals.goal import Survey
from lmikit.control.request import Request, Run
from lmikit.control.systems import loop_of
from lmikit.control.tuning.bfgs import Effort, descend
from lmikit.control.tuning.large_landscape import BARRIER, PENALTY, ROOM, LargeLandscape, Term
from lmikit.support.matrices import Array, Matrix, Sparse
from lmikit.support.tiles import Exhausted

PUSH, SETTLE = Effort(3, 3e-2, 1, 8, True), Effort(10, 2e-3, 2, 8, True)  # between two leeways, and after the last
SMOOTH, ROUND = Effort(100, 3e-5, 2, 10, True), Effort(15, 3e-4, 3, 12, True)  # of one descent, or of each of several
# The power of the stand-ins and the weight of the barriers in those rounds. The first lead up to a peak from afar.
FIRST_ROUNDS = ((8, 0.1), (16, 0.03), (16, 0.01), (32, 3e-3))
ROUNDS = tuple((power, BARRIER) for power in (32, 32, 48, 48, 64, 64, 64, 64))
MISLED = 0.02
MOST_LEEWAYS = 40
STRIDE = 0.8  # of the decay, by which a leeway shrinks


def resting_gain(request: Request) -> Sparse:
    """Each number is zero, but that the controller's states get poles at the plant's pace and small couplings."""
    layout, plant = request.layout, request.plant
    pace = pace_of(loop_of(plant, sp.csr_array((plant.inputs, plant.states))))
    (rows, cols), (m, p) = layout.indices, np.subtract(layout.shape, layout.order)
    is_own = rows - m == cols - p
    noise = 1e-2 * np.sqrt(pace) * np.random.default_rng(0).normal(size=len(rows))
    is_coupling = ((rows >= m) != (cols >= p)) & (layout.order > layout.integrators + layout.filters)
    values = np.where(is_own & (rows >= m), np.exp(-pace / 2) if plant.dt else -pace / 2, noise * is_coupling)
    return layout.sparse_gain(
        layout.numbers(layout.sparse_matrix(np.where(layout.constants != 0, layout.constants, values)))
    )


def _descended(landscape: LargeLandscape, x: Array, effort: Effort) -> Array:
    """From the point that was evaluated last."""
    scales = landscape.scales()

    def scaled(step: Array) -> tuple[float, Array]:
        value, gradient = landscape.trial(x + scales * step)
        return value, gradient * scales

    return np.asarray(x + scales * descend(scaled, 0 * x, landscape.run.is_over, effort))


def _first_leeway(term: Term, K: Sparse) -> float:
    """With it, even the entries' sizes make a stable loop."""
    loop = loop_of(term.feedback.plant, gain_for(term.feedback.plant, K))
    return (
        float(
            np.log1p(pace_of(loop._replace(A=loop.A - sp.eye_array(loop.A.shape[0]), dt=0)))
            if loop.dt
            else pace_of(loop)
        )
        * 1.1
    )


def _shrink_leeways(landscape: LargeLandscape, x: Array) -> bool:
    """Whether they could. Where the Gramians get too wide, a descent with some leeway left has to do."""
    terms, survey = landscape.barriers, landscape.survey
    before = [(term.leeway, term.variance.found.decay if term.variance else 0.0) for term in terms]
    landscape.survey = replace(survey, work=survey.work / 2)
    try:
        for stride in STRIDE / 3.0 ** np.arange(4):
            for term, (leeway, decay) in zip(terms, before, strict=True):
                term.leeway = max(leeway - stride * decay, 0.0)
            try:
                landscape.evaluate(x)
                return any(decay > 1e-3 * leeway > 0 for leeway, decay in before)
            except Unstable:
                continue
    except Exhausted:
        pass
    finally:
        landscape.survey = survey
    for term, (leeway, _) in zip(terms, before, strict=True):
        term.leeway = leeway
    return False


def _into_the_regions(landscape: LargeLandscape, x: Array, *, may_be_inside: bool) -> Array:
    """It raises ``Exhausted`` if there is no time or memory even for the largest leeway."""
    if may_be_inside and landscape.trial(x)[0] < np.inf:
        return x
    for term in landscape.barriers:
        term.leeway = _first_leeway(term, landscape.layout.sparse_gain(x))
    landscape.evaluate(x)
    for _ in range(MOST_LEEWAYS):
        landscape.run.report(f"stabilizing, leeway {max(term.leeway for term in landscape.barriers):.3g}")
        if not _shrink_leeways(landscape, x) or not any(term.leeway for term in landscape.barriers):
            break
        landscape.evaluate(x := _descended(landscape, x, PUSH))
    return x


def _made_true(landscape: LargeLandscape, x: Array) -> float:
    """The value, after the stand-ins have been made true at this point."""
    for term in (*landscape.aims, *landscape.limits):
        term.feedback.memory.pop(Survey, None)
    return landscape.evaluate(x)[0]


def _in_rounds(landscape: LargeLandscape, x: Array, rounds: Sequence[tuple[int, float]]) -> list[Array]:
    """The ends of the rounds that meet the levels, best first. A round that was misled by a stand-in is taken back."""
    found, failures = list[tuple[float, Array]](), 0
    with suppress(Unstable, Exhausted, RuntimeError):
        for power, landscape.barrier in rounds:
            landscape.survey = replace(landscape.survey, power=power)
            before = _made_true(landscape, x)
            after = _made_true(landscape, ahead := _descended(landscape, x, ROUND))
            value, best = max(term.last for term in landscape.aims), min((each for each, _ in found), default=np.inf)
            landscape.run.report(f"refining, {np.exp(value):.6g}")
            excesses = [landscape.excess(term, term.last) for term in landscape.limits]
            if max(excesses, default=0.0) < ROOM * 0.8:
                found.append((value, ahead))
                failures = 0 if value < best - settings.ACCURACY or landscape.barrier > BARRIER else failures + 1
            if failures == 2 or landscape.run.is_over():
                break
            if after < before + MISLED:
                x = ahead
                for term, excess in zip(landscape.limits, excesses, strict=True):
                    term.multiplier = max(term.multiplier + PENALTY * excess, 0.0)
    return [point for _, point in sorted(found, key=lambda pair: pair[0])] or [x]


class LargeSearch:
    """From a gain, or from rest."""

    def __init__(self, request: Request, run: Run, start: Matrix | None = None) -> None:
        K = resting_gain(request) if start is None else sp.csr_array(start)
        self.landscape, self.has_start = LargeLandscape(request, run, K), start is not None
        self.x = self.landscape.layout.numbers(K)

    def stabilizing_gain(self) -> Sparse | None:
        """It lies in the regions, or as near to them as Gramians can tell. Only a check tells which."""
        landscape = self.landscape
        try:
            with quietly():
                self.x = _into_the_regions(landscape, self.x, may_be_inside=self.has_start)
                if not (self.has_start or landscape.aims):
                    landscape.evaluate(self.x)
                    self.x = _descended(landscape, self.x, SETTLE)
        except (Unstable, Exhausted):
            return None
        return landscape.layout.sparse_gain(self.x)

    def gains(self) -> list[Sparse]:
        """Best first."""
        landscape = self.landscape
        if (first := self.stabilizing_gain()) is None or not (landscape.aims or landscape.limits):
            return [] if first is None else [first]
        if not landscape.aims:
            landscape.aims = landscape.barriers[:1]
        landscape.turn_to_the_norm()
        with quietly():
            has_peak = any(term.norm.name == "hinf" for term in landscape.aims)
            if has_peak or landscape.limits:
                points = _in_rounds(landscape, self.x, FIRST_ROUNDS * (has_peak and not self.has_start) + ROUNDS)
            elif landscape.trial(self.x)[0] < np.inf:
                points = [_descended(landscape, self.x, SMOOTH), self.x]
            else:
                points = [self.x]
        self.x = points[0]
        return [landscape.layout.sparse_gain(x) for x in points]

    def smaller_gains(self, ceiling: float, run: Run) -> list[Sparse]:
        """After ``gains``: those whose norm is below the ceiling, smallest first."""
        landscape = self.landscape
        landscape.run, landscape.survey = run, replace(landscape.survey, clock=run.clock)
        below = replace(landscape.request.norms[0], below=ceiling)
        landscape.limits += [replace(term, norm=below) for term in landscape.aims]
        landscape.aims = landscape.terms(GainLimit(1.0))
        with quietly():
            return [landscape.layout.sparse_gain(x) for x in _in_rounds(landscape, self.x, FIRST_ROUNDS[2:] + ROUNDS)]
