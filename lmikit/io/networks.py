"""The network in a plant file: sizes, names, a graph, and a mask on the gain."""

from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from lmikit.control.systems.network import Network, is_mask, require_fit, with_graph
from lmikit.control.systems.plant import Plant
from lmikit.errors import InputError
from lmikit.io.entry_values import plain, read_value
from lmikit.io.formats.edges import Agents
from lmikit.io.formats.entries import Items, Opaque, is_unknown
from lmikit.io.formats.graphs import graph_from_edges, read_graph
from lmikit.io.formats.tables import Table, is_number, read_rows
from lmikit.io.workspace import Workspace, ignoring
from lmikit.support.files import PathLike
from lmikit.support.matrices import Matrix, as_count, dense, triplets


def _labels(workspace: Workspace) -> list[str]:
    name = workspace.name("agents")
    value = None if name is None else workspace.entries[name]
    if name is None or not (isinstance(value, list | Table) or getattr(value, "ndim", 0) == 1):
        return []
    if isinstance(value, Items) and not all(isinstance(each, str) for each in value):  # a cell of something else
        return []
    names = workspace.take(name)
    if isinstance(names, Table):
        names = [cell for row in read_rows(names) for cell in row.cells]
    assert isinstance(names, list | np.ndarray)
    if any(isinstance(each, list | dict | np.ndarray | Opaque) for each in names) or len(set(map(str, names))) < len(
        names
    ):
        raise InputError("agents must be a list of different names, one for each agent.")
    return [str(label).strip() for label in names]


def _sizes(workspace: Workspace, key: str) -> list[int] | None:
    if (name := workspace.name(key)) is None:
        return None
    sizes = workspace.matrix(name)
    if sizes.ndim == 2 and min(sizes.shape) > 1 and sp.issparse(sizes):
        raise InputError(f"{key} must be a list, with one number for each agent.")
    return [as_count(size, f"Each of {key}") for size in dense(sizes).ravel().tolist()]


def _names_agents(pairs: list[Any], agents: Agents) -> bool:
    if not all(isinstance(pair, list) for pair in pairs):
        return False
    ends, labels = [end for pair in pairs for end in pair], set(agents.labels)
    has_words = any(isinstance(end, str) and not is_number(end.strip()) for end in ends)
    return has_words or bool(labels and labels.issuperset(map(str, ends)))


def _agent(end: object, agents: Agents, name: str) -> int:
    if (index := agents.index(str(end))) is None:
        raise InputError(f'{name}: no agent is named {str(end)[:40]!r}. Mend it, or list the names under "agents".')
    return index


def _from_entry(
    workspace: Workspace, name: str, key: str, agents: Agents, base: int | None
) -> nx.Graph | Matrix | None:
    value = workspace.entries[name]
    is_new = key == "adjacency" and plain(name.rpartition(".")[2]) != "adjacency" and not workspace.is_told(key)
    if isinstance(value, Table):
        workspace.take(name)
        found = read_graph(value, agents, base)
    elif key == "adjacency":
        found = workspace.optional(key, (agents.count, agents.count), is_binding=not is_new or is_unknown(value))
    else:
        if isinstance(value := workspace.take(name), list) and _names_agents(value, agents):
            value, base = [[_agent(end, agents, name) for end in pair] for pair in value], 0
        is_matlab = Path(workspace.path).suffix.lower() in (".mat", ".m")
        found = graph_from_edges(read_value(value, name), agents.count, base, matlab=is_matlab)
    if is_new and found is not None:
        workspace.notes.append(
            f"{name} is taken for the graph's adjacency matrix. If it is not, pass {ignoring(name)}."
        )
    return found


def _graph(workspace: Workspace, agents: Agents, file: PathLike | None, base: int | None) -> nx.Graph | Matrix | None:
    if file is not None:
        for name in (name for key in ("edges", "adjacency", "graph") for name in workspace.names(key)):
            workspace.pass_over(name)
        return read_graph(Path(file), agents, base)
    edges, adjacency, graph = (workspace.name(key) for key in ("edges", "adjacency", "graph"))
    if edges and adjacency and plain(adjacency).endswith("adjacency"):
        raise InputError(f"there are both edges and adjacency. Keep one, or pass {ignoring(edges)}.")
    if edges or adjacency:
        return _from_entry(workspace, edges or adjacency or "", "edges" if edges else "adjacency", agents, base)
    if graph and isinstance(workspace.entries[graph], Table):
        return _from_entry(workspace, graph, "graph", agents, base)
    for name, value in workspace.entries.items():
        if isinstance(value, Opaque) and value.is_graph and not workspace.names("mask"):
            raise InputError(f"{value.refusal(name)} Or pass {ignoring(name)}.")
    return None


