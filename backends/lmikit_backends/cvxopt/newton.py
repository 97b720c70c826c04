"""The Newton systems of ``conelp``, solved in the cheapest way that is still accurate enough.

With S(M) = RᵀMR block by block and 𝒜 = S∘F, a step solves 𝒜*(u) = −b and u = −𝒜(x) − S(h) for x and u. That is
H·x = b − 𝒜*(S(h)) with H = 𝒜*𝒜. We climb a ladder and never go back:

1. conjugate gradients without H, for as long as an iteration takes less time than one with the next rung would;
2. Cholesky of H in single precision, which serves for the early iterations of a large problem;
3. the same in double precision;
4. QR of the dense matrix of 𝒜, which does not square its condition number, but is many times slower.

The true operator corrects each solution. When that needs too many steps, the next rung is due.
"""

from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from lmikit.backend import Clock, MatrixFree, Program, Schur, all_threads, fits
from lmikit_backends.arrays import Array
from lmikit_backends.cvxopt.costs import factorization_seconds
from lmikit_backends.cvxopt.iterative import Iterative
from lmikit_backends.cvxopt.monitor import OutOfTime
from lmikit_backends.cvxopt.scaled import Scaled

LARGE = 700  # unknowns from which single precision and a second thread pay
MOST_THREADED = 15_000  # unknowns. OpenBLAS 0.3.30 crashes in a threaded Cholesky factorization of 29,000
GROWTH = 1.3  # of the steps from one iteration to the next
OVERRUN = 1.7  # of the budget, at which an iteration without H is given up
MAX_QR_WORK = 3e11  # floating-point operations for each iteration


class Rung(IntEnum):
    FREE = 0
    SINGLE = 1
    DOUBLE = 2
    QR = 3


