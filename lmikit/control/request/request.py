"""What a user asks for, checked once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import networkx as nx
import numpy as np

from lmikit.control.systems.feedback import augment
from lmikit.control.systems.network import Network, on_measurements, require_fit, require_undirected
from lmikit.control.systems.plant import ALL_MATRICES, MATRICES, Plant, as_gain
from lmikit.control.systems.regions import Region
from lmikit.control.templates.structures import DILATED, REDUCED
from lmikit.errors import InputError, require_choice
from lmikit.support.matrices import Array, Matrix, MatrixLike, as_count, as_number, dense
from lmikit.support.memory import require_memory

Plants: TypeAlias = Plant | Sequence[Plant]
Pattern: TypeAlias = Network | nx.Graph | MatrixLike | None

OBJECTIVES = ("stabilize", "hinf", "h2")
METHODS = tuple(REDUCED)
FORMS = ("reduced", "dilated")
LYAPUNOV = ("dense", "sparse")
FEEDBACK = ("state", "output")
DEFAULT_SHARE = 8e-4  # of a bound, that is spent on a smaller gain. With the gap, it stays within 0.1%
DENSE_LIMIT = 400  # states up to which poles, true norms and P are computed on the sparse path


@dataclass(frozen=True)
class Request:
    plants: tuple[Plant, ...]
    network: Network | None
    objective: str
    method: str
    form: str = "reduced"
    lyapunov: str = "dense"
    gamma: float | None = None
    decay_rate: float | None = None
    pole_disk: tuple[float, float] | None = None
    within: float | None = None
    gain_limit: float | None = None
    feedback: str = "state"
    order: int | str = 0
    is_aim: bool = False  # whether the norm only guides a design for stability, so that a rough optimum will do
    is_any_method: bool = False  # whether the user left the method to us

    @property
    def plant(self) -> Plant:
        return self.plants[0]

    @cached_property
    def graph(self) -> Network:
        """The network that binds the gain: for a centralized design, one agent that has everything."""
        if self.network is None or self.method == "centralized":
            return Network(
                nx.empty_graph(1), self.plant.measurements if self.is_output else self.plant.states, self.plant.inputs
            )
        return on_measurements(self.network, self.plant) if self.is_output else self.network

    @property
    def is_output(self) -> bool:
        return self.feedback == "output"

    @property
    def controller_sizes(self) -> list[int]:
        """The controller's states, by agent. One without inputs has no use for any."""
        order = self.plant.states if self.order == "full" else int(self.order)
        return [order * (inputs > 0) for inputs in self.graph.input_sizes]

    @property
    def controller_states(self) -> int:
        return sum(self.controller_sizes) if self.order else 0

    @cached_property
    def gain_plants(self) -> tuple[Plant, ...]:
        """The plants around which the controller is a static gain."""
        return tuple(augment(plant, self.controller_states) for plant in self.plants) if self.is_output else self.plants

    @property
    def gain_plant(self) -> Plant:
        return self.gain_plants[0]

    @cached_property
    def gain_pattern(self) -> Matrix:
        """Of that gain. An agent reads its neighbours' measurements, and only its own states."""
        if not self.order:
            return self.graph.gain_pattern
        graph, sizes = self.graph, self.controller_sizes
        inputs, measured, own = (
            np.repeat(np.arange(len(sizes)), each) for each in (graph.input_sizes, graph.state_sizes, sizes)
        )
        rows = np.append(inputs, own)
        return np.hstack([dense(graph.adjacency)[np.ix_(rows, measured)], rows[:, None] == own])

    @cached_property
    def free_entries(self) -> Array:
        """The pattern, less the entries that would pass noise straight to z, where that makes the H2 norm infinite."""
        free = dense(self.gain_pattern).astype(bool)
        for plant in self.gain_plants if self.is_output and self.objective == "h2" and not self.plant.dt else ():
            free &= ~np.outer(plant.D.any(axis=0), plant.Dyw.any(axis=1))
        return free

    @property
    def is_unstructured(self) -> bool:
        """Whether every entry of the gain is free."""
        pattern = self.graph.gain_pattern
        return bool(pattern.sum() == pattern.shape[0] * pattern.shape[1])

    @property
    def has_several_requirements(self) -> bool:
        """Whether a slack variable can gain something even without a pattern, by giving each its own Q."""
        return len(self.plants) > 1 or len(self.regions) > 1 or (self.objective == "h2" and self.gamma is not None)

    @property
    def is_large(self) -> bool:
        return self.lyapunov == "sparse" and self.plant.states > DENSE_LIMIT

    @property
    def needs_witness(self) -> bool:
        """Whether only the LMI's own matrices can certify a gain: over a polytope, or too large for dense checks."""
        return len(self.plants) > 1 or self.is_large

    @property
    def regions(self) -> list[Region]:
        """The stable region first, then the requested ones."""
        dt = self.plant.dt
        regions = [Region(0.0, 1.0 if dt else None, "stability")]
        if self.decay_rate:
            rate = self.decay_rate
            regions.append(
                Region(0.0, math.exp(-rate * dt), "the decay rate") if dt else Region(-rate, None, "the decay rate")
            )
        if self.pole_disk is not None:
            regions.append(Region(*self.pole_disk, "the pole disk"))
        return regions

    @property
    def has_infinite_norm(self) -> bool:
        """Whether H2 is asked in continuous time with Dw ≠ 0, which no gain can mend."""
        return self.objective == "h2" and not self.plant.dt and any(abs(plant.Dw).sum() for plant in self.plants)

    @cached_property
    def has_free_inputs(self) -> bool:
        """Whether some input has no price in z, or some measurement no noise. The optimum may then take any gain."""
        sides = [self.plant.D, *([self.plant.Dyw.T] if self.is_output else [])]
        return any(not (abs(side).sum(axis=0) > 0).all() or side.shape[0] < side.shape[1] for side in sides)

    def stabilizing(self) -> "Request":
        return replace(self, objective="stabilize", gamma=None, within=None)


