"""The occasions on which a step of a plan runs. Each looks at what the steps before it have found."""

from collections.abc import Callable
from typing import NamedTuple

from lmikit.control import settings
from lmikit.control.check.extreme_gains import is_extreme, is_too_fast, is_unusable, overdrive
from lmikit.control.convex.lqr import reference_gain
from lmikit.control.request import DesignStatus
from lmikit.control.search.gentler import wants_smaller_gain
from lmikit.control.starts.convex import is_as_asked
from lmikit.control.steps import Findings


class Occasion(NamedTuple):
    text: str
    holds: Callable[[Findings], bool]

    def __and__(self, other: "Occasion") -> "Occasion":
        text = " and ".join(filter(None, (self.text, other.text)))
        return Occasion(text, lambda found: self.holds(found) and other.holds(found))


def _is_undecided(found: Findings) -> bool:
    return found.best.status == DesignStatus.UNDECIDED


def _is_started(found: Findings) -> bool:
    return found.leading.is_start if found.best else _is_undecided(found) and bool(found.starts)


def _is_unfinished(found: Findings) -> bool:
    return not found.best or found.leading.is_start or is_too_fast(found.best)


def _is_in_doubt(found: Findings) -> bool:
    if not found.best:
        return _is_undecided(found)
    return not found.request.goals.is_aim and (not is_as_asked(found.best) or is_extreme(found.best))


def _is_unusable(found: Findings) -> bool:
    return found.best.setup is not None and bool(found.best) and is_unusable(found.best)


def _is_searched(found: Findings) -> bool:
    return bool(found.best) and (found.leading.is_start or any(offer.is_searched for offer in found.offers))


def _is_strong(found: Findings) -> bool:
    """Compare the gain with LQR's. A large plant has no such gain, so there it is compared with the plant."""
    request, best = found.request, found.best
    if not best or request.is_large:
        return bool(best) and overdrive(best) > settings.WORTH_SHRINKING
    K = reference_gain(request.plant)
    return K is not None and request.size_of(best.gain) > settings.STRONG * request.size_of(K)


ALWAYS = Occasion("", lambda found: True)
DESIGNED = Occasion("there is a design", lambda found: bool(found.best))
FAILED = Occasion("there is no design", lambda found: not found.best)
UNDECIDED = Occasion("nothing is decided", _is_undecided)
NO_START = Occasion("there is no design and no start", lambda found: not (found.best or found.starts))
STARTED = Occasion("there is only a start", _is_started)
UNFINISHED = Occasion("there is no design, or only a start", _is_unfinished)
UNREFINED = Occasion("no search has led to the design", lambda found: not found.best.refined)
NOT_AS_ASKED = Occasion("there is no design near the optimum", lambda found: not is_as_asked(found.best))
IN_DOUBT = Occasion("the design is inaccurate or extreme", _is_in_doubt)
SEARCHED = Occasion("a search has run", _is_searched)
LARGE_GAIN = Occasion("a smaller gain is wanted", wants_smaller_gain)
STRONG = Occasion("the gain is far above that of LQR", _is_strong)
NO_BOUND = Occasion("no lower bound is known", lambda found: found.lower_bound is None)
UNUSABLE = Occasion("the LMI has run out towards an infinite gain", _is_unusable)
