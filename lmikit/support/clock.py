"""One time limit shared by several steps."""

import math
import time

from lmikit.support.matrices import as_number

OVERRUN = 0.2  # the share of a limit by which a step may end late


class Clock:
    """The time that is left of a limit in seconds, which may be None."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._start = time.monotonic()
        unlimited = time_limit is None or time_limit == math.inf
        self._limit = None if unlimited else as_number(time_limit, "time_limit", least=0)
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
