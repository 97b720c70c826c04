"""NumPy's functions on expressions, where they have one meaning. Importing this module registers them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.expressions import functions
from lmikit.model.expressions.affine import Affine, Form, warn_of_shape
from lmikit.model.expressions.convex import Convex
from lmikit.model.expressions.expression import Expression, Operand, as_affine, as_expression
from lmikit.model.expressions.magnitudes import Magnitudes, absolute, squared
from lmikit.model.expressions.nonlinear import norm
from lmikit.model.expressions.symbolic import NUMPY_FUNCTIONS


def _parts(blocks: Sequence[Operand]) -> list[Affine]:
    return [as_affine(block, "A block") for block in blocks]


def _check_lines(parts: list[Affine], function: str, *, differ: tuple[int, ...]) -> None:
    """Warn if NumPy would see only vectors, and we a matrix with a length in one of these directions."""
    lines = (part for part in parts if part.form == Form.LINE and any(part.shape[axis] > 1 for axis in differ))
    if all(part.form != Form.MATRIX for part in parts) and len(parts) > 1 and (line := next(lines, None)):
        warn_of_shape(f"np.{function} takes {line!r} for a matrix", "Write .ravel() for a vector, or use lk.bmat")


def _hstack(tup: Sequence[Operand]) -> Expression:
    """In NumPy, vectors join end to end."""
    _check_lines(parts := _parts(tup), "hstack", differ=(0,))
    if any(part.is_matrix for part in parts):
        return functions.hstack(tup)
    return functions.vstack([as_expression(part.as_column()) for part in parts])


def _vstack(tup: Sequence[Operand]) -> Expression:
    """In NumPy, a vector is a row here. Beside a column, which NumPy would refuse, it is a column."""
    _check_lines(parts := _parts(tup), "vstack", differ=(0,))
    if any(part.is_matrix and part.shape[1] == 1 for part in parts):
        return functions.vstack(tup)
    rows = [replace(part.as_row() if part.is_vector else part, form=Form.MATRIX) for part in parts]
    return functions.vstack([as_expression(row) for row in rows])


def _concatenate(arrays: Sequence[Operand], axis: int = 0) -> Expression:
    parts = _parts(arrays)
    if axis % 2 or not any(part.is_matrix for part in parts):
        return _hstack(arrays)
    _check_lines(parts, "concatenate", differ=(1,))
    return functions.vstack(arrays)


def _diag(v: Operand, k: int = 0) -> Expression:
    if isinstance(v, Expression) and as_affine(v).form == Form.MATRIX and 1 in v.shape and (max(v.shape) > 1 or k):
        warn_of_shape(
            f"np.diag of the matrix {v!r} is a diagonal matrix",
            "Write lk.diag for that, or .diagonal() for its diagonal",
        )
    return functions.diag(v, k)


def _max(a: object) -> Convex:
    if not isinstance(a, Magnitudes | Convex):
        raise ModelError(f"np.max cannot take {a!r}. Bound its entries by a scalar variable, and use that.")
    return a.max()


def _kron(a: Operand, b: Operand) -> Expression:
    parts = _parts([a, b])
    if all(part.is_vector for part in parts):
        return functions.kron(*(as_expression(part.as_column()) for part in parts)).ravel()
    if any(part.is_vector for part in parts):
        raise ModelError("np.kron takes a vector for a row, and lmikit for a column. Use lk.kron, with .T for a row.")
    if any(part.form == Form.LINE and part.shape[0] > 1 for part in parts):
        warn_of_shape("np.kron takes a product with a vector for a column", "Use lk.kron, with .T for a row")
    return functions.kron(a, b)


def _column_stack(tup: Sequence[Operand]) -> Expression:
    if row := next((part for part in _parts(tup) if part.is_line and part.shape[1] > 1), None):
        warn_of_shape(f"np.column_stack keeps {row!r} as a row", "Write .ravel() for a column")
    return functions.hstack(tup)


def _dot(a: Operand, b: Operand) -> Expression:
    one, other = _parts([a, b])
    return as_expression(one * other if one.is_scalar or other.is_scalar else one @ other)


def _norm(x: Operand, ord: float | str | None = None) -> Convex:
    return norm(x, ord)


NUMPY_FUNCTIONS.update(
    {
        np.trace: functions.trace,
        np.sum: functions.sum,
        np.diag: _diag,
        np.max: _max,
        np.abs: absolute,  # NumPy passes no ufunc on, so these two serve Python's abs and **
        np.power: squared,
        np.kron: _kron,
        np.hstack: _hstack,
        np.vstack: _vstack,
        np.column_stack: _column_stack,
        np.concatenate: _concatenate,
        np.dot: _dot,
        np.linalg.norm: _norm,
        np.diagonal: Expression.diagonal,
        np.reshape: lambda a, shape, order="C": a.reshape(shape, order=order),
        np.ravel: Expression.ravel,
        np.transpose: lambda a: a.T,
        np.real: lambda val: val.real,
        np.imag: lambda val: val.imag,
        np.shape: lambda a: a.shape,
    }
)
