"""The functions of arrays that a script may call. Each takes the budget first, and MATLAB's arguments after it."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.special

from lmikit.io.formats.scripts import indexing, operators
from lmikit.io.formats.scripts.values import (
    Budget,
    Cell,
    Unknown,
    Value,
    array,
    integer,
    is_vector,
    known,
    matrix,
    numeric,
    outside,
    padded,
    real,
    scalar,
    text,
    truths,
    vector,
)
from lmikit.support.matrices import Array

Function: TypeAlias = Callable[..., Value]
FUNCTIONS: dict[str, Function] = {}
CONSTANTS = {"pi": np.pi, "eps": np.finfo(float).eps, "i": 1j, "j": 1j}


def _listed(function: Function) -> Function:
    FUNCTIONS[function.__name__.removeprefix("_")] = function
    return function


def _sides(budget: Budget, given: tuple[Value, ...]) -> list[int]:
    """As in zeros(), zeros(n), zeros(m, n) and zeros([m n])."""
    sides = list(real(given[0]).ravel()[:9]) if len(given) == 1 else [scalar(each) for each in given]
    sides = (sides or [1]) * (2 if len(sides) < 2 else 1)
    if len(sides) > indexing.MAX_DIMENSIONS or (len(given) == 1 and not (is_vector(given[0]) and given[0].size)):
        raise outside("such a size")
    budget.allow(sides)
    return [max(integer(np.array(side)), 0) for side in sides]


def _filled(fill: object, budget: Budget, *sides: Value) -> Array:
    return np.full(_sides(budget, sides), fill)


def _entrywise(function: Function, domain: tuple[float, float] | None, budget: Budget, x: Value) -> Array:
    """Without a domain, it takes complex numbers too."""
    budget.allow(array(x).shape)
    budget.spend(5 * x.size)
    if domain and ((real(x) < domain[0]) | (x > domain[1])).any():
        raise outside("a function whose value is complex")
    if x.dtype.kind == "c" and not np.isfinite(x).all():
        raise outside("a complex number that is not finite")
    return np.asarray(function(numeric(x)))


def _pairwise(function: Function, budget: Budget, a: Value, b: Value) -> Array:
    return np.asarray(function(*operators.expanded(real(a), real(b), budget)))


def _remainder(function: Function, a: Array, b: Array) -> Array:
    is_whole = (a % 1 == 0) & (b % 1 == 0) & (np.abs(a) < 2**53)
    if not ((b != 0) & np.isfinite(b) & (is_whole | (np.abs(a / b - np.round(a / b)) > 1e-9) | (a == 0))).all():
        raise Unknown("has a remainder that depends on round-off")
    return np.asarray(function(a, b))


def _angle(y: Array, x: Array) -> Array:
    if ((y == 0) & (x <= 0) & (np.signbit(y) | np.signbit(x) & (x == 0))).any():
        raise Unknown("has an angle that depends on the sign of zero")
    return np.asarray(np.arctan2(y, x))


def _axis(M: Array, given: Value | None) -> int:
    if not M.size:
        raise outside("a function of an empty array")
    axis = next((axis for axis, side in enumerate(M.shape) if side != 1), 0) if given is None else integer(given) - 1
    if not 0 <= axis < indexing.MAX_DIMENSIONS:
        raise outside("such a dimension")
    return axis


def _reduced(function: Function, convert: Function, budget: Budget, x: Value, dimension: Value = None) -> Array:
    axis = _axis(M := convert(x), dimension)
    budget.allow(M.shape)
    return np.asarray(function(padded(M, axis + 1), axis=axis))


def _extreme(function: np.ufunc, budget: Budget, a: Value, b: Value = None, dimension: Value = None) -> Array:
    if array(a).dtype == bool or (b is not None and array(b).dtype == bool):
        raise outside("min or max of truth values")
    if b is not None and dimension is None:
        return _pairwise(function, budget, a, b)
    if b is not None and b.size:
        raise outside("such arguments")
    return _reduced(partial(function.reduce, keepdims=True), real, budget, a, dimension)


def _of_matrix(function: Function, budget: Budget, M: Value, *counts: Value) -> Array:
    budget.allow(matrix(M).shape)
    return np.asarray(function(M, *map(integer, counts)))


def _of_square(function: Function, work: float, budget: Budget, M: Value) -> Array:
    if matrix(M).shape[0] != M.shape[1] or not (M.size and np.isfinite(M).all()):
        raise Unknown("needs a square matrix of finite numbers")
    budget.cube(len(M), work)
    return np.asarray(function(matrix(M)))


def exponential(M: Array) -> Array:
    if not np.linalg.norm(M, 1) < 1e12:
        raise Unknown("has an exponential that overflows")
    return np.asarray(scipy.linalg.expm(M))


def items_of(value: Value) -> Array:
    return value.items if isinstance(value, Cell) else array(value)


_REALS, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)
_ELEMENTARY: dict[tuple[float, float] | None, dict[str, Function]] = {
    None: {"abs": np.abs, "exp": np.exp, "real": np.real, "imag": np.imag, "conj": np.conj, "double": np.asarray},
    _REALS: {
        "sin": np.sin, "cos": np.cos, "tan": np.tan, "atan": np.arctan, "sinh": np.sinh, "cosh": np.cosh,
        "tanh": np.tanh, "sind": scipy.special.sindg, "cosd": scipy.special.cosdg, "sign": np.sign,
        "atand": lambda x: np.degrees(np.arctan(x)), "deg2rad": np.radians, "rad2deg": np.degrees,
        "floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "sqrt": np.emath.sqrt, "logical": truths,
        "round": lambda x: np.trunc(x) + np.sign(x) * (np.abs(np.modf(x)[0]) >= 0.5),
    },
    _POSITIVE: {"log": np.log, "log10": np.log10, "log2": np.log2},
    _UNIT: {"asin": np.arcsin, "acos": np.arccos},
}  # fmt: skip
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "Inf": np.inf, "NaN": np.nan}
FUNCTIONS |= {
    name: partial(_entrywise, f, domain) for domain, named in _ELEMENTARY.items() for name, f in named.items()
}
FUNCTIONS |= {spelling: partial(_filled, fill) for name, fill in _FILLS.items() for spelling in (name, name.lower())}
FUNCTIONS |= {
    "True": partial(_filled, True),
    "False": partial(_filled, False),
    "atan2": partial(_pairwise, _angle),
    "hypot": partial(_pairwise, np.hypot),
    "mod": partial(_pairwise, partial(_remainder, np.mod)),
    "rem": partial(_pairwise, partial(_remainder, np.fmod)),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "sum": partial(_reduced, partial(np.sum, keepdims=True), numeric),
    "prod": partial(_reduced, partial(np.prod, keepdims=True), numeric),
    "mean": partial(_reduced, partial(np.mean, keepdims=True), numeric),
    "cumsum": partial(_reduced, np.cumsum, numeric),
    "any": partial(_reduced, partial(np.any, keepdims=True), truths),
    "all": partial(_reduced, partial(np.all, keepdims=True), truths),
    "triu": partial(_of_matrix, np.triu),
    "tril": partial(_of_matrix, np.tril),
    "fliplr": partial(_of_matrix, np.fliplr),
    "flipud": partial(_of_matrix, np.flipud),
    "trace": partial(_of_square, np.trace, 0.0),
    "det": partial(_of_square, np.linalg.det, 1.0),
    "expm": partial(_of_square, exponential, 20.0),
    "inv": lambda budget, M: operators.solve(matrix(M), np.eye(min(M.shape)), budget),
    "transpose": lambda _, M: operators.transposed(array(M), ".'"),
    "full": lambda _, M: array(M),
    "numel": lambda _, x: np.array(items_of(x).size),
    "ndims": lambda _, x: np.array(items_of(x).ndim),
    "length": lambda _, x: np.array(max(items_of(x).shape) if items_of(x).size else 0),
    "isempty": lambda _, x: np.array(not items_of(x).size),
    "strcmp": lambda _, a, b: np.array(text(a) == text(b)),
    "cat": lambda budget, axis, *parts: indexing.concatenate(list(map(array, parts)), integer(axis) - 1, budget),
    "horzcat": lambda budget, *parts: indexing.concatenate(list(map(array, parts)), 1, budget),
    "vertcat": lambda budget, *parts: indexing.concatenate(list(map(array, parts)), 0, budget),
    "deal": lambda _, *values: values,
}


@_listed
def _eye(budget: Budget, *sides: Value) -> Array:
    rows, cols = _sides(budget, sides)
    return np.eye(rows, cols)


@_listed
def _size(_: Budget, x: Value, dimension: Value = None) -> Array:
    shape = items_of(x).shape
    if dimension is None:
        return np.array(shape)
    if (axis := integer(dimension) - 1) < 0:
        raise outside("such a dimension")
    return np.array(shape[axis] if axis < len(shape) else 1)


@_listed
def _diag(budget: Budget, M: Value, offset: Value = None) -> Array:
    shift = 0 if offset is None else integer(offset)
    if not matrix(M).size or not (is_vector(M) or -M.shape[0] < shift < M.shape[1]):
        raise outside("an empty diagonal")
    budget.allow([M.size + abs(shift)] * 2 if is_vector(M) else [len(M)])
    return np.diag(M.ravel(), shift) if is_vector(M) else np.diag(M, shift)[:, None]


@_listed
def _blkdiag(budget: Budget, first: Value, *others: Value) -> Array:
    blocks = [matrix(block) for block in (first, *others)]
    budget.allow(np.sum([block.shape for block in blocks], axis=0).tolist())
    return np.asarray(scipy.linalg.block_diag(*blocks))


@_listed
def _kron(budget: Budget, a: Value, b: Value) -> Array:
    budget.allow([matrix(a).shape[0] * matrix(b).shape[0], a.shape[1] * b.shape[1]])
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise outside("a product of matrices that are not finite")
    return np.kron(matrix(a), matrix(b))


@_listed
def _repmat(budget: Budget, M: Value, first: Value, *others: Value) -> Array:
    counts = _sides(budget, (first, *others))
    counts += [1] * (array(M).ndim - len(counts))
    budget.allow(map(math.prod, zip(counts, padded(M, len(counts)).shape, strict=True)))
    return np.tile(padded(M, len(counts)), counts)


@_listed
def _reshape(budget: Budget, M: Value, *sides: Value) -> Array:
    budget.allow(array(M).shape)
    shape = vector(sides[0])[:9] if len(sides) == 1 else [scalar(side) if array(side).size else None for side in sides]
    if not 2 <= len(shape) <= indexing.MAX_DIMENSIONS or any(side is not None and side < 1 for side in shape):
        raise outside("such a size")
    return np.asarray(M.reshape([-1 if side is None else integer(np.array(side)) for side in shape], order="F"))


@_listed
def _linspace(budget: Budget, start: Value, stop: Value, count: Value = None) -> Array:
    budget.allow([length := 100 if count is None else integer(count)])
    if length < 2 or not math.isfinite(scalar(start) - scalar(stop)):
        raise outside("such arguments")
    return np.linspace(scalar(start), scalar(stop), length)


@_listed
def _toeplitz(budget: Budget, column: Value, row: Value = None) -> Array:
    first, second = vector(real(column)), vector(real(column if row is None else row))
    budget.allow([len(first), len(second)])
    return np.asarray(scipy.linalg.toeplitz(first, second))


@_listed
def _circshift(budget: Budget, M: Value, shift: Value, dimension: Value = None) -> Array:
    budget.allow(matrix(M).shape)
    if dimension is None and array(shift).size == 2:
        return np.asarray(np.roll(M, [integer(each) for each in vector(shift)[:, None]], (0, 1)))
    return np.asarray(np.roll(M, integer(shift), _axis(M, dimension)))


@_listed
def _norm(budget: Budget, M: Value, kind: Value = None) -> Array:
    order = 2 if kind is None else {"fro": "fro", "inf": np.inf}[kind] if isinstance(kind, str) else scalar(kind)
    if order not in (1, 2, np.inf, "fro") or not (matrix(M).size and np.isfinite(M).all()):
        raise outside("such a norm")
    budget.spend(M.size * (1 + min(M.shape) / 5))
    if is_vector(M) or order == "fro":
        return np.array(scipy.linalg.norm(numeric(M).ravel(), 2 if order == "fro" else order))
    return np.array(scipy.linalg.norm(numeric(M), order))


@_listed
def _conv(budget: Budget, a: Value, b: Value) -> Array:
    budget.spend(vector(a).size * vector(b).size)
    if (a.shape[0] > 1 or b.shape[0] > 1) and (a.shape[0] == 1 or b.shape[0] == 1):
        raise outside("conv of a row and a column")
    budget.allow([a.size + b.size])
    return np.convolve(vector(a), vector(b)).reshape((1, -1) if a.shape[0] == 1 else (-1, 1))


@_listed
def _poly(budget: Budget, roots: Value) -> Array:
    budget.spend(vector(roots).size ** 2 + 500 * roots.size)
    return np.asarray(np.poly(vector(roots)))


@_listed
def _sparse(budget: Budget, *given: Value) -> Array:
    """It is kept dense."""
    if len(given) <= 2:
        return array(given[0]) if len(given) == 1 else _filled(0.0, budget, *given)
    rows, cols, values = np.broadcast_arrays(*(real(each).ravel("F") for each in given[:3]))
    result = _filled(0.0, budget, *(given[3:5] or (rows.max(keepdims=True), cols.max(keepdims=True))))
    if len(given) == 4 or array(given[2]).dtype == bool or ((rows < 1) | (cols < 1) | (rows % 1 + cols % 1 != 0)).any():
        raise outside("such arguments")
    np.add.at(result, (rows.astype(int) - 1, cols.astype(int) - 1), values)
    return result


@_listed
def _spdiags(budget: Budget, columns: Value, offsets: Value, m: Value, n: Value) -> Array:
    result = _filled(0.0, budget, m, n)
    if not len(result) == result.shape[1] == len(matrix(real(columns))) or len(set(vector(offsets))) != offsets.size:
        raise outside("spdiags other than of a square matrix from whole columns")
    for column, offset in zip(numeric(columns).T, map(integer, vector(offsets)[:, None]), strict=True):
        budget.spend(500 + len(result))
        cols = np.arange(max(offset, 0), len(result) + min(offset, 0))
        result[cols - offset, cols] = column[cols]
    return result


@_listed
def _cell(budget: Budget, first: Value, *others: Value) -> Cell:
    items = np.empty(_sides(budget, (first, *others)), object)
    budget.spend(500 * items.size)
    items.fill(np.zeros((0, 0)))
    return Cell(items)


@_listed
def _struct(_: Budget, *pairs: Value) -> dict[str, Value]:
    if any(isinstance(each, Cell) for each in pairs):
        raise outside("an array of structs")
    return {text(name): known(value) for name, value in zip(pairs[::2], pairs[1::2], strict=True)}


FUNCTIONS["speye"] = _eye
