"""The links that may be chosen: what each costs, and which entries of the gain it frees."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from lmikit.control.request import Request
from lmikit.control.systems.network import Network, is_mask, with_graph
from lmikit.errors import InputError
from lmikit.support.matrices import Array, MatrixLike, as_matrix, as_number, dense, format_shape

Choice: TypeAlias = frozenset[int]  # of links, by their numbers
Costs: TypeAlias = Mapping[tuple[Any, Any], float] | MatrixLike | None

OWN, FORBIDDEN = -1, -2  # entries that no link frees
SLACK = 1 + 1e-12  # by which a sum of costs may pass a budget


def _cost_matrix(costs: Costs, network: Network, *, by_entry: bool) -> Array:
    """Entry [i, j] is what it costs for agent i to read agent j. With ``by_entry``, the agents are those of a mask."""
    count, inputs = len(network.agents), sum(network.input_sizes)
    matrix = np.ones((count, count))
    part = matrix[:inputs, inputs:] if by_entry else matrix
    if isinstance(costs, Mapping):
        number: dict[Hashable, int] = {agent: index for index, agent in enumerate(network.agents)}
        given, possible = {}, dense(network.adjacency)
        for pair, cost in costs.items():
            ends = [number.get(end, -1) for end in pair] if isinstance(pair, tuple) and len(pair) == 2 else [-1]
            if min(ends) < 0 or ends[0] == ends[1] or not (possible[ends[0], ends[1]] or possible[ends[1], ends[0]]):
                raise InputError(f"costs has the key {pair!r}, which is no possible link. Use pairs (reader, read).")
            given[ends[0], ends[1]] = as_number(cost, f"The cost of {pair!r}", least=0)
        for (reader, read), cost in given.items():
            matrix[reader, read], matrix[read, reader] = cost, given.get((read, reader), cost)
    elif costs is not None:
        if (table := dense(as_matrix(costs, "costs"))).shape != part.shape or (table < 0).any():
            each = "entry of K" if by_entry else "pair of agents"
            raise InputError(f"costs must be {format_shape(part.shape)} and not negative. Give one for each {each}.")
        part[:] = table
    return matrix


class Links:
    """``request`` has the network of all possible links. ``owners`` has the link that frees each entry of its gain."""

    def __init__(self, request: Request, costs: Costs, *, both_ways: bool) -> None:
        assert request.network is not None
        self.request, self.network, self.both_ways = request, request.network, both_ways
        graph, agents = request.graph, np.arange(len(request.network.agents))
        by_entry, (readers, read) = is_mask(self.network), request.layout.owners
        if both_ways and by_entry:
            raise InputError("both_ways needs agents that can read each other. Give a network, and not a mask or None.")
        free, prices = request.free_entries, _cost_matrix(costs, self.network, by_entry=by_entry)
        possible, useful = dense(graph.adjacency) & (agents != agents[:, None]), np.zeros((len(agents),) * 2, bool)
        np.logical_or.at(useful, np.ix_(readers, read), free)
        possible = np.triu(possible & possible.T & (useful | useful.T)) if both_ways else possible & useful
        self.ends = np.argwhere(possible)
        self.costs = (np.maximum(prices, prices.T) if both_ways else prices)[possible]
        numbers = np.full(possible.shape, FORBIDDEN)
        numbers[possible] = np.arange(len(self.ends))
        numbers = np.maximum(numbers, numbers.T) if both_ways else numbers
        np.fill_diagonal(numbers, OWN)
        self.owners = np.where(free, numbers[np.ix_(readers, read)], FORBIDDEN)
        self.all, self.gratis = frozenset(range(len(self.ends))), frozenset(np.flatnonzero(self.costs == 0).tolist())

    @property
    def are_alike(self) -> bool:
        return bool((self.costs == 1).all())

    def cost(self, choice: Choice) -> float:
        return float(self.costs[list(choice)].sum())

    def pattern(self, choice: Choice) -> Array:
        return np.isin(self.owners, [OWN, *choice])

    def request_for(self, choice: Choice) -> Request:
        network = self.network
        graph = nx.empty_graph(list(network.agents), nx.Graph if self.both_ways else nx.DiGraph)
        graph.add_edges_from((network.agents[i], network.agents[j]) for i, j in self.ends[sorted(choice)])
        return self.request.with_network(with_graph(network, graph))

    def largest_choices(self, budget: float) -> Iterator[Choice | None]:
        """Each choice within the budget to which no link can be added. None stands for a smaller one on the way."""
        pending = [(self.gratis, 0, budget * SLACK)]
        while pending:
            choice, first, left = pending.pop()
            fitting = [link for link in np.flatnonzero(self.costs <= left).tolist() if link not in choice]
            yield None if fitting else choice
            pending += [(choice | {link}, link, left - self.costs[link]) for link in fitting if link >= first]
