"""Block matrices, with "*" for mirrored blocks and blocks that size themselves."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.expression import Expression, Identity, Operand, as_affine, as_expression
from lmikit.model.expressions.merging import merged
from lmikit.model.expressions.notation import Notation
from lmikit.support.matrices import format_shape, place

Cells: TypeAlias = dict[tuple[int, int], Affine | Identity]  # without the zeros that size themselves


def _cell(value: object, i: int, j: int) -> Affine | Identity | None:
    if isinstance(value, Identity) or value is None:
        return value
    if isinstance(value, str):
        raise ModelError(f'Block ({i}, {j}) is the text {value!r}. The only text that lk.bmat takes is "*".')
    block = as_affine(value, f"Block ({i}, {j})")
    return None if block.is_scalar and block.number == 0 else merged(block)


def _sizes(cells: Cells, height: int, width: int) -> list[list[int]]:
    """The heights of the block rows and the widths of the block columns."""
    known: list[dict[int, tuple[int, tuple[int, int]]]] = [{}, {}]  # each size with the block that set it
    for (i, j), cell in cells.items():
        if isinstance(cell, Affine):
            for axis, index in enumerate((i, j)):
                size, source = known[axis].setdefault(index, (cell.shape[axis], (i, j)))
                if size != cell.shape[axis]:
                    kind = ("rows", "columns")[axis]
                    advice = (
                        "For a multiple of the identity, write it times lk.I." if 1 in (size, cell.shape[axis]) else ""
                    )
                    raise ModelError(
                        f"The block in block row {i}, block column {j} is {format_shape(cell.shape)}, with "
                        f"{cell.shape[axis]} {kind}, but the one in block row "
                        f"{source[0]}, block column {source[1]} has "
                        f"{size} {kind} (counted from 0). {advice or 'Check sizes and transposes.'}"
                    )
    identities = [at for at, cell in cells.items() if isinstance(cell, Identity)]
    for squares in (identities, identities + [(k, k) for k in range(height) if height == width]):
        while open_pairs := [(i, j) for i, j in squares if (i in known[0]) != (j in known[1])]:
            for i, j in open_pairs:
                known[0].setdefault(i, known[1].get(j) or known[0][i])
                known[1].setdefault(j, known[0][i])
    if cells and all(isinstance(cell, Affine) and cell.is_scalar for cell in cells.values()):
        return [[1] * height, [1] * width]
    for axis, count in enumerate((height, width)):
        if missing := [index for index in range(count) if index not in known[axis]]:
            raise ModelError(
                f"Nothing tells the size of block {('row', 'column')[axis]} {missing[0]}. "
                "Write one of its blocks with a size, such as np.eye(n) or np.zeros((m, n))."
            )
    return [[known[axis][index][0] for index in range(count)] for axis, count in enumerate((height, width))]


def _assemble(cells: Cells, height: int, width: int, shown: Mapping[tuple[int, int], Notation]) -> Expression:
    heights, widths = _sizes(cells, height, width)
    tops, lefts, shape = np.cumsum([0, *heights]), np.cumsum([0, *widths]), (sum(heights), sum(widths))
    constants, terms, labels = [], [], {}
    for (i, j), cell in cells.items():
        if isinstance(cell, Identity) and heights[i] != widths[j]:
            raise ModelError(f"lk.I in block row {i}, block column {j} would be {heights[i]}×{widths[j]}, not square.")
        block = cell.sized((heights[i], widths[j])) if isinstance(cell, Identity) else cell
        constants.append((tops[i], lefts[j], block.constant))
        labels[i, j] = shown.get((i, j), block.shown)
        terms += [term.placed(tops[i], lefts[j], shape) for term in block.terms]
    if height * width <= 400:
        zero = Notation("0", "0")
        whole = notation.grid([[labels.get((i, j), zero) for j in range(width)] for i in range(height)])
    else:
        whole = Notation("[…]", r"[\cdots]")
    partition = tuple(heights) if heights == widths else None
    return as_expression(Affine(place(constants, shape), tuple(terms), whole, partition=partition))


def bmat(rows: Sequence[Sequence[Operand | None]]) -> Expression:
    """A block matrix. ``"*"`` is the mirrored block, transposed and conjugated.

    The blocks ``0`` and ``lk.I`` take their sizes from their rows and columns.

    Parameters
    ----------
    rows
        A list of rows, each a list of blocks.

    Returns
    -------
    Expression
        The whole matrix.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.bmat([[lk.symmetric("Q", 2), "*"], [lk.full("Z", 1, 2), lk.scalar("t") * lk.I]])
    <3×3 [Q, *; Z, t]>
    """
    if not isinstance(rows, list | tuple) or not rows or not all(isinstance(row, list | tuple) and row for row in rows):
        raise ModelError("lk.bmat takes a list of block rows, as in lk.bmat([[A, B], [C, D]]).")
    height, width = len(rows), len(rows[0])
    cells: Cells = {}
    stars = []
    for i, row in enumerate(rows):
        if len(row) != width:
            raise ModelError(f'Block row {i} has {len(row)} blocks, but block row 0 has {width}. Fill with 0 or "*".')
        for j, value in enumerate(row):
            if isinstance(value, str) and value == "*":
                stars.append((i, j))
            elif (cell := _cell(value, i, j)) is not None:
                cells[i, j] = cell
    for i, j in stars:
        if height != width or (j, i) in stars:
            raise ModelError(
                f'The "*" in block row {i}, block column {j} has no block ({j}, {i}) to mirror. Write one out.'
            )
        if (j, i) in cells:
            cells[i, j] = cells[j, i].H
    return _assemble(cells, height, width, dict.fromkeys(stars, Notation("*", r"\ast")))


def blkdiag(*blocks: Operand | Sequence[Operand]) -> Expression:
    """The block-diagonal matrix of these blocks, given one by one. A number is a 1×1 block.

    Parameters
    ----------
    *blocks
        Expressions or constants.

    Returns
    -------
    Expression
        It is zero outside the blocks.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.blkdiag(lk.symmetric("P", 2), 1).shape
    (3, 3)
    """
    if len(blocks) == 1 and isinstance(blocks[0], list | tuple):
        blocks = tuple(blocks[0])
    cells: Cells = {(k, k): as_affine(block, f"Block {k} of lk.blkdiag") for k, block in enumerate(blocks)}
    return _assemble(cells, len(blocks), len(blocks), {})
