"""Searches for a box of plants, over a growing set of its worst cases; and for lossy links, over a growing loss."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.losses import largest_loss
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import certify
from lmikit.control.check.worst_cases import is_new, worst_cases
from lmikit.control.claims import Hints
from lmikit.control.goals.goal import Feedback, Slope
from lmikit.control.goals.poles import InRegions
from lmikit.control.request import Request, Result, Run
from lmikit.control.search.dense import DenseAlgebra
from lmikit.control.search.landscape import Landscape, lower_norm
from lmikit.control.search.local import Search, for_the_search
from lmikit.control.search.stabilizing import stabilizing_gains
from lmikit.control.steps import Findings, Offer, Step
from lmikit.control.systems import Region
from lmikit.support.matrices import Array, Matrix, dense

MOST_ROUNDS, ADDED = 15, 2  # of cases for each goal in a round
NEGLIGIBLE, BELOW_CEILING = 2e-3, 2e-4  # of the norm: a case that is worse by less is not added
MARGINS = (0.015, 0.05, 0.15)  # by which the requirements are met, so that the proof between the cases has room


@dataclass(frozen=True)
class _Tighter(InRegions):
    """The regions of a goal, made smaller by a share of what it asks. A search's margin is one of the plant's pace."""

    goal: InRegions
    share: float

    def regions(self, dt: float) -> list[Region]:
        return [region.tightened(self.share, dt) for region in self.goal.regions(dt)]

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        return [(value - self.share, slope) for value, slope in super().slopes(feedback, coordinates)]


def _with_room(request: Request, margin: float) -> Request:
    goals = (_Tighter(goal, margin) if isinstance(goal, InRegions) else goal for goal in request.required)
    return request.keeping(*goals).with_goals(margin=margin)


def _exchange(
    request: Request, K: Array, cases: list[Array], margin: float, run: Run, iterations: int,
    ceiling: float | None = None,
) -> Array | None:  # fmt: skip
    """Descend on the cases, and add those that are then worse. With a ceiling on the norm, the gain is made small."""
    best, least, norm, slack = None, np.inf, 1.0, NEGLIGIBLE if ceiling is None else BELOW_CEILING
    for number in range(MOST_ROUNDS):
        found, worse = worst_cases(_with_room(request, margin / 2), K, cases), list[Array]()
        for goal, own in found.items():
            room = 0.0 if isinstance(goal, InRegions) else margin / 2
            limit = np.log(norm) + slack if goal is request.objective else -room
            worse += [case.position for case in own[:ADDED] if case.miss >= limit or not number]
        value = found.pop(request.objective)[0].miss if request.objective in found else np.inf
        is_met = all(own[0].miss < 0 for own in found.values())
        if number and is_met and value < (least if ceiling is None else np.log(ceiling) + slack):
            best, least = K, value
        cases += (new := [each for k, each in enumerate(worse) if is_new(each, [*cases, *worse[:k]], 1e-3)])
        if number and (not new or run.clock.expired):
            break
        algebra = DenseAlgebra(_with_room(request, margin).at(cases), run, K, has_size=ceiling is not None)
        if not (descent := Landscape(algebra, ceiling).descent(K, iterations)).gains:
            break
        K, norm = dense(descent.gains[0]), ceiling or descent.norm
    return best


def _certified(request: Request, K: Array, cases: Sequence[Array], run: Run) -> Result:
    found = replace(certify(request, K, Hints(clock=run.clock, cases=tuple(cases))), refined=True)
    return found.preceded_by(Reason.OVER_CASES(count=len(cases), s="s" * (len(cases) > 1))) if found else found


@dataclass(frozen=True)
class OverWorstCases(Search):
    """Each descent sees only a few plants of the box, and has at most so many ``iterations``."""

    iterations: int
    title = "descents over a growing set of worst cases"

    def run(self, findings: Findings, run: Run) -> Offer:
        offer = super().run(replace(findings, leading=Offer(sequel=())), run)
        return replace(offer, sequel=())

    def search(self, request: Request, rival: Result, starts: Sequence[Matrix], run: Run) -> Result | None:
        cases, found = list[Array](), None
        margins = MARGINS if any(goal.needs_plant for goal in request.required) else (0.0,)

        def others() -> Iterator[Matrix]:
            yield from islice(stabilizing_gains(request.at(cases) if cases else request, run), 3)

        for start in chain([rival.gain] if rival else starts, others()):
            K: Array | None = dense(start)
            for margin in margins:
                assert K is not None
                if (K := _exchange(request, K, cases, margin, for_the_search(request, run), self.iterations)) is None:
                    break
                if found := _certified(request, K, cases, run):
                    return found
            if found is not None or run.clock.expired:
                break
        return None if found is None else Result.undecided(request, Reason.NEAREST(cause=found.causes[0]))


class SmallerOverWorstCases(Step):
    """Spend what is good enough of the norm on a smaller gain."""

    work, seeks = settings.SEARCH_WORK, False
    title = "descents of the size of the gain, over the worst cases"

    def run(self, findings: Findings, run: Run) -> Offer:
        request, best = findings.request, findings.best
        ceiling = findings.ceiling(settings.DEFAULT_SHARE, is_for_search=True) / (1 + BELOW_CEILING)
        ceiling, cases = ceiling / (1 + MARGINS[1]) if request.level else ceiling, list(best.cases)
        if ceiling <= (best.norm or 0.0):
            return Offer()
        K = _exchange(request, dense(best.gain), cases, MARGINS[0], run.share(settings.HALF_TIME), 100, ceiling)
        return Offer(None if K is None else _certified(request, K, cases, run) or None)


class GrowingLoss(Step):
    """A gain that is best at nearly the loss which it stands, stands more."""

    work = settings.SEARCH_WORK
    title = "descents under a growing loss"

    def _standing(self, request: Request, K: Array, run: Run) -> Array | None:
        assert request.links is not None
        wanted, reached = request.links.loss, 0.0
        for _ in range(MOST_ROUNDS):
            with quietly():
                stood = largest_loss(request.gain_plant, K, request.links_with(reached))
            if stood is None or stood <= 1.001 * reached or run.clock.expired:
                return None
            if stood > wanted:
                return K
            reached += 0.9 * (stood - reached)
            gains = lower_norm(DenseAlgebra, request.with_loss(reached).keeping(), K, run, 60).gains
            K = dense(gains[0]) if gains else K
        return None

    def run(self, findings: Findings, run: Run) -> Offer:
        found = (self._standing(findings.request, dense(K), run) for K in findings.starts)
        return Offer(starts=tuple(K for K in found if K is not None))
