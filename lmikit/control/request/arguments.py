"""From the arguments of ``synthesize`` to a request. They are checked here, once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from inspect import signature
from typing import Any, TypeAlias, cast

import networkx as nx
import numpy as np

from lmikit.control import settings
from lmikit.control.causes import Cause, Reason
from lmikit.control.conditions import stated
from lmikit.control.controllers import FixedOrder, FullOrder, OutputGain, Shaped, StateGain
from lmikit.control.controllers.expression import Written
from lmikit.control.controllers.pid import PID, Servo
from lmikit.control.controllers.shaped import Free, Shape, Whole
from lmikit.control.goals.gain_limit import GainLimit
from lmikit.control.goals.goal import Goal, Goals, Objective, as_goal
from lmikit.control.goals.h2 import H2
from lmikit.control.goals.hinf import Gamma
from lmikit.control.goals.norm import Norm
from lmikit.control.goals.poles import Decay, Disk, Stability
from lmikit.control.goals.tracking import Tracking
from lmikit.control.methods import METHODS, Method, MethodLike, Recipe, recipe_of
from lmikit.control.request.coverage import require_covered
from lmikit.control.request.request import Request
from lmikit.control.systems.conversion import is_same_time
from lmikit.control.systems.network import Network, on_measurements, require_fit, require_undirected
from lmikit.control.systems.plant import ALL_MATRICES, MATRICES, Plant, as_gain
from lmikit.control.systems.uncertain import Uncertain
from lmikit.errors import InputError, require_choice
from lmikit.model import AffineMap
from lmikit.support.matrices import MatrixLike, as_count, as_number
from lmikit.support.memory import require_memory

Plants: TypeAlias = Plant | Sequence[Plant]
Pattern: TypeAlias = Network | nx.Graph | MatrixLike | None

OBJECTIVES = ("stabilize", "hinf", "h2")
FORMS = ("reduced", "dilated")
LYAPUNOV = ("dense", "sparse")
FEEDBACK = ("state", "output")
CONTROLLERS = ("pi", "pid")
MARGINAL_MODES = ("stabilize", "keep")


def _measured(plant: Plant) -> Plant:
    """Find the plant's measurement. Without a disturbance there is no norm, so C and D can be nothing else."""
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
        if not is_same_time(vertex.dt, plants[0].dt):
            raise InputError(
                f"Vertex {number} has dt={vertex.dt:g}, and vertex 0 {plants[0].dt:g}. Give one sample time."
            )
    dt = plants[0].dt
    return tuple(p if p.dt == dt else Plant(**{name: getattr(p, name) for name in ALL_MATRICES}, dt=dt) for p in plants)


def _box(plant: Plants, is_output: bool) -> Uncertain | None:
    listed = list(plant) if isinstance(plant, Sequence) else [plant]
    if not (boxes := [each for each in listed if isinstance(each, Uncertain)]):
        return None
    if len(listed) > 1:
        raise InputError("A plant with intervals cannot be a vertex. Blend the vertices by one more interval.")
    box, corners = boxes[0], _plants(boxes[0].corners, is_output)
    return box if corners == box.corners else Uncertain.of(box.box, corners)


def _network(network: Pattern, plant: Plant, is_output: bool) -> Network | None:
    if network is None:
        return None
    if not isinstance(network, Network):
        is_graph = isinstance(network, nx.Graph)
        network = Network(network) if is_graph else Network.from_mask(as_gain(plant, network, is_output=is_output))
    if network.delay and not plant.dt:
        raise InputError(
            f"A delay counts samples, so delay={network.delay} needs a discrete plant. Sample this one with "
            "plant.discretize(dt), where dt divides the delay."
        )
    if network.loss and not plant.dt:
        raise InputError(
            f"Packets are lost in samples, so loss={network.loss:g} needs a discrete plant. Sample this one with "
            "plant.discretize(dt), at the rate of the radio."
        )
    if is_output:
        on_measurements(network, plant)
    else:
        require_fit(network, plant)
    return network


