"""The searches that spend what is good enough of the norm on a gentler controller."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.norms import quietly
from lmikit.control.analysis.spectra import poles_of
from lmikit.control.check.extreme_gains import overdrive, slowest_decay, wanted_decay
from lmikit.control.goals.goal import Goal
from lmikit.control.goals.poles import Disk
from lmikit.control.request import Result, Run
from lmikit.control.request.aim import usual, with_decay
from lmikit.control.search.algebra import Algebra
from lmikit.control.search.dense import DenseAlgebra
from lmikit.control.search.landscape import Landscape, lower_norm
from lmikit.control.search.local import first_certified
from lmikit.control.steps import Findings, Offer, Step
from lmikit.control.systems import loop_of
from lmikit.support.matrices import Matrix, dense

MOST_THIRDS = 40  # by which a gain is scaled down


def _scaled_down(landscape: Landscape, K: Matrix) -> Matrix:
    """Go back along the ray on which a search has run out towards infinity, where the norm is too flat to descend."""
    algebra, layout = landscape.algebra, landscape.algebra.request.searched_layout
    is_output = layout.pulled_back(1.0 * (layout.indices[0] < algebra.request.plant.inputs)) != 0
    numbers = layout.numbers(K)
    with quietly():
        for factor in (*[3.0] * MOST_THIRDS, np.inf):
            smaller, count = np.where(is_output, numbers / factor, numbers), len(landscape.history)
            landscape.visit(algebra.numbers(layout.sparse_gain(smaller)))
            if len(landscape.history) == count:
                break
            numbers = smaller
    return algebra.gain(landscape.history[-1][1]) if landscape.history else K


def _offer(found: Result | None, findings: Findings) -> Offer:
    sequel, best = findings.leading.sequel, findings.best
    found = found and replace(found.preceded_by(*sequel), takes_infinite_gain=best.takes_infinite_gain)
    return Offer(found, sequel=sequel)


@dataclass(frozen=True)
class SmallerGain(Step):
    """Lower the size of the gain. Near an optimum, a little of the norm buys much of it."""

    algebra: type[Algebra] = DenseAlgebra
    work, seeks = settings.SEARCH_WORK, False
    title = "a descent of the size of the gain"

    def run(self, findings: Findings, run: Run) -> Offer:
        request, best = findings.request, findings.best
        size = request.size_of(best.gain)
        if not (best.norm and best.bound) or size == np.inf:
            return Offer()
        ceiling, slack = findings.ceiling(settings.DEFAULT_SHARE, is_for_search=True), best.bound / best.norm
        ceiling, searching = ceiling / slack if request.level else ceiling, run.share(settings.SHRINKING_TIME)
        landscape = Landscape(self.algebra(request, searching, best.gain, has_size=True), ceiling)
        start = _scaled_down(landscape, best.gain)
        if landscape.history:
            landscape = Landscape(self.algebra(request, searching, start, has_size=True), ceiling)
        gains = (K for K in landscape.descent(start, 300).gains if request.size_of(K) < settings.SAME_STRAIN * size)
        return _offer(first_certified(request, gains, run, ceiling * slack), findings)


def shrunk(design: Result, run: Run) -> Result:
    """Make the gain of a design smaller, if its request asks for that or the gain is large for the plant."""
    findings = Findings.of(design.request, Offer(replace(design, refined=True)))
    if wants_smaller_gain(findings) and not run.clock.expired and findings.add(SmallerGain().run(findings, run)):
        return replace(design, proof=findings.best.proof, gap=None, refined=True)
    return design


def wants_smaller_gain(findings: Findings) -> bool:
    request = findings.request
    is_asked = request.goals.within is not None or request.level is not None
    return is_asked or overdrive(findings.best) >= settings.WORTH_SHRINKING


def _with_one_of(goals: Iterable[Goal], design: Result, ceiling: float, run: Run) -> Result:
    """Meet the first of these further goals that leaves the norm below the ceiling, if any does."""
    request = design.request
    for goal in goals:
        stricter = request.keeping(*request.required, goal)
        descent = lower_norm(DenseAlgebra, stricter, design.gain, run.share(settings.HELPER_TIME), 150)
        if descent.norm <= ceiling and (found := first_certified(request, descent.gains[:1], run)):
            return found
    return design


class SensiblePace(Step):
    """A state of the controller that z has no use for would end next to the boundary, or far out. Bring it back."""

    work, seeks = settings.SEARCH_WORK, False
    title = "descents that bring the poles to the pace of the plant"

    def run(self, findings: Findings, run: Run) -> Offer:
        request, design = findings.request, findings.best
        ceiling = findings.ceiling(settings.ACCURACY, is_for_search=True) * (0.999 if request.level else 1.0)
        if (drive := overdrive(design)) > settings.WORTH_SHRINKING and not request.plant.dt:
            pace = np.abs(poles_of(dense(loop_of(request.gain_plant, design.gain).A))).max() / drive
            disks = (Disk(0.0, factor * pace) for factor in settings.PACES if 2 * factor < drive)
            design = _with_one_of(disks, design, ceiling, run)
        wanted = usual(request).decay if request.goals.is_aim else wanted_decay(request, design.gain)
        rates, slowest = (share * (wanted or 0.0) for share in settings.DECAYS), slowest_decay(request, design.gain)
        decays = (with_decay(request, rate).required[0] for rate in rates if rate > 2 * slowest)
        design = _with_one_of(decays, design, ceiling, run)
        return _offer(None if design is findings.best else design, findings)
