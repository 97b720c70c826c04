"""Solve the LMI of a request, and certify the gain that comes out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lmikit.control.certificate import check_gain
from lmikit.control.coordinates import Coordinates, block_roots
from lmikit.control.design import Design, DesignStatus, Diagnosis
from lmikit.control.formulation import Formulation, Setup, choose_coordinates, state_groups
from lmikit.control.norms import quietly
from lmikit.control.request import Request
from lmikit.lowering.backend import Backend
from lmikit.model import Problem, Solution, Status
from lmikit.support.clock import Clock
from lmikit.support.matrices import Matrix, dense
from lmikit.support.progress import Report
from lmikit.templates.structures import SLACK_METHODS

ACCURACY = 1e-3  # of a bound, relative to the LMI's optimum
# The infimum is often reached only as Q turns singular. Stopping early leaves a centred Q and a moderate gain.
TOLERANCE = 1e-4
COSTLY, COSTLY_TOLERANCE = (
    700,
    6e-4,
)  # unknowns from which one more iteration is not worth a digit that we do not promise
ATTEMPTS = 3
BACK_OFFS = (4e-4, 8e-4, 5e-3, 5e-2)
RESTRICTED = (
    "The cliques of this LMI are too large, so it was restricted to neighbourhoods; "
    'backend="cvxopt" solves it whole, but slowly.'
)
EPSILONS = (1e-1, 1e-2, 1.0, 1e-3, 1e1, 1e-4, 1e2)  # in units of the closed loop's time scale


@dataclass(frozen=True)
class Run:
    """What all solves of one design share."""

    backend: str | Backend | None
    clock: Clock
    report: Report

    def solve(
        self, problem: Problem, tolerance: float = TOLERANCE, margin: float | None = None, *, may_restrict: bool = False
    ) -> Solution:
        problem._may_restrict = may_restrict
        return problem.solve(
            self.backend, time_limit=self.clock.remaining, progress=self.report, tolerance=tolerance, margin=margin
        )


def design_from(formulation: Formulation, solution: Solution, gain: Matrix | None = None) -> Design:
    """The certified design at a solver's last point, or why it is none."""
    request, point = formulation._request, solution.last_point
    if solution.status == Status.INFEASIBLE:
        return Design(
            DesignStatus.INFEASIBLE, f"The LMI of {request.method} is infeasible.", request, backend=solution.backend
        )
    if point is None:
        return Design(DesignStatus.UNDECIDED, solution.message, request, backend=solution.backend)
    try:
        with quietly():
            K, hint = formulation.gain(point) if gain is None else gain, None
            if not request.needs_witness and request.objective != "h2":
                hint = formulation._setup.coordinates.user_inverse(np.linalg.inv(dense(formulation._lyapunov(point))))
                hint = (hint + hint.T) / 2
            claimed = formulation._bound(point)
            design = check_gain(
                request, K, claimed, hint, formulation._witness(point) if request.needs_witness else None
            )
    except np.linalg.LinAlgError:
        design = Design(DesignStatus.UNDECIDED, "Its G is singular.", request)
    if not design:
        cause = "" if solution.status == Status.OPTIMAL else f" {solution.message}"
        message = f"The solver's gain failed the check. {design.message}{cause}"
        return Design(DesignStatus.UNDECIDED, message, request, backend=solution.backend)
    least = least_bound(formulation, solution)
    gap = design.bound / least - 1 if design.bound and least else None
    return replace(design, gap=gap, backend=solution.backend)


def least_bound(formulation: Formulation, solution: Solution) -> float | None:
    """What the dual solution shows the LMI's best bound to be at least."""
    if solution.gap is None or solution.last_point is None or formulation._parts.cost is None:
        return None
    power = 2 if formulation._parts.goal.squared else 1
    return float(max(formulation._bound(solution.last_point) ** power - solution.gap, 0.0) ** (1 / power))


