"""NumPy's functions on expressions, where they have one meaning. Importing this module registers them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.expressions import functions
from lmikit.model.expressions.affine import Affine, Form
from lmikit.model.expressions.convex import Convex
from lmikit.model.expressions.expression import Expression, Operand, as_affine, as_expression
from lmikit.model.expressions.nonlinear import norm
from lmikit.model.expressions.symbolic import NUMPY_FUNCTIONS


def _parts(blocks: Sequence[Operand]) -> list[Affine]:
    return [as_affine(block, "A block") for block in blocks]


def _hstack(tup: Sequence[Operand]) -> Expression:
    """In NumPy, vectors join end to end."""
    parts = _parts(tup)
    if any(part.form == Form.MATRIX for part in parts):
        return functions.hstack(tup)
    return functions.vstack([as_expression(part.as_column()) for part in parts])


def _vstack(tup: Sequence[Operand]) -> Expression:
    """In NumPy, a vector is a row here. Beside a column, which NumPy would refuse, it is a column."""
    parts = _parts(tup)
    if any(part.form == Form.MATRIX and part.shape[1] == 1 for part in parts):
        return functions.vstack(tup)
    rows = [replace(part.as_row() if part.is_vector else part, form=Form.MATRIX) for part in parts]
    return functions.vstack([as_expression(row) for row in rows])


def _concatenate(arrays: Sequence[Operand], axis: int = 0) -> Expression:
    is_flat = all(part.form != Form.MATRIX for part in _parts(arrays))
    return _hstack(arrays) if axis % 2 or is_flat else functions.vstack(arrays)


def _kron(a: Operand, b: Operand) -> Expression:
    parts = _parts([a, b])
    if all(part.is_vector for part in parts):
        return functions.kron(*(as_expression(part.as_column()) for part in parts)).ravel()
    if any(part.is_vector for part in parts):
        raise ModelError("np.kron takes a vector for a row, and lmikit for a column. Use lk.kron, with .T for a row.")
    return functions.kron(a, b)


def _dot(a: Operand, b: Operand) -> Expression:
    one, other = _parts([a, b])
    return as_expression(one * other if one.is_scalar or other.is_scalar else one @ other)


def _norm(x: Operand, ord: float | str | None = None) -> Convex:
    return norm(x, ord)


NUMPY_FUNCTIONS.update(
    {
        np.trace: functions.trace,
        np.sum: functions.sum,
        np.diag: functions.diag,
        np.kron: _kron,
        np.hstack: _hstack,
        np.vstack: _vstack,
        np.column_stack: functions.hstack,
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
