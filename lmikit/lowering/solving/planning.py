"""Choose the back end, and whether to split blocks for it, from rough estimates of the work."""

from dataclasses import dataclass

import numpy as np

from lmikit.lowering.presolve.chordal import Split, find_splits, sizes_after
from lmikit.lowering.presolve.linked import Equalities
from lmikit.lowering.program.iterative.matrix_free import MatrixFree
from lmikit.lowering.program.program import Program
from lmikit.lowering.solving.backend import Backend
from lmikit.lowering.solving.registry import find_backend
from lmikit.support.matrices import Array
from lmikit.support.memory import fits

# Work is in seconds for one iteration on a typical machine.
NEGLIGIBLE = 0.05
OUT_OF_REACH = 10.0
MOST_ELIMINATION = 2e10  # operations
TINY_UNKNOWNS = 150


@dataclass(frozen=True)
class Plan:
    backend: Backend
    solver: str | None
    splits: list[Split]
    is_restriction: bool = False


def _dense_work(program: Program) -> float:
    """The cvxopt back end factors the Schur complement or iterates without it, and decomposes each block."""
    blocks = program.sizes[program.sizes > 1].astype(float)
    system, decompositions = program.count**3 / 2e11, float((blocks**3).sum() / 1.5e8)
    if MatrixFree.suits(program):
        system = min(system, 5 * decompositions + 1e-4 * program.count)
    return system + decompositions + 5e-4 * len(blocks)


def _sparse_work(program: Program, sizes: Array) -> float:
    """Clarabel factors a sparse matrix that has a dense block for each cone."""
    packed = sizes * (sizes + 1.0) / 2
    return float((packed**3).sum() / 3e10 + (packed**2).sum() / 2e7 + program.entry_count() / 2e6)


def quick_try(program: Program) -> Plan | None:
    """On small blocks the cvxopt back end spends its time in Python, and Clarabel is several times as quick."""
    packed, count = program.sizes * (program.sizes + 1.0) / 2, program.count
    clarabel = float((2e-5 * (packed > 1) + packed**2 * (4e-8 + 1e-10 * (packed / 3 + count))).sum())
    cvxopt = 2e-3 + 4.5e-4 * np.count_nonzero(packed > 1)
    is_quick = count <= TINY_UNKNOWNS and clarabel < min(0.6 * cvxopt, NEGLIGIBLE)
    return Plan(find_backend("clarabel")[0], None, []) if is_quick else None


def keeps_equalities(system: Equalities, choice: str | Backend | None) -> bool:
    """Whether the large sparse ones are better kept than eliminated."""
    program = system.program
    if not system.is_large_and_sparse.any():
        return False
    if system.work > MOST_ELIMINATION or choice is not None:
        return system.work > MOST_ELIMINATION or find_backend(choice or "")[0].takes_equalities
    return _sparse_work(program, program.sizes) < max(_dense_work(program), system.work / 1e10, NEGLIGIBLE)


def plan_for_pairs(program: Program) -> Plan | None:
    """Of the built-in back ends, only Clarabel takes equalities."""
    return Plan(find_backend("clarabel")[0], None, find_splits(program)) if len(program.equalities[0]) else None


def make_plan(program: Program, choice: str | Backend | None, *, may_restrict: bool) -> Plan:
    """With ``may_restrict``, a program whose cliques are too large, as on a large grid, is split by neighbourhoods."""
    backend, solver = find_backend(choice or "cvxopt")
    dense = float("inf") if backend.splits_blocks or not fits(backend.memory(program)) else _dense_work(program)
    if not backend.splits_blocks and (choice is not None or dense < NEGLIGIBLE):
        return Plan(backend, solver, [])
    splitting = backend if backend.splits_blocks else find_backend("clarabel")[0]
    splits = find_splits(program)
    sparse = _sparse_work(program, sizes_after(program, splits))
    if may_restrict and min(dense, sparse) > OUT_OF_REACH:
        coarse = find_splits(program, exact=False)
        if 10 * _sparse_work(program, sizes_after(program, coarse)) < min(dense, sparse):
            return Plan(splitting, solver, coarse, is_restriction=True)
    return Plan(splitting, solver, splits) if sparse < dense else Plan(backend, solver, [])


def second_opinion(program: Program, first: Plan) -> Plan | None:
    """The plan for the other built-in back end, unless that would take far longer than the first or not fit."""
    backend, _ = find_backend("cvxopt" if first.backend.splits_blocks else "clarabel")
    splits = find_splits(program) if backend.splits_blocks else []
    dense, sparse = _dense_work(program), _sparse_work(program, sizes_after(program, splits or first.splits))
    theirs, ours = (sparse, dense) if backend.splits_blocks else (dense, sparse)
    is_affordable = theirs < max(5 * ours, 0.5) and (bool(splits) or fits(backend.memory(program)))
    return Plan(backend, None, splits) if is_affordable and not first.is_restriction else None
