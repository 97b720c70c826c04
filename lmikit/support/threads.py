"""Keep the BLAS thread pools out of each other's way.

NumPy and SciPy each bring their own pool, and a pool spins for a while after each call. Alternating between the two
on all cores is several times slower than one thread. So we work on one thread, and hand the caller's thread count
back only to long LAPACK calls. The caller's settings are restored at the end.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: list[list[int]] = []  # the caller's thread counts, once for each active `one_thread`


@cache
def _pools() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set(counts: list[int]) -> None:
    for pool, count in zip(_pools(), counts, strict=True):
        pool.set_num_threads(count)


@contextmanager
def one_thread() -> Iterator[None]:
    with _lock:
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
    """Inside ``one_thread``, go back to the caller's thread counts for a while."""
    with _lock:
        lifted = worthwhile and bool(_holders)
        if lifted:
            _set(_holders[0])
    try:
        yield
    finally:
        with _lock:
            if lifted and _holders:
                _set([1] * len(_pools()))
