"""What readers return: named entries, which are arrays, text, lists, structs as dicts, tables, or things not read."""

from dataclasses import dataclass
from typing import Any, TypeAlias

Entries: TypeAlias = dict[str, Any]

MAX_DEPTH = 12  # of structs, cells and objects within each other
_GRAPH = "adjacency = full(adjacency(G)); save('plant.mat', 'adjacency', '-append')"
_SYSTEM = "[A, B, C, D, Ts] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D', 'Ts')"


@dataclass(frozen=True)
class Opaque:
    """An entry whose value we cannot have: what it is, and how to save it instead."""

    what: str
    advice: str = "Save a plain matrix instead"
    is_graph: bool = False


def matlab_object(kind: str) -> Opaque:
    if kind in ("graph", "digraph"):
        advice = f"In MATLAB, save its matrix instead: {_GRAPH}"
        return Opaque(f"a {kind} object", advice, is_graph=True)
    advice = f"In MATLAB, save plain matrices instead: {_SYSTEM}"
    return Opaque(f"a {kind} object", advice)
