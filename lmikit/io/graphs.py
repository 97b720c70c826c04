"""Communication graphs from GraphML, edge lists and adjacency matrices."""

import re
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from lmikit.errors import FileError, InputError
from lmikit.io.tables import is_number, number_in, read_matrix, read_rows
from lmikit.support.files import PathLike, read_bytes, read_text
from lmikit.support.matrices import as_matrix, dense, format_shape

_HEADINGS = {
    "source",
    "target",
    "from",
    "to",
    "src",
    "dst",
    "i",
    "j",
    "u",
    "v",
    "node1",
    "node2",
    "endnodes_1",
    "endnodes_2",
}


def graph_from_edges(edges: Any, agents: int, base: int | None, *, matlab: bool = False) -> Any:
    """An undirected graph on agents 0 to ``agents`` − 1. ``base`` is the number of the first agent, if it is stated."""
    pairs = dense(as_matrix(edges, "edges"))
    pairs = pairs.reshape(-1, 2) if pairs.size in (0, 2) else pairs
    if pairs.shape[1] != 2 or (pairs % 1).any():
        raise InputError(
            f"edges must be pairs of whole numbers, one pair in each row, but is {format_shape(pairs.shape)}."
        )
    if base not in (None, 0, 1):
        raise InputError(f"index_base must be 0 or 1, not {base!r}.")
    if (
        base is None
        and pairs.size
        and pairs.min() >= 1
        and (pairs.max() == agents or (matlab and pairs.max() < agents))
    ):
        evidence = (
            f"they name agent {agents}, but there are only {agents}"
            if pairs.max() == agents
            else "they come from MATLAB and name no agent 0"
        )
        raise InputError(
            f"The edges seem to be counted from 1: {evidence}. lmikit counts from 0. Subtract 1, or state index_base=1 "
            "(or 0), in the file or as --index-base."
        )
    pairs = pairs - (base or 0)
    if len(outside := pairs[(pairs < 0) | (pairs >= agents)]):
        raise InputError(
            "The graph does not match the plant: an edge names agent "
            f"{outside[0] + (base or 0):g}, but there are {agents}, "
            f"counted from {base or 0}. Mend the edges, or give state_sizes."
        )
    graph = nx.empty_graph(agents)
    graph.add_edges_from(pairs.astype(int).tolist())
    return graph


def _numbered(graph: Any) -> Any:
    """Nodes named 0, 1, … or 1, 2, … become those numbers, which fixes their order."""
    if all(re.fullmatch(r"0|[1-9][0-9]{0,8}", node) for node in graph):
        return nx.relabel_nodes(graph, int)
    return graph


def _read_graphml(path: PathLike) -> Any:
    content = read_bytes(path)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", content, re.IGNORECASE)
    try:
        text = content.decode(declared[1].decode()) if declared else read_text(path)
        if "<!ENTITY" in text:
            raise ValueError("it defines XML entities, which lmikit does not expand")
        if "\ufffd" in text:
            raise ValueError("it is not UTF-8, and declares no other encoding")
        return _numbered(nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*\?>", "", text).lstrip()))
    except Exception as error:  # the XML parser and networkx raise many kinds of error
        raise FileError(f"{path} is not readable GraphML: {error}. Export the graph again.") from error


def read_graph(path: PathLike, agents: int, base: int | None, labels: list[str] | None) -> Any:
    """GraphML; an adjacency matrix, if the table is square with one row for each agent; or else an edge list."""
    path = Path(path)
    if path.suffix.lower() in (".graphml", ".xml"):
        return _read_graphml(path)
    rows = read_rows(path)
    if "adj" in path.stem.lower() or (agents > 3 and rows and len(rows[-1].cells) >= agents):
        return read_matrix(path)
    known = {label: index for index, label in enumerate(labels or [])}
    has_numbers = any(all(map(is_number, row.cells[:2])) and len(row.cells) > 1 for row in rows)

    def is_heading(cells: list[str]) -> bool:
        if set(cells[:2]) <= set(known):
            return False
        return not any(map(is_number, cells[:2])) and (
            has_numbers or len(cells) < 2 or {c.lower() for c in cells[:2]} <= _HEADINGS
        )

    while rows and (is_heading(rows[0].cells) or not rows[0].cells[0]):
        heading, rows = rows[0], rows[1:]
        if not heading.cells[0]:  # the index column that pandas writes
            rows = [type(row)(row.line, row.cells[1:]) for row in rows]
    if len(rows) == agents and all(len(row.cells) == agents and set(row.cells) <= {"0", "1"} for row in rows):
        return read_matrix(path)  # as an edge list it would repeat itself
    if not rows:
        raise FileError(f"{path} has no edges in it. For a graph without edges, leave the file out and give the sizes.")
    pairs = []
    for row in rows:
        cells = [cell for cell in row.cells if cell != "{}"]  # networkx writes empty attributes so
        if len(cells) not in (2, 3):
            raise FileError(
                f"{path}, line {row.line}: an edge is two agents and perhaps a weight, but here are {len(cells)} cells."
            )
        if unknown := [cell for cell in cells[:2] if cell not in known and not is_number(cell)]:
            raise FileError(
                f"{path}, line {row.line}: no agent is named {unknown[0][:40]!r}. Number the agents from 0, or list "
                'their names in order under "agents" in the plant file.'
            )
        by_name = set(cells[:2]) <= set(known)
        pairs.append([known[cell] + (base or 0) if by_name else number_in(cell, path, row.line) for cell in cells[:2]])
    return graph_from_edges(np.array(pairs), agents, base)
