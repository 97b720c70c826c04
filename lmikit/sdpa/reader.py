"""Read the sparse and dense SDPA formats and their dialects into a program."""

import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice, takewhile

import numpy as np

from lmikit.errors import FileError, TooLargeError
from lmikit.lowering.program.coefficients import Table
from lmikit.lowering.program.program import Kind, Program
from lmikit.sdpa.tokens import Place, is_number, words
from lmikit.sdpa.writer import MAXIMIZE
from lmikit.support.files import PathLike, read_lines, require_backing
from lmikit.support.matrices import Array, ranges

MAX_UNKNOWNS = 10**7
MAX_BLOCKS = 10**6
MAX_BLOCK_SIZE = 10**6  # of a matrix block
MAX_ROWS = 10**7  # of all blocks together

# Extensions of the format hide in comments: a heading, and then the numbers of the unknowns or blocks that it is about.
_MARKS = r"""[\s*"#:=\[\]]*+"""
_SECTION = re.compile(
    rf"{_MARKS}(?P<name>(is|has)?(int(eger|egral|egrality)?|bin(ary|aries)?|bool(ean)?|general|rank[ _-]?(1|one)?)s?"
    rf"([ _-]?(var(iable)?s?|section|blocks?|constraints?))?)(?P<rest>({_MARKS}|[\s*:=][\s*:=,\d]*+))",
    re.IGNORECASE,
)
_CAPITALS = re.compile(r"\*\s*+(?P<name>[A-Z][A-Z0-9_-]{2,40})(?P<rest>[\s*]*+)")
_INDICES = re.compile(rf"{_MARKS}\d[\s*,\d]*+")


class _HeaderTooLarge(FileError, TooLargeError):
    pass


