"""The LMI problem of a request, and the way from its solution back to a gain."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.coordinates import (
    Coordinates,
    estimate,
    even_out,
    groups_of,
    invert_blocks,
    with_measurements,
)
from lmikit.control.convex.measured_states import led_by_measurements, readings_of
from lmikit.control.request.request import Request
from lmikit.control.systems.feedback import Measured, realized_gain
from lmikit.control.systems.network import neighbouring_states
from lmikit.control.systems.plant import Plant
from lmikit.control.templates import structures
from lmikit.control.templates.composition import Composition, Goal, Sparsity, compose
from lmikit.control.templates.structures import Structure
from lmikit.model import Assignment, Expression, Point, Problem, Solution, Variable, change_of_optimum
from lmikit.support.matrices import Array, Matrix, dense, diagonal, multiply, triplets
from lmikit.support.memory import require_memory

TIGHTENING = 2e-5  # by which pole regions and levels shrink, so that a gain on the boundary still meets them


@dataclass(frozen=True)
class Setup:
    """How the LMI of a request is written.

    ``epsilon`` is the ε of a slack method in continuous time, in the coordinates' unit of time; None stands for its
    limit G = Q. With ``squared``, an H∞ bound is minimized in the smaller LMI for γ², down to the requested level.
    No bound is minimized below ``floor``.
    """

    coordinates: Coordinates
    epsilon: float | None = None
    squared: bool = False
    floor: float | None = None


@dataclass(frozen=True)
class Witness:
    """Values of an LMI's unknowns, by name. With them, a gain is checked by evaluating the LMI."""

    setup: Setup
    values: Mapping[str, Matrix | float]


def state_groups(request: Request) -> list[Array]:
    if request.is_output:
        return [np.arange(request.gain_plant.states)]
    if request.lyapunov == "sparse":
        return list(np.arange(request.plant.states)[:, None])
    return groups_of(request.graph.slack_pattern(request.method))


def in_the_form_of(request: Request, coordinates: Coordinates) -> Coordinates:
    """The LMI of static output feedback needs the measurements as its first states."""
    if request.is_output and not request.order and request.gain_plant.Cy.any():
        return led_by_measurements(coordinates, request)
    return with_measurements(coordinates, request.gain_plant) if request.is_output else coordinates


def choose_coordinates(request: Request, K: Matrix | None = None, *, is_rough: bool = False) -> Coordinates:
    """Rough ones need no dense decomposition."""
    if request.is_large or is_rough:
        return in_the_form_of(request, even_out(request.gain_plant, request.regions))
    coordinates = estimate(request.gain_plant, state_groups(request), request.objective, K, request.regions)
    return in_the_form_of(request, coordinates)


def require_room(request: Request) -> None:
    """Refuse a dense design that cannot fit, before anything of its size is built."""
    n, plant = request.plant.states, request.plant
    if request.lyapunov == "sparse" and request.method != "centralized":
        return
    has_full_matrix = request.method in (*structures.SLACK_METHODS, "centralized")
    unknowns = len(request.plants) * n * (n + 1) / 2 if has_full_matrix else 0
    unknowns += (2 * n**2 if request.order == "full" else n**2) if request.is_output else 0
    require_memory(
        3000.0 * unknowns + 600.0 * (n + plant.inputs + sum(plant.Dw.shape)) ** 2,
        f"A design for {n} states with method={request.method!r} and a dense Lyapunov matrix",
        'For a sparse plant and graph, use lyapunov="sparse".',
    )


def _sparsity(request: Request) -> Sparsity | None:
    """On the sparse path, Q is free between states that the plant couples or whose agents are neighbours."""
    if request.lyapunov == "dense":
        return None
    pattern = neighbouring_states(request.graph).astype(float)
    for plant in request.plants:
        pattern = pattern + abs(sp.csr_array(plant.A))
    return Sparsity((pattern + pattern.T).sign(), request.graph.gain_pattern.astype(float))


