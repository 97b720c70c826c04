"""Tables in CSV or plain text, as people, spreadsheets and MATLAB write them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lmikit.errors import FileError
from lmikit.support.files import PathLike, read_lines
from lmikit.support.matrices import Array

_NUMBER = re.compile(r"[+-]?(([0-9]++[.,]?+[0-9]*+|[.,][0-9]+)([eEdD][+-]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_COMMENT = re.compile(
    r'[\s"]*(#(?!N/?[AV]\b|[A-Z/0]+[!?]|#{3,}[,;\t])|%|//)'
)  # but not a spreadsheet's #N/A or #DIV/0!
# A cell that stands for a number and has none: a spreadsheet's error or formula, a gap, or a mistyped number.
_FAILED = re.compile(
    r"#([^\W\d]+[/0]*[!?]|N/?[AV]\b|#{2,}$|[^\W\d]+/0)|Err:\d|=[^=]|N/?A$|[+-]?[0-9][0-9.,' ]*+(%|[eE][+-]?)?$"
)
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    0x2212: ord("-")
}  # full-width forms, and the minus sign
_TRUTH = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """A table within a workbook."""

    name: str
    rows: list[Row]

    def __str__(self) -> str:
        return self.name


Table = Path | Sheet


def tidy(cell: str) -> str:
    cell = cell.translate(_PLAIN).strip().strip("\"'").strip()
    return _TRUTH.get(cell.lower(), cell)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _delimiter(lines: list[str]) -> str | None:
    """Semicolons and tabs go before commas, which may be decimal ones. None stands for spaces."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip().rstrip(";") for line in lines[-50:]]
    data = [line for line in bare if re.search(r"(?<![^\W\d])[0-9]", line)][-5:] or bare
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in data) > len(data):
            return delimiter
    words = data[-1].split()
    if len(words) > 1 and all(is_number(word) and "," not in (word[0], word[-1]) for word in words):
        return None
    return "," if any("," in line for line in data) else None


def has_decimal_commas(path: PathLike | Sheet) -> bool:
    return any("," in cell and is_number(cell) for row in read_rows(path) for cell in row.cells)


def read_rows(path: PathLike | Sheet, *, decimal_commas: bool = False) -> list[Row]:
    """The cells of each row that has any, without comments and without columns that are empty throughout."""
    if isinstance(path, Sheet):
        return path.rows
    lines, delimiter = [], None
    for number, text in enumerate(read_lines(path), start=1):
        text = text.rstrip("\r\n").replace("\u00a0", " ").replace("\u202f", " ").replace("\u200b", "")
        if stated := re.fullmatch(r'\s*"?sep=(.)"?[\s,;]*', text, re.IGNORECASE):
            delimiter = stated[1]
        elif text.strip(' \t,;|"[]') and not _COMMENT.match(text):
            text = re.sub(r"\{[^{}]*+\}\s*$", lambda dict_: dict_[0].replace(",", " "), text)  # as networkx writes
            parts = text.split(";") if re.fullmatch(r"\s*\[[^\[]*\][\s;]*", text) else [text]  # MATLAB's [1 2; 3 4]
            lines += [(number, bare) for part in parts if (bare := part.replace("[", "").replace("]", "")).strip()]
    if not lines:
        return []
    delimiter = delimiter or _delimiter([text for _, text in lines])
    if decimal_commas and all(is_number(text.strip()) for _, text in lines[1:] or lines):
        delimiter = ";"  # a single column has no delimiter to tell its commas by
    rows = []
    for number, text in lines:
        text = text if delimiter == ";" else text.rstrip().removesuffix(";")
        try:
            cells = next(
                csv.reader(
                    [text if delimiter else text.strip().replace("\t", " ")],
                    delimiter=delimiter or " ",
                    skipinitialspace=True,
                )
            )
        except csv.Error as error:
            raise FileError(f"{path}, line {number}: {error}. Save it as plain CSV.") from error
        rows.append(Row(number, cells))
    return trimmed(rows)


