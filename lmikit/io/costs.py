"""What each link costs, from a table."""

import re
import warnings
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from lmikit.control.systems.network import Network, is_mask
from lmikit.errors import FileError
from lmikit.io.entry_values import read_value
from lmikit.io.formats.containers import content_of
from lmikit.io.formats.edges import Agents, adjacency_table, edge_costs, edge_pairs, has_edge_header
from lmikit.io.formats.graphs import graph_from_edges
from lmikit.io.formats.tables import Row, Table, is_number, read_rows, require_one_decimal_mark
from lmikit.support.files import PathLike
from lmikit.support.matrices import Matrix, dense


def _check_separators(rows: list[Row], path: Table) -> None:
    """Prices are often written with thousands separators."""
    require_one_decimal_mark(rows, path)
    marked = [cell for row in rows for cell in row.cells if is_number(cell) and re.search("[.,]", cell)]
    if marked and all(re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", cell) for cell in marked):
        warnings.warn(
            f"{path}: {marked[0]} is read as a decimal number. If it has thousands, remove the separator.", stacklevel=2
        )


def read_costs(
    path: PathLike, network: Network | None, base: int | None
) -> Matrix | dict[tuple[Hashable, Hashable], float]:
    """A matrix, or a list of pairs. Like an edge list, a list has no direction."""
    table = content_of(Path(path), "costs")
    if not isinstance(table, Table):
        return read_value(table, "costs")
    rows = read_rows(table)
    _check_separators(rows, table)
    if network is None or is_mask(network):
        if has_edge_header(rows, Agents(0)):
            raise FileError(f"{path} lists pairs of agents, but each entry of K is a link. Give a matrix like K.")
        return read_value(table, "costs")
    names = network.agents
    agents = Agents(len(names), [str(name) for name in names] if any(isinstance(name, str) for name in names) else ())
    if not has_edge_header(rows, agents):
        matrix = adjacency_table(rows, agents, table, blank=np.nan)
        if matrix.shape != (len(names),) * 2:
            return matrix
        is_link = dense(network.adjacency) & ~np.eye(len(names), dtype=bool)
        for reader, read in np.argwhere(is_link & ~np.isfinite(matrix)):
            raise FileError(f"{path} has no cost for {names[reader]!r} to read {names[read]!r}. Give it a number.")
        return np.where(is_link, matrix, 0.0)
    pairs, costs = edge_pairs(rows, agents, base, table)[0], dict[tuple[Hashable, Hashable], float]()
    graph_from_edges(pairs, len(names), base)  # refuses what is no agent
    for ends, cost in zip((pairs - (base or 0)).astype(int), edge_costs(rows, agents, table).tolist(), strict=True):
        one, other = (names[end] for end in sorted(ends))
        if costs.setdefault((one, other), cost) != cost and np.isfinite(cost):
            raise FileError(
                f"{path} gives {one!r} and {other!r} two costs. For costs that depend on the direction, give a matrix "
                "whose entry [i, j] is what it costs for agent i to read agent j."
            )
    return costs
