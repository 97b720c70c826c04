"""Read the output files of csdp, dsdp and sdpa for a program that we wrote."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from lmikit.errors import FileError
from lmikit.lowering.presolve.balance import balance, find_scales
from lmikit.lowering.program.program import Program
from lmikit.lowering.solving.backend import Answer
from lmikit.sdpa.tokens import Place, is_number, words
from lmikit.sdpa.writer import Layout
from lmikit.support.files import PathLike, read_lines
from lmikit.support.matrices import Array, join
from lmikit.support.memory import require_memory

_FOREIGN = "It is cut short, or belongs to another problem"


@dataclass(frozen=True)
class Output:
    words: str
    x: Array
    slacks: list[Array] | None
    duals: list[Array] | None


def _zeros(layout: Layout) -> list[Array]:
    return [np.zeros((size, size) if size > 0 else -size) for size in layout.sizes]


def _program_blocks(blocks: list[Array], layout: Layout) -> list[Array]:
    pairs = zip(layout.numbers.tolist(), layout.shifts.tolist(), strict=True)
    return [blocks[b] if blocks[b].ndim == 2 else blocks[b][row].reshape(1, 1) for b, row in pairs]


def _csdp(lines: Iterator[tuple[int, str]], place: Place, program: Program) -> Output:
    """x on the first line, then entries of matrix 1 (the slack) and matrix 2 (the dual). dsdp writes the same."""
    layout, (place.line, first) = Layout.of(program), next(lines)
    x = np.array([place.number(word, "an unknown") for word in words(first)])
    if len(x) != program.count:
        raise place.error(f"it has {len(x)} unknowns, but the problem has {program.count}. {_FOREIGN}")
    matrices: dict[int, list[Array]] = {}
    sizes = [*layout.sizes[:-2], -2, -1] if layout.has_pair else layout.sizes  # version 1 has the pair in one block
    for place.line, text in lines:
        try:
            matrix, block, i, j, value = place.entry(words(text), range(1, 3), sizes)
        except FileError as error:
            raise FileError(f"{error} {_FOREIGN}.") from error
        if layout.has_pair and block == len(sizes) - 2:
            block, i, j = block + i, 0, 0
        target = (matrices.get(matrix) or matrices.setdefault(matrix, _zeros(layout)))[block]
        if target.ndim == 1:
            target[i] = value
        else:
            target[i, j] = target[j, i] = value
    slacks, duals = (_program_blocks(matrices[k], layout) if k in matrices else None for k in (1, 2))
    return Output("a solution file states no status", x, slacks, duals)


def _sdpa(lines: Iterator[tuple[int, str]], place: Place, program: Program) -> Output:
    """A log, then ``xVec``, ``xMat`` (the slack) and ``yMat`` (the dual) as nested braces."""
    layout, phase = Layout.of(program), "no phase.value"
    sections: dict[str, list[float]] = {}
    current: list[float] | None = None
    for place.line, text in lines:
        if match := re.match(r"\s*(phase\.value|xVec|xMat|yMat)\s*=\s*(\w*)", text):
            phase = match[2] if match[1] == "phase.value" else phase
            current = None if match[1] == "phase.value" else sections.setdefault(match[1], [])
        elif current is not None and text.lstrip()[0] in "{}":
            current += [place.number(word, "an entry") for word in words(text)]
        else:
            current = None
    if "xVec" not in sections:
        raise place.error("there is no solution in it. Give the file that csdp, sdpa or dsdp wrote, whole")
    if len(sections["xVec"]) != program.count:
        raise place.error(f"it has {len(sections['xVec'])} unknowns, but the problem has {program.count}. {_FOREIGN}")

    def blocks(name: str) -> list[Array] | None:
        if not sections.get(name):
            return None
        empty = _zeros(layout)
        ends = np.cumsum([block.size for block in empty])
        if len(sections[name]) != ends[-1]:
            raise place.error(f"{name} has {len(sections[name])} numbers, but the problem needs {ends[-1]}. {_FOREIGN}")
        parts = np.split(np.array(sections[name]), ends[:-1])
        return _program_blocks([part.reshape(block.shape) for part, block in zip(parts, empty, strict=True)], layout)

    x = np.array(sections["xVec"])
    if any(values and all(float(f"{value:.3e}") == value for value in values) for values in sections.values()):
        phase += ", in four digits; for more, give sdpa the parameter file from docs/backends.md"
    return Output(phase, x, blocks("xMat"), blocks("yMat"))


def read_output(path: PathLike, program: Program) -> Output:
    require_memory(48.0 * program.starts[-1], f"Reading {path}", "Export the problem with split=True.")
    lines = ((number, text) for number, text in enumerate(read_lines(path), start=1) if text.strip())
    place, first = Place(path), next(lines, None)
    if first is None:
        raise place.error("the file is empty. Run the solver again")
    starts_with_number = is_number(first[1].split()[0])
    return (_csdp if starts_with_number else _sdpa)(chain([first], lines), place, program)


def read_answer(path: PathLike, program: Program) -> Answer:
    """The numbers in an output file of csdp, sdpa or dsdp, for a program that ``write_program`` wrote.

    Parameters
    ----------
    path
        The solver's output.
    program
        What was written for it.

    Returns
    -------
    Answer
        Its numbers, unchecked.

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
    output = read_output(path, program)
    return Answer(output.words, output.x, output.duals)


def mismatch(output: Output, program: Program) -> str | None:
    """How the output contradicts the program's data, if it does.

    A solver near its end has slack = F(x) and F*(dual) = c. The threshold leaves room for four printed digits.
    """
    scales = find_scales(program)
    scaled = balance(program, scales).program
    weights = join([np.outer(d, d).ravel() for d in scales.by_block(program)], float)

    def differ(one: Array, other: Array) -> bool:
        return not np.abs(one - other).max() <= 2e-3 * max(np.abs(one).max(), np.abs(other).max(), 1.0)

    with np.errstate(all="ignore"):
        if output.slacks is not None:
            slack = join([S.ravel() for S in output.slacks], float) * weights
            if differ(slack, scaled.constant + scaled.linear(output.x / scales.unknowns)):
                return "its slack matrix is not the value of the constraints at its point"
        if output.duals is not None and program.c.any():
            dual = join([Z.ravel() for Z in output.duals], float) / weights / scales.cost
            noise = 1e-3 * np.abs(dual).max()
            if differ(scaled.adjoint(dual), scaled.c) and not np.abs(scaled.adjoint(dual) - scaled.c).max() <= noise:
                return "its dual matrix does not fit the objective"
    return None
