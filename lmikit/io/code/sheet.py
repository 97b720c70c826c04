"""What the code for one agent says and computes, in no language yet."""

import json
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lmikit.control.handover.limits import Guarded
from lmikit.control.systems import Controller
from lmikit.support.matrices import Array

MARK = "Written by lmikit, code format 2."  # it starts each file, and lets a later run replace that
NORMS = {"hinf": "H-infinity", "h2": "H2"}
TERMS = 4  # of a sum in one statement


def quoted(name: object) -> str:
    """In ASCII, and with nothing that could end a comment, continue a line or form a trigraph."""
    text = json.dumps(name if isinstance(name, str) else repr(name))
    return re.sub(r"[*?\x7f]", lambda found: f"\\u{ord(found[0]):04x}", text)


def identifier(number: int, name: object, kind: str = "agent") -> str:
    """The number keeps it apart from all others, whatever the name holds."""
    words = re.findall(r"[a-z0-9]+", str(name).lower()) if isinstance(name, str) else []
    return "_".join([kind, str(number), *words])[:24].rstrip("_")


def heading(what: str, agent: object, paragraphs: Iterable[str]) -> list[str]:
    lines = [MARK, "", f"The {what} of the agent {quoted(agent)}.", ""]
    return lines + [line for paragraph in paragraphs for line in (*textwrap.wrap(paragraph, 100), "")]


@dataclass(frozen=True)
class Sheet:
    """A ``system`` from the arrays ``reads`` and ``setpoints`` to the array whose name is ``result``.

    A ``guard`` clips the results, and keeps the states from winding up.
    """

    name: str
    header: list[str]
    system: Controller
    result: str = "u"
    is_single: bool = False
    setpoints: int = 0
    guard: Guarded | None = None

    @property
    def sizes(self) -> dict[str, int]:
        results, (height, width) = "INPUTS" if self.result == "u" else "ESTIMATES", self.system.D.shape
        setpoints = {"SETPOINTS": self.setpoints} if self.setpoints else {}
        return {"STATES": len(self.system.A), "READS": width - self.setpoints, **setpoints, results: height}

    @property
    def scratch(self) -> list[str]:
        """The variables of the statements."""
        guards = ["clipped", "undo"][: 1 + bool(self.guard.reset.any())] if self.guard and self._clipped else []
        return [*guards, *(f"next_{k}" for k in range(len(self.system.A)))]

    @property
    def _clipped(self) -> list[int]:
        return [] if self.guard is None else [int(k) for k in np.flatnonzero(np.isfinite(self.guard.limits))]

    def _limit(self, k: int, names: list[str], number: Callable[[float], str], choice: str) -> Iterator[str]:
        assert self.guard is not None
        u, limit, zero = f"{self.result}[{k}]", number(float(self.guard.limits[k])), number(0.0)
        yield "clipped = " + choice.format(f"{u} > {limit}", limit, u)
        yield "clipped = " + choice.format(f"{u} < -{limit}", f"-{limit}", "clipped")
        if len(moved := np.flatnonzero(self.guard.reset[:, k])):
            yield from _sum("undo", self.guard.undo[k], names, number)
            yield "undo = " + choice.format(f"(clipped - {u}) * undo > {zero}", "undo", zero)
            yield "undo = " + choice.format(f"(clipped - {u} - undo) * undo < {zero}", f"clipped - {u}", "undo")
            yield from (f"next_{j} += {number(float(self.guard.reset[j, k]))} * undo" for j in moved)
        yield f"{u} = clipped"

    def statements(self, state: str, number: Callable[[float], str], choice: str) -> Iterator[str]:
        """They set the result and each ``next_k``. The template ``choice`` takes a condition and two values."""
        own, counts = self.system, {"reads": self.sizes["READS"], "setpoints": self.setpoints}
        names = [f"{name}[{k}]" for name, count in (counts | {state: len(own.A)}).items() for k in range(count)]
        targets = [*(f"{self.result}[{k}]" for k in range(len(own.D))), *(f"next_{k}" for k in range(len(own.A)))]
        for target, row in zip(targets, own.gain, strict=True):
            yield from _sum(target, row, names, number)
        for k in self._clipped:
            yield from self._limit(k, names, number, choice)


def _sum(target: str, row: Array, names: list[str], number: Callable[[float], str]) -> Iterator[str]:
    terms = []
    for place, value in zip(np.flatnonzero(row), row[row != 0].tolist(), strict=True):
        factor = "" if abs(value) == 1 else f"{number(abs(value))} * "
        terms.append(f"{'-' if value < 0 else '+'} {factor}{names[place]}")
    for first in range(0, len(terms) or 1, TERMS):
        text = " ".join(terms[first : first + TERMS]) or number(0.0)
        yield f"{target} {'+=' if first else '='} {re.sub(r'^[+] |(?<=^-) ', '', text)}"
