"""New units from an iterate. Balancing sees only the data, and can miss the size of the solution by many decades."""

import numpy as np

from lmikit.lowering.presolve.equilibration import unit_columns
from lmikit.lowering.presolve.step import Scales
from lmikit.lowering.program.cones import row_lengths
from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array

REACH = 1e4  # how far one iterate is trusted to tell a small row from a vanishing one


def _scales(program: Program, rows: Array, objective: float | None) -> Scales:
    rows = np.exp2(np.round(np.log2(rows)))
    unknowns = unit_columns(program, rows)
    cost = objective or np.abs(program.c * unknowns).max(initial=0) or 1.0
    return Scales(rows, unknowns, float(np.exp2(np.round(np.log2(cost)))))


def by_point(program: Program, x: Array, objective: float | None = None) -> Scales:
    """The terms of each diagonal entry get the size 1 at x, and so do each F_k and an objective of this size."""
    sizes = np.sqrt(program.magnitude(x)[program.diagonal])
    sizes = np.where(sizes > 0, sizes, 1.0)
    return _scales(program, 1 / np.maximum(sizes, min(sizes.max(initial=0), 1.0) / REACH), objective)


def by_certificate(program: Program, z: Array) -> Scales:
    """Rows on which a failed certificate is small are those on which a solution would be large."""
    lengths = row_lengths(program, z)
    rows = np.maximum(lengths / lengths.max(), 1 / REACH)
    if constants := np.abs(program.constant * program.outer(rows)).max(initial=0):
        rows /= np.sqrt(constants)
    return _scales(program, rows, None)
