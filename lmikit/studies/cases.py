"""Run the cases of a study, so that one which raises or runs out of time spoils no other."""

import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from lmikit.control.design import Design
from lmikit.errors import InputError
from lmikit.model import Bisection, Problem, Solution, in_a_loop
from lmikit.studies.workers import failure
from lmikit.support.clock import GRACE, OVERRUN, Clock
from lmikit.support.threads import one_thread

ERROR = "error"


class Case(NamedTuple):
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


class Cell(NamedTuple):
    """What a function gave for one case. Only a case without a verdict has a message."""

    status: str
    objective: float = math.nan
    seconds: float = 0.0
    message: str = ""


class _Late(BaseException):
    """Breaks off a user's function, which might catch an ``Exception``."""


@contextmanager
def _broken_off(time_limit: float | None) -> Iterator[None]:
    """Raise ``_Late`` well after the limit, where the system has alarms. Another alarm waits until this one is over."""
    if time_limit is None or not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        raise _Late

    handler = signal.signal(signal.SIGALRM, ring)
    other = signal.setitimer(signal.ITIMER_REAL, (1 + OVERRUN) * time_limit + GRACE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)
        signal.setitimer(signal.ITIMER_REAL, *other)


def _cell(function: Callable[..., Any], case: Case, clock: Clock) -> Cell:
    found = function(*case.arguments, **case.keywords)
    found = found.solve(time_limit=clock.remaining) if isinstance(found, Problem) else found
    if not isinstance(found, Solution | Bisection | Design):
        raise InputError(f"It must return a Problem, Solution, Bisection or Design, not {type(found).__name__}.")
    value = (
        found.objective if isinstance(found, Solution) else found.bound if isinstance(found, Design) else found.value
    )
    message = found.message if found.status == "undecided" else ""
    return Cell(str(found.status), math.nan if value is None else value, clock.elapsed, message)


def run_cases(
    function: Callable[..., Any], cases: Sequence[Case], time_limit: float | None,
    report: Callable[[Cell], None] = lambda _: None,
) -> list[Cell]:  # fmt: skip
    cells = []
    with in_a_loop(), one_thread():
        for case in cases:
            clock = Clock(time_limit)
            try:
                with _broken_off(clock.remaining):
                    cell = _cell(function, case, clock)
            except _Late:
                cell = Cell("undecided", seconds=clock.elapsed, message="It was broken off after the time limit.")
            except (Exception, SystemExit) as error:
                cell = Cell(ERROR, seconds=clock.elapsed, message=failure(error))
            cells.append(cell)
            report(cell)
    return cells
