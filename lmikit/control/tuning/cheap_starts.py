"""Refinement of a dense plant whose LMI would not end in time. It starts from a gain that is cheap to find."""

from collections.abc import Iterator

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import Reason
from lmikit.control.check.violations import violation
from lmikit.control.convex.lqr import reference_gain
from lmikit.control.request import Request, Result, Run
from lmikit.control.tuning.large_search import LargeSearch
from lmikit.control.tuning.refinement import refine_design
from lmikit.support.matrices import Array, dense


def is_lmi_too_slow(request: Request, run: Run) -> bool:
    """Its time grows about as the fourth power of the states."""
    n = request.plant.states
    if (
        request.is_centralized
        or request.controller.is_central
        or request.method.lyapunov == "sparse"
        or n <= settings.SLOW_SOLVES
    ):
        return False
    work = n * settings.LMI_WORK[request.method.slack or not request.method.is_bound]
    return n > settings.LMI_LIMIT or not run.for_helper(settings.LMI_TIME).affords(n, work)


def _starts(request: Request, run: Run) -> Iterator[tuple[str, Array]]:
    plant, poles = request.plant, request.stabilizing()
    found = [("the open loop", np.zeros(request.free_entries.shape))]
    if (
        run.share(settings.HALF_TIME).affords(plant.states, settings.RICCATI_WORK)
        and (K := reference_gain(plant)) is not None
    ):
        K = K @ np.linalg.pinv(dense(plant.Cy), 1e-8) if request.is_output else K
        found.insert(0, ("the LQR gain cut to the pattern", K * request.free_entries))
    if stable := [(name, K) for name, K in found if not violation(poles, K)]:
        yield from stable
    elif (
        not abs(plant.Dyu).sum()
        and (K := LargeSearch(poles, run.share(settings.HALF_TIME), found[0][1]).stabilizing_gain()) is not None
    ):
        yield "a gain that stabilizes", dense(K)


def from_cheap_starts(failure: Result, run: Run) -> Result:
    """``failure`` has the request, and its lower bound."""
    request = failure.request
    if not run.affords(request.plant.states, settings.SEARCH_WORK):
        return Result.out_of_time(request)
    with quietly():
        for name, K in _starts(request, run):
            if design := refine_design(failure, run, True, [K]):
                return design.with_origin(Reason.BEFORE_LMI(method=request.method.name, start=name))
            if run.clock.expired:
                break
    return failure
