"""The steps that a design took."""

from dataclasses import dataclass

from lmikit.console import printable
from lmikit.support.display import html_table, text_table


@dataclass(frozen=True)
class Leg:
    """One step that ran.

    Attributes
    ----------
    name
        What the step did.
    seconds
        Its own time, without that of the steps within it.
    outcome
        What it gave.
    depth
        0 for a step on the request itself. The steps for a simpler request follow the one that made it, one deeper.
    """

    name: str
    seconds: float
    outcome: str
    depth: int = 0


class Route(tuple[Leg, ...]):
    """The steps in the order in which they began. It prints as a table."""

    def _rows(self) -> list[tuple[str, ...]]:
        rows = [("· " * leg.depth + leg.name, f"{leg.seconds:.2f}", leg.outcome) for leg in self]
        return [("step", "seconds", "outcome"), *rows]

    def __repr__(self) -> str:
        return printable(text_table(self._rows()))

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=True)
