"""Rewrite a script so that the grammar can take it: in MATLAB's spelling, with one statement on each row.

The grammar knows neither Octave's spellings nor nested block comments, and reads escapes in texts as MATLAB's
``fprintf`` would. So comments go, and each text is replaced by its number in a list.
"""

import re
from dataclasses import dataclass, field

from lmikit.errors import FileError
from lmikit.support.files import PathLike

NEVER_KNOWN = "unreadable__"  # a name for what cannot be put into MATLAB's words

# Repeated groups are atomic, not possessive: Python before 3.11.5 mismatches the latter.
_TOKEN = re.compile(
    r"""(?P<skip>[%#].*|\.\.\..*\n?(?>(?: *+[%#].*\n)*))"""
    r"""|(?P<text>(?<![\w)\]}.'"])'(?>(?:[^'\n]++|'')*)'|"(?>(?:[^"\\\n]++|""|\\.)*)"|"(?>(?:[^"\n]++|"")*)")"""
    r"""|(?P<open>[\[({])|(?P<close>[\])}])|(?P<end>[;,\n])|(?>(?:[^\[\](){};,\n%#'".]++|\.(?!\.\.))+)|."""
)
_TARGET = r"[A-Za-z][\w.]*+(?:\([^=]*?\))?"
_KEYWORDS = {
    re.compile(r"end(if|for|parfor|while|switch|function|_try_catch|_unwind_protect)$|until\b.*"): "end",
    re.compile(r"do$"): f"while {NEVER_KNOWN}",
    re.compile(r"unwind_protect$"): "try",
    re.compile(r"unwind_protect_cleanup$"): "catch",
    re.compile(rf"({_TARGET})\s*+(\.?[-+*/^])=(.+)"): r"\1 = \1 \2 (\3)",
    re.compile(rf"({_TARGET})\s*+([-+])\2$"): r"\1 = \1 \2 1",
    re.compile(rf"([-+])\1\s*+({_TARGET})$"): r"\2 = \2 \1 1",
}


@dataclass
class Source:
    """``lines`` has the line of the file on which each row starts."""

    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)

    def restored(self, part: str) -> str:
        """With its texts in place of their numbers."""
        return re.sub(r"'(\d{1,9})'", lambda n: "".join(self.texts[int(n[1]) : int(n[1]) + 1]) or n[0], part)


def has_assignments(head: str) -> bool:
    return re.search(r"^[ \t]*+(?!sep=)[A-Za-z][\w.]*+[ \t]*+=\s*+(\[|np\.|numpy\.)", head, re.MULTILINE) is not None


def _without_block_comments(text: str) -> list[str]:
    """A %{ at the end of a line of code opens one in Octave, and not in MATLAB. So what it holds is left in doubt."""
    lines, depth, doubtful = text.split("\n"), 0, None
    for number, line in enumerate(map(str.strip, list(lines))):
        depth += line in ("%{", "#{")
        if depth:
            lines[number], depth = "", depth - (line in ("%}", "#}"))
        elif line.endswith(("%{", "#{")) and line[0] not in "%#":
            doubtful = number
        elif line in ("%}", "#}") and doubtful is not None:
            lines[doubtful], lines[number], doubtful = f"{lines[doubtful].rstrip()[:-2]}, try", "end", None
    return lines


def _in_matlab(statement: str) -> str:
    for pattern, replacement in _KEYWORDS.items():
        if match := pattern.match(statement):
            return match.expand(replacement)
    return statement


def rewrite(text: str, path: PathLike) -> Source:
    source, parts, brackets, line, first = Source(), list[str](), list[str](), 1, 1
    text = text.replace("\r\n", "\n").translate({0x2212: "-", 0xA0: " ", ord("\r"): "\n", ord("\t"): " ", 0: "?"})
    for token in _TOKEN.finditer("\n".join(_without_block_comments(text)) + "\n\n"):
        kind, part = token.lastgroup, token[0]
        line += part.count("\n")
        if kind == "open":
            brackets.append(part)
        elif kind == "close" and not brackets:
            raise FileError(f"{path}, line {line}: this bracket closes none. Mend the line.")
        elif kind == "close":
            brackets.pop()
        if kind == "end" and not brackets:
            if statement := "".join(parts).strip():
                source.rows.append(_in_matlab(statement))
                source.lines.append(first)
            parts, first = [], line
        elif kind == "text":
            parts.append(f"'{len(source.texts)}'")
            source.texts.append(part[1:-1].replace(2 * part[0], part[0]))
        elif kind == "skip" or part == "\n":
            parts.append(";" if part == "\n" and brackets[-1] != "(" else " ")
        else:
            parts.append(part.replace("!", "~").replace("**", "^"))
    if brackets:
        raise FileError(f"{path}, line {first}: a bracket is never closed. Mend the line; is the file cut short?")
    return source
