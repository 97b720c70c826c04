"""What ``refine`` does with a convex design: search, certify, and keep the better of the two."""

from dataclasses import replace

from lmikit.control.analysis.norms import h2_norm
from lmikit.control.synthesis.convex import convex_design
from lmikit.control.synthesis.design import Design, DesignStatus
from lmikit.control.synthesis.gain_check import check_gain, violation
from lmikit.control.synthesis.lqr import centralized_gain
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.run import Run
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Plant
from lmikit.control.tuning.alternating_search import alternating_gains
from lmikit.control.tuning.direct_search import improving_gains, stabilizing_gains
from lmikit.errors import TooLargeError
from lmikit.support.matrices import Array, Matrix


def certify_gain(request: Request, K: Matrix, run: Run) -> Design:
    """Certify a given gain. Where that takes a witness, an analysis LMI looks for one with as free a G as fits."""
    if not request.needs_witness or violation(request, K):
        return check_gain(request, K)
    if not request.is_large and not (at_vertices := check_gain(request, K)):
        return at_vertices
    network = (request.network or Network.from_mask(K)) if request.is_large else None
    lyapunov = "sparse" if request.is_large else "dense"
    design = convex_design(
        replace(request, network=network, method="invariant", form="reduced", lyapunov=lyapunov), run, K
    )
    if design:
        return replace(design, _asked=request, gap=None)
    where = "The plant is too large for a dense check" if request.is_large else "Each vertex meets the requirements"
    return Design(
        DesignStatus.UNDECIDED, f"{where}, but no LMI certificate of the whole was found. {design.message}", request
    )


def _riccati_optimum(plant: Plant) -> float | None:
    K = centralized_gain(plant)
    return None if K is None else h2_norm(plant._loop(K).dense())


def lower_bound(request: Request, run: Run) -> float | None:
    """The centralized optimum without further requirements; over vertices, the largest."""
    bounds = []
    for plant in request.plants:
        bound = _riccati_optimum(plant) if request.objective == "h2" else None
        if bound is None:
            try:
                design = convex_design(Request((plant,), None, request.objective, "centralized"), run)
            except TooLargeError:
                return None
            bound = None if design.bound is None or design.gap is None else design.bound / (1 + design.gap)
        bounds.append(bound)
    return max((bound for bound in bounds if bound is not None), default=None)


def _search(request: Request, start: Array, run: Run, how: bool | str, rival: Design) -> Design | None:
    """The best certified gain from this start that beats the rival."""
    gains = [start]
    if request.objective != "stabilize":
        searching = replace(run, clock=run.clock.share(0.6 if request.needs_witness else 0.9))
        gains = (alternating_gains if how == "alternating" else improving_gains)(request, start, searching) + gains * (
            not rival
        )
    for K in gains:
        design = certify_gain(request, K, run)
        if design and (
            not rival or ((design.norm or 0) < (rival.norm or 0) and (design.bound or 0) <= (rival.bound or 0))
        ):
            return replace(design, refined=True, backend=rival.backend)
        if run.clock.expired and rival:
            break
    return None


def improve(design: Design, run: Run, how: bool | str) -> Design:
    request = design._request
    cause = None if design.diagnosis is None else design.diagnosis.cause
    if cause in ("unstabilizable", "fixed_mode", "infinite_norm") or (design and request.objective == "stabilize"):
        return design
    least = None if request.objective == "stabilize" else lower_bound(request, replace(run, clock=run.clock.share(0.4)))
    if design:
        if found := _search(request, design.K, run, how, design):
            origin = f"Refined from {request.method}, whose gain has the norm {design.norm:.6g}."
            design = replace(found, message=f"{origin} {found.message}")
        return replace(design, lower_bound=least)
    if request.objective == "hinf" and request.gamma and least and least >= request.gamma:
        return replace(
            design,
            lower_bound=least,
            message=f"No gain reaches gamma={request.gamma:.6g}: the centralized optimum is {least:.6g}.",
        )

    unlevelled = convex_design(replace(request, objective="hinf", gamma=None), run) if cause == "level" else None
    starts = iter([unlevelled.K]) if unlevelled else stabilizing_gains(request, run)
    verdict = f"The LMI of {request.method} is {design.status}, so"
    for _, start in zip(range(3), starts, strict=False):
        if found := _search(request, start, run, how, design):
            return replace(
                found, lower_bound=least, message=f"{verdict} this gain comes from a nonconvex search. {found.message}"
            )
    message = (
        design.message.replace(", or refine=True", "")
        .replace("refine=True, or ", "")
        .replace(", or try refine=True", "")
    )
    return replace(design, lower_bound=least, message=f"{message} A nonconvex search found no gain either.")
