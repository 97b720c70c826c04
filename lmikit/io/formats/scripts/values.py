"""The values of a script, and the limits on them. A number is a 1×1 array, as in MATLAB."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from lmikit.support.matrices import Array

MAX_NUMBERS = 2**23  # of one computed array, which is 2,896×2,896
MAX_HELD = 2**25  # numbers that one statement makes, and that all variables hold
MAX_WORK = 2**29  # numbers that the whole script makes. A product or a factorization counts by its time
STEP = 500  # the work of one operation on small arrays

Value: TypeAlias = Any  # an array, a text, a dict for a struct, a Cell, a Texts, a system, or an Unknown


class Unknown(Exception):
    """Raised where a value cannot be had, and then stored in its place. ``cause`` follows the words "line 3"."""

    def __init__(self, cause: str, advice: str | None = None, function: str | None = None) -> None:
        self.cause, self.advice, self.function = cause, advice, function
        self.origin: int | None = None  # the line of the cause
        self.line: int | None = None  # the line that stored it

    def stored_on(self, line: int) -> "Unknown":
        stored = Unknown(self.cause, self.advice, self.function if self.origin is None else None)
        stored.origin, stored.line = self.origin or line, line
        return stored


class OutOfWork(Unknown):
    def __init__(self) -> None:
        super().__init__("takes more work than the limit for a script")


def outside(what: str) -> Unknown:
    return Unknown(f"has {what}, which lmikit does not compute")


@dataclass
class Cell:
    items: Array  # of objects


class Texts(list[str]):
    """Several texts in square brackets. They may name agents, and nothing is computed from them."""


class Budget:
    def __init__(self, length: int) -> None:
        """A script of this many characters may spell out more numbers than it could compute."""
        self.largest, self.most_held = MAX_NUMBERS + length, MAX_HELD + 4 * length
        self._left, self._floor, self._made, self._is_looping = MAX_WORK + 4 * STEP * length, 0.0, 0.0, False

    def spend(self, work: float = STEP) -> None:
        if work > self._left - self._floor:
            raise OutOfWork
        self._left -= int(work)

    def allow(self, shape: Iterable[float]) -> None:
        """Call this before an array is made."""
        sides = list(shape)
        count = math.prod(max(side, 1) for side in sides)
        if not count <= self.largest or self._made + count > self.most_held:
            size = "×".join(f"{side:g}" for side in sides)
            raise Unknown(f"makes an array of {size}, past the limit of {MAX_NUMBERS:,} numbers")
        self._made += count
        self.spend(STEP + count)

    def cube(self, side: int, times: float = 1.0) -> None:
        self.spend(STEP + times * side**3 / 50)

    def next_statement(self) -> None:
        self._made = 0.0
        self.spend()

    @contextmanager
    def loop(self) -> Iterator[None]:
        """An outermost loop gets half of what is left, so that a long simulation does not starve the model."""
        earlier = self._floor, self._is_looping
        if not self._is_looping:
            self._floor, self._is_looping = self._left / 2, True
        try:
            yield
        finally:
            self._floor, self._is_looping = earlier


def known(value: Value) -> Value:
    if isinstance(value, Unknown):
        raise value.with_traceback(None)
    return value


def array(value: Value) -> Array:
    if not isinstance(known(value), np.ndarray):
        raise outside("arithmetic on a text, cell, struct or system")
    return value  # type: ignore[no-any-return]


def numeric(value: Value) -> Array:
    """Truth values count as 0 and 1."""
    return value.astype(float) if array(value).dtype == bool else value  # type: ignore[no-any-return]


def real(value: Value) -> Array:
    if np.iscomplexobj(array(value)):
        raise outside("a complex argument")
    return numeric(value)


def matrix(value: Value) -> Array:
    if numeric(value).ndim != 2:
        raise Unknown("needs a matrix, and has more than two dimensions")
    return numeric(value)


def is_vector(M: Array) -> bool:
    return M.ndim == 2 and 1 in M.shape


def vector(value: Value) -> Array:
    if not is_vector(array(value)):
        raise Unknown("needs a vector")
    return numeric(value).ravel()


def scalar(value: Value) -> float:
    if real(value).size != 1:
        raise Unknown("needs one number")
    return float(value.item())


def integer(value: Value) -> int:
    if not scalar(value).is_integer():
        raise Unknown("needs a whole number")
    return int(scalar(value))


def text(value: Value) -> str:
    if not isinstance(known(value), str):
        raise Unknown("needs a text")
    return str(value)


def truths(value: Value) -> Array:
    if np.isnan(real(value)).any():
        raise Unknown("takes NaN for a truth value")
    return np.asarray(value != 0)


def shaped(result: object) -> Array:
    """With two dimensions or more, none of length 1 at the end, and real if it has no imaginary part."""
    M = np.atleast_2d(result)  # type: ignore[call-overload]
    while M.ndim > 2 and M.shape[-1] == 1:
        M = M[..., 0]
    if M.dtype.kind == "c" and not M.imag.any():
        return np.asarray(M.real)
    return np.asarray(M, float if M.dtype.kind in "iu" else None)


def padded(M: Array, dimensions: int) -> Array:
    return M.reshape(M.shape + (1,) * (dimensions - M.ndim))


def cell_of(items: list[Value]) -> Cell:
    row = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        row[0, index] = item
    return Cell(row)
