"""The solver-neutral program: minimize cᵀx + offset subject to F_b(x) ⪰ 0 for each block b.

A block is F₀ + Σ He(L·X·Rᵀ) + Σ x_k F_k, where He(M) = M + Mᵀ. The products keep the structure that the fast path
lives on. The table lists all else, entry by entry.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from lmikit.support.matrices import Array, Matrix, Shape, assemble, join, outer_entries, ranges, totals

CONSTANT = -1  # stands for an unknown in the entries of F₀; it picks the 1 from [x, 1]


class Kind(IntEnum):
    """What a block asks for. A back end sees only SEMIDEFINITE blocks."""

    SEMIDEFINITE = 0
    STRICT = 1
    ZERO = 2  # an equality, always 1×1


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
        indices = [join([getattr(table, field.name) for table in tables]) for field in fields(cls)[:-1]]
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
        return Table(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def halves(self) -> Array:
        """Values of an upper triangular M with M + Mᵀ equal to the table's matrix."""
        return np.where(self.rows == self.cols, self.values / 2, self.values)

    def summed(self) -> "Table":
        """The same matrices with each entry once, in order of unknown, block, row and column.

        A sum that cancels to round-off is dropped: balancing would blow it up into a coefficient.
        """
        if not len(self):
            return self
        table = self[np.lexsort((self.cols, self.rows, self.blocks, self.unknowns))]
        keys = (table.unknowns, table.blocks, table.rows, table.cols)
        first = np.flatnonzero(np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
        sums = np.add.reduceat(table.values, first)
        return replace(table[first], values=sums)[np.abs(sums) > 1e-15 * np.add.reduceat(np.abs(table.values), first)]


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

    def value(self, X: Array) -> Array:
        rows, (left, right) = self.left.shape[1], self._side_by_side
        half = (left.reshape(-1, len(X)) @ X).reshape(rows, -1) @ right.T
        return np.asarray(half + half.T)

    def gradient(self, Z: Array, slots: Slots) -> Array:
        """⟨F_e, Z⟩ for each slot e, before its weight. Z may be a stack of matrices."""
        (left, right), (p, q) = self._side_by_side, slots.shape
        whole = left.reshape(-1, p).T @ (Z @ right).reshape(*Z.shape[:-2], -1, q)
        return np.asarray(2 * whole[..., slots.rows, slots.cols])

    def table(self, slots: Slots) -> Table:
        parts = []
        for left, right in zip(self.left, self.right, strict=True):
            rows, cols, slot, values = outer_entries(left, right, slots.rows, slots.cols)
            parts.append(Table.hermitian(self.block, rows, cols, slots.unknowns[slot], values * slots.weights[slot]))
        return Table.joined(parts)


@dataclass(frozen=True)
class Program:
    """What a back end solves.

    A *flat* vector holds the full blocks one after another, each row by row. ``constant`` and ``coefficients`` give
    F(x) = constant + coefficients @ x in that form, which is all that a simple back end needs.
    """

    c: Array
    sizes: Array
    kinds: Array
    table: Table
    variables: tuple[Slots, ...] = ()
    products: tuple[Product, ...] = ()
    offset: float = 0.0

    @property
    def count(self) -> int:
        """The number of unknowns."""
        return len(self.c)

    @cached_property
    def starts(self) -> Array:
        """Where each block begins in a flat vector, and last the vector's length."""
        return np.append(0, np.cumsum(self.sizes**2))

    @cached_property
    def first_rows(self) -> Array:
        """The first row of each block if all stood on one diagonal, and last the number of rows."""
        return np.append(0, np.cumsum(self.sizes))

    def split(self, flat: Array) -> list[Array]:
        """The blocks of a flat vector, as views."""
        bounds = zip(self.starts.tolist(), self.sizes.tolist(), strict=False)
        return [flat[start : start + size * size].reshape(size, size) for start, size in bounds]

    @cached_property
    def identity(self) -> Array:
        """Identity blocks, flat."""
        flat, (rows, blocks) = np.zeros(self.starts[-1]), ranges(np.zeros_like(self.sizes), self.sizes)
        flat[self.starts[blocks] + rows * (self.sizes[blocks] + 1)] = 1.0
        return flat

    @cached_property
    def stacks(self) -> list[Array]:
        """For each block size s, the flat positions of all such blocks as an array of shape (blocks, s, s)."""
        return [
            self.starts[:-1][self.sizes == size, None, None] + np.arange(size * size).reshape(size, size)
            for size in np.unique(self.sizes[self.sizes > 0])
        ]

    def triangle(self) -> tuple[Array, Array]:
        """Flat positions of the lower triangles, row by row, and of their mirror images."""
        rows, blocks = ranges(np.zeros_like(self.sizes), self.sizes)
        cols, owner = ranges(np.zeros_like(rows), rows + 1)
        rows, sizes, starts = rows[owner], self.sizes[blocks[owner]], self.starts[blocks[owner]]
        return starts + rows * sizes + cols, starts + cols * sizes + rows

    def _flatten(self, table: Table) -> tuple[Array, Array, Array]:
        """Flat positions, unknowns and values of both triangles."""
        starts, sizes = self.starts[table.blocks], self.sizes[table.blocks]
        mirrored = table.rows != table.cols
        return (
            np.append(starts + table.rows * sizes + table.cols, (starts + table.cols * sizes + table.rows)[mirrored]),
            np.append(table.unknowns, table.unknowns[mirrored]),
            np.append(table.values, table.values[mirrored]),
        )

    @cached_property
    def _listed(self) -> tuple[Array, Array, Array]:
        return self._flatten(self.table[self.table.unknowns != CONSTANT])

    @cached_property
    def constant(self) -> Array:
        """F₀, flat."""
        positions, _, values = self._flatten(self.table[self.table.unknowns == CONSTANT])
        return totals(positions, values, self.starts[-1])

    def linear(self, x: Array) -> Array:
        """F(x) − F₀, flat."""
        positions, unknowns, values = self._listed
        flat = totals(positions, values * x[unknowns], self.starts[-1])
        for product in self.products:
            value = product.value(self.variables[product.variable].matrix(x))
            flat[self.starts[product.block] : self.starts[product.block + 1]] += value.ravel()
        return flat

    def adjoint(self, flat: Array) -> Array:
        """⟨F_k, Z⟩ for each unknown k, for symmetric blocks Z."""
        positions, unknowns, values = self._listed
        result = totals(unknowns, values * flat[positions], self.count)
        for product in self.products:
            slots, size = self.variables[product.variable], self.sizes[product.block]
            Z = flat[self.starts[product.block] : self.starts[product.block + 1]].reshape(size, size)
            result[slots.unknowns] += slots.weights * product.gradient(Z, slots)
        return result

    @cached_property
    def coefficient_norms(self) -> Array:
        """Estimates of ‖F_k‖ from a few random probes. Unlike the sizes of the factors, they see terms cancel."""
        random, (lower, upper), squares = np.random.default_rng(0), self.triangle(), np.zeros(self.count)
        probe = np.empty(self.starts[-1])
        for _ in range(6):
            probe[lower] = probe[upper] = random.normal(size=len(lower))
            squares += self.adjoint(probe) ** 2
        return np.sqrt(squares / 6)

    def block_value(self, block: int, x: Array, constant: float = 1.0) -> Matrix:
        """constant·F₀ + Σ x_k F_k for one block."""
        table, size = self.table[self.table.blocks == block], int(self.sizes[block])
        half = assemble(table.rows, table.cols, table.halves * np.append(x, constant)[table.unknowns], (size, size))
        products = (p.value(self.variables[p.variable].matrix(x)) for p in self.products if p.block == block)
        return sum(products, half + half.T)

    def entries(self, block: int | None = None) -> Table:
        """Every entry of F₀ and of each F_k, with the products multiplied out; of one block, if one is named."""
        listed = self.table if block is None else self.table[self.table.blocks == block]
        products = [p.table(self.variables[p.variable]) for p in self.products if block in (None, p.block)]
        return Table.joined([listed, *products]).summed()

    def entry_count(self) -> float:
        """An upper bound on ``len(self.entries())``, without forming them."""
        count = float(len(self.table))
        for product in self.products:
            slots = self.variables[product.variable]
            left, right = np.count_nonzero(product.left, axis=1), np.count_nonzero(product.right, axis=1)
            count += float((left[:, slots.rows] * right[:, slots.cols]).sum())
        return count

    def coefficients(self) -> Matrix:
        """The sparse matrix whose column k is F_k, flat."""
        entries = self.entries()
        positions, unknowns, values = self._flatten(entries[entries.unknowns != CONSTANT])
        return sp.csr_array((values, (positions, unknowns)), shape=(int(self.starts[-1]), self.count))

    def congruence(self, block: int, basis: Array) -> "Program":
        """The program with F_b replaced by basisᵀ·F_b·basis."""
        inside = self.table.blocks == block
        old = self.table[inside]
        rows, cols, entry, values = outer_entries(basis.T, basis.T, old.rows, old.cols)
        new = Table.hermitian(block, rows, cols, old.unknowns[entry], values * old.halves[entry]).summed()

        def project(factor: Array) -> Array:
            projected = basis.T @ factor
            return np.where(np.abs(projected) > 1e-13 * (np.abs(basis.T) @ np.abs(factor)), projected, 0.0)

        new = new[np.abs(new.values) > 1e-13 * _largest_by_unknown(old, self.count)[new.unknowns]]
        products = tuple(
            replace(p, left=project(p.left), right=project(p.right)) if p.block == block else p
            for p in self.products
            if p.block != block or basis.size
        )
        sizes = self.sizes.copy()
        sizes[block] = basis.shape[1]
        return replace(self, sizes=sizes, table=Table.joined([self.table[~inside], new]), products=products)

    def with_unknowns(self, kept: Array) -> "Program":
        """The program with the unknowns outside the boolean mask ``kept`` set to zero and removed."""
        number = np.append(np.cumsum(kept) - 1, CONSTANT)
        table = self.table[np.append(kept, True)[self.table.unknowns]]
        remaining = [slots[kept[slots.unknowns]] for slots in self.variables]
        return replace(
            self,
            c=self.c[kept],
            table=replace(table, unknowns=number[table.unknowns]),
            variables=tuple(replace(slots, unknowns=number[slots.unknowns]) for slots in remaining),
            products=tuple(p for p in self.products if len(remaining[p.variable].rows)),
        )

    def with_blocks(self, kept: Array) -> "Program":
        """The program without the blocks outside the boolean mask ``kept``."""
        number = np.cumsum(kept) - 1
        table = self.table[kept[self.table.blocks]]
        return replace(
            self,
            sizes=self.sizes[kept],
            kinds=self.kinds[kept],
            table=replace(table, blocks=number[table.blocks]),
            products=tuple(replace(p, block=int(number[p.block])) for p in self.products if kept[p.block]),
        )

    def with_scalars(self, count: int, kind: Kind, table: Table) -> "Program":
        """The program with ``count`` more 1×1 blocks, which ``table`` numbers from 0."""
        return replace(
            self,
            sizes=np.append(self.sizes, np.ones(count, np.int64)),
            kinds=np.append(self.kinds, np.full(count, kind)),
            table=Table.joined([self.table, replace(table, blocks=table.blocks + len(self.sizes))]),
        )


def _largest_by_unknown(table: Table, count: int) -> Array:
    largest = np.zeros(count + 1)
    np.maximum.at(largest, table.unknowns, np.abs(table.values))
    return largest


@dataclass(frozen=True)
class Step:
    """What a pass returns: the new program, and the way back from it.

    ``primal`` maps the new program's unknowns to the old one's. ``dual`` maps its list of dual blocks; it is told
    the weight of the objective, which is 1 for an optimum and 0 for a certificate of infeasibility. ``affine`` is
    the matrix with [x_old, 1] = affine @ [x_new, 1], where the pass removes or adds unknowns in that way.
    """

    program: Program
    note: str = ""
    primal: Callable[[Array], Array] = lambda x: x
    dual: Callable[[list[Matrix], float], list[Matrix]] = lambda duals, _weight: duals
    affine: Matrix | None = None


def selection_step(program: Program, reduced: Program, kept: Array, note: str) -> Step:
    """The step that keeps these unknowns of ``program`` and sets the others to zero."""
    affine = sp.eye_array(program.count + 1, format="csc")[:, np.append(kept, True)]
    return Step(reduced, note, lambda x: np.asarray(affine @ np.append(x, 1.0))[:-1], affine=affine)
