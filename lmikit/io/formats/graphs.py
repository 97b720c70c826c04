"""Communication graphs from the formats of networkx, from edge lists and from adjacency matrices."""

import io
import re
import warnings
from pathlib import Path

import networkx as nx

from lmikit.errors import FileError, InputError
from lmikit.io.formats.containers import content_of, suffix_of
from lmikit.io.formats.edges import Agents, adjacency_table, edge_pairs, has_edge_header
from lmikit.io.formats.tables import Row, Sheet, Table, is_number, read_rows
from lmikit.support.documents import read_json
from lmikit.support.files import read_bytes, read_text
from lmikit.support.matrices import Array, Matrix, MatrixLike, as_matrix, dense, format_shape

GRAPH_FILES = (".graphml", ".xml", ".gexf", ".gml", ".adjlist", ".json")


def graph_from_edges(
    edges: MatrixLike, agents: int, base: int | None, *, matlab: bool = False, is_edge: Array | None = None
) -> nx.Graph:
    """An undirected graph on agents 0 to ``agents`` − 1. ``base`` is the number of the first agent, if it is stated."""
    pairs = dense(as_matrix(edges, "edges"))
    pairs = pairs.reshape(-1, 2) if pairs.size in (0, 2) else pairs
    pairs = pairs.T if len(pairs) == 2 and pairs.shape[1] > 3 else pairs  # one edge in each column
    if pairs.shape[1] == 3 and len(pairs) != 2:  # with weights
        pairs, is_edge = pairs[:, :2], pairs[:, 2] != 0
    if pairs.shape[1] != 2 or (pairs % 1).any():
        raise InputError(
            f"edges must be pairs of whole numbers, but is {format_shape(pairs.shape)}. Give one pair in each row."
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
    graph.add_edges_from((pairs if is_edge is None else pairs[is_edge]).astype(int).tolist())
    return graph


def _xml(path: Path) -> str:
    content = read_bytes(path)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", content, re.IGNORECASE)
    text = content.decode(declared[1].decode()) if declared else read_text(path)
    if "<!ENTITY" in text:
        raise ValueError("it defines XML entities, which lmikit does not expand")
    return re.sub(r"^\s*<\?xml[^>]*\?>", "", text).lstrip()


def _parsed(path: Path) -> nx.Graph:
    suffix = suffix_of(path)
    if suffix == ".gml":
        text = read_text(path)
        return nx.parse_gml(text, label="label" if re.search(r"\blabel\b", text) else "id")
    if suffix == ".adjlist":
        return nx.parse_adjlist(line for line in read_text(path).split("\n") if line.strip())
    if suffix == ".json":
        document = read_json(path)
        graph = nx.empty_graph(
            [node["id"] for node in document["nodes"]], nx.DiGraph if document.get("directed") else nx.Graph
        )
        links = document["links" if "links" in document else "edges"]
        graph.add_edges_from((link["source"], link["target"], {"weight": link.get("weight", 1)}) for link in links)
        return graph
    return nx.read_gexf(io.StringIO(_xml(path))) if suffix == ".gexf" else nx.parse_graphml(_xml(path))


def _read_graph_file(path: Path, agents: Agents) -> nx.Graph:
    """The graph on the agents' names if its nodes have them, and otherwise on its own nodes."""
    try:
        found = _parsed(path)
    except FileError:
        raise
    except Exception as error:  # the parsers and networkx raise many kinds of error
        raise FileError(
            f"{path} is not a readable graph ({type(error).__name__}: {error}). Export it again."
        ) from error
    names = {node: str(node) for node in found}
    for key in ("label", "name"):  # drawing programs number the nodes, and keep their names apart
        given = {node: str(data.get(key)) for node, data in found.nodes(data=True)}
        names = given if all(agents.index(name) is not None for name in given.values()) else names
    known = {node: agents.index(name) for node, name in names.items()}
    if agents.labels and None not in known.values():
        order, label = list(agents.labels), {node: agents.labels[index or 0] for node, index in known.items()}
    elif all(re.fullmatch(r"0|[1-9][0-9]{0,8}", name) for name in names.values()):  # which fixes their order
        order, label = list(map(int, names.values())), {node: int(name) for node, name in names.items()}  # type: ignore[arg-type,misc]
    elif any(index is not None for index in known.values()):
        stranger = next(names[node] for node, index in known.items() if index is None)
        raise FileError(
            f"{path}: no agent is named {stranger[:40]!r}. Name the nodes as the plant file names its agents."
        )
    else:
        order, label = list(names.values()), names
        if agents.labels:
            warnings.warn(f"{path}: its nodes are not the plant's agents, so they count by position.", stacklevel=2)
    graph = nx.empty_graph(order, nx.DiGraph if found.is_directed() else nx.Graph)
    weights = ((i, j, data.get("weight", data.get("Weight", 1))) for i, j, data in found.edges(data=True))
    graph.add_edges_from((label[i], label[j]) for i, j, weight in weights if weight not in (0, "0", "0.0"))
    return graph


def _is_adjacency(rows: list[Row], agents: Agents, name: str) -> bool:
    """An edge list has at most three columns of numbers, or a header. With up to three agents, that is ambiguous."""
    count = agents.count
    if has_edge_header(rows, agents) or any(cell.startswith("{") for row in rows for cell in row.cells):
        return False
    if "adj" in name.lower():
        return True
    if len(rows) < count:
        return False
    header, body = rows[-count - 1].cells if len(rows) > count else [], rows[-count:]
    is_labelled = len(header) >= count > 1 and (
        (count > 2 and sum(agents.index(cell) is not None for cell in header) == count)
        or (set(header[-count:]) == {row.cells[0] for row in body} != {"0", "1"} and not is_number(header[0]))
    )
    numbers = [[cell for cell in row.cells if is_number(cell)] for row in body]
    if is_labelled or (count > 3 and all(len(cells) >= count for cells in numbers)):
        return True
    # As an edge list, a small square of zeros and ones would repeat itself.
    is_square = all(
        len(cells) == count
        and {float(c.replace(",", ".").replace("d", "e").replace("D", "e")) for c in cells} <= {0, 1}
        for cells in numbers
    )
    return is_square and not any(map(is_number, header[:1]))


def read_graph(source: Table, agents: Agents, base: int | None) -> nx.Graph | Matrix:
    """A graph, or an adjacency matrix."""
    name = str(source).rpartition(", sheet ")[2] if isinstance(source, Sheet) else source.stem
    if isinstance(source, Path) and suffix_of(source) in GRAPH_FILES:
        return _read_graph_file(source, agents)
    content = content_of(source, "edges" if "edge" in name.lower() else "adjacency")
    if not isinstance(content, Table):
        matrix = as_matrix(content, str(source))
        is_adjacency = matrix.shape == (agents.count, agents.count) and "edge" not in name.lower()
        return matrix if is_adjacency else graph_from_edges(matrix, agents.count, base, matlab=True)
    rows = read_rows(content)
    if _is_adjacency(rows, agents, name):
        return adjacency_table(rows, agents, content)
    pairs, is_edge = edge_pairs(rows, agents, base, content)
    return graph_from_edges(pairs, agents.count, base, is_edge=is_edge)
