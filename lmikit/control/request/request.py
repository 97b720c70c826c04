"""What a design is for: plants, a controller, goals and a method."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.control import settings
from lmikit.control.analysis.effort import gain_size, without_integrators
from lmikit.control.analysis.losses import Links
from lmikit.control.analysis.marginal import Moved, moved
from lmikit.control.claims.claim import Loops, corners_of
from lmikit.control.controllers import Layout, OutputGain, Shaped, StateGain
from lmikit.control.controllers.gains import owners
from lmikit.control.goals.goal import Feedback, Goal, Goals, Objective
from lmikit.control.goals.norm import Norm
from lmikit.control.goals.poles import InRegions, Stability
from lmikit.control.goals.tracking import Tracking, feedback_entries
from lmikit.control.methods import Recipe
from lmikit.control.systems import Large, Plant, Region
from lmikit.control.systems.feedback import augment, changed, plain
from lmikit.control.systems.network import Network, neighbouring_states, with_graph
from lmikit.control.systems.uncertain import Uncertain
from lmikit.control.templates.vertex import Sparsity, Unknowns
from lmikit.model import arbitrary_point, value_of
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, Matrix, dense


@dataclass(frozen=True)
class Request:
    """The ``plants`` are the vertices of a polytope. With a ``box``, they are only some of its plants."""

    plants: tuple[Plant, ...]
    controller: StateGain
    goals: Goals
    method: Recipe
    box: Uncertain | None = None

    def at(self, positions: Iterable[Array]) -> "Request":
        """Look at the plants in these positions of the box."""
        assert self.box is not None
        return replace(self, plants=tuple(map(self.box.at_position, positions)))

    @property
    def hull(self) -> "Request":
        """The request for a polytope that holds all its plants."""
        return self if self.box is None else self._of_corners

    @cached_property
    def _of_corners(self) -> "Request":
        assert self.box is not None
        return replace(self, plants=self.box.corners, box=None)

    def with_plants(self, change: Callable[[Plant], Plant]) -> "Request":
        """Change each plant in a way that is affine in its matrices."""
        box = self.box and Uncertain.of(self.box.box, list(map(change, self.box.corners)))
        return replace(self, plants=tuple(map(change, self.plants)), box=box)

    def with_goals(self, **changes: Any) -> "Request":
        return replace(self, goals=replace(self.goals, **changes))

    def with_network(self, network: Network | None) -> "Request":
        return replace(self, controller=replace(self.controller, network=network))

    def with_loss(self, loss: float) -> "Request":
        assert self.network is not None
        return self.with_network(with_graph(self.network, loss=loss))

    def with_static_gain(self) -> "Request":
        """Ask for a gain without states or delays on the same graph."""
        return replace(self, controller=(OutputGain if self.is_output else StateGain)(self.network))

    def keeping(self, *goals: Goal) -> "Request":
        """The request with these requirements in place of its own."""
        return self if goals == self.required else self.with_goals(required=goals)

    @property
    def plant(self) -> Plant:
        return self.plants[0]

    @property
    def network(self) -> Network | None:
        return self.controller.network

    @property
    def objective(self) -> Objective:
        return self.goals.objective

    @property
    def required(self) -> tuple[Goal, ...]:
        return self.goals.required

    @property
    def has_norm(self) -> bool:
        return not isinstance(self.objective, Stability)

    @property
    def level(self) -> float | None:
        """The bound on the objective that will do, if it is not to be minimized."""
        return self.objective.below

    @cached_property
    def graph(self) -> Network:
        return self.controller.graph(self.plant, is_bound=self.method.is_bound)

    def links_with(self, loss: float) -> Links:
        return Links(loss, owners(self.graph.input_sizes), owners(self.graph.state_sizes))

    @cached_property
    def links(self) -> Links | None:
        """The links, if they lose packets."""
        return self.links_with(self.network.loss) if self.network and self.network.loss else None

    @property
    def is_output(self) -> bool:
        return self.controller.reads == "y"

    @property
    def is_measured(self) -> bool:
        """Whether the gain reads a measurement of the gain plant, and not its states."""
        return self.is_output or self.order > 0

    @property
    def is_shaped(self) -> bool:
        return isinstance(self.controller, Shaped)

    @property
    def is_plain(self) -> bool:
        """Whether each entry of the gain is free or zero, and each goal speaks of the plant's own closed loop."""
        goals = self.objective, *self.required
        return all(goal.is_plain for goal in goals) and not (self.is_shaped or self.goals.keeps_marginal or self.links)

    @cached_property
    def layout(self) -> Layout:
        return self.controller.layout(self.plant, self.graph)

    @cached_property
    def order(self) -> int:
        """The controller's states in all."""
        return self.layout.order if self.is_shaped or self.controller.states(self.plant) else 0

    @property
    def setpoints(self) -> int:
        """How many the gain reads, between the plant's signals and its own states."""
        return self.controller.setpoints if isinstance(self.controller, Shaped) else 0

    def feedback_part(self, K: Matrix) -> Matrix:
        """Leave the setpoints out of a gain."""
        last = K.shape[1] - self.order
        return np.delete(K, np.s_[last - self.setpoints : last], axis=1) if self.setpoints else K

    def without_feedforward(self, K: Array) -> Array:
        return K * feedback_entries(K.shape, self.order, self.setpoints)

    @property
    def tracking(self) -> Tracking | None:
        return next((goal for goal in self.required if isinstance(goal, Tracking)), None)

    @property
    def integrators(self) -> int:
        return self.order and self.layout.integrators

    @cached_property
    def gain_plants(self) -> tuple[Plant, ...]:
        """The plants around which the controller is a static gain."""
        if self.is_large and self.is_measured:
            return self.sparse_plants
        return tuple(self.controller.around(plant, self.order) for plant in self.plants)

    @cached_property
    def sparse_plants(self) -> tuple[Plant, ...]:
        """The plants around which the controller is a static gain, with sparse matrices."""
        return tuple(self.controller.around(Large.of(p, is_output=self.is_output), self.order) for p in self.plants)

    @property
    def gain_plant(self) -> Plant:
        return self.gain_plants[0]

    @cached_property
    def gain_pattern(self) -> Matrix:
        if not (self.is_shaped or self.order):
            return self.graph.gain_pattern
        return self.layout.pattern != 0 if self.is_large else dense(self.layout.pattern) != 0

    @property
    def norms(self) -> list[Norm]:
        return [goal for goal in (self.objective, *self.required) if isinstance(goal, Norm)]

    @property
    def _h2_views(self) -> list[list[Plant]]:
        return [
            view for goal in self.norms if goal.name == "h2" and not self.plant.dt for view in self.hull.views(goal)
        ]

    @property
    def continuous_h2(self) -> list[Plant]:
        """The plants in which w must not reach z directly."""
        return [plant for view in self._h2_views for plant in view]

    @cached_property
    def searched_layout(self) -> Layout:
        """The layout without the entries that would pass noise straight to z, where that makes an H2 norm infinite."""
        layout = self.layout
        for plant in (plant for view in self._h2_views if self.is_output for plant in corners_of(view)):
            layout = layout.without(abs(plant.D).sum(axis=0) > 0, abs(plant.Dyw).sum(axis=1) > 0)
        return layout

    @property
    def free_entries(self) -> Array:
        return self.searched_layout.free

    @cached_property
    def _views(self) -> dict[Goal, list[list[Plant]]]:
        return {}

    def views(self, goal: Goal) -> list[list[Plant]]:
        """The plants on which a goal is judged, by view and then by vertex."""
        if goal not in self._views:
            is_viewed = self.goals.are_viewed
            by_vertex = [[plant] if is_viewed else goal.views(plant, self.order) for plant in self.gain_plants]
            self._views[goal] = [list(each) for each in zip(*by_vertex, strict=True)]
        return self._views[goal]

    def viewed_by(self, goal: Goal) -> tuple[Plant, ...]:
        """Make plain plants of a goal's first view, with the states of its weight among their own."""
        return tuple(plain(goal.views(augment(p, 0) if self.is_output else p, 0)[0]) for p in self.plants)

    def watched(self, plant: Plant) -> Plant:
        """The plant with the entries of w and z that some goal counts."""
        if not self.norms:
            return plant
        sides = ([getattr(goal, side) for goal in self.norms] for side in "wz")
        w, z = (None if None in each else sorted({entry for entries in each for entry in entries}) for each in sides)
        return type(self.norms[0])(w, z).views(plant, 0)[0]

    def hidden(self, plants: Sequence[Plant], K: Matrix) -> Moved:
        """Move the marginal modes that a gain leaves alone into the stable region."""
        return moved(plants, dense(K), self.regions) if self.goals.keeps_marginal else Moved(list(plants))

    def left_alone(self, K: Matrix) -> tuple[complex, ...]:
        """List the marginal modes of the plant and of the objective's weight that a gain leaves alone."""
        views = list(map(self.watched, self.gain_plants)), self.views(self.objective)[0]
        return max((self.hidden(view, K).modes for view in views), key=len) if self.goals.keeps_marginal else ()

    def _judged(self, goal: Goal) -> list[list[Plant]]:
        """List a goal's views. Where marginal modes are kept, a pole counts only if the norms' w and z meet it."""
        is_narrowed = self.goals.keeps_marginal and isinstance(goal, InRegions)
        return [list(map(self.watched, view)) for view in self.views(goal)] if is_narrowed else self.views(goal)

    def _settled(self, goal: Goal, plants: Sequence[Plant], K: Matrix) -> list[Plant]:
        return self.hidden(plants, K).plants if goal.needs_plant else list(plants)

    def feedbacks(self, goal: Goal, K: Matrix) -> list[list[Feedback]]:
        """The loops on which a goal is judged, by view and then by vertex."""
        made = partial(Feedback, K=K, order=self.order, integrators=self.integrators, links=self.links)
        return [
            [made(self._settled(goal, [p], K)[0], memory={}, number=number) for p in view]
            for number, view in enumerate(self._judged(goal))
        ]

    def loops(self, goal: Goal, K: Matrix) -> Iterator[Loops]:
        """Yield the loops of which a goal's claims speak, by view. A kept mode must be the same at all corners."""
        if self.is_large:
            for view in zip(*(goal.views(plant, self.order) for plant in self.sparse_plants), strict=True):
                yield Loops(view, corners_of(view), sp.csr_array(K), self.order, self.integrators)
            return
        if self.box is not None:
            for plants, corners in zip(self.views(goal), self.hull.views(goal), strict=True):
                yield Loops(plants, corners, K, self.order, self.integrators, weights=self.box.box.weights)
            return
        for plants in self._judged(goal):
            vertices = [self._settled(goal, [plant], K)[0] for plant in plants]
            corners = vertices if len(plants) == 1 else self._settled(goal, corners_of(plants), K)
            yield Loops(vertices, corners, K, self.order, self.integrators, links=self.links)

    @property
    def question(self) -> tuple[object, ...]:
        """All that a proof depends on. How the gain is to be found is no part of it."""
        goals = self.objective, self.required, self.goals.keeps_marginal, self.goals.are_viewed
        return self.box or self.plants, self.controller, self.method.is_bound, self.is_large, *goals

    def sparse_feedbacks(self, goal: Goal, K: Matrix) -> list[Feedback]:
        """List the sparse loops on which a goal is judged, by vertex. It must suit large plants."""
        views = (goal.views(plant, self.order)[0] for plant in self.sparse_plants)
        return [Feedback(view, sp.csr_array(K), self.order, integrators=self.integrators) for view in views]

    def unmovable(self, plants: Sequence[Plant], *, may_leak: bool = False) -> Moved:
        """Move the marginal modes that every gain of the layout leaves alone into the stable region."""
        return moved(plants, self.layout.offset, self.regions, *self.searched_layout.spans(), may_leak=may_leak)

    @cached_property
    def fixed_modes(self) -> Moved:
        """The modes on the stability boundary that no gain of the layout moves, whatever w and z are."""
        return self.unmovable([changed(p, Bw=None, C=None, D=None, Dw=None, Dyw=None) for p in self.gain_plants])

    @cached_property
    def unknowns(self) -> Unknowns:
        """G and Z, as the method's function gives them."""
        return self.method.unknowns(self.plant, self.graph)

    @cached_property
    def slack_pattern(self) -> Matrix:
        """Where the method's G may be nonzero. For a user's condition, it is the most that keeps the pattern."""
        if self.method.condition is not None:
            return self.graph.slack_pattern("invariant")
        return value_of(self.unknowns.G, arbitrary_point([self.unknowns.G])) != 0

    @cached_property
    def sparsity(self) -> Sparsity | None:
        """On the sparse path, Q is free between states that the plant couples or whose agents are neighbours."""
        if self.method.lyapunov == "dense":
            return None
        couplings = sum(abs(sp.csr_array(each.A)) for each in self.plants)
        pattern = neighbouring_states(self.graph).astype(float) + couplings
        return Sparsity((pattern + pattern.T).sign(), self.graph.gain_pattern.astype(float))

    @property
    def is_unstructured(self) -> bool:
        """Whether every entry of the gain is free."""
        return bool(self.graph.gain_pattern.sum() == np.prod(self.graph.gain_pattern.shape))

    @property
    def is_centralized(self) -> bool:
        """Whether the method is free to choose any gain on the states of one plant."""
        if self.needs_witness or self.is_output or not self.is_unstructured or not self.method.is_built_in:
            return False
        if not self.objective.is_plain or self.is_shaped:
            return False
        return not self.method.is_bound or (self.sparsity is None and bool(dense(self.slack_pattern).all()))

    @property
    def has_several_requirements(self) -> bool:
        """Whether a slack variable can gain something even without a pattern, by giving each its own Q."""
        others = (goal.has_lmi and not isinstance(goal, InRegions) for goal in self.required)
        return len(self.hull.plants) > 1 or len(self.regions) > 1 or any(others)

    @property
    def is_large(self) -> bool:
        return self.method.lyapunov == "sparse" and self.plant.states > settings.DENSE_LIMIT

    @property
    def has_sparse_lmi(self) -> bool:
        """Whether the LMI of the sparse path can hold its controller, and each goal that speaks of the plant."""
        goals = (self.objective, *self.required)
        return not (self.is_output or self.is_shaped) and all(goal.has_lmi or not goal.needs_plant for goal in goals)

    @property
    def lmi_count(self) -> int:
        """Count the inequalities of the plant's size that its goals have at one vertex."""
        return sum(goal.lmi_count(self.plant) for goal in (self.objective, *self.required))

    @property
    def dense_states(self) -> int:
        """The size of the dense matrices that the design decomposes."""
        return 0 if self.is_large else self.plant.states

    @property
    def needs_witness(self) -> bool:
        """Whether an LMI's own matrices must prove its gain: over a polytope, or too large for dense checks."""
        return len(self.hull.plants) > 1 or self.is_large

    @property
    def regions(self) -> list[Region]:
        """The regions for the poles: the stable one first, and then those that were asked for."""
        return [region for goal in (Stability(), *self.required) for region in goal.regions(self.plant.dt)]

    @property
    def has_infinite_norm(self) -> bool:
        """Whether H2 is asked in continuous time with Dw ≠ 0, which no gain can mend."""
        return any(abs(plant.Dw).sum() for plant in self.continuous_h2)

    @cached_property
    def has_free_inputs(self) -> bool:
        """Whether some input has no price in z, or some measurement no noise. The optimum may then take any gain."""
        plant = self.objective.views(self.plant, 0)[0]
        sides = [plant.D, *([plant.Dyw.T] if self.is_output else [])]
        return any(not (abs(side).sum(axis=0) > 0).all() or side.shape[0] < side.shape[1] for side in sides)

    def size_of(self, K: Matrix) -> float:
        return gain_size(
            without_integrators(K, self.order, self.integrators), self.order - self.integrators, self.plant.dt
        )

    def stabilizing(self) -> "Request":
        """The request for the pole regions alone, whose LMI is homogeneous."""
        regions = tuple(goal for goal in self.required if isinstance(goal, InRegions))
        return replace(self, goals=Goals(Stability(), regions, keeps_marginal=self.goals.keeps_marginal))

    def minimizing(self) -> "Request":
        return self if self.level is None else self.with_goals(objective=replace(self.norms[0], below=None))

    def arguments(self) -> Document:
        """List the arguments of ``synthesize`` that ask for the goals and the controller."""
        objective, found = self.objective, {"within": self.goals.within, **self.controller.record()}
        if objective.is_plain:
            found |= {"objective": objective.name} | ({} if objective.is_public else objective.record())
        else:
            found["objective"] = objective.record()["require"][0]
        for record in (goal.record() for goal in self.required):
            found |= {"require": found.get("require", []) + record["require"]} if "require" in record else record
        return found | ({"marginal_modes": "keep"} if self.goals.keeps_marginal else {})
