"""Scripts and text files of assignments such as ``A = [1 2; 3 4];``. They are parsed, and never evaluated.

A variable that anything but a plain literal may have set is not known. It becomes an opaque entry, so that using it is
an error that names the line.
"""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from lmikit.errors import FileError
from lmikit.io.formats.entries import MAX_DEPTH, Entries, Opaque
from lmikit.support.files import PathLike

# Repeated groups are atomic, not possessive: Python before 3.11.5 mismatches the latter.
_NAME = r"[A-Za-z]\w*+(?>(?:\.[A-Za-z]\w*+)*)"
_NUMBER = re.compile(r"[+-]?(([0-9]++\.?+[0-9]*+|\.[0-9]++)([eEdD][+-]?[0-9]++)?|Inf|inf|NaN|nan)|[Tt]rue|[Ff]alse")
_STRING = r"""'(?>(?:[^'\n]++|'')*)'|"(?>(?:[^"\n]++|"")*)\""""
_TOKEN = re.compile(
    rf"(?P<skip>[%#].*|\.\.\..*\n?)|(?<![\w)\]}}.'])(?:{_STRING})|(?P<open>[\[({{])|(?P<close>[\])}}])|(?P<end>[;,\n])"
    r"""|(?>(?:[^\[\](){};,\n%#'".]++|\.(?!\.\.))+)|."""
)
_ASSIGNMENT = re.compile(rf"(?P<name>{_NAME})\s*+=(?!=)\s*+(?P<value>.*)", re.DOTALL)
_CHANGE = re.compile(rf"(?:\+\+|--)?(?P<names>{_NAME}|\[[^\]]*+\])(?:\s*+(?:\+\+|--)$|[^=]*+(?<![~!<>])=(?!=)|$)")
_OPENING = ("if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect")
_CLOSING = re.compile(r"end(if|for|parfor|while|switch|_try_catch|_unwind_protect)?|until")
_HARMLESS = (
    "clc", "close", "format", "disp", "display", "fprintf", "printf", "pkg", "warning", "import", "from", "figure",
    "save", "tic", "toc", "break", "continue", "end", "endfunction", "eig", "rank", "size", "hold", "grid", "plot",
)  # fmt: skip


def has_assignments(head: str) -> bool:
    return re.search(rf"^[ \t]*+(?!sep=){_NAME}[ \t]*+=\s*+(\[|np\.|numpy\.)", head, re.MULTILINE) is not None


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[number], depth = "", depth - (line.strip() in ("%}", "#}"))
    return "\n".join(lines)


def _statements(text: str, path: PathLike) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    parts, depth, line, first = list[str](), 0, 1, 1
    for token in _TOKEN.finditer(_without_block_comments(text) + "\n"):
        depth += (token.lastgroup == "open") - (token.lastgroup == "close")
        if depth < 0:
            raise FileError(f"{path}, line {line}: this bracket closes none. Mend the line.")
        line += token[0].endswith("\n")
        if token.lastgroup != "end" or depth:
            parts.append(" " if token.lastgroup == "skip" else token[0])
            continue
        if statement := "".join(parts).strip():
            yield first, statement
        parts, first = [], line
    if depth:
        raise FileError(f"{path}, line {first}: a bracket is never closed. Mend the line; is the file cut short?")
    if statement := "".join(parts).strip():
        yield first, statement


def _row(text: str) -> list[float] | None:
    words = re.split(r"\s*+,\s*+|\s++", text.strip().removeprefix(",").removesuffix(",").strip())
    if not all(map(_NUMBER.fullmatch, words)):
        return None
    return [float({"true": "1", "false": "0"}.get(word.lower(), word.lower().replace("d", "e"))) for word in words]


