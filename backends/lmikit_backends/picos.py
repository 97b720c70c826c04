"""PICOS, and through it any solver that it has: ``"picos"`` uses CVXOPT, ``"picos:mosek"`` MOSEK, and so on.

PICOS cannot stop CVXOPT at a time limit. With one, the solve runs as a program of its own, which can be ended. It
also runs so beside other threads, since PICOS sets CVXOPT's global options, which those would see.
"""

import json
import sys
import threading
from typing import Any

import cvxopt
import numpy as np
import picos
import scipy.sparse as sp

from lmikit.backend import Answer, Backend, Clock, InputError, Options, Program
from lmikit_backends.arrays import Array
from lmikit_backends.processes import run, scratch_folder


def _constant(matrix: Array | sp.csr_array) -> picos.expressions.AffineExpression:
    entries = sp.coo_array(matrix)
    return picos.Constant(
        cvxopt.spmatrix(entries.data.tolist(), entries.row.tolist(), entries.col.tolist(), entries.shape)
    )


def _solve_here(c: Array, sizes: Array, constant: Array, coefficients: sp.csr_array, options: Options) -> Answer:
    problem, x, constraints = picos.Problem(), picos.RealVariable("x", len(c)), []
    for start, size in zip((np.cumsum(sizes**2) - sizes**2).tolist(), sizes.tolist(), strict=True):
        span = slice(start, start + size * size)
        block = (_constant(coefficients[span]) * x + _constant(constant[span, None])).reshaped((size, size))
        constraints.append(problem.add_constraint(block >= 0 if size == 1 else block >> 0))
    problem.set_objective("min", _constant(c[None, :]) * x)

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
    clock, settings = (
        Clock(options.time_limit),
        {k: getattr(options, k) for k in ("tolerance", "max_iterations", "solver")},
    )
    with scratch_folder() as folder:
        np.savez(folder / "program.npz", c=program.c, sizes=program.sizes, constant=program.constant)
        sp.save_npz(folder / "coefficients.npz", program.coefficients(), compressed=False)
        status, log = run([sys.executable, "-m", __name__, json.dumps(settings)], folder, options, clock)
        if status is None:
            return Answer("time limit reached", is_out_of_time=True)
        if status != 0:
            return Answer(f"PICOS failed: {log.strip()[-200:]}")
        with np.load(folder / "answer.npz") as answer:
            return Answer(str(answer["words"]), answer.get("x"), program.split(answer["z"]) if "z" in answer else None)


def _main(settings: str) -> None:
    """The other side of ``_solve_apart``, in its folder."""
    with np.load("program.npz") as data:
        answer = _solve_here(
            **data, coefficients=sp.load_npz("coefficients.npz"), options=Options(**json.loads(settings))
        )
    z = answer.duals and np.concatenate([Z.ravel() for Z in answer.duals])
    found: dict[str, Any] = {"words": answer.words, "x": answer.x, "z": z}
    np.savez("answer.npz", **{name: value for name, value in found.items() if value is not None})


def _solve(program: Program, options: Options) -> Answer:
    if options.solver is not None and options.solver not in picos.available_solvers():
        raise InputError(
            f"PICOS has no solver {options.solver!r} here. It has: {', '.join(picos.available_solvers())}."
        )
    if options.time_limit is not None or (options.solver in (None, "cvxopt", "smcp") and threading.active_count() > 1):
        return _solve_apart(program, options)
    return _solve_here(program.c, program.sizes, program.constant, program.coefficients(), options)


def _memory(program: Program) -> float:
    return 16.0 * program.count * float(program.starts[-1]) + 400.0 * program.entry_count()


BACKEND = Backend("picos", _solve, "PICOS, with any solver that it has", memory=_memory, takes_solver=True)

if __name__ == "__main__":
    _main(sys.argv[1])
