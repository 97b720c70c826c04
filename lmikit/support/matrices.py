"""Arithmetic on matrices that may be dense or sparse.

Small matrices are dense, because a SciPy sparse operation has a fixed cost of many microseconds. Large ones stay
sparse, so that nothing of size n² appears unless the user's data has that size.
"""

import math
import numbers
from typing import Any, TypeAlias, cast

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import SuperLU, splu

from lmikit.errors import InputError
from lmikit.support.memory import require_memory

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = sp.csr_array  # or another format of SciPy's
Matrix: TypeAlias = Array | Sparse
MatrixLike: TypeAlias = ArrayLike | Sparse
Shape: TypeAlias = tuple[int, int]

SMALL = 256 * 256
FEW = 10_000  # products that are quicker to form than to search for their nonzeros


def is_small(shape: Shape) -> bool:
    return int(shape[0]) * int(shape[1]) <= SMALL


def format_shape(shape: tuple[int, ...]) -> str:
    return "×".join(str(size) for size in shape)


def dimensions(value: Any) -> int:
    """0 for a number, 1 for a flat list, 2 for a matrix."""
    return int(value.ndim if sp.issparse(value) else np.ndim(value))


def is_complex(matrix: Matrix) -> bool:
    return bool(matrix.dtype.kind == "c")


def as_matrix(value: Any, name: str, *, may_be_complex: bool = False) -> Matrix:
    """Copy ``value`` into a finite 2-D array. Sparse stays sparse; a 1-D array becomes a column."""
    if sp.issparse(value):
        matrix = sp.csr_array(value.reshape((-1, 1)) if value.ndim == 1 else value, copy=True)
        matrix.sum_duplicates()
    else:
        if np.ma.isMaskedArray(value) and value.mask.any():
            raise InputError(f"{name} has masked entries. Fill them with numbers.")
        try:
            matrix = np.array(value)
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise InputError(f"{name} is not a matrix: its rows differ in length. Give equally long rows.") from error
        if matrix.ndim > 2:
            raise InputError(f"{name} has {matrix.ndim} dimensions ({format_shape(matrix.shape)}). Give a 2-D matrix.")
        if matrix.ndim < 2:
            matrix = matrix.reshape(-1, 1)
        if matrix.dtype == object and all(isinstance(entry, numbers.Real) for entry in matrix.flat):
            try:
                matrix = matrix.astype(float)
            except OverflowError as error:
                raise InputError(f"{name} has an entry too large for floating point. Rescale it.") from error
    if is_complex(matrix) and not may_be_complex:
        raise InputError(f"{name} is complex, but must be real here. Use [[Re, -Im], [Im, Re]], or take .real.")
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"{name} has entries that are not numbers (text, null or objects). Give real numbers.")
    matrix = matrix.astype(complex if is_complex(matrix) else float, copy=False)
    if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
        rows, cols, values = triplets(matrix)
        first = np.flatnonzero(~np.isfinite(values))[0]
        kind = "NaN" if np.isnan(values[first]) else "infinity"
        raise InputError(f"{name} has {kind} at row {rows[first]}, column {cols[first]}. Every entry must be finite.")
    return matrix


def as_number(value: Any, name: str, *, least: float = -np.inf, exclusive: bool = False) -> float:
    """Check that ``value`` is a finite real number of at least (or, if ``exclusive``, above) ``least``."""
    if isinstance(value, np.ndarray) and value.size == 1:  # as np.load and loadmat give a number
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(value) < 1e300:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    if number < least or (exclusive and number == least):
        raise InputError(f"{name} must be {'above' if exclusive else 'at least'} {least:g}, not {number:g}.")
    return number


def as_count(value: Any, name: str, *, least: int = 0) -> int:
    number = as_number(value, name, least=least)
    if number != int(number):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(number)


