"""The progress display, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Report: TypeAlias = Callable[[str], None]
Progress: TypeAlias = bool | Report


@contextmanager
def reporter(progress: Progress, title: str, total: int | None = None) -> Iterator[Report]:
    """A function to call once for each step, with a line that describes it."""
    if callable(progress):
        yield progress
    elif not progress:
        yield lambda _line: None
    else:
        from tqdm import tqdm

        with tqdm(desc=title, total=total, unit=" steps", file=sys.stderr, leave=total is not None) as bar:

            def report(line: str) -> None:
                bar.set_postfix_str(line, refresh=bar.n == 0)
                bar.update()

            yield report
