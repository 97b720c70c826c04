"""The stages of a design: the LMI, its diagnosis, the lower bound, and the searches."""

from dataclasses import replace

import numpy as np

from lmikit.control.analysis.effort import gain_size
from lmikit.control.analysis.norms import norm_of
from lmikit.control.check.diagnosis import explain, obstruction
from lmikit.control.check.extreme_gains import slowest_decay
from lmikit.control.check.gain_check import check_gain, violation
from lmikit.control.convex.central import lower_bound
from lmikit.control.convex.convex_design import convex_design
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request.aim import request_for_aim, usual, with_decay
from lmikit.control.request.request import Request
from lmikit.control.request.result import DesignStatus, Result
from lmikit.control.request.run import Run
from lmikit.control.systems.feedback import loop_of
from lmikit.control.tuning.multistart import with_idle_states
from lmikit.control.tuning.refinement import HOPELESS, refine_briefly, refine_design

LIVELY = 0.7  # the share of the usual decay that a design for stability should have
IDLE_LOSS = 1.1  # the factor on the norm of the open loop, above which a design is worse than none


def _add_lower_bound(design: Result, run: Run, is_searching: bool) -> Result:
    request = design.request
    is_hopeless = design.diagnosis is not None and design.diagnosis.cause in HOPELESS
    is_wanted = (is_searching or request.is_output) and request.objective != "stabilize" and not request.is_aim
    if is_hopeless or not is_wanted or design.lower_bound is not None:
        return design
    return replace(design, lower_bound=lower_bound(request, run.for_helper(0.15)))


def _no_worse_than_idle(design: Result, run: Run) -> Result:
    """Where K = 0 meets the requirements and the method does worse, a short search starts from there."""
    request = design.request
    if request.objective == "stabilize" or request.order or request.is_large or design.refined:
        return design
    if (not design and not request.is_any_method) or not run.affords(request.plant.states, 30):
        return design
    idle = np.zeros(request.gain_pattern.shape)
    if violation(request, idle):
        return design
    loops = [loop_of(plant, idle).dense() for plant in request.gain_plants]
    if design and (design.norm or 0.0) <= IDLE_LOSS * max(norm_of(loop, request.objective) for loop in loops):
        return design
    if not (start := certify_gain(request, idle, run)):
        return design
    found = refine_briefly(start, run)
    if design and design.gap is not None and not request.is_output:  # the method's own bound stays comparable
        found = (
            replace(found, bound=design.bound, gap=design.gap) if (found.bound or 0) < (design.bound or 0) else found
        )
    outcome = f"gave the norm {design.norm:.6g}" if design and not request.is_aim else f"is {design.status}"
    origin = f"The LMI of {request.method} {outcome}, so this gain comes from a search that began at K = 0."
    return replace(found, refined=True, backend=design.backend).preceded_by(origin)


def _of_fixed_order(request: Request, run: Run) -> Result:
    """No LMI designs these. The search starts from the best static gain, so that it ends no worse than that."""
    if run.affords(request.plant.states, 20) and (found := obstruction(request)) is not None:
        return found
    static = run_stages(replace(request, order=0, within=None), run.for_helper(0.3), True)
    if static.diagnosis is not None and static.diagnosis.cause == "infinite_norm":
        return replace(static, request=request)
    design, starts = Result.undecided(request, "No LMI designs a controller of a fixed order."), []
    if static:
        design = certify_gain(request, with_idle_states(request, static.gain, 0, 0.0), run) or design
        starts = [with_idle_states(request, static.gain, 0, 1e-2, seed) for seed in range(3)]
    is_full = (
        len(request.plants) == len(request.graph.agents) == 1 and request.controller_states >= request.plant.states
    )
    if is_full and (full := convex_design(replace(request, order="full", gain_limit=None), run.for_helper(0.3))):
        starts.insert(0, with_idle_states(request, full.gain, request.plant.states, 0.0))
    design = refine_design(replace(design, lower_bound=static.lower_bound, backend=static.backend), run, True, starts)
    if design and design.refined:
        origin = "The controller comes from a nonconvex search."
        origin += f" The best static gain has the norm {static.norm:.6g}." if static.norm else ""
        return replace(design, causes=(origin, *design.causes[1:]))
    return (
        design.preceded_by("No controller was found that beats the static gain, so its states are idle.")
        if design
        else design
    )


def _as_lively_as_usual(design: Result, run: Run) -> Result:
    """A pattern slows the slowest pole. It gets the decay that it would have without, unless that takes much gain."""
    request = design.request
    wanted, slowest = usual(request).decay, slowest_decay(request, design.gain)
    if slowest > LIVELY * wanted or request.is_output:
        return design
    faster = convex_design(with_decay(request, wanted), replace(run.for_helper(0.5), is_optional=True))
    return faster if faster and gain_size(faster.gain) <= 3 * gain_size(design.gain) else design


def _for_stability(request: Request, run: Run, refine: bool | str) -> Result | None:
    """The design for the aim, certified for what was asked; or a verdict that there is none."""
    is_rough = request.is_large or not run.share(0.3).affords(request.plant.states, 80)
    found = run_stages(request_for_aim(request, is_rough=is_rough), run, refine)
    if found and not (found.refined or request.order or is_rough):
        found = _as_lively_as_usual(found, run)
    if not found:
        is_final = found.status == DesignStatus.INFEASIBLE or run.clock.expired
        return replace(found, request=request) if is_final else None
    design = check_gain(request, found.gain, hint=found.P[0] if found.P else None, witness=found.witness)
    design = replace(design, refined=found.refined, backend=found.backend)
    return design.preceded_by("The controller comes from a nonconvex search.") if design.refined else design or None


def run_stages(request: Request, run: Run, refine: bool | str) -> Result:
    if request.objective == "stabilize" and (design := _for_stability(request, run, refine)) is not None:
        return design
    if request.order not in (0, "full"):
        return _of_fixed_order(request, run)
    can_diagnose = request.is_large or run.affords(request.plant.states, 20)
    if request.is_output and can_diagnose and (found := obstruction(request)) is not None:
        return found
    share = 0.08 if request.is_output and not request.order else 0.7
    design = convex_design(request, run.for_helper(share) if refine else run)
    if design.status == DesignStatus.INFEASIBLE or (not design and run.affords(request.plant.states, 20)):
        design = explain(design)
    is_searching = bool(refine) or (bool(design) and violation(request, design.gain) is not None)
    design = _add_lower_bound(_no_worse_than_idle(design, run.for_helper(0.2) if refine else run), run, is_searching)
    return refine_design(design, run, refine or True) if is_searching else design
