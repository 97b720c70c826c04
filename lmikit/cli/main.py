"""The entry point: exit statuses, and one line for each error or warning."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from lmikit.cli.arguments import build_parser
from lmikit.cli.commands import COMMANDS
from lmikit.errors import LmikitError


def _say(kind: str, message: object) -> None:
    # Messages quote users' files, whose control characters must not reach the terminal.
    text = "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(message))
    print(f"lmikit: {kind}: {text}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every console has γ and ∞
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            args = build_parser().parse_args(argv)
            is_solved = COMMANDS[args.command](args)
            sys.stdout.flush()
    except LmikitError as error:
        _say("error", error)
        return 2
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0 if is_solved else 1
