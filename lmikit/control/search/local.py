"""The searches that descend from one start at a time, and what all searches share."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import CHECKS, Reason
from lmikit.control.check.extreme_gains import excess_drive, fastest_sensible, is_too_fast
from lmikit.control.check.violations import violation
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request import Request, Result, Run
from lmikit.control.search.algebra import Algebra
from lmikit.control.search.bfgs import descend
from lmikit.control.search.dense import DenseAlgebra
from lmikit.control.search.exact_poles import with_exact_poles
from lmikit.control.search.landscape import ITERATIONS, TO_THE_GOALS, Descent, Landscape, lower_norm
from lmikit.control.search.stabilizing import stabilizing_gains
from lmikit.control.steps import Findings, Offer, Step
from lmikit.support.matrices import Matrix

MOST_STARTS = 4  # random ones, from which a descent is tried
MOST_SOLVED_CHECKS = 3  # of the gains of one descent, where a check may need a solver and the time is up


def first_certified(request: Request, gains: Iterable[Matrix], run: Run, most: float | None = None) -> Result | None:
    """Find the first of the gains that can be certified with a bound of at ``most`` this."""
    for number, K in enumerate(gains):
        design = certify_gain(request, with_exact_poles(request, K), run)
        if design and (design.bound or 0.0) <= (most or np.inf):
            return replace(design, refined=True)
        if run.clock.expired and request.needs_witness and (most or number >= MOST_SOLVED_CHECKS):
            break
    return None


def for_the_search(request: Request, run: Run) -> Run:
    """Leave time for what follows a search: the certificate, and perhaps a smaller gain."""
    is_careful = request.needs_witness or request.goals.within
    run = run.saving(request.dense_states, settings.CHECK_WORK[request.objective.name])
    return run.share(settings.CAREFUL_SEARCH_TIME if is_careful else settings.SEARCH_TIME)


class Search(Step):
    """A step that lowers the true norm. It stops short of an infinite gain, unless the goals take more."""

    work = settings.SEARCH_WORK

    @abstractmethod
    def search(self, request: Request, rival: Result, starts: Sequence[Matrix], run: Run) -> Result | None:
        """Find a certified design whose bound is no higher than that of the rival, which may be a failure."""

    def run(self, findings: Findings, run: Run) -> Offer:
        request, best, found = findings.request, findings.best, None
        rival = Result.undecided(request) if is_too_fast(best) else best
        if (fastest := fastest_sensible(request)) is not None:
            found = self.search(request.with_goals(fastest=fastest), rival, findings.starts, run)
            found = found and replace(found, takes_infinite_gain=is_too_fast(found, 0.9))
        if fastest is None or not (found or best):
            found = self.search(request, rival, findings.starts, run)
        sequel = findings.leading.sequel
        return Offer(found and found.preceded_by(*sequel), is_searched=True, sequel=sequel)


@dataclass(frozen=True)
class Descend(Search):
    """Descend from the best design. Without one, try each start and then so many random ``draws``, or else rest."""

    algebra: type[Algebra] = DenseAlgebra
    draws: int = 0
    iterations: int = ITERATIONS
    title = "a descent of the true norm"

    def _starts(self, request: Request, starts: Sequence[Matrix], run: Run) -> Iterator[Matrix | None]:
        yield from starts
        if self.draws:
            yield from islice(stabilizing_gains(request, run, self.draws), MOST_STARTS)
        elif not starts:
            yield None

    def descent(self, request: Request, start: Matrix | None, run: Run) -> Descent:
        found = lower_norm(self.algebra, request, start, run, self.iterations)
        if request.goals.is_aim:  # the last digits of its norm are not worth a fast pole
            found.gains.sort(key=lambda K: max(excess_drive(request, K), settings.WORTH_SHRINKING))
        return found

    def search(self, request: Request, rival: Result, starts: Sequence[Matrix], run: Run) -> Result | None:
        for start in [rival.gain] if rival else self._starts(request, starts, run):
            descent = self.descent(request, start, for_the_search(request, run))
            doubt = 0.0 if self.algebra.is_exact else settings.ACCURACY
            gains = descent.gains if descent.norm * (1 + doubt) < (rival.norm or np.inf) else []
            if found := first_certified(request, gains, run, rival.bound):
                return found
            if run.clock.expired:
                break
        return None


class Unguided(Descend):
    title = "a descent that allows weak integrals and a start the wrong way"

    def descent(self, request: Request, start: Matrix | None, run: Run) -> Descent:
        return super().descent(request.with_goals(is_guided=False), start, run)


class RoomForProofs(Search):
    """A search sees only the vertices of a polytope. Between them, an LMI may prove a goal only if it has room."""

    title = "descents that leave room inside each requirement"

    def search(self, request: Request, rival: Result, starts: Sequence[Matrix], run: Run) -> Result | None:
        first = next(chain([rival.gain] if rival else starts, stabilizing_gains(request, run)), None)
        for margin in settings.MARGINS if first is not None else ():
            stricter = request.with_goals(margin=margin)
            gains = lower_norm(DenseAlgebra, stricter, first, run.share(settings.HELPER_TIME), 200).gains
            if (found := first_certified(request, gains[:1], run, rival.bound)) or not gains:
                return found
            first = gains[0]
        return None


def _least_miss(request: Request, start: Matrix, run: Run) -> tuple[float, Matrix]:
    """Lower the amount by which the worst requirement is missed, among stable loops."""
    landscape = Landscape(algebra := DenseAlgebra(request, run, start))
    with quietly():
        x = descend(landscape.worst_miss, algebra.numbers(start), run.is_over, TO_THE_GOALS)
        return landscape.worst_miss(x)[0], algebra.gain(x)


class NearestMiss(Step):
    """Say which goal a failure misses, and by how much."""

    work, seeks = settings.SEARCH_WORK, False
    title = "the stable loop that comes nearest to the goals"

    def run(self, findings: Findings, run: Run) -> Offer:
        request = findings.request
        starts = chain(findings.starts[:1], islice(stabilizing_gains(request.keeping(), run), 2))
        misses = [_least_miss(request, start, run) for start in starts]
        value, K = min(misses, key=lambda pair: pair[0], default=(np.inf, None))
        if K is None or value == np.inf:
            return Offer()
        cause = violation(request, K) or request.objective.breach(request.feedbacks(request.objective, K)[0][0])
        causes = [cause] if cause else certify_gain(request, K, run).causes[:1]
        remarks = tuple(Reason.NEAREST(cause=each) for each in causes if each.reason not in CHECKS)
        return Offer(nearest=K, remarks=remarks)
