"""Find the equalities that a constraint hides.

Source: F(x) ⪰ 0, where VᵀF(x)V = 0 for every x, so that the constraint has no interior.
Target: F(x)[p, :]·V = 0 and F(x)[p, p] ⪰ 0, where the unit vectors p complete V to a basis.
A semidefinite matrix whose quadratic form vanishes on a subspace annihilates that subspace.
"""

from collections.abc import Iterator

import numpy as np

from lmikit.lowering.coefficients import Table
from lmikit.lowering.program import Kind, Program
from lmikit.lowering.step import Step
from lmikit.support.matrices import Array, Matrix, dense, null_basis, outer_entries

MAX_SIZE = 1000  # of a block that the dense searches of the presolve look into
TOLERANCE = 1e-11


def semidefinite_sign(matrix: Array) -> int:
    """1 or −1 if the matrix is positive or negative semidefinite and not zero, else 0."""
    support = np.flatnonzero(np.abs(matrix).max(axis=0, initial=0) > TOLERANCE)
    diagonal = matrix.diagonal()[support]
    if len(support) == 0 or not ((diagonal > 0).all() or (diagonal < 0).all()):
        return 0
    eigenvalues = np.linalg.eigvalsh(matrix[np.ix_(support, support)] / np.sqrt(np.outer(diagonal, diagonal)))
    sign = int(np.sign(diagonal[0]))
    return sign if (sign * eigenvalues).min() >= -TOLERANCE else 0


def _open_rows(program: Program, table: Table, block: int) -> Array:
    """The rows on which V may be nonzero, as far as coefficient matrices with a single diagonal sign tell."""
    count, unknowns = program.count + 1, table.unknowns + 1

    def having(entries: Array) -> Array:
        return np.bincount(unknowns[entries], minlength=count) > 0

    mixed = having(table.rows != table.cols) | (having(table.values > 0) & having(table.values < 0))
    for product in program.products:
        if product.block == block:
            mixed[program.variables[product.variable].unknowns + 1] = True
    is_open = np.ones(program.sizes[block], bool)
    is_open[table.rows[~mixed[unknowns]]] = False
    return is_open


def _vanishing_subspace(program: Program, block: int, table: Table) -> Array:
    """A basis V with VᵀF(x)V = 0 for all x. It may have no columns.

    V shrinks until a random F(x) vanishes on it: to the null space of each semidefinite coefficient, and for each
    product L·X·Rᵀ to the larger of the null spaces of Lᵀ and Rᵀ. Subspaces of other origins go unnoticed.
    """
    size, random = int(program.sizes[block]), np.random.default_rng(0)
    V = np.eye(size)[:, _open_rows(program, table, block)]
    if V.size == 0:
        return V
    sample = dense(program.block_value(block, random.uniform(1, 2, program.count), random.uniform(1, 2)))
    tolerance = TOLERANCE * max(1.0, np.abs(sample).max())

    def restrictions() -> Iterator[Array]:
        on_diagonal = np.unique(table.unknowns[table.rows == table.cols])
        for unknown in on_diagonal[:8]:
            weights = np.zeros(program.count + 1)
            weights[unknown] = 1.0
            restricted = V.T @ dense(program.block_value(block, weights[:-1], weights[-1])) @ V
            if semidefinite_sign(restricted):
                yield null_basis(restricted, TOLERANCE * np.abs(restricted).max())[1]
        for product in program.products:
            if product.block == block:
                for pair in zip(product.left, product.right, strict=True):
                    bases = [null_basis(side.T @ V, TOLERANCE * np.abs(side).max())[1] for side in pair]
                    yield max(bases, key=lambda basis: basis.shape[1])

    zero_diagonal = np.eye(size)[:, np.abs(sample.diagonal()) == 0]
    for basis in restrictions():
        V = V @ basis
        if np.abs(V.T @ sample @ V).max(initial=0) <= tolerance:
            break
    if V.size and np.abs(V.T @ sample @ V).max() <= tolerance:
        return V
    # A diagonal entry that is always zero is such a subspace too.
    return zero_diagonal[:, :1] if (zero_diagonal.T @ sample @ zero_diagonal).any() else zero_diagonal


def _reduce(program: Program, block: int, V: Array) -> Step:
    size, width = V.shape
    others = np.setdiff1d(np.arange(size), null_basis(V.T, TOLERANCE)[0])
    N = np.eye(size)[:, others]
    entries, parts = program.entries(block), []
    for i, j in ((entries.rows, entries.cols), (entries.cols, entries.rows)):
        rows, cols, entry, values = outer_entries(N.T, V.T, i, j)
        parts.append(Table.scalars(rows * width + cols, entries.unknowns[entry], values * entries.halves[entry]))
    equalities = Table.joined(parts).summed()
    equalities = equalities[np.abs(equalities.values) > TOLERANCE * np.abs(entries.values).max(initial=0)]
    first = len(program.sizes)
    reduced = program.congruence(block, N).with_scalars(len(others) * width, Kind.ZERO, equalities)

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        # The multiple of VVᵀ is free of cost; it is chosen to make the whole semidefinite.
        Z, Y = dense(duals[block]), np.reshape(duals[first:], (len(others), width)) / 2
        inner = np.block([[Z, Y], [Y.T, Y.T @ np.linalg.pinv(Z, rcond=1e-12, hermitian=True) @ Y]])
        basis = np.hstack([N, V])
        return [*duals[:block], basis @ inner @ basis.T, *duals[block + 1 : first]]

    return Step(reduced, f"found hidden equalities: block {block} vanishes on {width} of {size} dimensions", dual=dual)


def expose_equalities(program: Program) -> Iterator[Step]:
    order = np.argsort(program.table.blocks, kind="stable")
    table = program.table[order]
    bounds = np.searchsorted(table.blocks, np.arange(len(program.sizes) + 1))
    for block in np.flatnonzero((program.sizes > 1) & (program.sizes <= MAX_SIZE)).tolist():
        listed = table[bounds[block] : bounds[block + 1]]
        while (V := _vanishing_subspace(program, block, listed)).size:
            step = _reduce(program, block, V)
            yield step
            program = step.program
            listed = program.table[program.table.blocks == block]
