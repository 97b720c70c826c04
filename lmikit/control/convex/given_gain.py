"""Certify a gain that no LMI has just produced: a user's, or one from a nonconvex search.

Where the check cannot prove it alone, analysis LMIs look for a witness. Only the check decides whether they found one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmikit.control import settings
from lmikit.control.analysis.evidence import Inequality
from lmikit.control.analysis.lyapunov import loop_for
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import certify
from lmikit.control.claims import Below, Hints, Inside, Limited, Loops
from lmikit.control.controllers import StateGain
from lmikit.control.convex.epsilon import first_epsilon, lmi_design
from lmikit.control.convex.state_lmi import StateLMI
from lmikit.control.goals import H2, Hinf
from lmikit.control.goals.goal import Goal, Goals
from lmikit.control.goals.poles import Stability
from lmikit.control.methods import METHODS
from lmikit.control.request import DesignStatus, Request, Result, Run, Witness
from lmikit.control.systems import Loop, Network, Plant, loop_of
from lmikit.control.templates.vertex import Setup
from lmikit.support.clock import in_time
from lmikit.support.matrices import Matrix, dense

STRIDES = (1.0, 10.0, 0.1, 100.0, 0.01)  # of the first ε


def _closed(loops: Loops) -> list[Loop]:
    return [loop_of(plant, dense(loops.K)).dense() for plant in loops.corners]


def _of_loops(loops: Sequence[Loop], goals: Goals) -> tuple[Request, Matrix]:
    """Write closed loops as plants whose one input does nothing, with the gain of zero for it."""
    closed = tuple(Plant(A, np.zeros((len(A), 1)), B, C, None, D, dt) for A, B, C, D, dt in loops)
    return Request(closed, StateGain(None), goals, METHODS["invariant"]), np.zeros((1, closed[0].states))


def _parts(request: Request, goal: Goal, K: Matrix) -> Iterator[tuple[list[Loop], tuple[Goal, ...]]]:
    """Split the claims of a requirement into polytopes of loops, each to be proven stable and to meet these goals."""
    for loops in in_time(request.loops(goal, K)):
        for claim in goal.claims(loops.dt):
            if isinstance(claim, Inside):
                for inequality in (Inequality("stabilize", side) for side in claim.region.sides()):
                    yield [loop_for(plant, dense(K), inequality) for plant in loops.corners], ()
            elif isinstance(claim, Below):
                yield _closed(loops), ((Hinf if claim.kind == "hinf" else H2)(below=claim.level),)
            elif isinstance(claim, Limited):  # each input gets an ellipsoid of its own
                for k in range(loops.corners[0].C.shape[0]):
                    yield [each._replace(C=each.C[[k]], D=each.D[[k]]) for each in _closed(loops)], (goal,)


def _feasible(analysis: Request, K: Matrix, run: Run) -> Result:
    """Solve the LMI of a request that has no norm to minimize, with all its requirements."""
    setup = Setup(StateLMI.coordinates(analysis, K))
    epsilons = [] if analysis.plant.dt else [stride * first_epsilon(analysis, setup) for stride in STRIDES]
    for epsilon in (None, *epsilons):
        if run.clock.expired:
            return Result.out_of_time(analysis)
        lmi = StateLMI(analysis, replace(setup, epsilon=epsilon), K)
        if (point := (solution := lmi.solve(run, settings.TOLERANCE)).last_point) is not None:
            found = certify(analysis, K, Hints(is_quick=True), lmi.witness(point))
            if found or found.status == DesignStatus.INFEASIBLE:
                return replace(found, backend=solution.backend)
    return Result.undecided(analysis, Reason.NO_WITNESS())


def _whole(request: Request, K: Matrix, run: Run, *, is_apart: bool) -> Result:
    """Solve the analysis LMI of the objective, with as free a G as fits. Unless apart, the requirements are in it."""
    if request.is_output or is_apart:
        required = () if is_apart else tuple(goal for goal in request.required if goal.has_lmi)
        goals = replace(request.goals, objective=request.objective.plain(), required=required, keeps_marginal=False)
        analysis, K = _of_loops(_closed(next(request.loops(request.objective, K))), goals)
    else:
        network = (request.network or Network.from_mask(K)) if request.is_large else None
        method = replace(METHODS["invariant"], lyapunov="sparse" if request.is_large else "dense")
        analysis = replace(request.with_network(network), method=method)
    has_more_than_poles = analysis.required != analysis.stabilizing().required
    return (
        _feasible(analysis, K, run) if has_more_than_poles and not analysis.has_norm else lmi_design(analysis, run, K)
    )


def _by_lmi(request: Request, K: Matrix, run: Run, *, is_apart: bool) -> Result:
    solving = run.share(settings.LMI_TIME) if request.is_large else run  # the check of a large loop takes time too
    parts = list[Witness | None]()
    for goal in request.required if is_apart else ():
        for loops, goals in _parts(request, goal, K):
            if not (part := _feasible(*_of_loops(loops, Goals(Stability(), goals, are_viewed=True)), solving)):
                return Result.undecided(request, Reason.UNPROVEN(goal=f"{goal} between the vertices"))
            parts.append(part.certificate.witness)
    found = _whole(request, K, solving, is_apart=is_apart)
    if found and (witness := found.certificate.witness) is not None:
        hints = replace(Hints.at(found.bound), clock=run.clock)
        design = certify(request, K, hints, replace(witness, parts=tuple(filter(None, parts))))
        found = with_remarks_of_check(replace(design, backend=found.backend))
        if found:
            return found
    where = "The plant is too large for a dense check" if request.is_large else "Each vertex meets the requirements"
    return Result.undecided(request, Reason.NO_WHOLE(known=where), *found.causes)


def with_remarks_of_check(design: Result) -> Result:
    """Say what is known of the true norm of a large loop, where the bound is that of an LMI."""
    if not (design and design.request.is_large and design.causes[-1].reason is Reason.CHECKED_SPARSELY):
        return design
    if (remark := design.certificate.proven[0].finding.remark) is not None:
        return design.with_remark(remark, Reason.NO_NORM())
    return design.with_remark(Reason.BRACKET()) if design.request.objective.name == "hinf" else design


def certify_gain(request: Request, K: Matrix, run: Run) -> Result:
    """Certify a gain, with the help of a solver where the plants are a polytope or too large for their Gramians."""
    K = sp.csr_array(K) if request.is_large else K
    direct = certify(request, K, Hints(clock=run.clock))
    if direct.status != DesignStatus.UNDECIDED or not request.needs_witness or request.box:
        return direct
    if not request.is_large:
        # One LMI for all goals is quicker. One for each claim can prove more.
        is_joint = request.is_plain and all(goal.has_lmi or not goal.needs_plant for goal in request.required)
        found = _by_lmi(request, K, run, is_apart=not is_joint)
        return _by_lmi(request, K, run, is_apart=True) if is_joint and request.required and not found else found
    if not request.has_sparse_lmi or run.clock.expired:
        return direct
    found = _by_lmi(request, K, run, is_apart=False)
    return found or found.preceded_by(*direct.causes[: len(request.plants) == 1])
