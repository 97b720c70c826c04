"""The matrices in an ``ss``, ``tf`` or ``zpk`` object of MATLAB or Octave.

Its layout is private, and differs between them and between releases. So we search its properties for the part that has
a, b, c and d, or the polynomials, and refuse whatever would make those only a part of the model.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from lmikit.control.systems.transfer import MAX_ORDER, Polynomials, realize
from lmikit.errors import InputError
from lmikit.io.formats.entries import Entries, Items, Model, Opaque, matlab_object
from lmikit.support.matrices import Array

CLASSES = ("ss", "sparss", "tf", "zpk")


def _unboxed(value: object) -> object:
    """Older layouts keep each property in a cell of its own."""
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    return value


def _parts(value: object) -> Iterator[Entries]:
    if isinstance(value := _unboxed(value), dict):
        part = {name.lower().rstrip("_"): _unboxed(item) for name, item in value.items()}
        yield part
        for name, item in part.items():
            if name != "userdata":
                yield from _parts(item)


def _is_nonzero(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_is_nonzero, value.values() if isinstance(value, dict) else value))
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and bool(value.any())


def vectors(value: object) -> list[list[Array]]:
    """One vector, or a cell of them, by output and input. Octave wraps each in an object."""
    items, shape = (value, value.shape) if isinstance(value, Items) else ([value], (1, 1))
    found = [_unboxed(each.get("poly")) if isinstance(each := _unboxed(item), dict) else each for item in items]
    arrays = [each for each in found if isinstance(each, np.ndarray) and each.dtype.kind in "iufc"]
    is_flat = all(each.size in (0, *each.shape) and each.size <= 2 * MAX_ORDER for each in arrays)
    if len(arrays) != len(found) or len(shape) != 2 or not (arrays and is_flat):
        raise ValueError("these are no vectors")
    return [[each.ravel() for each in arrays[row :: shape[0]]] for row in range(shape[0])]


def realization(numerators: Polynomials, denominators: Polynomials, Ts: object) -> Model | Opaque:
    try:
        matrices = dict(zip("ABCD", realize(numerators, denominators), strict=True))
    except InputError as error:
        return Opaque("a transfer function", str(error).removesuffix("."))
    if not matrices["A"].size:
        return Opaque("a transfer function", "The transfer function has no poles. Give the plant's dynamics")
    return Model({**matrices, "E": np.zeros((0, 0)), "Ts": Ts}, "tf")


def _transfer_function(parts: list[Entries], Ts: object) -> Entries | Opaque:
    for part in parts:
        if {"num", "den"} <= set(part):
            return realization(vectors(part["num"]), vectors(part["den"]), Ts)
        if {"z", "p", "k"} <= set(part):
            above, below = ([[np.atleast_1d(np.poly(x)) for x in row] for row in vectors(part[key])] for key in "zp")
            gains = np.reshape(part["k"], (len(above), len(above[0])))
            return realization(
                [[k * x for k, x in zip(*row, strict=True)] for row in zip(gains, above, strict=True)], below, Ts
            )
    raise ValueError("it has no polynomials")


def state_space(properties: Entries, kind: str) -> Entries | Opaque:
    """A, B, C, D, E and Ts as a struct."""
    parts = list(_parts(properties))
    data = next((part for part in parts if {"a", "b", "c", "d"} <= set(part)), {})
    if not (times := [part[name] for part in parts for name in ("ts", "tsam") if name in part]):
        return matlab_object(kind)
    if any("delay" in name and _is_nonzero(value) for part in parts for name, value in part.items()):
        return Opaque("a model with delays", "In MATLAB, remove them first, with absorbDelay or pade")
    if all(isinstance(data.get(name), np.ndarray) or sp.issparse(data.get(name)) for name in "abcd"):
        return {**{name.upper(): data.get(name, np.zeros((0, 0))) for name in "abcde"}, "Ts": times[0]}
    try:
        return _transfer_function(parts, times[0])
    except (TypeError, ValueError):
        return matlab_object(kind)
