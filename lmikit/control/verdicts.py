"""The steps that look for no controller, but tell what none can do."""

import numpy as np

from lmikit.control import settings
from lmikit.control.causes import Reason
from lmikit.control.check.diagnosis import by_structure, obstruction
from lmikit.control.convex.central import lower_bound, out_of_reach
from lmikit.control.request import Diagnosis, Result, Run
from lmikit.control.steps import Findings, Offer, Step
from lmikit.control.systems import Plant
from lmikit.support.matrices import dense


def _can_cancel_feedthrough(plant: Plant) -> bool:
    D, Dw, Dyw = dense(plant.D), dense(plant.Dw), dense(plant.Dyw)
    reachable = D @ np.linalg.pinv(D) @ Dw @ np.linalg.pinv(Dyw) @ Dyw
    return bool(np.abs(reachable - Dw).max() <= 1e-6 * np.abs(Dw).max())


class InfiniteNorm(Step):
    """An H2 norm in continuous time is infinite if w reaches z directly."""

    work, seeks = None, False
    title = "the direct path from w to z"

    def run(self, findings: Findings, run: Run) -> Offer:
        request = findings.request
        if request.is_output and all(map(_can_cancel_feedthrough, request.continuous_h2)):
            return Offer(Result.undecided(request, Reason.CANCELLING()), is_final=True)
        return Offer(Result.infeasible(request, Reason.INFINITE(), diagnosis=Diagnosis("infinite_norm")))


class FixedModes(Step):
    work, seeks = settings.DIAGNOSIS_WORK, False
    title = "a look for modes that no gain with the pattern moves"

    def run(self, findings: Findings, run: Run) -> Offer:
        return Offer(obstruction(findings.request))


class FixedByStructure(Step):
    work, seeks = settings.DIAGNOSIS_WORK, False
    title = "a look for modes that no controller of this structure moves"

    def run(self, findings: Findings, run: Run) -> Offer:
        return Offer(by_structure(findings.request))


class LowerBound(Step):
    """Find a norm that no controller beats. Where there is no design yet, that may put a level out of reach."""

    work, seeks = settings.SEARCH_WORK, False
    title = "the lower bound"

    def run(self, findings: Findings, run: Run) -> Offer:
        request, least = findings.request, findings.lower_bound
        if least is None and request.has_norm and not request.goals.is_aim:
            least = lower_bound(request, run)
        return Offer(None if findings.best else out_of_reach(request, least, run), is_final=True, lower_bound=least)
