"""A step of a plan, what the steps have found so far, and the one rule by which a candidate replaces the best."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from lmikit.control import settings
from lmikit.control.causes import Cause, Reason
from lmikit.control.check.certificate import answering
from lmikit.control.check.extreme_gains import is_too_fast, is_unusable, strains
from lmikit.control.request import DesignStatus, Request, Result, Run
from lmikit.support.matrices import Matrix


@dataclass(frozen=True)
class Offer:
    """What a step gives.

    Its ``result`` is a certified design or a failure. It ``is_start`` if nothing has optimized it for the request, and
    ``is_final`` if no other step can do better. The ``sequel`` is what a search is to say that goes on from it.
    The ``starts`` are further gains to search from, and the ``remarks`` hold whichever design wins.
    """

    result: Result | None = None
    is_start: bool = False
    is_final: bool = False
    is_searched: bool = False  # whether the step was a search
    sequel: tuple[Cause, ...] = (Reason.BY_SEARCH(),)
    starts: tuple[Matrix, ...] = ()
    lower_bound: float | None = None
    remarks: tuple[Cause, ...] = ()
    nearest: Matrix | None = None  # to the goals, if no gain meets them


def _value(design: Result) -> float:
    """Give the true norm, or the bound where only that is known."""
    return design.norm or design.bound or 0.0


def _standing(result: Result) -> tuple[bool, ...]:
    """Rank a result by what it settles. A usable design is the highest, and a failure without a cause the lowest."""
    is_usable = bool(result) and not is_too_fast(result) and (result.refined or not is_unusable(result))
    return bool(result), is_usable, result.is_hopeless, result.status == DesignStatus.INFEASIBLE, bool(result.causes)


@dataclass
class Findings:
    """What the steps of one plan have found for its request."""

    request: Request
    best: Result
    leading: Offer = field(default_factory=Offer)  # the offer that brought the best
    offers: list[Offer] = field(default_factory=list)

    @classmethod
    def of(cls, request: Request, *offers: Offer) -> "Findings":
        findings = cls(request, Result.undecided(request))
        for offer in offers:
            findings.add(offer)
        return findings

    @property
    def designs(self) -> list[Result]:
        """Each certified candidate so far."""
        return [offer.result for offer in self.offers if offer.result]

    @property
    def starts(self) -> list[Matrix]:
        return [K for offer in self.offers for K in offer.starts]

    @property
    def lower_bound(self) -> float | None:
        return next((offer.lower_bound for offer in self.offers if offer.lower_bound is not None), None)

    @property
    def remarks(self) -> tuple[Cause, ...]:
        return tuple(remark for offer in self.offers for remark in offer.remarks)

    @property
    def nearest(self) -> Matrix | None:
        return next((offer.nearest for offer in self.offers if offer.nearest is not None), None)

    @property
    def is_over(self) -> bool:
        return self.leading.is_final or self.best.is_hopeless

    def ceiling(self, share: float, *, is_for_search: bool) -> float:
        """Find the largest norm that is good enough, so that a gentler controller may have it.

        That is the level, or else a share above the least norm so far. The request may set that share. If it does not,
        a search must also end no higher than any design that it could have started from.
        """
        request, within = self.request, self.request.goals.within
        if request.level is not None or not request.has_norm:
            return request.level or np.inf
        least = min(map(_value, self.designs))
        if request.goals.is_aim or within is not None:
            return least * (1 + (settings.AIM_SHARE if within is None else within) + share - settings.DEFAULT_SHARE)
        starts = [each.result for each in self.offers if each.result and (each.is_start or not each.result.refined)]
        norms = [_value(each) for each in starts if is_for_search and not is_too_fast(each)]
        return min([least * (1 + share), *norms])

    def is_better(self, found: Result) -> bool:
        """Apply the one rule for "better".

        A design beats a failure, and a usable one beats one that has run out towards an infinite gain. Of two whose
        norms are good enough, the gentler wins. Otherwise it takes a lower norm, with a bound that is no higher.
        """
        best = self.best
        if (standing := _standing(found)) != (earlier := _standing(best)) or not found:
            return standing > earlier
        if max(_value(found), _value(best)) <= self.ceiling(settings.ACCURACY, is_for_search=found.refined):
            strain, rival = strains(found, best)
            if not settings.SAME_STRAIN * rival <= strain <= rival / settings.SAME_STRAIN:
                return strain < rival
        return _value(found) < _value(best) and (found.bound or 0.0) <= (best.bound or 0.0)

    def add(self, offer: Offer) -> bool:
        """Have an offer's design checked for the request, and keep it if it is the best. Tell whether it is."""
        found = None if offer.result is None else answering(self.request, offer.result)
        self.offers.append(offer := replace(offer, result=found))
        if found is None or not ((offer.is_final and not self.best) or self.is_better(found)):
            return False
        self.best, self.leading = replace(found, backend=found.backend or self.best.backend), offer
        return True


class Step(ABC):
    """One entry of a plan. Its ``title`` says what it does."""

    title: ClassVar[str]
    work: ClassVar[float | None] = 0.0  # in units of the time for the plant's poles. None runs even past the limit
    seeks: ClassVar[bool] = True  # whether it looks for a controller, so that a failure lists it
    uses_method: ClassVar[bool] = False

    def __str__(self) -> str:
        return self.title

    @abstractmethod
    def run(self, findings: Findings, run: Run) -> Offer:
        """Do the step. It only reads the findings."""
