"""The lowest rung: Newton systems by conjugate gradients, with the clock on what they cost."""

import time

import numpy as np

from lmikit.backend import Clock, MatrixFree, Program, all_threads
from lmikit_backends.arrays import Array
from lmikit_backends.cvxopt.monitor import OutOfTime
from lmikit_backends.cvxopt.scaled import Scaled

THREADED = 200  # rows of a block from which a second thread speeds its products up
MAX_STEPS = 20_000  # of one solve


class Iterative:
    """``spent`` is the time of this iteration so far."""

    def __init__(self, program: Program, clock: Clock) -> None:
        self.free, self.clock, self.spent = MatrixFree(program), clock, 0.0
        self._is_threaded = bool(program.sizes.max() >= THREADED)

    def update(self, scaled: Scaled, iterate: Array) -> None:
        start = time.perf_counter()
        self.scaled, self._iterate = scaled, iterate.copy()
        self.free.update(scaled.factors, iterate)
        with all_threads(self._is_threaded):
            self._image = scaled.forward(iterate)
            self._gradient = scaled.backward(self._image)
        self.spent = time.perf_counter() - start

    def _settled(self, x: Array, u: Array, b: Array) -> tuple[Array, Array, Array]:
        """With a residual that is orthogonal to the iterate. A part along it would spoil the gap and the step in τ."""
        residual = b + self.scaled.backward(u)
        step = residual @ self._iterate / (self._image @ self._image or 1.0)
        return x + step * self._iterate, u - step * self._image, residual - step * self._gradient

    def solve(self, b: Array, h: Array, allowance: float, budget: float) -> tuple[Array, Array, bool]:
        """Each round starts from the residual in double precision. One that gains little ends single precision."""
        start, last_step = time.perf_counter() - self.spent, self.free.steps + MAX_STEPS

        def stop() -> bool:
            if self.clock.expired:
                raise OutOfTime
            return time.perf_counter() - start > budget or self.free.steps > last_step

        with all_threads(self._is_threaded):
            (x, u, residual), error = self._settled(np.zeros_like(b), -h, b), np.inf
            while error > allowance and not stop():
                is_single = self.free.is_single
                previous, step = float(np.linalg.norm(residual)), self.free.solve(residual, 0.9 * allowance, stop)
                trial = self._settled(x + step, u - self.scaled.forward(step), b)
                if np.linalg.norm(trial[2]) < max(previous, allowance):
                    x, u, residual = trial
                error = float(np.linalg.norm(residual))
                if error > max(allowance, 0.5 * previous) and not stop():
                    if not is_single:
                        break
                    self.free.go_double()
        self.spent = time.perf_counter() - start
        return x, u, error <= allowance
