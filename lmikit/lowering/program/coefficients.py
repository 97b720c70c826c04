"""The two forms in which a program holds its coefficients: listed entries, and products of factors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lmikit.lowering.program.factors import FactoredTerm
from lmikit.support.matrices import Array, Shape, join, outer_entries

CONSTANT = -1  # stands for an unknown in the entries of F₀; it picks the 1 from [x, 1]
CANCELLED = 1e-12  # what a pass takes for zero, relative to the terms that it has added up


@dataclass(frozen=True)
class Table:
    """Entries of the upper triangles: F_unknown[row, col] = value in the given block."""

    blocks: Array
    rows: Array
    cols: Array
    unknowns: Array
    values: Array

    @classmethod
    def joined(cls, tables: "list[Table]") -> Self:
        indices = [join([getattr(table, name) for table in tables]) for name in ("blocks", "rows", "cols", "unknowns")]
        return cls(indices[0], indices[1], indices[2], indices[3], join([table.values for table in tables], float))

    @classmethod
    def hermitian(cls, blocks: Array | int, rows: Array, cols: Array, unknowns: Array, values: Array) -> Self:
        """The table of M + Mᵀ, from entries of M in either triangle."""
        blocks = np.broadcast_to(blocks, rows.shape)
        return cls(blocks, np.minimum(rows, cols), np.maximum(rows, cols), unknowns, values * (1 + (rows == cols)))

    @classmethod
    def scalars(cls, blocks: Array, unknowns: Array, values: Array) -> Self:
        """The table of 1×1 blocks."""
        return cls(blocks, np.zeros_like(blocks), np.zeros_like(blocks), unknowns, values)

    def __getitem__(self, chosen: Array | slice) -> "Table":
        return Table(
            self.blocks[chosen], self.rows[chosen], self.cols[chosen], self.unknowns[chosen], self.values[chosen]
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def halves(self) -> Array:
        """Values of an upper triangular M with M + Mᵀ equal to the table's matrix."""
        return np.where(self.rows == self.cols, self.values / 2, self.values)

    def summed(self, round_off: float = 1e-15) -> "Table":
        """The same matrices with each entry once, in order of unknown, block, row and column.

        A sum that cancels to round-off is dropped: balancing would blow it up into a coefficient.
        """
        if not len(self):
            return self
        table = self[np.lexsort((self.cols, self.rows, self.blocks, self.unknowns))]
        keys = (table.unknowns, table.blocks, table.rows, table.cols)
        first = np.flatnonzero(np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
        sums = np.add.reduceat(table.values, first)
        terms = np.add.reduceat(np.abs(table.values), first)
        return replace(table[first], values=sums)[np.abs(sums) > round_off * terms]


@dataclass(frozen=True)
class Slots:
    """A matrix variable X: X[rows[e], cols[e]] = weights[e]·x[unknowns[e]], and zero elsewhere."""

    shape: Shape
    rows: Array
    cols: Array
    unknowns: Array
    weights: Array

    def matrix(self, x: Array) -> Array:
        X = np.zeros(self.shape)
        X[self.rows, self.cols] = self.weights * x[self.unknowns]
        return X

    def __getitem__(self, chosen: Array) -> "Slots":
        return Slots(self.shape, self.rows[chosen], self.cols[chosen], self.unknowns[chosen], self.weights[chosen])


@dataclass(frozen=True)
class Product:
    """Σ_t He(left[t]·X·right[t]ᵀ) in one block, where X is ``program.variables[variable]``."""

    block: int
    variable: int
    left: Array
    right: Array

    @cached_property
    def _side_by_side(self) -> tuple[Array, Array]:
        """[L₁, L₂, …] and [R₁, R₂, …], with which the sum over terms is one matrix product."""
        return np.hstack(list(self.left)), np.hstack(list(self.right))

    @cached_property
    def _large_terms(self) -> list[FactoredTerm]:
        if len(self.left) > 4 or self.left[0].size < 4000:
            return []
        return [
            FactoredTerm(L, R, np.float64) for L, R in zip(self.left, self.right, strict=True) if L.any() and R.any()
        ]

    def add_half(self, X: Array, out: Array) -> None:
        """Add an M with He(M) = Σ He(left[t]·X·right[t]ᵀ)."""
        for term in self._large_terms:
            term.add_to(out, X)
        if not self._large_terms:
            left, right = self._side_by_side
            out += (left.reshape(-1, len(X)) @ X).reshape(len(left), -1) @ right.T

    def value(self, X: Array) -> Array:
        self.add_half(X, half := np.zeros((self.left.shape[1],) * 2))
        return np.asarray(half + half.T)

    def gradient(self, Z: Array, slots: Slots) -> Array:
        """⟨F_e, Z⟩ for each slot e, before its weight. Z is symmetric, and may be a stack of matrices."""
        if Z.ndim == 2 and self._large_terms:
            return np.asarray(2 * sum(term.gradient(Z, 0)[slots.rows, slots.cols] for term in self._large_terms))
        (left, right), (p, q) = self._side_by_side, slots.shape
        whole = left.reshape(-1, p).T @ (Z @ right).reshape(*Z.shape[:-2], -1, q)
        return np.asarray(2 * whole[..., slots.rows, slots.cols])

    def table(self, slots: Slots) -> Table:
        parts = []
        for left, right in zip(self.left, self.right, strict=True):
            rows, cols, slot, values = outer_entries(left, right, slots.rows, slots.cols)
            parts.append(Table.hermitian(self.block, rows, cols, slots.unknowns[slot], values * slots.weights[slot]))
        return Table.joined(parts)
