"""One time limit shared by several steps."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from lmikit.support.matrices import as_number

OVERRUN = 0.2  # the share of a limit by which a step may end late
GRACE = 1.0  # the seconds on top of that, before work is broken off

_Item = TypeVar("_Item")
_enforced: ContextVar["Clock | None"] = ContextVar("enforced", default=None)


class Overdue(Exception):
    """Work was broken off, because the clock that is enforced ran out a while ago."""


class Clock:
    """The time that is left of a limit in seconds, which may be None."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._start = time.monotonic()
        unlimited = time_limit is None or time_limit == math.inf
        self._limit = self._given = None if unlimited else as_number(time_limit, "time_limit", least=0)
        self._shares: list[Clock] = []
        self._has_run_out = self._has_refused = False

    @property
    def elapsed(self) -> float:
        """The seconds since the start."""
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float | None:
        """Seconds left, or None without a limit."""
        return None if self._limit is None else max(0.0, self._limit - self.elapsed)

    @property
    def expired(self) -> bool:
        """Whether the time is up."""
        self._has_run_out = self.remaining == 0.0
        return self._has_run_out

    @property
    def has_cut_short(self) -> bool:
        """Whether any step has found this clock, or a share of it, too short."""
        return self._has_run_out or self._has_refused or any(share.has_cut_short for share in self._shares)

    def allows(self, seconds: float) -> bool:
        """Whether a step that takes about this long, and cannot be interrupted, would end near the limit."""
        remaining = self.remaining
        is_allowed = remaining is None or (remaining > 0 and seconds <= remaining + OVERRUN * (self._limit or 0.0))
        self._has_refused |= not is_allowed
        return is_allowed

    def run_out(self) -> None:
        """Give up the time that is left of a limit, because the next step would take far longer."""
        if self._limit is not None:
            self._limit, self._has_run_out = 0.0, True

    def share(self, fraction: float) -> "Clock":
        """A clock for a step that may use this fraction of the time left."""
        remaining = self.remaining
        self._shares.append(Clock(None if remaining is None else fraction * remaining))
        return self._shares[-1]

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Make ``in_time`` heed this clock."""
        token = _enforced.set(self)
        try:
            yield
        finally:
            _enforced.reset(token)

    def require_time(self) -> None:
        """Raise ``Overdue`` if the limit has passed by more than a step may overrun it."""
        if self._given is not None and self.elapsed > (1 + OVERRUN) * self._given + GRACE:
            self._has_refused = True
            raise Overdue


def in_time(items: Iterable[_Item]) -> Iterator[_Item]:
    """Yield the pieces of a step that has one for each input or vertex, and break it off between two if it is late."""
    for number, item in enumerate(items):
        if number and (clock := _enforced.get()) is not None:
            clock.require_time()
        yield item
