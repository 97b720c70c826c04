"""The one function that makes a design "certified". It uses no solver."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lmikit.control.analysis.evidence import Inequality
from lmikit.control.analysis.lyapunov import find_evidence, find_fine_evidence
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import Cause, Reason
from lmikit.control.check.violations import marginal_pole, structural_violation, violation
from lmikit.control.check.worst_cases import deciding, worst_cases
from lmikit.control.claims import Below, Hints
from lmikit.control.claims.norms import true_norm
from lmikit.control.request import DesignStatus, Request, Result, Witness
from lmikit.control.request.proof import Proof, Proven
from lmikit.control.systems.regions import Side, format_pole
from lmikit.support.clock import in_time
from lmikit.support.matrices import Matrix, dense

_CHECKED_LARGE = {"stabilize": Reason.CHECKED_LARGE, "h2": Reason.CHECKED_LARGE_H2, "hinf": Reason.CHECKED_LARGE_HINF}


def _findings(request: Request, K: Matrix, hints: Hints) -> Iterator[Proven]:
    """Decide each claim of each goal in turn. The objective's comes first, and includes stability."""
    states = 0  # of the loops that are proven stable
    for place, goal in enumerate((request.objective, *request.required)):
        own = hints if goal.suits_large_plants else replace(hints, is_quick=True)
        for view, loops in enumerate(in_time(request.loops(goal, K))):
            known = replace(loops, are_stable=loops.corners[0].states == states)
            for claim in goal.claims(request.plant.dt):
                asked = replace(claim, is_objective=True) if isinstance(claim, Below) and not place else claim
                with quietly():
                    finding = asked.prove(known, own)
                states = states if place or not finding else request.gain_plant.states
                yield Proven(goal, view, asked, finding)


def _doubt(request: Request, failed: Proven) -> Cause:
    assert failed.finding.doubt is not None
    if failed.goal is request.objective or request.box or (request.is_large and failed.goal.suits_large_plants):
        return failed.finding.doubt
    return Reason.UNPROVEN(goal=f"{failed.goal}{' between the vertices' * (len(request.plants) > 1)}")


def _checked(request: Request, proof: Proof) -> list[Cause]:
    """Say what was checked."""
    name, first = request.objective.name, proof.proven[0].finding
    if request.is_large:
        is_by_lmi = any(each.is_transposed and each.kind == name for each in first.evidence)
        return [Reason.CHECKED_SPARSELY() if is_by_lmi else _CHECKED_LARGE[name]()]
    checked = Reason.CHECKED(inequality="bounded-real" if name == "hinf" else "Lyapunov")
    modes = request.left_alone(proof.K)
    names = ", ".join(format_pole(mode) for mode in modes if mode.imag >= 0)
    scope = [Reason.LEFT_ALONE(s="s" * (len(modes) > 1), modes=names)] if modes else []
    scope += [] if request.box is None else [Reason.CHECKED_BOX(names=", ".join(request.box.box.intervals))]
    scope += [] if request.links is None else [Reason.CHECKED_LOSS(loss=request.links.loss)]
    return [checked if request.has_norm else Reason.CHECKED_STABLE(), *scope]


def certify(request: Request, K: Matrix, hints: Hints | None = None, witness: Witness | None = None) -> Result:
    """Prove all that the request asks of a gain, for all its plants.

    The claims come from the request alone. The hints and the witness may shorten the search for their proofs, and a
    polytope cannot be proven without them. The result is infeasible if the gain breaks a requirement, and undecided if
    some claim is neither proven nor refuted.
    """
    hints = hints or Hints()
    if request.box is None or structural_violation(request, K):
        return _decided(request, K, hints, witness)
    cases = deciding(request, worst_cases(request, K, hints.cases))
    found = replace(_decided(request.at(cases[:1]), K, hints, witness), request=request, cases=cases)
    if found.status == DesignStatus.INFEASIBLE:
        return replace(found, causes=(Reason.AT_POINT(point=request.box.named(cases[0]), cause=found.causes[0]),))
    return found


def _decided(request: Request, K: Matrix, hints: Hints, witness: Witness | None) -> Result:
    if cause := violation(request, K):
        return Result.infeasible(request, cause)
    found = list[Proven]()
    if witness is not None:
        hints = replace(hints, evidence=(*witness.evidence(request.objective.name, request.level), *hints.evidence))
    for each in _findings(request, K, hints):
        if each.finding.breach is not None:
            return Result.infeasible(request, each.finding.breach)
        found.append(each)
        if not each.finding and (len(request.plants) == 1 or hints.evidence):
            break  # otherwise no proof was to be expected, and a vertex may still refute a later claim
    if failed := [each for each in found if not each.finding]:
        if failed[0].finding.doubt == Reason.ILL_CONDITIONED() or not request.has_norm:
            cause = marginal_pole(request, K)
        return Result.infeasible(request, cause) if cause else Result.undecided(request, _doubt(request, failed[0]))
    proof = Proof(request.question, K, tuple(found), found[0].finding.bound, found[0].finding.value, witness)
    return Result(DesignStatus.CERTIFIED, request, tuple(_checked(request, proof)), proof=proof)


def answering(request: Request, design: Result) -> Result:
    """Give a result to this request. If its proof is for another one, its gain must pass the check again."""
    if design.proof is None or design.proof.question == request.question:
        return replace(design, request=request)
    proof = design.proof
    if fresh := certify(request, proof.K, replace(proof.hints(), cases=design.cases), proof.witness):
        return design.with_check_of(fresh)
    return replace(Result.undecided(request, *fresh.causes), backend=design.backend, lower_bound=design.lower_bound)


def lyapunov_matrices(design: Result) -> list[Matrix]:
    """Find a P for each vertex of a certified design, scaled as in textbooks. A large loop's LMI has none to give."""
    request, proof = design.request, design.certificate
    evidence, kind = proof.proven[0].finding.evidence[0], request.objective.name
    if not evidence.is_transposed:
        return [evidence.lyapunov(proof.bound)]
    if request.is_large:
        return []
    found, K = [], dense(proof.K)
    inequality = Inequality(kind, Side.stable(request.plant.dt), proof.bound or np.inf)
    for plant in next(request.loops(request.objective, K)).vertices:
        claim = plant, K, inequality, true_norm(plant, K, kind) if request.has_norm else 0.0
        own = find_evidence(*claim) or find_fine_evidence(*claim)
        found.append(own.lyapunov(proof.bound) if own else np.linalg.inv(dense(evidence.lyapunov(proof.bound))))
    return found
