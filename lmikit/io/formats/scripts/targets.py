"""What a statement that is not computed may assign to."""

import re
from collections.abc import Iterator

from lmikit.io.formats.scripts.syntax import Node

_GROUP = re.compile(r"\([^()]*+\)|\{[^{}]*+\}|'[^']*+'")
_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*+")


def names_in(text: str) -> list[str]:
    return _NAME.findall(text)


def assigned_in(text: str) -> Iterator[str]:
    """For text that we cannot parse: each name before an equals sign, outside indices."""
    for _ in range(8):
        text = _GROUP.sub(" ", text) if not re.match(r"\s*(par)?for\b", text) else text
    for statement in re.split(r"[;\n]", text):
        *targets, last = re.split(r"(?<![=~<>])=(?!=)", statement)
        yield from names_in(" ".join([*targets, last] if "++" in last or "--" in last else targets))


def targets(node: Node) -> Iterator[Node]:
    """The paths that a statement assigns to, in any of its branches. A path stops before its first index."""
    for each in node.walk():
        if each.kind == "unreadable":
            yield from (Node("path", name) for name in assigned_in(each.text))
        elif each.kind in ("assignment", "iterator") and each.parts:
            left = each.parts[0]
            for path in left.parts if left.kind == "multioutput_variable" else [left]:
                fields = next((at for at, step in enumerate(path.parts) if step.kind != "field"), len(path.parts))
                yield from [Node("path", path.text, path.parts[:fields])] * (path.kind == "path")
