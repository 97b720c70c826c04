"""The convex design of a request: by the Riccati equation where that is exact, and otherwise by the method's LMI."""

from dataclasses import replace

import numpy as np

from lmikit.control.analysis.effort import gain_size
from lmikit.control.check.extreme_gains import is_extreme, is_unusable
from lmikit.control.convex.central import Central
from lmikit.control.convex.epsilon import lmi_design
from lmikit.control.convex.full_order import full_order_design
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.convex.lqr import is_centralized, lqr_design
from lmikit.control.convex.minimization import ACCURACY
from lmikit.control.convex.moderation import moderate, within_reason
from lmikit.control.request.request import Request
from lmikit.control.request.result import DesignStatus, Diagnosis, Result
from lmikit.control.request.run import Run
from lmikit.control.systems.plant import Plant


def _infinite_norm(request: Request) -> Result:
    advice = 'Set Dw to zero, or use objective="hinf".'
    if request.is_output and all(map(_can_cancel_feedthrough, request.gain_plants)):
        cause = "The H2 norm is finite only for gains with Dw + D·K·Dyw = 0, which are not searched for."
        return Result.undecided(request, cause, advice)
    cause = "The H2 norm is infinite for every gain, because Dw is not zero in continuous time."
    return Result.infeasible(request, cause, advice, diagnosis=Diagnosis("infinite_norm"))


def _can_cancel_feedthrough(plant: Plant) -> bool:
    reachable = plant.D @ np.linalg.pinv(plant.D) @ plant.Dw @ np.linalg.pinv(plant.Dyw) @ plant.Dyw
    return bool(np.abs(reachable - plant.Dw).max() <= 1e-6 * np.abs(plant.Dw).max())


def _static_output(design: Result, request: Request, run: Run) -> Result:
    """The LMI of output feedback only proposes a gain, where there is noise on y or more than one plant."""
    if design and request.needs_witness:
        return replace(certify_gain(request, design.gain, run), backend=design.backend)
    if design and request.gain_plant.Dyw.any() and request.objective != "stabilize":
        return replace(design, gap=None, remarks=("The LMI leaves Dyw out, though the bound does not.",))
    return design


def _or_by_riccati(design: Result, run: Run) -> Result:
    """The LMI loses its way on a stiff plant, and near an optimum that takes infinite gain."""
    request = design.request
    is_near = design.gap is not None and design.gap <= (request.within or 0.0) + ACCURACY
    is_asked = is_near or request.is_aim or (request.objective == "hinf" and request.gamma is not None)
    if (design and is_asked and not is_extreme(design)) or not run.affords(request.plant.states, 200):
        return design
    if (rival := Central(request, run).design()) is None or not design:
        return rival or design
    room = 1 + (request.within or 0.0) + ACCURACY
    if request.gamma is not None or (rival.bound or 0.0) <= room * (design.bound or 0.0) / (1 + (design.gap or 0.0)):
        return rival if not is_asked or gain_size(rival.gain) < gain_size(design.gain) else design
    return rival if is_unusable(design) else design


def _at_any_level(request: Request, run: Run) -> Result:
    if request.order == "full":
        return full_order_design(request, run)
    unlimited = replace(request, gain_limit=None)
    design = moderate(lqr_design(unlimited, run) or lmi_design(unlimited, run), request, run)
    if request.objective == "hinf" and request.gamma is not None:  # nothing was minimized
        design = replace(design, gap=None)
    if is_centralized(request) and request.objective != "stabilize" and design.status != DesignStatus.INFEASIBLE:
        design = _or_by_riccati(design, run)
    if design and design.setup is not None and is_unusable(design):
        design = within_reason(design, run)
    return _static_output(design, request, run) if request.is_output else design


def convex_design(request: Request, run: Run) -> Result:
    """The design of the request's method, with a moderate gain. One of full order may still break ``gain_limit``."""
    if request.has_infinite_norm:
        return _infinite_norm(request)
    design = _at_any_level(request, run)
    if design or request.objective != "hinf" or request.gamma is None or run.clock.expired:
        return design
    # The level is out of reach only if the best design misses it too, which may have another ε or a tighter bound.
    is_final = design.diagnosis is not None and not request.is_output and bool(request.plant.dt)
    if is_final or (design.lower_bound or 0.0) >= request.gamma:
        return design
    best = _at_any_level(replace(request, gamma=None), run)
    return replace(best, request=request) if best and (best.bound or 0.0) <= request.gamma else design
