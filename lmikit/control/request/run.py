"""What all solves of one design share."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from lmikit.backend import Backend
from lmikit.control.request.result import Result
from lmikit.control.settings import TOLERANCE
from lmikit.model import Problem, Solution
from lmikit.support.clock import Clock, Overdue
from lmikit.support.progress import Report

TRIAL = 120  # rows of the matrix on which this machine is timed


@cache
def _seconds_per_cube() -> float:
    """Of the eigenvalues of a dense matrix. A large one runs at about twice the trial's rate."""
    matrix, times = np.random.default_rng(0).normal(size=(TRIAL, TRIAL)), []
    for _ in range(2):
        start = time.perf_counter()
        np.linalg.eigvals(matrix)
        times.append(time.perf_counter() - start)
    return min(times) / TRIAL**3 / 2


@dataclass(frozen=True)
class Run:
    backend: str | Backend | None
    clock: Clock
    report: Report = lambda _line: None
    is_optional: bool = False  # whether a design is at hand already, so that no trouble is worth many retries

    def share(self, fraction: float) -> "Run":
        """The run of a step that may use this fraction of the time left."""
        return replace(self, clock=self.clock.share(fraction))

    def for_helper(self, fraction: float) -> "Run":
        """The same for a step that only helps others, so that ending it early does not cut the result short."""
        remaining = self.clock.remaining
        return replace(self, clock=Clock(None if remaining is None else fraction * remaining))

    def attempt(self, step: Callable[[], Result], fallback: Result) -> Result:
        """Run a step, and return the fallback if it has to be broken off."""
        try:
            return step()
        except Overdue:
            return fallback

    def is_over(self) -> bool:
        return self.clock.expired

    def affords(self, states: int, decompositions: float) -> bool:
        """Whether a step may start that takes as long as finding the poles of such a plant this many times."""
        return self.clock.allows(self._seconds(states, decompositions))

    def saving(self, states: int, decompositions: float) -> "Run":
        """The run of a step that must leave time for such a one after it."""
        remaining = self.clock.remaining
        return self.share(max(1 - self._seconds(states, decompositions) / remaining, 0.0)) if remaining else self

    def _seconds(self, states: int, decompositions: float) -> float:
        is_brief = self.clock.remaining is None or states < TRIAL / 2
        return 0.0 if is_brief else decompositions * states**3 * _seconds_per_cube()

    def solve(self, problem: Problem, tolerance: float = TOLERANCE, retries: int = 3, **options: Any) -> Solution:
        options |= {"time_limit": self.clock.remaining, "progress": self.report, "retries": retries}
        solution = problem.solve(self.backend, tolerance=tolerance, **options)
        if solution.is_cut_short:
            self.clock.run_out()
        return solution
