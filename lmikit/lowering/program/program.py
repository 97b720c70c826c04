"""The solver-neutral program: minimize cᵀx + offset subject to F_b(x) ⪰ 0 for each block b.

A block is F₀ + Σ He(L·X·Rᵀ) + Σ x_k F_k, where He(M) = M + Mᵀ. The products keep the structure that the fast path
lives on. The table lists all else, entry by entry.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lmikit.lowering.program.coefficients import CANCELLED, CONSTANT, Product, Slots, Table
from lmikit.support.matrices import Array, Matrix, assemble, outer_entries, ranges, totals

DENSE_ENTRIES, MOST_DENSE_ENTRIES = 30_000, 20_000_000  # of the matrix of F: for each product, and in all
MANY_SCALARS = 20  # blocks, from which equalities among them are looked for
_WITHOUT_CONSTANTS = ("starts", "first_rows", "diagonal", "stacks", "_listed", "_triangle")


class Kind(IntEnum):
    """What a block asks for. A back end sees only SEMIDEFINITE blocks."""

    SEMIDEFINITE = 0
    STRICT = 1
    ZERO = 2  # an equality, always 1×1


def mirror_images(table: Table, count: int, blocks: int) -> tuple[Array, Array, Array]:
    """Scalar blocks, later ones that equal them or their negatives to round-off, and that sign. A probe finds them."""
    probe = np.random.default_rng(0).uniform(1, 2, count + 1)[table.unknowns] * table.values
    values, terms = totals(table.blocks, probe, blocks), totals(table.blocks, np.abs(probe), blocks)
    order = (used := np.flatnonzero(terms))[np.argsort(np.abs(values[used]), kind="stable")]
    is_same = np.diff(np.abs(values[order])) <= 2e-15 * np.minimum(terms[order][1:], terms[order][:-1])
    first, second = np.minimum(order[:-1], order[1:])[is_same], np.maximum(order[:-1], order[1:])[is_same]
    return first, second, np.sign(values[first] * values[second])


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

    @property
    def strict_rows(self) -> Array:
        """For each of those rows, whether its block is strict."""
        return np.repeat(self.kinds == Kind.STRICT, self.sizes)

    @property
    def has_constants(self) -> bool:
        """Whether F(0) is other than zero."""
        return bool((self.table.unknowns == CONSTANT).any())

    @cached_property
    def equalities(self) -> tuple[Array, Array]:
        """Scalar blocks, and for each a later one that is its negative. Together they say that it is zero."""
        if np.count_nonzero(self.sizes == 1) < MANY_SCALARS:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        table = self.table[(self.sizes == 1)[self.table.blocks]]
        largest = np.zeros(len(self.sizes))
        np.maximum.at(largest, table.blocks, np.abs(table.values))
        table = replace(table, values=table.values / np.where(largest > 0, largest, 1.0)[table.blocks])
        first, second, signs = mirror_images(table, self.count, len(self.sizes))
        is_alone = np.bincount(np.append(first, second), minlength=len(self.sizes)) == 1
        kept = (signs < 0) & is_alone[first] & is_alone[second]
        return first[kept], second[kept]

    def split(self, flat: Array) -> list[Array]:
        """The blocks of a flat vector, as views."""
        bounds = zip(self.starts.tolist(), self.sizes.tolist(), strict=False)
        return [flat[start : start + size * size].reshape(size, size) for start, size in bounds]

    @cached_property
    def diagonal(self) -> Array:
        """The flat position of the diagonal entry of each row."""
        rows, blocks = ranges(np.zeros_like(self.sizes), self.sizes)
        return np.asarray(self.starts[blocks] + rows * (self.sizes[blocks] + 1))

    @cached_property
    def identity(self) -> Array:
        """Identity blocks, flat."""
        flat = np.zeros(self.starts[-1])
        flat[self.diagonal] = 1.0
        return flat

    def outer(self, rows: Array) -> Array:
        """The blocks vᵢ·vⱼ for a number vᵢ on each row, flat."""
        flat, on_diagonal = np.empty(self.starts[-1]), np.zeros(self.starts[-1])
        on_diagonal[self.diagonal] = rows
        for positions in self.stacks:
            vectors = on_diagonal[positions.diagonal(axis1=1, axis2=2)]
            flat[positions] = vectors[:, :, None] * vectors[:, None, :]
        return flat

    @cached_property
    def absolute(self) -> "Program":
        """The program in which nothing cancels. At ``|x|`` it gives the size of the terms that F(x) is the sum of."""
        result = replace(
            self,
            c=np.abs(self.c),
            offset=abs(self.offset),
            table=replace(self.table, values=np.abs(self.table.values)),
            variables=tuple(replace(slots, weights=np.abs(slots.weights)) for slots in self.variables),
            products=tuple(replace(p, left=np.abs(p.left), right=np.abs(p.right)) for p in self.products),
        )
        positions, unknowns, values = self._listed
        # These are shared, to save memory. It is applied too seldom to be worth a matrix.
        vars(result).update(starts=self.starts, _listed=(positions, unknowns, np.abs(values)), _matrix=None)
        return result

    def value(self, x: Array) -> Array:
        """F(x), flat."""
        return np.asarray(self.constant + self.linear(x))

    def magnitude(self, x: Array) -> Array:
        """M(x) = ``|F₀| + Σ|x_k||F_k|``, entry by entry and flat."""
        return self.absolute.value(np.abs(x))

    @cached_property
    def stacks(self) -> list[Array]:
        """For each block size s, the flat positions of all such blocks as an array of shape (blocks, s, s)."""
        return [
            self.starts[:-1][self.sizes == size, None, None] + np.arange(size * size).reshape(size, size)
            for size in np.unique(self.sizes[self.sizes > 0])
        ]

    def negative_part(self, flat: Array) -> Array:
        """The smallest N ⪰ 0 with M + N ⪰ 0, block by block."""
        result = np.zeros_like(flat)
        for positions in self.stacks:
            blocks = flat[positions]
            try:
                np.linalg.cholesky(blocks)
            except np.linalg.LinAlgError:
                eigenvalues, vectors = np.linalg.eigh(blocks)
                result[positions] = (vectors * np.maximum(-eigenvalues, 0)[:, None, :]) @ vectors.mT
        return result

    def triangle(self) -> tuple[Array, Array]:
        """Flat positions of the lower triangles, row by row, and of their mirror images."""
        return self._triangle

    @cached_property
    def _triangle(self) -> tuple[Array, Array]:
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

    @cached_property
    def _by_block(self) -> dict[int, list[Product]]:
        products: dict[int, list[Product]] = {}
        for product in self.products:
            products.setdefault(product.block, []).append(product)
        return products

    @cached_property
    def _matrix(self) -> Array | None:
        """Row k is F_k, flat. It is kept where one product with it is quicker than the calls for the terms."""
        length = int(self.starts[-1])
        if self.count * length > min(DENSE_ENTRIES * len(self.products), MOST_DENSE_ENTRIES):
            return None
        positions, unknowns, values = self._listed
        matrix = totals(unknowns * length + positions, values, self.count * length).reshape(self.count, length)
        for product in self.products:
            slots, (first, last) = self.variables[product.variable], self.starts[product.block : product.block + 2]
            left = product.left.T[slots.rows] * slots.weights[:, None, None]
            half = left @ product.right.T[slots.cols].mT
            matrix[slots.unknowns, first:last] += (half + half.mT).reshape(len(half), -1)
        return matrix

    def with_constants(self, table: Table, kinds: Array) -> "Program":
        """The program with these entries added to F₀. It shares what is known of the rest."""
        result = replace(self, kinds=kinds, table=Table.joined([self.table, table]))
        known = {name: vars(self)[name] for name in _WITHOUT_CONSTANTS if name in vars(self)}
        vars(result).update(known, _matrix=self._matrix)
        return result

    def linear(self, x: Array) -> Array:
        """F(x) − F₀, flat."""
        if (matrix := self._matrix) is not None:
            return np.asarray(x @ matrix)
        positions, unknowns, values = self._listed
        flat = totals(positions, values * x[unknowns], self.starts[-1])
        for block, products in self._by_block.items():
            half = np.zeros((self.sizes[block],) * 2)
            for product in products:
                product.add_half(self.variables[product.variable].matrix(x), half)
            flat[self.starts[block] : self.starts[block + 1]] += (half + half.T).ravel()
        return flat

    def adjoint(self, flat: Array) -> Array:
        """⟨F_k, Z⟩ for each unknown k, for symmetric blocks Z."""
        if (matrix := self._matrix) is not None:
            return np.asarray(matrix @ flat)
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
        if self._matrix is not None:
            return sp.csr_array(self._matrix.T)
        entries = self.entries()
        positions, unknowns, values = self._flatten(entries[entries.unknowns != CONSTANT])
        return sp.csr_array((values, (positions, unknowns)), shape=(int(self.starts[-1]), self.count))

    def congruence(self, block: int, basis: Array) -> "Program":
        """The program with F_b replaced by basisᵀ·F_b·basis."""
        inside = self.table.blocks == block
        old = self.table[inside]
        rows, cols, entry, values = outer_entries(basis.T, basis.T, old.rows, old.cols)
        new = Table.hermitian(block, rows, cols, old.unknowns[entry], values * old.halves[entry]).summed(CANCELLED)

        def project(factor: Array) -> Array:
            projected = basis.T @ factor
            return np.where(np.abs(projected) > CANCELLED * (np.abs(basis.T) @ np.abs(factor)), projected, 0.0)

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
