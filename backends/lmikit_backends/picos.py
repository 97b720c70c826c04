"""PICOS, and through it any solver that it has: ``"picos"`` uses CVXOPT, ``"picos:mosek"`` MOSEK, and so on.

PICOS cannot stop CVXOPT at a time limit. With one, the solve runs as a program of its own, which can be ended.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import cvxopt
import numpy as np
import picos
import scipy.sparse as sp

from lmikit.backend import Answer, Backend, Options, Program
from lmikit.errors import InputError
from lmikit.sdpa.reader import read_program
from lmikit.sdpa.writer import Layout, write_program
from lmikit.support.clock import Clock
from lmikit.support.documents import read_json, write_json
from lmikit.support.matrices import Matrix
from lmikit_backends.processes import run


def _constant(matrix: Matrix) -> Any:
    entries = sp.coo_array(matrix)
    return picos.Constant(
        cvxopt.spmatrix(entries.data.tolist(), entries.row.tolist(), entries.col.tolist(), entries.shape)
    )


def _solve_here(program: Program, options: Options) -> Answer:
    problem, x = picos.Problem(), picos.RealVariable("x", program.count)
    coefficients, constraints = program.coefficients(), []
    for start, size in zip(program.starts.tolist(), program.sizes.tolist(), strict=False):
        span = slice(start, start + size * size)
        block = (_constant(coefficients[span]) * x + _constant(program.constant[span, None])).reshaped((size, size))
        constraints.append(problem.add_constraint(block >= 0 if size == 1 else block >> 0))
    problem.set_objective("min", _constant(program.c[None, :]) * x)

    options.progress("solving with PICOS")
    saved = dict(cvxopt.solvers.options)  # PICOS clears these and leaves its own
    try:
        solution = problem.solve(
            solver=options.solver or "cvxopt",
            primals=None,
            duals=None,
            max_iterations=options.max_iterations or 100,
            rel_ipm_opt_tol=options.tolerance,
            abs_ipm_opt_tol=options.tolerance / 100,
            cvxopt_kktsolver="qr",
            cvxopt_kktreg=None,
        )
    except (picos.SolutionFailure, ArithmeticError, ValueError) as error:
        return Answer(f"PICOS failed: {error}")
    finally:
        cvxopt.solvers.options.clear()
        cvxopt.solvers.options.update(saved)
    point = solution.primals.get(x)
    if point is None and solution.problemStatus == "unbounded":
        point = (solution.info.get("cvxopt_sol") or {}).get("x")
    duals = [constraint.dual for constraint in constraints]
    return Answer(
        f"{solution.problemStatus}, {solution.claimedStatus}",
        None if point is None else np.array(point).ravel(),
        None if any(Z is None for Z in duals) else [np.array(cvxopt.matrix(Z)) for Z in duals],
    )


def _solve_apart(program: Program, options: Options) -> Answer:
    clock, layout = Clock(options.time_limit), Layout.of(program)
    with tempfile.TemporaryDirectory(prefix="lmikit-") as name:
        folder = Path(name)
        with (folder / "problem.dat-s").open("wb") as file:
            write_program(program, file)
        write_json(folder / "options.json", {k: getattr(options, k) for k in ("tolerance", "max_iterations", "solver")})
        status, log = run([sys.executable, "-m", __name__], folder, options, clock)
        if status != 0:
            return Answer("time limit reached" if status is None else f"PICOS failed: {log.strip()[-200:]}")
        answer = read_json(folder / "answer.json")
    duals = answer["duals"] and [np.array(answer["duals"][block]) for block in layout.numbers + layout.shifts]
    return Answer(answer["words"], answer["x"] and np.array(answer["x"]), duals)


def _solve(program: Program, options: Options) -> Answer:
    if options.solver is not None and options.solver not in picos.available_solvers():
        raise InputError(
            f"PICOS has no solver {options.solver!r} here. It has: {', '.join(picos.available_solvers())}."
        )
    return _solve_here(program, options) if options.time_limit is None else _solve_apart(program, options)


def _memory(program: Program) -> float:
    return 16.0 * program.count * float(program.starts[-1]) + 400.0 * program.entry_count()


BACKEND = Backend("picos", _solve, "PICOS, with any solver that it has", memory=_memory, takes_solver=True)

if __name__ == "__main__":
    write_json("answer.json", vars(_solve_here(read_program("problem.dat-s")[0], Options(**read_json("options.json")))))
