"""Test that one LMI is feasible wherever another is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from hypothesis import strategies as st

from lmikit.errors import InputError
from lmikit.model import Problem, Status, bisect
from lmikit.testing.hunt import Refuted, as_code, hunt

Build: TypeAlias = Callable[[Any], Problem]
Scale: TypeAlias = Callable[[Any, float], Any]

STARTS = (1.0, 1e-1, 1e-2, 1e-4)  # values of t, of which the first feasible one starts the search for the edge
REACH = 1e3  # times that start, within which an edge is looked for
EDGE = 1e-3  # the relative width to which the edge is found
INSIDE = (2e-3, 2e-2, 2e-1)  # shares of t by which a test stays inside, in turn until one is decided


def _name(function: Build, default: str) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else default


def _feasibility(build: Build, draw: Any) -> Problem:
    if not isinstance(problem := build(draw), Problem):
        raise InputError(f"{_name(build, 'Each function')} must return an lk.Problem, not {type(problem).__name__}.")
    return Problem(problem.constraints)


@dataclass(frozen=True)
class _Implication:
    small: Build
    large: Build
    scale: Scale | None

    @property
    def names(self) -> tuple[str, str]:
        return _name(self.small, "small"), _name(self.large, "large")

    def _judge(self, draw: Any) -> str:
        if (premise := _feasibility(self.small, draw).solve().status) != Status.OPTIMAL:
            return str(premise)
        if (conclusion := _feasibility(self.large, draw).solve().status) == Status.INFEASIBLE:
            small, large = self.names
            raise Refuted(
                f"{small} does not imply {large}. In this counterexample, a point of the first and a certificate "
                f"against the second were both checked:\n\ndraw = {as_code(draw)}\n"
                f'assert lk.Problem({small}(draw).constraints).solve().status == "optimal"\n'
                f'assert lk.Problem({large}(draw).constraints).solve().status == "infeasible"'
            )
        return "tested" if conclusion == Status.OPTIMAL else "undecided"

    def _at_the_edge(self, draw: Any, scale: Scale) -> str:
        def premise(t: float) -> Problem:
            return _feasibility(self.small, scale(draw, t))

        outcome = "infeasible"
        if (start := next((t for t in STARTS if premise(t).solve().status == Status.OPTIMAL), None)) is None:
            return outcome
        edge = bisect(premise, start, REACH * start, tolerance=EDGE).value or start
        near = [(1 - inside) * edge for inside in INSIDE] if edge < REACH * start else []
        for t in (*near, start):
            if (outcome := self._judge(scale(draw, t))) == "tested":
                break
        return outcome

    def examine(self, draw: Any) -> list[str]:
        return [self._judge(draw) if self.scale is None else self._at_the_edge(draw, self.scale)]


def check_implication(
    small: Build, large: Build, data: st.SearchStrategy[Any], scale: Scale | None = None, examples: int = 25
) -> None:
    """Look for data at which one problem is feasible and another is not. The examples are the same in each run.

    Parameters
    ----------
    small, large
        Functions from one draw to a ``Problem``. Objectives play no part.
    data
        The Hypothesis strategy that gives the draws.
    scale
        ``scale(draw, t)`` gives a draw that gets harder as t > 0 grows. Each draw is then tested just inside the
        edge at which ``small`` stops being feasible, where a false implication fails.
    examples
        How many draws are made.

    Returns
    -------
    None
        It returns only if no counterexample was found.

    Raises
    ------
    AssertionError
        With a small counterexample as code; or if no draw had a feasible premise and a decided conclusion.

    Examples
    --------
    >>> import lmikit as lk
    >>> from hypothesis import strategies
    >>> from lmikit.testing import check_implication
    >>> t = lk.scalar("t")
    >>> below = lambda limit: lambda x: lk.Problem([t > x, t < limit])
    >>> check_implication(below(1), below(2), strategies.floats(0.1, 3), scale=lambda x, t: t * x, examples=3)
    """
    implication = _Implication(small, large, scale)
    if not (counts := hunt(data, implication.examine, examples))["tested"]:
        raise AssertionError(
            f"Nothing was tested: {implication.names[0]} was infeasible for {counts['infeasible']} draws, and "
            f"{counts['undecided']} were undecided. Draw easier data, or give a scale that makes them easy for small t."
        )
