"""``conelp`` through its documented interface alone, for the versions of CVXOPT that ``rebound`` is not tested with.

The Newton systems are ours, as ever. But ``conelp`` keeps its iterates to itself and stops by its own rules, so it
takes more iterations, and a time limit leaves no point.
"""

from itertools import count

import cvxopt
import numpy as np
from cvxopt import solvers

from lmikit.backend import Answer, Clock, Options, Program
from lmikit_backends.cvxopt.cone import Cone, KKTSolver, Scaling, view
from lmikit_backends.cvxopt.monitor import MAX_ITERATIONS, OutOfTime
from lmikit_backends.cvxopt.newton import Newton


def _run(program: Program, options: Options, clock: Clock, feasibility: float) -> Answer:
    cone, newton, iterations = Cone(program), Newton(program, clock), count()

    def G(u: cvxopt.matrix, v: cvxopt.matrix, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        image = cone.from_flat(program.linear(view(u))) if trans == "N" else program.adjoint(cone.to_flat(u))
        view(v)[:] = (beta * view(v) if beta else 0.0) - alpha * image

    def factor(W: Scaling) -> KKTSolver:
        options.progress(f"iteration {next(iterations)}")
        if clock.expired:
            raise OutOfTime
        newton.factor(cone.scaling(W))

        def kkt(x: cvxopt.matrix, _y: cvxopt.matrix, z: cvxopt.matrix) -> None:
            allowance = 1e-5 * float(np.linalg.norm(view(x))) + 1e-11
            view(x)[:], scaled = newton.solve(view(x).copy(), cone.to_flat(z), allowance)
            view(z)[:] = cone.from_flat(scaled)

        return kkt

    settings = {
        "show_progress": False,
        "maxiters": min(options.max_iterations or MAX_ITERATIONS, 10**6),
        "reltol": options.tolerance,
        "abstol": 1e-3 * options.tolerance,
        "feastol": feasibility,
        "refinement": 1,
    }
    c, h = cvxopt.matrix(program.c), cvxopt.matrix(cone.from_flat(program.constant))
    with np.errstate(all="ignore"):
        result = solvers.conelp(c, G, h, cone.dimensions, kktsolver=factor, options=settings)
    x = None if result["x"] is None else view(result["x"]).copy()
    duals = None if result["z"] is None else program.split(cone.to_flat(result["z"]))
    return Answer(f"{result['status']}, by the stock conelp{newton.remark}", x, duals, result["iterations"])


def solve(program: Program, options: Options) -> Answer:
    """Asked for too many digits, ``conelp`` raises and loses its iterate. It is then asked for fewer."""
    clock, words = Clock(options.time_limit), ""
    for slack in (1, 1e2, 1e4):
        try:
            return _run(program, options, clock, slack * min(1e-8, options.tolerance / 10))
        except OutOfTime as stop:
            return Answer(str(stop), is_out_of_time=True)
        except (ArithmeticError, ValueError) as error:
            words = f"numerical failure ({error})"
    return Answer(words)
