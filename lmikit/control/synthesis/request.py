"""What a user asks for, checked once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import networkx as nx
import numpy as np

from lmikit.control.systems.network import Network, require_fit, require_undirected
from lmikit.control.systems.plant import MATRICES, Plant, as_gain
from lmikit.control.systems.regions import Region
from lmikit.control.templates.structures import DILATED, REDUCED
from lmikit.errors import InputError, require_choice
from lmikit.support.matrices import MatrixLike, as_number

Plants: TypeAlias = Plant | Sequence[Plant]
Pattern: TypeAlias = Network | nx.Graph | MatrixLike | None

OBJECTIVES = ("stabilize", "hinf", "h2")
METHODS = tuple(REDUCED)
FORMS = ("reduced", "dilated")
LYAPUNOV = ("dense", "sparse")
DENSE_LIMIT = 400  # states up to which poles, true norms and P are computed on the sparse path


@dataclass(frozen=True)
class Request:
    plants: tuple[Plant, ...]
    network: Network | None
    objective: str
    method: str
    form: str = "reduced"
    lyapunov: str = "dense"
    gamma: float | None = None
    decay_rate: float | None = None
    pole_disk: tuple[float, float] | None = None

    @property
    def plant(self) -> Plant:
        return self.plants[0]

    @cached_property
    def graph(self) -> Network:
        """The network that binds the gain: for a centralized design, one agent that has everything."""
        if self.network is None or self.method == "centralized":
            return Network(nx.empty_graph(1), self.plant.states, self.plant.inputs)
        return self.network

    @property
    def is_unstructured(self) -> bool:
        """Whether every entry of the gain is free."""
        return bool(self.graph.gain_pattern.sum() == self.plant.inputs * self.plant.states)

    @property
    def has_several_requirements(self) -> bool:
        """Whether a slack variable can gain something even without a pattern, by giving each its own Q."""
        return len(self.plants) > 1 or len(self.regions) > 1 or (self.objective == "h2" and self.gamma is not None)

    @property
    def is_large(self) -> bool:
        return self.lyapunov == "sparse" and self.plant.states > DENSE_LIMIT

    @property
    def needs_witness(self) -> bool:
        """Whether only the LMI's own matrices can certify a gain: over a polytope, or too large for dense checks."""
        return len(self.plants) > 1 or self.is_large

    @property
    def regions(self) -> list[Region]:
        """The stable region first, then the requested ones."""
        dt = self.plant.dt
        regions = [Region(0.0, 1.0 if dt else None, "stability")]
        if self.decay_rate:
            rate = self.decay_rate
            regions.append(
                Region(0.0, math.exp(-rate * dt), "the decay rate") if dt else Region(-rate, None, "the decay rate")
            )
        if self.pole_disk is not None:
            regions.append(Region(*self.pole_disk, "the pole disk"))
        return regions

    @property
    def has_infinite_norm(self) -> bool:
        """Whether H2 is asked in continuous time with Dw ≠ 0, which no gain can mend."""
        return self.objective == "h2" and not self.plant.dt and any(abs(plant.Dw).sum() for plant in self.plants)

    def stabilizing(self) -> "Request":
        return replace(self, objective="stabilize", gamma=None)


def _plants(plant: Plants) -> tuple[Plant, ...]:
    plants = tuple(plant) if isinstance(plant, Sequence) and not isinstance(plant, str) else (plant,)
    if not plants or not all(isinstance(vertex, Plant) for vertex in plants):
        raise InputError(
            "The plant must be an lk.Plant, or a list of them for a robust design. "
            "Use lk.load for a file, and Plant.from_statespace for a StateSpace."
        )
    for number, vertex in enumerate(plants):
        for name in MATRICES:
            if getattr(vertex, name).shape != getattr(plants[0], name).shape:
                raise InputError(
                    f"{name} of vertex {number} differs in shape from that of vertex 0. Give plants of one size."
                )
        if vertex.dt != plants[0].dt:
            raise InputError(
                f"Vertex {number} has dt={vertex.dt:g}, and vertex 0 dt={plants[0].dt:g}. Give one sample time."
            )
    return plants


def _network(network: Pattern, plant: Plant) -> Network | None:
    if network is None:
        return None
    if not isinstance(network, Network):
        network = Network(network) if isinstance(network, nx.Graph) else Network.from_mask(as_gain(plant, network))
    require_fit(network, plant)
    return network


def _disk(pole_disk: Sequence[float] | None) -> tuple[float, float] | None:
    if pole_disk is None:
        return None
    if np.shape(pole_disk) != (2,):
        raise InputError(f"pole_disk must be a pair (centre on the real axis, radius), not {pole_disk!r}.")
    return as_number(pole_disk[0], "The centre of pole_disk"), as_number(
        pole_disk[1], "The radius of pole_disk", least=0, exclusive=True
    )


def _least_conservative(request: Request) -> str:
    if request.form == "dilated" and request.network is not None:
        return "clique_ext"
    return "centralized" if request.is_unstructured and not request.has_several_requirements else "invariant"


def make_request(
    plant: Plants,
    network: Pattern = None,
    *,
    objective: str | None = None,
    method: str = "auto",
    form: str = "reduced",
    lyapunov: str = "dense",
    gamma: float | None = None,
    decay_rate: float | None = None,
    pole_disk: Sequence[float] | None = None,
) -> Request:
    plants = _plants(plant)
    network, first = _network(network, plants[0]), plants[0]
    if objective is None:
        objective = "hinf" if first.has_norm or gamma is not None else "stabilize"
    require_choice("objective", objective, OBJECTIVES)
    require_choice("method", method, ("auto", *METHODS))
    require_choice("form", form, FORMS)
    require_choice("lyapunov", lyapunov, LYAPUNOV)
    if objective != "stabilize" and not first.has_norm:
        raise InputError(
            f"objective={objective!r} needs a disturbance and an output. Give the "
            'plant Bw and C, or use objective="stabilize".'
        )
    if gamma is not None and objective == "stabilize":
        raise InputError('gamma is an H∞ level, which objective="stabilize" does not have. Use objective="hinf".')
    gamma = None if gamma is None else as_number(gamma, "gamma", least=0, exclusive=True)
    decay_rate = None if decay_rate is None else as_number(decay_rate, "decay_rate", least=0)
    if decay_rate and decay_rate * first.dt > 30:
        raise InputError(f"decay_rate={decay_rate:g} asks for poles at 0 with dt={first.dt:g}. Give a smaller rate.")
    if network is None and method not in ("auto", "centralized"):
        raise InputError(f'method={method!r} needs a network. Give a graph, or use method="centralized".')
    request = Request(plants, network, objective, method, form, lyapunov, gamma, decay_rate, _disk(pole_disk))
    method = _least_conservative(request) if method == "auto" else method
    if network is not None and method in DILATED:
        require_undirected(network)
    request = replace(request, method=method, form=form if method in DILATED else "reduced")  # others have one form
    if request.form == "dilated" and (lyapunov == "sparse" or len(plants) > 1):
        raise InputError(
            'form="dilated" is the paper\'s, for one plant and a dense Lyapunov matrix. Use form="reduced".'
        )
    if request.pole_disk is not None:
        centre, radius = request.pole_disk
        nearest = np.clip(0.0, centre - radius, centre + radius) if first.dt else centre - radius
        for region in request.regions[:-1]:
            if region.excess(np.array(nearest)) >= 0:
                raise InputError(
                    f"No pole in pole_disk={request.pole_disk} meets {region.name}. Move the disk; "
                    f"it is in the {'z' if first.dt else 's'}-plane."
                )
    return request
