"""Keep the BLAS thread pools out of each other's way.

NumPy and SciPy each bring their own pool, and a pool spins for a while after each call. Alternating between the two
on all cores is several times slower than one thread. So we work on one thread, and hand the caller's thread count
back only to long LAPACK calls. The caller's settings are restored at the end.

The threads of a call wait for the slowest of them, so one that has to share its core costs more than it gives. Cores
that other processes keep busy are therefore left to those.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

WINDOW = 0.1  # seconds over which the load is measured. The kernel counts in hundredths
STALE = 2.0  # seconds after which a reading says little of the present
TOLERATED = 0.25  # of a core, which others may use without our giving it up

_lock = threading.Lock()
_holders: list[list[int]] = []  # the caller's thread counts, once for each active `one_thread`


class _Load:
    """The cores that this process can have: those that it uses itself, and those that are idle."""

    def __init__(self) -> None:
        self._since, self._available, self._cores = -STALE, 0.0, 1

    @staticmethod
    def _available_seconds() -> float:
        times = psutil.cpu_times(percpu=True)
        ours = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(len(times))
        idle = [each.idle + getattr(each, "iowait", 0.0) for each in times]
        return time.process_time() + float(sum(idle[core] for core in ours if core < len(idle)))

    def begin(self) -> None:
        """Start a window, unless a recent one is open."""
        if (now := time.monotonic()) - self._since > STALE:
            self._since, self._available, self._cores = now, self._available_seconds(), 1

    def cores(self) -> int:
        if (elapsed := time.monotonic() - self._since) >= WINDOW:
            available = self._available_seconds()
            self._cores = max(int((available - self._available) / elapsed + TOLERATED), 1)
            self._since, self._available = self._since + elapsed, available
        return self._cores


_load = _Load()


@cache
def _pools() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set(counts: list[int]) -> None:
    for pool, count in zip(_pools(), counts, strict=True):
        pool.set_num_threads(count)


@contextmanager
def one_thread() -> Iterator[None]:
    with _lock:
        if not _holders:
            _load.begin()
        _holders.append(_holders[0] if _holders else [pool.num_threads for pool in _pools()])
        _set([1] * len(_pools()))
    try:
        yield
    finally:
        with _lock:
            original = _holders.pop()
            if not _holders:
                _set(original)


@contextmanager
def all_threads(worthwhile: bool = True) -> Iterator[None]:
    """Within a solve, which runs on one thread, go back to the caller's thread counts, as far as cores are free.

    Parameters
    ----------
    worthwhile
        With False, it does nothing.

    Returns
    -------
    context manager
        For a ``with`` block.

    Examples
    --------
    >>> import numpy as np
    >>> from lmikit.backend import all_threads
    >>> with all_threads():
    ...     root = np.linalg.cholesky(np.eye(500))
    """
    with _lock:
        lifted = worthwhile and bool(_holders)
        if lifted:
            cores = _load.cores()
            _set([min(count, cores) for count in _holders[0]])
    try:
        yield
    finally:
        with _lock:
            if lifted and _holders:
                _set([1] * len(_pools()))
