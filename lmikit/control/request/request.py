"""What a design is for: plants, a controller, goals and a method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.control import settings
from lmikit.control.analysis.effort import gain_size
from lmikit.control.controllers import StateGain
from lmikit.control.goals.goal import Goal, Goals, Objective
from lmikit.control.goals.poles import InRegions, Stability
from lmikit.control.methods import Recipe
from lmikit.control.systems import Plant, Region
from lmikit.control.systems.network import Network, neighbouring_states
from lmikit.control.templates.vertex import Sparsity, Unknowns
from lmikit.model import arbitrary_point, value_of
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, Matrix, dense


@dataclass(frozen=True)
class Request:
    plants: tuple[Plant, ...]
    controller: StateGain
    goals: Goals
    method: Recipe

    def with_goals(self, **changes: Any) -> "Request":
        return replace(self, goals=replace(self.goals, **changes))

    def with_network(self, network: Network | None) -> "Request":
        return replace(self, controller=replace(self.controller, network=network))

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

    @property
    def is_output(self) -> bool:
        return self.controller.reads == "y"

    @property
    def controller_sizes(self) -> list[int]:
        """The controller's states, by agent. One without inputs has no use for any."""
        return [self.controller.states(self.plant) * (inputs > 0) for inputs in self.graph.input_sizes]

    @cached_property
    def order(self) -> int:
        """The controller's states in all."""
        return self.controller.states(self.plant) and sum(self.controller_sizes)

    @cached_property
    def gain_plants(self) -> tuple[Plant, ...]:
        """The plants around which the controller is a static gain."""
        return tuple(self.controller.around(plant, self.order) for plant in self.plants)

    @property
    def gain_plant(self) -> Plant:
        return self.gain_plants[0]

    @cached_property
    def gain_pattern(self) -> Matrix:
        return self.controller.pattern(self.graph, self.controller_sizes)

    @cached_property
    def free_entries(self) -> Array:
        """The pattern, less the entries that would pass noise straight to z, where that makes the H2 norm infinite."""
        free = dense(self.gain_pattern).astype(bool)
        for plant in self.gain_plants if self.is_output and self.objective.name == "h2" and not self.plant.dt else ():
            free &= ~np.outer(plant.D.any(axis=0), plant.Dyw.any(axis=1))
        return free

    @cached_property
    def unknowns(self) -> Unknowns:
        """The method's, as its function gives them."""
        return self.method.unknowns(self.plant, self.graph)

    @cached_property
    def slack_pattern(self) -> Matrix:
        """Where the method's G may be nonzero."""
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
        if self.needs_witness or self.is_output or not self.is_unstructured or not self.method.summary:
            return False
        return not self.method.is_bound or (self.sparsity is None and bool(dense(self.slack_pattern).all()))

    @property
    def has_several_requirements(self) -> bool:
        """Whether a slack variable can gain something even without a pattern, by giving each its own Q."""
        others = (goal.has_lmi and not isinstance(goal, InRegions) for goal in self.required)
        return len(self.plants) > 1 or len(self.regions) > 1 or any(others)

    @property
    def is_large(self) -> bool:
        return self.method.lyapunov == "sparse" and self.plant.states > settings.DENSE_LIMIT

    @property
    def dense_states(self) -> int:
        """The size of the dense matrices that the design decomposes."""
        return 0 if self.is_large else self.plant.states

    @property
    def needs_witness(self) -> bool:
        """Whether only the LMI's own matrices can certify a gain: over a polytope, or too large for dense checks."""
        return len(self.plants) > 1 or self.is_large

    @property
    def regions(self) -> list[Region]:
        """The stable region first, then the requested ones."""
        return [region for goal in (Stability(), *self.required) for region in goal.regions(self.plant.dt)]

    @property
    def has_infinite_norm(self) -> bool:
        """Whether H2 is asked in continuous time with Dw ≠ 0, which no gain can mend."""
        return self.objective.name == "h2" and not self.plant.dt and any(abs(plant.Dw).sum() for plant in self.plants)

    @cached_property
    def has_free_inputs(self) -> bool:
        """Whether some input has no price in z, or some measurement no noise. The optimum may then take any gain."""
        sides = [self.plant.D, *([self.plant.Dyw.T] if self.is_output else [])]
        return any(not (abs(side).sum(axis=0) > 0).all() or side.shape[0] < side.shape[1] for side in sides)

    def size_of(self, K: Matrix) -> float:
        return gain_size(K, self.order, self.plant.dt)

    def stabilizing(self) -> "Request":
        """The request for the pole regions alone, whose LMI is homogeneous."""
        return replace(self, goals=Goals(Stability(), tuple(g for g in self.required if isinstance(g, InRegions))))

    def minimizing(self) -> "Request":
        return self if self.level is None else self.with_goals(objective=type(self.objective)())

    def arguments(self) -> Document:
        """Those of ``synthesize`` that ask for the goals and the controller."""
        records = [*(goal.record() for goal in (self.objective, *self.required)), self.controller.record()]
        found = {name: value for record in records for name, value in record.items()}
        return {"objective": self.objective.name, "within": self.goals.within, **found}