class Newton:
    def __init__(self, program: Program, clock: Clock) -> None:
        self.program, self.clock = program, clock
        self.rung = Rung.SINGLE if program.count >= LARGE else Rung.DOUBLE
        self._iterative = Iterative(program, clock) if MatrixFree.suits(program) else None
        if self._iterative is not None:
            self.rung = Rung.FREE
        self._lower, self._upper = program.triangle()
        self._weights = np.where(self._lower == self._upper, 1.0, np.sqrt(2))
        rows = len(self._lower) + program.count
        affordable = 2.0 * rows * program.count**2 <= MAX_QR_WORK and fits(9.0 * rows * program.count)
        self._top = Rung.QR if affordable else Rung.DOUBLE
        if self._iterative is not None and not fits(8.5 * program.count**2):
            self._top = Rung.SINGLE if fits(4.3 * program.count**2) else Rung.FREE
        self._H: Array | None = None  # the one large array: H, then its factor
        self._shift = 0.0

    @cached_property
    def schur(self) -> Schur:
        return Schur(self.program)

    @property
    def is_free(self) -> bool:
        return self.rung == Rung.FREE

    @property
    def remark(self) -> str:
        return ", after a fall back to dense QR" if self.rung == Rung.QR else ""

    def factor(self, scaling: list[Array], iterate: Array | None = None) -> None:
        self._scaled = Scaled(self.program, scaling)
        if self._iterative is not None and (GROWTH * self._iterative.spent < self._budget or not self._climb()):
            try:
                return self._iterative.update(
                    self._scaled, np.zeros(self.program.count) if iterate is None else iterate
                )
            except np.linalg.LinAlgError:
                if not self._climb():
                    raise ArithmeticError("singular Newton system") from None
        return self._refactor()

    @property
    def _budget(self) -> float:
        """The time that an iteration without H may take: that of one with it, if there is the memory and the time."""
        cost = factorization_seconds(self.program.count)
        return cost if self._top > Rung.FREE and cost < (self.clock.remaining or np.inf) else np.inf

    def _refactor(self) -> None:
        remaining = self.clock.remaining
        if remaining is not None and factorization_seconds(self.program.count) > 2 * remaining + 1:
            raise OutOfTime
        self._is_trusted = False  # set once a solve with this factor is far more accurate than it needs to be
        while self.rung < Rung.QR and not self._cholesky():
            if self.rung == Rung.SINGLE and self._climb():
                continue
            if self._shift < (1e-13 if self._top == Rung.QR else 1e-9):
                self._shift = max(100 * self._shift, 1e-14)  # dependent unknowns make H singular, but harmlessly
            elif not self._climb():
                raise ArithmeticError("singular Newton system")
        if self.rung == Rung.QR:
            self._qr()

    def _climb(self) -> bool:
        if self.rung == self._top:
            return False
        self.rung, self._H, self._iterative = Rung(self.rung + 1), None, None
        return True

    def _cholesky(self) -> bool:
        count, single = self.program.count, self.rung == Rung.SINGLE
        if self._H is None:
            self._H = np.zeros((count, count), np.float32 if single else np.float64)
        diagonal = self.schur.assemble(self._scaled.factors, self._H).reshape(-1)[:: count + 1]
        diagonal += (5e-7 + 1e4 * self._shift if single else self._shift) * np.abs(diagonal)
        diagonal[diagonal <= 0] = diagonal.max()
        with all_threads(LARGE <= count <= MOST_THREADED):
            failed = (lapack.spotrf if single else lapack.dpotrf)(self._H.T, overwrite_a=1, clean=0)[1]
        return not failed and bool(np.isfinite(diagonal).all())

    def _qr(self) -> None:
        count, self._H = self.program.count, None
        S = self.schur.square_root(self._scaled.factors, padding=count)
        norms = np.sqrt(np.einsum("ij,ij->i", S, S))
        S[np.arange(count), np.arange(-count, 0)] = 1e-13 * np.where(norms > 0, norms, 1.0)  # for dependent unknowns
        with all_threads(count >= LARGE):
            self._H, self._reflectors, _ = lapack.dgeqrt(min(count, 48), S.T, overwrite_a=1)
        self._triangle = np.asfortranarray(self._H[:count])

    def _precondition(self, residual: Array) -> Array:
        assert self._H is not None
        solve = blas.strsv if self.rung == Rung.SINGLE else blas.dtrsv
        right = self.schur.from_gradient(residual)
        size = np.abs(right).max() or 1.0
        return self.schur.to_program(solve(self._H.T, solve(self._H.T, right / size, trans=1)).astype(float) * size)

    def _by_cholesky(self, b: Array, h: Array, allowance: float, leeway: float) -> tuple[Array, Array, bool]:
        x = self._precondition(b - self._scaled.backward(h))
        u = -self._scaled.forward(x) - h
        if self._is_trusted:
            return x, u, True
        residual = b + self._scaled.backward(u)
        best, direction, previous = (np.linalg.norm(residual), x, u), np.zeros_like(x), 1.0
        self._is_trusted = bool(best[0] < 0.03 * allowance / max(leeway / 10, 1.0))
        for _ in range(self._patience):
            if best[0] <= allowance:
                break
            preconditioned = self._precondition(residual)
            current = residual @ preconditioned
            direction, previous = preconditioned + current / previous * direction, current
            image = self._scaled.forward(direction)
            step = current / (image @ image)
            x, u = x + step * direction, u - step * image
            residual = b + self._scaled.backward(u)
            best = min(best, (np.linalg.norm(residual), x, u), key=lambda candidate: float(candidate[0]))
        return best[1], best[2], bool(best[0] <= allowance)

    @property
    def _patience(self) -> int:
        """Correction steps that cost less than the next rung would."""
        return min(self.program.count // 200, 25) if self.rung == Rung.SINGLE else 3 if self.program.count < 300 else 10

    def _by_qr(self, b: Array, h: Array) -> tuple[Array, Array]:
        assert self._H is not None
        count, packed = self.program.count, h[self._lower] * self._weights

        def rotate(vector: Array, trans: str) -> Array:
            return np.asarray(lapack.dgemqrt(self._H, self._reflectors, vector[:, None], trans=trans)[0][:, 0])

        rotated = rotate(np.append(packed, np.zeros(count)), "T")
        head = blas.dtrsv(self._triangle, self.schur.from_gradient(b), trans=1)
        x = self.schur.to_program(blas.dtrsv(self._triangle, head - rotated[:count]))
        rotated[:count] = head
        u = np.empty_like(h)
        u[self._lower] = u[self._upper] = -rotate(rotated, "N")[:-count] / self._weights
        return x, u

    def solve(self, b: Array, right: Array, allowance: float, leeway: float = 1.0) -> tuple[Array, Array]:
        """x and u, where ``right`` is the flat h and ``allowance`` bounds the error in 𝒜*(u) = −b.

        ``leeway`` widens the allowance for this one system. Meeting that says little of the factor.
        """
        h, allowance = self._scaled.congruence(right), leeway * allowance
        while self.rung < Rung.QR:
            if self._iterative is None:
                x, u, accurate = self._by_cholesky(b, h, allowance, leeway)
            else:
                x, u, accurate = self._iterative.solve(b, h, allowance, OVERRUN * self._budget)
            if accurate or not self._climb():
                return x, u
            self._refactor()
        x, u = self._by_qr(b, h)
        dx, du = self._by_qr(b + self._scaled.backward(u), self._scaled.forward(x) + u + h)
        return x + dx, u + du
