"""The equalities of a program as a sparse system, and the groups of them that share unknowns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lmikit.lowering.program.coefficients import CONSTANT, Table
from lmikit.lowering.program.program import Kind, Program, mirror_images
from lmikit.support.matrices import Array

LARGE = 1e5  # entries of a group's dense matrix
SPARSE = 0.08  # the share of those that are not zero


@dataclass(frozen=True)
class Equalities:
    """Arrays have one entry for each block of the program."""

    program: Program

    @cached_property
    def is_equality(self) -> Array:
        return np.asarray(self.program.kinds == Kind.ZERO)

    @cached_property
    def table(self) -> Table:
        """Without the equalities that repeat another, as both triangles of a symmetric one do."""
        program, table = self.program, self.program.table[self.is_equality[self.program.table.blocks]].summed()
        is_repeat = np.zeros(len(program.sizes), bool)
        is_repeat[mirror_images(table, program.count, len(program.sizes))[1]] = True
        return table[~is_repeat[table.blocks]]

    @cached_property
    def _linear(self) -> Table:
        return self.table[self.table.unknowns != CONSTANT]

    @cached_property
    def _labels(self) -> Array:
        linear, rows = self._linear, len(self.program.sizes)
        size = rows + self.program.count
        links = sp.coo_array((np.ones(len(linear)), (linear.blocks, rows + linear.unknowns)), shape=(size, size))
        return np.asarray(connected_components(links, directed=False)[1])

    @property
    def groups(self) -> Array:
        return self._labels[: len(self.program.sizes)]

    @cached_property
    def lengths(self) -> Array:
        """The number of unknowns in each."""
        return np.bincount(self._linear.blocks, minlength=len(self.program.sizes))

    @cached_property
    def shapes(self) -> tuple[Array, Array]:
        """The numbers of equalities and of unknowns in the group of each."""
        groups, count = self.groups, len(self._labels)
        heights = np.bincount(groups[self.lengths > 0], minlength=count)
        return heights[groups], np.bincount(self._labels[len(groups) :], minlength=count)[groups]

    @cached_property
    def is_large_and_sparse(self) -> Array:
        """Whether eliminating its group would fill a large matrix that is nearly empty now."""
        entries, (heights, widths) = np.bincount(self.groups, self.lengths)[self.groups], self.shapes
        return np.asarray((heights * widths > LARGE) & (entries < SPARSE * heights * widths))

    @property
    def work(self) -> float:
        """The operations that the largest elimination takes."""
        heights, widths = self.shapes
        return float((1.0 * heights * widths * np.maximum(heights, widths)).max(initial=0))
