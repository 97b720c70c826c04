"""The LMI of a controller of the plant's own order."""

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.coordinates import Coordinates, estimate, with_measurements
from lmikit.control.convex.state_lmi import StateLMI
from lmikit.control.request import Request, Run
from lmikit.control.systems import Plant, dense_plant
from lmikit.control.systems.feedback import augment, realized_gain
from lmikit.control.templates.full_order import FullOrderUnknowns
from lmikit.model import Constraint, Expression, Point, Problem, Solution, norm, scalar, trace
from lmikit.support.blocks import block_roots
from lmikit.support.matrices import Array, Matrix, dense


class FullOrderLMI(StateLMI):
    @classmethod
    def in_its_form(cls, request: Request, coordinates: Coordinates) -> Coordinates:
        return with_measurements(coordinates, augment(request.plant, 0))

    @classmethod
    def coordinates(cls, request: Request, K: Matrix | None = None) -> Coordinates:
        plant, everything = dense_plant(request.plant), [np.arange(request.plant.states)]
        return cls.in_its_form(request, estimate(plant, everything, request.objective.name, None, request.regions))

    def _plants(self) -> tuple[Plant, ...]:
        return (augment(self.request.plant, 0),)

    def _has_free_scale(self) -> bool:
        return False

    def _unknowns(self) -> FullOrderUnknowns:
        feedthrough = self.request.free_entries[: self.plant.inputs, : self.plant.measurements]
        self._own = FullOrderUnknowns.of(self.plant.states, feedthrough)
        return self._own

    def solve_at_floor(self, run: Run, tolerance: float) -> Solution:
        """Those solutions reach to infinity, where I − XY is singular. So this is one with small matrices."""
        parts, (size, bounds) = self.parts, self.size()
        bounds += [] if parts.cost is None else [parts.cost < (self.setup.floor or 0.0) ** parts.power]
        problem = Problem(parts.constraints[:-1] + bounds, minimize=size)  # the floor comes last
        return run.solve(problem, 5 * settings.ROUGH_TOLERANCE, retries=2)

    def gain(self, point: Solution | Point) -> Array:
        controller = self.setup.coordinates.user_controller(self._own.controller(self.plant, point))
        return realized_gain(self.request.gain_plant, controller.gain)

    def claim(self, point: Point) -> float:
        return 0.0

    def centred(self, point: Point) -> Array:
        """X and Y become equal and diagonal."""
        X, Y = dense(point[self._own.X]), dense(point[self._own.Y])
        X, Y = (M + 1e-10 * np.trace(M) * np.eye(len(M)) for M in (X, Y))
        return block_roots(X, [np.arange(len(X))], Y)

    def size(self) -> tuple[Expression, list[Constraint]]:
        own, effort = self._own, scalar("size")
        return (trace(own.X) + trace(own.Y)) / self.plant.states + effort, [norm(own.Z, 2) <= effort]

    def size_near(self, point: Point, size: float, square: Expression | float) -> None:
        return None