def _measured(plant: Plant) -> Plant:
    """Without a disturbance there is no norm, and so C and D can only be the measurement."""
    if abs(plant.Cy).sum():
        return plant
    if plant.C.shape[0] and not plant.has_norm:
        return Plant(plant.A, plant.B, dt=plant.dt, Cy=plant.C, Dyu=plant.D)
    raise InputError(
        'feedback="output" needs the measurement y = Cy·x + Dyw·w. Give the plant Cy, which files may call C2.'
    )


def _plants(plant: Plants, is_output: bool) -> tuple[Plant, ...]:
    plants = tuple(plant) if isinstance(plant, Sequence) and not isinstance(plant, str) else (plant,)
    if not plants or not all(isinstance(vertex, Plant) for vertex in plants):
        raise InputError(
            "The plant must be an lk.Plant, or a list of them for a robust design. "
            "Use lk.load for a file, and Plant.from_statespace for a StateSpace."
        )
    plants = tuple(map(_measured, plants)) if is_output else plants
    for number, vertex in enumerate(plants):
        for name in ALL_MATRICES if is_output else MATRICES:
            if getattr(vertex, name).shape != getattr(plants[0], name).shape:
                raise InputError(
                    f"{name} of vertex {number} differs in shape from that of vertex 0. Give plants of one size."
                )
        if vertex.dt != plants[0].dt:
            raise InputError(
                f"Vertex {number} has dt={vertex.dt:g}, and vertex 0 dt={plants[0].dt:g}. Give one sample time."
            )
    return plants


def _network(network: Pattern, plant: Plant, is_output: bool) -> Network | None:
    if network is None:
        return None
    if not isinstance(network, Network):
        network = (
            Network(network)
            if isinstance(network, nx.Graph)
            else Network.from_mask(as_gain(plant, network, is_output=is_output))
        )
    if is_output:
        on_measurements(network, plant)
    else:
        require_fit(network, plant)
    return network


def _disk(pole_disk: Sequence[float] | None) -> tuple[float, float] | None:
    if pole_disk is None:
        return None
    if np.shape(pole_disk) != (2,):
        raise InputError(f"pole_disk must be a pair (centre on the real axis, radius), not {pole_disk!r}.")
    return as_number(pole_disk[0], "The centre of pole_disk"), as_number(
        pole_disk[1], "The radius of pole_disk", least=0, exclusive=True
    )


def _least_conservative(request: Request) -> str:
    if request.form == "dilated" and request.network is not None:
        return "clique_ext"
    is_exact = request.is_unstructured and not request.has_several_requirements and not request.is_output
    return "centralized" if is_exact else "invariant"


def _with_sizes(request: Request, within: float | None, gain_limit: float | None) -> Request:
    within = None if within is None else as_number(within, "within", least=0)
    if within is not None and (request.objective == "stabilize" or (request.objective == "hinf" and request.gamma)):
        raise InputError(
            "within is a share of a minimized bound, and here none is minimized. With gamma, the gain is made small "
            'anyway; with objective="stabilize", use gain_limit.'
        )
    limit = None if gain_limit is None else as_number(gain_limit, "gain_limit", least=0, exclusive=True)
    return replace(request, within=within, gain_limit=limit)


