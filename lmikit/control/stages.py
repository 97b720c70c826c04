"""The top of a design. Its stages are the convex design, the diagnosis, the lower bound, the search and the check."""

from dataclasses import replace

import numpy as np

from lmikit.control import settings
from lmikit.control.causes import CHECKS, Reason
from lmikit.control.check.certificate import answering, certify
from lmikit.control.check.diagnosis import by_structure, explain, obstruction
from lmikit.control.check.extreme_gains import fastest_sensible, is_too_fast, slowest_decay
from lmikit.control.check.violations import violation
from lmikit.control.claims import Hints
from lmikit.control.controllers import FullOrder, OutputGain
from lmikit.control.convex.central import with_lower_bound
from lmikit.control.convex.convex_design import convex_design, with_infinite_norm
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request import DesignStatus, Request, Result, Run
from lmikit.control.request.aim import request_for_aim, usual, with_decay
from lmikit.control.request.stand_ins import StandIn, leaving_alone, stand_in, with_exact_poles, with_static_gain
from lmikit.control.tuning.cheap_starts import from_cheap_starts, is_lmi_too_slow
from lmikit.control.tuning.direct_search import stabilizing_gains
from lmikit.control.tuning.multistart import with_idle_states
from lmikit.control.tuning.refinement import refine_briefly, refine_design, with_nearest_miss
from lmikit.support.matrices import dense


def run_stages(request: Request, run: Run, refine: bool | str) -> Result:
    if not request.has_norm and (design := _for_stability(request, run, refine)) is not None:
        return design
    if request.goals.keeps_marginal and (narrower := leaving_alone(request)) is not None:
        return _with_modes_left_alone(request, narrower, run, refine)
    return _in_stages(request, run, refine)


def _in_stages(request: Request, run: Run, refine: bool | str) -> Result:
    if (simple := stand_in(request)) is not None:
        return (
            _by_search(request, simple.request, run)
            if request.is_shaped
            else _by_stand_in(request, simple, run, refine)
        )
    can_diagnose = run.affords(request.dense_states, settings.DIAGNOSIS_WORK)
    if request.is_output and can_diagnose and (found := obstruction(request)) is not None:
        return found
    if not request.controller.has_lmi:
        return _from_a_static_gain(request, run)
    if refine is True and is_lmi_too_slow(request, run) and not request.has_infinite_norm:
        found = from_cheap_starts(with_lower_bound(Result.undecided(request, Reason.NOT_FOUND()), run), run)
        if found or request.plant.states > settings.LMI_LIMIT or run.clock.expired:
            return found or (explain(found) if run.affords(request.plant.states, settings.DIAGNOSIS_WORK) else found)
    share = settings.OUTPUT_LMI_TIME if request.is_output and not request.order else settings.LMI_TIME
    design, starts = convex_design(request, run.for_helper(share) if refine else run), []
    can_diagnose = run.affords(request.dense_states, settings.DIAGNOSIS_WORK)
    if design.status == DesignStatus.INFEASIBLE or (not design and can_diagnose):
        design = explain(design)
    if design and not (whole := answering(request, design)):  # it misses a goal that has no LMI
        design, starts, refine = whole, [design.gain], refine or not request.is_wide
    elif design:
        design = whole
    if not (request.is_basic or request.method.is_chosen or request.is_wide):
        refine = refine or not design or is_too_fast(design)  # the LMIs of several goals ask for more than is needed
    helper = run.for_helper(settings.HELPER_TIME) if refine else run
    design = _no_worse_than_idle(replace(design, request=request), helper)
    if (refine or request.is_output) and not (design.lower_bound or design.is_hopeless):
        design = with_lower_bound(design, run)
    if refine:
        return run.attempt(lambda: refine_design(design, run, refine, starts), design)
    return design or with_nearest_miss(design, starts, run)


def _by_stand_in(request: Request, simple: StandIn, run: Run, refine: bool | str) -> Result:
    """Its design is checked for the request. Unless the two ask the same, a search goes on from there."""
    own_run = run if simple.is_exact else run.for_helper(settings.HALF_TIME)
    is_lost = not (simple.is_exact or request.controller.is_central) and fastest_sensible(request) is not None
    simpler = simple.request.stabilizing() if is_lost else simple.request  # its optimum may lie at infinity
    first = run_stages(simpler, own_run, refine if simple.is_exact else False)
    if first.is_hopeless or (simple.is_exact and not first):
        return replace(first, request=request)
    starts = [with_exact_poles(request, first.gain)] if first else []
    design = Result.undecided(request, Reason.NOT_FOUND())
    if starts and (request.needs_witness or not simple.is_exact):
        design = certify_gain(request, starts[0], run) or design
    elif starts:
        design = certify(request, starts[0], Hints(bound=(first.bound or 0.0) / (1 + settings.SLACKS[0]))) or design
    origin = [cause for cause in first.causes if cause.reason not in CHECKS]
    if design and simple.is_exact:
        return replace(first, request=request, setup=None, proof=design.proof, causes=design.causes).with_origin(
            *origin
        )
    design = replace(with_lower_bound(design, run), backend=first.backend)
    is_as_good = request.controller.is_central and first and not request.required
    if design and is_as_good and not refine:
        return design.with_origin(*origin)
    design = refine_design(design, run, True, [dense(start) for start in starts])
    return design.with_origin(Reason.BY_SEARCH()) if design.refined else design


