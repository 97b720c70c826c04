"""Run a solver as a program: no shell, in a folder of its own, and ended at the time limit or by a signal."""

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

from lmikit.backend import Clock, Options, terminable


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """A folder that is removed at the end, also if SIGTERM brings that about."""
    with terminable(), tempfile.TemporaryDirectory(prefix="lmikit-") as name:
        yield Path(name)


def run(command: list[str], folder: Path, options: Options, clock: Clock) -> tuple[int | None, str]:
    """The exit status, which is None if time ran out, and all that the program printed."""
    log = folder / "log.txt"
    with log.open("wb") as sink:
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink)
        try:
            while process.poll() is None and not clock.expired:
                options.progress(f"{Path(command[0]).name} has run for {clock.elapsed:.1f} s")
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(min(0.2, clock.remaining or 0.2))
            status = process.poll()
        finally:
            if process.poll() is None:
                with contextlib.suppress(psutil.Error):  # the program may be a script around the solver
                    for child in psutil.Process(process.pid).children(recursive=True):
                        child.kill()
                process.kill()
                process.wait()
    return status, log.read_text(errors="replace")
