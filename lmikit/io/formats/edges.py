"""Graphs in tables: edge lists and adjacency matrices, which follow their headers and labels."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmikit.errors import FileError
from lmikit.io.formats.tables import Row, Table, is_number, number_in, read_matrix, tidy
from lmikit.support.files import as_windows_text
from lmikit.support.matrices import Array

_SOURCE = re.compile(
    r"(source|from|src|start|tail|origin|f)(node|agent|bus|id|vertex)?|[iu]|(node|agent|bus|vertex|endnodes)[1aiu]"
)
_TARGET = re.compile(
    r"(target|to|dst|dest|destination|end|head|t)(node|agent|bus|id|vertex)?|[jv]|(node|agent|bus|vertex|endnodes)[2bjv]"
)
_WEIGHT = re.compile(r"weights?|w|value|active|enabled|status|connected")
_COST = re.compile(r"(cost|price|length|distance)s?.*|weights?")
_CODE_PAGES = (
    *(f"cp{page}" for page in (*range(1250, 1259), 437, 850, 852, 866, 874, 932, 936, 949, 950)),
    "mac_roman",
)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


@dataclass(frozen=True)
class Agents:
    """How many agents there are, and their names if the plant file has any."""

    count: int
    labels: Sequence[str] = ()

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {label: index for index, label in enumerate(self.labels)}

    @cached_property
    def _spellings(self) -> dict[str, set[int]]:
        """A file does not state its code page. But we know how each name looks in each, and in any letter case."""
        spellings: dict[str, set[int]] = {}
        for index, label in enumerate(self.labels):
            for page in ("cp1252",) if label.isascii() else _CODE_PAGES:
                if "?" not in (text := as_windows_text(label.encode(page, "replace"))) or "?" in label:
                    spellings.setdefault(_folded(tidy(text)), set()).add(index)
            spellings.setdefault(_folded(tidy(label)), set()).add(index)
        return spellings

    def index(self, name: str) -> int | None:
        if name in self._exact:
            return self._exact[name]
        found = self._spellings.get(_folded(name), set())
        return next(iter(found)) if len(found) == 1 else None


def _plain(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell).lower()


def _column(header: Sequence[str], pattern: re.Pattern[str]) -> int | None:
    """Of several columns that fit, one with a name longer than a letter goes first."""
    found = [index for index, cell in enumerate(header) if pattern.fullmatch(_plain(cell))]
    return min(found, key=lambda index: len(_plain(header[index])) == 1, default=None)


def has_edge_header(rows: list[Row], agents: Agents) -> bool:
    return any(
        None not in (_column(row.cells, _SOURCE), _column(row.cells, _TARGET))
        and sum(agents.index(cell) is not None for cell in row.cells) < 2
        for row in rows[:5]
    )


def _without_attributes(row: Row) -> Row:
    """networkx ends a line with a dict, of which only the weight matters."""
    first = next((index for index, cell in enumerate(row.cells) if cell.startswith("{")), None)
    if first is None:
        return row
    weight = re.search(r"""weight['"]?\s*:\s*(?:np\.\w+\()?([^\s,})]+)""", " ".join(row.cells[first:]))
    return Row(row.line, row.cells[: max(first, 1)] + ([tidy(weight[1])] if weight else []))


def _layout(rows: list[Row], agents: Agents, path: Table) -> tuple[list[Row], int, int, int | None]:
    """The rows with edges, and the columns of their two ends and of their weight."""

    def is_agent(cell: str) -> bool:
        return is_number(cell) or agents.index(cell) is not None

    has_agents, header = any(sum(map(is_agent, row.cells)) > 1 for row in rows), list[str]()
    while rows and (has_edge_header(rows[:1], agents) or (has_agents and not any(map(is_agent, rows[0].cells)))):
        header, rows = rows[0].cells, rows[1:]
    if rows and not rows[0].cells[0]:  # pandas writes an index column, and numbers for names
        header, rows = rows[0].cells, rows[1:]
    first = int(header[:1] == [""])
    source, target, weight = (_column(header, pattern) for pattern in (_SOURCE, _TARGET, _WEIGHT))
    if source is not None and target is not None:
        return rows, source, target, weight
    width = max((len(row.cells) for row in rows), default=0) - first
    if width > 2 and header and _plain(header[first]) in ("id", "edge", "link", "index", "no", "n"):
        return rows, first + 1, first + 2, weight
    if width > 3:
        warnings.warn(
            f"{path} has no header that names its columns, so each row's first two are taken for the ends of an edge. "
            "Name them source, target and weight.",
            stacklevel=2,
        )
    return rows, first, first + 1, first + 2 if weight is None and width == 3 else weight


def edge_pairs(rows: list[Row], agents: Agents, base: int | None, path: Table) -> tuple[Array, Array]:
    """The two ends in each row, counted from ``base``, and whether its weight is other than zero."""
    rows, source, target, weight = _layout([_without_attributes(row) for row in rows], agents, path)
    if not rows:
        raise FileError(f"{path} has no edges in it. For a graph without edges, leave the file out and give the sizes.")
    pairs, is_edge = [], []
    for row in rows:
        if len(row.cells) <= max(source, target):
            raise FileError(f"{path}, line {row.line}: an edge needs two agents. Give each row both of its ends.")
        ends = row.cells[source], row.cells[target]
        named = [agents.index(end) for end in ends]
        if unknown := [end for end, index in zip(ends, named, strict=True) if index is None and not is_number(end)]:
            raise FileError(
                f"{path}, line {row.line}: no agent is named {unknown[0][:40]!r}. Number the agents from 0, or list "
                'their names in order under "agents" in the plant file.'
            )
        by_name = [index + (base or 0) for index in named if index is not None]
        pairs.append(by_name if len(by_name) == 2 else [number_in(end, path, row.line) for end in ends])
        cell = "".join(row.cells[weight : weight + 1]) if weight is not None else ""
        is_edge.append(number_in(cell, path, row.line) != 0 if is_number(cell) else cell.lower() not in ("no", "off"))
    return np.array(pairs, float), np.array(is_edge)


def edge_costs(rows: list[Row], agents: Agents, path: Table) -> Array:
    """The cost in each row of ``edge_pairs``."""
    body = _layout(rows, agents, path)[0]
    header = rows[len(rows) - len(body) - 1].cells
    plain = [_plain(cell) for cell in header]
    column = next((k for k, cell in enumerate(plain) if cell.startswith("cost")), _column(header, _COST))
    if column is None:
        raise FileError(f"{path} has no column of costs. Name its columns source, target and cost.")
    return np.array([number_in("".join(row.cells[column : column + 1]), path, row.line) for row in body])


def _order(names: list[str], agents: Agents, path: Table) -> list[int] | None:
    """The agent of each label; None if the labels tell no order."""
    known = [agents.index(name) for name in names]
    if None not in known and len(set(known)) == len(names):
        return [index for index in known if index is not None]
    if any(index is not None for index in known) and not all(map(is_number, names)):
        stranger = next((name for name, index in zip(names, known, strict=True) if index is None), None)
        cause = "an agent is named twice" if stranger is None else f"no agent is named {stranger[:40]!r}"
        raise FileError(f"{path}: {cause}. Label the rows and columns with the plant's agents, each once.")
    numbered = [re.fullmatch(r"(\D*)([0-9]{1,9})(\.0)?", name) for name in names]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        return np.argsort(np.argsort([int(match[2]) for match in numbered if match])).tolist()  # type: ignore[no-any-return]
    return None


def _without_other_columns(rows: list[Row], agents: Agents) -> list[Row]:
    """If the header names each agent, keep those columns, with the rows' labels before them, from either side."""
    if len(rows) <= agents.count:
        return rows
    header, *body = rows[-agents.count - 1 :]
    if all(len(row.cells) == agents.count + 1 for row in body) and len(header.cells) >= agents.count:
        lefts, rights = ([row.cells[end] for row in body] for end in (0, -1))
        names = header.cells[: agents.count]
        if any(map(is_number, lefts)) and (not any(map(is_number, rights)) or sorted(rights) == sorted(names)):
            return [Row(row.line, row.cells[-1:] + row.cells[:-1]) for row in (Row(header.line, [*names, ""]), *body)]
    named = [index for index, cell in enumerate(header.cells) if agents.index(cell) is not None]
    if not len(header.cells) > len(named) == agents.count:
        return rows
    cells = [row.cells + [""] * len(header.cells) for row in body]
    others = [index for index in range(len(header.cells)) if index not in named]
    labels = [index for index in others if any(agents.index(row[index]) is not None for row in cells)]
    kept = labels[:1] + named
    return [
        Row(row.line, [own[index] for index in kept])
        for row, own in zip([header, *body], [header.cells, *cells], strict=True)
    ]


def adjacency_table(rows: list[Row], agents: Agents, path: Table, blank: float = 0.0) -> Array:
    """The matrix in the agents' order, if its rows or columns are labelled. Only a labelled table may have blanks."""
    count, rows = agents.count, _without_other_columns(rows, agents)
    body, header = rows[-count:], rows[-count - 1].cells[-count:] if len(rows) > count else []
    has_header = len(header) == len(set(header)) == count and (
        count > 2 or not set(header) <= {"0", "1"} or not rows[-count - 1].cells[0]
    )
    names = [row.cells[0] for row in body]
    has_names = len(set(names)) == count and (
        all(len(row.cells) == count + 1 for row in body) or not any(map(is_number, names))
    )
    if not (has_header or has_names) or any(len(row.cells) > count + has_names for row in body):
        return read_matrix(path)
    if not has_names and any(len(row.cells) != count for row in body):
        return read_matrix(path)
    matrix = np.full((count, count), blank)
    for values, row in zip(matrix, body, strict=True):
        values[: len(row.cells) - has_names] = [
            number_in(cell, path, row.line) if cell else blank for cell in row.cells[has_names:]
        ]
    names, header = names if has_names else header, header if has_header else names
    by_row, by_column = _order(names, agents, path), _order(header, agents, path)
    if by_row is None and agents.labels and not all(map(is_number, names)):
        warnings.warn(f"{path}: its labels are not the plant's agents, so its rows count by position.", stacklevel=2)
    by_row = by_row or list(range(count))
    if set(header) == set(names):
        by_column = [by_row[names.index(name)] for name in header]
    return matrix[np.ix_(np.argsort(by_row), np.argsort(by_column or by_row))]
