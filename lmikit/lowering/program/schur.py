"""The Schur complement H_ab = Σ_blocks tr(F_a W F_b W) of an interior-point step, without forming any F_a.

Slot (i, j) of a product has the coefficient He(l·rᵀ), with l and r columns i and j of L and R, and

    tr(He(l rᵀ) W He(l′ r′ᵀ) W) = 2 [(lᵀW l′)(rᵀW r′) + (rᵀW l′)(lᵀW r′)].

For one slot, these numbers over all (i′, j′) form a matrix of low rank. So a batch of small matrix products gives a
batch of rows of H. The idea is that of MATLAB's LMI Lab and of Falkeborn, Löfberg and Hansson (2011).
Entries of the table use their sparsity instead, or their low rank.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lmikit.lowering.program.coefficients import CONSTANT, Product, Slots, Table
from lmikit.lowering.program.low_rank import LowRank, find_low_rank
from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array, Sparse, assemble, join, totals

MANY_LISTED = 12  # unknowns in a block, from which their rank is looked at
CACHE = 2**19  # bytes of a batch, so that it is gathered while still in the processor's cache


def _batches(count: int, bytes_each: int, budget: int = CACHE) -> Iterator[slice]:
    step = max(4, budget // max(bytes_each, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


class _Factored:
    """A product, with the rows of H that its variable owns and the columns of its factors among the block's."""

    def __init__(self, product: Product, slots: Slots, start: int, first_column: int) -> None:
        self.product, self.slots = product, slots
        self.span = slice(start, start + len(slots.rows))
        terms, (p, q) = len(product.left), slots.shape
        self.factors = np.hstack([*product.left, *product.right])
        self.left_columns = slice(first_column, first_column + terms * p)
        self.right_columns = slice(self.left_columns.stop, self.left_columns.stop + terms * q)
        lefts = self.left_columns.start + slots.rows[:, None] + p * np.arange(terms)
        rights = self.right_columns.start + slots.cols[:, None] + q * np.arange(terms)
        self.one, self.other = np.hstack([lefts, rights]), np.hstack([rights, lefts])  # F_e = Σ_k one_k·other_kᵀ


class _Columns:
    """The columns of H that one variable owns, as far as products fill its lower triangle.

    All blocks and terms go into the inner dimension of one matrix product, so that H is written once.
    """

    def __init__(self, own: list[_Factored], others: list[list[_Factored]], heights: dict[int, int]) -> None:
        self.own, self.slots, self.span = own, own[0].slots, own[0].span
        self.positions = self.slots.rows * self.slots.shape[1] + self.slots.cols
        self.reach = np.maximum.accumulate(self.slots.rows) + 1
        terms = {part.product.block: len(part.product.left) for part in own}
        bases = dict(zip(terms, np.cumsum([0, *(heights[b] * count for b, count in terms.items())]), strict=False))

        def stacked(columns: Array, block: int) -> Array:
            """Rows of the stacked Gram matrices: for each of these columns of the factors, one for each own term."""
            return np.asarray(bases[block] + columns[:, :, None] * terms[block] + np.arange(terms[block])).reshape(
                len(columns), -1
            )

        self.rows: list[tuple[int, Array, Array]] = []
        for parts in others:
            if shared := [part for part in parts if part.product.block in terms]:
                one = np.hstack([stacked(part.one, part.product.block) for part in shared])
                other = np.hstack([stacked(part.other, part.product.block) for part in shared])
                self.rows.append((shared[0].span.start, one, other))

    def write(self, H: Array, grams: dict[int, Array]) -> None:
        (p, q), count, first = self.slots.shape, len(self.positions), self.span.start
        left = 2 * np.vstack([grams[part.product.block][:, part.left_columns].reshape(-1, p) for part in self.own])
        right = np.vstack([grams[part.product.block][:, part.right_columns].reshape(-1, q) for part in self.own])
        mostly_empty = 24 * count < p * q
        for top, one, other in self.rows:
            rank = one.shape[1]
            work = (2 * rank * count if mostly_empty else p * q) + rank * (p + q)
            for batch in _batches(len(one), work * H.itemsize):
                width = batch.stop if top == first else count
                U, V = left.take(one[batch], axis=0), right.take(other[batch], axis=0)
                if mostly_empty:
                    U, V = U.take(self.slots.rows[:width], axis=2), V.take(self.slots.cols[:width], axis=2)
                    values = np.einsum("eks,eks->es", U, V)
                else:
                    whole = U[:, :, : self.reach[width - 1]].mT @ V
                    values = whole.reshape(len(whole), -1).take(self.positions[:width], axis=1, mode="wrap")
                H[top + batch.start : top + batch.stop, first : first + width] = values