def _with_feedback(request: Request, feedback: str, order: int | str) -> Request:
    if isinstance(order, str):
        require_choice("order", order, ["full"])
    order = order if isinstance(order, str) else as_count(order, "order")
    if feedback == "state":
        if order:
            raise InputError(
                'order is for a controller with states. Add feedback="output", with Cy = I to read all of x.'
            )
        return request
    if request.form == "dilated" or request.lyapunov == "sparse":
        raise InputError('Output feedback has only form="reduced" and lyapunov="dense". Leave those arguments out.')
    if len(request.plants) > 1 and any(abs(plant.Dyu).sum() for plant in request.plants):
        raise InputError(
            "A polytope with Dyu has no closed loop that is a polytope. Filter u or y, so that Dyu is zero."
        )
    if order == "full" and (len(request.plants) > 1 or request.method not in ("auto", "centralized")):
        raise InputError('order="full" is the centralized design for one plant. Otherwise give the order as a number.')
    states = request.plant.states + (request.plant.states if isinstance(order, str) else order)
    require_memory(
        400.0 * states**2, f"Output feedback with {states} states in the loop", "Reduce the plant or the order."
    )
    return replace(request, feedback=feedback, order=order, method="centralized" if order == "full" else request.method)


def make_request(
    plant: Plants,
    network: Pattern = None,
    *,
    objective: str | None = None,
    method: str = "auto",
    form: str = "reduced",
    lyapunov: str = "dense",
    gamma: float | None = None,
    decay_rate: float | None = None,
    pole_disk: Sequence[float] | None = None,
    within: float | None = None,
    gain_limit: float | None = None,
    feedback: str = "state",
    order: int | str = 0,
) -> Request:
    require_choice("feedback", feedback, FEEDBACK)
    plants = _plants(plant, feedback == "output")
    network, first = _network(network, plants[0], feedback == "output"), plants[0]
    if objective is None:
        objective = "hinf" if first.has_norm or gamma is not None else "stabilize"
    require_choice("objective", objective, OBJECTIVES)
    require_choice("method", method, ("auto", *METHODS))
    require_choice("form", form, FORMS)
    require_choice("lyapunov", lyapunov, LYAPUNOV)
    if objective != "stabilize" and not first.has_norm:
        raise InputError(
            f"objective={objective!r} needs a disturbance and an output. Give the "
            'plant Bw and C, or use objective="stabilize".'
        )
    if gamma is not None and objective == "stabilize":
        raise InputError('gamma is an H∞ level, which objective="stabilize" does not have. Use objective="hinf".')
    gamma = None if gamma is None else as_number(gamma, "gamma", least=0, exclusive=True)
    decay_rate = None if decay_rate is None else as_number(decay_rate, "decay_rate", least=0)
    if decay_rate and decay_rate * first.dt > 30:
        raise InputError(f"decay_rate={decay_rate:g} asks for poles at 0 with dt={first.dt:g}. Give a smaller rate.")
    if network is None and method not in ("auto", "centralized", *["invariant"] * (feedback == "output")):
        raise InputError(f'method={method!r} needs a network. Give a graph, or use method="centralized".')
    request = Request(plants, network, objective, method, form, lyapunov, gamma, decay_rate, _disk(pole_disk))
    request = _with_feedback(_with_sizes(request, within, gain_limit), feedback, order)
    method = request.method
    method = _least_conservative(request) if method == "auto" else method
    if network is not None and method in DILATED:
        require_undirected(network)
    request = replace(request, is_any_method=request.method == "auto")
    request = replace(request, method=method, form=form if method in DILATED else "reduced")  # others have one form
    if request.form == "dilated" and (lyapunov == "sparse" or len(plants) > 1):
        raise InputError(
            'form="dilated" is the paper\'s, for one plant and a dense Lyapunov matrix. Use form="reduced".'
        )
    if request.pole_disk is not None:
        centre, radius = request.pole_disk
        nearest = np.clip(0.0, centre - radius, centre + radius) if first.dt else centre - radius
        for region in request.regions[:-1]:
            if region.excess(np.array(nearest)) >= 0:
                raise InputError(
                    f"No pole in pole_disk={request.pole_disk} meets {region.name}. Move the disk; "
                    f"it is in the {'z' if first.dt else 's'}-plane."
                )
    return request
