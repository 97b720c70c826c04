"""The calls in a script that tell what its plant is: those that design for one, make one, or sample one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from lmikit.io.formats.scripts.syntax import Node
from lmikit.io.formats.scripts.systems import StateSpace, Transfer
from lmikit.io.formats.scripts.values import Budget, Unknown, Value
from lmikit.io.formats.scripts.variables import Variables

MOST_CALLS = 50
MOST_KEPT = 2**24  # numbers

OPTIMAL, PLACING = ("lqr", "dlqr", "lqrd"), ("place", "acker")
PARTITIONED = ("hinfsyn", "h2syn")  # whose plant has w and z beside u and y
DESIGNS = (*OPTIMAL, *PLACING, *PARTITIONED, "lqi", "lqry", "lqg", "mixsyn", "augw", "ncfsyn", "loopsyn", "pidtune")
FILTERS = ("lqe", "dlqe", "lqed", "kalman", "kalmd")
SAMPLING = {"c2d": 2, "c2dm": 4}  # the place of the sample time among matrices
CONTINUOUS = (*SAMPLING, "lqr", "lqrd", "lqry", "lqi", "lqe", "care", "icare")  # if they are given matrices
DISCRETE = ("dlqr", "dlqe", "dare", "idare")
_TELLING = {"ss", *DESIGNS, *FILTERS, *CONTINUOUS, *DISCRETE}


@dataclass(frozen=True)
class Call:
    """The ``values`` of its arguments, with their ``names`` where they are plain variables.

    ``sources`` has, for each, the versions of the variables in it. A call that ``is_dual`` takes a transposed A. One
    named "set" has changed the model that it ``replaces``, and its one value is the result.
    """

    function: str
    line: int
    values: list[Value]
    names: list[str] = field(default_factory=list)
    sources: list[set[int]] = field(default_factory=list)
    is_dual: bool = False
    replaces: StateSpace | Transfer | None = None


def _name(node: Node) -> str:
    is_plain = node.kind == "path" and all(step.kind == "field" for step in node.parts)
    return ".".join([node.text, *(step.text for step in node.parts)]) if is_plain else ""


def _is_transposed(node: Node) -> bool:
    is_marked = node.kind == "chain" and len(node.parts) == 3 and node.parts[2].kind == "nothing"
    return is_marked or (node.kind == "path" and node.text in ("transpose", "ctranspose"))


class Calls:
    """Of a call that is made several times, it keeps the last."""

    def __init__(self, variables: Variables, budget: Budget) -> None:
        self.found: dict[int, Call] = {}  # by the identity of its first argument's node, and below zero for a change
        self._variables, self._budget, self._within = variables, budget, dict[int, list[Node]]()

    def _keep(self, key: int, call: Call) -> None:
        self.found.pop(key, None)
        sizes = (getattr(value, "size", 0) for each in (call, *self.found.values()) for value in each.values)
        if len(self.found) < MOST_CALLS and sum(sizes) <= MOST_KEPT:
            self._budget.spend(sum(getattr(value, "size", 0) for value in call.values))
            copies = [each.copy() if isinstance(each, np.ndarray) else each for each in call.values]
            stored = [each.stored_on(call.line) if isinstance(each, Unknown) else each for each in copies]
            self.found[key] = replace(call, values=stored)

    def note(self, name: str, nodes: tuple[Node, ...], values: list[Value], line: int) -> None:
        if name in _TELLING and len(values) > 1 and self._variables.is_builtin(name):
            read = ([each.text for each in node.walk() if each.kind == "path"] for node in nodes[:2])
            sources = list(map(self._variables.versions, read))
            call = Call(name, line, values, list(map(_name, nodes)), sources, _is_transposed(nodes[0]))
            self._keep(id(nodes[0]), call)

    def note_change(self, old: StateSpace | Transfer, new: Value, line: int) -> None:
        self._keep(-len(self.found) - 1, Call("set", line, [new], replaces=old))

    def note_unseen(self, statement: Node, attempt: Callable[[Node], Value]) -> None:
        """A call tells as much where its statement is not computed."""
        if id(statement) not in self._within:
            line, self._within[id(statement)] = statement.line, []
            for node in statement.walk():
                line = node.line or line
                if node.kind == "path" and node.text in _TELLING and node.parts and node.parts[0].parts:
                    self._within[id(statement)].append(replace(node, line=line))
        for node in self._within[id(statement)]:
            if node.text not in self._variables and id(node.parts[0].parts[0]) not in self.found:
                with self._variables.aside(), suppress(Unknown):
                    self.note(node.text, given := node.parts[0].parts, list(map(attempt, given)), node.line)
