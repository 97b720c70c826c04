"""The convex design of a request: by the Riccati equation where that is exact, and otherwise by the method's LMI."""

from dataclasses import replace

import numpy as np

from lmikit.control.analysis.norms import h2_norm
from lmikit.control.synthesis.epsilon import lmi_design
from lmikit.control.synthesis.full_order import full_order_design, full_order_optimum
from lmikit.control.synthesis.given_gain import certify_gain
from lmikit.control.synthesis.lqr import centralized_gain, lqr_design
from lmikit.control.synthesis.moderation import moderated
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.result import Diagnosis, Result
from lmikit.control.synthesis.run import Run
from lmikit.control.systems.feedback import loop_of
from lmikit.control.systems.plant import Plant
from lmikit.errors import TooLargeError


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


def convex_design(request: Request, run: Run) -> Result:
    """The design of the request's method, with a moderate gain. One of full order may still break ``gain_limit``."""
    if request.has_infinite_norm:
        return _infinite_norm(request)
    if request.order == "full":
        return full_order_design(request, run)
    unlimited = replace(request, gain_limit=None)
    design = moderated(lqr_design(unlimited) or lmi_design(unlimited, run), request, run)
    return _static_output(design, request, run) if request.is_output else design


def _centralized_optimum(request: Request, plant: Plant, run: Run) -> float | None:
    alone = Request((plant,), None, request.objective, "centralized")
    if request.is_output:
        return full_order_optimum(replace(alone, feedback="output", order="full"), run)
    if request.objective == "h2" and (K := centralized_gain(plant)) is not None:
        return h2_norm(loop_of(plant, K).dense())
    design = lmi_design(alone, run)
    return None if design.bound is None or design.gap is None else design.bound / (1 + design.gap)


def lower_bound(request: Request, run: Run) -> float | None:
    """The centralized optimum without further requirements; over vertices, the largest."""
    if request.has_infinite_norm:
        return None
    try:
        bounds = [_centralized_optimum(request, plant, run) for plant in request.plants]
    except TooLargeError:
        return None
    return max((bound for bound in bounds if bound is not None), default=None)
