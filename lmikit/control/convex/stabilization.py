"""Decide the homogeneous LMI of a method, which is feasible exactly when its LMI for a norm is for some bound."""

from dataclasses import replace

from lmikit.control.convex.formulation import DesignLMI, Setup
from lmikit.control.convex.trial import Trial
from lmikit.control.request.request import Request
from lmikit.control.request.result import DesignStatus, Result
from lmikit.control.request.run import Run
from lmikit.support.matrices import Matrix

ATTEMPTS = 3


def stabilize(request: Request, setup: Setup, run: Run, gain: Matrix | None) -> Result:
    """The design for the request's pole regions alone. An undecided attempt is repeated in new coordinates."""
    if run.clock.expired:
        return Result.out_of_time(request)
    retries = 0 if run.is_optional else 3
    for _ in range(1 if run.is_optional else ATTEMPTS):
        lmi = DesignLMI(request.stabilizing(), setup, gain)
        trial = Trial(lmi, run.solve(lmi.problem, may_restrict=request.lyapunov == "sparse", retries=retries), gain)
        if trial.design.status != DesignStatus.UNDECIDED or run.clock.expired or not (moved := trial.recentred()):
            break
        setup = replace(setup, coordinates=moved)
    return trial.design
