"""Names from YALMIP and CVXPY, answered with ours."""

from typing import NoReturn

from lmikit.errors import UnknownNameError

_PARAMETER = (
    'For all values of a parameter, write lk.interval("k", 1, 3) or lk.simplex("a", 3). For one value after another, '
    "write a function that builds the problem from numbers. To show a constant by its name, use lk.constant."
)
_OURS = {
    "parameter": _PARAMETER,
    "uncertain": _PARAMETER,
    "ureal": _PARAMETER,
    "minimize": "Write lk.Problem(constraints, minimize=cost).",
    "maximize": "Write lk.Problem(constraints, maximize=cost).",
    "optimize": "Write lk.Problem(constraints, minimize=cost).solve().",
    "sdpvar": 'Write lk.symmetric("P", n), lk.full("X", m, n) or lk.scalar("t").',
    "variable": 'Write lk.symmetric("P", n), lk.full("X", m, n), lk.vector("x", n) or lk.scalar("t").',
    "log_det": "Write lk.logdet.",
    "lambda_max": "Write lk.max_eigenvalue.",
    "lambda_min": "Write -lk.max_eigenvalue(-M).",
    "sigma_max": "Write lk.norm(M, 2).",
    "quad_form": "Write x @ P @ x for a constant x. For a variable one, write lk.sum_squares(R @ x) with RᵀR = P.",
    "abs": "Write abs(x).",
    "square": "Write x**2, or lk.sum_squares(x).",
    "bisection": "Write lk.bisect.",
    "value": "Write solution[X].",
}


def refuse(name: str) -> NoReturn:
    raise UnknownNameError(f"module 'lmikit' has no attribute {name!r}. {_OURS.get(name.lower(), '')}".strip())
