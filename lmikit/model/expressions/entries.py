"""Linear maps that pick, move, weigh and add up the entries of an affine matrix."""

from dataclasses import replace

import numpy as np

from lmikit.errors import InputError, ModelError
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine, Form, warn_of_shape, with_parameters
from lmikit.model.expressions.notation import Notation
from lmikit.model.expressions.terms import Core, terms_of
from lmikit.support.matrices import (
    Array,
    Matrix,
    Shape,
    assemble,
    dense,
    entries_at,
    identity,
    multiply,
    ranges,
    triplets,
)

ALL = slice(None)


class _OutOfRange(InputError, IndexError):
    pass


def moved(M: Affine, sources: Array, targets: Array, shape: Shape, shown: Notation, form: Form = Form.MATRIX) -> Affine:
    """The matrix that has entry ``sources[k]`` of M at ``targets[k]``. Both count entries row by row."""
    order = np.argsort(sources, kind="stable")
    sources, targets = sources[order], targets[order]

    def move(rows: Array, cols: Array) -> tuple[Array, Array, Array]:
        first, last = (np.searchsorted(sources, rows * M.shape[1] + cols, side) for side in ("left", "right"))
        chosen, entry = ranges(first, last - first)
        return targets[chosen] // max(shape[1], 1), targets[chosen] % max(shape[1], 1), entry

    terms = []
    for core in (term.expanded() for term in M.terms):
        rows, cols, entry = move(core.rows, core.cols)
        terms += terms_of(Core(core.structure, shape, rows, cols, core.unknowns[entry], core.values[entry]))
    *places, values = triplets(M.constant)
    rows, cols, entry = move(*places)
    return Affine(assemble(rows, cols, values[entry], shape), tuple(terms), shown, form)


def _vector(M: Affine, sources: Array, shown: Notation) -> Affine:
    return moved(M, sources, np.arange(len(sources)), (len(sources), 1), shown, Form.VECTOR)


def reshaped(M: Affine, shape: int | tuple[int, ...], order: str) -> Affine:
    if order not in ("C", "F"):
        raise InputError(f'order must be "C" (row by row) or "F" (column by column), not {order!r}.')
    try:
        sources = np.arange(M.shape[0] * M.shape[1]).reshape(M.shape).reshape(shape, order="C" if order == "C" else "F")
    except (TypeError, ValueError) as error:
        raise ModelError(f"Cannot reshape {M!r} to {shape}: {error}.") from error
    if sources.ndim > 2:
        raise ModelError(f"Cannot reshape {M!r} to {shape}. An expression has at most two dimensions.")
    if sources.ndim < 2:
        return _vector(M, sources.ravel(), notation.call("vec" if order == "F" else "ravel", M.shown))
    sides = (sources.shape[0], sources.shape[1])
    return moved(M, sources.ravel(), np.arange(sources.size), sides, notation.call("reshape", M.shown))


def diagonal_of(M: Affine, offset: int = 0) -> Affine:
    rows = np.arange(max(-offset, 0), min(M.shape[0], M.shape[1] - offset))
    return _vector(M, rows * M.shape[1] + rows + offset, notation.call("diag", M.shown))


def diagonal_matrix(M: Affine, offset: int = 0) -> Affine:
    places = np.arange(max(M.shape))
    size = len(places) + abs(offset)
    targets = (places + max(-offset, 0)) * size + places + max(offset, 0)
    return moved(M, places, targets, (size, size), notation.call("diag", M.shown))


def summed(M: Affine, axis: int | None) -> Affine:
    if axis not in (None, 0, 1, -1, -2):
        raise InputError(f"axis must be 0, 1 or None, not {axis!r}.")
    left, right, shown = np.ones((1, M.shape[0])), np.ones((M.shape[1], 1)), notation.call("sum", M.shown)
    if axis is not None and M.form == Form.LINE and M.shape[axis] == 1 < max(M.shape) and axis in (0, -1):
        warn_of_shape(f"{M!r} is a matrix, so its sum along axis {axis} adds nothing up", "Leave the axis out")
    if axis is None or M.is_vector:
        return M.between(left, right, shown, Form.SCALAR)
    return (M if axis % 2 else M.T).between(None, right if axis % 2 else left.T, shown, Form.VECTOR)


