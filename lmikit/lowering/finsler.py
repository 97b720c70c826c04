"""Remove a Finsler multiplier by projection.

Source: F(x) + ρW ⪰ 0 with W semidefinite, or F(x) + He(X·Rᵀ) ⪰ 0 with X a full matrix, where the multiplier ρ or X
has no cost and stands in no other constraint. Target: VᵀF(x)V ⪰ 0, with V a basis of the null space of W or Rᵀ.
The best multiplier is infinite, which costs a solver its accuracy. We recover a finite one afterwards.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from lmikit.lowering.faces import MAX_SIZE, TOLERANCE, semidefinite_sign
from lmikit.lowering.program import Program, Step
from lmikit.lowering.strictness import RELATIVE_MARGIN
from lmikit.support.matrices import Array, Matrix, dense, null_basis

MAX_CANDIDATES = 32


def _candidates(program: Program) -> Iterator[tuple[int, Array, Array]]:
    """Blocks with a possible multiplier, its unknowns as a mask, and a direction in them that may add a W ⪰ 0."""
    table, count = program.table, program.count
    lowest, highest = np.full(count + 1, len(program.sizes)), np.full(count + 1, -1)
    np.minimum.at(lowest, table.unknowns, table.blocks)
    np.maximum.at(highest, table.unknowns, table.blocks)
    alone = (lowest == highest)[:-1] & (program.c == 0)
    alone &= np.bincount(table.unknowns[table.rows == table.cols] + 1, minlength=count + 1)[1:] > 0
    for product in program.products:
        alone[program.variables[product.variable].unknowns] = False
    searchable = (program.sizes > 1) & (program.sizes <= MAX_SIZE)
    unknowns = [k for k in np.flatnonzero(alone) if searchable[lowest[k]]]
    if len(unknowns) <= MAX_CANDIDATES:  # more than that are the entries of a matrix, not multipliers
        for unknown in unknowns:
            mask = np.arange(count) == unknown
            yield int(lowest[unknown]), mask, mask.astype(float)

    for product in program.products:
        slots, size = program.variables[product.variable], program.sizes[product.block]
        is_full = len(slots.rows) == slots.shape[0] * slots.shape[1] and len(product.left) == 1
        elsewhere = sum(other.variable == product.variable for other in program.products) > 1
        if not is_full or elsewhere or (highest[slots.unknowns] >= 0).any() or program.c[slots.unknowns].any():
            continue
        for flipped, (square, other) in enumerate([(product.left[0], product.right[0]), (product.right[0], product.left[0])]):
            if square.shape[1] == size and np.linalg.cond(square) < 1e8:
                X, mask, direction = np.linalg.solve(square, other), np.zeros(count, bool), np.zeros(count)
                mask[slots.unknowns] = True
                direction[slots.unknowns] = (X.T if flipped else X)[slots.rows, slots.cols] / slots.weights
                yield product.block, mask, direction
                break


def _project(program: Program, block: int, mask: Array, direction: Array, W: Array) -> Step:
    pivots, V = null_basis(W, TOLERANCE * np.abs(W).max())

    def primal(reduced: Array) -> Array:
        x = np.zeros(program.count)
        x[~mask] = reduced
        F = dense(program.block_value(block, x))
        # The projected block is singular at an optimum. Half the margin of a strict one buys a finite multiplier.
        F = F + RELATIVE_MARGIN / 2 * np.eye(len(F))
        eigenvalues, vectors = np.linalg.eigh(V.T @ F @ V)
        cross = F[pivots] @ V @ vectors / np.sqrt(np.maximum(eigenvalues, RELATIVE_MARGIN / 4))
        deficit = cross @ cross.T - F[np.ix_(pivots, pivots)]
        least = scipy.linalg.eigvalsh(deficit, W[np.ix_(pivots, pivots)])[-1]
        return np.asarray(x + (least + max(abs(least), 1.0)) * direction)

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        return [*duals[:block], V @ duals[block] @ V.T, *duals[block + 1 :]]

    note = f"removed a Finsler multiplier: block {block} shrinks from {len(W)} to {V.shape[1]} rows"
    return Step(program.with_unknowns(~mask).congruence(block, V), note, primal, dual)


def remove_multipliers(program: Program) -> Iterator[Step]:
    for block, mask, direction in _candidates(program):
        W = dense(program.block_value(block, direction, 0.0))
        if sign := semidefinite_sign(W):
            step = _project(program, block, mask, sign * direction, sign * W)
            yield step
            yield from remove_multipliers(step.program)
            return
