"""Who may read whom: the communication graph, the agents' sizes, and the patterns that follow from them."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
import scipy.sparse as sp

from lmikit.control.systems import cliques as covers
from lmikit.control.systems.plant import Plant
from lmikit.errors import InputError, require_choice
from lmikit.model import Variable, block_diagonal
from lmikit.support.matrices import (
    Matrix,
    MatrixLike,
    Sparse,
    as_count,
    as_matrix,
    as_number,
    compact,
    format_shape,
    triplets,
)

Sizes: TypeAlias = int | Iterable[int] | Mapping[Any, int] | None
Cover: TypeAlias = str | Iterable[Iterable[Hashable]]


def _agents(graph: nx.Graph) -> tuple[Hashable, ...]:
    nodes = tuple(graph.nodes)
    numbered = any(set(nodes) == set(range(first, first + len(nodes))) for first in (0, 1))
    return tuple(sorted(nodes)) if numbered else nodes


def _mask_agents(inputs: int, states: int) -> list[str]:
    return [*(f"u{i}" for i in range(inputs)), *(f"x{j}" for j in range(states))]


def _sizes(given: Sizes, agents: tuple[Hashable, ...], name: str) -> tuple[int, ...]:
    if isinstance(given, Mapping):
        if missing := [agent for agent in agents if agent not in given]:
            raise InputError(f"{name} has no entry for the agent {missing[0]!r}. Give one for each node.")
        given = [given[agent] for agent in agents]
    elif not isinstance(given, Iterable):
        given = [1 if given is None else given] * len(agents)
    sizes = tuple(as_count(size, f"Each of {name}") for size in given)
    if len(sizes) != len(agents):
        raise InputError(f"{name} has {len(sizes)} entries, but the graph has {len(agents)} agents. Give one for each.")
    return sizes


def _spread(by_agent: Matrix, heights: tuple[int, ...], widths: tuple[int, ...]) -> Sparse:
    """A pattern by agents with each entry grown into a block of these sizes."""
    pattern = sp.csr_array(by_agent, dtype=bool)
    if set(heights) == set(widths) == {1}:
        return pattern
    return pattern[np.repeat(np.arange(len(heights)), heights)][:, np.repeat(np.arange(len(widths)), widths)]


class Network:
    """A communication graph over agents, each with some of the plant's states and inputs.

    Parameters
    ----------
    graph
        A networkx graph, or an adjacency matrix. A directed edge (i, j), like the entry [i, j], lets the controller
        of i read the state of j. Each agent reads itself. Agents own the states and inputs in the order of
        ``graph.nodes``, except that nodes numbered consecutively from 0 or 1 are taken in numerical order.
    state_sizes, input_sizes
        A list in that order, a dict by node, or one number for all. The default is 1.
    measurement_sizes
        The same for y, which only output feedback needs. An edge then lets a controller read measurements.
    cliques
        ``"maximal"``, ``"edges"``, or a list of lists of nodes that meets Assumption 1 of arXiv:2409.07666.
        The attribute ``cover`` keeps this choice, with the agents' numbers in place of the nodes.
    delay
        The samples by which what an agent reads of another is late. Its own signals are not.
    loss
        The share of the packets that each directed link loses, from 0 to below 1. What is lost counts as zero.
    """

    def __init__(
        self, graph: nx.Graph | MatrixLike, state_sizes: Sizes = None, input_sizes: Sizes = None,
        cliques: Cover = "maximal",
        *, measurement_sizes: Sizes = None, delay: int = 0, loss: float = 0.0,
    ) -> None:  # fmt: skip
        if isinstance(graph, nx.Graph):
            self.agents = _agents(graph)
            number = {agent: index for index, agent in enumerate(self.agents)}
            rows, cols = np.array([(number[i], number[j]) for i, j in graph.edges()], np.int64).reshape(-1, 2).T
            if not graph.is_directed():
                rows, cols = np.append(rows, cols), np.append(cols, rows)
        else:
            adjacency = as_matrix(graph, "The graph")
            if adjacency.shape[0] != adjacency.shape[1]:
                raise InputError(
                    f"The adjacency matrix is {format_shape(adjacency.shape)}, but must be square. For a list of edges "
                    "use nx.Graph(edges); for a mask on the gain, Network.from_mask."
                )
            self.agents, (rows, cols, _) = tuple(range(adjacency.shape[0])), triplets(adjacency)
        count = len(self.agents)
        if count == 0:
            raise InputError("The graph has no nodes. Add one for each agent.")
        edges = sp.csr_array((np.ones(len(rows)), (rows, cols)), (count, count))
        self._reads = (edges + sp.eye_array(count)).astype(bool)
        self.directed = bool((self._reads != self._reads.T).sum())
        self.state_sizes = _sizes(state_sizes, self.agents, "state_sizes")
        self.input_sizes = _sizes(input_sizes, self.agents, "input_sizes")
        self.delay, measured = as_count(delay, "The delay, in samples,"), measurement_sizes is not None
        self.measurement_sizes = _sizes(measurement_sizes, self.agents, "measurement_sizes") if measured else None
        self.loss = as_number(loss, "loss", least=0)
        if self.loss >= 1:
            raise InputError(f"loss is a share of the packets, and must be below 1, not {loss!r}. For 20%, give 0.2.")
        if isinstance(cliques, str) or not isinstance(cliques, Iterable):
            require_choice("kind of cliques", cliques, ("maximal", "edges"))
            self.cover: str | list[tuple[int, ...]] = str(cliques)
        else:
            require_undirected(self)
            self.cover = covers.checked_cliques(cliques, self.agents, self._reads)

    @classmethod
    def from_mask(cls, mask: MatrixLike) -> "Network":
        """The network whose gain is free where ``mask`` is nonzero. Its agents are "u0", "u1", … and "x0", "x1", ….

        Parameters
        ----------
        mask
            A matrix of the shape of K.

        Returns
        -------
        Network
            It has one agent for each input and each state.

        Examples
        --------
        >>> import lmikit as lk
        >>> lk.Network.from_mask([[1, 0]]).agents
        ('u0', 'x0', 'x1')
        """
        matrix = as_matrix(mask, "The gain mask")
        (m, n), (rows, cols, _) = matrix.shape, triplets(matrix)
        graph = nx.empty_graph(_mask_agents(m, n), nx.DiGraph)
        graph.add_edges_from((f"u{i}", f"x{j}") for i, j in zip(rows, cols, strict=True))
        return cls(graph, [0] * m + [1] * n, [1] * m + [0] * n)

    def __repr__(self) -> str:
        late = f", delay={self.delay}" * bool(self.delay) + f", loss={self.loss:g}" * bool(self.loss)
        return f"<Network: {len(self.agents)} agents, {len(self.edges)} {'directed ' * self.directed}edges{late}>"

    @property
    def edges(self) -> list[tuple[Hashable, Hashable]]:
        """Pairs (reader, read); of an undirected graph, each edge once."""
        rows, cols, _ = triplets(self._reads)
        kept = rows != cols if self.directed else rows < cols
        return [(self.agents[i], self.agents[j]) for i, j in zip(rows[kept], cols[kept], strict=True)]

    @property
    def graph(self) -> nx.Graph:
        """A networkx copy."""
        graph = nx.empty_graph(list(self.agents), nx.DiGraph if self.directed else nx.Graph)
        graph.add_edges_from(self.edges)
        return graph

    @property
    def adjacency(self) -> Sparse:
        """The boolean sparse matrix whose entry [i, j] says that agent number i reads agent number j."""
        return self._reads.copy()

    @cached_property
    def _gain_pattern(self) -> Sparse:
        return _spread(self._reads, self.input_sizes, self.state_sizes)

    @property
    def gain_pattern(self) -> Matrix:
        """Where K is free, as a boolean mask for ``lk.patterned``. It is sparse if it is large."""
        return compact(self._gain_pattern).copy()

    def _by_state(self, by_agent: Matrix) -> Sparse:
        return _spread(by_agent, self.state_sizes, self.state_sizes)

    @cached_property
    def _cliques(self) -> list[tuple[int, ...]]:
        require_undirected(self)
        if isinstance(self.cover, str):
            return (covers.maximal_cliques if self.cover == "maximal" else covers.edge_cliques)(self._reads)
        return list(self.cover)

    @property
    def cliques(self) -> list[tuple[Hashable, ...]]:
        """The cliques of the cover, as tuples of agents."""
        return [tuple(self.agents[index] for index in clique) for clique in self._cliques]

    @cached_property
    def dilation(self) -> covers.Dilation:
        """The sizes and the matrices of the dilation by those cliques."""
        return covers.Dilation(self._cliques, np.array(self.state_sizes), np.array(self.input_sizes))

    @property
    def E(self) -> Matrix:
        """The E of arXiv:2409.07666, which copies each agent's states into each of its cliques. It is also Ex."""
        return self.dilation.Ex.copy()

    Ex = E

    @property
    def Eu(self) -> Matrix:
        """The same for the inputs."""
        return self.dilation.Eu.copy()

    @property
    def U(self) -> Matrix:
        """I − E(EᵀE)⁻¹Eᵀ."""
        return self.dilation.U.copy()

    def dilate(self, plant: Plant) -> Plant:
        """The dilated plant (Ã, B̃, B̃w, C̃, D̃, Dw).

        Parameters
        ----------
        plant
            A plant that fits the network.

        Returns
        -------
        Plant
            It has a copy of each state in each clique.

        Examples
        --------
        >>> import lmikit as lk, numpy as np, networkx as nx
        >>> network = lk.Network(nx.path_graph(3))
        >>> network.dilate(lk.Plant(np.eye(3), np.eye(3), dt=1)).states
        4
        """
        require_fit(self, plant)
        return self.dilation.plant(plant)

    def clique_blocks(self, name: str, *, inputs: bool = False, symmetric: bool = False) -> Variable:
        """A variable that is block-diagonal by clique: like G̃, with ``symmetric`` like Q̃, with ``inputs`` like Z̃.

        Parameters
        ----------
        name
            What it is called in messages, in print and in ``solution[name]``.
        inputs
            Whether its rows are those of the inputs.
        symmetric
            Whether each block is symmetric.

        Returns
        -------
        Variable
            It has the dilated size.

        Examples
        --------
        >>> import lmikit as lk, networkx as nx
        >>> network = lk.Network(nx.path_graph(3))
        >>> network.clique_blocks("G").shape
        (4, 4)
        """
        rows = self.dilation.input_sizes if inputs else self.dilation.state_sizes
        sizes = zip(rows.tolist(), self.dilation.state_sizes.tolist(), strict=True)
        return block_diagonal(name, sizes, symmetric=symmetric)

    @cached_property
    def _dominance(self) -> Sparse:
        """Agents by agents: (i, j) where every clique of i holds j."""
        return covers.containment(covers.incidence(self._cliques, len(self.agents)))

    def slack_pattern(self, method: str) -> Sparse:
        """Where a method's G (its Q, if it has no slack variable) is free, as a sparse mask.

        Parameters
        ----------
        method
            The name of a built-in method.

        Returns
        -------
        sparse matrix
            It has a row and a column for each state.

        Examples
        --------
        >>> import lmikit as lk, networkx as nx
        >>> network = lk.Network(nx.path_graph(3))
        >>> int(network.slack_pattern("diag").sum())
        3
        """
        require_choice("method", method, ("diag", "ext", "clique", "clique_ext", "invariant", "centralized"))
        if method in ("diag", "ext"):
            return self._by_state(sp.eye_array(len(self.agents)))
        if method == "clique":
            return self._by_state(self._dominance.multiply(self._dominance.T))
        if method == "clique_ext":
            return self._by_state(self._dominance).copy()
        n = sum(self.state_sizes)
        if method == "centralized":
            return sp.csr_array(np.ones((n, n), bool))
        pattern = covers.containment(self._gain_pattern)
        if len(unread := np.flatnonzero(self._gain_pattern.sum(axis=0) == 0)):  # an empty column lies within all
            rows, cols = np.repeat(unread, n), np.tile(np.arange(n), len(unread))
            pattern = pattern + sp.csr_array((np.ones(len(rows), bool), (rows, cols)), shape=(n, n))
        return pattern

    @property
    def cliques_help(self) -> bool:
        """False where no agent's cliques all hold another agent. Then clique = diag and clique_ext = ext."""
        return not self.directed and self._dominance.sum() > len(self.agents)

    @property
    def advice(self) -> str:
        """What the cliques can do on this graph, known before any solve."""
        if self.directed:
            return 'The graph is directed, so the clique methods do not apply. Use method="invariant".'
        if not self.cliques_help:
            return "Cliques cannot help here: no agent dominates another, so clique is diag and clique_ext is ext."
        if self._dominance.multiply(self._dominance.T).sum() == len(self.agents):
            return "No two agents lie in the same cliques, so clique equals diag. clique_ext may still improve on ext."
        return "Some agents lie in the same cliques, so clique may improve on diag, and clique_ext on ext."


