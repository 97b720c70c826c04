"""Stability, and regions for the poles. Each region is stability of a shifted and scaled loop."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.losses import Moments
from lmikit.control.analysis.spectra import poles_of
from lmikit.control.causes import Cause, Reason
from lmikit.control.claims import Claim, Inside, Stable
from lmikit.control.goals.goal import Feedback, Goal, Objective, Slope
from lmikit.control.systems import Plant
from lmikit.control.systems.regions import Damped, Region, as_rates, format_pole, turn_of
from lmikit.control.templates import domains
from lmikit.control.templates.vertex import Vertex
from lmikit.errors import InputError
from lmikit.model import Constraint, Expression, kron
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, as_number

FASTEST_DECAY = 30  # per sample. Beyond it, the poles would have to be at 0


class Words(Enum):
    MISSED = (
        "The closed loop has a pole at {pole}, which breaks {goal}: {what} is {value:.6g}, and {asked:.6g} is asked."
    )


def _in_a_sector(vertex: Vertex, region: Damped) -> list[Constraint]:
    """Chilali and Gahinet (1996), for continuous time."""
    Q, positive = vertex.lyapunov("_damping" + vertex.own_name("damping"))
    tighter = replace(region, damping=min(region.damping + vertex.tightening, 1.0))
    F = kron(turn_of(tighter.sides()[0].normal), vertex.closed.F)
    if not vertex.unknowns.slack:
        return [vertex.negative(domains.continuous(F).N)]
    G, Q = (kron(np.eye(2), each) for each in (vertex.unknowns.G, Q))
    return [*positive, vertex.negative(domains.continuous_slack(F, G, Q, vertex.setup.epsilon or 1.0).N)]


def _inequalities(vertex: Vertex, region: Region) -> list[Constraint]:
    F, G, dt, centre, radius = vertex.closed.F, vertex.unknowns.G, vertex.plant.dt, region.centre, region.radius
    if isinstance(region, Damped):
        return _in_a_sector(vertex, region)
    if radius is None:
        Q, positive = vertex.lyapunov("_decay" + vertex.own_name("decay"))
        return [*positive, vertex.negative(vertex.dynamics(Q, F - centre * (1 + vertex.tightening) * G).N)]
    Q, positive = vertex.lyapunov(f"_disk{vertex.extras.count(f'disk{vertex.tag}')}")
    if dt and not centre:
        dynamics = vertex.dynamics(Q, F / (radius - vertex.tightening * min(radius, abs(1 - radius))))
    else:
        dynamics = domains.discrete((F - centre * G) / (radius * (1 - vertex.tightening)), G, Q)
    return [*positive, vertex.negative(dynamics.N)]


def _poles(feedbacks: Sequence[Feedback]) -> Array:
    return np.concatenate([poles_of(each.loop.A) for each in feedbacks])


class InRegions(Goal):
    suits_large_plants = is_plain = True

    def claims(self, dt: float) -> list[Claim]:
        return [Inside(region) for region in self.regions(dt)]

    def inequalities(self, vertex: Vertex) -> list[Constraint]:
        regions = (region.in_unit(vertex.setup.coordinates.rate) for region in self.regions(vertex.plant.dt))
        return [each for region in regions for each in _inequalities(vertex, region)]

    def breach(self, feedback: Feedback) -> Cause | None:
        poles = poles_of(feedback.loop.A)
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
        regions = regions if feedback.is_stable else [region.for_any_pole() for region in regions]
        slopes = gradients.pole_excess(plant, feedback.K, regions, feedback.groups)
        scales = (pace if region.has_unit else 1.0 for region in regions)
        return [(value / scale, slope / scale) for (value, slope), scale in zip(slopes, scales, strict=True)]


@dataclass(frozen=True)
class Stability(InRegions, Objective):
    name, is_homogeneous = "stabilize", True

    def __str__(self) -> str:
        return "stability"

    def regions(self, dt: float) -> list[Region]:
        return [Stable.at(dt).region]

    def claims(self, dt: float) -> list[Claim]:
        return [Stable.at(dt)]

    def breach(self, feedback: Feedback) -> Cause | None:
        if (links := feedback.links) is None:
            return super().breach(feedback)
        return None if Moments(feedback.plant, feedback.K, links).is_stable else Reason.MEAN_SQUARE(loss=links.loss)

    def cost(self, vertex: Vertex, Q: Expression) -> tuple[list[Constraint], None]:
        return [vertex.negative(vertex.dynamics(Q).N)], None

    def record(self) -> Document:
        return {}


@dataclass(frozen=True)
class Decay(InRegions):
    rate: float

    def __str__(self) -> str:
        return f"decay_rate={self.rate:g}"

    def regions(self, dt: float) -> list[Region]:
        centre, radius = (0.0, math.exp(-self.rate * dt)) if dt else (-self.rate, None)
        return [Region(centre, radius, "the decay rate")] if self.rate else []

    def for_plant(self, plant: Plant) -> "Decay":
        if self.rate * plant.dt > FASTEST_DECAY:
            raise InputError(f"decay_rate={self.rate:g} asks for poles at 0 with dt={plant.dt:g}. Give a smaller rate.")
        return self

    @property
    def asked(self) -> float:
        return self.rate

    def reached(self, feedbacks: Sequence[Feedback]) -> float:
        dt = feedbacks[0].plant.dt
        return -float(as_rates(_poles(feedbacks), dt > 0).real.max()) / (dt or 1.0)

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

    def sampled(self, dt: float) -> "Disk":
        """The disk through the images of its two real points. It lies within the image of the whole."""
        left, right = (math.exp(min((self.centre + side * self.radius) * dt, 50.0)) for side in (-1, 1))
        return Disk((left + right) / 2, (right - left) / 2)

    @classmethod
    def of(cls, pair: Any, name: str) -> "Disk":
        if np.shape(pair) != (2,):
            raise InputError(f"{name} must be a pair (centre on the real axis, radius), not {pair!r}.")
        radius = as_number(pair[1], f"The radius of {name}", least=0, exclusive=True)
        return cls(as_number(pair[0], f"The centre of {name}"), radius)

    @property
    def asked(self) -> float:
        return self.radius

    def reached(self, feedbacks: Sequence[Feedback]) -> float:
        return float(np.abs(_poles(feedbacks) - self.centre).max())

    def record(self) -> Document:
        return {"pole_disk": (self.centre, self.radius)}


@dataclass(frozen=True)
class Damping(InRegions):
    ratio: float

    def regions(self, dt: float) -> list[Region]:
        return [Damped(0.0, 1.0 if dt else None, "the damping", self.ratio)] if self.ratio else []

    @property
    def asked(self) -> float:
        return self.ratio

    def reached(self, feedbacks: Sequence[Feedback]) -> float:
        rates = as_rates(_poles(feedbacks), feedbacks[0].plant.dt > 0)
        return float((-rates.real / np.maximum(np.abs(rates), 1e-300)).min())


@dataclass(frozen=True)
class Poles(InRegions, is_public=True):
    """A region for the poles of the closed loop.

    Parameters
    ----------
    decay_rate
        The states must decay faster than exp(−decay_rate·t), with t in the unit of ``dt``.
    damping
        The least damping ratio, between 0 and 1. A discrete pole z has that of log z.
    disk
        (centre, radius) of a disk in the s- or z-plane.
    """

    decay_rate: float | None = None
    damping: float | None = None
    disk: tuple[float, float] | None = None
    _is_discrete: bool = field(default=False, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        numbers = {name: getattr(self, name) for name in ("decay_rate", "damping") if getattr(self, name) is not None}
        vars(self).update({name: as_number(value, name, least=0) for name, value in numbers.items()})
        if self.disk is not None:
            vars(self).update(disk=astuple(Disk.of(self.disk, "disk")))
        if not self._parts:
            raise InputError("lk.Poles needs a decay_rate, a damping or a disk. Stability is required anyway.")
        if (self.damping or 0.0) >= 1:
            raise InputError(
                f"damping={self.damping:g} is no ratio below 1. For poles that are nearly real, give 0.99."
            )

    @property
    def _parts(self) -> dict[str, Decay | Damping | Disk]:
        parts: dict[str, Decay | Damping | Disk | None] = {
            "decay_rate": None if self.decay_rate is None else Decay(self.decay_rate),
            "damping": None if self.damping is None else Damping(self.damping),
            "radius": None if self.disk is None else Disk(*self.disk),
        }
        return {name: part for name, part in parts.items() if part is not None}

    def __str__(self) -> str:
        given = {name: getattr(self, name) for name in ("decay_rate", "damping", "disk")}
        return "poles with " + " and ".join(f"{name}={value}" for name, value in given.items() if value is not None)

    @property
    def has_lmi(self) -> bool:
        """The discrete poles with a given damping form no convex set."""
        return not (self._is_discrete and self.damping)

    def sampled(self, dt: float) -> "Poles":
        return self if self.disk is None else replace(self, disk=astuple(Disk(*self.disk).sampled(dt)))

    def for_plant(self, plant: Plant) -> "Poles":
        for part in self._parts.values():
            part.for_plant(plant)
        vars(goal := replace(self)).update(_is_discrete=bool(plant.dt))
        return goal

    def regions(self, dt: float) -> list[Region]:
        return [region for part in self._parts.values() for region in part.regions(dt)]

    @property
    def asked(self) -> dict[str, float]:
        return {name: part.asked for name, part in self._parts.items()}

    def reached(self, feedbacks: Sequence[Feedback]) -> dict[str, float]:
        return {name: part.reached(feedbacks) for name, part in self._parts.items()}

    def breach(self, feedback: Feedback) -> Cause | None:
        for name, part in self._parts.items():
            if cause := part.breach(feedback):
                amounts = {
                    "what": f"its {name.replace('_', ' ')}",
                    "value": part.reached([feedback]),
                    "asked": part.asked,
                }
                return Cause(Words.MISSED, {**cause.facts, **amounts})
        return None
