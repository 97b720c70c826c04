"""Entries that hold one matrix for each vertex of a polytope: along a third axis, or in a cell array or list."""

import numpy as np
import scipy.sparse as sp

from lmikit.io.formats.entries import Model, Opaque

MOST_VERTICES = 1024


def _is_matrix(item: object) -> bool:
    if isinstance(item, dict):
        return "shape" in item
    if isinstance(item, list):
        return bool(item) and isinstance(item[0], list)
    return isinstance(item, Opaque) or sp.issparse(item) or getattr(item, "ndim", 0) == 2


def layers(value: object, *, is_first_axis: bool = False) -> list[object] | None:
    """The matrices, or None for an entry of any other kind."""
    if isinstance(value, np.ndarray) and value.ndim == 3 and value.size:
        return list(value if is_first_axis else np.moveaxis(value, 2, 0))
    return list(value) if isinstance(value, list) and value and all(map(_is_matrix, value)) else None


def _is_constant(values: list[object]) -> bool:
    first = values[0]
    return isinstance(first, np.ndarray) and all(
        isinstance(each, np.ndarray) and np.array_equal(each, first) for each in values
    )


def as_one_struct(value: object) -> object:
    """A cell of systems or structs, as one struct with a list for each field that varies. Other values stay."""
    if not (isinstance(value, list) and value and all(isinstance(item, dict) and "A" in item for item in value)):
        return value
    if len(value) > 1 and any(getattr(item, "form", None) == "tf" for item in value):
        advice = "Their states have nothing in common. Give the vertices in state space, with the same states"
        return Opaque("a cell of transfer functions", advice)
    if any(item.keys() != value[0].keys() for item in value):
        return Opaque("a cell of structs whose fields differ", "Give each vertex the same fields")
    fields = {name: [item[name] for item in value] for name in value[0]}
    is_single = {
        name: _is_constant(each) or (not layers(each) and each.count(each[0]) == len(each))
        for name, each in fields.items()
    }
    return Model({name: each[0] if is_single[name] else each for name, each in fields.items()}, "cell")
