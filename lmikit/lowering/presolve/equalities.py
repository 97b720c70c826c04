"""Eliminate equalities.

Source: a program with 1×1 blocks that must be zero, Ax + b = 0. Target: one without, in which some unknowns (the
pivots) are affine in the others. Only the pivots' coefficients are multiplied out, so the products survive.
Equalities that contradict each other become the constraint −1 ⪰ 0.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmikit.lowering.presolve.linked import Equalities
from lmikit.lowering.presolve.step import Step
from lmikit.lowering.program.coefficients import CANCELLED, CONSTANT, Table
from lmikit.lowering.program.program import Kind
from lmikit.support.matrices import (
    Array,
    Matrix,
    cancels,
    column_entries,
    dense,
    join,
    null_basis,
    solve_cleanly,
    totals,
)
from lmikit.support.memory import require_memory

TOLERANCES = (1e-10, 1e-14)  # of the rank


def _groups(table: Table, labels: Array, count: int) -> list[tuple[Array, Array, Array]]:
    """Systems that share no unknown: the equalities and unknowns of each, and its dense matrix [A b]."""
    order = np.argsort(labels, kind="stable")
    groups = []
    for chosen in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []:
        equalities, i = np.unique(table.blocks[chosen], return_inverse=True)
        unknowns, j = np.unique(np.append(table.unknowns[chosen] % (count + 1), count), return_inverse=True)
        require_memory(
            32.0 * len(unknowns) * max(len(equalities), len(unknowns)),
            f"Eliminating {len(equalities)} linked equalities in {len(unknowns) - 1} unknowns",
            "Build the structure into the variables (lk.patterned, lk.block_diagonal) instead.",
        )
        shape = (len(equalities), len(unknowns))
        system = totals(i * shape[1] + j[:-1], table.values[chosen], shape[0] * shape[1]).reshape(shape)
        groups.append((equalities, unknowns[:-1], system))
    return groups


def _evened(A: Array) -> tuple[Array, Array]:
    """Powers of two for the rows and columns, after which each has its largest entry near 1."""

    def inverse(largest: Array) -> Array:
        return np.asarray(np.exp2(-np.round(np.log2(np.where(largest > 0, largest, 1.0)))))

    rows = inverse(np.abs(A).max(axis=1, initial=0))
    return rows, inverse(np.abs(A * rows[:, None]).max(axis=0, initial=0))


def _contradiction(A: Array, b: Array) -> Array | None:
    """A y with yᵀA = 0 and yᵀb = −1, each judged against its own terms."""
    for y in null_basis(A.T, TOLERANCES[0])[1].T:
        if cancels(y, A, CANCELLED / 10) and not cancels(y, b, 1e-9):
            return np.asarray(-y / (y @ b))
    return None


def _solve(system: Array) -> tuple[Array, Array, Array, Array | None]:
    """Pivots p, the other unknowns o, and S with x[p] = S·[x[o], 1]; last, the proof that there is no solution."""
    rows, cols = _evened(system[:, :-1])
    A, b = system[:, :-1] * rows[:, None] * cols, system[:, -1] * rows
    for tolerance in TOLERANCES:  # equalities that are nearly dependent, but not to round-off, are all kept
        pivots, basis = null_basis(A, tolerance)
        if cancels(A, basis, CANCELLED):
            break
    others = np.setdiff1d(np.arange(len(cols)), pivots)
    particular = -solve_cleanly(A[:, pivots], b[:, None])
    is_solved = cancels(np.column_stack([A[:, pivots], b]), np.append(particular, 1.0), 1e-9)
    y = None if is_solved else _contradiction(A, b)
    # Column k of the basis belongs to the free unknown on whose row it has its 1.
    others = others[basis[others].argmax(axis=0)] if len(others) else others
    solved = cols[pivots, None] * np.hstack([basis[pivots] / cols[others], particular])
    return pivots, others, solved, None if y is None else y * rows


def _lone_pivots(table: Table) -> Table:
    """Of equalities that stand alone, the largest entry of each. Where two fix one unknown, the second must wait."""
    linear = table[table.unknowns != CONSTANT]
    linear = linear[np.lexsort((-np.abs(linear.values), linear.blocks))]
    pivots = linear[np.unique(linear.blocks, return_index=True)[1]]
    return pivots[np.unique(pivots.unknowns, return_index=True)[1]]


def eliminate_equalities(system: Equalities, kept: Array) -> Step:
    """The equalities in the mask ``kept`` stay, except those that only fix an unknown."""
    program, count, table = system.program, system.program.count, system.table
    is_lone = (system.shapes[0] == 1) | (kept & (system.lengths == 1))
    lone, divisors = _lone_pivots(table[is_lone[table.blocks]]), np.zeros(len(program.sizes))
    divisors[lone.blocks], pivot_of = lone.values, np.zeros(len(program.sizes), np.int64)
    pivot_of[lone.blocks], is_lone = lone.unknowns, divisors != 0
    is_listed = np.bincount(table.blocks, minlength=len(program.sizes)) > 0
    is_equality = system.is_equality & (is_lone | ~kept | ~is_listed)
    linked = table[(is_equality & ~is_lone)[table.blocks]]
    groups = _groups(linked, system.groups[linked.blocks], count)
    free, contradiction = np.ones(count, bool), np.zeros(len(program.sizes))
    free[lone.unknowns], tails = False, table[is_lone[table.blocks] & (table.unknowns != pivot_of[table.blocks])]
    rows, cols, values = (
        [pivot_of[tails.blocks]],
        [tails.unknowns % (count + 1)],
        [-tails.values / divisors[tails.blocks]],
    )
    for equalities, unknowns, matrix in groups:
        pivots, others, solved, proof = _solve(matrix)
        if proof is not None:
            contradiction[:] = 0.0
            contradiction[equalities] = proof
        free[unknowns[pivots]] = False
        i, j = np.nonzero(solved)
        rows.append(unknowns[pivots][i])
        cols.append(np.append(unknowns[others], count)[j])
        values.append(solved[i, j])
    substitution = sp.csc_array((join(values, float), (join(rows), join(cols))), shape=(count + 1, count + 1))

    rest = program.with_blocks(~is_equality)
    moved = rest.with_unknowns(~free).entries()
    moved = moved[moved.unknowns != CONSTANT]
    targets, entry, weights = column_entries(substitution.T, np.flatnonzero(~free)[moved.unknowns])
    moved = replace(
        moved[entry], unknowns=np.where(targets == count, CONSTANT, targets), values=moved.values[entry] * weights
    )
    cost = np.append(program.c, program.offset)
    shifted = cost + substitution.T @ cost
    shifted[np.abs(shifted) <= CANCELLED * (np.abs(cost) + abs(substitution.T) @ np.abs(cost))] = 0.0
    table = Table.joined([rest.table, moved]).summed(CANCELLED)
    reduced = replace(rest, c=shifted[:-1], offset=float(shifted[-1]), table=table).with_unknowns(free)
    if contradiction.any():
        impossible = Table.scalars(np.array([0]), np.array([CONSTANT]), np.array([-1.0]))
        reduced = reduced.with_scalars(1, Kind.SEMIDEFINITE, impossible)
    affine = (sp.eye_array(count + 1, format="csc") + substitution)[:, np.append(free, True)]

    def dual(duals: list[Matrix], weight: float) -> list[Matrix]:
        others = duals[: len(rest.sizes)]
        residual = weight * program.c - rest.adjoint(join([dense(Z).ravel() for Z in others], float))
        y = contradiction * (duals[-1].item() if contradiction.any() else 0.0)
        y[lone.blocks] = residual[lone.unknowns] / lone.values
        for equalities, unknowns, matrix in groups:
            y[equalities] += np.linalg.lstsq(matrix[:, :-1].T, residual[unknowns])[0]
        remaining = iter(others)
        return [np.array([[y[b]]]) if equal else next(remaining) for b, equal in enumerate(is_equality)]

    note = f"eliminated {count - free.sum()} unknowns by equalities"
    return Step(reduced, note, lambda x: np.asarray(affine @ np.append(x, 1.0))[:-1], dual, affine)
