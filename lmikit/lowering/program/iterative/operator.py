"""The product of the Schur complement with a vector, x ↦ F*(W·F(x)·W), without the matrix.

It takes n³ operations and n² numbers for n states. Only the rows of W·F·W that the terms' narrow factors meet
are formed.
"""

from dataclasses import replace

import numpy as np

from lmikit.lowering.program.coefficients import CONSTANT, Table
from lmikit.lowering.program.factors import FactoredTerm, Precision, hull
from lmikit.lowering.program.iterative.terms import Gather, Terms, is_symmetric, terms_of
from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array, totals

FEW = 8  # listed unknowns of a block, up to which their columns of H are formed once and for all


class _Block:
    def __init__(self, size: int, terms: list[tuple[int, FactoredTerm]], table: Table, dtype: Precision) -> None:
        self.terms, self.table, self.dtype, self.size = terms, table, dtype, size
        ends = [end for _, term in terms for end in (term.right.rows.start, term.right.rows.stop - 1)]
        self.narrow = hull(np.append(ends, table.rows).astype(int))
        self.half = np.zeros((size, size), dtype)
        self.positions, self.values = table.rows * size + table.cols, table.halves.astype(dtype)

    def sandwich(self, matrices: dict[int, Array], x: Array, W: Array) -> Array:
        """The narrow rows of W·F(x)·W."""
        half, narrow = self.half, self.narrow
        half[narrow] = 0.0
        for variable, term in self.terms:
            term.add_to(half, matrices[variable])
        if len(self.table):
            np.add.at(half.reshape(-1), self.positions, self.values * x[self.table.unknowns].astype(self.dtype))
        if 2 * (narrow.stop - narrow.start) > self.size:
            return np.asarray(W[narrow] @ (half + half.T) @ W)
        first = W[narrow, narrow] @ half[narrow]  # F has only the narrow rows and columns
        first[:, narrow] += W[narrow] @ half[narrow].T
        return np.asarray(first @ W)


class Operator:
    """H for one program in one precision. ``update`` takes the W_b = R_b·R_bᵀ of an iteration."""

    def __init__(self, program: Program, dtype: Precision) -> None:
        self.program, self.dtype = program, dtype
        by_variable = {
            v: [p for p in program.products if p.variable == v] for v in {p.variable for p in program.products}
        }
        self.symmetric = {v: is_symmetric(program.variables[v], products) for v, products in by_variable.items()}
        self.terms: dict[int, list[Terms]] = {
            v: [terms_of(product, symmetric=self.symmetric[v]) for product in products]
            for v, products in by_variable.items()
        }
        table = program.table[program.table.unknowns != CONSTANT]
        factored = {product.block for product in program.products}
        is_scalar = (program.sizes == 1) & ~np.isin(np.arange(len(program.sizes)), list(factored))
        self._scalars, self._blocks, self._apart = table[is_scalar[table.blocks]], {}, {}
        for block in np.flatnonzero(~is_scalar).tolist():
            own, size = table[table.blocks == block], int(program.sizes[block])
            terms = [
                (v, FactoredTerm(L, R, dtype))
                for v, all_terms in self.terms.items()
                for each in all_terms
                if each.block == block
                for L, R in each.pairs
            ]
            if terms and 0 < len(np.unique(own.unknowns)) <= FEW:
                self._apart[block], own = own, own[:0]
            if terms or len(own):
                self._blocks[block] = _Block(size, terms, own, dtype)
        self._gathers = {v: Gather(program.variables[v], dtype, symmetric=self.symmetric[v]) for v in self.terms}

    def _column(self, block: int, unknown: int, W: Array) -> Array:
        """The block's share of a listed unknown's column of H. Listed rows count half: they are added twice."""
        program, table = self.program, self._apart[block]
        own = table[table.unknowns == unknown]
        support, places = np.unique([own.rows, own.cols], return_inverse=True)
        half = np.zeros((len(support),) * 2)
        np.add.at(half, tuple(places.reshape(2, -1)), own.halves)
        Z, column = W[:, support] @ (half + half.T) @ W[support], np.zeros(program.count)
        for product in (product for product in program.products if product.block == block):
            slots = program.variables[product.variable]
            column[slots.unknowns] += slots.weights * product.gradient(Z, slots)
        return column + totals(table.unknowns, table.halves * Z[table.rows, table.cols], program.count)

    def update(self, factors: list[Array]) -> None:
        exact = {block: factors[block] @ factors[block].T for block in self._blocks}
        self.W = {block: W.astype(self.dtype) for block, W in exact.items()}
        listed = [(block, k) for block, table in self._apart.items() for k in np.unique(table.unknowns).tolist()]
        self.listed = np.array([k for _, k in listed], np.int64)
        self.columns = np.reshape(
            [self._column(block, k, exact[block]) for block, k in listed], (-1, self.program.count)
        ).astype(self.dtype)
        blocks, rows = np.unique(self._scalars.blocks, return_inverse=True)
        weights = np.array([factors[b].item() ** 2 for b in blocks.tolist()])
        self.rows = replace(self._scalars, blocks=rows, values=self._scalars.values * weights[rows])

    def follow(self, other: "Operator") -> None:
        """Take the last update of the same operator in a higher precision."""
        self.W = {block: W.astype(self.dtype) for block, W in other.W.items()}
        self.listed, self.columns, self.rows = other.listed, other.columns.astype(self.dtype), other.rows

    def __call__(self, x: Array) -> Array:
        matrices, gradients = {v: gather.matrix(x) for v, gather in self._gathers.items()}, dict[int, Array]()
        result = np.zeros_like(x)
        for index, block in self._blocks.items():
            Z, table = block.sandwich(matrices, x, self.W[index]), block.table
            for variable, term in block.terms:
                gradient = term.gradient(Z, block.narrow.start)
                if gradients.setdefault(variable, gradient) is not gradient:
                    gradients[variable] += gradient
            if len(table):
                np.add.at(result, table.unknowns, block.values * Z[table.rows - block.narrow.start, table.cols])
        for variable, gradient in gradients.items():
            self._gathers[variable].add_gradient(gradient, result)
        result *= 2
        if len(self.listed):
            result += np.dot(x[self.listed], self.columns)
            np.add.at(result, self.listed, self.columns @ x)
        if len(rows := self.rows):
            np.add.at(
                result,
                rows.unknowns,
                rows.values * np.bincount(rows.blocks, rows.values * x[rows.unknowns])[rows.blocks],
            )
        return np.asarray(result)
