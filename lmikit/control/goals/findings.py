"""What the check of a large loop finds out about one goal."""

from collections.abc import Callable
from dataclasses import dataclass

from lmikit.control.analysis.large.gramians import Unstable
from lmikit.control.causes import Cause, Reason
from lmikit.support.clock import Clock
from lmikit.support.matrices import Sparse
from lmikit.support.tiles import Exhausted

CERTAIN = 1e-8  # of a level: a norm that is computed to be less far above it may still be below


@dataclass(frozen=True)
class Finding:
    """The goal is proven, unless there is a ``breach`` or a ``doubt``. A norm has a ``value`` and a ``bound``."""

    breach: Cause | None = None
    doubt: Cause | None = None
    value: float | None = None
    bound: float | None = None
    P: Sparse | None = None

    def __bool__(self) -> bool:
        return self.breach is None and self.doubt is None


def by_gramians(find: Callable[[], Finding], clock: Clock) -> Finding:
    try:
        return find()
    except Unstable:
        return Finding(doubt=Reason.NOT_DYING())
    except Exhausted:
        return Finding(doubt=Reason.OUT_OF_TIME() if clock.expired else Reason.NO_DECAY())