class _Block:
    """One matrix block's share of H."""

    def __init__(self, size: int, factored: list[_Factored], table: Table) -> None:
        self.size, self.factored, self.table = size, factored, table
        self.factors = np.hstack([np.zeros((size, 0)), *(part.factors for part in factored)])
        self.listed, self.column = np.unique(table.unknowns, return_inverse=True)
        positions, place = np.unique(table.rows * size + table.cols, return_inverse=True)
        self.rows, self.cols = np.divmod(positions, size)
        self.halves = assemble(self.column, place, table.halves, (len(self.listed), len(positions)))
        by_position, by_unknown = 6.0 * len(positions) ** 2, len(self.listed) * (1e4 + size**2)
        self.by_position = not factored and by_position < by_unknown and len(positions) <= 4000

    @cached_property
    def _supports(self) -> list[tuple[Array, Array]]:
        """For each listed unknown, the rows that it touches and its dense coefficient on them."""
        order, supports = np.argsort(self.column, kind="stable"), []
        for chosen in np.split(order, np.flatnonzero(np.diff(self.column[order])) + 1):
            part = self.table[chosen]
            support, local = np.unique(np.append(part.rows, part.cols), return_inverse=True)
            width = len(support)
            half = totals(local[: len(part)] * width + local[len(part) :], part.halves, width**2).reshape(width, width)
            supports.append((support, half + half.T))
        return supports

    @cached_property
    def _low_rank(self) -> LowRank | None:
        return find_low_rank(self.size, self._supports) if len(self.listed) >= MANY_LISTED else None

    def _congruences(self, R: Array, chosen: Array) -> Iterator[tuple[Array, Array]]:
        """Batches of these among the listed unknowns k, with RᵀF_kR."""
        for batch in _batches(len(chosen), 8 * self.size**2, 8 * CACHE):
            Y = np.empty((batch.stop - batch.start, self.size, self.size))
            for out, number in zip(Y, chosen[batch].tolist(), strict=True):
                support, F = self._supports[number]
                rows = R[support]
                np.matmul(rows.T, F @ rows, out=out)
            yield self.listed[chosen[batch]], Y

    def gram(self, R: Array, dtype: np.dtype[np.floating]) -> Array:
        scaled = (R.T @ self.factors).astype(dtype, copy=False)
        return np.asarray(scaled.T @ scaled)

    def add_listed(self, H: Array, R: Array) -> None:
        """Add all that involves an entry of the table."""
        if not len(self.listed):
            return
        W = R @ R.T
        if self.by_position:
            top, bottom = W[self.rows], W[self.cols]
            kernel = top[:, self.rows] * bottom[:, self.cols] + top[:, self.cols] * bottom[:, self.rows]
            H[np.ix_(self.listed, self.listed)] += 2 * (self.halves @ (self.halves @ kernel).T)
            return
        others, low = np.arange(len(self.listed)), self._low_rank
        if low is not None:
            others = np.setdiff1d(others, low.members)
            self._add_low_rank(H, R, low)
        for unknowns, Y in self._congruences(W, others):
            rows = 2 * (self.halves @ Y[:, self.rows, self.cols].T).T
            H[unknowns[:, None], self.listed] += rows
            if low is not None:
                H[self.listed[low.members][:, None], unknowns] += rows[:, low.members].T
            for part in self.factored:
                cross = part.product.gradient(Y, part.slots)
                H[unknowns, part.span] += cross
                H[part.span, unknowns] += cross.T

    def _add_low_rank(self, H: Array, R: Array, low: LowRank) -> None:
        unknowns, scaled, starts = self.listed[low.members], low.vectors.T @ R, low.weights.indptr
        factors = R.T @ self.factors
        for batch in _batches(len(unknowns), 32 * len(scaled), 64 * CACHE):
            own = slice(starts[batch.start], starts[batch.stop])
            weights, gram = low.weights[batch, own], scaled[own] @ scaled.T
            H[unknowns[batch, None], unknowns] += (weights @ np.square(gram, out=gram)) @ low.weights.T
            inner = scaled[own] @ factors
            for part in self.factored:
                pairs = zip(part.one.T, part.other.T, strict=True)
                cross = weights @ sum(inner[:, one] * inner[:, other] for one, other in pairs)
                H[unknowns[batch], part.span] += cross
                H[part.span, unknowns[batch]] += cross.T

    def add_rows(self, out: Array, R: Array) -> None:
        """Add the packed RᵀF_aR to row a of ``out``."""
        rows, cols = np.tril_indices(self.size)
        positions, weights = rows * self.size + cols, np.where(rows == cols, 1.0, np.sqrt(2))
        scaled = self.factors.T @ R
        for part in self.factored:
            for batch in _batches(len(part.one), 8 * self.size**2):
                Y = scaled[part.one[batch]].mT @ scaled[part.other[batch]]
                out[part.span][batch] += weights * Y.reshape(len(Y), -1).take(positions, axis=1)
        for unknowns, Y in self._congruences(R, np.arange(len(self.listed))):
            out[unknowns] += weights * Y.reshape(len(Y), -1).take(positions, axis=1)


