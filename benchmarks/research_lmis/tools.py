"""lmikit and CVXPY + Clarabel behind one spelling. CVXPY gets 1e-6·I for a strict inequality."""

import itertools
import math
import time
from collections import Counter

import cvxpy as cp
import numpy as np
from numpy import eye, zeros

import lmikit as lk

WIDTH = 1e-4  # of the last bracket of a bisection, relative


class Undecided(Exception):
    """No verdict. A bisection still has a bracket, which must hold the reference, and CVXPY's has a best guess."""

    def __init__(self, message, bracket=(-math.inf, math.inf), guess=math.nan):
        super().__init__(message)
        self.bracket, self.guess = bracket, guess


class Adapter:
    is_sure = True  # of the last optimum

    def __init__(self):
        self.solving, self.statuses, self.count = 0.0, Counter(), itertools.count()

    def timed(self, solve):
        start = time.process_time()
        try:
            return solve()
        finally:
            self.solving += time.process_time() - start

    def repeated(self, build):
        """A function that minimizes, for the data given, the (constraints, cost) that ``build`` makes of them."""
        return lambda *data: self.minimize(*build(*data))


class Lmikit(Adapter):
    bmat, he, trace, diag, norm, kron = map(staticmethod, (lk.bmat, lk.he, lk.trace, lk.diag, lk.norm, lk.kron))

    def _new(self, kind, *shape):
        return kind(f"V{next(self.count)}", *shape)

    def sym(self, n):
        return self._new(lk.symmetric, n)

    def herm(self, n):
        return self._new(lk.hermitian, n)

    def full(self, rows, columns):
        return self._new(lk.full, rows, columns)

    def vector(self, n):
        return self._new(lk.vector, n)

    def scalar(self):
        return self._new(lk.scalar)

    def blkdiag(self, *blocks):
        return lk.blkdiag(*blocks)

    def pos(self, M):
        return lk.strict(M >> 0)

    def neg(self, M):
        return lk.strict(M << 0)

    def _solve(self, problem):
        solution = self.timed(lambda: problem.solve())
        self.statuses[f"{solution.status}/{solution.backend}"] += 1
        return solution

    def minimize(self, constraints, cost):
        """The optimum, and a function that evaluates expressions."""
        solution = self._solve(lk.Problem(constraints, minimize=cost))
        if solution.status == "undecided":
            raise Undecided(solution.message)
        if solution.status != "optimal":
            return (math.inf if solution.status == "infeasible" else -math.inf), None
        return solution.objective, solution.__getitem__

    def bisect(self, build, feasible, other):
        def problem(t):
            start = time.process_time()
            made = lk.Problem(build(t))
            self.solving -= time.process_time() - start
            return made

        found = self.timed(lambda: lk.bisect(problem, feasible, other, tolerance=WIDTH))
        self.statuses["solves"] += found.solves
        if found.status == "undecided":
            raise Undecided(f"{found.message} ({found.solves} solves)", found.bracket)
        return math.nan if found.value is None else found.value


class Cvxpy(Adapter):
    trace, diag, norm, kron = map(staticmethod, (cp.trace, cp.diag, cp.norm, cp.kron))

    def sym(self, n):
        return cp.Variable((n, n), symmetric=True)

    def herm(self, n):
        return cp.Variable((n, n), hermitian=True)

    def full(self, rows, columns):
        return cp.Variable((rows, columns))

    def vector(self, n):
        return cp.Variable(n)

    def scalar(self):
        return cp.Variable()

    def he(self, M):
        return M + self._adjoint(M)

    def pos(self, M):
        return M >> 1e-6 * eye(M.shape[0])

    def neg(self, M):
        return M << -1e-6 * eye(M.shape[0])

    @staticmethod
    def _adjoint(M):
        return M.conj().T if isinstance(M, np.ndarray) else M.H

    def blkdiag(self, *blocks):
        return self.bmat([[b if i == j else 0 for j in range(len(blocks))] for i, b in enumerate(blocks)])

    def bmat(self, rows):
        """As lk.bmat: "*" mirrors, and 0 sizes itself."""
        rows = [[cp.reshape(b, (1, 1), "F") if getattr(b, "shape", None) == () else b for b in row] for row in rows]
        rows = [
            [
                (0 if isinstance(rows[j][i], int) else self._adjoint(rows[j][i])) if isinstance(b, str) else b
                for j, b in enumerate(row)
            ]
            for i, row in enumerate(rows)
        ]
        heights = [next(b.shape[0] for b in row if not isinstance(b, int)) for row in rows]
        widths = [next(b.shape[1] for b in column if not isinstance(b, int)) for column in zip(*rows, strict=True)]
        return cp.bmat(
            [
                [zeros((h, w)) if isinstance(b, int) else b for b, w in zip(row, widths, strict=True)]
                for row, h in zip(rows, heights, strict=True)
            ]
        )

    def _problem(self, build, *data):
        constraints, cost = build(*data)
        return cp.Problem(cp.Minimize(cost), constraints)

    def _solve(self, problem):
        try:
            self.timed(lambda: problem.solve(solver="CLARABEL"))
            status = problem.status
        except BaseException as error:
            if not isinstance(error, cp.SolverError) and type(error).__name__ != "PanicException":
                raise
            status = "solver_error"
        self.statuses[status] += 1
        return status

    def _optimum(self, problem, lenient=False):
        self.is_sure = (status := self._solve(problem)) in ("optimal", "infeasible", "unbounded")
        if not self.is_sure and not (lenient and status == "optimal_inaccurate"):
            raise Undecided(status + (f" at {problem.value:.7g}" if status == "optimal_inaccurate" else ""))
        return problem.value, lambda expression: expression.value

    def minimize(self, constraints, cost):
        return self._optimum(cp.Problem(cp.Minimize(cost), constraints))

    def repeated(self, build):
        """A loop goes on from an inaccurate point, as a user's would."""
        return lambda *data: self._optimum(self._problem(build, *data), lenient=True)

    def bisect(self, build, feasible, other):
        """The loop that everyone writes: whatever is not "optimal" counts as infeasible."""
        shown = math.copysign(math.inf, other - feasible)

        def holds(t):
            nonlocal shown
            status = self._solve(self._problem(lambda t: (build(t), 0), t))
            shown = t if status == "infeasible" else shown
            return status == "optimal"

        if not holds(feasible):
            raise Undecided("the feasible end was not solved")
        if holds(other):
            return other
        while abs(other - feasible) > WIDTH * abs(feasible):
            middle = (feasible + other) / 2
            feasible, other = (middle, other) if holds(middle) else (feasible, middle)
        if shown != other:
            raise Undecided(f"{feasible:.7g}, beside failed solves", sorted((feasible, shown)), guess=feasible)
        return feasible


class CvxpyParameters(Cvxpy):
    """Compiles one problem, and then only changes its Parameters."""

    compiled = None

    def _problem(self, build, *data):
        if self.compiled is None:
            self.parameters = [cp.Parameter(np.shape(each)) for each in data]
            self.compiled = super()._problem(build, *self.parameters)
        for parameter, value in zip(self.parameters, data, strict=True):
            parameter.value = value
        return self.compiled
