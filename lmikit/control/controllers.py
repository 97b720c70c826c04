"""The kinds of controller. Each is a static gain around some plant, with entries that are free or zero."""

from dataclasses import dataclass
from typing import ClassVar

import networkx as nx
import numpy as np

from lmikit.control.systems import Plant, augment
from lmikit.control.systems.network import Network, on_measurements
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, Matrix, dense


@dataclass(frozen=True)
class Entries:
    """The affine map from the numbers that a search moves to the gain."""

    free: Array

    def gain(self, numbers: Array) -> Array:
        K = np.zeros(self.free.shape)
        K[self.free] = numbers
        return K

    def pulled_back(self, gradient: Array) -> Array:
        """From a gradient in the gain to that in the numbers. Of a gain itself, these are its numbers."""
        return np.asarray(gradient[self.free])


@dataclass(frozen=True)
class StateGain:
    """u = Kx, with the network's pattern."""

    network: Network | None
    reads: ClassVar[str] = "x"
    has_lmi: ClassVar[bool] = True
    is_central: ClassVar[bool] = False  # whether Riccati equations design it, unless a further goal binds

    def graph(self, plant: Plant, *, is_bound: bool) -> Network:
        """Its agents own what the gain reads. Where nothing binds the gain, one agent has everything."""
        return self.network if self.network and is_bound else Network(nx.empty_graph(1), plant.states, plant.inputs)

    def states(self, plant: Plant) -> int:
        """Of each agent that has inputs."""
        return 0

    def around(self, plant: Plant, states: int) -> Plant:
        """The plant around which it is a static gain, if it has this many states in all."""
        return plant

    def pattern(self, graph: Network, states: list[int]) -> Matrix:
        """Of that gain. An agent reads its neighbours' signals, and only its own states."""
        if not any(states):
            return graph.gain_pattern
        sizes = graph.input_sizes, graph.state_sizes, states
        inputs, measured, own = (np.repeat(np.arange(len(states)), each) for each in sizes)
        rows = np.append(inputs, own)
        return np.hstack([dense(graph.adjacency)[np.ix_(rows, measured)], rows[:, None] == own])

    def record(self) -> Document:
        """The arguments of ``synthesize`` that ask for it, beside the network."""
        return {}


@dataclass(frozen=True)
class OutputGain(StateGain):
    """u = Ky."""

    reads = "y"

    def graph(self, plant: Plant, *, is_bound: bool) -> Network:
        if self.network and is_bound:
            return on_measurements(self.network, plant)
        return Network(nx.empty_graph(1), plant.measurements, plant.inputs)

    def around(self, plant: Plant, states: int) -> Plant:
        return augment(plant, states)

    def record(self) -> Document:
        return {"feedback": "output"}


@dataclass(frozen=True)
class FixedOrder(OutputGain):
    order: int
    has_lmi = False

    def states(self, plant: Plant) -> int:
        return self.order

    def record(self) -> Document:
        return {"feedback": "output", "order": self.order}


@dataclass(frozen=True)
class FullOrder(OutputGain):
    is_central = True

    def states(self, plant: Plant) -> int:
        return plant.states

    def record(self) -> Document:
        return {"feedback": "output", "order": "full"}
