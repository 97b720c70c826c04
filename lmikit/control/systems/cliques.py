"""Clique covers of a graph, and the paper's dilation by them. Agents are numbers here, not labels."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

import networkx as nx
import numpy as np
import scipy.sparse as sp

from lmikit.control.systems.plant import Plant
from lmikit.errors import InputError, TooLargeError
from lmikit.support.matrices import Array, Matrix, Sparse, assemble, compact, diagonal, multiply, ranges, triplets

MAX_MEMBERS = 10**6  # in all maximal cliques together


def incidence(cliques: Sequence[Sequence[int]], count: int) -> Sparse:
    """Cliques by agents."""
    rows = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
    return sp.csr_array((np.ones(len(rows)), (rows, np.concatenate(cliques))), shape=(len(cliques), count))


def containment(matrix: Matrix) -> Sparse:
    """The pattern with (k, j) wherever the nonzero column k of a 0/1 matrix lies within column j, and the diagonal."""
    matrix, own = compact(matrix).astype(float), np.arange(matrix.shape[1])
    rows, cols, overlap = triplets(matrix.T @ matrix)
    inside = (overlap == matrix.sum(axis=0)[rows]) & (rows != cols)
    rows, cols = np.append(rows[inside], own), np.append(cols[inside], own)
    return sp.csr_array((np.ones(len(rows), bool), (rows, cols)), shape=(len(own), len(own)))


def maximal_cliques(reads: Sparse) -> list[tuple[int, ...]]:
    graph = nx.empty_graph(reads.shape[0])
    graph.add_edges_from((i, j) for i, j in np.transpose(triplets(reads)[:2]).tolist() if i < j)
    cliques, members = [], 0
    for clique in nx.find_cliques(graph):
        cliques.append(tuple(sorted(clique)))
        if (members := members + len(clique)) > MAX_MEMBERS:
            raise TooLargeError(
                f"The graph's maximal cliques have more than {MAX_MEMBERS} members in all. "
                'Use method="invariant", which needs no cliques and is never worse, or cliques="edges".'
            )
    return sorted(cliques)


def edge_cliques(reads: Sparse) -> list[tuple[int, ...]]:
    """Each edge, and each isolated agent."""
    rows, cols, _ = triplets(sp.triu(reads, 1))
    isolated = np.setdiff1d(np.arange(reads.shape[0]), np.append(rows, cols))
    return sorted([*zip(rows.tolist(), cols.tolist(), strict=True), *((agent,) for agent in isolated.tolist())])


def checked_cliques(
    given: Iterable[Iterable[Hashable]], agents: Sequence[Hashable], reads: Sparse
) -> list[tuple[int, ...]]:
    """A user's cliques, checked against Assumption 1: they cover every agent and every edge, and nothing else."""
    number, cliques = {agent: index for index, agent in enumerate(agents)}, []
    for clique in given:
        if not isinstance(clique, Iterable) or not (members := list(clique)):
            raise InputError(f"Each clique must be a list of agents that is not empty, not {clique!r}.")
        if strangers := [agent for agent in members if not isinstance(agent, Hashable) or agent not in number]:
            raise InputError(f"The clique {members} has {strangers[0]!r}, which is no node of the graph.")
        cliques.append(tuple(sorted({number[agent] for agent in members})))
    shared = incidence(cliques, len(agents)) if cliques else sp.csr_array((0, len(agents)))
    rows, cols, signs = triplets((shared.T @ shared).sign() - reads.astype(float))
    if len(rows):
        first = int(np.argmax(signs))
        one, other = (agents[index] for index in sorted((rows[first], cols[first])))
        if signs[first] > 0:
            cause = f"{one!r} and {other!r} share a clique, but no edge joins them. Split that clique"
        elif one == other:
            cause = f"the agent {one!r} is in no clique. Add it to one, or as a clique of its own"
        else:
            cause = f"the edge ({one!r}, {other!r}) is in no clique. Add it as a clique of two"
        raise InputError(f"The cliques break Assumption 1: {cause}.")
    return cliques


def _copies(cliques: Sequence[Sequence[int]], sizes: Array) -> tuple[Array, Array]:
    """For each row of E, the state or input that it copies, and its clique."""
    members = np.concatenate(cliques)
    sources, member = ranges((np.cumsum(sizes) - sizes)[members], sizes[members])
    return sources, np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])[member]


def _selection(columns: Array, width: int) -> Matrix:
    return assemble(np.arange(len(columns)), columns, np.ones(len(columns)), (len(columns), width))


class Dilation:
    """Ex and Eu of the paper's Appendix A, which copy each agent's states and inputs into each of its cliques."""

    def __init__(self, cliques: Sequence[Sequence[int]], state_sizes: Array, input_sizes: Array) -> None:
        self._states, state_cliques = _copies(cliques, state_sizes)
        inputs, input_cliques = _copies(cliques, input_sizes)
        self.Ex, self.Eu = _selection(self._states, int(state_sizes.sum())), _selection(inputs, int(input_sizes.sum()))
        self.state_copies, self.input_copies = self.Ex.sum(axis=0), self.Eu.sum(axis=0)  # the diagonals of EᵀE
        self.state_sizes = np.bincount(state_cliques, minlength=len(cliques))
        self.input_sizes = np.bincount(input_cliques, minlength=len(cliques))
        by_state, by_input = (_selection(c, len(cliques)) for c in (state_cliques, input_cliques))
        self.state_blocks, self.gain_blocks = multiply(by_state, by_state.T), multiply(by_input, by_state.T)  # masks

    @cached_property
    def state_average(self) -> Matrix:
        """(ExᵀEx)⁻¹Exᵀ, which averages the copies of each state."""
        return multiply(diagonal(1 / self.state_copies), self.Ex.T)

    @cached_property
    def input_average(self) -> Matrix:
        return multiply(diagonal(1 / self.input_copies), self.Eu.T)

    @cached_property
    def U(self) -> Matrix:
        return diagonal(np.ones(self.Ex.shape[0])) - multiply(self.Ex, self.state_average)

    @cached_property
    def V(self) -> Matrix:
        """A sparse basis of the null space of Exᵀ: differences of successive copies of a state."""
        order = np.argsort(self._states, kind="stable")
        pairs = np.flatnonzero(np.diff(self._states[order]) == 0)
        return (_selection(order[pairs], len(order)) - _selection(order[pairs + 1], len(order))).T

    def plant(self, plant: Plant) -> Plant:
        Ex, states, inputs = self.Ex, self.state_average, self.input_average
        A, B, C, D = Ex @ plant.A @ states, Ex @ plant.B @ inputs, plant.C @ states, plant.D @ inputs
        return Plant(A, B, Ex @ plant.Bw, C, D, plant.Dw, plant.dt)
