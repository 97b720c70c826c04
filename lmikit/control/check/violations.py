"""Find a requirement that a gain breaks at some vertex. That none is found proves nothing."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.control.analysis.losses import largest_loss
from lmikit.control.analysis.marginal import moved
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import Cause, Reason
from lmikit.control.check.structure import pattern_violation
from lmikit.control.goals.goal import Feedback, Goal
from lmikit.control.goals.poles import InRegions, Stability
from lmikit.control.request import Request, Result
from lmikit.control.systems.feedback import changed
from lmikit.control.systems.plant import LARGEST
from lmikit.control.systems.regions import format_pole
from lmikit.support.clock import in_time
from lmikit.support.matrices import Matrix, dense

WELL_POSED = 1e8  # the largest condition number of the loop through Dyu


def structural_violation(request: Request, K: Matrix) -> Cause | None:
    """Find what is wrong with a gain for any plant."""
    is_finite = np.abs(K.data if sp.issparse(K) else K).max(initial=0) < LARGEST
    return pattern_violation(request, K) if is_finite else Reason.OVERFLOW()


def violation(request: Request, K: Matrix) -> Cause | None:
    """The first requirement that the gain breaks. Of a large plant, only those of the gain itself are tried."""
    if cause := structural_violation(request, K):
        return cause
    if request.is_output and not request.is_large and (Dyu := request.gain_plant.Dyu).any():
        through = scipy.linalg.matrix_balance(K @ Dyu, permute=False)[0]
        if not np.linalg.cond(np.eye(len(K)) - through) < WELL_POSED:
            return Reason.ILL_POSED()
    goals = Stability(), *([] if request.objective.is_plain else [request.minimizing().objective]), *request.required
    for goal in sorted(goals, key=lambda goal: goal.needs_plant):
        # A view can be unstable by itself: through its weight, or through a mode that is hidden only from others.
        may_be_unstable = not (request.is_plain or isinstance(goal, InRegions)) and goal.needs_plant
        for view in in_time([] if request.is_large and goal.needs_plant else request.feedbacks(goal, K)):
            for number, feedback in enumerate(view):
                if cause := (may_be_unstable and _endless(goal, feedback)) or goal.breach(feedback):
                    is_local = len(view) > 1 and goal.needs_plant
                    return Reason.AT_VERTEX(number=number, cause=cause) if is_local else cause
    return None


def _endless(goal: Goal, feedback: Feedback) -> Cause | None:
    cause = Stability().breach(feedback)
    return Reason.POLE_OUTSIDE(pole=cause.facts["pole"], goal=goal) if cause and not feedback.links else cause


def marginal_pole(request: Request, K: Matrix) -> Cause | None:
    """Find a pole on the stability boundary by its equations. As an eigenvalue, round-off may have put it inside."""
    for feedback in [] if request.is_large else request.feedbacks(Stability(), K)[0]:
        bare = changed(feedback.plant, Bw=None, C=None, D=None, Dw=None, Dyw=None)
        for mode in moved([bare], request.links.mean(dense(K)) if request.links else dense(K), request.regions).modes:
            return Reason.POLE_OUTSIDE(pole=format_pole(mode), goal=Stability())
    return None


def loss_stood(result: Result) -> float | None:
    """Find the largest loss under which a plain gain keeps one discrete plant stable in the mean square."""
    request, K = result.request, result.K if result else result.nearest
    is_plain = not (request.order or request.needs_witness or request.goals.keeps_marginal)
    if K is None or not (is_plain and request.network and request.method.is_bound and request.plant.dt):
        return None
    if request.is_output and request.gain_plant.Dyu.any():
        return None
    with quietly():
        return largest_loss(request.gain_plant, dense(K), request.links_with(request.network.loss))


def with_largest_loss(result: Result) -> Result:
    loss = loss_stood(result) if result.request.links else None
    return result if loss is None else result.with_remark(Reason.LARGEST_LOSS(loss=loss))
