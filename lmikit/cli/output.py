"""Standard output and standard error, which may be closed, full, or in a code page without γ."""

import contextlib
import io
import os
import sys
from typing import TextIO

from lmikit.console import PLAIN
from lmikit.support.display import escaped


class Output:
    """A reader that leaves does not stop the work, so that files are still written. ``is_lost`` says that one has."""

    def __init__(self) -> None:
        self.is_lost = False
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors=PLAIN)

    @staticmethod
    def _write(text: str, stream: TextIO | None) -> bool:
        try:
            if stream is not None:
                print(text, file=stream, flush=True)
        except (OSError, ValueError):
            with contextlib.suppress(OSError, ValueError):  # or Python would complain again as it exits
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno() if stream else -1)
            return False
        return True

    def show(self, text: object) -> None:
        self.is_lost |= not self._write(str(text), sys.stdout)

    def say(self, kind: str, message: object) -> None:
        self._write(f"lmikit: {kind}: {escaped(message)}", sys.stderr)

    @property
    def shows_progress(self) -> bool:
        return sys.stderr is not None and sys.stderr.isatty()
