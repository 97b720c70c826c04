"""Controllers with entries that are fixed or tied to each other, which only a search can design."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmikit.control.controllers.gains import StateGain, free_layout
from lmikit.control.controllers.layout import Layout
from lmikit.control.systems import Large, Network, Plant, augment
from lmikit.control.systems.feedback import changed
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, Matrix, dense


class Shape(ABC):
    """What is asked of a controller, before the delays of the links."""

    @abstractmethod
    def layout(self, graph: Network, dt: float) -> Layout: ...

    def values(self, numbers: Array, graph: Network, dt: float) -> dict[str, Any]:
        return {}

    @abstractmethod
    def record(self) -> Document: ...


@dataclass(frozen=True)
class Free(Shape):
    """The entries that the network allows, with so many states for each agent."""

    states: int = 0

    def layout(self, graph: Network, dt: float) -> Layout:
        return free_layout(graph, self.states)

    def values(self, numbers: Array, graph: Network, dt: float) -> dict[str, Any]:
        return {} if self.states else {"K": self.layout(graph, dt).sparse_gain(numbers)}

    def record(self) -> Document:
        return {"order": self.states}


@dataclass(frozen=True, eq=False)
class Whole(Shape):
    """A layout that holds its delays already. It is that of a given controller, or of a step within a design."""

    own: Layout

    def layout(self, graph: Network, dt: float) -> Layout:
        return self.own

    @classmethod
    def given(cls, shape: tuple[int, ...], order: int) -> "Whole":
        """``shape`` is that of its D."""
        return cls(Layout.of_mask(np.ones(np.add(shape, order), bool), order=order))

    def record(self) -> Document:
        return {"controller": {"states": self.own.order}}


@dataclass(frozen=True)
class Shaped(StateGain):
    """It may read some ``setpoints`` after the plant's signals. They are zero, except in the view of ``Tracking``."""

    shape: Shape
    is_output: bool
    setpoints: int = 0
    has_lmi = False

    @property
    def reads(self) -> str:
        return "y" if self.is_output else "x"

    def around(self, plant: Plant, states: int) -> Plant:
        if not (self.is_output or isinstance(plant, Large)):
            if not (states or self.setpoints):
                return plant
            plant = changed(plant, Cy=np.eye(plant.states), Dyw=None, Dyu=None)
        if self.setpoints:
            rows = (0, self.setpoints), (0, 0)
            plant = changed(plant, **{name: np.pad(dense(getattr(plant, name)), rows) for name in ("Cy", "Dyw", "Dyu")})
        return augment(plant, states)

    def layout(self, plant: Plant, graph: Network) -> Layout:
        layout = self.shape.layout(graph, plant.dt)
        return layout.delayed(graph.delay) if graph.delay and not isinstance(self.shape, Whole) else layout

    def values(self, K: Matrix, plant: Plant, graph: Network) -> dict[str, Any]:
        return self.shape.values(self.layout(plant, graph).numbers(K), graph, plant.dt)

    def record(self) -> Document:
        return {"feedback": "output" if self.is_output else "state", **self.shape.record()}
