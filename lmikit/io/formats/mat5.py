"""Split a MATLAB file of version 5 to 7 into its variables, and check their structure.

SciPy trusts the sizes and type codes in a file, so a damaged one makes it allocate gigabytes or crash. It also loses
the names of objects, in ways that differ between its releases. So it gets one checked variable at a time.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from lmikit.support.documents import MAX_SIDE
from lmikit.support.files import FREE_SIDE, PathLike, require_file_size

MATRIX, COMPRESSED = 14, 15  # types of elements
NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
CELL, STRUCT, OBJECT, CHAR, SPARSE, FUNCTION, OPAQUE = 1, 2, 3, 4, 5, 16, 17  # classes of matrices
MAX_DEPTH = 100


@dataclass(frozen=True)
class Variable:
    """``file`` is a whole .mat file with this variable alone. ``kind`` is the class of an opaque object."""

    name: str
    file: bytes
    kind: str | None = None


class _Stream:
    """Walks a variable as SciPy will: by its shapes, not by the lengths of its matrices, which Octave gets wrong."""

    def __init__(self, data: bytes, order: str) -> None:
        self.data, self.order, self.at = memoryview(data), order, 0

    def _tag(self) -> tuple[int, int]:
        self.at += 8
        return struct.unpack_from(f"{self.order}II", self.data, self.at - 8)

    def _numbers(self) -> memoryview:
        (kind, length), start = self._tag(), self.at
        if kind >> 16:  # a small element, with its data in the second half of its tag
            kind, length, start = kind & 0xFFFF, kind >> 16, start - 4
        else:
            self.at += length + -length % 8
        if kind not in NUMBERS or start + length > min(self.at, len(self.data)):
            raise ValueError("it is damaged or cut short")
        return self.data[start : start + length]

    def _integers(self, data: memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}i", data)

    def matrix(self, depth: int = 0) -> tuple[int, list[memoryview]]:
        """The class of the next matrix, and its elements up to the matrices within it."""
        kind, length = self._tag()
        if kind != MATRIX or depth > MAX_DEPTH:
            raise ValueError("a variable is damaged")
        if length == 0:
            return 0, []
        flags, _ = self._integers(self._numbers())
        form, is_complex = flags & 0xFF, bool(flags & 0x800)
        counts = {CELL: 2, STRUCT: 4, OBJECT: 5, CHAR: 3, SPARSE: 5 + is_complex, FUNCTION: 2, OPAQUE: 3}
        parts = [self._numbers() for _ in range(counts.get(form, 3 + is_complex))]
        shape = (1, 1) if form == OPAQUE else self._integers(parts[0])
        claimed, limit = (max(shape), MAX_SIDE) if form == SPARSE else (math.prod(shape), len(self.data) + FREE_SIDE)
        if min(shape) < 0 or claimed > limit:
            raise ValueError("the size of a variable does not fit its data")
        children = {CELL: claimed, FUNCTION: 1, OPAQUE: 1}.get(form, 0)
        if form in (STRUCT, OBJECT):
            children = claimed * (len(parts[-1]) // self._integers(parts[-2])[0] if len(parts[-1]) else 0)
        for _ in range(children):
            self.matrix(depth + 1)
        return form, parts


def variables(content: bytes, path: PathLike) -> Iterator[Variable]:
    header, at, total = content[:128], 128, 0
    order = "<" if header[126:] == b"IM" else ">"
    while at + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, at)
        data, at = content[at : at + 8 + length], at + 8 + length
        if kind == COMPRESSED:
            stream = zlib.decompressobj()
            tag = stream.decompress(data[8:], 8)
            require_file_size(total := total + (length := struct.unpack(f"{order}II", tag)[1]), path)
            data = tag + stream.decompress(stream.unconsumed_tail, length + 2**16)
        form, parts = _Stream(data, order).matrix()
        if form == OPAQUE:
            yield Variable(str(parts[0], "latin-1"), b"", str(parts[2], "latin-1"))
        elif parts and (name := str(parts[1], "latin-1")):  # the one without a name holds the insides of the objects
            yield Variable(name, header + struct.pack(f"{order}II", MATRIX, len(data) - 8) + data[8:])
