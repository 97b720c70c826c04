"""Watch the iterates: keep the best, and stop on success, on a stall, or at a limit."""

import numpy as np

from lmikit.backend import Answer, Clock, Options, Program
from lmikit_backends.arrays import Array

MAX_ITERATIONS = 150
SMALL_OBJECTIVE = 1e-6  # below this size of the objective, the gap counts as absolute
PATIENCE = 6  # iterations without progress that count as a stall
THOROUGH = 5e-8  # a tolerance below which a certificate is pursued for as long as anything improves


class Stop(Exception):
    """Ends ``conelp`` from within one of our functions."""


class OutOfTime(Stop):
    def __init__(self) -> None:
        super().__init__("time limit reached")


class Monitor:
    """Each iterate has three errors: as an optimum, as a certificate of infeasibility, and as a descent ray."""

    def __init__(self, program: Program, options: Options) -> None:
        self.program, self.options, self.clock = program, options, Clock(options.time_limit)
        self._iteration, self._last_progress = -1, 0
        self._is_hasty = options.tolerance > THOROUGH
        self._goals = np.array([options.tolerance, 1e-10 if self._is_hasty else 1e-11, 1e-13])
        self._enough = np.array([max(min(1e-5, 100 * options.tolerance), 4 * options.tolerance), 1e-9, 1e-9])
        self._feasibility = float(np.clip(options.tolerance / 100, 0, 2e-7)) if program.c.any() else 1e-9
        self._errors, self._marks = np.full(3, np.inf), np.full(5, np.inf)
        self._points: list[tuple[Array | None, Array | None]] = [(None, None)] * 3

    def _violation(self, missing: Array, point: Array) -> float:
        """The largest violation, relative to the terms of its row where those are small but do not vanish."""
        program = self.program
        if not missing.any():
            return 0.0
        sizes = np.clip(program.magnitude(point)[program.diagonal], 1e-3, 1.0)
        return float((missing[program.diagonal] / sizes).max())

    def _proof(self, z: Array, Fz: Array, level: float) -> float:
        noise = np.finfo(float).eps * float(np.abs(self.program.constant) @ np.abs(z))
        return float(np.linalg.norm(Fz) + noise) / level

    def observe(self, tau: float, x: Array, Fx: Array, z: Array, Fz: Array) -> float:
        """Take in an iterate of the self-dual embedding, with Fx = Σ x_k F_k and Fz = F*(z).

        Returns the error in the dual equations that the next step may make without spoiling the residual.
        """
        program, c = self.program, self.program.c
        self._iteration += 1
        if not (tau > 0 and np.isfinite(x).all() and np.isfinite(z).all()):
            raise Stop("the iterates overflowed")
        value, residual, point = program.constant + Fx / tau, c - Fz / tau, x / tau
        slope, level = float(c @ x), -float(program.constant @ z)
        size = max(abs(slope / tau + program.offset), SMALL_OBJECTIVE)
        gap = (
            abs(value @ z) / tau
            + abs(residual @ point)
            + np.linalg.norm(residual * np.maximum(np.abs(point), min(size, 1e-2)))
        )
        error = float(gap) / size if c.any() else 0.0
        if error < 10 * self._enough[0]:
            missing = program.negative_part(value - 1e-15 * np.abs(point).max() * program.identity)
            error += 2 * float(missing @ z) / tau / size if c.any() else 0.0
            error = max(error, self._violation(missing, point) * self._goals[0] / self._feasibility)
        ray = float(np.abs(program.negative_part(Fx)).max()) / -slope if slope < -1e3 * tau else np.inf
        proof = self._proof(z, Fz, level) if np.linalg.norm(Fz) < 1e-4 * level else np.inf
        errors = np.array([error, proof, ray])
        for kind in np.flatnonzero(errors < self._errors):
            self._errors[kind] = errors[kind]
            self._points[kind] = [(point, z / tau), (x.copy(), z / abs(level or 1.0)), (x.copy(), None)][kind]

        signs = np.append(errors, [np.linalg.norm(residual) * tau, tau])
        if self._errors[0] < 1e-3:
            signs[1:] = np.inf  # near an optimum, nothing else counts as progress
        elif self._is_hasty and self._errors[1] < 1e-5:
            signs[3:] = np.inf  # nor does τ near a certificate, where it falls for ever
        if (signs < 0.7 * self._marks).any():
            self._marks, self._last_progress = np.where(signs < 0.7 * self._marks, signs, self._marks), self._iteration
        self.options.progress(f"iteration {self._iteration}, relative error {error:.1e}")
        for kind in np.flatnonzero(self._errors <= self._goals):
            raise Stop(("converged", "primal infeasible", "dual infeasible")[kind])
        if self._is_hasty and self._errors[1] < 1e-7 and self._errors[0] > 1e-3 and proof > 5 * self._errors[1]:
            raise Stop("stalled")  # round-off has begun to spoil the certificate
        if self._iteration - self._last_progress >= (2 if (self._errors <= self._enough).any() else PATIENCE):
            raise Stop("stalled")
        if self._iteration >= (self.options.max_iterations or MAX_ITERATIONS):
            raise Stop("iteration limit reached")
        if self.clock.expired:
            raise OutOfTime
        harmless = 0.1 * self._goals[0] * size * tau / max(np.abs(point).max(), 1.0) if c.any() else 0.0
        return float(max(0.3 * np.linalg.norm(residual) * tau, harmless))

    def answer(self, words: str) -> Answer:
        kind = int(np.argmin(self._errors / self._enough)) if (self._errors <= self._enough).any() else 0
        (x, z), recession = self._points[kind], None
        if kind == 1 or (kind == 0 and self._errors[0] > 1e-2 and self._errors[1] < 1e-5):
            x, (recession, z) = None if kind else x, self._points[1]
        return Answer(words, x, None if z is None else self.program.split(z), self._iteration, recession=recession)
