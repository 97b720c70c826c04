"""The entry point: exit statuses, and one line for each error or warning."""

import warnings
from collections.abc import Sequence

from lmikit.cli.arguments import build_parser
from lmikit.cli.commands import COMMANDS
from lmikit.cli.output import Output
from lmikit.errors import LmikitError
from lmikit.support.memory import within_memory


def main(argv: Sequence[str] | None = None) -> int:
    output = Output()
    try:
        with warnings.catch_warnings(), within_memory("The command"):
            warnings.showwarning = lambda message, *_, **__: output.say("warning", message)
            args = build_parser().parse_args(argv)
            is_solved = COMMANDS[args.command](args, output)
    except LmikitError as error:
        output.say("error", error)
        return 2
    except KeyboardInterrupt:
        output.say("stopped", "interrupted")
        return 130
    if output.is_lost:
        return 141
    return 0 if is_solved else 1
