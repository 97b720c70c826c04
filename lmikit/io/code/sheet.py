"""What the code for one agent says and computes, in no language yet."""

import json
import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lmikit.control.handover.laws import Law
from lmikit.support.matrices import Array

MARK = "Written by lmikit, code format 1."  # it starts each file, and lets a later run replace that
TERMS = 4  # of a sum in one statement


def quoted(name: object) -> str:
    """In ASCII, and with nothing that could end a comment, continue a line or form a trigraph."""
    text = json.dumps(name if isinstance(name, str) else repr(name))
    return re.sub(r"[*?\x7f]", lambda found: f"\\u{ord(found[0]):04x}", text)


def identifier(number: int, name: object) -> str:
    """The number keeps it apart from all others, whatever the name holds."""
    words = re.findall(r"[a-z0-9]+", str(name).lower()) if isinstance(name, str) else []
    return "_".join(["agent", str(number), *words])[:24].rstrip("_")


@dataclass(frozen=True)
class Sheet:
    """``reads`` is the letter of the plant's signals, x or y."""

    name: str
    law: Law
    reads: str
    certificate: str
    is_single: bool
    shares_integrators: bool

    @property
    def sizes(self) -> dict[str, int]:
        return {"STATES": len(self.law.states), "READS": len(self.law.signals), "INPUTS": len(self.law.inputs)}

    def _source(self, place: int) -> str:
        law, late = self.law, int(self.law.late[place])
        if law.senders[place] == law.agent:
            return "its own"
        return f"from {quoted(law.senders[place])}" + f", exactly {late} sample{'s' * (late > 1)} old" * bool(late)

    def header(self) -> Iterator[str]:
        law = self.law
        paragraphs = [
            f"Sample time: {law.system.dt!r}, in the plant's unit of time. Call the step function once in each sample, "
            "apply u at once, and hold it until the next. Start with a state of zeros.",
            f"Sign: u is the plant's input as it stands, as in u = +K{self.reads}. Do not negate it. All signals are "
            "deviations from the operating point, in the plant's units.",
            f"Certificate: {self.certificate}",
        ]
        if law.late.any():
            paragraphs.append(
                "Delay: the links make the signals late, and this code does not. If one comes early, hold it back."
            )
        if self.shares_integrators:
            paragraphs.append(
                "Caution: other agents keep copies of its integrators. Start them together, and give them the same "
                "samples, since a difference between the copies never dies out."
            )
        yield from (MARK, "", f"The controller of the agent {quoted(law.agent)}.", "")
        for paragraph in paragraphs:
            yield from (*textwrap.wrap(paragraph, 100), "")
        yield f"It reads these entries of the plant's {self.reads}:"
        yield from (
            f"    reads[{k}] = {self.reads}[{signal}], {self._source(k)}" for k, signal in enumerate(law.signals)
        )
        yield "It sets these inputs of the plant:"
        yield from (f"    u[{k}] = input {number}" for k, number in enumerate(law.inputs))

    def statements(self, state: str, number: Callable[[float], str]) -> Iterator[str]:
        """They set ``u[k]`` and ``next_k``, from ``reads`` and the array ``state``."""
        own = self.law.system
        names = [*(f"reads[{k}]" for k in range(own.D.shape[1])), *(f"{state}[{k}]" for k in range(len(own.A)))]
        targets = [*(f"u[{k}]" for k in range(len(own.D))), *(f"next_{k}" for k in range(len(own.A)))]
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
