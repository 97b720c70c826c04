"""Solve with the Schur complement by preconditioned conjugate gradients, in n² numbers for n states.

The solutions of nearby systems span most of the next one, and above all its slowest part. So each solve is deflated by
the earlier ones (Saad, Yeung, Erhel and Guyomarc'h, 2000), which saves four steps in five.
"""

from collections.abc import Callable

import numpy as np

from lmikit.lowering.program.iterative.operator import Operator
from lmikit.lowering.program.iterative.preconditioner import Preconditioner
from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array

LEAST_UNKNOWNS = 1200  # below this, a factorization costs no more than the preconditioner and a few steps
MOST_BLOCKS = 100
MOST_RECALLED = 18
NOISE = 0.6  # the loss of orthogonality that ends single precision. Up to that, extra steps cost less than double ones
SPARE = 5  # more accuracy than allowed saves iterations, so steps go on while each still halves the residual
FEW_STEPS = 30  # of an iteration, up to which no better preconditioner is looked for
STEPS_PER_CHOICE = 1000  # trying all preconditioners costs about a tenth of these


class MatrixFree:
    """Solves H·x = b for one iteration after another. ``steps`` counts the products with H in all solves."""

    def __init__(self, program: Program) -> None:
        self._exact = Operator(program, np.float64)
        self._operator = Operator(program, np.float32)
        self._preconditioner = Preconditioner(self._exact)
        self._past: list[Array] = []
        self.steps = self._earlier_steps = self._last_choice = 0

    @staticmethod
    def suits(program: Program) -> bool:
        """Whether the unknowns are many, and mostly those of matrix variables in a few blocks."""
        in_products = sum(len(program.variables[v].rows) for v in {p.variable for p in program.products})
        is_few = (program.sizes > 1).sum() <= MOST_BLOCKS
        return bool(program.count >= LEAST_UNKNOWNS and in_products >= 0.7 * program.count and is_few)

    def update(self, factors: list[Array], iterate: Array, *, is_hard: bool = False) -> None:
        """Take the factors R_b of an iteration's W_b = R_b·R_bᵀ, as ``Schur.assemble`` does, and its x.

        A system that ``is_hard`` gets double precision and the best preconditioner at once.
        """
        self._factors, self._operator = factors, self._exact if is_hard else self._operator
        self._exact.update(factors)
        if self.is_single:
            self._operator.follow(self._exact)
        taken, self._earlier_steps = self.steps - self._earlier_steps, self.steps
        is_due = taken > FEW_STEPS and self.steps > self._last_choice + STEPS_PER_CHOICE * bool(self._last_choice)
        self._last_choice = self.steps if is_due else self._last_choice
        self._preconditioner.update(factors, self._operator.dtype, choose=is_due or is_hard)
        self._known = self._images = np.zeros((0, len(iterate)))
        del self._past[:-MOST_RECALLED]
        for direction in [iterate, *self._past[::-1][: max(taken - 12, 0) // 2]]:
            self._deflate(direction)

    @property
    def is_single(self) -> bool:
        """Whether its products are still in single precision."""
        return self._operator is not self._exact

    def go_double(self) -> None:
        """Leave single precision for good."""
        if self.is_single:
            self._operator = self._exact
            self._preconditioner.update(self._factors, np.float64)

    def _deflate(self, direction: Array) -> None:
        """The known directions are kept orthonormal in the metric of H, with their images."""
        shares = self._images @ direction
        direction = direction - shares @ self._known
        direction -= (self._images @ direction) @ self._known
        image = self._exact(direction)
        if (energy := direction @ image) > 1e-14 * (shares @ shares):
            self._known = np.vstack([self._known, direction / np.sqrt(energy)])
            self._images = np.vstack([self._images, image / np.sqrt(energy)])

    def solve(self, right: Array, allowance: float, stop: Callable[[], bool]) -> Array:
        """An x with ‖right − Hx‖ ≤ allowance, as far as this precision tells, or the best when ``stop`` says so."""
        shares = self._known @ right
        rest = right - shares @ self._images
        size = float(np.linalg.norm(rest))
        found, first = shares @ self._known, self.steps
        if size > allowance / SPARE:
            new = size * self._iterate(rest / size, allowance / size, stop)
            if self.steps > first + 3:
                self._deflate(new)
            found += new
            self._past.append(found)
        return np.asarray(found)

    def _iterate(self, residual: Array, allowance: float, stop: Callable[[], bool]) -> Array:
        """The iterates are smoothed, so that the residual never grows (Schönauer, 1987)."""
        dtype = self._operator.dtype
        known, images, residual = (each.astype(dtype) for each in (self._known, self._images, residual))
        x, best, direction = np.zeros((3, len(residual)), dtype)
        least, previous, earlier, last = residual.copy(), np.inf, residual.copy(), 9.0
        floor = max(allowance / SPARE, 1e-4 if self.is_single else 1e-11)
        while (error := float(np.linalg.norm(least))) > floor and not stop():
            if error <= allowance and error > 0.55 * last:
                break
            last = error
            preconditioned = self._preconditioner(residual)
            preconditioned -= (images @ preconditioned) @ known
            current = float(residual @ preconditioned)
            # Successive residuals are orthogonal in this product, but for round-off.
            if self.is_single and not float(earlier @ preconditioned) ** 2 <= NOISE**2 * current * previous:
                self.go_double()
                break
            direction, previous, earlier = preconditioned + current / previous * direction, current, residual.copy()
            image = self._operator(direction)
            image -= (known @ image) @ images
            self.steps += 1
            if not (np.inf > (energy := float(direction @ image)) > 0 and current > 0):
                break
            x += current / energy * direction
            residual -= current / energy * image
            change = residual - least
            share = -float(least @ change) / (float(change @ change) or 1.0)
            best += share * (x - best)
            least += share * change
        return np.asarray(best, float)
