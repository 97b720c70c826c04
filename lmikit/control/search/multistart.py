"""Search from many starts. Output feedback has local optima that differ by orders of magnitude."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from lmikit.control import settings
from lmikit.control.check.violations import violation
from lmikit.control.request import Request, Result, Run
from lmikit.control.search.dense import DenseAlgebra
from lmikit.control.search.landscape import Descent, lower_norm
from lmikit.control.search.local import Search, first_certified, for_the_search
from lmikit.control.search.stabilizing import stabilizing_gains
from lmikit.support.matrices import Array, Matrix, dense

DRAWS = 60  # the most random starts, of which not all become stable
FIRST_ITERATIONS, LATER_ITERATIONS = 150, 600
MOST_CERTIFIED = 12  # descents whose gains are checked


def _shaken(request: Request, K: Array, random: np.random.Generator) -> Array:
    """Change each entry in proportion and a little more, as far as the poles stay where they belong."""
    change = K * (random.normal(size=K.shape) + random.normal())
    typical = np.sqrt(np.outer(np.abs(K).mean(axis=1), np.abs(K).mean(axis=0)))
    change += 0.3 * request.free_entries * random.normal(size=K.shape) * typical
    change, poles = request.searched_layout.nearest(K + change) - K, request.stabilizing()
    return next((K + size * change for size in (1, 0.3, 0.1, 0.01) if not violation(poles, K + size * change)), K)


@dataclass(frozen=True)
class Multistart(Search):
    """Short descents from many starts, and then long ones from the best.

    It tries at most so many ``starts``, until ``most`` of them have led somewhere, or until ``agreement`` of them have
    ended at the best norm. It gives up after ``patience`` long descents in a row that gain nothing.
    """

    starts: int
    most: int
    agreement: int
    patience: int
    title = "descents from many starts"

    def _is_settled(self, request: Request, found: list[Descent]) -> bool:
        best = min((each.norm for each in found), default=np.inf)
        is_enough = request.level is not None and best < 0.9 * request.level
        return is_enough or sum(each.norm <= (1 + settings.ACCURACY) * best for each in found) >= self.agreement

    def _explore(self, request: Request, given: Sequence[Matrix], run: Run) -> list[Descent]:
        found: list[Descent] = []
        drawn = (K for K in stabilizing_gains(request, run, DRAWS) if not any(np.array_equal(K, J) for J in given))
        for start in islice(chain(given, drawn), self.starts):
            if (descent := lower_norm(DenseAlgebra, request, start, run, FIRST_ITERATIONS)).gains:
                found.append(descent)
            if self._is_settled(request, found) or len(found) >= self.most or run.clock.expired:
                break
        return sorted(found, key=lambda each: each.norm)

    def _descents(self, request: Request, starts: Sequence[Matrix], run: Run) -> list[Descent]:
        """List the descents, best first. BFGS stalls at kinks, so the last start from the best gain, shaken."""
        exploring = run.for_helper(settings.EXPLORING_TIME)
        found = self._explore(request, starts, exploring)
        if not found and exploring.clock.expired:  # all the time is then better spent on finding a start
            found = self._explore(request, [], run.for_helper(settings.LMI_TIME))
        random, is_settled, failures = np.random.default_rng(0), self._is_settled(request, found), 0
        leaders = [each.gains[0] for each in found[: 1 if is_settled else 2]]
        while failures < (1 if is_settled else self.patience) and 0 < len(found) < 2 * self.most and not run.is_over():
            best = min(found, key=lambda each: each.norm)
            start = leaders.pop(0) if leaders else _shaken(request, dense(best.gains[0]), random)
            if (descent := lower_norm(DenseAlgebra, request, start, run, LATER_ITERATIONS)).gains:
                found.append(descent)
            failures = 0 if descent.norm < (1 - settings.ACCURACY) * best.norm else failures + 1
        return sorted(found, key=lambda each: each.norm)

    def search(self, request: Request, rival: Result, starts: Sequence[Matrix], run: Run) -> Result | None:
        best, starts = None, [rival.gain, *starts] if rival else starts
        for descent in self._descents(request, starts, for_the_search(request, run))[:MOST_CERTIFIED]:
            if best is not None and descent.norm >= (best.norm or 0.0) / (1 + settings.ACCURACY):
                break
            best = first_certified(request, descent.gains, run, (best or rival).bound) or best
        return best
