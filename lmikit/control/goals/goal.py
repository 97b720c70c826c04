"""What the stages of a design ask of a goal. None of them names one, so none can drop one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.causes import Cause
from lmikit.control.systems import Loop, Plant, Region, loop_of
from lmikit.control.templates.vertex import Extras, Setup, Sparsity, Unknowns, Vertex
from lmikit.errors import InputError
from lmikit.model import Assignment, Constraint, Expression, Point, strict
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, Matrix, dense

Slope: TypeAlias = tuple[float, Array]  # a value, and its gradient in the whole gain


@dataclass(frozen=True)
class Feedback:
    """A plant under a gain, which holds a controller with ``order`` states. ``memory`` lasts through a search."""

    plant: Plant
    K: Matrix
    order: int
    memory: dict[object, complex] = field(default_factory=dict)

    @cached_property
    def loop(self) -> Loop:
        return loop_of(self.plant, self.K).dense()


class Goal(ABC):
    """A requirement. As text, it is its line in a report."""

    has_lmi: ClassVar[bool] = True  # if not, the search meets it
    needs_plant: ClassVar[bool] = True  # if so, only its LMI can prove it for a polytope or a large plant

    def inequalities(self, vertex: Vertex) -> list[Constraint]:
        return []

    @abstractmethod
    def breach(self, feedback: Feedback) -> Cause | None:
        """How a stable loop in the user's units misses the goal, if it does."""

    def is_proven(self, feedback: Feedback) -> bool:
        """For a loop without a breach, where finding none is not yet a proof."""
        return True

    @abstractmethod
    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        """Relative amounts by which a stable loop in these coordinates misses the goal; negative where it meets it."""

    def regions(self, dt: float) -> list[Region]:
        """Where it puts the poles. Those regions set the time scale, and tell which fixed modes are in the way."""
        return []

    def record(self) -> Document:
        """The arguments of ``synthesize`` that ask for it."""
        raise InputError(f"A design with the goal {self} cannot be stored. Save its gain instead.")


class Objective(Goal):
    """A goal that gives the LMI its first inequality and its cost. With ``below``, that level will do."""

    name: ClassVar[str]
    is_homogeneous: ClassVar[bool] = False
    below: float | None = None

    @abstractmethod
    def cost(self, vertex: Vertex, Q: Expression) -> tuple[list[Constraint], Expression | None]:
        """The inequalities, and the user's bound to the ``power`` unless nothing is minimized."""

    def record(self) -> Document:
        return {} if self.below is None else {"gamma": self.below}

    def power(self, setup: Setup) -> int:
        return 1

    def log_norm(self, feedback: Feedback) -> Slope:
        return 0.0, np.zeros(feedback.K.shape)

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        value, gradient = self.log_norm(feedback)
        return [(value - np.log((self.below or np.inf) * coordinates.unit(self.name)), gradient)]


@dataclass(frozen=True)
class Composition:
    """The LMI of some goals. ``lyapunov`` is the Q of the first plant's objective."""

    unknowns: Unknowns
    constraints: list[Constraint]
    cost: Expression | None
    power: int
    level: float | None
    lyapunov: Expression
    extras: Extras

    def bound(self, point: Point | Assignment) -> float:
        """The bound on the norm that the LMI claims at a point."""
        if self.cost is None:
            return self.level or 0.0
        return float(max(float(dense(point[self.cost]).item()), 0.0) ** (1 / self.power))


@dataclass(frozen=True)
class Goals:
    """``within`` is the share of the objective that may go to a smaller gain.

    With ``is_aim``, the objective only guides a design for stability, so that a rough optimum will do.
    """

    objective: Objective
    required: tuple[Goal, ...] = ()
    within: float | None = None
    is_aim: bool = False

    def compose(
        self, unknowns: Unknowns, plants: Sequence[Plant], setup: Setup, sparsity: Sparsity | None = None,
        *, tightening: float = 0.0, given: Callable[[str], Expression] | None = None,
    ) -> Composition:  # fmt: skip
        """The LMI for the vertices of a polytope. ``given`` stands in for the unknowns beside G and Z."""
        extras, constraints, lyapunov, costs = Extras(given), list(unknowns.side), [], dict[int, Expression]()
        if not unknowns.slack and (plants[0].dt == 0 or unknowns.U is not None):
            constraints.append(strict(unknowns.G >> 0))
        for number in range(len(plants)):
            vertex = Vertex(
                plants, number, unknowns, setup, sparsity, tightening, extras, self.objective.is_homogeneous
            )
            Q, positive = vertex.lyapunov()
            main, cost = self.objective.cost(vertex, Q)
            constraints += [*positive, *main, *(each for goal in self.required for each in goal.inequalities(vertex))]
            lyapunov.append(Q)
            costs |= {} if cost is None else {id(cost): cost}
        if len(costs) > 1:
            cost = extras.get("variance")
            constraints += [each < cost for each in costs.values()]
        power = self.objective.power(setup)
        if setup.floor is not None and cost is not None:
            constraints.append(cost >= setup.floor**power)
        return Composition(unknowns, constraints, cost, power, self.objective.below, lyapunov[0], extras)
