"""The errors that lmikit raises. Each has the common base and the built-in that a caller would expect."""

from collections.abc import Iterable
from difflib import get_close_matches

from lmikit.console import printable


class LmikitError(Exception):
    """Base of every error that lmikit raises."""

    def __str__(self) -> str:
        return printable(Exception.__str__(self))


class InputError(LmikitError, ValueError):
    """Data or an argument is wrong: a shape, a NaN, an unknown option."""


class ModelError(InputError, TypeError):
    """An operation on expressions is ambiguous, or its result is no LMI."""


class UnknownNameError(LmikitError, AttributeError):
    """A name of another tool was asked of lmikit."""


class FileError(InputError):
    """A file cannot be read or written."""


class NoResultError(LmikitError, RuntimeError):
    """A value was asked of a result that has none, such as the gain of an infeasible design."""


class SolverError(LmikitError, RuntimeError):
    """A solver raised an exception of its own, which is this one's ``__cause__``."""


class MissingDependencyError(LmikitError, ImportError):
    """An optional package or program is not installed."""


class TooLargeError(LmikitError, MemoryError):
    """The work would not fit in memory, or passes a stated size limit."""


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Raise unless ``value`` is one of ``choices``, and suggest the nearest."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return
    nearest = get_close_matches(str(value), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Unknown {what} {value!r}. Choose from: {', '.join(known)}.{hint}")
