"""What the code for one agent says and computes, in no language yet."""

import json
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lmikit.control.systems import Controller
from lmikit.support.matrices import Array

MARK = "Written by lmikit, code format 1."  # it starts each file, and lets a later run replace that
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
    """A ``system`` from the array ``reads`` to the array whose name is ``result``, and the ``header`` above it."""

    name: str
    header: list[str]
    system: Controller
    result: str = "u"
    is_single: bool = False

    @property
    def sizes(self) -> dict[str, int]:
        results = "INPUTS" if self.result == "u" else "ESTIMATES"
        return {"STATES": len(self.system.A), "READS": self.system.D.shape[1], results: len(self.system.D)}

    def statements(self, state: str, number: Callable[[float], str]) -> Iterator[str]:
        """They set the result and each ``next_k``, from ``reads`` and the array ``state``."""
        own = self.system
        names = [*(f"reads[{k}]" for k in range(own.D.shape[1])), *(f"{state}[{k}]" for k in range(len(own.A)))]
        targets = [*(f"{self.result}[{k}]" for k in range(len(own.D))), *(f"next_{k}" for k in range(len(own.A)))]
        for target, row in zip(targets, own.gain, strict=True):
            yield from _sum(target, row, names, number)


def _sum(target: str, row: Array, names: list[str], number: Callable[[float], str]) -> Iterator[str]:
    terms = []
    for place, value in zip(np.flatnonzero(row), row[row != 0].tolist(), strict=True):
        factor = "" if abs(value) == 1 else f"{number(abs(value))} * "
        terms.append(f"{'-' if value < 0 else '+'} {factor}{names[place]}")
    for first in range(0, len(terms) or 1, TERMS):
        text = " ".join(terms[first : first + TERMS]) or number(0.0)
        yield f"{target} {'+=' if first else '='} {re.sub(r'^[+] |(?<=^-) ', '', text)}"
