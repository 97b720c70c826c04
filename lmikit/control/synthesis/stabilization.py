"""Decide the homogeneous LMI of a method, which is feasible exactly when its LMI for a norm is for some bound."""

from dataclasses import replace

from lmikit.control.synthesis.design import Design, DesignStatus
from lmikit.control.synthesis.design_lmi import Formulation, Setup
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.run import Run
from lmikit.control.synthesis.trial import Trial
from lmikit.support.matrices import Matrix

ATTEMPTS = 3


def stabilize(request: Request, setup: Setup, run: Run, gain: Matrix | None) -> Design:
    """The design for the request's pole regions alone. An undecided attempt is repeated in new coordinates."""
    for _ in range(ATTEMPTS):
        formulation = Formulation(request.stabilizing(), setup, gain)
        trial = Trial(formulation, run.solve(formulation.problem, may_restrict=request.lyapunov == "sparse"), gain)
        if trial.design.status != DesignStatus.UNDECIDED or run.clock.expired or not (moved := trial.recentred()):
            break
        setup = replace(setup, coordinates=moved)
    return trial.design
