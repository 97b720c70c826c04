"""Solve a user's own condition. Its gain goes through the one check, and its claim is held against the true norm."""

from dataclasses import dataclass, replace

import numpy as np

from lmikit.control import settings
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import certify
from lmikit.control.check.diagnosis import explain
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request import DesignStatus, Request, Result, Run
from lmikit.control.starts.convex import convex_offer
from lmikit.control.steps import Findings, Offer, Step
from lmikit.control.systems.feedback import changed
from lmikit.control.systems.plant import ALL_MATRICES
from lmikit.model import Solution, Status
from lmikit.support.matrices import Array, dense

SLACK = 1e-5  # the share by which a claim may lie below the true norm, since a solver's point is not exact
MIXTURES = 30  # of the vertices of a polytope, at which a claim is tested that could not be proven


def proposed_gain(request: Request, solution: Solution) -> Array | None:
    """Compute the gain at a solution, with exact zeros where the solver has left its error outside the pattern."""
    assert request.method.condition is not None
    try:
        K = request.method.condition.gain(solution)
    except np.linalg.LinAlgError:
        return None
    is_noise = (dense(request.gain_pattern) == 0) & (np.abs(K) <= settings.LEAK * np.abs(K).max(initial=0))
    return np.where(is_noise, 0.0, K) if np.isfinite(K).all() else None


def _worst_inside(request: Request, K: Array) -> Result:
    """Analyse a gain at mixtures of the vertices, and give the worst result."""
    plants, found = request.plants, list[Result]()
    for shares in np.random.default_rng(0).dirichlet(np.full(len(plants), 0.7), MIXTURES):
        mixed = {name: np.tensordot(shares, [dense(getattr(p, name)) for p in plants], 1) for name in ALL_MATRICES}
        found.append(certify(replace(request, plants=(changed(plants[0], **mixed),)), K))
    return max(found, key=lambda each: (each.status == DesignStatus.INFEASIBLE, each.norm or 0.0))


def _refutation(request: Request, found: Result, claim: float | None) -> Result | None:
    """Say what the condition claims and what is true, if the check of its gain contradicts it."""
    method = request.method.name
    if found.status == DesignStatus.INFEASIBLE:
        return Result.undecided(request, Reason.UNSTABLE_CLAIM(method=method), *found.causes)
    if claim is not None and found.norm is not None and claim < (1 - SLACK) * found.norm:
        cause = Reason.UNSOUND(method=method, claim=claim, objective=request.objective.name, norm=found.norm)
        return Result.undecided(request, cause)
    return None


def _judged(request: Request, K: Array, claim: float | None, run: Run) -> Offer:
    bare, method = request.keeping().minimizing(), request.method.name
    design = certify_gain(bare, K, run)
    is_open = not design or (claim is not None and (design.bound or 0.0) > claim * (1 + settings.ACCURACY))
    checks = [design, *([_worst_inside(bare, K)] if is_open and len(request.plants) > 1 else [])]
    for refuted in (_refutation(request, each, claim) for each in checks):
        if refuted is not None:
            return Offer(refuted, is_final=True)
    if not design:
        return Offer(replace(design, request=request), starts=(K,))
    if claim is not None and claim > (request.level or np.inf) * (1 + SLACK):
        return Offer(Result.infeasible(request, Reason.CLAIM_ABOVE(method=method, claim=claim)), starts=(K,))
    design = design.with_remark(Reason.CLAIM_UNPROVEN(method=method, claim=claim)) if is_open else design
    design = replace(design, proof=design.certificate.loosened(claim))
    whole = certify_gain(request, K, run) if request.required and len(request.plants) > 1 else design
    return convex_offer(request, whole or design)


@dataclass(frozen=True)
class OwnCondition(Step):
    """An unsound condition ends the design, so that no search hides its fault."""

    method: str
    work, uses_method = None, True

    def __str__(self) -> str:
        return f"the condition of {self.method}"

    def run(self, findings: Findings, run: Run) -> Offer:
        request = findings.request
        condition = request.method.condition
        assert condition is not None
        solution = condition.restricted(request.level).solve(run.backend, time_limit=run.clock.remaining)
        if solution.is_cut_short:
            run.clock.run_out()
        if solution.status == Status.INFEASIBLE:
            offer = convex_offer(
                request, explain(Result.infeasible(request, Reason.INFEASIBLE_LMI(method=self.method)))
            )
        elif solution.status != Status.OPTIMAL:
            offer = Offer(Result.undecided(request, Reason.QUOTED(text=solution.message)))
        elif (K := proposed_gain(request, solution)) is None:
            offer = Offer(Result.undecided(request, Reason.SINGULAR(), Reason.QUOTED(text=solution.message)))
        else:
            offer = _judged(request, K, condition.claim(solution) if request.has_norm else None, run)
        assert offer.result is not None
        return replace(offer, result=replace(offer.result, backend=solution.backend))