def _recentred(formulation: Formulation, solution: Solution) -> Coordinates | None:
    """Coordinates in which the last point has Q near I and a bound of 1."""
    request, point, coordinates = formulation._request, solution.last_point, formulation._setup.coordinates
    if point is None or request.is_large:
        return None
    with quietly():
        size = 1.0 if request.objective == "stabilize" else formulation._bound(point) * formulation._parts.goal.unit
        Q = dense(formulation._lyapunov(point)) / (size if request.objective == "h2" else 1.0)
        try:
            T = block_roots(Q + 1e-8 * np.trace(Q) / len(Q) * np.eye(len(Q)), state_groups(request))
        except np.linalg.LinAlgError:
            return None
    if not (np.isfinite(T).all() and 1e-30 < size < 1e30 and 1e-30 < np.abs(T).max() < 1e30):
        return None
    return coordinates.then(T, size**-0.5, size**-0.5)


def _is_accurate(design: Design) -> bool:
    return bool(design) and (design.bound is None or (design.gap is not None and design.gap <= ACCURACY))


def _rank(design: Design) -> tuple[bool, bool, float]:
    """Lower is better. A bound whose LMI point was not feasible says nothing of the method, so it comes last."""
    return not design, design.gap is None, design.bound or 0.0


def stabilize(request: Request, setup: Setup, run: Run, gain: Matrix | None) -> Design:
    """Decide the homogeneous LMI, which is feasible exactly when the LMI for a norm is for some bound."""
    for _ in range(ATTEMPTS):
        formulation = Formulation(request.stabilizing(), setup, gain)
        solution = run.solve(formulation.problem, may_restrict=request.lyapunov == "sparse")
        design = design_from(formulation, solution, gain)
        if (
            design.status != DesignStatus.UNDECIDED
            or run.clock.expired
            or not (moved := _recentred(formulation, solution))
        ):
            break
        setup = replace(setup, coordinates=moved)
    return design


def _is_open_loop_stable(request: Request) -> bool:
    return request.is_large or request.regions[0].excess(np.linalg.eigvals(dense(request.plant.A))).max() < 0


def _level_missed(request: Request, cause: str) -> Design:
    message = f"{request.method} cannot reach gamma={request.gamma:.6g}: {cause}. Raise gamma, or try refine=True."
    return Design(DesignStatus.INFEASIBLE, message, request, diagnosis=Diagnosis("level"))


def _solve_norm(
    request: Request, setup: Setup, run: Run, gain: Matrix | None, accuracy: float
) -> tuple[Formulation, Solution]:
    formulation = Formulation(request, setup, gain)
    # A witness must meet the LMI strictly. Other gains are checked afresh, and a margin would only bias the bound.
    margin = (1e-6 if request.is_large else None) if request.needs_witness else 0.0
    tolerance = accuracy * (COSTLY_TOLERANCE if formulation.problem.unknowns >= COSTLY else TOLERANCE)
    return formulation, run.solve(formulation.problem, tolerance, margin, may_restrict=request.lyapunov == "sparse")


def _backed_off(request: Request, setup: Setup, run: Run, gain: Matrix | None, least: float) -> Iterator[Design]:
    """Designs from the centre of the solutions a little above the optimum, where Q is far from singular."""
    for back_off in BACK_OFFS:
        if not run.clock.expired:
            design = design_from(
                *_solve_norm(request, replace(setup, floor=least * (1 + back_off)), run, gain, 0.1), gain
            )
            yield replace(design, gap=design.bound / least - 1) if design.bound else design


