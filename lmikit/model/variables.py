"""Matrix variables with structure. Only the free entries are unknowns."""

from collections.abc import Iterable, Sequence

import numpy as np

from lmikit.errors import InputError
from lmikit.model import notation
from lmikit.model.expression import Expression, as_affine
from lmikit.model.terms import PLAIN, Structure, Term
from lmikit.support.matrices import Array, MatrixLike, Shape, as_count, as_matrix, format_shape, ranges, triplets, zeros
from lmikit.support.memory import require_memory


class Variable(Expression):
    """A named matrix of unknowns. The functions of this module make them."""

    def __init__(self, structure: Structure, *, scalar: bool = False) -> None:
        if not isinstance(structure.name, str) or not structure.name:
            raise InputError(f'A variable needs a name first, as in lk.symmetric("Q", 3), not {structure.name!r}.')
        super().__init__(
            zeros(structure.shape), (Term.of(structure.core, PLAIN),), notation.name(structure.name), scalar=scalar
        )
        self._structure = structure

    @property
    def name(self) -> str:
        return self._structure.name

    @property
    def unknowns(self) -> int:
        """The number of free entries."""
        return self._structure.count


class Scalar(Variable):
    """A variable that is one number. Its value in a solution is a float."""


def structure_of(variable: Variable) -> Structure:
    return as_affine(variable).terms[0].core.structure


def _variable(name: str, shape: Shape, rows: Array, cols: Array, mirror: int = 0) -> Variable:
    kept = rows >= cols if mirror > 0 else rows > cols if mirror < 0 else slice(None)
    return Variable(Structure(name, shape, rows[kept], cols[kept], mirror))


def _blocks(name: str, shapes: Sequence[tuple[object, ...]], mirror: int = 0) -> Variable:
    sides = [[as_count(side, f"A size of {name}") for side in shape] for shape in shapes]
    work = f"The variable {name}, with all entries of its blocks free,"
    require_memory(100.0 * sum(p * q for p, q in sides), work, "Give it a sparse pattern.")
    heights, widths = np.array(sides, np.int64).reshape(-1, 2).T
    rows, block = ranges(np.cumsum(heights) - heights, heights)
    cols, row = ranges((np.cumsum(widths) - widths)[block], widths[block])
    return _variable(name, (int(heights.sum()), int(widths.sum())), rows[row], cols, mirror)


def _free_entries(name: str, mask: MatrixLike) -> tuple[Shape, Array, Array]:
    matrix = as_matrix(mask, f"The pattern of {name}")
    rows, cols, _ = triplets(matrix)
    return (int(matrix.shape[0]), int(matrix.shape[1])), rows, cols


def scalar(name: str) -> Scalar:
    """A real number."""
    return Scalar(Structure(name, (1, 1), np.zeros(1, np.int64), np.zeros(1, np.int64)), scalar=True)


def full(name: str, rows: int | tuple[int, int], columns: int | None = None) -> Variable:
    """A matrix with every entry free. With one size it is square."""
    if isinstance(rows, tuple) and len(rows) == 2 and columns is None:
        return _blocks(name, [rows])
    return _blocks(name, [(rows, rows if columns is None else columns)])


def symmetric(name: str, size: int, pattern: MatrixLike | None = None) -> Variable:
    """A symmetric matrix; with a symmetric mask as ``pattern``, one that is zero where the mask is.

    >>> symmetric("Q", 3).unknowns, symmetric("Q", 3, pattern=np.eye(3)).unknowns
    (6, 3)
    """
    if pattern is None:
        return _blocks(name, [(size, size)], 1)
    shape, rows, cols = _free_entries(name, pattern)
    if shape != (size, size):
        raise InputError(f"The pattern of {name} is {format_shape(shape)}, but {name} is {size}×{size}.")
    if len(lonely := np.setdiff1d(rows * size + cols, cols * size + rows)):
        row, col = divmod(int(lonely[0]), size)
        raise InputError(
            f"The pattern of {name} is not symmetric: it has ({row}, {col}) but not ({col}, {row}). Use mask | mask.T."
        )
    return _variable(name, shape, rows, cols, 1)


def skew(name: str, size: int) -> Variable:
    """A matrix with Xᵀ = −X."""
    return _blocks(name, [(size, size)], -1)


def patterned(name: str, mask: MatrixLike) -> Variable:
    """A matrix that is zero where ``mask``, dense or sparse, is."""
    return _variable(name, *_free_entries(name, mask))


def block_diagonal(name: str, sizes: Iterable[int | tuple[int, int]], *, symmetric: bool = False) -> Variable:
    """A block-diagonal matrix. Each size is a number, or a pair (rows, columns) for an oblong block."""
    if not isinstance(sizes, Iterable):
        raise InputError(f"The sizes of {name} must be a list, one for each block, not {sizes!r}.")
    shapes = [tuple(size) if isinstance(size, Iterable) else (size, size) for size in sizes]
    if any(len(shape) != 2 for shape in shapes):
        raise InputError(f"Each size of {name} must be a number or a pair (rows, columns).")
    if symmetric and any(rows != columns for rows, columns in shapes):
        raise InputError(f"{name} cannot be symmetric with an oblong block. Give square blocks, or symmetric=False.")
    return _blocks(name, shapes, int(symmetric))
