"""What each goal asked, what is proven of it, and its true value."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmikit.console import printable
from lmikit.control.analysis.norms import quietly
from lmikit.control.claims import Below, Hints
from lmikit.control.goals.goal import Goal
from lmikit.control.request.result import Result
from lmikit.support.display import cell, html_table, text_table


@dataclass(frozen=True, eq=False)
class Outcome:
    """One goal of a design. Each value is a number, an array by input, or a dict by name; or None where there is none.

    Attributes
    ----------
    asked
        The level or limit. A norm that is minimized has none.
    proven
        What the certificate guarantees, also between the vertices of a polytope.
    value
        The true value, which over vertices is the worst. Of a failure, it is that of the nearest controller found.
    """

    goal: Goal
    asked: Any
    proven: Any
    value: Any


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {cell(each)}" for name, each in value.items())
    if isinstance(value, np.ndarray):
        return ", ".join(f"{each:.4g}" for each in value[:6]) + ", …" * (len(value) > 6)
    return cell(value)


class Outcomes(tuple[Outcome, ...]):
    """The objective comes first, if it is a norm. It prints as a table."""

    def _rows(self) -> list[tuple[str, ...]]:
        rows = [(str(each.goal), *map(_shown, (each.asked, each.proven, each.value))) for each in self]
        return [("goal", "asked", "proven", "true value"), *rows]

    def __repr__(self) -> str:
        return printable(text_table(self._rows()))

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=True)


def outcomes(result: Result) -> Outcomes:
    request, K, found = result.request, result.K if result else result.nearest, []
    for goal in (*[request.objective][: request.has_norm], *request.required):
        value, is_main = None, goal is request.objective
        if is_main and result:
            value = result.norm
        elif K is not None and not (request.is_large and goal.needs_plant):
            with quietly():
                value = goal.reached([each for view in request.feedbacks(goal, K) for each in view])
        elif K is not None and goal.suits_large_plants:
            norms = [claim for claim in goal.claims(request.plant.dt) if isinstance(claim, Below)]
            with quietly():
                values = [claim.prove(loops, Hints()).value for loops in request.loops(goal, K) for claim in norms]
            value = max(filter(None, values), default=None)
        found.append(Outcome(goal, goal.asked, (result.bound if is_main else goal.asked) if result else None, value))
    return Outcomes(found)
