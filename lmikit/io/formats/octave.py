"""The text format that Octave's ``save`` writes by default."""

import math
import re

import numpy as np
import scipy.sparse as sp

from lmikit.errors import FileError
from lmikit.io.formats.entries import MAX_DEPTH, Entries, Items, Opaque, matlab_object
from lmikit.io.formats.statespace import CLASSES, state_space
from lmikit.support.files import PathLike, require_backing
from lmikit.support.matrices import Array, Matrix, assemble

_START = re.compile(r"^[ \t]*[#%] name: *(.*?)[ \t]*\n\s*[#%] type: *(?:global )?(.*?)[ \t]*$", re.MULTILINE)
_KEYWORD = re.compile(r"\s*+[#%] (?!name:)([a-z ,]+)(?:: *(.*))?(?:\n|$)")
_NUMBERS = re.compile(r"[^#%]*")


def is_octave_text(head: str) -> bool:
    return head.startswith("# Created by Octave") or _START.search(head) is not None


class _Parser:
    def __init__(self, text: str, path: PathLike) -> None:
        self.text, self.path, self.at, self._is_within_object = text, path, 0, False

    def _keywords(self) -> dict[str, str]:
        found = {}
        while match := _KEYWORD.match(self.text, self.at):
            found[match[1]], self.at = (match[2] or "").strip(), match.end()
        return found

    def _numbers(self) -> Array:
        match = _NUMBERS.match(self.text, self.at)
        assert match is not None
        self.at = match.end()
        return np.array(match[0].replace("NA", "nan").split(), float)

    def _shape(self, keywords: dict[str, str]) -> tuple[tuple[int, ...], Array]:
        """The shape, and the numbers that follow it."""
        numbers, count = self._numbers(), int(keywords.get("ndims", 0))
        sides = numbers[:count] if count else [keywords[name] for name in ("rows", "columns")]
        shape = tuple(int(side) for side in sides)
        if min(shape) < 0:
            raise ValueError("a size is negative")
        require_backing(max(shape), len(self.text), f"A variable in {self.path}")
        return shape, numbers[count:]

    def _matrix(self, kind: str, keywords: dict[str, str]) -> Matrix:
        if kind == "permutation matrix":
            order = self._numbers().astype(np.int64) - 1
            if sorted(order) != list(range(int(keywords["size"]))):
                raise ValueError("it is no permutation")
            matrix = assemble(np.arange(len(order)), order, np.ones(len(order)), (len(order), len(order)))
            return matrix.T if keywords["orient"] == "c" else matrix
        shape, numbers = self._shape(keywords)
        if "sparse" in kind:
            rows, cols, values = numbers.reshape(int(keywords["nnz"]), 3).T
            return sp.csr_array((values, (rows.astype(np.int64) - 1, cols.astype(np.int64) - 1)), shape=shape)
        if "diagonal" in kind:
            places = np.arange(min(shape))
            return assemble(places, places, numbers.reshape(len(places)), (shape[0], shape[1]))
        return numbers.reshape(shape, order="F" if "ndims" in keywords else "C")

    def _string(self) -> str | list[str]:
        """Its length counts bytes, and it may hold anything, so it is cut out before the next keyword is looked for."""
        rows = []
        while match := _KEYWORD.match(self.text, self.at):
            self.at = match.end()
            if match[1] == "length":
                length = max(int(match[2] or ""), 0)
                rows.append(self.text[self.at : self.at + length].encode()[:length].decode(errors="ignore"))
                self.at += len(rows[-1])
        return rows if len(rows) > 1 else "".join(rows)

    def _range(self) -> Array:
        base, limit, step = self._numbers()[:3].tolist()
        count = max(math.floor((limit - base) / step + 1e-10) + 1, 0)
        return (base + step * np.arange(count))[None] if count <= 10**5 else np.full((1, 2), np.nan)

    def _members(self, count: int, depth: int) -> list[tuple[str, object]]:
        members = [self.variable(depth + 1) for _ in range(min(count, len(self.text) // 16))]
        if depth > MAX_DEPTH + 20 or len(members) < count or None in members:
            raise ValueError("a struct or cell lacks some of its members")
        return [member for member in members if member]

    def _value(self, kind: str, depth: int) -> object:
        if "string" in kind:
            return self._string()
        keywords = self._keywords()
        if "complex" in kind:
            return Opaque("complex", "Give real numbers")
        if kind == "cell":
            shape = self._shape(keywords)[0]
            return Items((value for _, value in self._members(math.prod(shape), depth)), shape)
        if kind in ("scalar struct", "struct", "class"):
            shape = self._shape(keywords)[0] if "ndims" in keywords else (1, 1)
            was_within, self._is_within_object = self._is_within_object, self._is_within_object or kind == "class"
            fields: Entries = dict(self._members(int((keywords | self._keywords())["length"]), depth))
            self._is_within_object = was_within
            if kind == "class" and not was_within:
                name = keywords["classname"]
                return state_space(fields, name) if name in CLASSES else matlab_object(name)
            return fields if shape == (1, 1) else Opaque("a struct array")
        if kind.endswith(("scalar", "bool")):
            return self._numbers().reshape(1, 1)
        if kind.endswith("range"):
            return self._range()
        if kind.endswith("matrix"):
            return self._matrix(kind, keywords)
        if "handle" in kind and (captured := re.compile(r".*\n.*\n\s*# length: (\d+)").match(self.text, self.at)):
            self._members(int(captured[1]), depth)  # an anonymous function's variables are not the workspace's
        return Opaque(f"a {kind}")

    def variable(self, depth: int = 0) -> tuple[str, object] | None:
        if not (start := _START.search(self.text, self.at)):
            return None
        self.at = start.end()
        try:
            return start[1], self._value(start[2], depth)
        except FileError:
            raise
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
            line = self.text.count("\n", 0, start.start()) + 1
            raise FileError(
                f"{self.path}, line {line}: {start[1][:40]} is damaged or cut short ({error}). Save it again."
            ) from error


def read_octave(text: str, path: PathLike) -> Entries:
    return dict(iter(_Parser(text, path).variable, None))
