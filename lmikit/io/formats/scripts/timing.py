"""The calls in a script that tell whether a matrix is the A of a continuous plant or of a discrete one."""

from collections.abc import Callable, Container
from dataclasses import dataclass

import numpy as np

from lmikit.io.formats.scripts.syntax import Node
from lmikit.io.formats.scripts.systems import StateSpace
from lmikit.io.formats.scripts.values import Value
from lmikit.support.matrices import Array

MOST_CALLS = 50
MOST_KEPT = 2**24  # numbers

_SAMPLING = {"c2d": 2, "c2dm": 4}  # the place of the sample time among matrices
HINTING = ("lqr", "lqe", "care", "icare")  # people also call these on a discrete plant, by mistake
_CONTINUOUS = (*_SAMPLING, "lqrd", *HINTING)
_DISCRETE = ("dlqr", "dlqe", "dare", "idare")


@dataclass(frozen=True)
class Call:
    """``dt`` is the sample time that it gives to ``A``, or None for one above 0. It may sample A ``at`` another."""

    function: str
    line: int
    A: Array | None
    dt: float | None
    at: float | None = None


def _number(values: list[Value]) -> float | None:
    is_number = values and isinstance(values[0], np.ndarray) and values[0].size == 1 and np.isrealobj(values[0])
    return float(values[0].item()) if is_number else None


class Timing:
    def __init__(self) -> None:
        self.calls: dict[tuple[str, int], Call] = {}
        self._kept = 0

    def note(self, name: str, values: list[Value], line: int) -> None:
        if name not in ("ss", *_CONTINUOUS, *_DISCRETE) or len(values) < 2 or (name, line) in self.calls:
            return
        A, at = values[0], None
        if name in _SAMPLING:
            at = _number(values[_SAMPLING[name] if isinstance(A, np.ndarray) else 1 :])
            A = A.A if isinstance(A, StateSpace) else A
        dt = None if name in _DISCRETE else 0.0
        if name == "ss" and len(values) % 2:
            if (dt := _number(values[4:])) is None:
                return
            dt = dt if dt >= 0 else None
        elif name == "ss" and any(isinstance(each, str) and each.lower() == "ts" for each in values):
            return
        is_matrix = isinstance(A, np.ndarray) and np.isrealobj(A) and self._kept + A.size <= MOST_KEPT
        if (is_matrix or at) and len(self.calls) < MOST_CALLS:
            self.calls[name, line] = Call(name, line, A.astype(float) if is_matrix else None, dt, at)
            self._kept += A.size if is_matrix else 0

    def note_unseen(self, statement: Node, attempt: Callable[[Node], Value], variables: Container[str]) -> None:
        """A call in a branch that is not computed tells as much."""
        line = statement.line
        for node in statement.walk():
            line = node.line or line
            is_telling = node.kind == "path" and node.text in ("ss", *_CONTINUOUS, *_DISCRETE) and node.parts
            if is_telling and node.text not in variables and (node.text, line) not in self.calls:
                self.note(node.text, [None if part.parts else attempt(part) for part in node.parts[0].parts], line)
