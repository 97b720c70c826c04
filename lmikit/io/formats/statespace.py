"""The matrices in an ``ss`` object of MATLAB or Octave.

Its layout is private, and differs between them and between releases. So we search its properties for the part that has
a, b, c and d, and refuse whatever would make those matrices only a part of the model.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from lmikit.io.formats.entries import Entries, Opaque, matlab_object

CLASSES = ("ss", "sparss")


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


def state_space(properties: Entries) -> Entries | Opaque:
    """A, B, C, D, E and Ts as a struct."""
    parts = list(_parts(properties))
    data = next((part for part in parts if {"a", "b", "c", "d"} <= set(part)), {})
    times = [part[name] for part in parts for name in ("ts", "tsam") if name in part]
    if not times or not all(isinstance(data.get(name), np.ndarray) or sp.issparse(data.get(name)) for name in "abcd"):
        return matlab_object("ss")
    if any("delay" in name and _is_nonzero(value) for part in parts for name, value in part.items()):
        return Opaque("an ss object with delays", "In MATLAB, remove them first, with absorbDelay or pade")
    return {**{name.upper(): data.get(name, np.zeros((0, 0))) for name in "abcde"}, "Ts": times[0]}
