"""Indices and concatenation, by MATLAB's rules. They serve arrays of numbers and the items of cells alike."""

from collections.abc import Sequence

import numpy as np

from lmikit.io.formats.scripts.values import Budget, Unknown, Value, array, is_vector, outside, padded, real, shaped
from lmikit.support.matrices import Array

MAX_DIMENSIONS = 6
ALL = slice(None)  # the index ":"


def _places(index: Value, extent: int) -> Array:
    """Counted from 0, in the shape that they give to a result."""
    if index is ALL:
        return np.arange(extent)[:, None]
    if array(index).dtype == bool:
        found = np.flatnonzero(index.ravel("F"))
        if index.size == 1:
            return found.reshape(len(found), len(found))
        return found[None] if index.shape == (1, index.size) else found[:, None]
    if not ((real(index) >= 1) & (index < 2**40) & (index % 1 == 0)).all():
        raise Unknown("has an index that is not a positive whole number")
    return np.asarray(index, np.int64) - 1


def extents(M: Array, count: int) -> tuple[int, ...]:
    """What ``end`` is in each of so many indices."""
    if count == 1:
        return (M.size,)
    if not M.ndim <= count <= MAX_DIMENSIONS:
        raise outside(f"{count} indices into {M.ndim} dimensions")
    return padded(M, count).shape


def _within(M: Array, indices: Sequence[Value]) -> list[Array]:
    sides = extents(M, len(indices))
    places = [_places(index, side) for index, side in zip(indices, sides, strict=True)]
    if any(each.max(initial=-1) >= side for each, side in zip(places, sides, strict=True)):
        raise Unknown("has an index past the end of its array")
    return places


def read(M: Array, indices: Sequence[Value], budget: Budget) -> Array:
    if not indices:
        return M
    places = _within(M, indices)
    if len(places) > 1:
        budget.allow(each.size for each in places)
        return shaped(padded(M, len(places))[np.ix_(*(each.ravel("F") for each in places))])
    budget.allow(places[0].shape)
    if M.ndim > 2 and max(M.shape) == M.size and indices[0] is not ALL and places[0].size != 1:
        raise outside("a single index into a vector along a third axis")
    found = M.T.flat[places[0].ravel("F")].reshape(places[0].shape, order="F")
    if indices[0] is not ALL and is_vector(M) and M.size != 1 and is_vector(found):  # a vector keeps its direction
        found = found.reshape((1, found.size) if M.shape[0] == 1 else (found.size, 1))
    return shaped(found)


def _grown(M: Array, shape: tuple[int, ...], like: Array, budget: Budget) -> Array:
    """The array itself, if it has that shape and can hold such values."""
    dtype = like.dtype if M.shape == (0, 0) and like.dtype != object and M.dtype != object else np.result_type(M, like)
    if M.shape + (1,) * (len(shape) - M.ndim) == shape and dtype == M.dtype:
        return padded(M, len(shape))
    budget.allow(shape)
    larger = np.zeros(shape, dtype)
    if dtype.hasobject:
        budget.spend(50 * larger.size)
        larger.fill(np.zeros((0, 0)))
    M = padded(M, len(shape))
    larger[tuple(map(slice, M.shape))] = M
    return larger


def _write_linear(M: Array, index: Value, new: Array, budget: Budget) -> Array:
    places, shape = _places(index, M.size).ravel("F"), M.shape
    if new.size not in (1, places.size):
        raise Unknown("assigns values that do not fit their places")
    if (length := int(places.max(initial=-1)) + 1) > M.size:
        if not (is_vector(M) or M.shape == (0, 0)):
            raise Unknown("has an index past the end of its matrix")
        shape = (1, length) if M.shape[0] <= 1 else (length, 1)
    M = _grown(M, shape, new, budget)
    M[np.unravel_index(places, shape, order="F") if places.size else slice(0)] = new.ravel("F") if places.size else 0
    return M


def _blank_extents(indices: Sequence[Value], new: Array) -> list[int]:
    """In a variable that is still empty, each colon takes its length from the values."""
    is_wide = [index is ALL or _places(index, 0).size != 1 for index in indices]
    sides = list(new.shape) if sum(is_wide) >= new.ndim else [side for side in new.shape if side != 1]
    if sum(is_wide) > new.ndim and not all(is_wide):
        raise outside("more colons than the values have dimensions")
    return [sides.pop(0) if wide and sides else 1 for wide in is_wide]


def write(M: Array, indices: Sequence[Value], new: Array, budget: Budget) -> Array:
    """It works in place where it can."""
    if not (indices and new.size):
        raise outside("an empty assignment")
    if M.dtype == bool and M.size and new.dtype != bool:  # MATLAB and Octave disagree on what then holds the result
        if not np.isin(new, (0, 1)).all():
            raise outside("an assignment of numbers to truth values")
        new = new != 0
    if len(indices) == 1:
        budget.allow([M.size if indices[0] is ALL else array(indices[0]).size])
        return shaped(_write_linear(M, indices[0], new, budget))
    sides = extents(M, len(indices)) if M.shape != (0, 0) else (0,) * len(indices)
    lengths = sides if M.shape != (0, 0) else _blank_extents(indices, new)
    places = [_places(index, length).ravel("F") for index, length in zip(indices, lengths, strict=True)]
    budget.allow(counts := [each.size for each in places])
    if new.size != 1 and [count for count in counts if count != 1] != [side for side in new.shape if side != 1]:
        raise Unknown("assigns values that do not fit their places")
    shape = tuple(max(side, int(each.max(initial=-1)) + 1) for each, side in zip(places, sides, strict=True))
    if 0 in counts and shape != sides:
        raise outside("an empty assignment")
    M = _grown(M.reshape(sides) if M.shape == (0, 0) and len(sides) > 2 else M, shape, new, budget)
    M[np.ix_(*places)] = new.reshape(counts if new.size != 1 else (), order="F")
    return shaped(M)


def delete(M: Array, indices: Sequence[Value], budget: Budget) -> Array:
    places, axes = _within(M, indices), [axis for axis, index in enumerate(indices) if index is not ALL]
    if len(axes) != 1 or (len(indices) == 1 and not (is_vector(M) and M.size > 1)):
        raise outside("a deletion of other than rows, columns or entries of a vector")
    budget.allow(M.shape)
    axis = axes[0] if len(indices) > 1 else int(M.shape[0] == 1)
    return shaped(np.delete(padded(M, len(indices)), places[axes[0]].ravel(), axis))


def concatenate(parts: Sequence[Array], axis: int, budget: Budget) -> Array:
    """``[]`` adds nothing, and nor does an empty vector that does not fit."""
    if not 0 <= axis < MAX_DIMENSIONS:
        raise outside("a concatenation along that axis")
    kept = [part for part in parts if part.shape != (0, 0)]
    if axis < 2 and any(part.size for part in kept):
        kept = [part for part in kept if part.shape not in ((1, 0), (0, 1))]
    if not kept:
        return np.zeros((0, 0), parts[0].dtype if parts else float)
    count = max(axis + 1, *(part.ndim for part in kept))
    kept = [padded(part, count) for part in kept]
    if len({part.shape[:axis] + part.shape[axis + 1 :] for part in kept}) > 1:
        raise Unknown("joins rows or blocks that differ in length", "Give them equal lengths")
    budget.allow([sum(part.size for part in kept)])
    return shaped(np.concatenate(kept, axis, dtype=np.result_type(*{part.dtype for part in parts})))