def _require_room(goals: Sequence[Goal], dt: float) -> None:
    """Refuse pole regions that have no point in common. They are symmetric, so the real axis decides."""
    regions = [region for goal in (Stability(), *goals) for region in goal.regions(dt)]
    disks = [(each.centre, each.radius) for each in regions if each.radius is not None and each.centre != 0]
    for centre, radius in disks:
        nearest = np.clip(0.0, centre - radius, centre + radius) if dt else centre - radius
        for region in (each for each in regions if each.has_unit and each.centre * bool(each.radius) == 0):
            if region.excess(np.array(nearest)) >= 0:
                where = f"it is in the {'z' if dt else 's'}-plane"
                raise InputError(
                    f"No pole in pole_disk={(centre, radius)} meets {region.name}. Move the disk; {where}."
                )


def _objective(plant: Plant, objective: object, gamma: float | None) -> tuple[Objective, list[Goal]]:
    """Make the objective, and list the requirements that come with it."""
    if objective is None:
        objective = "hinf" if plant.has_norm or gamma is not None else "stabilize"
    level = [] if gamma is None else [Gamma(below=as_number(gamma, "gamma", least=0, exclusive=True))]
    if not isinstance(objective, Goal | Mapping):
        require_choice("objective", objective, OBJECTIVES)
        if objective != "stabilize" and not plant.has_norm:
            advice = 'Give the plant Bw and C, or use objective="stabilize".'
            raise InputError(f"objective={objective!r} needs a disturbance and an output. {advice}")
        if level and objective == "stabilize":
            raise InputError('gamma is an H∞ level, which objective="stabilize" does not have. Use objective="hinf".')
        if objective == "hinf":
            return level[0] if level else Gamma(), []
        return H2() if objective == "h2" else Stability(), [*level]
    goal = as_goal(objective, "objective").for_plant(plant)
    if not isinstance(goal, Norm):  # it has nothing to minimize
        return Stability(), [*level, goal]
    if goal.name == "hinf":
        return Gamma(below=goal.below) if goal.is_plain else goal, [*level]
    return replace(goal, below=None), [*level, *([] if goal.below is None else [goal])]


def _required(require: object) -> list[Goal]:
    is_many = isinstance(require, Iterable) and not isinstance(require, str | Mapping)
    listed = cast("Iterable[object]", require if is_many else [] if require is None else [require])
    goals = [as_goal(each, "Each entry of require") for each in listed]
    if open_ := next((goal for goal in goals if isinstance(goal, Norm) and goal.below is None), None):
        raise InputError(
            f"A goal that is required needs a level, and {open_} has none. Add below=, or make it the objective."
        )
    return goals


def _shape(controller: Any, inputs: int, read: int, signals: str) -> Shape:
    if isinstance(controller, str):
        require_choice("controller", controller, CONTROLLERS)
        return PID(controller == "pid")
    if not isinstance(controller, Mapping):
        return Written.of(controller, inputs, read, signals)
    order = as_count(controller.get("states"), "The controller's states")  # as it is stored
    require_memory(100.0 * (inputs + order) * (read + order), f"A controller with {order} states", "Give it fewer.")
    return (
        Written(AffineMap.from_record(dict(controller)), order)
        if "basis" in controller
        else Whole.given((inputs, read), order)
    )


def _controller(
    plants: Sequence[Plant],
    network: Network | None,
    feedback: str,
    order: int | str,
    controller: object,
    is_sparse: bool,
) -> StateGain:
    if isinstance(order, str):
        require_choice("order", order, ["full"])
    plant, is_output, is_late = plants[0], feedback == "output", bool(network and network.delay)
    states = plant.states if isinstance(order, str) else as_count(order, "order")
    if controller is not None and states:
        raise InputError("controller= says what states there are. Leave order out.")
    if states and not is_output:
        raise InputError('order is for a controller with states. Add feedback="output", with Cy = I to read all of x.')
    if not (is_output or is_late) and controller is None:
        return StateGain(network)
    if is_output and len(plants) > 1 and any(abs(plant.Dyu).sum() for plant in plants):
        raise InputError("The loops of a polytope with Dyu are no polytope. Filter u or y, so that Dyu is zero.")
    read = plant.measurements if is_output else plant.states
    total = plant.states + states + (network.delay * read if network else 0)
    needed = 400.0 * total * (min(total, settings.DENSE_LIMIT + states) if is_sparse else total)
    way_out = 'Reduce the order or the delay; or for a sparse plant and graph, use lyapunov="sparse".'
    require_memory(needed, f"A loop with {total} states in all", way_out)
    if controller is not None:
        signals = "measurements" if is_output else 'states, or with feedback="output" by the measurements'
        return Shaped(network, _shape(controller, plant.inputs, read, signals), is_output)
    if order == "full":
        return FullOrder(network)
    if is_late:
        return Shaped(network, Free(states), is_output)
    return FixedOrder(network, states) if states else OutputGain(network)


