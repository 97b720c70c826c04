"""Parse a script with tree-sitter-matlab. Its recovery from errors guesses, so no tree with an error is used."""

import re
from functools import cache

import tree_sitter
import tree_sitter_matlab

from lmikit.io.formats.scripts.dialects import NEVER_KNOWN

UNREADABLE = f"{NEVER_KNOWN} x"  # the command that stands for a row which does not parse

_OPENING = ("if", "for", "parfor", "while", "switch", "try", "function", "arguments", "spmd")
# For each keyword: the rows around it with which it parses, and what stands for it if it does not.
_CONTEXTS = {
    **dict.fromkeys(("if", "while"), ("", "end", f"if {NEVER_KNOWN}")),
    **dict.fromkeys(("for", "parfor"), ("", "end", f"while {NEVER_KNOWN}")),
    "try": ("", "end", "try"),
    "spmd": ("", "end", "try"),
    "function": ("", "end", f"function {NEVER_KNOWN}"),
    "switch": ("", "end", f"switch {NEVER_KNOWN}"),
    "elseif": ("if 1", "end", f"elseif {NEVER_KNOWN}"),
    "else": ("if 1", "end", "else"),
    "case": ("switch 1", "end", f"case {NEVER_KNOWN}"),
    "otherwise": ("switch 1", "end", "otherwise"),
    "catch": ("try", "end", "catch"),
    "end": ("if 1", "", "end"),
}
_NESTED = re.compile(r"(else|try|otherwise) +((?:if|for|while|switch)\b.*)")


@cache
def _language() -> tree_sitter.Language:
    return tree_sitter.Language(tree_sitter_matlab.language())


def _tree(rows: list[str]) -> tree_sitter.Node:
    text = "\n".join(rows).encode("ascii", "replace") + b"\n"
    return tree_sitter.Parser(_language()).parse(text).root_node


def _mended(row: str) -> list[str]:
    """The row if it parses. Otherwise what keeps its place among the blocks, and the mark of an unreadable row."""
    if nested := _NESTED.fullmatch(row):
        return [nested[1], *_mended(nested[2])]
    before, after, stand_in = _CONTEXTS.get(re.split(r"\W", row, maxsplit=1)[0], ("", "", ""))
    return [stand_in, UNREADABLE] if _tree([before, row, after]).has_error else [row]


def parse(rows: list[str]) -> tuple[list[tree_sitter.Node], list[int], int]:
    """The statements, the index in ``rows`` of each row of their tree, and how many of ``rows`` they cover."""
    if not (root := _tree(rows)).has_error:
        return root.named_children, list(range(len(rows))), len(rows)
    mended, origins, depth, whole = list[str](), list[int](), 0, [0]
    for index, row in enumerate(rows):
        for part in _mended(row):
            word = re.split(r"\W", part, maxsplit=1)[0]
            if word != "end" or depth:  # a stray end closes nothing
                depth += (word in _OPENING) - (word == "end")
                mended.append(part)
                origins.append(index)
        whole += [len(mended)] * (not depth)
    if not (root := _tree(mended)).has_error:
        return root.named_children, origins, len(rows)
    low, high = 0, len(whole)  # of the ends of whole statements, the last up to which the blocks are sound
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _tree(mended[: whole[middle]]).has_error else (middle, high)
    count = whole[low]
    return _tree(mended[:count]).named_children, origins, origins[count - 1] + 1 if count else 0
