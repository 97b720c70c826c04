"""What ``refine`` does with a convex design: search, certify, and keep the better of the two."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

from lmikit.control.analysis.effort import gain_size
from lmikit.control.check.extreme_gains import WORTH_SHRINKING, excess_drive, overdrive
from lmikit.control.check.gain_check import violation
from lmikit.control.convex.convex_design import convex_design
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request.request import DEFAULT_SHARE, Request
from lmikit.control.request.result import Remedy, Result
from lmikit.control.request.run import Run
from lmikit.control.tuning.alternating_search import alternating_gains
from lmikit.control.tuning.direct_search import lower_norm, smaller_gains, stabilizing_gains
from lmikit.control.tuning.multistart import descents
from lmikit.support.matrices import Array

HOPELESS = ("unstabilizable", "undetectable", "fixed_mode", "infinite_norm")
BRIEF_STATES, BRIEF_ITERATIONS = 60, 30


def _beats(design: Result, rival: Result) -> bool:
    if not design or not rival:
        return bool(design)
    return (design.norm or 0) < (rival.norm or 0) and (design.bound or 0) <= (rival.bound or 0)


def _first_certified(request: Request, gains: Iterable[Array], run: Run, rival: Result) -> Result | None:
    for number, K in enumerate(gains):
        if _beats(design := certify_gain(request, K, run), rival):
            return replace(design, refined=True, backend=rival.backend)
        if run.clock.expired and (rival or number > 20) and (request.needs_witness or number > 3):
            break
    return None


def _share(request: Request) -> float:
    """Of the time, for the search itself. The rest is for a smaller gain and for the certificate."""
    return 0.6 if request.needs_witness or request.within else 0.9


def _search(request: Request, start: Array, run: Run, how: bool | str, rival: Result) -> Result | None:
    """The best certified gain from this start that beats the rival."""
    searching = run.share(_share(request))
    if request.objective == "stabilize":
        gains = []
    elif how == "alternating":
        gains = alternating_gains(request, start, searching)
    else:
        gains = lower_norm(request, start, searching).gains
    if request.is_aim:  # the last digits of its norm are not worth a fast pole
        gains.sort(key=lambda K: max(excess_drive(request, K), WORTH_SHRINKING))
    return _first_certified(request, gains if rival else [*gains, start], run, rival)


def _search_widely(request: Request, starts: list[Array], run: Run, rival: Result) -> Result | None:
    best = None
    for descent in descents(request, starts, run.share(_share(request)))[:12]:
        if best is not None and descent.norm >= (best.norm or 0.0) / 1.001:
            break
        best = _first_certified(request, descent.gains, run, best or rival) or best
    return best


def _starts(failure: Result, run: Run) -> Iterator[Array]:
    """Where only the level was missed, the convex design without it is a start."""
    request = failure.request
    is_level = failure.diagnosis is not None and failure.diagnosis.cause == "level"
    if is_level and (free := convex_design(replace(request, objective="hinf", gamma=None, gain_limit=None), run)):
        return iter([free.gain])
    return islice(stabilizing_gains(request, run), 3)


def _improve(design: Result, run: Run, how: bool | str, starts: Sequence[Array]) -> Result | None:
    request, own = design.request, [design.gain] if design else []
    if request.is_output and request.objective != "stabilize" and request.order != "full" and not request.is_aim:
        return _search_widely(request, [*own, *starts], run, design)
    if request.is_output and not design:
        candidates: Iterable[Array] = chain(starts, islice(stabilizing_gains(request, run, 40), 5))
    else:
        candidates = own or chain(starts, _starts(design, run))
    return next((found for start in candidates if (found := _search(request, start, run, how, design))), None)


def shrink_gain(design: Result, run: Run, rival: Result | None = None) -> Result:
    """Spend the share ``within`` of the norm, or what is left of the level, on a smaller gain."""
    request = design.request
    if design.norm is None or design.bound is None or request.is_aim or run.clock.expired:
        return design
    room = design.bound * (1 + (DEFAULT_SHARE if request.within is None else request.within))
    if request.objective == "hinf" and request.gamma is not None:
        room = request.gamma
    elif request.within is None and overdrive(design) < WORTH_SHRINKING:
        return design
    elif rival and request.within is None:  # the result of a search is never worse than its start
        room = min(room, (rival.norm or room) * design.bound / design.norm, rival.bound or room)
    size = gain_size(design.gain, request.controller_states, request.plant.dt)
    for K in smaller_gains(request, design.gain, room * design.norm / design.bound, run.share(0.7)):
        is_smaller = gain_size(K, request.controller_states, request.plant.dt) < 0.99 * size
        if is_smaller and (found := certify_gain(request, K, run)) and (found.bound or 0.0) <= room:
            return replace(
                design,
                K=found.K,
                P=found.P,
                witness=found.witness,
                bound=found.bound,
                norm=found.norm,
                gap=None,
                refined=True,
            )
        if run.clock.expired and request.needs_witness:
            break
    return design


def refine_briefly(design: Result, run: Run) -> Result:
    """A short descent from a certified gain, if the plant is small enough for that to take seconds."""
    request = design.request
    if request.plant.states > BRIEF_STATES or not run.affords(request.plant.states, 60):
        return design
    gains = lower_norm(request, design.gain, run.share(_share(request)), BRIEF_ITERATIONS).gains
    found = _first_certified(request, gains, run, design)
    return design if found is None else shrink_gain(found, run, design)


def refine_design(design: Result, run: Run, how: bool | str, starts: Sequence[Array] = ()) -> Result:
    """``design.lower_bound`` is known by now, if it can be. ``starts`` are further gains to search from."""
    request, least = design.request, design.lower_bound
    if design and violation(request, design.gain):  # only its limit on the gain can still be broken
        starts, design = [design.gain, *starts], Result.undecided(request, "The gain of the LMI is above gain_limit.")
    is_hopeless = design.diagnosis is not None and design.diagnosis.cause in HOPELESS
    if is_hopeless or (design and (request.objective == "stabilize" or request.is_aim)):
        return design
    if not run.affords(request.gain_plant.states, 60):
        return design
    if not design and request.objective == "hinf" and request.gamma and least and least >= request.gamma:
        cause = f"No gain reaches gamma={request.gamma:.6g}: none has a norm below {least:.6g}."
        return replace(design, causes=(cause,), remedies=(), remarks=())
    if (found := _improve(design, run, how, starts)) is None:
        if design:
            return design
        return design.without(Remedy.REFINE).with_remark("A nonconvex search found no gain either.")
    if design:
        origin = f"Refined from {request.method}, whose gain has the norm {design.norm:.6g}."
    else:
        origin = f"The LMI of {request.method} is {design.status}, so this gain comes from a nonconvex search."
    return replace(shrink_gain(found, run, design).preceded_by(origin), lower_bound=least)
