"""Write a program in the sparse SDPA format: minimize cᵀx subject to Σ F_k x_k − F₀ ⪰ 0.

We write only what csdp, sdpa and dsdp all read alike: comments first, c on one line, upper triangles, no entry twice.
"""

import gzip
import hashlib
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import IO

import numpy as np

from lmikit.lowering.program.coefficients import CONSTANT
from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array

MAXIMIZE = "* lmikit: maximize; the optimum of this file is the negative of the maximum"
CHUNK = 50_000  # entries formatted at a time


@dataclass(frozen=True)
class Layout:
    """Where a program's blocks stand in a file: the matrices in order, then all 1×1 blocks in one diagonal block.

    Exactly two of those stay apart, since dsdp may take a last diagonal block of two rows for a fixed unknown.
    """

    sizes: list[int]  # of the file's blocks; negative for the diagonal one
    numbers: Array  # for each block of the program, its file block from 0
    shifts: Array  # and its first row there
    has_pair: bool

    @classmethod
    def of(cls, program: Program) -> "Layout":
        is_scalar = program.sizes == 1
        matrices = program.sizes[~is_scalar].tolist()
        count, places = int(is_scalar.sum()), np.cumsum(is_scalar) - 1
        has_pair = count == 2
        return cls(
            matrices + ([1, 1] if has_pair else [-count] * bool(count)),
            np.where(is_scalar, len(matrices) + places * has_pair, np.cumsum(~is_scalar) - 1),
            np.where(is_scalar, places * (not has_pair), 0),
            has_pair,
        )


def _text(program: Program, maximize: bool) -> Iterator[str]:
    layout, entries = Layout.of(program), program.entries()
    yield f"* lmikit: SDPA export, version {2 if layout.has_pair else 1}\n" + f"{MAXIMIZE}\n" * maximize
    yield f"{program.count}\n{len(layout.sizes)}\n{' '.join(map(str, layout.sizes))}\n"
    yield " ".join(map(repr, (program.c + 0.0).tolist())) + "\n"
    entries = entries[np.lexsort((layout.numbers[entries.blocks], entries.unknowns))]
    for start in range(0, len(entries), CHUNK):
        part = entries[start : start + CHUNK]
        shifts, values = layout.shifts[part.blocks] + 1, np.where(part.unknowns == CONSTANT, -part.values, part.values)
        columns = (part.unknowns + 1, layout.numbers[part.blocks] + 1, part.rows + shifts, part.cols + shifts, values)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        yield "".join([f"{k} {block} {i} {j} {value!r}\n" for k, block, i, j, value in rows])


def write_program(program: Program, file: IO[bytes], *, maximize: bool = False, compress: bool = False) -> str:
    """Write a program in the sparse SDPA format.

    Parameters
    ----------
    program
        What a back end was given.
    file
        A binary file that is open for writing.
    maximize
        Whether a comment says that the optimum is a negated maximum.
    compress
        Whether to write with gzip.

    Returns
    -------
    str
        The SHA-256 of the text, in hexadecimal.

    Examples
    --------
    >>> import lmikit as lk
    >>> import pathlib
    >>> from lmikit.backend import Backend, read_answer, write_program
    >>> def solve(program, options):
    ...     with open("problem.dat-s", "wb") as file:
    ...         write_program(program, file)
    ...     x = lk.read_sdpa("problem.dat-s").solve()["x"]  # in place of a solver's program
    ...     pathlib.Path("problem.sol").write_text(" ".join(map(str, x.ravel())))
    ...     return read_answer("problem.sol", program)
    >>> print(lk.Problem([lk.symmetric("P", 2) >> lk.I]).solve(backend=Backend("by file", solve)).status)
    optimal
    """
    digest = hashlib.sha256()
    with gzip.GzipFile("", "wb", fileobj=file, mtime=0) if compress else nullcontext(file) as stream:
        for text in _text(program, maximize):
            digest.update(data := text.encode())
            stream.write(data)
    return digest.hexdigest()
