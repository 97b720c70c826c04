"""What all solves of one design share."""

from dataclasses import dataclass, replace
from typing import Any

from lmikit.backend import Backend
from lmikit.control.settings import TOLERANCE
from lmikit.model import Problem, Solution
from lmikit.support.clock import Clock
from lmikit.support.progress import Report

SECONDS_PER_CUBE = 2e-9  # about what the poles of a dense plant take, for each cube of its states
BRIEF = 60  # states below which no step takes long enough to matter


@dataclass(frozen=True)
class Run:
    backend: str | Backend | None
    clock: Clock
    report: Report = lambda _line: None
    is_optional: bool = False  # whether a design is at hand already, so that no trouble is worth many retries

    def share(self, fraction: float) -> "Run":
        """Make the run of a step that may use this fraction of the time left."""
        return replace(self, clock=self.clock.share(fraction))

    def for_helper(self, fraction: float) -> "Run":
        """Give a fraction of the time left to a step that only helps. Ending it early does not cut the result short."""
        remaining = self.clock.remaining
        return replace(self, clock=Clock(None if remaining is None else fraction * remaining))

    def is_over(self) -> bool:
        return self.clock.expired

    def affords(self, states: int, decompositions: float) -> bool:
        """Tell whether there is time for a step that takes as long as this many computations of a plant's poles."""
        return self.clock.allows(self._seconds(states, decompositions))

    def saving(self, states: int, decompositions: float) -> "Run":
        """Keep back the time for this many computations of a plant's poles."""
        remaining = self.clock.remaining
        return self.share(max(1 - self._seconds(states, decompositions) / remaining, 0.0)) if remaining else self

    def _seconds(self, states: int, decompositions: float) -> float:
        is_brief = self.clock.remaining is None or states < BRIEF
        return 0.0 if is_brief else decompositions * states**3 * SECONDS_PER_CUBE

    def solve(self, problem: Problem, tolerance: float = TOLERANCE, retries: int = 3, **options: Any) -> Solution:
        options |= {"time_limit": self.clock.remaining, "progress": self.report, "retries": retries}
        solution = problem.solve(self.backend, tolerance=tolerance, **options)
        if solution.is_cut_short:
            self.clock.run_out()
        return solution
