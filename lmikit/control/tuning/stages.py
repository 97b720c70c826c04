"""The stages of a design: the LMI, its diagnosis, the lower bound, and the searches."""

from dataclasses import replace

from lmikit.control.synthesis.convex import convex_design, lower_bound
from lmikit.control.synthesis.diagnosis import explain, obstruction
from lmikit.control.synthesis.gain_check import violation
from lmikit.control.synthesis.given_gain import certify_gain
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.result import DesignStatus, Result
from lmikit.control.synthesis.run import Run
from lmikit.control.tuning.multistart import with_idle_states
from lmikit.control.tuning.refinement import HOPELESS, refined

QUICK_BOUND = 12  # states up to which output feedback always gets its lower bound
LAST_BOUND = 40  # and with a search


def _bounded(design: Result, run: Run, is_searching: bool) -> Result:
    request = design.request
    is_hopeless = design.diagnosis is not None and design.diagnosis.cause in HOPELESS
    is_wanted = (
        request.plant.states <= (LAST_BOUND if is_searching else QUICK_BOUND) if request.is_output else is_searching
    )
    if request.objective == "stabilize" or is_hopeless or not is_wanted or design.lower_bound is not None:
        return design
    if request.order == "full" and design.gap is not None and not request.has_several_requirements:
        return replace(design, lower_bound=(design.bound or 0.0) / (1 + design.gap))
    return replace(design, lower_bound=lower_bound(request, run.aside(0.08 if request.is_output else 0.4)))


def _of_fixed_order(request: Request, run: Run) -> Result:
    """No LMI designs these. The search starts from the best static gain, so that it ends no worse than that."""
    if (found := obstruction(request)) is not None:
        return found
    static = designed(replace(request, order=0, within=None), run.aside(0.3), True)
    if static.diagnosis is not None and static.diagnosis.cause == "infinite_norm":
        return replace(static, request=request)
    design, starts = Result.undecided(request, "No LMI designs a controller of a fixed order."), []
    if static:
        design = certify_gain(request, with_idle_states(request, static.gain, 0, 0.0), run) or design
        starts = [with_idle_states(request, static.gain, 0, 1e-2, seed) for seed in range(3)]
    is_full = (
        len(request.plants) == len(request.graph.agents) == 1 and request.controller_states >= request.plant.states
    )
    if is_full and (full := convex_design(replace(request, order="full", gain_limit=None), run.aside(0.3))):
        starts.insert(0, with_idle_states(request, full.gain, request.plant.states, 0.0))
    design = refined(replace(design, lower_bound=static.lower_bound, backend=static.backend), run, True, starts)
    if design and design.refined:
        origin = "The controller comes from a nonconvex search."
        origin += f" The best static gain has the norm {static.norm:.6g}." if static.norm else ""
        return replace(design, causes=(origin, *design.causes[1:]))
    return (
        design.preceded_by("No controller was found that beats the static gain, so its states are idle.")
        if design
        else design
    )


def designed(request: Request, run: Run, refine: bool | str) -> Result:
    if request.order not in (0, "full"):
        return _of_fixed_order(request, run)
    if request.is_output and (found := obstruction(request)) is not None:
        return found
    share = 0.08 if request.is_output and not request.order else 0.7
    design = convex_design(request, run.aside(share) if refine else run)
    if design.status == DesignStatus.INFEASIBLE or (not design and not run.clock.expired):
        design = explain(design)
    is_searching = bool(refine) or (bool(design) and violation(request, design.gain) is not None)
    design = _bounded(design, run, is_searching)
    design = refined(design, run, refine or True) if is_searching else design
    is_contradicted = design.norm is not None and (design.lower_bound or 0.0) > design.norm
    return replace(design, lower_bound=None) if is_contradicted else design
