"""Clarabel, which suits many small cones. Its cost follows the size of each cone, so large blocks are split."""

import multiprocessing
import os
from functools import lru_cache

import clarabel
import numpy as np
import scipy.sparse as sp

from lmikit.backend import Answer, Backend, Options, Program, interruptions
from lmikit_backends.arrays import Array

SMALL_OBJECTIVE = 1e-2  # below this size of the objective, the tests count as absolute
_FIRST_PROCESS = os.getpid()


@lru_cache(maxsize=8)
def _zeros(count: int) -> sp.csc_matrix:
    return sp.csc_matrix((count, count))


def _packed(sizes: Array) -> Array:
    return np.asarray(sizes * (sizes + 1) // 2)


def _solve(program: Program, options: Options) -> Answer:
    # Clarabel wants b − Ax in the cones, each matrix as its triangle with √2 off the diagonal.
    lower, upper = program.triangle()
    (equal, mirrored), owners = program.equalities, np.repeat(np.arange(len(program.sizes)), _packed(program.sizes))
    ranks = np.where(program.sizes == 1, 1, 2)  # equalities, then inequalities, then matrices
    ranks[equal], ranks[mirrored] = 0, 3
    order = np.argsort(ranks[owners], kind="stable")[: len(owners) - len(mirrored)]
    lower, upper, coefficients = lower[order], upper[order], program.coefficients()
    weights = np.where(lower == upper, 1.0, np.sqrt(2))
    A = sp.csc_matrix(coefficients[lower])
    A.data *= -weights[A.indices]
    scalars = (clarabel.ZeroConeT, len(equal)), (clarabel.NonnegativeConeT, np.count_nonzero(ranks == 1))
    cones = [cone(count) for cone, count in scalars if count]
    cones += [clarabel.PSDTriangleConeT(n) for n in program.sizes[ranks == 2].tolist()]

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.tol_gap_rel = settings.tol_gap_abs = SMALL_OBJECTIVE * options.tolerance / 4
    feasibility, has_cost, has_converged = min(1e-8, options.tolerance / 100), program.c.any(), list[bool]()
    settings.tol_feas = SMALL_OBJECTIVE * feasibility
    if os.getpid() != _FIRST_PROCESS or multiprocessing.parent_process() is not None:
        settings.max_threads = 1  # Clarabel's pool of threads does not survive a fork
    settings.tol_infeas_rel = 1e-10
    settings.max_iter = options.max_iterations or settings.max_iter
    if options.time_limit is not None:
        settings.time_limit = options.time_limit
    no_quadratic_cost = _zeros(program.count)
    with interruptions(deferred=True) as pending:

        def watch(info: clarabel.DefaultInfo) -> bool:
            try:
                options.progress(f"iteration {info.iterations}, relative gap {info.gap_rel:.1e}")
            except BaseException as error:  # Clarabel would print it and go on
                pending.append(error)
            # Clarabel's own tests are absolute for an objective below 1.
            size = max(abs(info.cost_primal + program.offset), SMALL_OBJECTIVE) if has_cost else 1.0
            is_feasible = max(info.res_primal, info.res_dual) <= feasibility * min(size, 1.0)
            if is_feasible and info.gap_abs <= size * options.tolerance / 4 and info.ktratio <= 1:
                has_converged.append(True)
            return bool(pending or has_converged)

        solver = clarabel.DefaultSolver(
            no_quadratic_cost, program.c, A, weights * program.constant[lower], cones, settings
        )
        solver.set_termination_callback(watch)
        try:
            solution = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # how a failure in Rust arrives
                raise
            return Answer(f"Clarabel failed: {error}")
    dual = np.empty(program.starts[-1])
    dual[lower] = dual[upper] = np.array(solution.z) / weights
    if len(equal):  # a negative multiplier belongs to the other inequality of the pair
        own, other = program.starts[equal], program.starts[mirrored]
        sizes = [abs(coefficients[rows]).sum(axis=1) + np.abs(program.constant[rows]) for rows in (own, other)]
        dual[own], dual[other] = np.maximum(dual[own], 0), np.maximum(-dual[own], 0) * sizes[0] / sizes[1]
    words = "Solved" if has_converged else str(solution.status)
    return Answer(words, np.array(solution.x), program.split(dual), solution.iterations)


def _memory(program: Program) -> float:
    packed = _packed(program.sizes).astype(float)
    return float(56 * (packed**2).sum() + 600 * packed.sum() + 200 * program.entry_count())


BACKEND = Backend(
    "clarabel",
    _solve,
    "Clarabel, for many small cones",
    memory=_memory,
    splits_blocks=True,
    takes_dependent_unknowns=True,
    takes_equalities=True,
)