def _named(network: Network, labels: list[str]) -> Network:
    if len(labels) != len(network.agents):
        raise InputError(
            f"agents has {len(labels)} names, but the graph has {len(network.agents)} agents. Name each once."
        )
    label = dict(zip(network.agents, network.agents if set(network.agents) == set(labels) else labels, strict=True))
    named = nx.empty_graph(labels, nx.DiGraph if network.directed else nx.Graph)
    named.add_edges_from((label[i], label[j]) for i, j in network.edges)
    return Network(named, network.state_sizes, network.input_sizes, measurement_sizes=network.measurement_sizes)


def _of_mask(mask: Matrix, like: Network | None) -> Network:
    """The network of a mask: on the agents of ``like`` if the mask frees whole blocks and each agent's own."""
    rows, cols, _ = triplets(mask)
    if like is not None:
        reader, read = (np.repeat(np.arange(len(sizes)), sizes) for sizes in (like.input_sizes, like.state_sizes))
        graph = nx.empty_graph(list(like.agents), nx.DiGraph)
        graph.add_edges_from(
            (like.agents[i], like.agents[j]) for i, j in set(zip(reader[rows], read[cols], strict=True))
        )
        if (
            network := Network(graph, like.state_sizes, like.input_sizes, measurement_sizes=like.measurement_sizes)
        ).gain_pattern.sum() == len(rows):
            return network
    return Network.from_mask(mask)


def _masked(workspace: Workspace, plant: Plant, network: Network | None, has_graph: bool) -> Network | None:
    name = workspace.name("mask")
    is_binding = name is not None and isinstance(workspace.entries[name], Opaque)
    shape = getattr(workspace.peek(name), "shape", None) if name else None
    is_on_y = shape == (plant.inputs, plant.measurements) != (plant.inputs, plant.states) and not has_graph
    mask = workspace.optional(
        "mask", (plant.inputs, plant.measurements if is_on_y else plant.states), is_binding=is_binding
    )
    if name is None or mask is None:
        return network
    mask = sp.csr_array(mask.reshape(plant.inputs, -1) if mask.ndim == 1 else mask).astype(bool)
    both = " Only entries that the graph allows too are free." if has_graph else ""
    workspace.announce("mask", f"{name} is taken for the mask of the free entries of K.{both}", name)
    if is_on_y:
        return Network.from_mask(mask)
    if network is not None and has_graph:
        mask = mask.multiply(sp.csr_array(network.gain_pattern))
    elif network is None and plant.inputs == plant.states:
        network = Network(nx.empty_graph(plant.states))
    return _of_mask(mask, network)


def read_network(workspace: Workspace, plant: Plant, graph_file: PathLike | None, base: int | None) -> Network | None:
    states, inputs, labels = _sizes(workspace, "state_sizes"), _sizes(workspace, "input_sizes"), _labels(workspace)
    measured = _sizes(workspace, "measurement_sizes")
    agents = Agents(len(states or inputs or measured or labels or range(plant.states)), labels)
    if (name := workspace.name("index_base")) is not None:
        stated = as_count(workspace.number(name), "index_base")
        base = stated if base is None else base
    graph, network = _graph(workspace, agents, graph_file, base), None
    if graph is not None or states is not None or inputs is not None or measured is not None:
        network = Network(
            nx.empty_graph(agents.count) if graph is None else graph, states, inputs, measurement_sizes=measured
        )
        if measured is None or states is not None:  # output feedback needs no state_sizes
            require_fit(network, plant)
        network = _named(network, labels) if labels else network
    return _masked(workspace, plant, network, graph is not None)


def with_links(network: Network | None, **properties: float | None) -> Network | None:
    """Give the links a delay or a loss. None leaves one as it is."""
    if not (given := {name: value for name, value in properties.items() if value is not None}):
        return network
    if network is None or is_mask(network):
        raise InputError(f"A {next(iter(given))} is that of the links between agents. Give a graph.")
    return with_graph(network, network.graph, **given)
