"""The centralized output-feedback design of the plant's own order.

At the optimum I − XY is singular, so no controller can be read off there. We find the optimum first, and then a point a
little above it that is well inside, with small matrices. Each solve gives the coordinates of the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmikit.control.analysis.coordinates import Coordinates, block_roots, estimate, even_out, with_measurements
from lmikit.control.analysis.norms import quietly
from lmikit.control.check.gain_check import check_gain
from lmikit.control.convex.central import Central, lower_bound, user_gain
from lmikit.control.convex.formulation import TIGHTENING, Setup, goal_of
from lmikit.control.request.request import DEFAULT_SHARE, Request
from lmikit.control.request.result import Diagnosis, Remedy, Result
from lmikit.control.request.run import Run
from lmikit.control.systems.feedback import augment
from lmikit.control.systems.plant import dense_plant
from lmikit.control.templates.full_order import FullOrder, full_order
from lmikit.model import Point, Problem, Solution, Status, norm, trace

ATTEMPTS = 4
BACK_OFFS = (3e-3, 1e-2, 3e-2, 0.1, 0.5, 3.0, 100.0)


@dataclass(frozen=True)
class Optimum:
    """A bound that the LMI has reached, and in which coordinates. ``least`` is one that was shown out of reach."""

    coordinates: Coordinates
    reached: float
    least: float | None


class _FullOrder:
    def __init__(self, request: Request, run: Run) -> None:
        self.request, self.run, self.plant = request, run, augment(request.plant, 0)
        self.power = 2 if request.objective == "h2" else 1
        self.backend = ""

    def _lmi(self, coordinates: Coordinates) -> FullOrder:
        goal, (m, p) = goal_of(self.request, Setup(coordinates), TIGHTENING), self.plant.Dyu.T.shape
        return full_order(coordinates.plant(self.plant), goal, self.request.free_entries[:m, :p])

    def _solve(self, problem: Problem, tolerance: float, margin: float | None) -> Solution:
        solution = self.run.solve(problem, tolerance, margin, retries=2)
        self.backend = solution.backend
        return solution

    def starts(self) -> Iterator[Coordinates]:
        request, plant = self.request, dense_plant(self.request.plant)
        yield with_measurements(
            estimate(plant, [np.arange(plant.states)], request.objective, None, request.regions), self.plant
        )
        if not self.run.clock.expired:
            yield with_measurements(even_out(plant, request.regions), self.plant)

    def _recentred(self, coordinates: Coordinates, lmi: FullOrder, point: Point, bound: float) -> Coordinates:
        """X and Y become equal and diagonal, and the bound 1."""
        size = (bound * coordinates.unit(self.request.objective)) or 1.0
        try:
            with quietly():
                X, Y = (M + 1e-10 * np.trace(M) * np.eye(len(M)) for M in (point[lmi.X], point[lmi.Y]))
                T = block_roots(X, [np.arange(len(X))], Y) / (size**0.5 if self.power == 2 else 1.0)
        except np.linalg.LinAlgError:
            return coordinates
        is_sound = np.isfinite(T).all() and 1e-30 < size < 1e30
        return with_measurements(coordinates.then(T, size**-0.5, size**-0.5), self.plant) if is_sound else coordinates

    def _descend(self, coordinates: Coordinates) -> Optimum | None:
        best: Optimum | None = None
        for _ in range(ATTEMPTS):
            lmi, unit = self._lmi(coordinates), coordinates.unit(self.request.objective)
            solution = self._solve(Problem(lmi.constraints, minimize=lmi.cost), 2e-5, 0.0)
            if solution.last_point is None or lmi.cost is None:
                break
            cost = max(float(np.sum(solution.last_point[lmi.cost])), 0.0)
            reached, least = (
                max(value, 0.0) ** (1 / self.power) / unit for value in (cost, cost - (solution.gap or 0.0))
            )
            if solution.status == Status.OPTIMAL:
                return Optimum(coordinates, reached, least)
            if solution.gap is not None and (best is None or reached < best.reached):
                best = Optimum(coordinates, reached, None)
            if self.run.clock.expired:
                break
            coordinates = self._recentred(coordinates, lmi, solution.last_point, reached)
        return best

    def optimum(self) -> Optimum | None:
        found = []
        for start in self.starts():
            if (optimum := self._descend(start)) is not None:
                found.append(optimum)
                if optimum.least is not None:
                    return optimum
        return min(found, key=lambda each: each.reached, default=None)

    def at_level(self, coordinates: Coordinates, level: float | None) -> Result | None:
        """A certified design whose bound is at most the level. A loose tolerance leaves the point well inside."""
        request = self.request
        for is_small in (True, True, False, False):
            lmi, aim = self._lmi(coordinates), (level or 0.0) * (1 - 1.5e-4)
            ceiling = [] if lmi.cost is None else [lmi.cost < (aim * coordinates.unit(request.objective)) ** self.power]
            size = (trace(lmi.X) + trace(lmi.Y)) / self.plant.states + norm(lmi.gains, 2)
            solution = self._solve(Problem(lmi.constraints + ceiling, minimize=size if is_small else None), 0.1, None)
            if (point := solution.last_point) is None or (self.run.clock.expired and solution.status != Status.OPTIMAL):
                if solution.status == Status.INFEASIBLE or self.run.clock.expired:
                    return None
                continue
            try:
                with quietly():
                    design = check_gain(
                        replace(request, gain_limit=None), user_gain(request, coordinates, lmi.controller(point))
                    )
            except np.linalg.LinAlgError:
                design = Result.undecided(request)
            if design and (design.bound or 0.0) <= (level or np.inf):
                return replace(design, request=request, backend=self.backend)
            coordinates = self._recentred(coordinates, lmi, point, level or 0.0)
        return None

    def _levels(self, optimum: Optimum) -> list[float]:
        request, base = self.request, optimum.least or optimum.reached
        if request.objective == "hinf" and request.gamma is not None:
            return [request.gamma]
        first = DEFAULT_SHARE if request.within is None else max(request.within, DEFAULT_SHARE)
        levels = [base * (1 + share) for share in (first, *BACK_OFFS) if share >= first]
        unit = optimum.coordinates.unit(request.objective)  # an optimum of zero has no scale of its own
        return levels if base * unit > 1e-5 else [floor / unit for floor in (1e-4, 1e-3, 1e-2, 1e-1, 1.0)]

    def design(self) -> Result:
        request = self.request
        failure = Result.undecided(request, "The LMI of full order gave no controller that could be certified.")
        if request.objective == "stabilize":
            return next((design for start in self.starts() if (design := self.at_level(start, None))), failure)
        if (optimum := self.optimum()) is None:
            return failure
        least = optimum.least
        for level in self._levels(optimum):
            if design := self.at_level(optimum.coordinates, level):
                gap = (design.bound or 0.0) / least - 1 if least and (design.norm or 0.0) >= least else None
                return replace(design, gap=gap)
        return failure


def _level_missed(request: Request, least: float) -> Result:
    cause = f"No controller reaches gamma={request.gamma:.6g}: none has a norm below {least:.6g}."
    missed = Result.infeasible(request, cause, diagnosis=Diagnosis("level"))
    return replace(missed, remedies=(Remedy.LARGER_LEVEL,))


def full_order_design(request: Request, run: Run) -> Result:
    """By Riccati equations, and by LMIs where those find nothing or a further requirement binds."""
    unlimited, design, least = replace(request, gain_limit=None), None, None
    if not run.affords(request.plant.states, 500 if request.objective == "hinf" else 150):
        return Result.out_of_time(request)
    if request.objective != "stabilize":
        central = Central(unlimited, run)
        design, least = central.design(), None if request.is_aim else central.least
        if design is None and request.gamma is not None:
            least_peak = least if request.objective == "hinf" else lower_bound(replace(request, objective="hinf"), run)
            if least_peak and least_peak >= request.gamma:
                return replace(_level_missed(request, least_peak), lower_bound=least)
    is_plain = len(request.regions) == 1 and not request.has_several_requirements
    is_done = design is not None and (is_plain or _is_as_asked(design))
    if not is_done and run.affords(request.plant.states, 200):
        by_lmi = _FullOrder(request, run).design()
        design = by_lmi if design is None or (by_lmi and (by_lmi.bound or 0.0) < (design.bound or 0.0)) else design
    if design is None:
        return Result.out_of_time(request)
    if design and design.gap is None and not _is_as_asked(design):
        design = design.with_remark("The bound may be more than 0.1% above the optimum.")
    return replace(design, request=request, lower_bound=least)


def _is_as_asked(design: Result) -> bool:
    request = design.request
    if request.is_aim or request.objective == "stabilize" or (request.objective == "hinf" and request.gamma):
        return True
    return design.gap is not None and design.gap <= max(request.within or 0.0, 1e-3)
