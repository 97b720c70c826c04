"""Refuse work that cannot fit in memory before it starts."""

import contextlib
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

from lmikit.errors import InputError, TooLargeError

NEGLIGIBLE = 5e7  # bytes that are not worth asking the system about
RESERVE = 2e8  # of the address space, for the stacks and buffers of threads that have not started yet
ROOT = Path("/")

# For each version of cgroups: the files with the limits, the file with the use, and the cache that can be given back.
_CGROUP_FILES = (
    (("memory.max", "memory.high"), "memory.current", "inactive_file"),
    (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_inactive_file"),
)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


@cache
def _cgroups(root: Path) -> list[Path]:
    """The folders of this process's memory cgroup and of all those above it. The limit of each one binds."""
    mounts = [("/", "/sys/fs/cgroup"), ("/", "/sys/fs/cgroup/memory")]
    mounts += re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - cgroup(?:2 | .*memory)", _text(root / "proc/self/mountinfo"), re.M
    )
    groups = re.findall(r"^\d+:(?:|[^:]*memory[^:]*):(/.*)$", _text(root / "proc/self/cgroup"), re.M) or ["/"]
    folders = []
    for top, mount in mounts:
        for group in map(Path, groups):
            inner = group.relative_to(top) if group.is_relative_to(top) else Path()
            folders += [root / mount.lstrip("/") / part for part in (inner, *inner.parents)]
    return [folder for folder in dict.fromkeys(folders) if folder.is_dir()]


def _left_in_cgroups() -> Iterator[float]:
    for folder in _cgroups(ROOT):
        for limits, use, reclaimable in _CGROUP_FILES:
            for limit in filter(str.isdigit, (_text(folder / name).strip() for name in limits)):
                cached = re.search(rf"^{reclaimable} (\d+)", _text(folder / "memory.stat"), re.M)
                yield int(limit) - max(int(_text(folder / use) or 0) - int(cached[1] if cached else 0), 0)


def _left_by_ulimit() -> Iterator[float]:
    with contextlib.suppress(ImportError):  # Windows has no such limits
        import resource

        for kind, use in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - getattr(psutil.Process().memory_info(), use, 0) - RESERVE


def available_memory() -> float:
    """Bytes that we may use: ``LMIKIT_MEMORY_GB`` if set, else what the machine, its cgroups and ``ulimit`` leave."""
    if stated := os.environ.get("LMIKIT_MEMORY_GB"):
        try:
            return float(stated) * 1e9
        except ValueError:
            raise InputError(f"LMIKIT_MEMORY_GB is {stated!r}. Set it to a number of gigabytes.") from None
    return max(0.0, min(float(psutil.virtual_memory().available), *_left_in_cgroups(), *_left_by_ulimit(), 1e30))


def fits(needed: float) -> bool:
    """Whether this many bytes can be had.

    Parameters
    ----------
    needed
        The bytes.

    Returns
    -------
    bool
        It heeds ``ulimit``, cgroups and ``LMIKIT_MEMORY_GB``.

    Examples
    --------
    >>> from lmikit.backend import fits
    >>> fits(1e3), fits(1e18)
    (True, False)
    """
    return needed <= NEGLIGIBLE or needed <= available_memory()


def require_memory(needed: float, work: str, way_out: str) -> None:
    if not fits(needed):
        raise TooLargeError(
            f"{work} needs about {needed / 1e9:.3g} GB of memory, and {available_memory() / 1e9:.3g} GB "
            f"are available. {way_out}"
        )


@contextlib.contextmanager
def within_memory(work: str) -> Iterator[None]:
    """Turn a failed allocation that no estimate foresaw into our own error."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError as error:
        raise TooLargeError(f"{work} ran out of memory. Make the problem smaller, or raise the limit.") from error
