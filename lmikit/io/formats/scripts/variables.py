"""The variables of a script, and what is in doubt about them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from lmikit.io.formats.entries import MAX_DEPTH
from lmikit.io.formats.scripts.syntax import Node
from lmikit.io.formats.scripts.systems import StateSpace, Transfer
from lmikit.io.formats.scripts.values import STEP, Budget, Cell, Unknown, Value, cell_of, known, outside


def _weight(value: Value, depth: int = 0) -> int:
    """The numbers in a value, and what its parts cost to keep."""
    if depth > MAX_DEPTH:
        raise Unknown("nests structs or cells too deeply")
    if isinstance(value, dict | Cell):
        parts = value.values() if isinstance(value, dict) else value.items.flat
        return sum(STEP + _weight(part, depth + 1) for part in parts)
    if isinstance(value, StateSpace):
        return value.A.size + value.B.size + value.C.size + value.D.size
    if isinstance(value, Transfer):
        return STEP * len(value.rows) * len(value.rows[0])
    return value.size if isinstance(value, np.ndarray) else len(value) if isinstance(value, list) else 0


class Variables:
    """No two variables share an array, so an indexed assignment can work in place.

    A variable is in doubt after a statement that may have changed it, such as ``load``. Nothing is computed from it.
    """

    def __init__(self, budget: Budget, shadowed: Iterable[str]) -> None:
        self.values: dict[str, Value] = {}
        self.doubts: dict[str, Unknown] = {}
        self.frozen = {"ans": outside("the variable ans")}  # the variables whose assignments are not followed
        self.read_names: set[str] = set()
        self.stranger: Unknown | None = None  # what may have made variables that we know nothing of
        self._versions: dict[str, int] = {}  # each value that was ever stored has a number
        self._sources: list[frozenset[int]] = []  # and the values that it was computed from
        self._reading: set[int] = set()
        self._mentions: dict[int, set[str]] = {}
        self._budget, self._shadowed = budget, set(shadowed)
        self._weights, self._held = dict[str, int](), 0

    def __contains__(self, name: object) -> bool:
        return name in self.values

    def is_builtin(self, name: str) -> bool:
        """Short names such as i and j are the likeliest to be a stranger's variables."""
        return name not in self._shadowed and not (self.stranger and len(name) == 1)

    def missing(self, name: str, *, is_called: bool) -> Unknown:
        if is_called or name in self._shadowed:
            return Unknown(f"calls {name}, which lmikit does not compute", function=name)
        return self.stranger or Unknown(f"needs {name}, which the script has not set", f"Give {name} a value before it")

    def read(self, name: str) -> Value:
        self.read_names.add(name)
        self._reading.add(self._versions[name])
        return known(self.doubts.get(name) or self.values[name])

    def consult(self, node: Node) -> None:
        """Count all variables in something that is not computed among the ingredients of what it sets."""
        if id(node) not in self._mentions:
            self._mentions[id(node)] = {each.text for each in node.walk() if each.kind == "path"}
        self._reading |= self.versions(self._mentions[id(node)])

    def to_change(self, name: str) -> Value | None:
        """What an assignment to a part starts from."""
        self._reading.update([self._versions[name]] if name in self.values else ())
        return self.doubts.get(name) or self.values.get(name, self.stranger)

    def own(self, value: Value, line: int) -> Value:
        """A copy to store, in which each unknown has its line."""
        self._budget.allow([_weight(value)])
        return _copy(value, line)

    def store(self, name: str, value: Value) -> None:
        self._budget.spend(0 if isinstance(value, np.ndarray | Unknown) else self._weights.get(name, 0))
        weight = _weight(value)
        if self._held - self._weights.get(name, 0) + weight > self._budget.most_held:
            raise Unknown(f"makes the variables hold more than the limit of {self._budget.most_held:,} numbers")
        self._held += weight - self._weights.get(name, 0)
        self.values[name], self._weights[name] = value, weight
        self.doubts.pop(name, None)
        self._versions[name] = len(self._sources)
        self._sources.append(frozenset(self._reading))

    def begin_statement(self) -> None:
        self._budget.next_statement()
        self._reading.clear()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """What is read here is no ingredient of the statement's result."""
        earlier, self._reading = self._reading, set()
        try:
            yield
        finally:
            self._reading = earlier

    def versions(self, names: Iterable[str]) -> set[int]:
        return {self._versions[name] for name in names if name in self.values}

    def ingredients(self, names: Iterable[str]) -> set[str]:
        """The variables from whose present values these were computed."""
        return self.behind(source for version in self.versions(names) for source in self._sources[version])

    def behind(self, versions: Iterable[int]) -> set[str]:
        """The variables whose present values are these versions, or went into them."""
        pending = list(found := set(versions))
        while pending:
            pending.extend(new := self._sources[pending.pop()] - found)
            found |= new
        return {name for name in self.values if self._versions[name] in found}

    def remove(self, names: list[str]) -> list[str]:
        """Returns those that may be left."""
        for name in set(names) - set(self.frozen):
            del self.values[name]
            self.doubts.pop(name, None)
            self._held -= self._weights.pop(name)
        return [name for name in names if name in self.frozen]

    def doubt(self, names: Iterable[str], cause: Unknown) -> None:
        self.doubts = {name: cause for name in names if name in self.values} | self.doubts


def _copy(value: Value, line: int) -> Value:
    if isinstance(value, dict):
        return {name: _copy(each, line) for name, each in value.items()}
    if isinstance(value, Cell):
        return Cell(cell_of([_copy(each, line) for each in value.items.flat]).items.reshape(value.items.shape))
    if isinstance(value, Unknown):
        return value.stored_on(line)
    return value.copy() if isinstance(value, np.ndarray) else value
