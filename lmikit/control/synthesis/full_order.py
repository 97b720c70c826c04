"""The centralized output-feedback design of the plant's own order.

At the optimum I − XY is singular, so no controller can be read off there. We find the optimum first, and then a point a
little above it that is well inside, with small matrices. Each solve gives the coordinates of the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmikit.control.analysis.norms import quietly
from lmikit.control.synthesis.coordinates import Coordinates, block_roots, estimate, even_out, with_measurements
from lmikit.control.synthesis.formulation import TIGHTENING, Setup, goal_of
from lmikit.control.synthesis.gain_check import check_gain
from lmikit.control.synthesis.request import DEFAULT_SHARE, Request
from lmikit.control.synthesis.result import Diagnosis, Remedy, Result
from lmikit.control.synthesis.run import Run
from lmikit.control.systems.feedback import Controller, Measured, augmented, realized_gain
from lmikit.control.systems.plant import dense_plant
from lmikit.control.templates.full_order import FullOrder, full_order
from lmikit.model import Point, Problem, Solution, Status, norm, trace
from lmikit.support.matrices import Array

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
        self.request, self.run, self.plant = request, run, augmented(request.plant, 0)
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

    def _gain(self, coordinates: Coordinates, own: Controller) -> Array:
        """From the controller in our units and without Dyu."""
        assert coordinates.measurements is not None
        rate, inputs, scales, whole = (
            coordinates.rate,
            coordinates.inputs[:, None],
            coordinates.measurements,
            self.request.gain_plant,
        )
        assert isinstance(whole, Measured)
        user = Controller(rate * own.A, rate * own.B * scales, inputs * own.C, inputs * own.D * scales, own.dt)
        return realized_gain(whole, user.gain)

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
                        replace(request, gain_limit=None), self._gain(coordinates, lmi.controller(point))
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
        if (
            request.objective == "hinf"
            and request.gamma
            and least
            and least >= request.gamma
            and len(request.regions) == 1
        ):
            cause = f"No controller reaches gamma={request.gamma:.6g}: the optimum is {least:.6g}."
            missed = Result.infeasible(request, cause, diagnosis=Diagnosis("level"))
            return replace(missed, remedies=(Remedy.LARGER_LEVEL,), lower_bound=least)
        for level in self._levels(optimum):
            if design := self.at_level(optimum.coordinates, level):
                gap = (design.bound or 0.0) / least - 1 if least and (design.norm or 0.0) >= least else None
                design = replace(design, gap=gap)
                is_promised = request.gamma is not None or (gap is not None and gap <= max(request.within or 0, 1e-3))
                return (
                    design
                    if is_promised
                    else design.with_remark("The bound may be further above the optimum than was asked.")
                )
        return failure


def full_order_design(request: Request, run: Run) -> Result:
    return _FullOrder(request, run).design()


def full_order_optimum(request: Request, run: Run) -> float | None:
    """What the dual solution shows the best norm of any controller to be at least."""
    optimum = _FullOrder(request, run).optimum()
    return None if optimum is None else optimum.least