def dense(matrix: Matrix | float) -> Array:
    if isinstance(matrix, np.ndarray) or not sp.issparse(matrix):
        return np.asarray(matrix)
    sparse = cast("Sparse", matrix)
    require_memory(8.0 * math.prod(sparse.shape), f"A dense {format_shape(sparse.shape)} matrix", "Check its size.")
    return np.asarray(sparse.toarray())


def compact(matrix: Matrix) -> Matrix:
    """The matrix as a dense array if it is small, and as it is otherwise."""
    return dense(matrix) if is_small(matrix.shape) else matrix


def identity(size: int) -> Matrix:
    return np.eye(size) if is_small((size, size)) else sp.eye_array(size, format="csr")


def zeros(shape: Shape) -> Matrix:
    return np.zeros(shape) if is_small(shape) else sp.csr_array(shape)


def diagonal(values: Array) -> Matrix:
    return np.diag(values) if is_small((len(values), len(values))) else sp.diags_array(values, format="csr")


def scaled(matrix: Matrix, scales: Array) -> Matrix:
    """D·matrix·D, with these scales on the diagonal of D."""
    if sp.issparse(matrix):
        return sp.diags_array(scales) @ matrix @ sp.diags_array(scales)
    return matrix * scales * scales[:, None]


def triplets(matrix: Matrix) -> tuple[Array, Array, Array]:
    """Rows, columns and values of the nonzero entries."""
    if not isinstance(matrix, np.ndarray):
        coo = cast("Sparse", matrix).tocoo()
        keep = coo.data != 0
        return coo.row[keep].astype(np.int64), coo.col[keep].astype(np.int64), coo.data[keep]
    rows, cols = matrix.nonzero()
    return rows, cols, matrix[rows, cols]


def totals(index: Array, values: Array, length: int) -> Array:
    """The sum of the values at each index, as floats even where there are no values."""
    if is_complex(values):
        return totals(index, values.real, length) + 1j * totals(index, values.imag, length)
    return np.bincount(index, values, length).astype(float, copy=False)


def assemble(rows: Array, cols: Array, values: Array, shape: Shape) -> Matrix:
    """The matrix with these entries, repeated ones summed. It is sparse only if it is large and mostly zero."""
    count = shape[0] * shape[1]
    if count <= max(SMALL, 4 * len(values)):
        return totals(rows * shape[1] + cols, values, count).reshape(shape)
    return sp.csr_array((values, (rows, cols)), shape=shape)


def entries_at(matrix: Matrix, rows: Array, cols: Array) -> Array:
    if len(rows) == 0:
        return np.zeros(0)
    return dense((sp.csr_array(matrix) if sp.issparse(matrix) else matrix)[rows, cols]).ravel()


def multiply(left: Matrix, right: Matrix) -> Matrix:
    """The matrix product. A small dense factor does not make a large sparse product dense."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return left @ right
    if sp.issparse(left) != sp.issparse(right) and not is_small((left.shape[0], right.shape[1])):
        return sp.csr_array(left) @ sp.csr_array(right)
    return left @ right


def place(pieces: list[tuple[int, int, Matrix]], shape: Shape) -> Matrix:
    """A matrix that is zero but for the pieces, each given with the row and column of its corner."""
    if is_small(shape):
        result = np.zeros(shape, complex if any(is_complex(piece) for _, _, piece in pieces) else float)
        for row, col, piece in pieces:
            result[row : row + piece.shape[0], col : col + piece.shape[1]] = dense(piece)
        return result
    parts = [(row, col, *triplets(piece)) for row, col, piece in pieces]
    rows = join([row + rows for row, _, rows, _, _ in parts])
    cols = join([col + cols for _, col, _, cols, _ in parts])
    return sp.csr_array((join([part[4] for part in parts], float), (rows, cols)), shape=shape)


def join(arrays: list[Array], dtype: type = np.int64) -> Array:
    return np.concatenate([np.zeros(0, dtype), *arrays])


def ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """The concatenated ranges [start, start + count), and for each element the number of its range."""
    owner = np.arange(len(counts)).repeat(counts)
    return np.arange(len(owner)) + (starts - counts.cumsum() + counts)[owner], owner


def column_entries(matrix: Matrix, columns: Array) -> tuple[Array, Array, Array]:
    """The nonzeros of ``matrix[:, columns]``: their rows, their places in ``columns``, and their values."""
    cols, rows, values = triplets(sp.csr_array(matrix.T) if sp.issparse(matrix) else matrix.T)
    counts = np.bincount(cols, minlength=matrix.shape[1])
    chosen, owner = ranges((np.cumsum(counts) - counts)[columns], counts[columns])
    return rows[chosen], owner, values[chosen]


def outer_entries(left: Matrix, right: Matrix, i: Array, j: Array) -> tuple[Array, Array, Array, Array]:
    """The nonzeros of the outer products left[:, i[e]]·right[:, j[e]]ᵀ, as rows, columns, e and values."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray) and len(left) * len(right) * len(i) <= FEW:
        products = left.T[i][:, :, None] * right.T[j][:, None, :]
        entry, rows, cols = products.nonzero()
        return rows, cols, entry, products[entry, rows, cols]
    rows, first, left_values = column_entries(left, i)
    cols, second, right_values = column_entries(right, j[first])
    return rows[second], cols, first[second], left_values[second] * right_values


