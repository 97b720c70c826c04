"""The tables and feasibility maps of a paper: several functions, each on many cases."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from lmikit.console import printable
from lmikit.errors import InputError
from lmikit.studies.cases import ERROR, Case, Cell, run_cases
from lmikit.studies.workers import run_jobs
from lmikit.support.clock import Clock
from lmikit.support.display import cell, escaped, html_table, latex_table, text_table
from lmikit.support.matrices import Array, as_count
from lmikit.support.progress import Progress, reporter
from lmikit.support.signals import terminable

Function: TypeAlias = Callable[..., Any]
Place: TypeAlias = tuple[str, int]  # the name of a function, and the number of a case

MOST_ROWS, MOST_MESSAGES = 40, 3  # that are printed
BATCHES, LARGEST_BATCH = 32, 100  # into which the cases of one function are split for the workers


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What ``study`` found. It prints as a table, which for many cases counts the statuses.

    Attributes
    ----------
    statuses
        By the name of each function, an array of text in the shape of the cases or the grid. A case that raised an
        exception has ``"error"``.
    objectives
        Such arrays of each optimum, value of a bisection or bound of a design, with NaN where there is none.
    seconds, messages
        Such arrays of the time that a case took, and of why it is undecided or an error.
    axes
        The values along each axis of the grid. For a list of cases, the one axis ``"case"`` has their labels.
    """

    statuses: dict[str, Array]
    objectives: dict[str, Array]
    seconds: dict[str, Array]
    messages: dict[str, Array]
    axes: dict[str, list[Any]]

    def _cases(self, digits: int) -> list[list[str]]:
        columns = [
            [status if math.isnan(x) else f"{x:.{digits}g}" for status, x in zip(own.flat, values.flat, strict=True)]
            for own, values in zip(self.statuses.values(), self.objectives.values(), strict=True)
        ]
        rows = zip(product(*self.axes.values()), *columns, strict=True)
        return [[*self.axes, *self.statuses], *([*map(cell, labels), *cells] for labels, *cells in rows)]

    def _counts(self) -> list[list[str]]:
        counts = {name: Counter(own.flat) for name, own in self.statuses.items()}
        kinds = list(dict.fromkeys(kind for own in counts.values() for kind in own))
        rows = (
            [name, *(str(own[k]) for k in kinds), f"{self.seconds[name].sum():.2f}"] for name, own in counts.items()
        )
        return [["function", *kinds, "seconds"], *rows]

    def _rows(self, digits: int = 6, *, is_whole: bool | None = None) -> list[list[str]]:
        is_whole = math.prod(map(len, self.axes.values())) <= MOST_ROWS if is_whole is None else is_whole
        return [list(map(escaped, row)) for row in (self._cases(digits) if is_whole else self._counts())]

    def __repr__(self) -> str:
        pairs = ((name, text) for name, own in self.messages.items() for text in own[self.statuses[name] == ERROR])
        errors = [escaped(f"{name} failed with {text}") for name, text in list(dict.fromkeys(pairs))[:MOST_MESSAGES]]
        return printable("\n".join([text_table(self._rows()), *errors]))

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=True)

    def to_latex(self, digits: int = 4, *, each_case: bool | None = None) -> str:
        """Write the table as a LaTeX tabular, which needs no package.

        Parameters
        ----------
        digits
            The significant digits of the objectives.
        each_case
            True for a row for each case, and False for the counts of the statuses. By default, as it prints.

        Returns
        -------
        str
            The environment ``tabular``.

        Examples
        --------
        >>> import lmikit as lk
        >>> t = lk.scalar("t")
        >>> found = lk.study({"root": lambda x: lk.Problem([t**2 <= x], maximize=t)}, cases=[2], workers=1)
        >>> "2 & 1.41" in found.to_latex(3)
        True
        """
        return latex_table(self._rows(as_count(digits, "digits", least=1), is_whole=each_case))


def _named(functions: Mapping[str, Function] | Iterable[Function] | Function) -> dict[str, Function]:
    if isinstance(functions, Mapping):
        pairs = [(str(name), each) for name, each in functions.items()]
    else:
        listed = functions if isinstance(functions, Iterable) else [functions]
        pairs = [(getattr(each, "__name__", "function"), each) for each in listed]
    if not pairs or not all(callable(each) for _, each in pairs):
        raise InputError("A study takes a list of functions, or a dict of them by name.")
    if len(named := dict(pairs)) < len(pairs):
        raise InputError('Two functions of the study have one name. Name them in a dict, as in {"first": function}.')
    return named


def _listed(values: object, name: str) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (listed := list(values)):
        raise InputError(f"{name} must be a list with at least one value, not {values!r}.")
    return listed


