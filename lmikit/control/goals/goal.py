"""What the steps of a design ask of a goal. None of them names one, so none can drop one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from inspect import signature
from typing import Any, ClassVar, TypeAlias

import numpy as np

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.losses import Links
from lmikit.control.causes import Cause
from lmikit.control.claims import Claim
from lmikit.control.systems import Loop, Plant, Region, loop_of
from lmikit.control.templates.vertex import Extras, Setup, Sparsity, Unknowns, Vertex
from lmikit.errors import InputError, require_choice
from lmikit.model import Assignment, Constraint, Expression, Point, strict
from lmikit.support.clock import Clock, in_time
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, Matrix, Sparse, dense

Slope: TypeAlias = tuple[float, Array]  # a value, and its gradient in the whole gain

PUBLIC: "dict[str, type[Goal]]" = {}  # by name, for stored designs and for the command


@dataclass(frozen=True)
class Feedback:
    """A plant under a gain, which holds a controller with ``order`` states. The first of those may be ``integrators``.

    The plant is the goal's view with this ``number``. In a search, ``memory`` lasts, and no gain joins the ``groups``.
    """

    plant: Plant
    K: Matrix
    order: int
    memory: dict[object, Any] = field(default_factory=dict)
    number: int = 0
    integrators: int = 0
    groups: Sequence[Array] | None = None
    is_stable: bool = True  # only goals for the poles are asked about other loops
    links: Links | None = None  # that lose packets. The ``loop`` is that in which none is lost

    @cached_property
    def loop(self) -> Loop:
        return loop_of(self.plant, self.K).dense()


@dataclass(frozen=True)
class Survey:
    """How a search looks at a large loop.

    It wants the gradient at the ``entries`` of the gain, may spend ``work`` flops on Gramians, and has no use for a
    logarithm above the ``ceiling``. A stand-in for a peak is the sharper, the higher its ``power``.
    """

    entries: Sparse
    clock: Clock
    work: float
    ceiling: float = np.inf
    power: int = 16


class Goal(ABC):
    """A requirement. As text, it is its line in a report. A public one is a dataclass of what JSON can hold."""

    needs_plant: ClassVar[bool] = True  # if so, only its LMI can prove it for a polytope
    suits_large_plants: ClassVar[bool] = False  # if not, the same holds for a large plant

    def __init_subclass__(cls, *, is_public: bool = False) -> None:
        if is_public:
            PUBLIC[cls.__name__] = cls

    @property
    def has_lmi(self) -> bool:
        """If not, the search meets it."""
        return True

    @property
    def is_plain(self) -> bool:
        """Whether it speaks of the plant's own closed loop, with no other w or z."""
        return False

    def for_plant(self, plant: Plant) -> "Goal":
        """The goal for this plant. It raises if the two do not fit."""
        return self

    def sampled(self, dt: float) -> "Goal":
        """What a goal for a continuous plant asks of that plant, sampled."""
        return self

    def views(self, plant: Plant, order: int) -> list[Plant]:
        """The plants on whose loops it is judged: the gain's own, with another w and z. All else gets one of these."""
        return [plant]

    def lmi_count(self, plant: Plant) -> int:
        """Count its inequalities of the plant's size at one vertex, without building them."""
        return int(self.has_lmi)

    def inequalities(self, vertex: Vertex) -> list[Constraint]:
        """Its LMIs at one vertex of one view."""
        return []

    @abstractmethod
    def breach(self, feedback: Feedback) -> Cause | None:
        """How a stable loop in the user's units misses the goal, if it does."""

    @abstractmethod
    def claims(self, dt: float) -> list[Claim]:
        """List what must be proven of the loops of each view. Finding no breach is never a proof."""

    @abstractmethod
    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        """Relative amounts by which a stable loop in these coordinates misses the goal; negative where it meets it."""

    def as_norms(self, feedback: Feedback) -> "list[tuple[Objective, Plant]]":
        """What a search on a large plant keeps below its level for this goal, beside the regions."""
        return []

    def regions(self, dt: float) -> list[Region]:
        """Where it puts the poles. Those regions set the time scale, and tell which fixed modes are in the way."""
        return []

    @property
    def asked(self) -> Any:
        """A number, an array or a dict of numbers, as is the answer of ``reached``."""
        return None

    def reached(self, feedbacks: Sequence[Feedback]) -> Any:
        """The worst true value, over the stable loops of all views and vertices."""
        return None

    @property
    def is_public(self) -> bool:
        """If not, it is the goal of a keyword."""
        return PUBLIC.get(type(self).__name__) is type(self)

    def record(self) -> Document:
        """The arguments of ``synthesize`` that ask for it."""
        if not self.is_public:
            raise InputError(f"A design with the goal {self} cannot be stored. Save its gain instead.")
        given = {each.name: getattr(self, each.name) for each in fields(self) if each.init}  # type: ignore[arg-type]
        given = {name: value._asdict() if hasattr(value, "_asdict") else value for name, value in given.items()}
        return {"require": [{"goal": type(self).__name__, **{k: v for k, v in given.items() if v is not None}}]}


