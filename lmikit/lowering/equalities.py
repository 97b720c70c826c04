"""Eliminate equalities.

Source: a program with 1×1 blocks that must be zero, Ax + b = 0. Target: one without, in which some unknowns (the
pivots) are affine in the others. Only the pivots' coefficients are multiplied out, so the products survive.
Equalities that contradict each other become the constraint −1 ⪰ 0.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lmikit.lowering.coefficients import CONSTANT, Table
from lmikit.lowering.program import Kind, Program
from lmikit.lowering.step import Step
from lmikit.support.matrices import Array, Matrix, column_entries, dense, join, null_basis, totals
from lmikit.support.memory import require_memory

TOLERANCE = 1e-10


def _groups(table: Table, rows: int, count: int) -> list[tuple[Array, Array, Array]]:
    """Systems that share no unknown: the equalities and unknowns of each, and its dense matrix [A b]."""
    linear = table[table.unknowns != CONSTANT]
    links = sp.coo_array((np.ones(len(linear)), (linear.blocks, rows + linear.unknowns)), shape=(rows + count,) * 2)
    labels = connected_components(links, directed=False)[1][table.blocks]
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


def eliminate_equalities(program: Program) -> Step:
    is_equality, count = program.kinds == Kind.ZERO, program.count
    if not is_equality.any():
        return Step(program)
    groups = _groups(program.table[is_equality[program.table.blocks]].summed(), len(program.sizes), count)
    free, contradiction = np.ones(count, bool), np.zeros(len(program.sizes))
    rows, cols, values = [], [], []
    for equalities, unknowns, system in groups:
        norms = np.abs(system[:, :-1]).max(axis=1, initial=0)
        norms[norms == 0] = 1.0
        A, b = system[:, :-1] / norms[:, None], system[:, -1] / norms
        pivots, basis = null_basis(A, TOLERANCE)
        particular = np.linalg.lstsq(A[:, pivots], -b)[0]
        residual = A[:, pivots] @ particular + b
        if np.abs(residual).max() > 1e-9 * np.abs(b).max() + 1e-14 * np.abs(particular).max(initial=0):
            contradiction[:] = 0.0
            contradiction[equalities] = -residual / norms / (residual @ residual)
        free[unknowns[pivots]] = False
        others = np.setdiff1d(np.arange(len(unknowns)), pivots)
        # Column k of the basis belongs to the free unknown on whose row it has its 1.
        owners = np.append(unknowns[others[basis[others].argmax(axis=0)]] if len(others) else others, count)
        solved = np.column_stack([basis[pivots], particular])
        i, j = np.nonzero(solved)
        rows.append(unknowns[pivots][i])
        cols.append(owners[j])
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
    shifted[np.abs(shifted) <= 1e-14 * (np.abs(cost) + abs(substitution.T) @ np.abs(cost))] = 0.0
    reduced = replace(rest, c=shifted[:-1], offset=float(shifted[-1]), table=Table.joined([rest.table, moved]).summed())
    reduced = reduced.with_unknowns(free)
    if contradiction.any():
        impossible = Table.scalars(np.array([0]), np.array([CONSTANT]), np.array([-1.0]))
        reduced = reduced.with_scalars(1, Kind.SEMIDEFINITE, impossible)
    affine = (sp.eye_array(count + 1, format="csc") + substitution)[:, np.append(free, True)]

    def dual(duals: list[Matrix], weight: float) -> list[Matrix]:
        kept = duals[: len(rest.sizes)]
        residual = weight * program.c - rest.adjoint(join([dense(Z).ravel() for Z in kept], float))
        y = contradiction * (duals[-1].item() if contradiction.any() else 0.0)
        for equalities, unknowns, system in groups:
            y[equalities] += np.linalg.lstsq(system[:, :-1].T, residual[unknowns])[0]
        remaining = iter(kept)
        return [np.array([[y[b]]]) if equal else next(remaining) for b, equal in enumerate(is_equality)]

    note = f"eliminated {count - free.sum()} unknowns by equalities"
    return Step(reduced, note, lambda x: np.asarray(affine @ np.append(x, 1.0))[:-1], dual, affine)
