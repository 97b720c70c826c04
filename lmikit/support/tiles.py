"""Square matrices that decay away from a sparse pattern, kept as dense tiles so that BLAS does their products.

With a hundred entries in a row, that is ten times as quick as SciPy's sparse product. A dense matrix is one tile.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lmikit.support.clock import Clock
from lmikit.support.matrices import Array, Matrix, Sparse, dense, ranges, totals, triplets

SIDE = 32


class Exhausted(Exception):
    """A product would pass the limits of its grid."""


def tile_order(pattern: Sparse) -> Array:
    """An order of the rows in which each tile is a compact patch of the graph, by halving it again and again."""

    def ordered(graph: Sparse, rows: Array) -> list[Array]:
        if len(rows) <= SIDE:
            return [rows]
        order, half = reverse_cuthill_mckee(graph, symmetric_mode=True), SIDE * round(len(rows) / SIDE / 2)
        return [each for part in np.split(order, [half]) for each in ordered(graph[part][:, part], rows[part])]

    return np.concatenate(ordered(sp.csr_array(abs(pattern) + abs(pattern.T)), np.arange(pattern.shape[0])))


@dataclass
class Grid:
    """What the matrices of one computation share. None may have more than ``entries``, and all take ``work`` flops."""

    size: int
    side: int
    entries: float
    work: float
    clock: Clock

    @property
    def count(self) -> int:
        return -(-self.size // self.side)

    def of(self, matrix: Matrix) -> "Tiles":
        if self.side == self.size:
            return Tiles(self, np.zeros(1, np.int64), np.array(dense(matrix), order="C")[None])
        (rows, cols, values), side = triplets(matrix), self.side
        keys, place = np.unique(rows // side * self.count + cols // side, return_inverse=True)
        self.spend(0, len(keys))
        data = totals((place * side + rows % side) * side + cols % side, values, len(keys) * side**2)
        return Tiles(self, keys, data.reshape(-1, side, side))

    def spend(self, products: int, tiles: int) -> None:
        self.work -= 2.0 * products * self.side**3
        if self.work < 0 or tiles * self.side**2 > self.entries or self.clock.expired:
            raise Exhausted


@dataclass(frozen=True, eq=False)
class Tiles:
    """``keys`` number the tiles row by row, and are sorted."""

    grid: Grid
    keys: Array
    data: Array

    @cached_property
    def peaks(self) -> Array:
        """The largest magnitude in each tile."""
        return np.asarray(np.maximum(self.data.max(axis=(1, 2)), -self.data.min(axis=(1, 2))))

    @property
    def peak(self) -> float:
        return float(self.peaks.max(initial=0))

    @cached_property
    def norm(self) -> float:
        """A bound on the spectral norm, from the sums of the rows and of the columns."""
        sizes, (count, side), sums = np.abs(self.data), (self.grid.count, self.grid.side), []
        for axis, tile in zip((2, 1), np.divmod(self.keys, count), strict=True):
            index = tile[:, None] * side + np.arange(side)
            sums.append(totals(index.ravel(), sizes.sum(axis=axis).ravel(), 1).max())
        return float(np.sqrt(sums[0]) * np.sqrt(sums[1]))

    @property
    def T(self) -> "Tiles":
        rows, cols = np.divmod(self.keys, self.grid.count)
        order = np.argsort(keys := cols * self.grid.count + rows)
        return Tiles(self.grid, keys[order], np.ascontiguousarray(self.data.transpose(0, 2, 1)[order]))

    def __add__(self, other: "Tiles") -> "Tiles":
        keys = np.union1d(self.keys, other.keys)
        if len(keys) == len(self.keys) == len(other.keys):
            return Tiles(self.grid, keys, self.data + other.data)
        self.grid.spend(0, len(keys))
        data = np.zeros((len(keys), *self.data.shape[1:]))
        data[np.searchsorted(keys, self.keys)] = self.data
        data[np.searchsorted(keys, other.keys)] += other.data
        return Tiles(self.grid, keys, data)

    def __mul__(self, factor: float) -> "Tiles":
        return Tiles(self.grid, self.keys, factor * self.data)

    def after(self, other: "Tiles", least: float, *, is_symmetric: bool = False, on: Array | None = None) -> "Tiles":
        """selfᵀ·other, without the entries below ``least``. With ``on``, only the tiles with those keys are formed."""
        grid, count, side = self.grid, self.grid.count, self.grid.side
        (inner, rows), (rungs, cols) = np.divmod(self.keys, count), np.divmod(other.keys, count)
        lengths = np.bincount(rungs, minlength=count)
        grid.spend(0, 8 * lengths[inner].sum() // side**2)
        right, left = ranges((np.cumsum(lengths) - lengths)[inner], lengths[inner])
        is_kept = self.peaks[left] * other.peaks[right] * 4 > least
        is_kept &= rows[left] <= cols[right] if is_symmetric else True
        left, right = left[is_kept], right[is_kept]
        keys = rows[left] * count + cols[right]
        order = np.argsort(keys, kind="stable")
        order = order if on is None else order[np.isin(keys[order], on)]
        left, right, (keys, starts) = left[order], right[order], np.unique(keys[order], return_index=True)
        grid.spend(len(left), len(keys) * (1 + is_symmetric))
        data, ends = np.empty((len(keys), side, side)), [*starts[1:].tolist(), len(left)]
        for tile, start, end in zip(data, starts.tolist(), ends, strict=False):
            ours, theirs = self.data.take(left[start:end], 0), other.data.take(right[start:end], 0)
            np.dot(ours.reshape(-1, side).T, theirs.reshape(-1, side), out=tile)
        data *= np.abs(data) >= least
        is_used = data.any(axis=(1, 2))
        found = Tiles(grid, keys, data) if is_used.all() else Tiles(grid, keys[is_used], data[is_used])
        if not is_symmetric:
            return found
        found.data[found.keys % (count + 1) == 0] /= 2
        return found + found.T

    def keys_of(self, rows: Array, cols: Array) -> Array:
        return np.asarray(rows // self.grid.side * self.grid.count + cols // self.grid.side)

    def at(self, rows: Array, cols: Array) -> Array:
        if not len(self.keys):
            return np.zeros(len(rows))
        keys, side = self.keys_of(rows, cols), self.grid.side
        place = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.asarray(self.data[place, rows % side, cols % side] * (self.keys[place] == keys))

    def inner(self, other: "Tiles") -> float:
        """The trace of selfᵀ·other."""
        _, ours, theirs = np.intersect1d(self.keys, other.keys, assume_unique=True, return_indices=True)
        return float(np.vdot(self.data[ours], other.data[theirs]))

    def sparse(self) -> Sparse:
        grid, (rows, cols) = self.grid, np.divmod(self.keys, self.grid.count)
        starts = np.searchsorted(rows, np.arange(grid.count + 1)).astype(np.int32)
        matrix = sp.bsr_array((self.data, cols.astype(np.int32), starts), shape=(grid.count * grid.side,) * 2).tocsr()
        matrix.eliminate_zeros()
        matrix.resize((grid.size, grid.size))
        return matrix
