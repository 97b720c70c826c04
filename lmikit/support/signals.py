"""Let signals end a solve cleanly. Python runs their handlers on the main thread alone; elsewhere nothing is done."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import FrameType
from typing import TypeAlias

Handler: TypeAlias = Callable[[int, FrameType | None], object]

_SIGNALS = tuple(signal.valid_signals())
_ENDINGS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name))


class _Terminated(BaseException):
    pass


@contextmanager
def _handled_by(handlers: Mapping[int, Handler]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number, handler in handlers.items()} if is_main else {}
    try:
        yield
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) is handlers[number]:  # the user's handler may have set another
                signal.signal(number, handler)


@contextmanager
def terminable() -> Iterator[None]:
    """Let SIGTERM run the clean-up of this block, before it ends the process as it would have.

    Returns
    -------
    context manager
        For a ``with`` block.

    Examples
    --------
    >>> import tempfile
    >>> from lmikit.backend import terminable
    >>> with terminable(), tempfile.TemporaryDirectory() as folder:  # the folder goes, even after SIGTERM
    ...     pass
    """
    received: list[int] = []

    def unwind(number: int, _frame: FrameType | None) -> None:
        received.append(number)
        if len(received) == 1:
            raise _Terminated

    try:
        with _handled_by({number: unwind for number in _ENDINGS if signal.getsignal(number) == signal.SIG_DFL}):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


@contextmanager
def interruptions(*, deferred: bool = False) -> Iterator[list[BaseException]]:
    """A list of what signal handlers raise, such as KeyboardInterrupt. Its first entry is raised at the end.

    So it is not lost if a solver swallows it. With ``deferred`` it is raised only then, which suits compiled code: that
    should stop once the list is not empty. The caller may add to the list.

    Parameters
    ----------
    deferred
        Whether a signal waits for the end of the block.

    Returns
    -------
    context manager
        It gives the list.

    Examples
    --------
    >>> from lmikit.backend import interruptions
    >>> with interruptions(deferred=True) as raised:
    ...     print(raised)
    []
    """
    raised: list[BaseException] = []

    def recording(handler: Handler) -> Handler:
        def handle(number: int, frame: FrameType | None) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                raised.append(error)
                if not deferred:
                    raise

        return handle

    try:
        with _handled_by({n: recording(handler) for n in _SIGNALS if callable(handler := signal.getsignal(n))}):
            yield raised
    finally:
        if raised:
            raise raised[0]