def goal_of(request: Request, setup: Setup, tightening: float) -> Goal:
    coordinates, disks, abscissa = setup.coordinates, [], None
    for region in request.regions[1:]:
        if region.radius is None:
            abscissa = region.centre * (1 + tightening) / coordinates.rate
        else:
            room = (
                min(region.radius, abs(1 - region.radius)) if request.plant.dt and not region.centre else region.radius
            )
            disks.append((region.centre / coordinates.rate, (region.radius - tightening * room) / coordinates.rate))
    level = None if request.gamma is None else request.gamma * coordinates.unit("hinf")
    goal = Goal(
        request.objective, level, tuple(disks), abscissa, setup.epsilon or 1.0, unit=coordinates.unit(request.objective)
    )
    if request.objective == "h2":
        return replace(goal, level=level and level * (1 - tightening), squared=True, floor=setup.floor)
    if request.objective == "hinf" and setup.squared:
        return replace(goal, level=None, squared=True, floor=setup.floor or (request.gamma and 0.999 * request.gamma))
    return replace(goal, floor=setup.floor)


def has_slack(request: Request, setup: Setup) -> bool:
    return request.method in structures.SLACK_METHODS and (bool(request.plant.dt) or setup.epsilon is not None)


def _structure(request: Request, setup: Setup) -> Structure:
    method, network = request.method, request.graph
    is_limit = method in structures.SLACK_METHODS and not has_slack(request, setup)
    if request.is_output:
        readings = readings_of(request)
        return structures.on_outputs(
            request.plant.states, readings.free, readings.mixing, slack=has_slack(request, setup)
        )
    if request.form == "dilated":
        return structures.DILATED["clique" if is_limit else method](network)
    return structures.limit(network, method) if is_limit else structures.REDUCED[method](network)


class Formulation:
    """The LMI of a design.

    Attributes
    ----------
    problem
        The ``Problem``. Its optimum is γ for ``"hinf"``, and the square of the bound for ``"h2"``.
    plant
        The plant that it is written for, which is the user's in balanced coordinates, before any dilation.
    """

    def __init__(
        self, request: Request, setup: Setup, gain: Matrix | None = None, metadata: Mapping[str, object] | None = None
    ) -> None:
        self._request, self._setup = request, setup
        plants = [setup.coordinates.plant(plant) for plant in request.gain_plants]
        self.plant: Plant = plants[0]
        structure = _structure(request, setup)
        if gain is not None:
            structure = structures.of_gain(
                setup.coordinates.own_gain(gain), structure.G, slack=structure.slack, side=structure.side
            )
        if request.form == "dilated":
            plants = [request.graph.dilate(plant) for plant in plants]
        goal = goal_of(request, setup, TIGHTENING if gain is None else 0.0)
        self._plants, self._parts = plants, compose(structure, goal, plants, _sparsity(request))
        self.problem = Problem(self._parts.constraints, minimize=self._parts.cost, metadata=metadata)

    def _reduced(self, point: Solution | Point, variable: Expression, *, is_gain: bool = False) -> Matrix:
        """A variable's value, brought from the dilated form to the plant's size. It is found by its name."""
        assert isinstance(variable, Variable)
        value = point[variable.name]
        value = np.array([[value]]) if np.isscalar(value) else value
        if self._request.form != "dilated":
            return value
        dilation = self._request.graph.dilation
        return (dilation.input_average if is_gain else dilation.state_average) @ value @ dilation.state_average.T

    def gain(self, solution: Solution | Point) -> Matrix:
        """K = Z·G⁻¹ in the user's coordinates, with exact zeros outside the pattern. It is not yet certified."""
        request, structure = self._request, self._parts.structure
        if request.is_output:
            return self._output_gain(solution)
        G, Z = self._reduced(solution, structure.G), self._reduced(solution, structure.Z, is_gain=True)
        if request.form == "dilated":  # the hidden equalities hold only to the solver's accuracy
            G = request.graph.slack_pattern(request.method).multiply(G).toarray()
        K = self._setup.coordinates.user_gain(multiply(Z, invert_blocks(G)))
        return sp.csr_array(K) if request.is_large else dense(K)

    def _output_gain(self, solution: Solution | Point) -> Array:
        """Each row solves K·Cy = Z·G⁻¹ on its own measurements, which may be dependent."""
        structure, plant, free = self._parts.structure, self._request.gain_plant, self._request.free_entries
        assert isinstance(plant, Measured)
        Cy, K = self.plant.Cy, np.zeros(free.shape)
        wanted = self._reduced(solution, structure.Z) @ np.linalg.inv(self._reduced(solution, structure.G))
        for row, (reads, target) in enumerate(zip(free, wanted, strict=True)):
            K[row, reads] = np.linalg.lstsq(Cy[reads].T, target, rcond=1e-10)[0]
        return np.asarray(realized_gain(plant, dense(self._setup.coordinates.user_gain(K))) * free)


