"""The starts that need no solver."""

from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.large.responses import highest_peak
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import Reason
from lmikit.control.check.violations import violation
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.convex.lqr import reference_gain
from lmikit.control.request import Request, Result, Run
from lmikit.control.search.landscape import lower_norm
from lmikit.control.search.local import first_certified
from lmikit.control.search.sparse import SparseAlgebra
from lmikit.control.search.stabilizing import stabilizing_gains
from lmikit.control.steps import Findings, Offer, Step
from lmikit.control.systems import loop_of
from lmikit.support.matrices import Matrix, Sparse, dense

FACTORS = (1.0, 1.2, 1.5, *2.0 ** np.arange(1, 21))  # by which a gain is scaled up


def _norm_without_control(findings: Findings) -> float | None:
    """Compute the norm for K = 0, if that meets the requirements and does better than the best design."""
    request, best = findings.request, findings.best
    if violation(request, idle := np.zeros(request.gain_pattern.shape)):
        return None
    norm: float = request.objective.reached(request.feedbacks(request.objective, idle)[0])
    return None if best and (best.norm or 0.0) <= (1 + settings.ACCURACY) * norm else norm


class Zero(Step):
    work = settings.COORDINATES_WORK
    title = "K = 0"

    def run(self, findings: Findings, run: Run) -> Offer:
        request = findings.request
        if _norm_without_control(findings) is None:
            return Offer()
        design = certify_gain(request, np.zeros(request.gain_pattern.shape), run)
        sequel = (Reason.FROM_IDLE(method=request.method.name),) if findings.best else findings.leading.sequel
        return Offer(replace(design, refined=True).preceded_by(*sequel) or None, is_start=True, sequel=sequel)


class BesideZero(Step):
    """A method that the user has named keeps its own gain, even where no control at all does better."""

    work, seeks = settings.COORDINATES_WORK, False
    title = "a comparison with K = 0"

    def run(self, findings: Findings, run: Run) -> Offer:
        norm = _norm_without_control(findings)
        is_better = norm is not None and norm < (findings.request.level or np.inf)
        return Offer(remarks=(Reason.IDLE_IS_BETTER(norm=norm),) if is_better else ())


class CutLqr(Step):
    work = settings.RICCATI_WORK
    title = "the LQR gain cut to the pattern"

    def run(self, findings: Findings, run: Run) -> Offer:
        request = findings.request
        if (K := reference_gain(request.plant)) is None:
            return Offer()
        K = (K @ np.linalg.pinv(dense(request.plant.Cy), 1e-8) if request.is_output else K) * request.free_entries
        if violation(request.stabilizing(), K):
            return Offer()
        sequel = Reason.BEFORE_LMI(method=request.method.name, start=self)
        return Offer(Result.undecided(request, Reason.NOT_FOUND()), sequel=(sequel,), starts=(K,))


class Discounted(Step):
    """Stabilize by a discounted cost. That is quick, and finds a moderate gain for most plants that have one."""

    work = settings.SEARCH_WORK
    title = "descents of a discounted LQR cost"

    def run(self, findings: Findings, run: Run) -> Offer:
        poles = findings.request.stabilizing()
        gains = (dense(K) for K in lower_norm(SparseAlgebra, poles, None, run).gains[:1])
        return Offer(starts=tuple(K for K in gains if not violation(poles, K)))


@dataclass(frozen=True)
class Pushed(Step):
    draws: int
    work = settings.SEARCH_WORK
    title = "pushing the poles inwards"

    def run(self, findings: Findings, run: Run) -> Offer:
        return Offer(starts=tuple(islice(stabilizing_gains(findings.request, run, self.draws), 1)))


def _peak(request: Request, K: Sparse) -> float:
    with quietly():
        return max(highest_peak(loop_of(each.plant, K))[0] for each in request.sparse_feedbacks(request.objective, K))


def _along_the_ray(request: Request, K: Matrix, run: Run) -> list[Sparse]:
    """List ever larger multiples of a gain, until a doubling would no longer lower the peak by a worthwhile share."""
    layout, share = request.searched_layout, 1 + settings.LARGE_SHARE
    numbers = layout.numbers(K)
    gains = [layout.sparse_gain(numbers)]
    lowest = _peak(request, gains[0])
    for last, factor in pairwise(FACTORS):
        is_enough = lowest * share < (request.level or 0.0) or run.clock.expired
        larger = layout.sparse_gain(factor * numbers)
        if is_enough or not (peak := _peak(request, larger)) * share ** np.log2(factor / last) < lowest:
            break
        gains, lowest = [*gains, larger], peak
    return gains


class ScaledUp(Step):
    """Follow the ray of the first start for as long as its peak falls. That takes only a frequency sweep a point.

    An H∞ optimum often has the shape of the H2 gain at many times its size, which a descent would reach only slowly.
    """

    title = "multiples of that gain"

    def run(self, findings: Findings, run: Run) -> Offer:
        request, gains = findings.request, _along_the_ray(findings.request, findings.starts[0], run)
        # The larger a gain is, the stiffer is its loop, and the harder its proof.
        for place in sorted({len(gains) - 1, max(len(gains) - 3, 0), 0}, reverse=True):
            if found := first_certified(request, [gains[place]], run.share(settings.HALF_TIME if place else 1.0)):
                return Offer(found.preceded_by(Reason.BY_SEARCH()), is_start=True)
        return Offer()
