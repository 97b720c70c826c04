"""A rebound copy of ``conelp``. All that leans on CVXOPT's insides is in this file.

First, ``conelp`` has no callback. We read its iterate from the order in which it calls our functions, so that the
monitor can keep the best one and decide when to stop.

Second, CVXOPT updates its scaling by an SVD through QR iteration, which takes a fifth of a whole solve. The matrix in
question is well conditioned near the central path, so a symmetric eigendecomposition does the same several times
faster. CVXOPT has no hook for this. So we run its own code with a private view of its modules, and change nothing
that another user of CVXOPT would see.
"""

import builtins
from dataclasses import replace
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cvxopt
import numpy as np
from cvxopt import coneprog, lapack, misc
from scipy.linalg.lapack import dsyevd

from lmikit.backend import Answer, Options, Program
from lmikit_backends.arrays import Array
from lmikit_backends.cvxopt.cone import Cone, KKTSolver, Scaling, view
from lmikit_backends.cvxopt.monitor import Monitor, OutOfTime, Stop
from lmikit_backends.cvxopt.newton import Newton

ROUGHNESS = 2.0  # of the costliest solve by conjugate gradients. More saves steps, but then takes more iterations
MIN_SIZE = 12  # below this the call costs more than it saves


def _square(matrix: cvxopt.matrix, offset: int, size: int) -> Array:
    return np.asarray(matrix).ravel(order="F")[offset : offset + size * size].reshape(size, size, order="F")


def _gesvd(A: cvxopt.matrix, S: cvxopt.matrix, **options: Any) -> None:
    size = options.get("m", 0)
    if size >= MIN_SIZE and options.get("jobu") == options.get("jobvt") == "A":
        M = _square(A, 0, size)
        squares, V, failed = dsyevd(M.T @ M, overwrite_a=1)
        if not failed and squares[0] > 1e-5 * squares[-1]:
            values = np.asarray(S)[options["offsetS"] :][:size, 0] = np.sqrt(squares)
            _square(options["U"], options["offsetU"], size)[:] = M @ (V / values)
            _square(options["Vt"], options["offsetVt"], size)[:] = V.T
            return
    lapack.gesvd(A, S, **options)


def _view(module: ModuleType, **replaced: object) -> SimpleNamespace:
    return SimpleNamespace(**{**vars(module), **replaced})


def _with_globals(function: FunctionType, **replaced: object) -> FunctionType:
    return FunctionType(function.__code__, {**function.__globals__, **replaced}, argdefs=function.__defaults__)


_cvxopt = _view(
    cvxopt, misc=_view(misc, update_scaling=_with_globals(misc.update_scaling, lapack=_view(lapack, gesvd=_gesvd)))
)


def _import(name: str, *arguments: Any) -> object:
    return _cvxopt if name == "cvxopt" else builtins.__import__(name, *arguments)


# conelp imports CVXOPT's modules inside its body.
conelp = _with_globals(coneprog.conelp, __builtins__={**vars(builtins), "__import__": _import})


def solve(program: Program, options: Options) -> Answer:
    cone, monitor = Cone(program), Monitor(program, options)
    newton = Newton(program, monitor.clock)
    c = program.c.copy()
    # Each iteration applies G to the iterate and scales c by τ before it factors.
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

    def factor(W: Scaling) -> KKTSolver:
        tau = seen["tau"]
        allowance = monitor.observe(tau, seen["x"], seen["Fx"], seen["z"], seen["Fz"])
        newton.factor(cone.scaling(W), seen["x"])
        # The first solve is for the direction that is later multiplied by the change in τ.
        leeways = iter([(ROUGHNESS if newton.is_free else 1.0) / tau])

        def kkt(x: Array, _y: cvxopt.matrix, z: cvxopt.matrix) -> None:
            x[:], scaled = newton.solve(x, cone.to_flat(z), allowance, next(leeways, 1.0))
            view(z)[:] = cone.from_flat(scaled)

        return kkt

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
    except OutOfTime as stop:
        return replace(monitor.answer(f"{stop}{newton.remark}"), is_out_of_time=True)
    except Stop as stop:
        words = str(stop)
    except (ArithmeticError, ValueError) as error:
        words = f"numerical failure ({error})"
    return monitor.answer(words + newton.remark)
