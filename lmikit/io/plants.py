"""Plant files: the same keys in JSON, .npz, .mat, or a folder of tables."""

import re
import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from lmikit.control.systems.network import Network, require_fit
from lmikit.control.systems.plant import MATRICES, Plant
from lmikit.errors import FileError, InputError, TooLargeError
from lmikit.io.containers import read_entries
from lmikit.io.graphs import graph_from_edges, read_graph
from lmikit.io.matlab import Opaque
from lmikit.io.tables import has_decimal_commas, is_number, read_matrix, read_rows
from lmikit.support.documents import MAX_SIDE, decode_matrix
from lmikit.support.files import PathLike
from lmikit.support.matrices import Matrix, as_count, dense

KEYS = (*MATRICES, "dt", "state_sizes", "input_sizes", "edges", "adjacency", "agents", "index_base")
_SYNONYMS = {"ts": "dt", "sampletime": "dt", "b1": "Bw", "b2": "B", "bu": "B", "c1": "C", "d11": "Dw", "d12": "D"}
_SPELLINGS = {key.lower().replace("_", ""): key for key in KEYS} | _SYNONYMS
_MEASUREMENT = ("c2", "cy", "d21", "d22")  # of output feedback, which state feedback has no use for


def _plain(name: str) -> str:
    return re.sub(r"[\s_\-\u200b]", "", name).lower()


def _unwrapped(entries: dict[str, Any], path: PathLike) -> dict[str, Any]:
    """The entries, with those of the one struct or object that holds A."""
    if any(_plain(name) == "a" for name in entries):
        return entries
    inner = [
        name for name, value in entries.items() if isinstance(value, dict) and any(_plain(key) == "a" for key in value)
    ]
    if len(inner) > 1:
        raise FileError(f"{path} holds several plants ({', '.join(inner)}). Save one in each file.")
    if not inner:
        return entries
    known = {_plain(name) for name in entries[inner[0]]}
    return {
        **{name: v for name, v in entries.items() if _plain(name) not in known and name != inner[0]},
        **entries[inner[0]],
    }


def _recognized(entries: dict[str, Any], path: PathLike) -> dict[str, Any]:
    """The entries under our names, whatever their letter case. An exact name goes before another case of it."""
    found: dict[str, str] = {}
    entries = {name: value for name, value in entries.items() if value is not None}
    plain = {_plain(name) for name in entries}
    for name in sorted(entries, key=lambda name: name not in KEYS):
        key = _SPELLINGS.get(_plain(name))
        if _plain(name) == "c" and "c1" in plain and "d12" in plain:
            continue  # in COMPleib's names, C is the measurement
        if (
            key is not None
            and found.setdefault(key, name) != name
            and not (found[key] == key and _plain(name) == _plain(key))
        ):
            one, other = (entries[n] for n in (name, found[key]))
            if isinstance(one, Path) or sp.issparse(one) or not np.array_equal(one, other):
                raise FileError(f"{path} has both {found[key]} and {name}, which both stand for {key}. Keep one.")
    missing = {spelling: key for spelling, key in _SPELLINGS.items() if key not in found and spelling not in _SYNONYMS}
    for name in entries:
        if _plain(name) not in (*_SPELLINGS, *_MEASUREMENT):
            near = get_close_matches(_plain(name), list(missing), n=1, cutoff=0.75)
            near = near or [
                s for s in missing if len(s) == 2 and len(name) in (2, 3) and s[0] == name[0].lower() and s != "dt"
            ]
            if near:
                warnings.warn(f"{path}: the key {name!r} is ignored. Did you mean {missing[near[0]]!r}?", stacklevel=3)
    objects = {name: value for name, value in entries.items() if isinstance(value, Opaque)}
    for name, value in objects.items():
        is_needed = "A" not in found or (value.kind in ("graph", "digraph") and not {"edges", "adjacency"} & set(found))
        if name in found.values() or is_needed:
            raise FileError(f"{path}: {name} is a {value.kind} object, which cannot be read. {value.advice}.")
    for key in ("A", "B"):
        if key not in found:
            raise FileError(
                f"{path} has no {key}. A plant needs A, B and dt; this has: "
                f"{', '.join(list(entries)[:20]) or 'nothing'}."
            )
    return {key: entries[name] for key, name in found.items()}


def _numbers(value: Any) -> Any:
    """Numbers that were saved as text, such as "0.5", as numbers."""
    if isinstance(value, str) and is_number(value.strip()) and "," not in value:
        return float(value.lower().replace("d", "e"))
    if isinstance(value, list) and value and isinstance(value[0], str | list):
        return [_numbers(item) for item in value]
    return value


def read_value(value: Any, key: str) -> Matrix:
    if sp.issparse(value) and max(value.shape) > MAX_SIDE:
        raise TooLargeError(f"{key} claims a side of {max(value.shape)}; the limit is {MAX_SIDE}.")
    return decode_matrix(read_matrix(value) if isinstance(value, Path) else _numbers(value), key)


def _scalar(value: Any, key: str) -> float:
    if (
        isinstance(value, Path)
        and len(rows := read_rows(value)) == 1
        and re.fullmatch(r"\d+,\d+", text := ",".join(rows[0].cells))
    ):
        return float(text.replace(",", "."))  # one number is expected, so this comma is a decimal one
    matrix = read_value(value, key)
    if matrix.shape != (1, 1):
        raise InputError(f"{key} must be one number.")
    return float(dense(matrix).item())