def is_positive_definite(matrix: Matrix) -> bool:
    """Whether a symmetric matrix has a Cholesky factor, or for a sparse one an LDLᵀ factor with D > 0."""
    if matrix.shape[0] == 0:
        return True
    if not sp.issparse(matrix):
        return bool(np.isfinite(matrix).all() and scipy.linalg.lapack.dpotrf(matrix, lower=1, clean=0)[1] == 0)
    if not np.isfinite(matrix.data).all() or not (matrix.diagonal() > 0).all():
        return False
    try:
        factor = symmetric_lu(matrix)
    except RuntimeError:
        return False
    return bool((factor.perm_r == factor.perm_c).all() and (factor.U.diagonal() > 0).all())


def symmetric_lu(matrix: Matrix) -> SuperLU:
    """SuperLU in minimum-degree order with pivots on the diagonal, which makes it an LDLᵀ factorization."""
    options = {"SymmetricMode": True, "Equil": False}
    return splu(sp.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def solve_cleanly(matrix: Array, right: Array) -> Array:
    """The least-squares solution for independent columns, with exact zeros where it is within its own round-off."""
    orthogonal, triangle = np.linalg.qr(matrix)
    inverse = np.linalg.solve(triangle, orthogonal.T)
    solution = inverse @ right
    for _ in range(2):
        solution += inverse @ (right - matrix @ solution)
    noise = 1e-14 * np.abs(inverse) @ (np.abs(matrix) @ np.abs(solution) + np.abs(right))
    return np.where(np.abs(solution) > noise + 1e-30 * np.abs(solution).max(axis=0, initial=0), solution, 0.0)


def cancels(left: Array, right: Array, tolerance: float) -> bool:
    """Whether left @ right is zero, relative to the terms of each entry. No change of units alters that."""
    return bool((np.abs(left @ right) <= tolerance * (np.abs(left) @ np.abs(right))).all())


def null_basis(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Independent columns of ``matrix``, and a basis of its null space that is the identity on the other columns.

    Pivots below ``tolerance`` count as zero. Unlike an orthonormal basis, this one is sparse where the data is.
    """
    count = matrix.shape[1]
    if matrix.size == 0:
        return np.zeros(0, np.int64), np.eye(count)
    triangle, order = scipy.linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(triangle.diagonal()) > tolerance).sum())
    basis = np.zeros((count, count - rank))
    basis[order[rank:], np.arange(count - rank)] = 1.0
    if 0 < rank < count:
        basis[order[:rank]] = -solve_cleanly(matrix[:, order[:rank]], matrix[:, order[rank:]])
    return order[:rank].astype(np.int64), basis
