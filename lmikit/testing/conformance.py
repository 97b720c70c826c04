"""Problems with known answers that every back end must get right."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from lmikit.lowering.solving.backend import Backend
from lmikit.model import I, Problem, Solution, bmat, full, he, scalar, strict, symmetric, trace

Solve: TypeAlias = Callable[[Problem], Solution]

STABLE = np.array([[0.5, 0.4, 0, 0.1], [-0.3, 0.6, 0.2, 0], [0, 0.1, -0.7, 0.3], [0.2, 0, 0, 0.4]])
SYMMETRIC = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1]])


def _expect(solution: Solution, status: str, objective: float | None = None) -> Solution:
    if solution.status != status:
        raise AssertionError(f"expected {status}, got {solution.status}. {solution.message}")
    if objective is not None:
        _close(solution.objective, objective, 2e-5)
    return solution


def _close(found: Any, expected: Any, tolerance: float = 2e-3) -> None:
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * max(1.0, np.abs(expected).max()))


def optimal(solve: Solve) -> None:
    P, exact = symmetric("P", 4), scipy.linalg.solve_discrete_lyapunov(STABLE.T, np.eye(4))
    problem = Problem([STABLE.T @ P @ STABLE - P << -I], minimize=trace(P))
    _close(_expect(solve(problem), "optimal", float(np.trace(exact)))[P], exact)


def maximum_with_constant(solve: Solve) -> None:
    t = scalar("t")
    _expect(
        solve(Problem([t * I << SYMMETRIC], maximize=2 * t + 7)), "optimal", 2 * np.linalg.eigvalsh(SYMMETRIC)[0] + 7
    )


def linear_program(solve: Solve) -> None:
    x = full("x", 2, 1)
    problem = Problem([x >= 0, np.array([[1, 2], [3, 1]]) @ x <= np.array([4, 6])], maximize=x[0] + x[1])
    _close(_expect(solve(problem), "optimal", 2.8)[x], [[1.6], [1.2]])


def infeasible(solve: Solve) -> None:
    X = symmetric("X", 3)
    _expect(solve(Problem([X >> SYMMETRIC, trace(X) <= 5], minimize=X[0, 1])), "infeasible")


def unbounded(solve: Solve) -> None:
    X = symmetric("X", 3)
    _expect(solve(Problem([X >> SYMMETRIC], maximize=X[0, 0])), "unbounded")


def infeasible_with_a_descent_direction(solve: Solve) -> None:
    x, y = scalar("x"), scalar("y")
    _expect(solve(Problem([x >= 1, x <= 0, y >= 0], maximize=y)), "infeasible")


def equalities(solve: Solve) -> None:
    X = symmetric("X", 3)
    problem = Problem([X >> 0, trace(X) == 1, 2 * trace(X) == 2], maximize=trace(SYMMETRIC @ X))
    _expect(solve(problem), "optimal", np.linalg.eigvalsh(SYMMETRIC)[-1])
    _expect(solve(Problem([X >> 0, trace(X) == 1, trace(X) == 2])), "infeasible")


def duals(solve: Solve) -> None:
    X, (values, vectors) = symmetric("X", 3), np.linalg.eigh(SYMMETRIC)
    cone, budget = X >> 0, trace(X) == 1
    solution = _expect(solve(Problem([cone, budget], minimize=trace(SYMMETRIC @ X))), "optimal", values[0])
    _close(solution[X], np.outer(vectors[:, 0], vectors[:, 0]))
    _close(solution.dual(budget), values[0])
    _close(solution.dual(cone), SYMMETRIC - values[0] * np.eye(3))


def strictness(solve: Solve) -> None:
    P, unstable = symmetric("P", 2), np.array([[1.0, 1], [0, 2]])
    _expect(solve(Problem([strict(P >> 0), strict(unstable.T @ P @ unstable - P << 0)])), "infeasible")
    P = symmetric("P", 4)
    value = _expect(solve(Problem([strict(P >> 0), strict(STABLE.T @ P @ STABLE - P << 0)])), "optimal")[P]
    if not min(np.linalg.eigvalsh(value)[0], np.linalg.eigvalsh(value - STABLE.T @ value @ STABLE)[0]) > 0.5:
        raise AssertionError("the normalized strict inequalities do not hold")
    t = scalar("t")
    if not _expect(solve(Problem([t > 1], minimize=t)), "optimal", 1.0)[t] > 1:
        raise AssertionError("t > 1 holds only as t >= 1")


def unused_unknowns(solve: Solve) -> None:
    X = full("X", 4, 4)
    _expect(solve(Problem([bmat([[X[0, 0], 1], [1, X[1, 1]]]) >> 0], minimize=X[0, 0] + X[1, 1])), "optimal", 2.0)


def dependent_unknowns(solve: Solve) -> None:
    X = full("X", 4, 4)  # its skew part does nothing
    _expect(solve(Problem([he(X) >> STABLE.T @ STABLE], minimize=trace(X))), "optimal", float((STABLE**2).sum() / 2))
    _expect(solve(Problem([he(X) >> 0], minimize=X[0, 1] - X[1, 0])), "unbounded")


def large_optima(solve: Solve) -> None:
    t = scalar("t")
    for optimum in (1e6, -1e6):
        _expect(solve(Problem([bmat([[t - optimum + 1, 1], [1, 1]]) >> 0], minimize=t)), "optimal", optimum)
        _expect(solve(Problem([t >= optimum], minimize=t)), "optimal", optimum)


_CASES = (
    optimal,
    maximum_with_constant,
    linear_program,
    infeasible,
    unbounded,
    infeasible_with_a_descent_direction,
    equalities,
    duals,
    strictness,
    unused_unknowns,
    dependent_unknowns,
    large_optima,
)


def _run(case: Callable[[Solve], None], backend: str | Backend) -> None:
    case(lambda problem: problem.solve(backend))


CONFORMANCE: dict[str, Callable[[str | Backend], None]] = {case.__name__: partial(_run, case) for case in _CASES}
"""The checks by name. Each takes a back end or its name, and raises AssertionError if it fails."""


def check_backend(backend: str | Backend) -> None:
    """Run the whole suite, and raise one AssertionError that lists the failures.

    Parameters
    ----------
    backend
        A ``Backend``, or the name of one.

    Returns
    -------
    None
        It returns only if all checks pass.

    Examples
    --------
    >>> from lmikit.testing import check_backend
    >>> check_backend("cvxopt")
    """
    failures = []
    for name, check in CONFORMANCE.items():
        try:
            check(backend)
        except AssertionError as error:
            failures.append(f"{name}: {error}")
    if failures:
        raise AssertionError("\n".join(failures))
