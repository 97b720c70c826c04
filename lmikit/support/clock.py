"""One time limit shared by several steps."""

import math
import time

from lmikit.support.matrices import as_number


class Clock:
    def __init__(self, time_limit: float | None = None) -> None:
        self._start = time.monotonic()
        unlimited = time_limit is None or time_limit == math.inf
        self._limit = None if unlimited else as_number(time_limit, "time_limit", least=0)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float | None:
        """Seconds left, or None without a limit."""
        return None if self._limit is None else max(0.0, self._limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining == 0.0

    def share(self, fraction: float) -> "Clock":
        """A clock for a step that may use this fraction of the time left."""
        remaining = self.remaining
        return Clock(None if remaining is None else fraction * remaining)
