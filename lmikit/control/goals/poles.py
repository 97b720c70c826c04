"""Stability, and regions for the poles. Each region is stability of a shifted and scaled loop."""

import math
from dataclasses import dataclass

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.causes import Cause, Reason
from lmikit.control.goals.goal import Feedback, Goal, Objective, Slope
from lmikit.control.systems.regions import Region, format_pole
from lmikit.control.templates import domains
from lmikit.control.templates.vertex import Vertex
from lmikit.model import Constraint, Expression
from lmikit.support.documents import Document


def _inequalities(vertex: Vertex, region: Region) -> list[Constraint]:
    F, G, dt, centre, radius = vertex.closed.F, vertex.unknowns.G, vertex.plant.dt, region.centre, region.radius
    if radius is None:
        Q, positive = vertex.lyapunov("_decay")
        return [*positive, vertex.negative(vertex.dynamics(Q, F - centre * (1 + vertex.tightening) * G).N)]
    Q, positive = vertex.lyapunov(f"_disk{vertex.extras.count(f'disk{vertex.tag}')}")
    if dt and not centre:
        dynamics = vertex.dynamics(Q, F / (radius - vertex.tightening * min(radius, abs(1 - radius))))
    else:
        dynamics = domains.discrete((F - centre * G) / (radius * (1 - vertex.tightening)), G, Q)
    return [*positive, vertex.negative(dynamics.N)]


class InRegions(Goal):
    def inequalities(self, vertex: Vertex) -> list[Constraint]:
        regions = (region.in_unit(vertex.setup.coordinates.rate) for region in self.regions(vertex.plant.dt))
        return [each for region in regions for each in _inequalities(vertex, region)]

    def breach(self, feedback: Feedback) -> Cause | None:
        poles = np.linalg.eigvals(feedback.loop.A)
        for region in self.regions(feedback.plant.dt):
            if (excess := region.excess(poles)).max() >= 0:
                return Reason.POLE_OUTSIDE(pole=format_pole(poles[excess.argmax()]), goal=region.name)
        return None

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        """How far poles move in one step of a discrete plant is the scale on which its regions are measured."""
        plant, memory, n = feedback.plant, feedback.memory, feedback.plant.states - feedback.order
        if InRegions not in memory:
            step = np.abs(np.linalg.eigvals(plant.A[:n, :n]) - 1).max() if plant.dt else 1.0
            memory[InRegions] = min(1.0, step or plant.dt)
        regions, pace = [region.in_unit(coordinates.rate) for region in self.regions(plant.dt)], memory[InRegions].real
        return [(value / pace, slope / pace) for value, slope in gradients.pole_excess(plant, feedback.K, regions)]


@dataclass(frozen=True)
class Stability(InRegions, Objective):
    name, is_homogeneous = "stabilize", True

    def __str__(self) -> str:
        return "stability"

    def regions(self, dt: float) -> list[Region]:
        return [Region(0.0, 1.0 if dt else None, "stability")]

    def cost(self, vertex: Vertex, Q: Expression) -> tuple[list[Constraint], None]:
        return [vertex.negative(vertex.dynamics(Q).N)], None


@dataclass(frozen=True)
class Decay(InRegions):
    rate: float

    def __str__(self) -> str:
        return f"decay_rate={self.rate:g}"

    def regions(self, dt: float) -> list[Region]:
        centre, radius = (0.0, math.exp(-self.rate * dt)) if dt else (-self.rate, None)
        return [Region(centre, radius, "the decay rate")] if self.rate else []

    def record(self) -> Document:
        return {"decay_rate": self.rate}


@dataclass(frozen=True)
class Disk(InRegions):
    centre: float
    radius: float

    def __str__(self) -> str:
        return f"pole_disk=({self.centre:g}, {self.radius:g})"

    def regions(self, dt: float) -> list[Region]:
        return [Region(self.centre, self.radius, "the pole disk")]

    def record(self) -> Document:
        return {"pole_disk": (self.centre, self.radius)}
