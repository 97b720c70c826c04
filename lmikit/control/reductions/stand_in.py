"""A request that the convex design can take: with a weight's states in the plant, and marginal modes moved inside."""

from dataclasses import dataclass, replace
from functools import partial

from lmikit.control import settings
from lmikit.control.causes import CHECKS
from lmikit.control.check.certificate import certify
from lmikit.control.claims import Hints
from lmikit.control.controllers import FullOrder
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.goals.norm import Norm
from lmikit.control.goals.poles import InRegions
from lmikit.control.reductions.reduction import Reduction, Simpler, carried
from lmikit.control.request import Request, Run
from lmikit.control.search.exact_poles import with_exact_poles
from lmikit.control.steps import Findings, Offer
from lmikit.control.systems.feedback import plain
from lmikit.support.matrices import dense


def _narrowing(request: Request) -> Norm | None:
    """Choose the norm whose view becomes the plant. A gain on the states cannot read those of a weight."""
    first, *others = request.norms if request.has_norm else [None]
    if first is None or first.is_plain or (first.has_lmi and others):
        return None
    return first if first.has_lmi or request.is_output else replace(first, weight=None)


def needs_stand_in(request: Request) -> bool:
    return request.goals.keeps_marginal or _narrowing(request) is not None


def _narrowed(request: Request) -> Request:
    """Keep the goals that still mean the same once the objective's view is the plant."""
    simple = request.with_static_gain() if request.is_shaped else request
    if (goal := _narrowing(request)) is None:
        return simple
    kept = (each for each in request.required if not isinstance(each, Norm) and (goal.has_lmi or not each.needs_plant))
    simple = replace(simple, controller=FullOrder(request.network)) if request.controller.is_central else simple
    return simple.with_goals(objective=goal.plain(), required=tuple(kept))


def asks_the_same(request: Request) -> bool:
    """Tell whether the stand-in asks the same of a gain, as far as the goals show."""
    goal = _narrowing(request)
    is_whole = goal is None or (goal is request.objective and _narrowed(request).required == request.required)
    may_be_settled = all(isinstance(each, Norm | InRegions) for each in request.required)
    return is_whole and not request.is_shaped and (may_be_settled or not request.goals.keeps_marginal)


def stand_in(request: Request) -> tuple[Request, bool]:
    """Make the stand-in, and tell whether it asks the same. It does not if a marginal mode had to be made leaky."""
    simple, goal = _narrowed(request), _narrowing(request)
    simple = simple if goal is None else replace(simple, plants=request.viewed_by(goal))
    if not request.goals.keeps_marginal:
        return simple, asks_the_same(request)
    static = simple.with_static_gain()
    found = static.unmovable(static.gain_plants, may_leak=True)
    kept = tuple(each for each in simple.required if not (found.leaks and isinstance(each, InRegions)))
    simple = replace(simple, plants=tuple(map(plain, found.plants)))
    settled = simple.with_goals(required=kept, keeps_marginal=False, is_settled=True)
    return settled, asks_the_same(request) and not found.leaks


def _back(request: Request, inner: Findings, run: Run, *, is_exact: bool) -> Offer:
    """Check the stand-in's design for the request. Unless the two ask the same, it is only a start."""
    if not (first := inner.best):
        return carried(request, inner) if is_exact or first.is_hopeless else Offer()
    K = with_exact_poles(request, first.gain)
    if request.needs_witness or not is_exact:
        design = certify_gain(request, K, run)
    else:
        design = certify(request, K, Hints(bound=(first.bound or 0.0) / (1 + settings.SLACKS[0])))
    if not design:
        return Offer(design, starts=(dense(K),))
    if is_exact:
        origin = (cause for cause in first.causes if cause.reason not in CHECKS)
        whole = replace(first, request=request, setup=None, proof=design.proof, causes=(*origin, *design.causes))
        return replace(carried(request, inner), result=whole)
    is_as_good = request.controller.is_central and not request.required
    design = design.preceded_by(*(cause for cause in first.causes if cause.reason not in CHECKS))
    return Offer(replace(design, backend=first.backend, refined=first.refined), is_start=not is_as_good)


@dataclass(frozen=True)
class StandIn(Reduction):
    """Where the optimum of the stand-in may lie at infinity, a start ``is_stabilizing`` and no more."""

    is_stabilizing: bool = False
    title = "the same for a plain plant, which holds the weight and has no marginal mode"

    def outline(self, request: Request) -> Request:
        simple = _narrowed(request).with_goals(keeps_marginal=False)
        return simple.stabilizing() if self.is_stabilizing else simple

    def apply(self, findings: Findings) -> Simpler:
        simple, is_exact = stand_in(findings.request)
        back = partial(_back, findings.request, is_exact=is_exact and not self.is_stabilizing)
        return Simpler(simple.stabilizing() if self.is_stabilizing else simple, back)
