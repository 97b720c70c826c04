"""CVXPY + Clarabel behind lmikit's spelling, so that each textbook LMI is written once.

CVXPY has no strict inequalities. As its users do, we write F ⪰ I where there is no objective, and F ⪰ 0 otherwise.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

trace = cp.trace


def symmetric(name, size, pattern=None):
    return cp.Variable((size, size), name, symmetric=True) if pattern is None else cp.diag(cp.Variable(size, name))


def full(name, rows, columns):
    return cp.Variable((rows, columns), name)


def scalar(name):
    return cp.Variable(name=name)


def he(matrix):
    return matrix + matrix.T


def bmat(rows):
    return cp.bmat(
        [[rows[j][i].T if isinstance(M, str) else M for j, M in enumerate(row)] for i, row in enumerate(rows)]
    )


def strict(constraint):
    return constraint


@dataclass(frozen=True)
class Solution:
    status: str
    objective: float | None


class Problem:
    def __init__(self, constraints, minimize=None, maximize=None):
        if minimize is None and maximize is None:
            constraints, minimize = [each.expr >> np.eye(each.shape[0]) for each in constraints], 0
        self.problem = cp.Problem(cp.Minimize(minimize) if maximize is None else cp.Maximize(maximize), constraints)

    def solve(self):
        """A failure, and a status that ends in "inaccurate", count as undecided."""
        try:
            with warnings.catch_warnings(action="ignore"):
                self.problem.solve("CLARABEL", max_threads=1)
        except KeyboardInterrupt:
            raise
        except BaseException:  # Clarabel's panics are no Exception
            return Solution("undecided", None)
        status = self.problem.status
        return Solution(status if status in ("optimal", "infeasible", "unbounded") else "undecided", self.problem.value)
