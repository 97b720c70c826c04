"""Clarabel, which suits many small cones. Its cost follows the size of each cone, so large blocks are split."""

import multiprocessing
import os
from functools import lru_cache

import clarabel
import numpy as np
import scipy.sparse as sp

from lmikit.backend import Answer, Backend, Options, Program, interruptions

_FIRST_PROCESS = os.getpid()


@lru_cache(maxsize=8)
def _zeros(count: int) -> sp.csc_matrix:
    return sp.csc_matrix((count, count))


def _solve(program: Program, options: Options) -> Answer:
    # Clarabel wants b − Ax in the cones, each matrix as its triangle with √2 off the diagonal.
    lower, upper = program.triangle()
    weights = np.where(lower == upper, 1.0, np.sqrt(2))
    A = sp.csc_matrix(program.coefficients()[lower])
    A.data *= -weights[A.indices]
    cones = [clarabel.NonnegativeConeT(1) if n == 1 else clarabel.PSDTriangleConeT(n) for n in program.sizes.tolist()]

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.tol_gap_rel, settings.tol_gap_abs = options.tolerance / 4, options.tolerance / 400
    settings.tol_feas = min(1e-8, options.tolerance / 100)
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
            return bool(pending)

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
    return Answer(str(solution.status), np.array(solution.x), program.split(dual), solution.iterations)


def _memory(program: Program) -> float:
    packed = program.sizes * (program.sizes + 1.0) / 2
    return float(56 * (packed**2).sum() + 600 * packed.sum() + 200 * program.entry_count())


BACKEND = Backend(
    "clarabel",
    _solve,
    "Clarabel, for many small cones",
    memory=_memory,
    splits_blocks=True,
    takes_dependent_unknowns=True,
)
