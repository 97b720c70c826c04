"""Decide the homogeneous LMI of a method, which is feasible exactly when its LMI for a norm is for some bound."""

from dataclasses import replace

from lmikit.control import settings
from lmikit.control.convex.formulation import design_lmi
from lmikit.control.convex.trial import Trial
from lmikit.control.request import DesignStatus, Request, Result, Run
from lmikit.control.templates.vertex import Setup
from lmikit.support.matrices import Matrix

ATTEMPTS = 3


def stabilize(request: Request, setup: Setup, run: Run, gain: Matrix | None) -> Result:
    """The design for the request's pole regions alone. An undecided attempt is repeated in new coordinates."""
    if run.clock.expired:
        return Result.out_of_time(request)
    for _ in range(1 if run.is_optional else ATTEMPTS):
        lmi = design_lmi(request.stabilizing(), setup, gain)
        trial = Trial(lmi, lmi.solve(run, settings.TOLERANCE, retries=0 if run.is_optional else ATTEMPTS))
        is_open = trial.design.status == DesignStatus.UNDECIDED and not run.clock.expired
        if not is_open or not (moved := trial.next_coordinates()):
            break
        setup = replace(setup, coordinates=moved)
    return trial.design
