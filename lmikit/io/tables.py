"""Tables in CSV or plain text, as people, spreadsheets and MATLAB write them."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from lmikit.errors import FileError
from lmikit.support.files import PathLike, read_lines
from lmikit.support.matrices import Array

_NUMBER = re.compile(r"[+-]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][+-]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_TRUTH = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def _tidy(cell: str) -> str:
    cell = cell.strip().replace("\u2212", "-").strip("\"'").strip()
    return _TRUTH.get(cell.lower(), cell)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _delimiter(lines: list[str]) -> str | None:
    """Semicolons and tabs go before commas, which may be decimal ones. None stands for spaces."""
    bare = [re.sub(r'"[^"]*"', "q", line).strip() for line in lines[-50:]]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line.rstrip(";") for line in bare) > len(bare):
            return delimiter
    if all(re.fullmatch(r"\S*[^\s,](\s+[^\s,]\S*)+", line) and not re.search(r",\s|\s,", line) for line in bare[-2:]):
        return None if all(is_number(word) for word in bare[-1].rstrip(";").split()) or "," not in bare[-1] else ","
    return "," if "," in bare[-1] else None


def read_rows(path: PathLike) -> list[Row]:
    """The cells of each row that has any, without comments and without columns that are empty throughout."""
    lines, delimiter = [], None
    for number, text in enumerate(read_lines(path), start=1):
        text = text.rstrip("\r\n").replace("\u00a0", " ").replace("\u202f", " ").replace("\u200b", "")
        if stated := re.fullmatch(r'\s*"?sep=(.)"?[\s,;]*', text, re.IGNORECASE):
            delimiter = stated[1]
        elif text.strip(' \t,;|"[]') and not text.lstrip(' \t"').startswith(("#", "%", "//")):
            lines.append((number, text.replace("[", "").replace("]", "")))
    if not lines:
        return []
    delimiter = delimiter or _delimiter([text for _, text in lines])
    rows = []
    for number, text in lines:
        text = text if delimiter == ";" else text.rstrip().removesuffix(";")
        try:
            cells = next(csv.reader([text if delimiter else text.strip().replace("\t", " ")], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error as error:
            raise FileError(f"{path}, line {number}: {error}. Save it as plain CSV.") from error
        cells = [_tidy(cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows += [Row(number, cells)] * bool(cells)
    indent = min((next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(row.line, row.cells[indent:]) for row in rows]


def number_in(cell: str, path: PathLike, line: int) -> float:
    if not is_number(cell):
        found = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
        raise FileError(f"{path}, line {line}: {found}. Write plain numbers, with 0 for zero and no thousands separators.")
    return float(re.sub("[dD]", "e", cell.replace(",", ".")))


def read_matrix(path: PathLike) -> Array:
    """A matrix of numbers. Titles and headers above it, and labels to its left, are passed over."""
    rows = read_rows(path)
    while rows:
        cells = rows[0].cells
        numbered = not cells[0] and cells[1:] in ([str(k + first) for k in range(len(cells) - 1)] for first in (0, 1))
        if not numbered and any(map(is_number, cells)):
            break
        has_index = len(cells) > 1 and not cells[0]  # as pandas writes it
        rows = rows[1:]
        if has_index:
            rows = [Row(row.line, row.cells[1:]) for row in rows]
    if all(len(row.cells) > 1 and re.match(r"[^\W\d]", row.cells[0]) and not is_number(row.cells[0]) for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    if not rows:
        raise FileError(f"{path} has no numbers in it. Write the matrix with one row on each line.")
    values = [[number_in(cell, path, row.line) for cell in row.cells] for row in rows]
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise FileError(
                f"{path}, line {row.line} has {len(row.cells)} numbers, but line {rows[0].line} has {len(rows[0].cells)}. "
                "Make the rows equally long; with decimal commas, separate the numbers by semicolons."
            )
    marks = {mark: row for row in rows for mark in ".," if any(mark in cell for cell in row.cells)}
    if len(marks) == 2:
        raise FileError(
            f"{path} has decimal points (line {marks['.'].line}) and commas (line {marks[','].line}) in its numbers. "
            "Use one decimal mark, and no thousands separators."
        )
    return np.array(values)
