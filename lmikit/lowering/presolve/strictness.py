"""Turn strict inequalities into ones that a solver takes."""

from dataclasses import replace

import numpy as np

from lmikit.lowering.presolve.step import Scales, Step
from lmikit.lowering.program.coefficients import CONSTANT, Table
from lmikit.lowering.program.program import Kind, Program
from lmikit.support.matrices import Array, ranges

RELATIVE_MARGIN = 1e-7


def is_homogeneous(program: Program) -> bool:
    """Whether any positive multiple of a solution is a solution too."""
    return not program.has_constants and not program.c.any()


def choose_margins(program: Program, scales: Scales) -> Array:
    """For an export, a margin for each row, in proportion to its scale, and zero outside the strict blocks.

    A homogeneous program is normalized instead: any positive margins give an equivalent program, and we take ones
    of at least 1.
    """
    margins = program.strict_rows / scales.rows**2
    if margins.any() and is_homogeneous(program):
        return np.asarray(margins / margins[margins > 0].min())
    return np.asarray(RELATIVE_MARGIN * margins)


def _on_diagonal(program: Program, values: Array) -> Table:
    rows, blocks = ranges(np.zeros_like(program.sizes), program.sizes)
    return Table(blocks, rows, rows, np.full(len(rows), CONSTANT), values)[values != 0]


def with_margins(program: Program, margins: Array) -> Program:
    """Replace F(x) ≻ 0 by F(x) ⪰ diag(margins)."""
    if not margins.any() and not program.strict_rows.any():
        return program
    kinds = np.where(program.kinds == Kind.STRICT, Kind.SEMIDEFINITE, program.kinds)
    return program.with_constants(_on_diagonal(program, -margins), kinds)


def without_margins(program: Program, margins: Array) -> Program:
    """The way back: blocks with a margin become strict again."""
    if not margins.any():
        return program
    kinds = np.where(margins[program.first_rows[:-1]] > 0, Kind.STRICT, program.kinds)
    return replace(program, kinds=kinds, table=Table.joined([program.table, _on_diagonal(program, margins)]).summed())


def homogenize(program: Program) -> Step:
    """The feasibility program τF₀ + Σ x_k F_k with τ > 0 as a last unknown.

    It is feasible exactly when the strict program is, whatever the margin, and x/τ is then a solution.
    """
    table, tau = program.table, program.count
    table = replace(table, unknowns=np.where(table.unknowns == CONSTANT, tau, table.unknowns))
    positive = Table.scalars(np.array([0]), np.array([tau]), np.array([1.0]))
    cone = replace(program, c=np.zeros(tau + 1), offset=0.0, table=table).with_scalars(1, Kind.STRICT, positive)
    return Step(cone, primal=lambda x: x[:-1] / (x[-1] if x[-1] > 0 else 1.0), dual=lambda duals, _weight: duals[:-1])
