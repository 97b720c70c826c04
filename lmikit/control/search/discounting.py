"""Stabilize a loop by descents of a cost whose future is discounted ever less.

An unstable loop has no Gramians. So its poles are first moved inwards by a leeway, which discounts the cost. Each
short descent of that cost lets the leeway shrink (Perdomo, Umenberger and Simchowitz, NeurIPS 2021).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.large.gramians import Unstable
from lmikit.control.analysis.large.regions import gain_for
from lmikit.control.analysis.large.responses import pace_of
from lmikit.control.controllers import Layout
from lmikit.control.goals.goal import Slope, Survey
from lmikit.control.request import Run
from lmikit.control.search.bfgs import Effort, descend_in_units
from lmikit.control.search.terms import FAILURES, Term, has_stable_filters, scales_of, total
from lmikit.control.systems import loop_of
from lmikit.support.matrices import Array, Sparse
from lmikit.support.tiles import Exhausted

PUSH = Effort(3, 3e-2, 1, 8, True)  # between two leeways
MOST_LEEWAYS = 40
STRIDES = 0.8 / 3.0 ** np.arange(4)  # of the decay, by which a leeway shrinks. They are tried in turn


def _first_leeway(term: Term, K: Sparse) -> float:
    """Find a leeway with which even the sizes of the entries make a stable loop."""
    loop = loop_of(term.feedback.plant, gain_for(term.feedback.plant, K))
    if not loop.dt:
        return 1.1 * pace_of(loop)
    return 1.1 * float(np.log1p(pace_of(loop._replace(A=loop.A - sp.eye_array(loop.A.shape[0]), dt=0))))


@dataclass(frozen=True)
class Discounting:
    """Each of the ``barriers`` is finite while the poles are on one side of a region, give or take its leeway."""

    barriers: Sequence[Term]
    layout: Layout
    survey: Survey
    run: Run

    def _accept(self, x: Array, survey: Survey) -> None:
        for term in self.barriers:
            term.accept(self.layout.sparse_gain(x), survey)

    def _trial(self, x: Array) -> Slope:
        K = self.layout.sparse_gain(x)
        if not has_stable_filters(self.layout, K, self.barriers[0].feedback.plant.dt):
            return np.inf, x
        try:
            value, gradient = total([term.trial(K, self.survey) for term in self.barriers])
        except FAILURES:
            return np.inf, x
        return (value, self.layout.pulled_back(gradient)) if np.isfinite([value, *gradient]).all() else (np.inf, x)

    def _shrink_leeways(self, x: Array) -> bool:
        """Shrink the leeways, and tell whether that was worth it. Where Gramians get too wide, some leeway stays."""
        before = [(term.leeway, term.variance.found.decay if term.variance else 0.0) for term in self.barriers]
        for stride in STRIDES:
            for term, (leeway, decay) in zip(self.barriers, before, strict=True):
                term.leeway = max(leeway - stride * decay, 0.0)
            try:
                self._accept(x, replace(self.survey, work=self.survey.work / 2))
                return any(decay > 1e-3 * leeway > 0 for leeway, decay in before)
            except Unstable:
                continue
            except Exhausted:
                break
        for term, (leeway, _) in zip(self.barriers, before, strict=True):
            term.leeway = leeway
        return False

    def _from_outside(self, x: Array) -> Array:
        for term in self.barriers:
            term.leeway = _first_leeway(term, self.layout.sparse_gain(x))
        for _ in range(MOST_LEEWAYS):
            self._accept(x, self.survey)
            self.run.report(f"stabilizing, leeway {max(term.leeway for term in self.barriers):.3g}")
            if not self._shrink_leeways(x) or not any(term.leeway for term in self.barriers):
                break
            scales = scales_of([(1.0, term) for term in self.barriers], self.layout)
            x = descend_in_units(self._trial, x, self.run.is_over, PUSH, scales)
        return x

    def into_the_regions(self, x: Array, *, may_be_inside: bool) -> Array | None:
        """Lead the poles into their regions. There is no result if time or memory runs out on the way."""
        try:
            return x if may_be_inside and self._trial(x)[0] < np.inf else self._from_outside(x)
        except FAILURES:
            return None
