"""The check of a large loop: its true norm, a tight bound and its requirements, with no solver and nothing dense."""

from dataclasses import replace

import numpy as np

from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import CHECKS, Reason
from lmikit.control.check.gain_check import check_gain, violation
from lmikit.control.goals.findings import Finding
from lmikit.control.goals.goal import Goal
from lmikit.control.request import DesignStatus, Request, Result
from lmikit.support.clock import Clock
from lmikit.support.matrices import Matrix

_CHECKED = {"stabilize": Reason.CHECKED_LARGE, "h2": Reason.CHECKED_LARGE_H2, "hinf": Reason.CHECKED_LARGE_HINF}


def _finding(
    request: Request, goal: Goal, K: Matrix, clock: Clock, *, is_stable: bool, proven: float = np.inf
) -> Finding:
    """Of the worst vertex."""
    if not goal.suits_large_plants:
        return Finding(doubt=Reason.UNPROVEN(goal=goal))
    with quietly():
        feedbacks = (replace(each, proven=proven) for each in request.sparse_feedbacks(goal, K))
        found = [goal.check_large(each, clock, is_stable=is_stable) for each in feedbacks]
    return max(found, key=lambda each: (each.breach is not None, not each, each.value or 0.0))


def _below(request: Request, ceiling: float) -> Goal:
    return request.objective if ceiling == np.inf or not request.has_norm else replace(request.norms[0], below=ceiling)


def check_large(request: Request, K: Matrix, clock: Clock, ceiling: float = np.inf) -> Result:
    """Certify a gain with a bound that is at most the ceiling. Over a polytope, this can only find a breach."""
    if cause := violation(request, K):
        return Result.infeasible(request, cause)
    objective = _below(request, min(ceiling, request.level or np.inf))
    found = [_finding(request, objective, K, clock, is_stable=False)]
    for goal in (goal for goal in request.required if goal.needs_plant):
        found += [_finding(request, goal, K, clock, is_stable=True)] if all(found) else []
    if breach := found[-1].breach:
        return Result.infeasible(request, breach)
    if doubt := found[-1].doubt or (
        len(request.plants) > 1 and Reason.UNPROVEN(goal="the plants between the vertices")
    ):
        return Result.undecided(request, doubt)
    causes = (_CHECKED[request.objective.name](),)
    return Result(
        DesignStatus.CERTIFIED, request, causes, K=K, norm=found[0].value, bound=found[0].bound, P=(found[0].P,)
    )


def tightened(design: Result, clock: Clock, ceiling: float = np.inf) -> Result:
    """A design that its LMI proves, with the true norm. For one plant, the bound comes down to just above that."""
    request = design.request
    if not (design and request.has_norm):
        return design
    bound = design.bound or np.inf
    proven = bound if len(request.plants) == 1 else 0.0  # a vertex's own bound says nothing of a polytope
    found = _finding(request, _below(request, min(bound, ceiling)), design.gain, clock, is_stable=True, proven=proven)
    if found.breach is not None:  # the two checks contradict each other
        return Result.undecided(request, Reason.NO_WITNESS(), found.breach)
    design = replace(design, norm=found.value)
    if found.value is None and found.doubt:
        return design.with_remark(found.doubt, Reason.NO_NORM())
    if len(request.plants) > 1 or not found or (found.bound or np.inf) >= (design.bound or 0.0):
        return design.with_remark(*[Reason.BRACKET()] * (request.objective.name == "hinf"))
    causes = (*(cause for cause in design.causes if cause.reason not in CHECKS), _CHECKED[request.objective.name]())
    return replace(design.with_tighter_bound(found.bound), causes=causes, P=() if found.P is None else (found.P,))


def recheck_large(stored: Result) -> Result:
    """The same check again, which must prove the stored bound."""
    request, ceiling = stored.request, stored.bound or np.inf
    if stored.witness is None:
        return check_large(request, stored.gain, Clock(), ceiling)
    found = check_gain(request, stored.gain, witness=stored.witness)
    if found and stored.norm is not None:
        found = tightened(found, Clock(), ceiling)
    return Result.undecided(request, Reason.NO_WITNESS()) if (found.bound or 0.0) > ceiling * (1 + 1e-12) else found
