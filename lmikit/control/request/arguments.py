"""From the arguments of ``synthesize`` to a request. They are checked here, once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from inspect import signature
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from lmikit.control.controllers import FixedOrder, FullOrder, OutputGain, StateGain
from lmikit.control.goals.gain_limit import GainLimit
from lmikit.control.goals.goal import Goal, Goals
from lmikit.control.goals.h2 import H2
from lmikit.control.goals.hinf import Hinf
from lmikit.control.goals.poles import Decay, Disk, Stability
from lmikit.control.methods import METHODS, Method, MethodLike, Recipe, recipe_of
from lmikit.control.request.request import Request
from lmikit.control.systems.network import Network, on_measurements, require_fit, require_undirected
from lmikit.control.systems.plant import ALL_MATRICES, MATRICES, Plant, as_gain
from lmikit.errors import InputError, require_choice
from lmikit.support.matrices import MatrixLike, as_count, as_number
from lmikit.support.memory import require_memory

Plants: TypeAlias = Plant | Sequence[Plant]
Pattern: TypeAlias = Network | nx.Graph | MatrixLike | None

OBJECTIVES = ("stabilize", "hinf", "h2")
FORMS = ("reduced", "dilated")
LYAPUNOV = ("dense", "sparse")
FEEDBACK = ("state", "output")
FASTEST_DECAY = 30  # per sample. Beyond it, the poles would have to be at 0


def _measured(plant: Plant) -> Plant:
    """Without a disturbance there is no norm, and so C and D can only be the measurement."""
    if abs(plant.Cy).sum():
        return plant
    if plant.C.shape[0] and not plant.has_norm:
        return Plant(plant.A, plant.B, dt=plant.dt, Cy=plant.C, Dyu=plant.D)
    raise InputError('feedback="output" needs y = Cy·x + Dyw·w. Give the plant Cy, which files may call C2.')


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
                raise InputError(f"{name} of vertex {number} differs in shape from that of vertex 0. Give one size.")
        if vertex.dt != plants[0].dt:
            raise InputError(
                f"Vertex {number} has dt={vertex.dt:g}, and vertex 0 {plants[0].dt:g}. Give one sample time."
            )
    return plants


def _network(network: Pattern, plant: Plant, is_output: bool) -> Network | None:
    if network is None:
        return None
    if not isinstance(network, Network):
        is_graph = isinstance(network, nx.Graph)
        network = Network(network) if is_graph else Network.from_mask(as_gain(plant, network, is_output=is_output))
    if is_output:
        on_measurements(network, plant)
    else:
        require_fit(network, plant)
    return network


def _pole_goals(dt: float, decay_rate: float | None, pole_disk: Sequence[float] | None) -> list[Goal]:
    goals: list[Goal] = [] if decay_rate is None else [Decay(rate := as_number(decay_rate, "decay_rate", least=0))]
    if goals and rate * dt > FASTEST_DECAY:
        raise InputError(f"decay_rate={rate:g} asks for poles at 0 with dt={dt:g}. Give a smaller rate.")
    if pole_disk is None:
        return goals
    if np.shape(pole_disk) != (2,):
        raise InputError(f"pole_disk must be a pair (centre on the real axis, radius), not {pole_disk!r}.")
    centre = as_number(pole_disk[0], "The centre of pole_disk")
    radius = as_number(pole_disk[1], "The radius of pole_disk", least=0, exclusive=True)
    nearest = np.clip(0.0, centre - radius, centre + radius) if dt else centre - radius
    for region in (region for goal in (Stability(), *goals) for region in goal.regions(dt)):
        if region.excess(np.array(nearest)) >= 0:
            where = f"it is in the {'z' if dt else 's'}-plane"
            raise InputError(f"No pole in pole_disk={(centre, radius)} meets {region.name}. Move the disk; {where}.")
    return [*goals, Disk(centre, radius)]


def _norm_goals(plant: Plant, objective: str | None, gamma: float | None, within: float | None) -> Goals:
    if objective is None:
        objective = "hinf" if plant.has_norm or gamma is not None else "stabilize"
    require_choice("objective", objective, OBJECTIVES)
    if objective != "stabilize" and not plant.has_norm:
        advice = 'Give the plant Bw and C, or use objective="stabilize".'
        raise InputError(f"objective={objective!r} needs a disturbance and an output. {advice}")
    if gamma is not None and objective == "stabilize":
        raise InputError('gamma is an H∞ level, which objective="stabilize" does not have. Use objective="hinf".')
    peak = Hinf(None if gamma is None else as_number(gamma, "gamma", least=0, exclusive=True))
    within = None if within is None else as_number(within, "within", least=0)
    if objective == "h2":
        return Goals(H2(), () if gamma is None else (peak,), within)
    if within is not None and (objective == "stabilize" or gamma is not None):
        raise InputError(
            "within is a share of a minimized bound, and here none is minimized. With gamma, the gain is made small "
            'anyway; with objective="stabilize", use gain_limit.'
        )
    return Goals(peak if objective == "hinf" else Stability(), (), within)


def _controller(plants: Sequence[Plant], network: Network | None, feedback: str, order: int | str) -> StateGain:
    if isinstance(order, str):
        require_choice("order", order, ["full"])
    states = plants[0].states if isinstance(order, str) else as_count(order, "order")
    if feedback == "state" and states:
        raise InputError('order is for a controller with states. Add feedback="output", with Cy = I to read all of x.')
    if feedback == "state":
        return StateGain(network)
    if len(plants) > 1 and any(abs(plant.Dyu).sum() for plant in plants):
        raise InputError("The loops of a polytope with Dyu are no polytope. Filter u or y, so that Dyu is zero.")
    total = plants[0].states + states
    require_memory(400.0 * total**2, f"Output feedback with {total} states in all", "Reduce the plant or the order.")
    return FullOrder(network) if order == "full" else FixedOrder(network, states) if states else OutputGain(network)


def _least_conservative(request: Request, form: str) -> str:
    if form == "dilated" and request.network is not None:
        return "clique_ext"
    is_exact = request.is_unstructured and not request.has_several_requirements and not request.is_output
    return "centralized" if is_exact or request.controller.is_central else "invariant"


def _method(request: Request, method: MethodLike, form: str, lyapunov: str) -> Recipe:
    require_choice("form", form, FORMS)
    require_choice("lyapunov", lyapunov, LYAPUNOV)
    if not callable(method) and not isinstance(method, Method):
        require_choice("method", method, ("auto", *METHODS))
    is_chosen, is_polytope, network = method != "auto", len(request.plants) > 1, request.network
    recipe = recipe_of(method if is_chosen else _least_conservative(request, form))
    if request.is_output and (form == "dilated" or lyapunov == "sparse"):
        raise InputError('Output feedback has only form="reduced" and lyapunov="dense". Leave those arguments out.')
    if request.is_output and not recipe.summary:
        raise InputError(f"{recipe.name} gives a gain on the states. For output feedback, name a built-in method.")
    needs_network = recipe.summary and recipe.is_bound and not (request.is_output and recipe.name == "invariant")
    if network is None and is_chosen and needs_network:
        raise InputError(f'method={method!r} needs a network. Give a graph, or use method="centralized".')
    if request.controller.is_central and (is_polytope or recipe.is_bound):
        raise InputError('order="full" is the centralized design for one plant. Otherwise give the order as a number.')
    if network is not None and recipe.dilated:
        require_undirected(network)
    if form == "dilated" and recipe.dilated and (lyapunov == "sparse" or is_polytope):
        raise InputError('form="dilated" is for one plant and a dense Lyapunov matrix. Use form="reduced".')
    return replace(recipe, form=form if recipe.dilated else "reduced", lyapunov=lyapunov, is_chosen=is_chosen)


def make_request(
    plant: Plants, network: Pattern = None, *, objective: str | None = None, method: MethodLike = "auto",
    form: str = "reduced", lyapunov: str = "dense", gamma: float | None = None, decay_rate: float | None = None,
    pole_disk: Sequence[float] | None = None, within: float | None = None, gain_limit: float | None = None,
    feedback: str = "state", order: int | str = 0,
) -> Request:  # fmt: skip
    require_choice("feedback", feedback, FEEDBACK)
    plants = _plants(plant, feedback == "output")
    controller = _controller(plants, _network(network, plants[0], feedback == "output"), feedback, order)
    goals, required = _norm_goals(plants[0], objective, gamma, within), _pole_goals(plants[0].dt, decay_rate, pole_disk)
    required += [] if gain_limit is None else [GainLimit(as_number(gain_limit, "gain_limit", least=0, exclusive=True))]
    request = Request(plants, controller, replace(goals, required=(*goals.required, *required)), METHODS["invariant"])
    return replace(request, method=_method(request, method, form, lyapunov))


def request_from(arguments: Mapping[str, Any]) -> Request:
    """From those of an entry point or a job, among which some say how to solve."""
    return make_request(**{name: arguments[name] for name in signature(make_request).parameters if name in arguments})