def _optimize(request: Request, setup: Setup, run: Run, gain: Matrix | None) -> Design:
    """Minimize the bound. An LMI for a norm is never strongly infeasible, so the stabilization LMI decides that."""
    first, has_level = setup, request.objective == "hinf" and request.gamma is not None
    stabilizing = cache(lambda: stabilize(request, first, run, gain))
    if not _is_open_loop_stable(request) and stabilizing().status == DesignStatus.INFEASIBLE:
        return replace(stabilizing(), _asked=request)
    designs: list[Design] = []
    for attempt in range(ATTEMPTS):
        formulation, solution = _solve_norm(request, setup, run, gain, 0.1**attempt)
        least, design = least_bound(formulation, solution), design_from(formulation, solution, gain)
        if has_level and least is not None and least > (request.gamma or 0):
            return _level_missed(request, f"its best H∞ bound is about {least:.6g}")
        if _is_accurate(design) or (has_level and design.gap is not None):
            return design
        if solution._is_restricted:
            return replace(design, message=f"{design.message} {RESTRICTED}")
        if least is None and stabilizing().status == DesignStatus.INFEASIBLE:
            return replace(stabilizing(), _asked=request)
        if design.status == DesignStatus.INFEASIBLE:
            if request.objective == "h2" and not stabilizing():
                return design
            if request.objective == "h2" and request.gamma is not None:
                return _level_missed(request, "the LMI for the H2 norm under that level is infeasible")
            design = replace(design, status=DesignStatus.UNDECIDED, message="Any bound is too large to compute.")
            setup = replace(setup, squared=has_level)  # γ may be within the solver's range where γ² is not
        designs.append(design)
        if least and formulation._bound(solution.last_point) <= (1 + ACCURACY / 3) * least:
            # The optimum is known, and only the gain at it is no good.
            for design in _backed_off(request, setup, run, gain, least):
                designs.append(design)
                if design:
                    break
            if design:
                break
        if run.clock.expired:
            break
        moved = _recentred(formulation, solution)
        if (moved is None or (attempt == 0 and not design)) and stabilizing() and not request.is_large:
            moved = choose_coordinates(request, stabilizing().K)
        setup = replace(setup, coordinates=moved or setup.coordinates)
    best = min(designs, key=_rank)
    if not best and not request.needs_witness and stabilizing():
        best = replace(check_gain(request, stabilizing().K), backend=best.backend) or best
    if best and not _is_accurate(best):
        return replace(best, message=f"{best.message} The bound may be more than 0.1% above the LMI's optimum.")
    return best


def _search_epsilon(request: Request, setup: Setup, run: Run, gain: Matrix | None) -> Design:
    """The best design over ε for a slack method in continuous time, with the limit G = Q as a candidate."""
    solve = stabilize if request.objective == "stabilize" else _optimize
    any_will_do = request.objective == "stabilize" or (request.objective == "hinf" and request.gamma is not None)
    limit = solve(request, setup, run, gain)
    several = (
        len(request.plants) > 1 or len(request.regions) > 1 or (request.objective == "h2" and request.gamma is not None)
    )
    if (limit and any_will_do) or (len(state_groups(request)) == 1 and not several):
        return limit
    tried: dict[float, Design] = {}

    def best_of(*epsilons: float) -> float:
        for epsilon in epsilons:
            if epsilon not in tried and not (run.clock.expired and tried):
                tried[epsilon] = solve(request, replace(setup, epsilon=epsilon), run, gain)
        return min(tried, key=lambda epsilon: _rank(tried[epsilon]))

    best = next((epsilon for epsilon in EPSILONS if tried[best_of(epsilon)]), None)
    if best is None and not limit:
        if undecided := [d for d in (limit, *tried.values()) if d.status == DesignStatus.UNDECIDED]:
            return undecided[0]
        verdict = next((d for d in (*tried.values(), limit) if d.diagnosis is not None), limit)
        return replace(
            verdict,
            message=f"{verdict.message} That holds for G = Q and for each of the {len(tried)} values of ε tried.",
        )
    if best is not None and not any_will_do:
        for factor in (10.0, 10**0.5, 10**0.25):  # walk downhill in log ε, then halve the step
            for _ in range(4 if factor == 10 else 1):
                centre = best
                for neighbour in (centre / factor, centre * factor):
                    if (best := best_of(round(neighbour, 6 - math.floor(math.log10(neighbour))))) != centre:
                        break
                if best == centre or (tried[best].bound or 0) > (1 - ACCURACY) * (tried[centre].bound or 0):
                    break
    return min([limit, *tried.values()], key=_rank)


def convex_design(request: Request, run: Run, gain: Matrix | None = None) -> Design:
    """The design of the request's method. With a ``gain``, the best certificate of that gain instead."""
    if request.has_infinite_norm:
        message = (
            "The H2 norm is infinite for every gain, because Dw is not zero in continuous time. "
            'Set Dw to zero, or use objective="hinf".'
        )
        return Design(DesignStatus.INFEASIBLE, message, request, diagnosis=Diagnosis("infinite_norm"))
    setup = Setup(choose_coordinates(request, gain), squared=True)
    if not request.plant.dt and request.method in SLACK_METHODS:
        return _search_epsilon(request, setup, run, gain)
    return (stabilize if request.objective == "stabilize" else _optimize)(request, setup, run, gain)