def _by_search(request: Request, static: Request, run: Run) -> Result:
    """For a shaped controller. ``static`` is the request for a plain gain on its graph, which shares its obstacles."""
    if run.affords(request.gain_plant.states, settings.DIAGNOSIS_WORK):
        verdicts = (
            find(each) for find, each in ((with_infinite_norm, request), (obstruction, static), (by_structure, request))
        )
        if (verdict := next((each for each in verdicts if each is not None), None)) is not None:
            return replace(verdict, request=request)
    failure, starts = with_lower_bound(Result.undecided(request, Reason.NOT_FOUND()), run), []
    if next(stabilizing_gains(request, run.for_helper(settings.BOUND_TIME), 4), None) is None:
        rough = run_stages(static.stabilizing(), run.for_helper(settings.HELPER_TIME), True)
        starts = [with_static_gain(request, dense(rough.gain))] if rough else []
    design = refine_design(failure, run, True, starts)
    return design.with_origin(Reason.BY_SEARCH()) if design else design


def _with_modes_left_alone(request: Request, narrower: Request, run: Run, refine: bool | str) -> Result:
    """The controller could move a mode that it need not. Leaving that alone must not cost it a signal that it needs."""
    first = _in_stages(narrower, run.for_helper(settings.HALF_TIME), refine)
    alone = certify_gain(request, request.layout.nearest(dense(first.gain)), run) if first else first
    is_whole = all((narrower.free_entries.any(k) == request.free_entries.any(k)).all() for k in (0, 1))
    is_best = alone and (is_whole or (alone.norm or 0.0) <= settings.LEAVING_LOSS * (first.lower_bound or 0.0))
    other = alone if is_best else _in_stages(request, run, refine)
    if not alone or (other and (alone.norm or 0.0) > settings.LEAVING_LOSS * (other.norm or 0.0)):
        return other
    return replace(alone, refined=True, lower_bound=first.lower_bound).with_origin(Reason.BY_SEARCH())


def _for_stability(request: Request, run: Run, refine: bool | str) -> Result | None:
    """The design for the aim, certified for what was asked; or a verdict that there is none."""
    is_rough = request.is_large or not run.share(settings.HELPER_TIME).affords(request.plant.states, settings.AIM_WORK)
    found = run_stages(request_for_aim(request, is_rough=is_rough), run, refine)
    if not found:
        needs_search = not request.is_basic or any(not goal.has_lmi for goal in request.required)
        is_final = found.status == DesignStatus.INFEASIBLE or run.clock.expired or needs_search
        return replace(found, request=request) if is_final else None
    if not (found.refined or request.is_output or is_rough):
        found = _as_lively_as_usual(found, run)
    if request.needs_witness and not (request.is_basic or request.is_large):
        design = certify_gain(request, found.gain, run)
    else:
        design = certify(
            request,
            found.gain,
            replace(found.certificate.hints(), is_quick=found.certificate.witness is not None, clock=run.clock),
            found.certificate.witness,
        )
    design = replace(design, refined=found.refined, backend=found.backend)
    return (design.preceded_by(Reason.BY_SEARCH()) if design.refined else design) or (
        design if request.is_shaped else None
    )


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
    norm = request.objective.reached(request.feedbacks(request.objective, idle)[0])
    is_good = design and (design.norm or 0.0) <= settings.IDLE_LOSS * norm
    if is_good or not (start := certify_gain(request, idle, run)):
        return design
    found = refine_briefly(start, run)
    if design.gap is not None and not request.is_output and (found.bound or 0) < (design.bound or 0):
        found = replace(
            found, proof=found.certificate.loosened(design.bound), gap=design.gap
        )  # the method's own, which stays comparable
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
    return design.with_origin(Reason.BY_SEARCH(), *([Reason.BEST_STATIC(norm=static.norm)] if static.norm else []))