def _plant(entries: Mapping[str, Any], dt: float | None) -> Plant:
    if dt is None:
        if "dt" not in entries:
            raise InputError(
                "the sample time is missing. Add dt (or Ts): 0 for continuous time, else the sample time. Or pass --dt."
            )
        dt = _scalar(entries["dt"], "dt")
        if dt == -1:  # MATLAB's discrete time with no stated sample time
            dt = 1.0
    if isinstance(entries["A"], Path) and has_decimal_commas(entries["A"]):  # then the other tables have them too
        entries = {key: read_matrix(entries[key], decimal_commas=True) for key in MATRICES if key in entries}
    matrices: dict[str, Any] = {key: read_value(entries[key], key) for key in MATRICES if key in entries}
    for key, matrix in matrices.items():
        if not isinstance(entries[key], Path | Mapping) and not sp.issparse(matrix) and np.ndim(entries[key]) == 1:
            matrices[key] = matrix.ravel()  # a flat list may be a row or a column
        elif key in ("D", "Dw") and matrix.shape == (1, 1) and not dense(matrix).any():
            matrices[key] = None  # D = 0, as people write it
    return Plant(**matrices, dt=dt)


def _labels(value: Any) -> list[str]:
    if isinstance(value, Path):
        value = [cell for row in read_rows(value) for cell in row.cells]
    if not isinstance(value, list | np.ndarray) or np.ndim(value) != 1 or len({str(v) for v in value}) < len(value):
        raise InputError("agents must be a list of different names, one for each agent.")
    return [str(label).strip() for label in value]


def _network(
    entries: Mapping[str, Any], plant: Plant, graph: PathLike | None, base: int | None, matlab: bool
) -> Network | None:
    sizes = {
        key: dense(read_value(entries[key], key)).ravel().tolist()
        for key in ("state_sizes", "input_sizes")
        if key in entries
    }
    labels = (
        _labels(entries["agents"])
        if isinstance(names := entries.get("agents"), list | Path) or getattr(names, "ndim", 0) == 1
        else None
    )
    count = len(next(iter(sizes.values()), labels or range(plant.states)))
    if base is None and "index_base" in entries:
        base = as_count(_scalar(entries["index_base"], "index_base"), "index_base")
    if graph is None and "edges" in entries and "adjacency" in entries:
        raise InputError("there are both edges and adjacency. Keep one.")
    source = Path(graph) if graph is not None else entries.get("edges", entries.get("adjacency"))
    if isinstance(source, Path):
        found = read_graph(source, count, base, labels)
    elif "adjacency" in entries:
        found = read_value(source, "adjacency")
    elif "edges" in entries:
        if (
            labels
            and isinstance(source, list)
            and all(isinstance(pair, list) and all(str(end) in labels for end in pair) for pair in source)
        ):
            source, base = [[labels.index(str(end)) for end in pair] for pair in source], 0
        found = graph_from_edges(read_value(source, "edges"), count, base, matlab=matlab)
    elif sizes:
        found = nx.empty_graph(count)
    else:
        return None
    network = Network(found, sizes.get("state_sizes"), sizes.get("input_sizes"))
    require_fit(network, plant)
    if labels is None:
        return network
    if len(labels) != len(network.agents):
        raise InputError(f"agents has {len(labels)} names, but the graph has {len(network.agents)} agents.")
    label = dict(zip(network.agents, network.agents if set(network.agents) == set(labels) else labels, strict=True))
    named = nx.empty_graph(labels, nx.DiGraph if network.directed else nx.Graph)
    named.add_edges_from((label[i], label[j]) for i, j in network.edges)
    return Network(named, network.state_sizes, network.input_sizes)


def load(
    path: PathLike, *, graph: PathLike | None = None, dt: float | None = None, index_base: int | None = None
) -> tuple[Plant, Network | None]:
    """Read a plant and its network from JSON, .npz, .mat, or a folder of tables such as A.csv and B.csv.

    The network is None if there is neither a graph nor sizes; with sizes alone it has no edges. ``graph`` names a
    GraphML file, an edge list or an adjacency table to use instead of the file's. ``dt`` and ``index_base`` (the
    number of the first agent in edges, 0 or 1) go before the file's.
    """
    raw = _unwrapped(read_entries(path), path)
    entries = _recognized(raw, path)
    if "edges" not in entries and "adjacency" not in entries:
        graph = graph or next((v for name, v in raw.items() if _plain(name) == "graph" and isinstance(v, Path)), None)
    try:
        plant = _plant(entries, dt)
        return plant, _network(entries, plant, graph, index_base, Path(path).suffix.lower() == ".mat")
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from error


def load_gain(path: PathLike) -> Matrix:
    """A gain from a table, or from the entry K of a file."""
    if Path(path).suffix.lower() in (".csv", ".tsv", ".txt", ".dat"):
        return read_matrix(path)
    found = [value for name, value in read_entries(path).items() if name == "K" or _plain(name) == "k"]
    if len(found) != 1 or isinstance(found[0], Opaque):
        raise FileError(f"{path} needs one matrix named K. Save the gain under that name, or as a CSV table.")
    return read_value(found[0], "K")