class _Reader(Place):
    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        self.maximize = False
        self.lines = self._content()

    def _content(self) -> Iterator[tuple[int, list[str], bool]]:
        """The number and the words of each line with data, and whether it has braces."""
        section, has_data = None, False
        for self.line, text in enumerate(read_lines(self.path), start=1):  # noqa: B020
            text = text.strip()
            if text.startswith(("*", '"', "#")) or _SECTION.fullmatch(text):
                self.maximize |= text == MAXIMIZE
                if heading := _SECTION.fullmatch(text) or (_CAPITALS.fullmatch(text) if has_data else None):
                    section, text = heading["name"], heading["rest"]
                if section and _INDICES.fullmatch(text):
                    raise self.error(
                        f"the file has the section {section}, for integer variables, ranks or the like, which lmikit "
                        "does not solve. Remove that section to solve the relaxation"
                    )
            elif parts := words(text.partition("=")[0]):
                has_data = True
                yield self.line, parts, "{" in text

    def _numbers(self, count: int, what: str) -> list[str]:
        """The next numbers, from as many lines as they take. Words after them on a line are a remark."""
        found: list[str] = []
        for _, parts, _ in self.lines:
            numbers = list(takewhile(is_number, parts))
            found += numbers
            if len(found) > count:
                raise self.error(f"expected {count} number{'s' * (count > 1)} for {what}, but found {len(found)}")
            if len(found) == count:
                return found
            if len(numbers) < len(parts):
                raise self.error(f"expected a number for {what}, but found {parts[len(numbers)][:40]!r}")
        raise self.error(f"the file ends within {what}, after {len(found)} of {count} numbers. It is cut short")

    def _limited(self, value: int, limit: int, what: str) -> int:
        if value > limit:
            raise _HeaderTooLarge(*self.error(f"{what} is {value}, past the limit of {limit}").args)
        if value < 1:
            raise self.error(f"{what} must be at least 1, not {value}")
        return value

    def header(self) -> tuple[Array, list[int]]:
        count, blocks = (
            self._limited(self.integer(self._numbers(1, what)[0], what), limit, what)
            for what, limit in (("the number of unknowns", MAX_UNKNOWNS), ("the number of blocks", MAX_BLOCKS))
        )
        sizes = [self.integer(word, "a block size") for word in self._numbers(blocks, "the block sizes")]
        for size in sizes:
            self._limited(abs(size), MAX_BLOCK_SIZE if size > 0 else MAX_ROWS, "a block size")
        self._limited(sum(map(abs, sizes)), MAX_ROWS, "the sum of the block sizes")
        return np.array([self.number(word, "a cost") for word in self._numbers(count, "the cost vector")]), sizes

    def sparse(self, lines: Iterator[tuple[int, list[str], bool]], count: int, sizes: list[int]) -> Table:
        records, matrices = array("d"), range(count + 1)
        for self.line, parts, _ in lines:
            records.extend((*self.entry(parts, matrices, sizes), self.line))
        data = np.frombuffer(records).reshape(-1, 6)
        data = data[np.lexsort(data[:, 3::-1].T)]
        repeated = np.append(False, (data[1:, :4] == data[:-1, :4]).all(axis=1))[: len(data)]
        if len(clash := np.flatnonzero(repeated & (data[:, 4] != np.roll(data[:, 4], 1)))):
            self.line = int(data[clash[0], 5])
            raise self.error(f"this entry is also on line {data[clash[0] - 1, 5]:.0f}, with another value. Keep one")
        matrix, block, rows, cols = data[~repeated, :4].astype(np.int64).T
        return Table(block, rows, cols, matrix - 1, data[~repeated, 4])

    def dense(self, lines: Iterator[tuple[int, list[str], bool]], count: int, sizes: list[int]) -> Table:
        lengths = np.array([size * size if size > 0 else -size for size in sizes])
        needed, values, origins = (count + 1) * int(lengths.sum()), array("d"), array("q")
        for self.line, parts, _ in lines:
            values.extend(self.number(word, "an entry of a dense matrix") for word in parts)
            origins.extend([self.line] * len(parts))
            if len(values) > needed:
                raise self.error(f"the dense matrices have more than the {needed} numbers that the header implies")
        if len(values) < needed:
            raise self.error(
                f"the file ends after {len(values)} of the {needed} numbers of its dense matrices. It is cut short"
            )
        data = np.frombuffer(values).reshape(count + 1, -1)
        local, block = ranges(np.zeros_like(lengths), lengths)
        side = np.array(sizes)[block]
        rows, cols = np.where(side > 0, np.divmod(local, np.abs(side)), local)
        mirror = data[:, np.arange(len(local)) + np.where(side > 0, cols * side + rows - local, 0)]
        if len(wrong := np.flatnonzero(np.abs(data / 2 - mirror / 2) > 1e-9 * np.abs(data).max(axis=1, keepdims=True))):
            self.line = origins[wrong[-1]]
            raise self.error(f"matrix {wrong[-1] // len(local)} is not symmetric. Give both triangles the same values")
        matrix, place = np.nonzero(data * (rows <= cols))
        return Table(block[place], rows[place], cols[place], matrix - 1, data[matrix, place])


def read_program(path: PathLike) -> tuple[Program, bool]:
    """The program, with each row of a diagonal block as a 1×1 block, and whether lmikit marked it a maximization."""
    reader = _Reader(path)
    c, sizes = reader.header()
    head = list(islice(reader.lines, 3))
    # The name does not tell the formats apart reliably. Dense data has braces, or no lines that could be entries.
    entries = [len(parts) >= 5 and "".join(parts[:4]).isdigit() and "0" not in parts[1:4] for _, parts, _ in head]
    name = str(path).lower().removesuffix(".gz")
    has_braces = bool(head) and head[0][2]
    is_sparse = not has_braces if name.endswith(".dat-s") else not has_braces and any(entries) and entries[0]
    table = (reader.sparse if is_sparse or not head else reader.dense)(chain(head, reader.lines), len(c), sizes)
    if not (table.unknowns >= 0).any():
        raise reader.error("the file ends before any entry of an unknown's matrix. It is cut short")

    require_backing(sum(map(abs, sizes)), max(len(table), len(c)), f"The header of {path}")
    signed = np.array(sizes)
    pieces = np.where(signed > 0, 1, -signed)
    shift = np.where(signed[table.blocks] > 0, 0, table.rows)
    blocks = (np.cumsum(pieces) - pieces)[table.blocks] + shift
    values = np.where(table.unknowns < 0, -table.values, table.values)
    table = Table(blocks, table.rows - shift, table.cols - shift, table.unknowns, values)[values != 0]
    block_sizes = np.repeat(np.maximum(signed, 1), pieces)
    return Program(c, block_sizes, np.full(len(block_sizes), Kind.SEMIDEFINITE), table), reader.maximize
