"""What ``refine`` does with a convex design: search, certify, and keep the better of the two."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.spectra import poles_of
from lmikit.control.causes import CHECKS, Reason
from lmikit.control.check.diagnosis import below_the_optimum
from lmikit.control.check.extreme_gains import (
    excess_drive,
    fastest_sensible,
    is_too_fast,
    overdrive,
    slowest_decay,
    wanted_decay,
)
from lmikit.control.check.violations import violation
from lmikit.control.convex.convex_design import convex_design, out_of_reach
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.goals.goal import Goal
from lmikit.control.goals.hinf import Gamma
from lmikit.control.goals.poles import Disk
from lmikit.control.request import Remedy, Request, Result, Run
from lmikit.control.request.aim import usual, with_decay
from lmikit.control.request.stand_ins import with_exact_poles
from lmikit.control.systems import loop_of
from lmikit.control.tuning.alternating_search import alternating_gains
from lmikit.control.tuning.direct_search import lower_norm, nearest_miss, smaller_gains, stabilizing_gains
from lmikit.control.tuning.multistart import descents
from lmikit.support.matrices import Array, dense

BRIEF_ITERATIONS = 30
MOST_DESCENTS = 12  # whose gains are certified


def _beats(design: Result, rival: Result) -> bool:
    if not design or not rival:
        return bool(design)
    return (design.norm or 0) < (rival.norm or 0) and (design.bound or 0) <= (rival.bound or 0)


def _first_certified(request: Request, gains: Iterable[Array], run: Run, rival: Result) -> Result | None:
    for number, K in enumerate(gains):
        if _beats(design := certify_gain(request, with_exact_poles(request, K), run), rival):
            return replace(design, refined=True, backend=rival.backend)
        if run.clock.expired and (rival or number > 20) and (request.needs_witness or number > 3):
            break
    return None


def _share(request: Request) -> float:
    """Of the time, for the search itself. The rest is for a smaller gain and for the certificate."""
    return settings.CAREFUL_SEARCH_TIME if request.needs_witness or request.goals.within else settings.SEARCH_TIME


def _search(request: Request, start: Array, run: Run, how: bool | str, rival: Result) -> Result | None:
    """The best certified gain from this start that beats the rival."""
    searching = run.share(_share(request))
    if not request.has_norm:
        gains = []
    elif how == "alternating":
        gains = alternating_gains(request, start, searching)
    else:
        gains = lower_norm(request, start, searching).gains
    if request.goals.is_aim:  # the last digits of its norm are not worth a fast pole
        gains.sort(key=lambda K: max(excess_drive(request, K), settings.WORTH_SHRINKING))
    return _first_certified(request, gains if rival else [*gains, start], run, rival)


def _search_widely(request: Request, starts: list[Array], run: Run, rival: Result) -> Result | None:
    best = None
    for descent in descents(request, starts, run.share(_share(request)))[:MOST_DESCENTS]:
        if best is not None and descent.norm >= (best.norm or 0.0) / (1 + settings.ACCURACY):
            break
        best = _first_certified(request, descent.gains, run, best or rival) or best
    return best


def _starts(failure: Result, run: Run) -> Iterator[Array]:
    """Where only the level was missed, the convex design without it is a start."""
    request = failure.request
    is_level = failure.diagnosis is not None and failure.diagnosis.cause == "level"
    if is_level and (free := convex_design(request.stabilizing().with_goals(objective=Gamma()), run)):
        return iter([free.gain])
    return islice(stabilizing_gains(request, run), 3)


def _improve(design: Result, run: Run, how: bool | str, starts: Sequence[Array]) -> Result | None:
    request, own = design.request, [design.gain] if design else []
    has_many_optima = request.is_output or request.is_shaped or not (design or request.is_basic)
    if has_many_optima and request.has_norm and not request.controller.is_central and not request.goals.is_aim:
        return _search_widely(request, [*own, *starts], run, design)
    if has_many_optima and not design:
        candidates: Iterable[Array] = chain(starts, islice(stabilizing_gains(request, run, 40), 5))
    else:
        candidates = own or chain(starts, _starts(design, run))
    return next((found for start in candidates if (found := _search(request, start, run, how, design))), None)


def shrink_gain(design: Result, run: Run, rival: Result | None = None) -> Result:
    """Spend the share ``within`` of the norm, or what is left of the level, on a smaller gain."""
    request = design.request
    if design.norm is None or design.bound is None or request.goals.is_aim or run.clock.expired:
        return design
    room = design.bound * (1 + (settings.DEFAULT_SHARE if request.goals.within is None else request.goals.within))
    if request.level is not None:
        room = request.level
    elif request.goals.within is None and overdrive(design) < settings.WORTH_SHRINKING:
        return design
    elif rival and request.goals.within is None:  # the result of a search is never worse than its start
        room = min(room, (rival.norm or room) * design.bound / design.norm, rival.bound or room)
    if (size := request.size_of(design.gain)) == np.inf and not request.is_basic:  # its integrator is needed
        return design
    for K in smaller_gains(request, design.gain, room * design.norm / design.bound, run.share(settings.SHRINKING_TIME)):
        is_smaller = request.size_of(K) < 0.99 * size
        if is_smaller and (found := certify_gain(request, K, run)) and (found.bound or 0.0) <= room:
            return replace(design, proof=found.proof, gap=None, refined=True)
        if run.clock.expired and request.needs_witness:
            break
    return design


def refine_briefly(design: Result, run: Run) -> Result:
    """A short descent from a certified gain, if the plant is small enough for that to take seconds."""
    request = design.request
    if request.plant.states > settings.SLOW_SOLVES or not run.affords(request.plant.states, settings.SEARCH_WORK):
        return design
    gains = lower_norm(request, design.gain, run.share(_share(request)), BRIEF_ITERATIONS).gains
    found = _first_certified(request, gains, run, design)
    return design if found is None else shrink_gain(found, run, design)


def _with_room_for_proofs(design: Result, run: Run, starts: Sequence[Array]) -> Result | None:
    """A search sees only the vertices of a polytope. Between them, an LMI may prove a goal only if it has room."""
    request = design.request
    first = next(chain([design.gain] if design else starts, stabilizing_gains(request, run)), None)
    for margin in settings.MARGINS if first is not None else ():
        gains = lower_norm(request.with_goals(margin=margin), dense(first), run.share(settings.HELPER_TIME), 200).gains
        if (found := _first_certified(request, gains[:1], run, design)) or not gains:
            return found
        first = gains[0]
    return None


def _with_one_of(goals: Iterable[Goal], design: Result, run: Run) -> Result:
    """The design with the first of these further goals that costs no more than the share for a smaller gain."""
    request = design.request
    share = settings.AIM_SHARE if request.goals.is_aim else request.goals.within or settings.DEFAULT_SHARE
    for goal in goals:
        stricter = request.keeping(*request.required, goal)
        descent = lower_norm(stricter, dense(design.gain), run.share(settings.HELPER_TIME), 150)
        is_cheap = descent.norm <= max((1 + share) * (design.norm or 0.0), 0.999 * (request.level or 0.0))
        if is_cheap and (found := certify_gain(request, descent.gains[0], run)):
            return replace(found, refined=True, backend=design.backend)
    return design


def _at_a_sensible_pace(design: Result, run: Run) -> Result:
    """A state of the controller that z has no use for would end next to the boundary, or far out."""
    request, K = design.request, dense(design.gain)
    if (drive := overdrive(design)) > settings.WORTH_SHRINKING and not request.plant.dt:
        pace = np.abs(poles_of(dense(loop_of(request.gain_plant, K).A))).max() / drive
        factors = (factor for factor in settings.PACES if 2 * factor < drive)
        design = _with_one_of((Disk(0.0, factor * pace) for factor in factors), design, run)
    wanted = usual(request).decay if request.goals.is_aim else wanted_decay(request, design.gain)
    rates = (share * (wanted or 0.0) for share in settings.DECAYS)
    slowest = slowest_decay(request, design.gain)
    return _with_one_of((with_decay(request, rate).required[0] for rate in rates if rate > 2 * slowest), design, run)


def with_nearest_miss(failure: Result, starts: Sequence[Array], run: Run) -> Result:
    """Say which goal is missed, and by how much."""
    request = failure.request
    if request.is_basic or request.is_large or failure.is_hopeless or (K := nearest_miss(request, starts, run)) is None:
        return failure
    cause = violation(request, K) or request.objective.breach(request.feedbacks(request.objective, K)[0][0])
    causes = [cause] if cause else [] if request.method.is_chosen else certify_gain(request, K, run).causes[:1]
    found = [Reason.NEAREST(cause=each) for each in causes if each.reason not in CHECKS]
    return replace(failure, nearest=K, causes=(*failure.causes, *found))


def _within_reason(design: Result, run: Run, how: bool | str, starts: Sequence[Array]) -> Result | None:
    """The search stops short of an infinite gain, unless the goals take more. A design beyond that is no rival."""
    request, fastest = design.request, fastest_sensible(design.request)
    if fastest is not None and not (is_too_fast(design) and design.refined):
        walled = request.with_goals(fastest=fastest)
        rival = Result.undecided(walled) if is_too_fast(design) else replace(design, request=walled)
        if found := _improve(rival, run.share(settings.LMI_TIME) if request.needs_witness else run, how, starts):
            found = replace(found, backend=design.backend)
            return replace(found, takes_infinite_gain=is_too_fast(found, 0.9))
        if design:
            return None
    needs_room = request.needs_witness and bool(request.required) and not request.is_basic
    found = _improve(design, run.share(settings.HALF_TIME) if needs_room else run, how, starts)
    return found or (_with_room_for_proofs(design, run, starts) if needs_room else None)


def refine_design(design: Result, run: Run, how: bool | str, starts: Sequence[Array] = ()) -> Result:
    """``design.lower_bound`` is known by now, if it can be. ``starts`` are further gains to search from."""
    request, method = design.request, design.request.method.name
    if design.is_hopeless or (design and (not request.has_norm or request.goals.is_aim)):
        return design
    if not design and (missed := below_the_optimum(request, design.lower_bound)) is not None:
        return missed
    if (
        not (design or request.is_basic)
        and (missed := out_of_reach(request, None, run.for_helper(settings.BOUND_TIME))) is not None
    ):
        return missed
    if not run.affords(request.gain_plant.states, settings.SEARCH_WORK):
        return design
    if (found := _within_reason(design, run, how, starts)) is None:
        searched = design.without(Remedy.REFINE)
        searched = (
            searched
            if Reason.NOT_FOUND in (cause.reason for cause in design.causes)
            else searched.with_remark(Reason.SEARCH_FAILED())
        )
        return design or with_nearest_miss(searched, starts, run)
    found = shrink_gain(found, run, None if is_too_fast(design) else design)
    found = _at_a_sensible_pace(found, run) if request.order and not (request.is_basic or design.refined) else found
    origin = (Reason.REFINED if design else Reason.INSTEAD_OF_LMI)(
        method=method, norm=design.norm, status=design.status
    )
    return replace(found.preceded_by(origin), request=request, lower_bound=design.lower_bound)