def _with_setpoints(kind: StateGain, goals: Sequence[Goal], plant: Plant) -> StateGain:
    """Give the controller integrals of the errors that are tracked, and a feedforward of their setpoints."""
    if not (found := [goal for goal in goals if isinstance(goal, Tracking)]):
        return kind
    shape = kind.shape if isinstance(kind, Shaped) else Free(kind.states(plant))
    if len(found) > 1 or not (isinstance(shape, PID) or shape == Free()):
        raise InputError('Give one lk.Tracking, with no order=, and with controller="pi", "pid" or none.')
    (Cy, Dyu), is_output = np.hsplit(np.array(found[0].rows), [plant.states]), kind.reads == "y"
    if Dyu.any() and not is_output:
        raise InputError('A tracked output has Dyu, so the states do not tell it. Use feedback="output".')
    outputs = np.eye(plant.measurements)[list(found[0].y)] if is_output else Cy
    servo = Servo(isinstance(shape, PID) and shape.has_derivative, tuple(map(tuple, outputs.tolist())))
    return Shaped(kind.network, servo, is_output, len(outputs))


def _least_conservative(request: Request, form: str) -> str:
    if form == "dilated" and request.network is not None:
        return "clique_ext"
    is_exact = request.is_unstructured and not request.has_several_requirements and not request.is_output
    return (
        "centralized"
        if (is_exact and not (request.is_shaped or request.links)) or request.controller.is_central
        else "invariant"
    )


def _require_sparse(request: Request) -> None:
    """Refuse what only dense matrices can do."""
    is_searched = not request.has_sparse_lmi
    others = [str(goal) for goal in request.required if is_searched and not goal.suits_large_plants]
    lacking = {
        'marginal_modes="keep"': request.goals.keeps_marginal,
        'order="full"': request.controller.is_central,
        "a plant with Dyu": request.is_output and any(abs(plant.Dyu).sum() for plant in request.plants),
        "a polytope with anything but a plain gain on the states": is_searched and len(request.plants) > 1,
    } | dict.fromkeys((f"{goal} with this controller" for goal in others), True)
    for what in (what for what, is_asked in lacking.items() if is_asked):
        raise InputError(f'For a plant of this size, lyapunov="sparse" does not take {what}. Leave one of the two out.')


def _method(request: Request, method: MethodLike, form: str, lyapunov: str) -> Recipe:
    require_choice("form", form, FORMS)
    require_choice("lyapunov", lyapunov, LYAPUNOV)
    if not callable(method) and not isinstance(method, Method):
        require_choice("method", method, ("auto", *METHODS))
    is_chosen, is_polytope, network = method != "auto", len(request.hull.plants) > 1, request.network
    recipe = recipe_of(method if is_chosen else _least_conservative(request, form))
    if request.is_output and form == "dilated":
        raise InputError('Output feedback has only form="reduced". Leave that argument out.')
    if lyapunov == "sparse" and request.plant.states > min(settings.WIDE, settings.DENSE_LIMIT):
        _require_sparse(request)
    elif request.is_output or request.is_shaped or request.goals.keeps_marginal or not request.objective.has_lmi:
        lyapunov = "dense"  # these have no sparse LMI, and at this size need none
    needs_network = recipe.is_built_in and recipe.is_bound and recipe.name != "invariant"
    if network is None and is_chosen and needs_network:
        raise InputError(f'method={method!r} needs a network. Give a graph, or use method="centralized".')
    if request.controller.is_central and (is_polytope or recipe.is_bound):
        raise InputError('order="full" is the centralized design for one plant. Otherwise give the order as a number.')
    if network is not None and recipe.dilated:
        require_undirected(network)
    if form == "dilated" and recipe.dilated and (lyapunov == "sparse" or is_polytope):
        raise InputError('form="dilated" is for one plant and a dense Lyapunov matrix. Use form="reduced".')
    return replace(recipe, form=form if recipe.dilated else "reduced", lyapunov=lyapunov)


