"""The fast path: CVXOPT's ``conelp`` with our own Newton systems, which use the L·X·R structure of the LMIs."""

import cvxopt

from lmikit.backend import Answer, Backend, MatrixFree, Options, Program
from lmikit_backends.cvxopt import stock

TESTED_VERSIONS = ("1.3.2", "1.3.3")  # of CVXOPT, with the rebound conelp


def _solve(program: Program, options: Options) -> Answer:
    if getattr(cvxopt, "__version__", None) not in TESTED_VERSIONS:
        return stock.solve(program, options)
    from lmikit_backends.cvxopt import rebound  # importing it already leans on CVXOPT's insides

    return rebound.solve(program, options)


def _memory(program: Program) -> float:
    matrices = 2000.0 * program.count if MatrixFree.suits(program) else 8.0 * program.count**2
    return matrices + 400.0 * float(program.starts[-1]) + 200.0 * len(program.table)


BACKEND = Backend(
    "cvxopt", _solve, "CVXOPT with the structured Schur complement", memory=_memory, takes_dependent_unknowns=True
)
