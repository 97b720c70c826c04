"""The LMI of a request for state feedback, and the way from its solution back to a gain."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import cast

import numpy as np
import scipy.sparse as sp

from lmikit.control import settings
from lmikit.control.analysis.coordinates import Coordinates, estimate, even_out
from lmikit.control.analysis.effort import gain_size
from lmikit.control.convex import own_methods
from lmikit.control.methods import METHODS
from lmikit.control.request import Request, Run, Witness
from lmikit.control.systems import Plant
from lmikit.control.templates import sizes
from lmikit.control.templates.vertex import Setup, Unknowns
from lmikit.model import Constraint, Expression, Point, Problem, Solution, change_of_optimum, symmetric
from lmikit.support.blocks import block_roots, groups_of, invert_blocks
from lmikit.support.matrices import Array, Matrix, dense, diagonal, multiply


class StateLMI:
    """The LMI that designs a gain on the states, or analyses a given ``gain``. An export has ``metadata``."""

    def __init__(
        self, request: Request, setup: Setup, gain: Matrix | None = None, metadata: Mapping[str, object] | None = None
    ) -> None:
        self.request, self.given, self.is_exported = request, gain, metadata is not None
        self.setup = replace(setup, squared=setup.squared and self._has_free_scale())
        self.has_slack = request.method.slack and (bool(request.plant.dt) or setup.epsilon is not None)
        plants, balanced = self._plants(), cache(setup.coordinates.plant)
        self.plants = [balanced(plant) for plant in plants]
        self.plant = self.plants[0]
        unknowns = self._unknowns()
        if gain is not None:
            Z = cast("Expression", setup.coordinates.own_gain(gain) @ unknowns.G)
            side = unknowns.side if request.method.is_built_in else (*unknowns.side, unknowns.Z == Z)
            unknowns = replace(unknowns, Z=Z, side=side)
        into = balanced if unknowns.U is None else cache(lambda plant: request.graph.dilate(balanced(plant)))
        tightening = settings.TIGHTENING if gain is None else 0.0
        self._compose = partial(request.goals.compose, unknowns, plants, tightening=tightening, into=into)
        self.parts = self._compose(self.setup, request.sparsity)
        self.problem = Problem(self.parts.constraints, minimize=self.parts.cost, metadata=metadata)

    @classmethod
    def groups(cls, request: Request) -> list[Array]:
        """The sets of states that a change of coordinates may mix."""
        if request.sparsity is not None or not request.method.is_built_in:
            return list(np.arange(request.plant.states)[:, None])
        return groups_of(request.slack_pattern)

    @classmethod
    def in_its_form(cls, request: Request, coordinates: Coordinates) -> Coordinates:
        return coordinates

    @classmethod
    def coordinates(cls, request: Request, K: Matrix | None = None) -> Coordinates:
        """Choose coordinates for the loop with this gain, or else a moderate one. A large plant is only scaled."""
        plant, regions = request.gain_plant, request.regions
        if request.is_large or plant.states > settings.DENSE_LIMIT:
            return cls.in_its_form(request, even_out(plant, regions))
        return cls.in_its_form(request, estimate(plant, cls.groups(request), request.objective.name, K, regions))

    def _plants(self) -> tuple[Plant, ...]:
        return self.request.gain_plants

    def _has_free_scale(self) -> bool:
        """The LMI for γ² has G at another scale than that for γ, which constants in a user's method would notice."""
        return bool(self.request.method.is_built_in) or own_methods.is_homogeneous(self.request)

    def _unknowns(self) -> Unknowns:
        request, method, is_limit = self.request, self.request.method, self.request.method.slack and not self.has_slack
        if not method.is_built_in:
            own = own_methods.in_units(request, self.setup, self.has_slack, self.setup.coordinates.inverse)
            return own_methods.exported(request, own) if self.is_exported else own
        if method.form == "dilated" and (dilated := (METHODS["clique"] if is_limit else method).dilated):
            return dilated(request.graph)
        if is_limit:  # G = Q, which is what ε → 0 tends to
            pattern = request.slack_pattern * request.slack_pattern.T
            return Unknowns(symmetric("Q", request.plant.states, pattern), request.unknowns.Z, slack=False)
        return request.unknowns

    def solve(self, run: Run, tolerance: float, retries: int = 0, problem: Problem | None = None) -> Solution:
        """A witness must meet the LMI strictly. Other gains are checked afresh, and a margin would bias the bound."""
        request, has_cost = self.request, self.parts.cost is not None
        margin = None if request.needs_witness or not has_cost else 0.0
        margin = settings.SPARSE_MARGIN if request.is_large and has_cost else margin
        may_restrict = request.sparsity is not None
        return run.solve(problem or self.problem, tolerance, retries, margin=margin, may_restrict=may_restrict)

    def solve_at_floor(self, run: Run, tolerance: float) -> Solution:
        """A point well inside the solutions whose bound is the floor."""
        return self.solve(run, tolerance)

    def _reduced(self, point: Solution | Point, matrix: Expression, *, is_gain: bool = False) -> Matrix:
        """A value, brought from the dilated form to the plant's size."""
        if self.parts.unknowns.U is None:
            return point[matrix]
        dilation = self.request.graph.dilation
        left = dilation.input_average if is_gain else dilation.state_average
        return left @ point[matrix] @ dilation.state_average.T

    def gain(self, point: Solution | Point) -> Matrix:
        """K = Z·G⁻¹ in the user's coordinates, with exact zeros outside the pattern. It is not yet certified."""
        request, unknowns = self.request, self.parts.unknowns
        G, Z = self._reduced(point, unknowns.G), self._reduced(point, unknowns.Z, is_gain=True)
        if unknowns.U is not None:  # the hidden equalities hold only to the solver's accuracy
            G = dense(request.slack_pattern) * dense(G)
        K = multiply(Z, invert_blocks(G))
        K = self.setup.coordinates.user_gain(K if request.method.is_built_in else own_methods.in_pattern(request, K))
        return sp.csr_array(K) if request.is_large else dense(K)

    def claim(self, point: Point) -> float:
        """The bound that the gain at this point is to be certified with."""
        return self.parts.bound(point)

    def lyapunov(self, point: Point) -> Matrix:
        """The first plant's Q in our coordinates, scaled as in the LMI for γ itself."""
        Q = self._reduced(point, self.parts.lyapunov)
        if self.setup.squared and self.request.objective.name == "hinf":
            return Q / (self.parts.bound(point) * self.setup.coordinates.unit("hinf"))
        return Q

    def centred(self, point: Point) -> Array:
        """The change of states after which the point has Q near I."""
        Q = dense(self.lyapunov(point))
        return block_roots(Q + 1e-8 * np.trace(Q) / len(Q) * np.eye(len(Q)), self.groups(self.request))

    def slope(self, solution: Solution) -> float:
        """The derivative of the bound in log ε, at an optimum. The LMI is affine in ε, so its dual gives that."""
        parts, request, doubled = self.parts, self.request, replace(self.setup, epsilon=2 * (self.setup.epsilon or 0.0))
        given = (parts.extras.lyapunov | parts.extras.others).__getitem__
        twin = self._compose(doubled, request.sparsity, given=given)
        change, cost = change_of_optimum(solution, parts.constraints, twin.constraints), solution.objective or 0.0
        return change / (2 * np.sqrt(cost)) if parts.power == 2 and cost > 0 else change

    def witness(self, point: Point) -> Witness:
        G, extras = point[self.parts.unknowns.G], self.parts.extras
        lyapunov, others = ({name: point[M] for name, M in each.items()} for each in (extras.lyapunov, extras.others))
        return Witness(self.setup, G, lyapunov, others) if lyapunov else Witness(self.setup, None, {"Q": G}, others)

    @cached_property
    def _read(self) -> tuple[Expression, Expression, Matrix, Matrix]:
        """The parts of G and Z that the gain depends on, with the maps to the user's signals and back."""
        return self.parts.unknowns.G, self.parts.unknowns.Z, self.setup.coordinates.T, self.setup.coordinates.inverse

    def size(self) -> tuple[Expression, list[Constraint]]:
        """A loose convex bound on the size of the gain."""
        (G, Z, _, back), inputs = self._read, diagonal(self.setup.coordinates.inputs)
        return sizes.by_factors(G, cast("Expression", inputs @ Z) / gain_size(inputs), back / gain_size(back))

    def size_near(self, point: Point, size: float, square: Expression | float) -> Constraint | None:
        """‖K‖² ≤ square·size², by a bound that is exact at the point, where the gain has that size."""
        (G, Z, out, back), inputs = self._read, diagonal(self.setup.coordinates.inputs)
        right = multiply(invert_blocks(point[G]), back)
        Y, V = cast("Expression", out @ G) @ right, cast("Expression", inputs @ Z) @ right / size
        return sizes.near_a_point(Y, V, square)
