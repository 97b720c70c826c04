"""Numbers in the files of the SDPA family, with the line that each came from."""

import math
import re

from lmikit.errors import FileError
from lmikit.support.files import PathLike

_PUNCTUATION = str.maketrans("{}(),;", "      ")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")


def words(line: str) -> list[str]:
    return line.translate(_PUNCTUATION).split()


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


class Place:
    """The line of a file that is being read."""

    def __init__(self, path: PathLike) -> None:
        self.path, self.line = path, 0

    def error(self, cause: str) -> FileError:
        return FileError(f"{self.path}, line {max(self.line, 1)}: {cause}.")

    def number(self, word: str, what: str) -> float:
        try:
            value = float(word) if "_" not in word else math.nan
        except ValueError:
            value = float(word.lower().replace("d", "e")) if is_number(word) else math.nan  # Fortran writes 1.0D+00
        if not math.isfinite(value):
            raise self.error(f"{what} must be a finite number, not {word[:40]!r}")
        return value

    def integer(self, word: str, what: str) -> int:
        value = self.number(word, what)
        if value != int(value):
            raise self.error(f"{what} must be a whole number, not {word[:40]!r}")
        return int(value)

    def entry(self, parts: list[str], matrices: range, sizes: list[int]) -> tuple[int, int, int, int, float]:
        """Matrix, block, row ≤ column (the last three from 0) and value of a line ``matrix block i j value``."""
        if len(parts) < 5 or (len(parts) > 5 and is_number(parts[5])):
            raise self.error(
                f"an entry has the 5 numbers `matrix block i j value`, but this line has {len(parts)}. "
                "Is the file cut short, or does it have decimal commas"
            )
        try:
            matrix, block, i, j = int(parts[0]), int(parts[1]), int(parts[2]), int(parts[3])
        except ValueError:
            matrix, block, i, j = (self.integer(word, "an index") for word in parts[:4])
        if matrix not in matrices:
            raise self.error(f"matrix {matrix} is outside {matrices[0]} to {matrices[-1]}")
        if not 1 <= block <= len(sizes):
            raise self.error(f"block {block} is outside 1 to {len(sizes)}")
        size = sizes[block - 1]
        if not (1 <= i <= abs(size) and 1 <= j <= abs(size)):
            raise self.error(f"entry ({i}, {j}) is outside block {block}, which has rows 1 to {abs(size)}")
        if size < 0 and i != j:
            raise self.error(f"entry ({i}, {j}) is off the diagonal of the diagonal block {block}")
        return matrix, block - 1, min(i, j) - 1, max(i, j) - 1, self.number(parts[4], "the value")