def require_undirected(network: Network) -> None:
    if network.directed:
        raise InputError('Cliques need an undirected graph. For a directed one or a gain mask, use method="invariant".')


def require_fit(network: Network, plant: Plant) -> None:
    for name, sizes, count in (
        ("state", network.state_sizes, plant.states),
        ("input", network.input_sizes, plant.inputs),
    ):
        if sum(sizes) != count:
            raise InputError(
                f"The network does not match the plant: its {len(sizes)} agents have {sum(sizes)} {name}s in all, "
                f"and the plant has {count}. Give {name}_sizes that add up to {count}, or mend the graph."
            )


def spans(network: Network, sizes: tuple[int, ...]) -> dict[Hashable, slice]:
    """Each agent's share of a vector in which the agents have these sizes."""
    ends = np.cumsum(sizes).tolist()
    return {agent: slice(end - size, end) for agent, size, end in zip(network.agents, sizes, ends, strict=True)}


def neighbouring_states(network: Network) -> Sparse:
    """The mask of the pairs of states whose first agent reads the second."""
    return _spread(network.adjacency, network.state_sizes, network.state_sizes)


def on_measurements(network: Network, plant: Plant) -> Network:
    """The network whose agents own the measurements in place of the states. Its patterns are those of u = Ky."""
    guesses = [network.state_sizes, (1,) * len(network.agents)]
    options = guesses if network.measurement_sizes is None else [network.measurement_sizes]
    sizes = next((each for each in options if sum(each) == plant.measurements), None)
    if sizes is None or sum(network.input_sizes) != plant.inputs:
        raise InputError(
            f"The network does not match the plant, which has {plant.inputs} inputs and {plant.measurements} "
            f"measurements. Give its agents input_sizes and measurement_sizes that add up to those."
        )
    return with_graph(network, state_sizes=sizes, measurement_sizes=None)


def with_graph(network: Network, graph: nx.Graph | None = None, **changes: Any) -> Network:
    """The same agents on another graph, or with other arguments. Only the same graph keeps its cliques."""
    names = "state_sizes", "input_sizes", "measurement_sizes", "delay", "loss"
    kept = {name: getattr(network, name) for name in names}
    if graph is None:
        graph, kept["cliques"] = network.graph, network.cover if isinstance(network.cover, str) else network.cliques
    return Network(graph, **kept | changes)


def is_mask(network: Network) -> bool:
    """Whether its agents are the inputs and states of ``Network.from_mask``."""
    inputs = sum(network.input_sizes)
    return list(network.agents) == _mask_agents(inputs, len(network.agents) - inputs)
