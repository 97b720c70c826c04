"""Keep equalities, as pairs of inequalities.

Source: aᵀx + b = 0. Target: aᵀx + b ≥ 0 and −aᵀx − b ≥ 0, which every check, back end and file can hold. The target has
no interior, so it suits a back end that finds the pairs again by ``Program.equalities``.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmikit.lowering.presolve.linked import Equalities
from lmikit.lowering.presolve.step import Step
from lmikit.lowering.program.coefficients import Table
from lmikit.lowering.program.program import Kind, Program
from lmikit.support.matrices import Array, Matrix, symmetric_lu


def _projected(system: Matrix, x: Array) -> Array:
    """The point that meets [A b] after the least relative change, so that each equality holds beside its own terms."""
    A, weights = system[:, :-1], np.maximum(np.abs(x), 1e-8 * np.abs(x).max(initial=0)) ** 2
    gram = A @ sp.diags_array(weights) @ A.T
    if not (np.isfinite(gram.data).all() and weights.any()):
        return x
    try:
        solve = symmetric_lu(gram + sp.diags_array(1e-12 * gram.diagonal() + (gram.diagonal() == 0))).solve
    except RuntimeError:
        return x
    for _ in range(2):
        x = x - weights * (A.T @ solve(system @ np.append(x, 1.0)))
    return x


def pair_equalities(program: Program) -> Step:
    equalities = Equalities(program)
    table, rest = equalities.table, program.with_blocks(~equalities.is_equality)
    blocks, row = np.unique(table.blocks, return_inverse=True)
    halves = [Table.scalars(2 * row + k, table.unknowns, sign * table.values) for k, sign in enumerate((1, -1))]
    system = sp.csr_array((table.values, (row, table.unknowns % (program.count + 1))), (len(blocks), program.count + 1))

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        y, others = np.zeros(len(program.sizes)), iter(duals)
        y[blocks] = np.reshape(duals[len(rest.sizes) :], (-1, 2)) @ [1.0, -1.0]
        return [np.array([[y[b]]]) if equal else next(others) for b, equal in enumerate(equalities.is_equality)]

    paired = rest.with_scalars(2 * len(blocks), Kind.SEMIDEFINITE, Table.joined(halves))
    step = Step(paired, f"kept {len(blocks)} equalities, which are sparse", dual=dual)
    return replace(step, primal=lambda x: _projected(system, x))
