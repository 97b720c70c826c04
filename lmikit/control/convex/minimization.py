"""Minimize the bound on a norm, and recover where the first solve gives no good design.

Each recovery is a method of its own:

- ``_stabilization_verdict``: an LMI for a norm is never strongly infeasible, so the stabilization LMI decides that.
- ``_level_verdict``: a level is out of reach only if a checked dual or a certificate says so.
- ``_back_off``: the optimum is known, but Q is singular there. A little above it, Q is not.
- ``_away_from_zero``: the same for an optimum of zero, which has no scale of its own.
- ``_next_setup``: the solver was inaccurate, so the LMI is written anew in coordinates from its last point.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from lmikit.control import settings
from lmikit.control.analysis.riccati import decay
from lmikit.control.causes import Cause, Reason
from lmikit.control.check.certificate import certify
from lmikit.control.convex.formulation import design_lmi, lmi_kind
from lmikit.control.convex.stabilization import ATTEMPTS, stabilize
from lmikit.control.convex.trial import Trial
from lmikit.control.goals.hinf import Gamma
from lmikit.control.request import DesignStatus, Diagnosis, Remedy, Request, Result, Run
from lmikit.control.templates.vertex import Setup
from lmikit.model import Status
from lmikit.support.matrices import Matrix, dense


def rank(design: Result) -> tuple[bool, bool, float]:
    """Lower is better. A bound whose LMI point was not feasible says nothing of the method, so it comes last."""
    return not design, design.gap is None, design.bound or 0.0


class _Minimization:
    def __init__(self, request: Request, setup: Setup, run: Run, gain: Matrix | None) -> None:
        floor = request.level and (1 - settings.ACCURACY) * request.level
        self.request, self.first_setup, self.run, self.gain = request, replace(setup, floor=floor), run, gain
        self.other_norms = [goal for goal in request.required if goal not in request.stabilizing().required]

    @cached_property
    def stabilizing(self) -> Result:
        return stabilize(self.request, self.first_setup, self.run, self.gain)

    def _solve(self, setup: Setup, accuracy: float, retries: int) -> Trial:
        lmi = design_lmi(self.request, setup, self.gain)
        tolerance = settings.COSTLY_TOLERANCE if lmi.problem.unknowns >= settings.COSTLY else settings.TOLERANCE
        tolerance = settings.ROUGH_TOLERANCE / 2 if self.request.goals.is_aim else tolerance
        return Trial(lmi, lmi.solve(self.run, accuracy * tolerance, retries))

    def _stabilization_verdict(self) -> Result | None:
        is_infeasible = self.stabilizing.status == DesignStatus.INFEASIBLE
        return replace(self.stabilizing, request=self.request) if is_infeasible else None

    def _miss(self, cause: Cause) -> Result:
        has_gamma = any(isinstance(goal, Gamma) and goal.below for goal in self.request.norms)
        remedies = (Remedy.LARGER_LEVEL, Remedy.REFINE) if has_gamma else (Remedy.REFINE,)
        return replace(Result.infeasible(self.request, cause, diagnosis=Diagnosis("level")), remedies=remedies)

    def _level_verdict(self, trial: Trial) -> Result | None:
        request, method = self.request, self.request.method.name
        if self.other_norms and trial.solution.status == Status.INFEASIBLE and self.stabilizing:
            return self._miss(Reason.GOALS_MISSED(method=method, goals=", ".join(map(str, self.other_norms))))
        if request.level is None or trial.least is None or trial.least <= request.level:
            return None
        if trial.solution.status != Status.OPTIMAL:
            at_level = design_lmi(request, replace(trial.lmi.setup, squared=False, floor=None), self.gain)
            if self.run.clock.expired or self.run.solve(at_level.problem).status != Status.INFEASIBLE:
                return None
        return self._miss(Reason.LEVEL_MISSED(method=method, level=request.level, least=trial.least))

    def _verdict(self, trial: Trial) -> Result | None:
        """The final result, if this trial settles it."""
        request, design = self.request, trial.design
        if (missed := self._level_verdict(trial)) is not None:
            return missed
        only_proposes = request.is_output and not request.order and trial.solution.status == Status.OPTIMAL
        is_settled = request.level is not None or request.goals.is_aim or only_proposes
        if design.gap is not None and (is_settled or design.gap <= settings.ACCURACY):
            return design
        if trial.solution.is_restricted:
            return design.with_remark(Reason.RESTRICTED())
        if trial.least is None and (verdict := self._stabilization_verdict()) is not None:
            return verdict
        if design.status == DesignStatus.INFEASIBLE and request.objective.name == "h2" and not self.stabilizing:
            return design
        return None

    def _first_above(self, setup: Setup, floors: Iterable[float]) -> Result | None:
        """The first certified design from the centre of the solutions whose bound is one of these."""
        for floor in floors:
            if not self.run.clock.expired:
                lmi = design_lmi(self.request, replace(setup, floor=floor), self.gain)
                if design := Trial(lmi, lmi.solve_at_floor(self.run, settings.TOLERANCE / 10)).design:
                    return design
        return None

    def _back_off(self, trial: Trial) -> Result | None:
        least = trial.least
        if not least or (trial.bound or 0.0) > (1 + settings.ACCURACY / 3) * least:
            return None
        design = self._first_above(trial.lmi.setup, (least * (1 + share) for share in settings.BACK_OFFS))
        is_static = not self.request.order
        return design and replace(design, gap=(design.bound or 0.0) / least - 1, takes_infinite_gain=is_static)

    def _away_from_zero(self, trial: Trial) -> Result | None:
        floors = [floor / trial.lmi.setup.coordinates.unit(self.request.objective.name) for floor in settings.FLOORS]
        if trial.bound is None or trial.bound > floors[1] or (trial.least or 0.0) > trial.bound / 2:
            return None
        design = trial.design or self._first_above(trial.lmi.setup, [floor for floor in floors if floor > trial.bound])
        if design and not self.request.needs_witness:  # the gain is often far better than the LMI claims
            tighter = certify(self.request, design.gain)
            design = replace(tighter, backend=design.backend, setup=design.setup) or design
        return design and replace(design, gap=None)

    def _next_setup(self, trial: Trial, *, is_first: bool) -> Setup:
        request, setup, moved = self.request, trial.lmi.setup, trial.next_coordinates()
        is_lost = moved is None or (is_first and not trial.design)
        if is_lost and not (request.is_large or request.order) and self.stabilizing:
            moved = lmi_kind(request).coordinates(request, self.stabilizing.gain)
        if trial.solution.status == Status.INFEASIBLE:  # γ may be within the solver's range where γ² is not
            setup = replace(setup, squared=request.level is not None)
        return replace(setup, coordinates=moved or setup.coordinates)

    def _best_of(self, designs: list[Result]) -> Result:
        """What is left when no attempt settles it. A stabilizing gain has some bound too."""
        best = min(designs, key=rank)
        if not best and not self.request.needs_witness and self.stabilizing:
            best = replace(certify(self.request, self.stabilizing.gain), backend=best.backend) or best
        if best.status == DesignStatus.INFEASIBLE:
            return replace(best, status=DesignStatus.UNDECIDED, causes=(Reason.NO_BOUND(),))
        return best

    def design(self) -> Result:
        request, setup, designs = self.request, self.first_setup, list[Result]()
        is_stable = request.is_large or decay(dense(request.plant.A), request.plant.dt) > 0
        if not is_stable and (verdict := self._stabilization_verdict()) is not None:
            return verdict
        for attempt in range(0 if self.run.clock.expired else ATTEMPTS - self.run.is_optional):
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
        return self._best_of(designs or [Result.out_of_time(request)])


def minimize(request: Request, setup: Setup, run: Run, gain: Matrix | None) -> Result:
    return _Minimization(request, setup, run, gain).design()
