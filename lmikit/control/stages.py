"""The top of a design. Its stages are the convex design, the diagnosis, the lower bound, the search and the check."""

from dataclasses import replace

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.norms import norm_of
from lmikit.control.causes import CHECKS, Reason
from lmikit.control.check.diagnosis import explain, obstruction
from lmikit.control.check.extreme_gains import slowest_decay
from lmikit.control.check.gain_check import check_gain, unproven, violation
from lmikit.control.controllers import FullOrder, OutputGain
from lmikit.control.convex.central import lower_bound
from lmikit.control.convex.convex_design import convex_design
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request import DesignStatus, Request, Result, Run
from lmikit.control.request.aim import request_for_aim, usual, with_decay
from lmikit.control.systems import loop_of
from lmikit.control.tuning.multistart import with_idle_states
from lmikit.control.tuning.refinement import refine_briefly, refine_design


def run_stages(request: Request, run: Run, refine: bool | str) -> Result:
    if not request.has_norm and (design := _for_stability(request, run, refine)) is not None:
        return design
    can_diagnose = run.affords(request.dense_states, settings.DIAGNOSIS_WORK)
    if request.is_output and can_diagnose and (found := obstruction(request)) is not None:
        return found
    if not request.controller.has_lmi:
        return _from_a_static_gain(request, run)
    share = settings.OUTPUT_LMI_TIME if request.is_output and not request.order else settings.LMI_TIME
    design, starts = convex_design(request, run.for_helper(share) if refine else run), []
    can_diagnose = run.affords(request.dense_states, settings.DIAGNOSIS_WORK)
    if design.status == DesignStatus.INFEASIBLE or (not design and can_diagnose):
        design = explain(design)
    left = [goal for goal in request.required if not goal.has_lmi]
    if design and left and (cause := violation(request, design.gain) or unproven(request, design.gain, left)):
        design, starts, refine = Result.undecided(request, cause), [design.gain], refine or not request.is_large
    helper = run.for_helper(settings.HELPER_TIME) if refine else run
    design = _no_worse_than_idle(replace(design, request=request), helper)
    if (refine or request.is_output) and request.has_norm and not (request.goals.is_aim or design.is_hopeless):
        least = design.lower_bound or lower_bound(request, run.for_helper(settings.BOUND_TIME))
        design = replace(design, lower_bound=least)
    return refine_design(design, run, refine, starts) if refine else design


def _for_stability(request: Request, run: Run, refine: bool | str) -> Result | None:
    """The design for the aim, certified for what was asked; or a verdict that there is none."""
    is_rough = request.is_large or not run.share(settings.HELPER_TIME).affords(request.plant.states, settings.AIM_WORK)
    found = run_stages(request_for_aim(request, is_rough=is_rough), run, refine)
    if not found:
        needs_search = any(not goal.has_lmi for goal in request.required)
        is_final = found.status == DesignStatus.INFEASIBLE or run.clock.expired or needs_search
        return replace(found, request=request) if is_final else None
    if not (found.refined or request.is_output or is_rough):
        found = _as_lively_as_usual(found, run)
    design = check_gain(request, found.gain, hint=found.P[0] if found.P else None, witness=found.witness)
    design = replace(design, refined=found.refined, backend=found.backend)
    return (design.preceded_by(Reason.BY_SEARCH()) if design.refined else design) or None


def _as_lively_as_usual(design: Result, run: Run) -> Result:
    """A pattern slows the slowest pole. It gets the decay that it would have without, unless that takes much gain."""
    request, wanted = design.request, usual(design.request).decay
    if slowest_decay(request, design.gain) > settings.LIVELY * wanted:
        return design
    faster = convex_design(with_decay(request, wanted), replace(run.for_helper(settings.HALF_TIME), is_optional=True))
    is_cheap = faster and request.size_of(faster.gain) <= settings.DECAY_PRICE * request.size_of(design.gain)
    return faster if is_cheap and not violation(request, faster.gain) else design


def _no_worse_than_idle(design: Result, run: Run) -> Result:
    """Where K = 0 meets the requirements and the method does worse, a short search starts from there."""
    request = design.request
    if not request.has_norm or request.order or request.is_large or (not design and request.method.is_chosen):
        return design
    idle = np.zeros(request.gain_pattern.shape)
    if not run.affords(request.plant.states, settings.COORDINATES_WORK) or violation(request, idle):
        return design
    norms = (norm_of(loop_of(plant, idle).dense(), request.objective.name) for plant in request.gain_plants)
    is_good = design and (design.norm or 0.0) <= settings.IDLE_LOSS * max(norms)
    if is_good or not (start := certify_gain(request, idle, run)):
        return design
    found = refine_briefly(start, run)
    if design.gap is not None and not request.is_output and (found.bound or 0) < (design.bound or 0):
        found = replace(found, bound=design.bound, gap=design.gap)  # the method's own, which stays comparable
    origin = Reason.FROM_IDLE(method=request.method.name)
    return replace(found, refined=True, backend=design.backend).preceded_by(origin)


def _from_a_static_gain(request: Request, run: Run) -> Result:
    """For a controller that no LMI designs. The search starts from the best static gain, so it ends no worse."""
    simpler = replace(request, controller=OutputGain(request.network)).with_goals(within=None)
    if (static := run_stages(simpler, run.for_helper(settings.HELPER_TIME), True)).is_hopeless:
        return replace(static, request=request)
    design, starts = Result.undecided(request, Reason.NO_LMI()), []
    if static:
        design = certify_gain(request, with_idle_states(request, static.gain, 0, 0.0), run) or design
        starts = [with_idle_states(request, static.gain, 0, 1e-2, seed) for seed in range(3)]
    is_full = len(request.plants) == len(request.graph.agents) == 1 and request.order >= request.plant.states
    central = replace(request, controller=FullOrder(request.network))
    if is_full and (full := convex_design(central, run.for_helper(settings.HELPER_TIME))):
        starts.insert(0, with_idle_states(request, full.gain, request.plant.states, 0.0))
    design = refine_design(replace(design, lower_bound=static.lower_bound, backend=static.backend), run, True, starts)
    if not design.refined:
        return design.preceded_by(Reason.IDLE_STATES()) if design else design
    origin = [Reason.BY_SEARCH(), *([Reason.BEST_STATIC(norm=static.norm)] if static.norm else [])]
    return replace(design, causes=(*origin, *(cause for cause in design.causes if cause.reason in CHECKS)))
