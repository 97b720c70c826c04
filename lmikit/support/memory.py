"""Refuse work that cannot fit in memory before it starts."""

import contextlib
import os
from pathlib import Path

import psutil

from lmikit.errors import InputError, TooLargeError

NEGLIGIBLE = 5e7  # bytes that are not worth asking the system about


def available_memory() -> float:
    """Bytes that we may use: ``LMIKIT_MEMORY_GB`` if set, else what the machine and its container allow."""
    if stated := os.environ.get("LMIKIT_MEMORY_GB"):
        try:
            return float(stated) * 1e9
        except ValueError:
            raise InputError(f"LMIKIT_MEMORY_GB is {stated!r}. Set it to a number of gigabytes.") from None
    available = float(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        available = min(available, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available


def fits(needed: float) -> bool:
    return needed <= NEGLIGIBLE or needed <= available_memory()


def require_memory(needed: float, work: str, way_out: str) -> None:
    if not fits(needed):
        raise TooLargeError(
            f"{work} needs about {needed / 1e9:.3g} GB of memory, and {available_memory() / 1e9:.3g} GB "
            f"are available. {way_out}"
        )