class DesignLMI(Formulation):
    """What a design sees of its formulation, beyond what a user does. With a ``gain``, the LMI analyses that."""

    @property
    def request(self) -> Request:
        return self._request

    @property
    def setup(self) -> Setup:
        return self._setup

    @property
    def parts(self) -> Composition:
        return self._parts

    def lyapunov(self, point: Point) -> Matrix:
        """The first plant's Q in our coordinates, scaled as in the LMI for γ itself."""
        Q = self._reduced(point, self.parts.lyapunov)
        if self.setup.squared and self.request.objective == "hinf":
            return Q / (self.bound(point) * self.parts.goal.unit)
        return Q

    def bound(self, point: Point) -> float:
        return _bound(self.parts, point)

    def slope(self, solution: Solution) -> float:
        """The derivative of the bound in log ε, at an optimum. The LMI is affine in ε, so its dual gives that."""
        parts = self.parts
        doubled = replace(parts.goal, epsilon=2 * parts.goal.epsilon)
        twin = compose(parts.structure, doubled, self._plants, _sparsity(self.request), parts.unknowns.__getitem__)
        change, cost = change_of_optimum(solution, parts.constraints, twin.constraints), solution.objective or 0.0
        return change / (2 * np.sqrt(cost)) if parts.goal.squared and cost > 0 else change

    def witness(self, point: Point) -> Witness:
        return Witness(
            self.setup,
            {name: value for name, value in point.by_name().items() if name != "Z" and not name.startswith("size_")},
        )


def _bound(parts: Composition, point: Point | Assignment) -> float:
    """The bound on the norm that the LMI claims at a point."""
    goal = parts.goal
    if parts.cost is None:
        return goal.level / goal.unit if goal.level else 0.0
    cost = max(float(dense(point[parts.cost]).item()), 0.0)
    return float(np.sqrt(cost)) if goal.squared else cost


def _in_plain_coordinates(witness: Witness) -> Witness:
    """The witness for a diagonal T. A plant is transformed by that with a small error in each entry, and a proof for
    the result carries over. A T with blocks could amplify round-off at will."""
    coordinates = witness.setup.coordinates
    if len(triplets(coordinates.T)[0]) == coordinates.T.shape[0] and coordinates.T.diagonal().all():
        return witness
    scales = np.linalg.norm(dense(coordinates.T), axis=1)
    turn = dense(coordinates.T) / scales[:, None]
    values = {
        name: turn @ (M * np.ones((1, 1))) @ turn.T if name[0] in "GQ" else M for name, M in witness.values.items()
    }
    return Witness(replace(witness.setup, coordinates=replace(coordinates, T=diagonal(scales))), values)


def witnessed_bound(request: Request, K: Matrix, witness: Witness) -> float | None:
    """The bound that the witness proves for K, or None. Each LMI must be proven to hold with Z = K·G."""
    witness, known = _in_plain_coordinates(witness), Assignment()
    setup, values = witness.setup, witness.values
    slack = "G" in values
    G = known.variable("G", values["G" if slack else "Q"], is_symmetric=not slack)
    structure = structures.of_gain(setup.coordinates.own_gain(K), G, slack=slack)
    plants = [setup.coordinates.plant(plant) for plant in request.plants]
    goal = replace(goal_of(request, setup, 0.0), floor=None)

    def given(name: str) -> Expression:
        return known.variable(name, values[name], is_symmetric=True)

    parts = compose(structure, goal, plants, _sparsity(request), given)
    return _bound(parts, known) if known.satisfies(parts.constraints) else None
