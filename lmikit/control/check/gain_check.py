"""The check that makes a design "certified". It uses no solver."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.control import settings
from lmikit.control.analysis.lyapunov import find_fine_proof, find_proof
from lmikit.control.causes import Cause, Reason
from lmikit.control.check.structure import pattern_violation
from lmikit.control.check.witness import are_claims_proven, witnessed_bound
from lmikit.control.goals.goal import Feedback, Goal
from lmikit.control.goals.poles import InRegions, Stability
from lmikit.control.request import DesignStatus, Request, Result, Witness
from lmikit.control.systems.plant import LARGEST
from lmikit.control.systems.regions import format_pole
from lmikit.support.matrices import Array, Matrix, dense

WELL_POSED = 1e8  # the largest condition number of the loop through Dyu


def violation(request: Request, K: Matrix) -> Cause | None:
    """The first requirement that the gain breaks. Of a large plant, the LMI has to tell for most of them."""
    if not np.abs(K.data if sp.issparse(K) else K).max(initial=0) < LARGEST:
        return Reason.OVERFLOW()
    if cause := pattern_violation(request, K):
        return cause
    if request.is_output and not request.is_large and (Dyu := request.gain_plant.Dyu).any():
        through = scipy.linalg.matrix_balance(K @ Dyu, permute=False)[0]
        if not np.linalg.cond(np.eye(len(K)) - through) < WELL_POSED:
            return Reason.ILL_POSED()
    goals = Stability(), *([] if request.objective.is_plain else [request.minimizing().objective]), *request.required
    for goal in sorted(goals, key=lambda goal: goal.needs_plant):
        # A view can be unstable by itself: through its weight, or through a mode that is hidden only from others.
        may_be_unstable = not (request.is_basic or isinstance(goal, InRegions)) and goal.needs_plant
        for view in [] if request.is_large and goal.needs_plant else request.feedbacks(goal, K):
            for number, feedback in enumerate(view):
                if cause := (may_be_unstable and _endless(goal, feedback)) or goal.breach(feedback):
                    is_local = len(view) > 1 and goal.needs_plant
                    return Reason.AT_VERTEX(number=number, cause=cause) if is_local else cause
    return None


def _endless(goal: Goal, feedback: Feedback) -> Cause | None:
    cause = Stability().breach(feedback)
    return cause and Reason.POLE_OUTSIDE(pole=cause.facts["pole"], goal=goal)


def unproven(
    request: Request, K: Matrix, goals: Sequence[Goal], witness: Witness | None = None, *, at_vertices: bool = False
) -> Cause | None:
    """The first of these goals that has no proof, for a gain that breaks none. A witness proves those in its LMI."""
    for goal in goals:
        is_witnessed = goal.has_lmi or not goal.needs_plant or (witness is not None and witness.parts is not None)
        if request.needs_witness and not (is_witnessed or at_vertices):
            return Reason.UNPROVEN(goal=f"{goal} beyond single, small plants")
        if not request.is_large and not all(
            goal.is_proven(each) for view in request.feedbacks(goal, K) for each in view
        ):
            return Reason.UNPROVEN(goal=goal)
    return None


def _proofs(
    request: Request, feedbacks: list[Feedback], norms: list[float], claimed: float, ceiling: float, hint: Array | None
) -> tuple[float, tuple[Array, ...]] | None:
    """The first bound near what is claimed for which each loop has a Lyapunov matrix that proves it."""
    for slack in settings.SLACKS:
        bound, found = min((max(claimed, *norms) or 1e-12) * (1 + slack), ceiling), []
        is_last = bound == ceiling or not request.has_norm
        for each, norm in zip(feedbacks, norms, strict=True):
            claim = each.plant, dense(each.K), request.objective.name, bound, norm
            P = find_proof(*claim, hint if hint is not None and hint.shape == each.plant.A.shape else None)
            found.append(find_fine_proof(*claim) if P is None and (is_last or slack >= settings.FINE_SLACK) else P)
        if all(P is not None for P in found):
            return bound, tuple(P for P in found if P is not None)
        if is_last:
            break
    return None


def check_gain(
    request: Request, K: Matrix, claimed: float = 0.0, hint: Array | None = None, witness: Witness | None = None,
    *, exactly: bool = False, at_vertices: bool = False,
) -> Result:  # fmt: skip
    """Certify a gain, with a bound just above the larger of ``claimed`` and its true norm, or ``exactly`` that.

    The result is infeasible if the gain breaks a requirement, and undecided if no proof was found that it does not.
    ``hint`` is a Lyapunov matrix to try first. Without a witness, only the vertices of a polytope are checked, and
    ``at_vertices`` says that this will do even for goals without an LMI. A large plant needs a witness here.
    """
    objective = request.objective
    ceiling = min(claimed if exactly and request.has_norm else np.inf, request.level or np.inf)
    if cause := violation(request, K):
        return Result.infeasible(request, cause)
    if witness is not None:
        if (proven := witnessed_bound(request, K, witness)) is None or proven > ceiling * (1 + 1e-12):
            return Result.undecided(request, Reason.NO_WITNESS())
        if witness.parts is not None and not are_claims_proven(request, K, witness.parts):
            return Result.undecided(request, Reason.NO_WITNESS())
        claimed = max(claimed, proven)
    if cause := unproven(request, K, request.required, witness, at_vertices=at_vertices):
        return Result.undecided(request, cause)
    design = Result(DesignStatus.CERTIFIED, request, (Reason.CHECKED_SPARSELY(),), K=K, witness=witness)
    if request.is_large:
        assert witness is not None
        return replace(design, bound=claimed if request.has_norm else None)
    feedbacks = request.feedbacks(objective, K)[0]
    norms = [objective.reached([each]) if request.has_norm else 0.0 for each in feedbacks]
    if max(norms) >= ceiling:
        cause = objective.breach(feedbacks[int(np.argmax(norms))])
        if cause is None and max(norms) == np.inf:
            return Result.undecided(request, Reason.ILL_CONDITIONED())
        return Result.infeasible(request, cause or Reason.ABOVE_BOUND(norm=max(norms), bound=ceiling))
    if (proof := _proofs(request, feedbacks, norms, claimed, ceiling, hint)) is None:
        return Result.undecided(request, Reason.ILL_CONDITIONED())
    if not request.has_norm:
        return replace(design, causes=(Reason.CHECKED_STABLE(), *_left_alone(request, K)), P=proof[1])
    checked = Reason.CHECKED(inequality="bounded-real" if objective.name == "hinf" else "Lyapunov")
    return replace(design, causes=(checked, *_left_alone(request, K)), bound=proof[0], norm=max(norms), P=proof[1])


def _left_alone(request: Request, K: Matrix) -> list[Cause]:
    modes = request.left_alone(K)
    names = ", ".join(format_pole(mode) for mode in modes if mode.imag >= 0)
    return [Reason.LEFT_ALONE(s="s" * (len(modes) > 1), modes=names)] if modes else []