class Schur:
    """Assembles H for a program, again and again, with W_b = R_b·R_bᵀ.

    H has its own coordinates y = (units·x)[order]: the slots of each variable are adjacent and carry no weights, and
    the fullest variables come first.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        variables = {p.variable: program.variables[p.variable] for p in program.products}
        ranked = sorted(variables, key=lambda v: -len(variables[v].rows) / np.prod(variables[v].shape))
        slotted = join([variables[v].unknowns for v in ranked])
        self.order = np.append(slotted, np.setdiff1d(np.arange(program.count), slotted))
        self.units = np.ones(program.count)
        self.units[: len(slotted)] = join([variables[v].weights for v in ranked], float)
        place = np.argsort(self.order)
        table = program.table[program.table.unknowns != CONSTANT]
        table = replace(table, unknowns=place[table.unknowns], values=table.values / self.units[place[table.unknowns]])
        self._table = table = table[np.argsort(table.blocks, kind="stable")]
        bounds = np.searchsorted(table.blocks, np.arange(len(program.sizes) + 1))

        factored: dict[int, list[_Factored]] = {}
        for product in sorted(program.products, key=lambda p: ranked.index(p.variable)):
            slots, parts = variables[product.variable], factored.setdefault(product.block, [])
            parts.append(
                _Factored(product, slots, place[slots.unknowns[0]], parts[-1].right_columns.stop if parts else 0)
            )
        is_matrix = program.sizes > 1
        is_matrix[list(factored)] = True
        self._blocks = {
            b: _Block(int(program.sizes[b]), factored.get(b, []), table[bounds[b] : bounds[b + 1]])
            for b in np.flatnonzero(is_matrix).tolist()
        }
        self._scalars = table[~is_matrix[table.blocks]]
        by_variable = [
            [part for parts in factored.values() for part in parts if part.product.variable == v] for v in ranked
        ]
        heights = {b: parts[-1].right_columns.stop for b, parts in factored.items()}
        self._columns = [_Columns(own, by_variable[index:], heights) for index, own in enumerate(by_variable)]

    def to_program(self, y: Array) -> Array:
        """Unknowns of the program from H's coordinates; ``y`` may have several columns."""
        x = np.empty(y.shape)
        x[self.order] = (y.T / self.units).T
        return x

    def from_gradient(self, gradient: Array) -> Array:
        """A right-hand side in H's coordinates."""
        return np.asarray(gradient[self.order] / self.units)

    def magnitudes(self) -> Array:
        """For each unknown of H, about the norm that its coefficient would have if no terms cancelled."""
        squares = totals(self._table.unknowns, self._table.values**2, self.program.count)
        for block in self._blocks.values():
            lengths = (block.factors**2).sum(axis=0)
            for part in block.factored:
                squares[part.span] += (lengths[part.one] * lengths[part.other]).sum(axis=1)
        return np.sqrt(np.maximum(squares, 1e-300))

    def _scalar_rows(self, factors: list[Array]) -> tuple[Array, Sparse]:
        """The 1×1 blocks that have unknowns, and their scaled coefficients as the rows of a sparse matrix."""
        table = self._scalars
        blocks, rows = np.unique(table.blocks, return_inverse=True)
        weights = np.array([factors[b].item() ** 2 for b in blocks.tolist()])
        return blocks, sp.csr_array(
            (table.values * weights[rows], (rows, table.unknowns)), (len(blocks), len(self.order))
        )

    def assemble(self, factors: list[Array], out: Array | None = None) -> Array:
        """H, of which only the lower triangle counts. It is written into ``out``, in that array's precision."""
        count = self.program.count
        H = np.zeros((count, count)) if out is None else out
        for batch in _batches(count, count * H.itemsize):
            H[batch, : batch.stop] = 0.0
        grams = {b: block.gram(factors[b], H.dtype) for b, block in self._blocks.items() if block.factored}
        for columns in self._columns:
            columns.write(H, grams)
        for index, block in self._blocks.items():
            block.add_listed(H, factors[index])
        if len(self._scalars):
            A = self._scalar_rows(factors)[1]
            if A.nnz > 0.1 * A.shape[0] * count:
                A = A.toarray()
                for batch in _batches(count, 8 * count, 64 * CACHE):
                    H[batch] += A[:, batch].T @ A
            else:
                square = (A.T @ A).tocoo()
                H[square.row, square.col] += square.data
        return H

    def square_root(self, factors: list[Array], padding: int = 0) -> Array:
        """The dense S with H = S·Sᵀ and ``padding`` more zero columns.

        Row a is RᵀF_aR at the positions of ``Program.triangle``, with √2 off the diagonal.
        """
        sizes = self.program.sizes
        starts = np.append(0, np.cumsum(sizes * (sizes + 1) // 2))
        S = np.zeros((self.program.count, starts[-1] + padding))
        for index, block in self._blocks.items():
            block.add_rows(S[:, starts[index] : starts[index + 1]], factors[index])
        if len(self._scalars):
            blocks, A = self._scalar_rows(factors)
            S[:, starts[blocks]] = A.T.toarray()
        return S