def _matrix(body: str, is_matlab: bool) -> object:
    """What stands between the outer brackets. [[1, 2], [3, 4]] is one row in MATLAB, and two anywhere else."""
    is_flat = not is_matlab and not re.search(r"[\[;\n]", body)
    if not is_matlab and re.fullmatch(r"(?>(\s*+\[[^\[\];]*+\]\s*+,?)+)\s*+", body):
        lines = re.findall(r"\[([^\]]*)\]", body)
    else:
        lines = re.split(r"[;\n]", re.sub(r"(?<![^\s,;])\[([^\[\];\n]*+)\](?![^\s,;])", r"\1", body))
    rows = [_row(line) for line in lines if line.strip()]
    if None in rows:
        return None
    if len({len(row) for row in rows if row}) > 1:
        return Opaque("a matrix whose rows differ in length", "Give equally long rows")
    return np.array(rows[0] if is_flat else rows) if rows else np.zeros((0, 0))


def _literal(text: str, is_matlab: bool) -> object:
    """The value, or None if the text is no plain literal."""
    if wrapped := re.fullmatch(r"(?:np|numpy)\.(?:array|matrix)\((.*)\)", text, re.DOTALL):
        return None if wrapped[1].startswith("n") else _literal(wrapped[1].strip(), False)
    if re.fullmatch(rf"[\[{{](?>([\s,;]*+({_STRING}))+)[\s,;]*+[\]}}]|{_STRING}", text):
        words = [word[1:-1].replace(2 * word[0], word[0]) for word in re.findall(_STRING, text)]
        return words if text[0] in "[{" else words[0]
    if bracketed := re.fullmatch(r"\[(.*)\](\.?')?", text, re.DOTALL):
        matrix = _matrix(bracketed[1], is_matlab or bool(bracketed[2]))
        return matrix.T if bracketed[2] and isinstance(matrix, np.ndarray) else matrix
    return np.array([_row(text)]) if _NUMBER.fullmatch(text) else None


def _assign(entries: Entries, name: str, value: object) -> None:
    *structs, last = name.split(".", MAX_DEPTH)
    for struct in structs:
        if isinstance(entries.get(struct), Opaque):
            return
        if not isinstance(entries.get(struct), dict):
            entries[struct] = {}
        entries = entries[struct]
    entries[last] = value


def _unknown(cause: str, line: int) -> Opaque:
    advice = "lmikit never evaluates a file. Write its numbers out, or run the script and save the workspace as .mat"
    return Opaque(f"{cause} on line {line}", advice)


def _clear(entries: Entries, words: list[str]) -> None:
    for name in list(entries) if set(words) <= {"all", "-all", "variables"} else words:
        entries.pop(name, None)


def read_literals(text: str, path: PathLike, *, is_matlab: bool) -> Entries:
    entries, depth, passed = dict[str, object](), 0, []
    for number, (line, statement) in enumerate(_statements(text.replace("\u2212", "-"), path)):
        word, *words = re.split(r"[\s(]+", statement)
        if (word == "function" and number) or (word == "return" and not depth):
            break
        if word in (*_OPENING, "else", "elseif", "case", "otherwise", "catch") and "=" not in "".join(words[:1])[:1]:
            depth += word in _OPENING
            for name in re.findall(rf"(?<![\w.])({_NAME})\s*+(?:\([^()=]*+\)\s*+)?=(?!=)", statement):
                _assign(entries, name, _unknown("set within a condition or loop", line))
            depth -= bool(words) and _CLOSING.fullmatch(words[-1]) is not None
        elif depth and _CLOSING.fullmatch(word):
            depth -= 1
        elif word == "function":
            continue
        elif plain := _ASSIGNMENT.fullmatch(statement):
            value = _unknown("set within a condition or loop", line) if depth else _literal(plain["value"], is_matlab)
            _assign(entries, plain["name"], _unknown("computed", line) if value is None else value)
        elif word in ("clear", "clearvars"):
            _clear(entries, words)
        elif (change := _CHANGE.match(statement)) and re.search(r"=|\+\+|--", change[0]):
            for name in re.findall(_NAME, change["names"]):
                _assign(entries, name, _unknown("changed", line))
        elif entries and word not in _HARMLESS and word not in entries:
            passed.append(f"line {line} ({statement[:30]})")
    if passed:
        warnings.warn(
            f"{path}: these lines were not run, and may change its variables: {', '.join(passed[:5])}.", stacklevel=2
        )
    return entries
