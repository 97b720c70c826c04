"""What each link costs, from a table."""

from collections.abc import Hashable
from pathlib import Path

from lmikit.control.systems.network import Network, is_mask
from lmikit.errors import FileError
from lmikit.io.formats.containers import content_of
from lmikit.io.formats.edges import Agents, adjacency_table, edge_costs, edge_pairs, has_edge_header
from lmikit.io.formats.graphs import graph_from_edges
from lmikit.io.formats.tables import Table, read_rows
from lmikit.io.workspace import read_value
from lmikit.support.files import PathLike
from lmikit.support.matrices import Matrix


def read_costs(
    path: PathLike, network: Network | None, base: int | None
) -> Matrix | dict[tuple[Hashable, Hashable], float]:
    """A matrix, or a list of pairs. Like an edge list, a list has no direction."""
    table = content_of(Path(path), "costs")
    if not isinstance(table, Table):
        return read_value(table, "costs")
    rows = read_rows(table)
    if network is None or is_mask(network):
        if has_edge_header(rows, Agents(0)):
            raise FileError(f"{path} lists pairs of agents, but each entry of K is a link. Give a matrix like K.")
        return read_value(table, "costs")
    names = network.agents
    agents = Agents(len(names), [str(name) for name in names] if any(isinstance(name, str) for name in names) else ())
    if not has_edge_header(rows, agents):
        return adjacency_table(rows, agents, table)
    pairs, costs = edge_pairs(rows, agents, base, table)[0], dict[tuple[Hashable, Hashable], float]()
    graph_from_edges(pairs, len(names), base)  # refuses what is no agent
    for ends, cost in zip((pairs - (base or 0)).astype(int), edge_costs(rows, agents, table).tolist(), strict=True):
        one, other = (names[end] for end in sorted(ends))
        if costs.setdefault((one, other), cost) != cost:
            raise FileError(
                f"{path} gives {one!r} and {other!r} two costs. For costs that depend on the direction, give a matrix "
                "whose entry [i, j] is what it costs for agent i to read agent j."
            )
    return costs
