"""A file's entries as matrices, under dotted names."""

import re
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from lmikit.errors import InputError, TooLargeError
from lmikit.io.formats.containers import read_table
from lmikit.io.formats.entries import Entries, Items, Model, Opaque
from lmikit.io.formats.statespace import realization, vectors
from lmikit.io.formats.tables import Table, is_number
from lmikit.io.vertices import as_one_struct
from lmikit.support.documents import MAX_SIDE, decode_matrix
from lmikit.support.matrices import Matrix, dense

Sides: TypeAlias = tuple[int | None, int | None]  # None where any will do


def plain(name: str) -> str:
    return re.sub(r"[\s_\-\u200b]", "", name).lower()


def _numbers(value: object, depth: int = 0) -> object:
    """Numbers that were saved as text, such as "0.5", as numbers."""
    if isinstance(value, str) and is_number(value.strip()) and "," not in value:
        return float(value.lower().replace("d", "e"))
    if isinstance(value, list) and value and isinstance(value[0], str | list) and depth < 3:
        return [_numbers(item, depth + 1) for item in value]
    return value


def read_value(value: object, name: str, *, decimal_commas: bool = False) -> Matrix:
    """An entry as a matrix. A flat list stays flat, since it may be a row or a column."""
    if isinstance(value, Table):
        value = read_table(value, name, decimal_commas=decimal_commas)
    if isinstance(value, Opaque):
        raise InputError(value.refusal(name))
    if sp.issparse(value) and max(value.shape) > MAX_SIDE:  # type: ignore[attr-defined]
        raise TooLargeError(f"{name} claims a side of {max(value.shape)}; the limit is {MAX_SIDE}. Mend its size.")  # type: ignore[attr-defined]
    matrix = decode_matrix(value := _numbers(value), name)
    return matrix.ravel() if isinstance(value, list | np.ndarray) and np.ndim(value) == 1 else matrix


def is_scalar(matrix: Matrix) -> bool:
    return matrix.shape in ((1,), (1, 1))


def fits(matrix: Matrix, sides: Sides) -> bool:
    shapes = [matrix.shape] if matrix.ndim == 2 else [(len(matrix), 1), (1, len(matrix))]
    return any(all(wanted in (None, side) for wanted, side in zip(sides, shape, strict=True)) for shape in shapes)


def is_same(one: Matrix, other: Matrix) -> bool:
    return one.shape == other.shape and not abs(one - other).sum()


def _is_struct(value: object) -> bool:
    return isinstance(value, dict) and not (
        ("shape" in value and set(value) <= {"shape", "rows", "cols", "values"}) or {"shape", "values"} <= set(value)
    )


def leaves(entries: Entries, forms: dict[str, str], prefix: str = "") -> Iterator[tuple[str, object]]:
    """``forms`` gets the kind of each object."""
    for name, value in _with_polynomials(entries).items():
        if _is_struct(value := as_one_struct(value)) and prefix.count(".") < 4:
            forms |= {prefix + name: value.form} if isinstance(value, Model) else {}
            yield from leaves(value, forms, f"{prefix}{name}.")  # type: ignore[arg-type]
        elif value is not None:
            yield prefix + name, value


def _with_polynomials(entries: Entries) -> Entries:
    """Without an A, loose entries num and den are a transfer function."""
    names = {plain(name): name for name in entries}
    found = [names.get(short, names.get(long)) for short, long in (("num", "numerator"), ("den", "denominator"))]
    if None in found or "A" in entries or any(isinstance(value, Model) for value in entries.values()):
        return entries
    try:
        parts = [entries[name or ""] for name in found]
        above, below = (vectors(each if isinstance(each, Items) else dense(read_value(each, "one"))) for each in parts)
        model: object = realization(above, below, None)
    except (InputError, ValueError) as error:
        model = Opaque(f"no pair of polynomials ({str(error).strip()})", "Give two lists, highest power first")
    if isinstance(model, Opaque):
        return entries | {"/".join(map(str, found)): model}
    return {name: value for name, value in entries.items() if name not in found} | {"/".join(map(str, found)): model}