def _with_condition(request: Request, lyapunov: str) -> Request:
    """Find out whether a user's method states a whole inequality, and keep that in place of its function."""
    method = request.method
    if method.is_built_in or method.function is None:
        return request
    if (condition := stated(method.name, method.function, request.hull.plants, request.graph)) is None:
        return request
    if request.is_shaped or request.order or lyapunov == "sparse":
        raise InputError(
            f"The condition of {method.name} gives a plain gain, so it takes no controller=, order=, delay or "
            'lyapunov="sparse". Design with it first, and pass that design as start=.'
        )
    return replace(request, method=replace(method, function=None, condition=condition))


def make_request(
    plant: Plants, network: Pattern = None, *, objective: str | Goal | None = None, method: MethodLike = "auto",
    form: str = "reduced", lyapunov: str = "dense", gamma: float | None = None, decay_rate: float | None = None,
    pole_disk: Sequence[float] | None = None, within: float | None = None, gain_limit: float | None = None,
    feedback: str = "state", order: int | str = 0, require: Iterable[Goal] | Goal = (), controller: object = None,
    marginal_modes: str = "stabilize",
) -> Request:  # fmt: skip
    require_choice("feedback", feedback, FEEDBACK)
    require_choice("marginal_modes", marginal_modes, MARGINAL_MODES)
    box = _box(plant, feedback == "output")
    first = (plants := _plants(plant if box is None else box.middle, feedback == "output"))[0]
    kind = _controller(
        plants, _network(network, first, feedback == "output"), feedback, order, controller, lyapunov == "sparse"
    )
    if objective is None and first.has_norm and kind.network and kind.network.loss:
        objective = "h2"
    main, required = _objective(first, objective, gamma)
    required, others = [goal for goal in required if not goal.is_public], [goal for goal in required if goal.is_public]
    required += [] if decay_rate is None else [Decay(as_number(decay_rate, "decay_rate", least=0))]
    required += [] if pole_disk is None else [Disk.of(pole_disk, "pole_disk")]
    required += [] if gain_limit is None else [GainLimit(as_number(gain_limit, "gain_limit", least=0, exclusive=True))]
    required = [goal.for_plant(first) for goal in (*required, *others, *_required(require))]
    _require_room(required, first.dt)
    if within is not None and (isinstance(main, Stability) or main.below is not None):
        raise InputError(
            "within is a share of a minimized bound, and here none is minimized. With gamma, the gain is made small "
            'anyway; with objective="stabilize", use gain_limit.'
        )
    within = None if within is None else as_number(within, "within", least=0)
    if isinstance(kind, FullOrder):
        kind = replace(kind, extra=main.views(first, 0)[0].states - first.states)
    kind = _with_setpoints(kind, required, first)
    goals = Goals(main, tuple(required), within, keeps_marginal=marginal_modes == "keep")
    request = Request(plants, kind, goals, METHODS["invariant"], box)
    request = _with_condition(replace(request, method=_method(request, method, form, lyapunov)), lyapunov)
    require_covered(request, lyapunov)
    if request.is_shaped and request.layout.shape != (
        first.inputs + request.order,
        request.gain_plant.measurements if request.is_measured else first.states,
    ):
        raise InputError("The controller does not fit the plant. Check its sizes.")
    return request


def request_from(arguments: Mapping[str, Any]) -> Request:
    """Make a request from the arguments of an entry point or a job, leaving out those that say how to solve."""
    return make_request(**{name: arguments[name] for name in signature(make_request).parameters if name in arguments})


def unused_arguments(arguments: Mapping[str, Any], request: Request) -> list[Cause]:
    """Name each argument of ``synthesize`` that cannot have its usual effect on this request."""
    method, reasons = request.method, {}
    if arguments["form"] != method.form:
        reasons['form="dilated"'] = f"{method.name} has no other form"
    if arguments["lyapunov"] == "sparse" and method.lyapunov != "sparse":
        reasons['lyapunov="sparse"'] = "this design has no sparse LMI, and the plant is small enough to need none"
    if method.condition is not None and arguments["within"] is not None and not arguments["refine"]:
        reasons["within"] = "a condition is solved as it is written, unless you add refine=True"
    if request.controller.is_central and request.network is not None and len(request.network.agents) > 1:
        reasons["The network"] = 'order="full" is centralized'
    return [Reason.NO_EFFECT(argument=argument, why=why) for argument, why in reasons.items()]