def _layout(cases: object, grid: object) -> tuple[list[Case], dict[str, list[Any]]]:
    """List the cases, and the labels along each axis."""
    if (cases is None) == (grid is None):
        raise InputError('A study needs either cases=[...] or grid={"a": [...], "b": [...]}.')
    if grid is None:
        labels = _listed(cases, "cases")
        values = list(cases.values()) if isinstance(cases, Mapping) else labels
        is_legible = isinstance(cases, Mapping) or all(map(np.isscalar, labels))
        return [Case((each,), {}) for each in values], {"case": labels if is_legible else list(range(len(labels)))}
    if not isinstance(grid, Mapping) or not grid or not all(isinstance(name, str) for name in grid):
        raise InputError('grid must map the names of arguments to their values, as in {"a": [0, 1]}.')
    axes = {name: _listed(values, f"The axis {name}") for name, values in grid.items()}
    return [Case((), dict(zip(axes, point, strict=True))) for point in product(*axes.values())], axes


def _in_parallel(
    functions: Mapping[str, Function], cases: Sequence[Case], time_limit: float | None, workers: int | None,
    scheduler: str | None,
) -> Iterator[tuple[Place, Cell]]:  # fmt: skip
    """Send the cases in batches. If a batch is lost with its worker, each of its cases gets another try by itself."""
    size, count = min(-(-len(cases) // BATCHES), LARGEST_BATCH), len(cases)
    batches = [(name, range(k, min(k + size, count))) for name in functions for k in range(0, count, size)]
    while batches:
        sent, batches = {str(number): batch for number, batch in enumerate(batches)}, []
        jobs = {
            key: {"function": functions[name], "cases": cases[span.start : span.stop], "time_limit": time_limit}
            for key, (name, span) in sent.items()
        }
        with terminable(), closing(run_jobs(run_cases, jobs, workers, scheduler)) as results:
            for key, cells in results:
                name, span = sent[key]
                if not isinstance(cells, str):
                    yield from (((name, number), each) for number, each in zip(span, cells, strict=True))
                elif len(span) == 1:
                    yield (name, span[0]), Cell(ERROR, message=cells)
                else:
                    batches += [(name, range(number, number + 1)) for number in span]


def study(
    functions: Mapping[str, Function] | Iterable[Function] | Function, cases: Iterable[Any] | None = None,
    *, grid: Mapping[str, Iterable[Any]] | None = None, time_limit: float | None = None, workers: int | None = None,
    scheduler: str | None = None, progress: Progress = False,
) -> Study:  # fmt: skip
    """Run each function on each case, or at each point of a grid, and keep the verdicts and the objectives.

    Parameters
    ----------
    functions
        A list, or a dict by name. Each returns a ``Problem``, or a ``Solution``, ``Bisection`` or ``Design``.
    cases
        A list, or a dict by label. A function gets one of them as its only argument.
    grid
        The values of each keyword argument. A function gets each combination of them.
    time_limit
        Seconds for each case. One that takes longer is undecided.
    workers, scheduler, progress
        As for ``sweep``.

    Returns
    -------
    Study
        It prints as a table, and ``lk.plot.study`` draws it. A case that raises an exception has the status "error".

    Examples
    --------
    >>> import lmikit as lk
    >>> def stable(a):
    ...     p = lk.scalar("p")
    ...     return lk.Problem([p > 0, a * a * p < p])
    >>> lk.study([stable], grid={"a": [0.5, 1.5]}, workers=1).statuses["stable"].tolist()
    ['optimal', 'infeasible']
    """
    named, (listed, axes), cells = _named(functions), _layout(cases, grid), dict[Place, Cell]()
    workers, limit = None if workers is None else as_count(workers, "workers", least=1), Clock(time_limit).remaining
    time_limit = None if limit is None else time_limit
    with reporter(progress, "cases", len(named) * len(listed)) as report:
        if workers == 1 and scheduler is None:
            for name, function in named.items():
                found = run_cases(function, listed, time_limit, lambda each: report(each.status))
                cells |= {(name, number): each for number, each in enumerate(found)}
        else:
            for place, each in _in_parallel(named, listed, time_limit, workers, scheduler):
                cells[place] = each
                report(each.status)

    def arrays(field: str, kind: type) -> dict[str, Array]:
        columns = {name: [getattr(cells[name, number], field) for number in range(len(listed))] for name in named}
        return {name: np.array(own, kind).reshape(tuple(map(len, axes.values()))) for name, own in columns.items()}

    return Study(
        arrays("status", str), arrays("objective", float), arrays("seconds", float), arrays("message", object), axes
    )
