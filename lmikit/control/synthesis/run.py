"""What all solves of one design share."""

from dataclasses import dataclass, replace

from lmikit.backend import Backend
from lmikit.model import Problem, Solution
from lmikit.support.clock import Clock
from lmikit.support.progress import Report

# The infimum is often reached only as Q turns singular. Stopping early leaves a centred Q and a moderate gain.
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Run:
    backend: str | Backend | None
    clock: Clock
    report: Report

    def share(self, fraction: float) -> "Run":
        """The run of a step that may use this fraction of the time left."""
        return replace(self, clock=self.clock.share(fraction))

    def aside(self, fraction: float) -> "Run":
        """The same for a step that only helps others, so that ending it early does not cut the result short."""
        remaining = self.clock.remaining
        return replace(self, clock=Clock(None if remaining is None else fraction * remaining))

    def solve(
        self,
        problem: Problem,
        tolerance: float = TOLERANCE,
        margin: float | None = None,
        *,
        may_restrict: bool = False,
        retries: int = 3,
    ) -> Solution:
        solution = problem.solve(
            self.backend,
            time_limit=self.clock.remaining,
            progress=self.report,
            tolerance=tolerance,
            margin=margin,
            retries=retries,
            may_restrict=may_restrict,
        )
        if solution.is_cut_short:
            self.clock.run_out()
        return solution
