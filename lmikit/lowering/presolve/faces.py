"""Find the equalities that a constraint hides.

Source: F(x) ⪰ 0, where VᵀF(x)V = 0 for every x, so that the constraint has no interior.
Target: F(x)[p, :]·V = 0 and F(x)[p, p] ⪰ 0, where the unit vectors p complete V to a basis.
A semidefinite matrix whose quadratic form vanishes on a subspace annihilates that subspace.
"""

from collections.abc import Iterator

import numpy as np

from lmikit.lowering.presolve.step import Step
from lmikit.lowering.program.coefficients import CANCELLED, Table
from lmikit.lowering.program.program import Kind, Program
from lmikit.support.matrices import Array, Matrix, dense, null_basis, outer_entries

MAX_SIZE = 1000  # of a block that the dense searches of the presolve look into
TOLERANCE = 1e-11  # of the searches. What they find is then tested in a way that no change of units alters
ROUND_OFF = 1e-14  # beside an unknown's largest coefficient. An equality made of round-off would be a real restriction


def semidefinite_sign(matrix: Array) -> int:
    """1 or −1 if the matrix is positive or negative semidefinite and not zero, else 0."""
    support = np.flatnonzero(np.abs(matrix).max(axis=0, initial=0) > TOLERANCE)
    diagonal = matrix.diagonal()[support]
    if len(support) == 0 or not ((diagonal > 0).all() or (diagonal < 0).all()):
        return 0
    eigenvalues = np.linalg.eigvalsh(matrix[np.ix_(support, support)] / np.sqrt(np.outer(diagonal, diagonal)))
    sign = int(np.sign(diagonal[0]))
    return sign if (sign * eigenvalues).min() >= -TOLERANCE else 0


def envelope(matrix: Array) -> Array:
    """The larger of |Mᵢⱼ| and √|Mᵢᵢ·Mⱼⱼ|. Beside it, round-off where a computed projector should be zero is small."""
    lengths = np.sqrt(np.abs(matrix.diagonal()))
    return np.asarray(np.maximum(np.abs(matrix), np.outer(lengths, lengths)))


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
    point = random.uniform(1, 2, program.count), random.uniform(1, 2)
    sample, magnitude = (dense(each.block_value(block, *point)) for each in (program, program.absolute))

    def vanishes(basis: Array) -> bool:
        terms = np.abs(basis.T) @ envelope(magnitude) @ np.abs(basis)
        return bool((np.abs(basis.T @ sample @ basis) <= CANCELLED * terms).all())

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

    for basis in restrictions():
        terms, V = np.abs(V) @ np.abs(basis), V @ basis
        V[np.abs(V) <= CANCELLED * terms] = 0.0
        if vanishes(V):
            break
    if V.size and vanishes(V):
        return V
    # A diagonal entry that is always zero is such a subspace too.
    zero_diagonal = np.eye(size)[:, np.abs(sample.diagonal()) <= CANCELLED / 100 * magnitude.diagonal()]
    return zero_diagonal if vanishes(zero_diagonal) else zero_diagonal[:, :1]


def _reduce(program: Program, block: int, V: Array) -> Step:
    size, width = V.shape
    others = np.setdiff1d(np.arange(size), null_basis(V.T, TOLERANCE)[0])
    N = np.eye(size)[:, others]
    entries, parts = program.entries(block), []
    for i, j in ((entries.rows, entries.cols), (entries.cols, entries.rows)):
        rows, cols, entry, values = outer_entries(N.T, V.T, i, j)
        parts.append(Table.scalars(rows * width + cols, entries.unknowns[entry], values * entries.halves[entry]))
    equalities = Table.joined(parts).summed(CANCELLED)
    largest = np.zeros(program.count + 1)
    np.maximum.at(largest, entries.unknowns, np.abs(entries.values))
    equalities = equalities[np.abs(equalities.values) > ROUND_OFF * largest[equalities.unknowns]]
    first = len(program.sizes)
    reduced = program.congruence(block, N).with_scalars(len(others) * width, Kind.ZERO, equalities)

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        # The multiple of VVᵀ is free of cost; it is chosen to make the whole semidefinite.
        Z, Y = dense(duals[block]), np.reshape(duals[first:], (len(others), width)) / 2
        inner = np.block([[Z, Y], [Y.T, Y.T @ np.linalg.pinv(Z, rcond=1e-12, hermitian=True) @ Y]])
        basis = np.hstack([N, V])
        return [*duals[:block], basis @ inner @ basis.T, *duals[block + 1 : first]]

    note = f"found hidden equalities: block {block} vanishes on {width} of {size} dimensions"
    return Step(reduced, note, dual=dual, leaves_dependence=True)


def expose_equalities(program: Program) -> Iterator[Step]:
    order = np.argsort(program.table.blocks, kind="stable")
    table = program.table[order]
    bounds = np.searchsorted(table.blocks, np.arange(len(program.sizes) + 1))
    searchable = (program.kinds == Kind.SEMIDEFINITE) & (program.sizes > 1) & (program.sizes <= MAX_SIZE)
    for block in np.flatnonzero(searchable).tolist():
        listed = table[bounds[block] : bounds[block + 1]]
        while (V := _vanishing_subspace(program, block, listed)).size:
            step = _reduce(program, block, V)
            yield step
            program = step.program
            listed = program.table[program.table.blocks == block]