def trimmed(rows: list[Row]) -> list[Row]:
    """Tidy cells, without empty rows, empty cells at the end of a row, and columns at the left that are all empty."""
    kept = []
    for row in rows:
        cells = [cell and tidy(cell) for cell in row.cells]
        while cells and not cells[-1]:
            cells.pop()
        kept += [Row(row.line, cells)] * bool(cells)
    indent = min((next(k for k, cell in enumerate(row.cells) if cell) for row in kept), default=0)
    return [Row(row.line, row.cells[indent:]) for row in kept]


def number_in(cell: str, path: PathLike | Sheet, line: int) -> float:
    if not is_number(cell):
        found = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
        raise FileError(
            f"{path}, line {line}: {found}. Write plain numbers, with 0 for zero and no thousands separators."
        )
    return float(re.sub("[dD]", "e", cell.replace(",", ".")))


def _require_natural_order(header: Row, path: PathLike | Sheet) -> None:
    """Columns count by position. Names such as x2, x1 suggest that someone meant otherwise."""
    names = [re.fullmatch(r"(\D+)([0-9]{1,9})", cell) for cell in header.cells]
    numbers = [int(name[2]) for name in names if name]
    if len({name and name[1] for name in names}) == 1 and numbers != sorted(numbers):
        raise FileError(
            f"{path}, line {header.line}: the columns are named out of order ({', '.join(header.cells[:6])}). "
            "lmikit takes them by position: sort them, or remove the header."
        )


def _without_text_columns(rows: list[Row]) -> list[Row]:
    """Drop labels at the left and notes at the right: columns that have words, and nothing else."""

    def is_text(index: int) -> bool:
        cells = [row.cells[index] for row in rows if index < len(row.cells) and row.cells[index]]
        return len(rows) > 1 and all(re.match(r"[^\W\d]", cell) and not is_number(cell) for cell in cells)

    first, stop = 0, max((len(row.cells) for row in rows), default=0)
    if stop > 1 and is_text(0):
        first = 1
    while stop > first + 1 and is_text(stop - 1):
        stop -= 1
    return [Row(row.line, row.cells[first:stop]) for row in rows]


def require_one_decimal_mark(rows: list[Row], path: PathLike | Sheet) -> None:
    marks = {mark: row for row in rows for mark in ".," if any(mark in cell and is_number(cell) for cell in row.cells)}
    if len(marks) == 2:
        raise FileError(
            f"{path} has decimal points (line {marks['.'].line}) and commas (line {marks[','].line}) in its numbers. "
            "Use one decimal mark, and no thousands separators."
        )


def read_matrix(path: PathLike | Sheet, *, decimal_commas: bool = False) -> Array:
    """A matrix of numbers. Titles and headers above it, and labels to its left, are passed over."""
    rows = read_rows(path, decimal_commas=decimal_commas)
    first, indices = 0, 0  # the rows above the numbers, and the columns that pandas has written to their left
    for row in rows:
        cells = row.cells[indices:] or [""]
        numbered = not cells[0] and cells[1:] in ([str(k + base) for k in range(len(cells) - 1)] for base in (0, 1))
        if not numbered and any(is_number(cell) or _FAILED.match(cell) for cell in cells):
            break
        _require_natural_order(Row(row.line, cells), path)
        first, indices = first + 1, indices + (len(cells) > 1 and not cells[0])
    rows = _without_text_columns([Row(row.line, row.cells[indices:] or [""]) for row in rows[first:]])
    if not rows:
        raise FileError(f"{path} has no numbers in it. Write the matrix with one row on each line.")
    values = [[number_in(cell, path, row.line) for cell in row.cells] for row in rows]
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise FileError(
                f"{path}, line {row.line} has {len(row.cells)} numbers, but line "
                f"{rows[0].line} has {len(rows[0].cells)}. "
                "Make the rows equally long; with decimal commas, separate the numbers by semicolons."
            )
    require_one_decimal_mark(rows, path)
    return np.array(values)