def as_goal(given: object, name: str) -> Goal:
    """A goal itself, or one from its record."""
    if isinstance(given, Goal):
        return given
    if not isinstance(given, Mapping) or "goal" not in given:
        kinds = ", ".join(f"lk.{kind}" for kind in sorted(PUBLIC))
        raise InputError(f'{name} must be a goal, not {given!r}. Choose from {kinds}; in a file, {{"goal": "H2", …}}.')
    require_choice("goal", given["goal"], sorted(PUBLIC))
    kind, arguments = PUBLIC[given["goal"]], {key: value for key, value in given.items() if key != "goal"}
    for key in arguments:
        require_choice(f"argument of {kind.__name__}:", key, signature(kind).parameters)
    return kind(**arguments)


class Objective(Goal):
    """A goal that gives the LMI its first inequality and its cost. With ``below``, that level will do."""

    name: ClassVar[str]
    is_homogeneous: ClassVar[bool] = False
    below: float | None = None

    def plain(self) -> "Objective":
        """The same goal for a plant that is its view already."""
        return self

    @abstractmethod
    def cost(self, vertex: Vertex, Q: Expression) -> tuple[list[Constraint], Expression | None]:
        """The inequalities, and the user's bound to the ``power`` unless nothing is minimized."""

    def power(self, setup: Setup) -> int:
        """The LMI minimizes the bound to this power."""
        return 1

    def log_norm(self, feedback: Feedback) -> Slope:
        """The logarithm of the norm of a stable loop, and its gradient."""
        return 0.0, np.zeros(feedback.K.shape)

    def smooth_log_norm(self, feedback: Feedback, survey: Survey) -> Slope:
        """The same for a large loop, at the survey's entries. A stand-in is made true whenever the
        feedback's memory has nothing under ``Survey``.
        """
        raise NotImplementedError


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

    With ``is_aim``, the objective only guides a design for stability, so that a rough optimum will do. With
    ``keeps_marginal``, hidden modes on the stability boundary are left alone. With ``are_viewed``, the plants are the
    goals' views already. A search stays inside each requirement by ``margin``, where a proof needs that room.
    """

    objective: Objective
    required: tuple[Goal, ...] = ()
    within: float | None = None
    is_aim: bool = False
    keeps_marginal: bool = False
    is_settled: bool = False  # whether the plants stand in for some whose marginal modes may be kept
    are_viewed: bool = False
    margin: float = 0.0
    fastest: float | None = None  # the size of a continuous pole beyond which a search does not go
    is_guided: bool = True  # whether a search heeds what the settling time of ``Tracking`` leaves unsaid

    def compose(
        self, unknowns: Unknowns, plants: Sequence[Plant], setup: Setup, sparsity: Sparsity | None = None,
        *, tightening: float = 0.0, given: Callable[[str], Expression] | None = None,
        into: Callable[[Plant], Plant] = lambda plant: plant,
    ) -> Composition:  # fmt: skip
        """The LMI for the vertices of a polytope. ``given`` stands in for the unknowns beside G and Z.

        ``into`` takes a plant to the form in which the LMI is written. It should remember its answers.
        """

        def views(goal: Goal) -> list[list[Plant]]:
            found = [[plant] if self.are_viewed else goal.views(plant, 0) for plant in plants]
            return [[into(each) for each in vertices] for vertices in in_time(zip(*found, strict=True))]

        main, others = views(self.objective)[0], [(goal, view) for goal in self.required for view in views(goal)]
        extras, constraints, lyapunov, costs = Extras(given), list(unknowns.side), [], dict[int, Expression]()
        if not unknowns.slack and (plants[0].dt == 0 or unknowns.U is not None):
            constraints.append(strict(unknowns.G >> 0))
        for number in range(len(plants)):
            vertex = Vertex(main, number, unknowns, setup, sparsity, tightening, extras, self.objective.is_homogeneous)
            Q, positive = vertex.lyapunov()
            first, cost = self.objective.cost(vertex, Q)
            constraints += [*positive, *first]
            for goal, view in in_time(others):
                constraints += goal.inequalities(vertex if view[0] is main[0] else replace(vertex, plants=view))
            lyapunov.append(Q)
            costs |= {} if cost is None else {id(cost): cost}
        if len(costs) > 1:
            cost = extras.get("variance")
            constraints += [each < cost for each in costs.values()]
        power = self.objective.power(setup)
        if setup.floor is not None and cost is not None:
            constraints.append(cost >= setup.floor**power)
        return Composition(unknowns, constraints, cost, power, self.objective.below, lyapunov[0], extras)
