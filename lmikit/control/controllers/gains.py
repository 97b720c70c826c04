"""Controllers whose entries are free or zero, which is what an LMI can design."""

from dataclasses import dataclass
from typing import Any, ClassVar

import networkx as nx
import numpy as np
import scipy.sparse as sp

from lmikit.control.controllers.layout import Layout
from lmikit.control.systems import Plant, augment
from lmikit.control.systems.network import Network, on_measurements
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, Matrix


def owners(sizes: tuple[int, ...] | list[int]) -> Array:
    """For each signal, the number of its agent."""
    return np.repeat(np.arange(len(sizes)), sizes)


def free_layout(graph: Network, states: int) -> Layout:
    """Each agent with inputs has so many states. It reads its neighbours' signals, and only its own states."""
    own = owners([states * (inputs > 0) for inputs in graph.input_sizes])
    rows, read = np.append(owners(graph.input_sizes), own), owners(graph.state_sizes)
    itself = sp.eye_array(len(graph.agents), format="csr", dtype=bool)
    free = sp.hstack([graph.adjacency[rows][:, read], itself[rows][:, own]])
    return Layout.of_mask(free, order=len(own), owners=(rows, np.append(read, own)))


@dataclass(frozen=True)
class StateGain:
    """u = Kx, with the network's pattern."""

    network: Network | None
    has_lmi: ClassVar[bool] = True
    is_central: ClassVar[bool] = False  # whether Riccati equations design it, unless a further goal binds

    @property
    def reads(self) -> str:
        return "x"

    def graph(self, plant: Plant, *, is_bound: bool) -> Network:
        """Its agents own what the gain reads. Where nothing binds the gain, one agent has everything."""
        if self.network and is_bound:
            return self.network if self.reads == "x" else on_measurements(self.network, plant)
        return Network(nx.empty_graph(1), plant.states if self.reads == "x" else plant.measurements, plant.inputs)

    def states(self, plant: Plant) -> int:
        """Of each agent that has inputs."""
        return 0

    def around(self, plant: Plant, states: int) -> Plant:
        """The plant around which it is a static gain, if it has this many states in all."""
        return plant

    def layout(self, plant: Plant, graph: Network) -> Layout:
        return free_layout(graph, self.states(plant))

    def values(self, K: Matrix, plant: Plant, graph: Network) -> dict[str, Any]:
        """What a user would call its numbers."""
        return {} if self.states(plant) else {"K": K}

    def record(self) -> Document:
        """The arguments of ``synthesize`` that ask for it, beside the network."""
        return {}


@dataclass(frozen=True)
class OutputGain(StateGain):
    """u = Ky."""

    @property
    def reads(self) -> str:
        return "y"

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
    """It has the states of the plant, and ``extra`` ones for the objective's weight."""

    extra: int = 0
    is_central = True

    def states(self, plant: Plant) -> int:
        return plant.states + self.extra

    def record(self) -> Document:
        return {"feedback": "output", "order": "full"}
