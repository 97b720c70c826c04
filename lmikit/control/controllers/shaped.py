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
from lmikit.support.matrices import Array, Matrix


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
    shape: Shape
    is_output: bool
    has_lmi = False

    @property
    def reads(self) -> str:
        return "y" if self.is_output else "x"

    def around(self, plant: Plant, states: int) -> Plant:
        if self.is_output or isinstance(plant, Large):
            return augment(plant, states)
        return augment(changed(plant, Cy=np.eye(plant.states), Dyw=None, Dyu=None), states) if states else plant

    def layout(self, plant: Plant, graph: Network) -> Layout:
        layout = self.shape.layout(graph, plant.dt)
        return layout.delayed(graph.delay) if graph.delay and not isinstance(self.shape, Whole) else layout

    def values(self, K: Matrix, plant: Plant, graph: Network) -> dict[str, Any]:
        return self.shape.values(self.layout(plant, graph).numbers(K), graph, plant.dt)

    def record(self) -> Document:
        return {"feedback": "output" if self.is_output else "state", **self.shape.record()}
