"""Parts of an affine matrix, chosen as in NumPy."""

from dataclasses import replace

import numpy as np

from lmikit.errors import InputError, ModelError
from lmikit.model import notation
from lmikit.model.affine import Affine
from lmikit.support.matrices import Array, identity


class _OutOfRange(InputError, IndexError):
    pass


def _label(chosen: Array) -> str:
    return f"{chosen[0]}:{chosen[-1] + 1}" if len(chosen) and (np.diff(chosen) == 1).all() else "..."


def part_of(M: Affine, key: object) -> Affine:
    if not isinstance(key, tuple):
        key = (0, key) if M.shape[0] == 1 else (key, 0 if M.shape[1] == 1 else slice(None))
    if len(key) != 2 or all(np.ndim(part) == 1 for part in key):
        raise ModelError("Index with X[rows, columns]. For a submatrix by two lists, write X[np.ix_(rows, columns)].")
    try:
        rows, cols = (np.arange(size)[part].ravel() for size, part in zip(M.shape, key, strict=True))
    except IndexError as error:
        raise _OutOfRange(f"Cannot index {M!r}: {error}.") from error
    single = all(isinstance(part, int | np.integer) for part in key)
    label = f"{rows[0]}, {cols[0]}" if single else ", ".join(map(_label, (rows, cols)))
    left, right = identity(M.shape[0])[rows], identity(M.shape[1])[cols].T
    return replace(M.between(left, right, notation.suffixed(M.shown, f"[{label}]", f"_{{{label}}}")), is_scalar=single)
