"""What ``refine`` does with a convex design: search, certify, and keep the better of the two."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from lmikit.control.synthesis.convex import convex_design, lower_bound
from lmikit.control.synthesis.given_gain import certify_gain
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.result import Remedy, Result
from lmikit.control.synthesis.run import Run
from lmikit.control.tuning.alternating_search import alternating_gains
from lmikit.control.tuning.direct_search import improving_gains, stabilizing_gains
from lmikit.support.matrices import Array

HOPELESS = ("unstabilizable", "fixed_mode", "infinite_norm")


def _beats(design: Result, rival: Result) -> bool:
    if not design or not rival:
        return bool(design)
    return (design.norm or 0) < (rival.norm or 0) and (design.bound or 0) <= (rival.bound or 0)


def _search(request: Request, start: Array, run: Run, how: bool | str, rival: Result) -> Result | None:
    """The best certified gain from this start that beats the rival."""
    gains = []
    if request.objective != "stabilize":
        search = alternating_gains if how == "alternating" else improving_gains
        gains = search(request, start, run.share(0.6 if request.needs_witness else 0.9))
    for K in gains if rival else [*gains, start]:
        if _beats(design := certify_gain(request, K, run), rival):
            return replace(design, refined=True, backend=rival.backend)
        if run.clock.expired and rival:
            break
    return None


def _from_a_design(design: Result, run: Run, how: bool | str) -> Result:
    found = _search(design.request, design.gain, run, how, design)
    origin = f"Refined from {design.request.method}, whose gain has the norm {design.norm:.6g}."
    return found.preceded_by(origin) if found else design


def _starts(failure: Result, run: Run) -> Iterator[Array]:
    """Where only the level was missed, the best convex design without it is a start."""
    if failure.diagnosis is not None and failure.diagnosis.cause == "level":
        unlevelled = convex_design(replace(failure.request, objective="hinf", gamma=None), run)
        if unlevelled:
            return iter([unlevelled.gain])
    return islice(stabilizing_gains(failure.request, run), 3)


def _from_scratch(failure: Result, run: Run, how: bool | str) -> Result:
    request = failure.request
    for start in _starts(failure, run):
        if found := _search(request, start, run, how, failure):
            return found.preceded_by(
                f"The LMI of {request.method} is {failure.status}, so this gain comes from a nonconvex search."
            )
    return failure.without(Remedy.REFINE).with_remark("A nonconvex search found no gain either.")


def refined(design: Result, run: Run, how: bool | str) -> Result:
    request = design.request
    is_hopeless = design.diagnosis is not None and design.diagnosis.cause in HOPELESS
    if is_hopeless or (design and request.objective == "stabilize"):
        return design
    least = None if request.objective == "stabilize" else lower_bound(request, run.share(0.4))
    if design:
        design = _from_a_design(design, run, how)
    elif request.objective == "hinf" and request.gamma and least and least >= request.gamma:
        cause = f"No gain reaches gamma={request.gamma:.6g}: the centralized optimum is {least:.6g}."
        design = replace(design, causes=(cause,), remedies=(), remarks=())
    else:
        design = _from_scratch(design, run, how)
    return replace(design, lower_bound=least)
