"""The fast path: CVXOPT's ``conelp`` with our own Newton systems, which use the L·X·R structure of the LMIs."""

from typing import Any

import cvxopt
import numpy as np

from lmikit.backend import Answer, Backend, Options, Program
from lmikit.support.matrices import Array
from lmikit_backends.cvxopt.cone import Cone, view
from lmikit_backends.cvxopt.kernels import conelp
from lmikit_backends.cvxopt.monitor import Monitor, Stop
from lmikit_backends.cvxopt.newton import Newton


def _solve(program: Program, options: Options) -> Answer:
    cone, monitor, newton = Cone(program), Monitor(program, options), Newton(program)
    c = program.c.copy()
    # conelp has no callback. But each iteration applies G to the iterate and scales c by τ before it factors.
    seen: dict[str, Any] = {}

    def G(u: Any, v: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        if trans == "N":
            seen["x"], seen["Fx"] = u, program.linear(u)
            view(v)[:] = (beta * view(v) if beta else 0.0) - alpha * cone.from_flat(seen["Fx"])
        else:
            seen["z"] = cone.to_flat(u)
            seen["Fz"] = program.adjoint(seen["z"])
            v[:] = (beta * v if beta else 0.0) - alpha * seen["Fz"]

    def axpy(u: Array, v: Array, alpha: float = 1.0) -> None:
        if u is c:
            seen["tau"] = -alpha
        v += alpha * u

    def scale(alpha: float, u: Array) -> None:
        u *= alpha

    def factor(W: dict[str, Any]) -> Any:
        tau = seen["tau"]
        allowance = monitor.observe(tau, seen["x"], seen["Fx"], seen["z"], seen["Fz"])
        newton.factor(cone.scaling(W))
        # The first solve is for the direction that is later multiplied by the change in τ.
        allowances = iter([allowance / tau])

        def solve(x: Array, _y: Any, z: Any) -> None:
            x[:], scaled = newton.solve(x, cone.to_flat(z), next(allowances, allowance))
            view(z)[:] = cone.from_flat(scaled)

        return solve

    start = cvxopt.matrix(cone.from_flat(program.identity))
    # The monitor decides when to stop, by the measures that the answer will be checked with.
    settings = {"show_progress": False, "maxiters": 10**6, "abstol": 1e-300, "reltol": 1e-300, "feastol": 1e-300}
    try:
        with np.errstate(all="ignore"):
            result = conelp(
                c,
                G,
                cvxopt.matrix(cone.from_flat(program.constant)),
                cone.dimensions,
                primalstart={"x": np.zeros(program.count), "s": start},
                dualstart={"z": start},
                kktsolver=factor,
                xnewcopy=np.copy,
                xdot=lambda u, v: float(u @ v),
                xaxpy=axpy,
                xscal=scale,
                options={**settings, "refinement": 0},
            )
            if result["status"] != "unknown":  # it met even these tolerances, with residuals of exactly zero
                monitor.observe(seen["tau"], seen["x"], seen["Fx"], seen["z"], seen["Fz"])
        words = "the Newton system became singular"
    except Stop as stop:
        words = str(stop)
    except (ArithmeticError, ValueError) as error:
        words = f"numerical failure ({error})"
    return monitor.answer(words + newton.remark)


def _memory(program: Program) -> float:
    return 8.0 * program.count**2 + 400.0 * float(program.starts[-1]) + 200.0 * len(program.table)


BACKEND = Backend(
    "cvxopt", _solve, "CVXOPT with the structured Schur complement", memory=_memory, takes_dependent_unknowns=True
)
