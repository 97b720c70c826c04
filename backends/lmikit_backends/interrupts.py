"""Let Ctrl-C reach a compiled solver that swallows exceptions from its callback."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_interrupt() -> Iterator[list[BaseException]]:
    """A list that Ctrl-C adds to. The solver should stop once it is not empty; its first entry is raised at the end."""
    pending: list[BaseException] = []
    is_ours = threading.current_thread() is threading.main_thread()
    is_ours = is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_ours:
        signal.signal(signal.SIGINT, lambda _number, _frame: pending.append(KeyboardInterrupt()))
    try:
        yield pending
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if pending:
        raise pending[0]
