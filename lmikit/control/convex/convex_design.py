"""The convex design of a request: by the method's LMI, and by Riccati equations where those are exact."""

from dataclasses import replace

import numpy as np

from lmikit.control import settings
from lmikit.control.causes import Reason
from lmikit.control.check.diagnosis import below_the_optimum
from lmikit.control.check.extreme_gains import is_extreme, is_unusable
from lmikit.control.convex.central import Central, lower_bound
from lmikit.control.convex.epsilon import lmi_design
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.convex.lqr import lqr_design
from lmikit.control.convex.moderation import moderate, within_reason
from lmikit.control.request import DesignStatus, Diagnosis, Request, Result, Run
from lmikit.control.systems import Plant


def _can_cancel_feedthrough(plant: Plant) -> bool:
    reachable = plant.D @ np.linalg.pinv(plant.D) @ plant.Dw @ np.linalg.pinv(plant.Dyw) @ plant.Dyw
    return bool(np.abs(reachable - plant.Dw).max() <= 1e-6 * np.abs(plant.Dw).max())


def _is_as_asked(design: Result) -> bool:
    request = design.request
    is_near = design.gap is not None and design.gap <= (request.goals.within or 0.0) + settings.ACCURACY
    return bool(design) and (is_near or request.goals.is_aim or request.level is not None or not request.has_norm)


def _is_in_doubt(design: Result) -> bool:
    return not _is_as_asked(design) or is_extreme(design) if design else design.status == DesignStatus.UNDECIDED


def out_of_reach(request: Request, least: float | None, run: Run) -> Result | None:
    """The verdict, if a norm has a level that no controller reaches. ``least`` is the objective's optimum."""
    for goal in (each for each in request.norms if each.below):
        alone = request.with_goals(objective=goal, is_aim=False)
        optimum = least if goal is request.objective else lower_bound(alone, run)
        if (missed := below_the_optimum(alone, optimum)) is not None:
            return replace(missed, request=request, lower_bound=optimum if goal is request.objective else None)
    return None


def _by_riccati(request: Request, run: Run) -> Result | None:
    """None where the equations do not apply, or have neither a design nor a verdict."""
    if not (request.has_norm and request.objective.is_plain):
        return None
    if not run.affords(request.plant.states, settings.CENTRAL_WORK[request.objective.name]):
        return None
    central = Central(request, run)
    if (design := central.design()) is None:
        return out_of_reach(request, central.least, run)
    return replace(design, lower_bound=central.least) if request.is_output and not request.goals.is_aim else design


def _better(design: Result, rival: Result | None) -> Result:
    """Of the designs by the LMI and by Riccati equations. The LMI loses its way on a stiff plant, and near infinity."""
    if rival is None or not (design and rival):
        return design if design or rival is None else rival
    request, least = design.request, (design.bound or 0.0) / (1 + (design.gap or 0.0))
    if request.level is None and (rival.bound or 0.0) > (1 + (request.goals.within or 0.0) + settings.ACCURACY) * least:
        return rival if is_unusable(design) else design
    return design if _is_as_asked(design) and request.size_of(design.gain) <= request.size_of(rival.gain) else rival


def _of_output_feedback(design: Result, run: Run) -> Result:
    """The LMI only proposes a static gain, where there is noise on y or more than one plant."""
    request = design.request
    if request.needs_witness:
        return replace(certify_gain(request, design.gain, run), backend=design.backend)
    if request.gain_plant.Dyw.any() and request.has_norm and not request.order:
        return replace(design, gap=None, remarks=(Reason.WITHOUT_NOISE(),))
    return design


def _at_any_level(whole: Request, run: Run) -> Result:
    request, rival = whole.keeping(*(goal for goal in whole.required if goal.has_lmi)), None
    if request.controller.is_central:
        rival = _by_riccati(request, run)
        if rival is not None and (not rival or not request.required or _is_as_asked(rival)):
            return rival
    design = moderate(lqr_design(request, run) or lmi_design(request, run), whole, run)
    design = design if request.level is None else replace(design, gap=None)
    is_final = design and (request.goals.is_aim or request is not whole)
    if request.is_centralized and not is_final and _is_in_doubt(design):
        rival = _by_riccati(request, run)
    design = _better(design, rival)
    if design and design.setup is not None and request is whole and is_unusable(design):
        design = within_reason(design, run)
    if design and design.gap is None and not _is_as_asked(design) and not design.remarks:
        design = design.with_remark(Reason.INACCURATE())
    return _of_output_feedback(design, run) if design and request.is_output else design


def with_infinite_norm(request: Request) -> Result | None:
    if request.has_infinite_norm and request.is_output and all(map(_can_cancel_feedthrough, request.continuous_h2)):
        return Result.undecided(request, Reason.CANCELLING())
    if request.has_infinite_norm:
        return Result.infeasible(request, Reason.INFINITE(), diagnosis=Diagnosis("infinite_norm"))
    return None


def convex_design(request: Request, run: Run) -> Result:
    """The design of the request's method, with a moderate gain. Its own request has only the goals that have LMIs."""
    if (endless := with_infinite_norm(request)) is not None:
        return endless
    design = _at_any_level(request, run)
    # A level is out of reach only if the best design misses it too, which may have another ε or a tighter bound.
    is_final = design.diagnosis is not None and (request.order or (request.plant.dt and not request.is_output))
    if design or request.level is None or is_final or run.clock.expired:
        return design
    best = _at_any_level(request.minimizing(), run)
    return replace(best, request=design.request) if best and (best.bound or 0.0) <= request.level else design
