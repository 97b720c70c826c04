"""Matrix variables with structure. Only the free entries are unknowns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lmikit.errors import InputError
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine, Form
from lmikit.model.expressions.expression import Expression, as_affine
from lmikit.model.expressions.parameters import Degree, Dependence, dependent
from lmikit.model.expressions.terms import PLAIN, Role, Rounding, Structure, Term
from lmikit.support.matrices import Array, MatrixLike, Shape, as_count, as_matrix, format_shape, ranges, triplets, zeros
from lmikit.support.memory import require_memory


def _require_name(name: object) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f'A variable needs a name first, as in lk.symmetric("Q", 3), not {name!r}.')


class Variable(Expression):
    """A named matrix of unknowns. The functions of this module make them."""

    def __init__(self, structure: Structure, *, scalar: bool = False, imaginary: Structure | None = None) -> None:
        if not isinstance(structure, Structure):
            raise InputError('Make a variable with lk.symmetric("P", n), lk.full("X", m, n), lk.vector or lk.scalar.')
        _require_name(structure.name)
        terms = [Term.of(structure.core, PLAIN)]
        if imaginary is not None:
            terms.append(replace(terms[0].scaled(1j), core=imaginary.core, left_rounding=Rounding()))
        form = Form.VECTOR if structure.role == Role.VECTOR else Form.SCALAR if scalar else Form.MATRIX
        self._affine = Affine(zeros(structure.shape), tuple(terms), notation.name(structure.name), form)
        self._structure = structure

    @property
    def name(self) -> str:
        """What it is called in messages, in print and in ``solution[name]``."""
        return self._structure.name

    @property
    def unknowns(self) -> int:
        """The number of free entries. A complex one counts twice."""
        return sum(structure.count for structure in self._affine.structures)


class Scalar(Variable):
    """A variable that is one number. Its value in a solution is a float."""


_Kind = TypeVar("_Kind", bound=Variable)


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


def _dependent(variable: _Kind, depends_on: Dependence, degree: Degree) -> _Kind:
    variable._affine = dependent(as_affine(variable), variable.name, depends_on, degree)  # noqa: SLF001
    return variable


def _imaginary(variable: Variable) -> Structure:
    return replace(structure_of(variable), role=Role.IMAGINARY)


def _complex(real: Variable, imaginary: Variable) -> Variable:
    return Variable(structure_of(real), imaginary=_imaginary(imaginary))


def scalar(name: str, *, complex: bool = False, depends_on: Dependence = None, degree: Degree = None) -> Scalar:
    """A number.

    Parameters
    ----------
    name
        What it is called in messages, in print and in ``solution[name]``.
    complex
        Whether it is complex.
    depends_on, degree
        Parameters in which it is a polynomial, and its total degree or a dict of one for each. The default is 1.

    Returns
    -------
    Variable
        A 1×1 unknown, whose value is a number.

    Examples
    --------
    >>> import lmikit as lk
    >>> t = lk.scalar("t")
    >>> round(lk.Problem([t >= 2], minimize=t).solve()[t], 4)
    2.0
    """
    real = Scalar(Structure(name, (1, 1), np.zeros(1, np.int64), np.zeros(1, np.int64)), scalar=True)
    return _dependent(
        Scalar(structure_of(real), scalar=True, imaginary=_imaginary(real)) if complex else real, depends_on, degree
    )


def vector(
    name: str, size: int, *, complex: bool = False, depends_on: Dependence = None, degree: Degree = None
) -> Variable:
    """A column whose value is a 1-D array. As in NumPy, it also serves as a row where only a row fits.

    Parameters
    ----------
    name
        What it is called in messages, in print and in ``solution[name]``.
    size
        The number of entries.
    complex
        Whether its entries are complex.
    depends_on, degree
        Parameters in which it is a polynomial, and its total degree or a dict of one for each. The default is 1.

    Returns
    -------
    Variable
        A column of unknowns.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> x = lk.vector("x", 2)
    >>> lk.Problem([x >= np.array([1, 2])], minimize=lk.sum(x)).solve()[x].round(4).tolist()
    [1.0, 2.0]
    """
    real = Variable(replace(structure_of(_blocks(name, [(size, 1)])), role=Role.VECTOR))
    return _dependent(_complex(real, real) if complex else real, depends_on, degree)


def full(
    name: str,
    rows: int | tuple[int, int],
    columns: int | None = None,
    *,
    complex: bool = False,
    depends_on: Dependence = None,
    degree: Degree = None,
) -> Variable:
    """A matrix with every entry free. With one size it is square.

    Parameters
    ----------
    name
        What it is called in messages, in print and in ``solution[name]``.
    rows, columns
        Its sides.
    complex
        Whether its entries are complex.
    depends_on, degree
        Parameters in which it is a polynomial, and its total degree or a dict of one for each. The default is 1.

    Returns
    -------
    Variable
        A matrix of unknowns.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.full("Z", 2, 3).shape
    (2, 3)
    """
    is_pair = isinstance(rows, tuple) and len(rows) == 2 and columns is None
    real = _blocks(
        name, [rows if isinstance(rows, tuple) and is_pair else (rows, rows if columns is None else columns)]
    )
    return _dependent(_complex(real, real) if complex else real, depends_on, degree)


def diagonal(
    name: str, size: int, *, complex: bool = False, depends_on: Dependence = None, degree: Degree = None
) -> Variable:
    """A diagonal matrix.

    Parameters
    ----------
    name
        What it is called in messages, in print and in ``solution[name]``.
    size
        The number of rows.
    complex
        Whether its entries are complex.
    depends_on, degree
        Parameters in which it is a polynomial, and its total degree or a dict of one for each. The default is 1.

    Returns
    -------
    Variable
        It is zero off its diagonal.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.diagonal("D", 3).unknowns
    3
    """
    size = as_count(size, f"The size of {name}")
    real = _variable(name, (size, size), np.arange(size), np.arange(size))
    return _dependent(_complex(real, real) if complex else real, depends_on, degree)


def hermitian(name: str, size: int, *, depends_on: Dependence = None, degree: Degree = None) -> Variable:
    """A complex matrix with Xᴴ = X.

    Parameters
    ----------
    name
        What it is called in messages, in print and in ``solution[name]``.
    size
        The number of rows.
    depends_on, degree
        Parameters in which it is a polynomial, and its total degree or a dict of one for each. The default is 1.

    Returns
    -------
    Variable
        It has size² real unknowns.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.hermitian("H", 3).unknowns
    9
    """
    return _dependent(_complex(symmetric(name, size), skew(name, size)), depends_on, degree)


def auxiliary(
    rows: int, columns: int, *, is_symmetric: bool = False, is_triangular: bool = False, is_complex: bool = False
) -> Variable:
    """A variable of an LMI form. With both ``is_symmetric`` and ``is_complex``, it is Hermitian."""
    real = patterned("aux", np.tri(rows)) if is_triangular else _blocks("aux", [(rows, columns)], int(is_symmetric))
    imaginary = replace(structure_of(skew("aux", rows)), role=Role.AUXILIARY) if is_complex else None
    return Variable(replace(structure_of(real), role=Role.AUXILIARY), scalar=real.shape == (1, 1), imaginary=imaginary)


def symmetric(
    name: str, size: int, pattern: MatrixLike | None = None, *, depends_on: Dependence = None, degree: Degree = None
) -> Variable:
    """A symmetric matrix; with a symmetric mask as ``pattern``, one that is zero where the mask is.

    Parameters
    ----------
    name
        What it is called in messages, in print and in ``solution[name]``.
    size
        The number of rows.
    pattern
        A symmetric mask, dense or sparse.
    depends_on, degree
        Parameters in which it is a polynomial, and its total degree or a dict of one for each. The default is 1.

    Returns
    -------
    Variable
        It has one unknown for each free entry of a triangle.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> lk.symmetric("Q", 3).unknowns, lk.symmetric("Q", 3, pattern=np.eye(3)).unknowns
    (6, 3)
    """
    if pattern is None:
        return _dependent(_blocks(name, [(size, size)], 1), depends_on, degree)
    shape, rows, cols = _free_entries(name, pattern)
    if shape != (size, size):
        raise InputError(f"The pattern of {name} is {format_shape(shape)}, but {name} is {size}×{size}.")
    if len(lonely := np.setdiff1d(rows * size + cols, cols * size + rows)):
        row, col = divmod(int(lonely[0]), size)
        raise InputError(
            f"The pattern of {name} is not symmetric: it has ({row}, {col}) but not ({col}, {row}). Use mask | mask.T."
        )
    return _dependent(_variable(name, shape, rows, cols, 1), depends_on, degree)


def skew(name: str, size: int, *, depends_on: Dependence = None, degree: Degree = None) -> Variable:
    """A matrix with Xᵀ = −X.

    Parameters
    ----------
    name
        What it is called in messages, in print and in ``solution[name]``.
    size
        The number of rows.
    depends_on, degree
        Parameters in which it is a polynomial, and its total degree or a dict of one for each. The default is 1.

    Returns
    -------
    Variable
        It has one unknown for each entry below the diagonal.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.skew("S", 3).unknowns
    3
    """
    return _dependent(_blocks(name, [(size, size)], -1), depends_on, degree)


def patterned(name: str, mask: MatrixLike, *, depends_on: Dependence = None, degree: Degree = None) -> Variable:
    """A matrix that is zero where ``mask``, dense or sparse, is.

    Parameters
    ----------
    name
        What it is called in messages, in print and in ``solution[name]``.
    mask
        It is nonzero where an entry is free.
    depends_on, degree
        Parameters in which it is a polynomial, and its total degree or a dict of one for each. The default is 1.

    Returns
    -------
    Variable
        It has the mask's shape.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.patterned("Z", [[1, 0], [1, 1]]).unknowns
    3
    """
    return _dependent(_variable(name, *_free_entries(name, mask)), depends_on, degree)


def block_diagonal(
    name: str,
    sizes: Iterable[int | tuple[int, int]],
    *,
    symmetric: bool = False,
    depends_on: Dependence = None,
    degree: Degree = None,
) -> Variable:
    """A block-diagonal matrix. Each size is a number, or a pair (rows, columns) for an oblong block.

    Parameters
    ----------
    name
        What it is called in messages, in print and in ``solution[name]``.
    sizes
        One for each block.
    symmetric
        Whether each block is symmetric.
    depends_on, degree
        Parameters in which it is a polynomial, and its total degree or a dict of one for each. The default is 1.

    Returns
    -------
    Variable
        It is zero outside its blocks.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.block_diagonal("G", [2, (1, 3)]).shape
    (3, 5)
    """
    if not isinstance(sizes, Iterable):
        raise InputError(f"The sizes of {name} must be a list, one for each block, not {sizes!r}.")
    shapes = [tuple(size) if isinstance(size, Iterable) else (size, size) for size in sizes]
    if any(len(shape) != 2 for shape in shapes):
        raise InputError(f"Each size of {name} must be a number or a pair (rows, columns).")
    if symmetric and any(rows != columns for rows, columns in shapes):
        raise InputError(f"{name} cannot be symmetric with an oblong block. Give square blocks, or symmetric=False.")
    return _dependent(_blocks(name, shapes, int(symmetric)), depends_on, degree)