def trace_of(M: Affine) -> Affine:
    terms = []
    for term in M.terms:
        core = term.core
        values = core.values * entries_at(multiply(term.right, term.left), core.cols, core.rows)
        origin = np.zeros(np.count_nonzero(values), np.int64)
        terms += terms_of(Core(core.structure, (1, 1), origin, origin, core.unknowns[values != 0], values[values != 0]))
    return Affine(np.array([[M.constant.diagonal().sum()]]), tuple(terms), notation.call("trace", M.shown), Form.SCALAR)


def weighted(M: Affine, weights: Matrix) -> Affine:
    terms = []
    for core in (term.expanded() for term in M.terms):
        values = core.values * entries_at(weights, core.rows, core.cols)
        kept = values != 0
        terms += terms_of(
            Core(core.structure, core.shape, core.rows[kept], core.cols[kept], core.unknowns[kept], values[kept])
        )
    return Affine(weights * M.constant, tuple(terms), M.shown, M.form)


def entrywise_product(one: Affine, other: Affine) -> Affine:
    if one.terms and other.terms:
        return with_parameters(entrywise_product, one, other)
    if one.is_vector and other.is_vector:
        one, other = (one, other.T) if one.shape != other.shape else (one, other)
    if one.shape != other.shape:
        raise ModelError(f"lk.multiply needs equal shapes, but has {one!r} and {other!r}. A scalar multiplies by `*`.")
    product = weighted(one, other.constant) if one.terms else weighted(other, one.constant)
    form = product.form if product.is_line else Form.MATRIX
    return replace(product, shown=notation.call("multiply", one.shown, other.shown), form=form)


def _label(chosen: Array) -> str:
    return f"{chosen[0]}:{chosen[-1] + 1}" if len(chosen) and (np.diff(chosen) == 1).all() else "..."


def _masked(M: Affine, mask: Array) -> Affine:
    if mask.shape != M.shape:
        raise _OutOfRange(f"Cannot index {M!r} with a mask of the shape {mask.shape}.")
    return _vector(M, np.flatnonzero(mask), notation.suffixed(M.shown, "[mask]", r"_{\text{mask}}"))


def part_of(M: Affine, key: object) -> Affine:
    """``M[key]``, as in NumPy."""
    is_table = getattr(key, "ndim", 0) == 2 or (isinstance(key, list) and np.ndim(key) == 2)
    if is_table and (mask := dense(key)).dtype == bool:
        return _masked(M, mask)
    is_whole = not isinstance(key, tuple)
    if not isinstance(key, tuple):
        if M.form == Form.MATRIX and M.shape[0] == 1 < M.shape[1] and not (isinstance(key, slice) and key == ALL):
            name = M.shown.at(notation.ATOM).text if len(M.shown.text) < 30 else "K"
            warn_of_shape(
                f"{M!r} has one row, so a single index picks among its entries and not among its rows",
                f"Write {name}[0, 0] for an entry, or {name}[0, :] for the row",
            )
        key = (0, key) if M.shape[0] == 1 else (key, 0 if M.shape[1] == 1 else ALL)
    if len(key) != 2 or all(np.ndim(part) == 1 for part in key):
        raise ModelError(
            "Index with X[rows, columns]. For a submatrix by two lists, write X[np.ix_(rows, columns)]; for single "
            "entries, X[mask]."
        )
    try:
        rows, cols = (np.arange(size)[part].ravel() for size, part in zip(M.shape, key, strict=True))
    except IndexError as error:
        raise _OutOfRange(f"Cannot index {M!r}: {error}.") from error
    integers = sum(isinstance(part, int | np.integer) for part in key)
    label = f"{rows[0]}, {cols[0]}" if integers == 2 else ", ".join(map(_label, (rows, cols)))
    form = Form.VECTOR if integers == 1 and is_whole and M.is_flat else (Form.MATRIX, Form.SLICE, Form.SCALAR)[integers]
    left, right = identity(M.shape[0])[rows], identity(M.shape[1])[cols].T
    return M.between(left, right, notation.suffixed(M.shown, f"[{label}]", f"_{{{label}}}"), form)
