"""Minimize the bound on a norm, and recover where the first solve gives no good design.

Each recovery is a method of its own:

- ``_stabilization_verdict``: an LMI for a norm is never strongly infeasible, so the stabilization LMI decides that.
- ``_level_verdict``: an H∞ level is out of reach only if a checked dual or a certificate says so.
- ``_back_off``: the optimum is known, but Q is singular there. A little above it, Q is not.
- ``_away_from_zero``: the same for an optimum of zero, which has no scale of its own.
- ``_next_setup``: the solver was inaccurate, so the LMI is written anew in coordinates from its last point.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmikit.control.check.gain_check import check_gain
from lmikit.control.convex.formulation import DesignLMI, Setup, choose_coordinates
from lmikit.control.convex.stabilization import ATTEMPTS, stabilize
from lmikit.control.convex.trial import Trial
from lmikit.control.request.request import Request
from lmikit.control.request.result import DesignStatus, Diagnosis, Remedy, Result
from lmikit.control.request.run import TOLERANCE, Run
from lmikit.model import Status
from lmikit.support.matrices import Matrix, dense

ACCURACY = 1e-3  # of a bound, relative to the LMI's optimum
COSTLY = 700  # unknowns from which one more iteration is not worth a digit that we do not promise
COSTLY_TOLERANCE = 6e-4
AIM_TOLERANCE = 1e-2  # where the norm only guides a design for stability
BACK_OFFS = (4e-4, 8e-4, 5e-3, 5e-2)
FLOORS = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)  # bounds to settle for, relative to the norm that the coordinates expect
RESTRICTED = (
    "The cliques of this LMI are too large, so it was restricted to neighbourhoods; "
    'backend="cvxopt" solves it whole, but slowly.'
)


def rank(design: Result) -> tuple[bool, bool, float]:
    """Lower is better. A bound whose LMI point was not feasible says nothing of the method, so it comes last."""
    return not design, design.gap is None, design.bound or 0.0


def _is_accurate(design: Result) -> bool:
    return bool(design) and (design.bound is None or (design.gap is not None and design.gap <= ACCURACY))


class _Minimization:
    def __init__(self, request: Request, setup: Setup, run: Run, gain: Matrix | None) -> None:
        self.request, self.first_setup, self.run, self.gain = request, setup, run, gain
        self.has_level = request.objective == "hinf" and request.gamma is not None

    @cached_property
    def stabilizing(self) -> Result:
        return stabilize(self.request, self.first_setup, self.run, self.gain)

    def _solve(self, setup: Setup, accuracy: float, retries: int = 0) -> Trial:
        request, lmi = self.request, DesignLMI(self.request, setup, self.gain)
        # A witness must meet the LMI strictly. Other gains are checked afresh, and a margin would only bias the bound.
        margin = (1e-6 if request.is_large else None) if request.needs_witness else 0.0
        tolerance = accuracy * (COSTLY_TOLERANCE if lmi.problem.unknowns >= COSTLY else TOLERANCE)
        tolerance = accuracy * AIM_TOLERANCE if request.is_aim else tolerance
        is_sparse = request.lyapunov == "sparse"
        solution = self.run.solve(lmi.problem, tolerance, margin, may_restrict=is_sparse, retries=retries)
        return Trial(lmi, solution, self.gain)

    def _stabilization_verdict(self) -> Result | None:
        is_infeasible = self.stabilizing.status == DesignStatus.INFEASIBLE
        return replace(self.stabilizing, request=self.request) if is_infeasible else None

    def _level_missed(self, cause: str) -> Result:
        request = self.request
        cause = f"{request.method} cannot reach gamma={request.gamma:.6g}: {cause}."
        missed = Result.infeasible(request, cause, diagnosis=Diagnosis("level"))
        return replace(missed, remedies=(Remedy.LARGER_LEVEL, Remedy.REFINE))

    def _level_verdict(self, trial: Trial) -> Result | None:
        request = self.request
        if request.gamma is None:
            return None
        if request.objective == "h2":
            is_missed = trial.solution.status == Status.INFEASIBLE and self.stabilizing
            return self._level_missed("the LMI for the H2 norm under that level is infeasible") if is_missed else None
        if trial.least is None or trial.least <= request.gamma:
            return None
        if trial.solution.status != Status.OPTIMAL:
            if self.run.clock.expired:
                return None
            at_level = DesignLMI(request, replace(trial.lmi.setup, squared=False), self.gain)
            if self.run.solve(at_level.problem).status != Status.INFEASIBLE:
                return None
        return self._level_missed(f"its best H∞ bound is about {trial.least:.6g}")

    def _verdict(self, trial: Trial) -> Result | None:
        """The final result, if this trial settles it."""
        design = trial.design
        if (missed := self._level_verdict(trial)) is not None:
            return missed
        is_settled = (
            self.has_level
            or self.request.is_aim
            or (self.request.is_output and trial.solution.status == Status.OPTIMAL)
        )
        if _is_accurate(design) or (is_settled and design.gap is not None):
            return design
        if trial.solution.is_restricted:
            return design.with_remark(RESTRICTED)
        if trial.least is None and (verdict := self._stabilization_verdict()) is not None:
            return verdict
        if design.status == DesignStatus.INFEASIBLE and self.request.objective == "h2" and not self.stabilizing:
            return design
        return None

    def _first_above(self, setup: Setup, floors: Iterable[float]) -> Result | None:
        """The first certified design from the centre of the solutions whose bound is one of these."""
        for floor in floors:
            if not self.run.clock.expired and (design := self._solve(replace(setup, floor=floor), 0.1).design):
                return design
        return None

    def _back_off(self, trial: Trial) -> Result | None:
        least = trial.least
        if not least or (trial.bound or 0.0) > (1 + ACCURACY / 3) * least:
            return None
        design = self._first_above(trial.lmi.setup, (least * (1 + share) for share in BACK_OFFS))
        return design and replace(design, gap=(design.bound or 0.0) / least - 1, takes_infinite_gain=True)

    def _away_from_zero(self, trial: Trial) -> Result | None:
        unit = trial.lmi.parts.goal.unit
        if trial.bound is None or trial.bound * unit > 10 * FLOORS[0] or (trial.least or 0.0) > trial.bound / 2:
            return None
        floors = [floor / unit for floor in FLOORS if floor / unit > trial.bound]
        design = trial.design or self._first_above(trial.lmi.setup, floors)
        if design and not self.request.needs_witness:  # the gain is often far better than the LMI claims
            design = (
                replace(check_gain(self.request, design.gain), backend=design.backend, setup=design.setup) or design
            )
        return design and replace(design, gap=None)

    def _next_setup(self, trial: Trial, *, is_first: bool) -> Setup:
        setup, moved = trial.lmi.setup, trial.recentred()
        if (moved is None or (is_first and not trial.design)) and self.stabilizing and not self.request.is_large:
            moved = choose_coordinates(self.request, self.stabilizing.gain)
        if trial.solution.status == Status.INFEASIBLE:  # γ may be within the solver's range where γ² is not
            setup = replace(setup, squared=self.has_level)
        return replace(setup, coordinates=moved or setup.coordinates)

    def _best_of(self, designs: list[Result]) -> Result:
        """What is left when no attempt settles it. A stabilizing gain has some bound too."""
        best = min(designs, key=rank)
        if not best and not self.request.needs_witness and self.stabilizing:
            best = replace(check_gain(self.request, self.stabilizing.gain), backend=best.backend) or best
        if best.status == DesignStatus.INFEASIBLE:
            return replace(best, status=DesignStatus.UNDECIDED, causes=("Any bound is too large to compute.",))
        if best and best.gap is None and best.bound is not None:
            return best.with_remark("The bound may be more than 0.1% above the LMI's optimum.")
        return best

    def design(self) -> Result:
        request, setup, designs = self.request, self.first_setup, list[Result]()
        is_stable = request.is_large or request.regions[0].excess(np.linalg.eigvals(dense(request.plant.A))).max() < 0
        if not is_stable and (verdict := self._stabilization_verdict()) is not None:
            return verdict
        if self.run.clock.expired:
            return self._best_of([Result.out_of_time(request)])
        for attempt in range(ATTEMPTS - self.run.is_optional):
            # New coordinates help more than the solver's own rescaling, so that is left to the last attempt.
            is_last_resort = attempt == ATTEMPTS - 1 and not any(designs) and not request.is_large
            trial = self._solve(setup, 0.1**attempt, retries=2 * is_last_resort)
            if (verdict := self._verdict(trial)) is not None:
                return verdict
            designs.append(trial.design)
            if recovered := self._back_off(trial) or self._away_from_zero(trial):
                designs.append(recovered)
            if recovered or self.run.clock.expired:
                break
            setup = self._next_setup(trial, is_first=attempt == 0)
        return self._best_of(designs)


def minimize(request: Request, setup: Setup, run: Run, gain: Matrix | None) -> Result:
    return _Minimization(request, setup, run, gain).design()
