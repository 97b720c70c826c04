"""``conelp`` with faster dense kernels for large blocks.

CVXOPT updates its scaling by an SVD through QR iteration, which takes a fifth of a whole solve. The matrix in
question is well conditioned near the central path, so a symmetric eigendecomposition does the same several times
faster. CVXOPT has no hook for this. So we run its own code with a private view of its modules, and change nothing
that another user of CVXOPT would see.
"""

import builtins
from types import FunctionType, SimpleNamespace
from typing import Any

import cvxopt
import numpy as np
from cvxopt import coneprog, lapack, misc
from scipy.linalg.lapack import dsyevd

MIN_SIZE = 12  # below this the call costs more than it saves


def _square(matrix: Any, offset: int, size: int) -> Any:
    return np.asarray(matrix).ravel(order="F")[offset : offset + size * size].reshape(size, size, order="F")


def _gesvd(A: Any, S: Any, **options: Any) -> None:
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


def _view(module: Any, **replaced: Any) -> SimpleNamespace:
    return SimpleNamespace(**{**vars(module), **replaced})


def _with_globals(function: Any, **replaced: Any) -> Any:
    return FunctionType(function.__code__, {**function.__globals__, **replaced}, argdefs=function.__defaults__)


_cvxopt = _view(
    cvxopt, misc=_view(misc, update_scaling=_with_globals(misc.update_scaling, lapack=_view(lapack, gesvd=_gesvd)))
)


def _import(name: str, *arguments: Any) -> Any:
    return _cvxopt if name == "cvxopt" else builtins.__import__(name, *arguments)


# conelp imports CVXOPT's modules inside its body.
conelp = _with_globals(coneprog.conelp, __builtins__={**vars(builtins), "__import__": _import})
