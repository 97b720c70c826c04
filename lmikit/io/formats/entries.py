"""What readers return: named entries, which are arrays, text, lists, structs as dicts, tables, or things not read."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeGuard

Entries: TypeAlias = dict[str, Any]

MAX_DEPTH = 12  # of structs, cells and objects within each other
_GRAPH = "adjacency = full(adjacency(G)); save('plant.mat', 'adjacency', '-append')"
_SYSTEM = "[A, B, C, D, Ts] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D', 'Ts')"


@dataclass(frozen=True)
class Opaque:
    """An entry whose value we cannot have: what it is, and how to save it instead.

    One that ``is_unknown`` is a variable of a script. That ``is_result`` if an analysis such as eig has returned it.
    """

    what: str
    advice: str = "Save a plain matrix instead"
    is_graph: bool = False
    is_unknown: bool = False
    is_result: bool = False
    needs_extra: bool = False

    def refusal(self, name: str) -> str:
        return f"{name} is {self.what}{'' if self.is_unknown else ', which cannot be read'}. {self.advice}."


def is_unknown(value: object) -> TypeGuard[Opaque]:
    return isinstance(value, Opaque) and value.is_unknown


class Model(dict[str, Any]):
    """A struct that was made for an object of the ``form`` "ss" in a script, "tf" or "cell"."""

    def __init__(self, fields: Entries, form: str) -> None:
        super().__init__(fields)
        self.form = form


class Items(list[Any]):
    """A cell array, by columns."""

    def __init__(self, items: Iterable[object], shape: tuple[int, ...]) -> None:
        super().__init__(items)
        self.shape = shape


def matlab_object(kind: str) -> Opaque:
    if kind in ("graph", "digraph"):
        advice = f"In MATLAB, save its matrix instead: {_GRAPH}"
        return Opaque(f"a {kind} object", advice, is_graph=True)
    advice = f"In MATLAB, save plain matrices instead: {_SYSTEM}"
    return Opaque(f"a {kind} object", advice)
