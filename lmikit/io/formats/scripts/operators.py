"""MATLAB's operators on arrays. Where MATLAB would warn or fail, or Octave differs from it, the result is unknown."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from lmikit.io.formats.scripts.values import (
    Budget,
    Unknown,
    Value,
    array,
    matrix,
    numeric,
    outside,
    padded,
    real,
    scalar,
    shaped,
    truths,
)
from lmikit.support.matrices import Array

SINGULAR = 1e12  # the condition number, with rows and columns scaled, from which a solution is mostly round-off


def _power(base: Array, exponent: Array) -> Array:
    if (exponent.imag != 0).any() or (((base.real < 0) | (base.imag != 0)) & (exponent.real % 1 != 0)).any():
        raise outside("a complex power")
    return np.asarray(base**exponent)


_ENTRYWISE: dict[str, tuple[Callable[[Value], Array], Callable[[Array, Array], Array]]] = {
    "+": (numeric, np.add),
    "-": (numeric, np.subtract),
    ".*": (numeric, np.multiply),
    "./": (numeric, np.divide),
    ".\\": (numeric, lambda a, b: b / a),
    ".^": (numeric, _power),
    "<": (real, np.less),
    "<=": (real, np.less_equal),
    ">": (real, np.greater),
    ">=": (real, np.greater_equal),
    "==": (numeric, np.equal),
    "~=": (numeric, np.not_equal),
    "&": (truths, np.logical_and),
    "|": (truths, np.logical_or),
}


def expanded(a: Array, b: Array, budget: Budget) -> tuple[Array, Array]:
    """Ready for an entrywise operation, in which a side of 1 stretches."""
    if a.ndim != b.ndim:
        a, b = padded(a, b.ndim), padded(b, a.ndim)
    if any(1 not in sides and sides[0] != sides[1] for sides in zip(a.shape, b.shape, strict=True)):
        raise Unknown("combines arrays whose sizes do not fit", "Mend the line")
    budget.allow(map(max, a.shape, b.shape))
    return a, b


def solve(A: Array, B: Array, budget: Budget) -> Array:
    """A\\B for a square A."""
    if not (A.shape[0] == A.shape[1] == B.shape[0] and A.size and B.size):
        raise outside("a division by a matrix that is not square, or does not fit")
    budget.allow(B.shape)
    budget.cube(len(A), 2 + B.shape[1] / len(A))
    rows = 2.0 ** -np.frexp(np.abs(A).max(axis=1, keepdims=True))[1]
    cols = 2.0 ** -np.frexp(np.abs(A * rows).max(axis=0, keepdims=True))[1]
    scaled = A * rows * cols
    factor, estimate = scipy.linalg.get_lapack_funcs(("getrf", "gecon"), (scaled,))
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        raise Unknown("divides matrices that are not finite")
    LU, pivots, failed = factor(scaled)
    if failed or not estimate(LU, np.linalg.norm(scaled, 1))[0] * SINGULAR > 1:
        raise Unknown("divides by a matrix that is singular, or nearly so")
    return np.asarray(cols.T * scipy.linalg.lu_solve((LU, pivots), rows * B))


def _product(a: Array, b: Array, budget: Budget) -> Array:
    if a.shape[1] != b.shape[0]:
        raise Unknown("multiplies matrices whose sizes do not fit", "Mend the line")
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise outside("a product of matrices that are not finite")  # Octave's eye and diag have zeros that stay zero
    budget.allow((a.shape[0], b.shape[1]))
    budget.spend(a.size + b.size + a.size * b.shape[1] / 50)
    return np.asarray(a @ b)


def _matrix_power(base: Array, exponent: Array, budget: Budget) -> Array:
    if exponent.size != 1 or base.shape[0] != base.shape[1] or not scalar(exponent).is_integer():
        raise outside("a matrix power other than a whole one of a square matrix")
    if not (np.isfinite(base).all() and base.size):
        raise outside("a power of a matrix that is empty or not finite")
    count = int(scalar(exponent))
    budget.cube(len(base), 2 * abs(count).bit_length())
    return np.linalg.matrix_power(solve(base, np.eye(len(base)), budget) if count < 0 else base, abs(count))


def transposed(M: Array, operator: str) -> Array:
    if M.ndim != 2:
        raise Unknown("transposes more than two dimensions")
    return M.T.conj() if operator == "'" and M.dtype.kind == "c" else M.T


def binary(operator: str, a: Array, b: Array, budget: Budget) -> Array:
    is_entrywise = {"*": 1 in (a.size, b.size), "/": b.size == 1, "\\": a.size == 1, "^": a.size == b.size == 1}
    if is_entrywise.get(operator, True):
        convert, function = _ENTRYWISE["." * (operator in is_entrywise) + operator]
        result = function(*expanded(convert(a), convert(b), budget))
        is_odd = (operator in ("*", "/", "\\") and result.size > 1) or result.dtype.kind == "c"
        if (is_odd and not np.isfinite(result).all()) or (convert is truths and not result.size):
            raise outside("a matrix that is scaled by Inf or NaN, or an empty condition")
        return shaped(result)
    a, b = matrix(a), matrix(b)
    if operator in "*^":
        return shaped((_product if operator == "*" else _matrix_power)(a, b, budget))
    return shaped(solve(a, b, budget) if operator == "\\" else solve(b.T, a.T, budget).T)


def signed(operator: str, value: Value, budget: Budget) -> Array:
    budget.allow(array(value).shape)
    return ~truths(value) if operator == "~" else -numeric(value) if operator == "-" else numeric(value)


def colon(values: list[Value], budget: Budget) -> Array:
    if len(values) > 3:
        raise outside("a range of a range")
    start, stop, step = scalar(values[0]), scalar(values[-1]), scalar(values[1]) if len(values) == 3 else 1.0
    if not all(map(math.isfinite, (start, stop, step))):
        raise outside("a range that is not finite")
    if not step or (stop - start) * step < 0:
        return np.zeros((1, 0))
    steps = (stop - start) / step
    budget.allow((1, steps + 1))
    excess, noise = round(steps) - steps, np.finfo(float).eps * max(abs(start), abs(stop)) / abs(step)
    if 1.5 * noise < excess < 8 * noise:
        raise Unknown("has a range whose length depends on round-off")
    found = start + step * np.arange((round(steps) if excess <= 1.5 * noise else math.floor(steps)) + 1)
    return np.asarray(np.minimum(found, stop) if step > 0 else np.maximum(found, stop))[None]
