"""The stages of a design for a large sparse plant: the sparse LMI or a search, and then the tightest bound."""

from dataclasses import replace

from lmikit.control import settings
from lmikit.control.causes import Cause, Reason
from lmikit.control.check.certificate import certify
from lmikit.control.claims import Hints
from lmikit.control.convex.given_gain import certify_gain, with_remarks_of_check
from lmikit.control.goals import H2
from lmikit.control.request import Remedy, Request, Result, Run
from lmikit.control.stages import run_stages
from lmikit.control.tuning.large_search import LargeSearch
from lmikit.support.matrices import Matrix, Sparse, dense

MOST_CHECKS = 3  # of the gains from one search


def _by_lmi(request: Request, run: Run) -> Result:
    design = run_stages(request, run.share(settings.LMI_TIME), False)
    if not (design and request.has_norm) or (request.needs_witness and not request.is_large):
        return design
    proof = design.certificate
    hints = replace(Hints.at(proof.bound), clock=run.clock) if request.is_large else Hints()
    tight = certify(request, proof.K, hints, proof.witness)
    if request.is_large:
        return with_remarks_of_check(design.with_check_of(tight)) if tight else Result.undecided(request, *tight.causes)
    return design.with_check_of(tight) if tight and (tight.bound or 0.0) < (design.bound or 0.0) else design


def _first_certified(request: Request, gains: list[Sparse], run: Run) -> Result:
    """Or else what the check says of the first."""
    found = []
    for K in gains[:MOST_CHECKS]:
        found.append(certify_gain(request, K if request.is_large else dense(K), run))
        if found[-1] or run.clock.expired:
            break
    if found and found[-1]:
        return replace(found[-1], refined=True)
    return Result.undecided(request, Reason.NOT_FOUND(), *(Reason.NEAREST(cause=each.causes[0]) for each in found[:1]))


def _by_search(request: Request, run: Run, start: Matrix | None) -> Result:
    if run.clock.expired:
        return Result.out_of_time(request)
    has_room = request.goals.within is not None or request.level is not None
    search = LargeSearch(request, run.share(settings.HELPER_TIME if has_room else settings.LMI_TIME), start)
    design = _first_certified(request, search.gains(), run)
    if not (design and has_room):
        return design
    room = request.level or (design.bound or 0.0) * (1 + (request.goals.within or 0.0))
    gains = search.smaller_gains(room * (design.norm or 0.0) / (design.bound or 1.0), run.share(settings.HALF_TIME))
    smaller = _first_certified(request, gains, run)
    return smaller if smaller and (smaller.bound or 0.0) <= room else design


def _is_better(found: Result, design: Result) -> bool:
    if not (found and design):
        return bool(found)
    request, bound, earlier = design.request, found.bound or 0.0, design.bound or 0.0
    if not request.has_norm or request.level is not None:
        return request.size_of(found.gain) < request.size_of(design.gain)  # both meet all that is asked
    if request.goals.within is not None:
        return bound <= earlier * (1 + settings.ACCURACY)
    is_extreme = request.size_of(found.gain) > settings.WORTH_SHRINKING * request.size_of(design.gain) > 0
    earlier /= 1 + settings.LARGE_SHARE * is_extreme  # a far larger gain has to earn its place
    return bound <= earlier and (found.norm or 0.0) < (design.norm or earlier)


def _from_a_start(request: Request, run: Run, start: Matrix, given: Result) -> Result:
    found = _by_search(request, run, start)
    if given and not _is_better(found, given):
        return replace(given, refined=True).with_origin(Reason.AS_STARTED())
    origin = Reason.FROM_START(norm=given.norm) if given.norm else Reason.BY_SEARCH()
    return found.with_origin(origin) if found else found


def _reserve(request: Request, run: Run) -> Result | None:
    """The end of a descent of the H2 norm, which is far quicker than one of the H∞ norm."""
    smooth = request.with_goals(objective=H2(), within=None) if request.has_norm else request
    search = LargeSearch(
        request.stabilizing() if smooth.has_infinite_norm else smooth, run.for_helper(settings.HALF_TIME)
    )
    return next((certify_gain(request, K, run.for_helper(settings.HELPER_TIME)) for K in search.gains()), None)


def _in_favour_of(reserve: Result, design: Result) -> Cause | None:
    """A time limit can end the LMI's design before its gain has been made smaller."""
    if _is_better(reserve, design):
        return Reason.BY_SEARCH()
    size, usual = (design.request.size_of(each.gain) for each in (design, reserve))
    return (
        Reason.BESIDE_HUGE(size=size, bound=design.bound) if design.bound and size > settings.HUGE * usual > 0 else None
    )


def design_large(request: Request, run: Run, refine: bool, start: Matrix | None) -> Result:
    """A descent of the H2 norm is quicker than the LMI, and ends lower. So there the LMI is the last resort.

    For H∞ the LMI comes first. But it may not end within a time limit, so under one another design is kept in reserve.
    """
    if request.has_infinite_norm:
        return (
            run_stages(request, run, False) if request.has_sparse_lmi else Result.infeasible(request, Reason.INFINITE())
        )
    if start is not None:
        return _from_a_start(request, run, start, certify_gain(request, start, run.share(settings.HELPER_TIME)))
    is_searchable = len(request.plants) == 1 and all(goal.suits_large_plants for goal in request.required)
    if not request.has_sparse_lmi or (refine and is_searchable and request.objective.name == "h2"):
        found = _by_search(request, run, None)
        if found or not request.has_sparse_lmi or run.clock.expired:
            return found.with_origin(Reason.BY_SEARCH()) if found else found
        design = _by_lmi(request, run)
        return design.without(Remedy.REFINE).with_remark(*found.causes)
    is_hurried = refine and is_searchable and request.is_large and run.clock.remaining is not None
    reserve = _reserve(request, run) if is_hurried else None
    design = _by_lmi(request, run.share(settings.LMI_TIME) if refine else run)
    if reserve and not design.is_hopeless and (origin := _in_favour_of(reserve, design)):
        return _from_a_start(request, run, reserve.gain, reserve).with_origin(origin)
    is_final = design and not (refine and request.has_norm and request.level is None)
    if is_final or design.is_hopeless or (request.method.is_chosen and not refine):
        return design
    found, facts = _by_search(request, run, design.K), {"method": request.method.name, "status": design.status}
    if not _is_better(found, design):
        return design or design.without(Remedy.REFINE).with_remark(Reason.SEARCH_FAILED())
    origin = Reason.REFINED(**facts, norm=design.norm or design.bound) if design else Reason.INSTEAD_OF_LMI(**facts)
    return replace(found, backend=design.backend).with_origin(origin)
