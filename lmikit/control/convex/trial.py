"""One solve of a design's LMI: the certified gain that comes out of it, and better coordinates for the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmikit.control.analysis.coordinates import Coordinates, block_roots
from lmikit.control.analysis.norms import quietly
from lmikit.control.check.gain_check import check_gain
from lmikit.control.convex.formulation import DesignLMI, in_the_form_of, state_groups
from lmikit.control.request.request import Request
from lmikit.control.request.result import Result
from lmikit.model import Point, Solution, Status
from lmikit.support.matrices import Matrix, dense


def checked_point(lmi: DesignLMI, point: Point, request: Request, gain: Matrix | None = None) -> Result:
    """The gain at a point of the LMI, or the given one, checked against the request.

    The LMI of output feedback knows neither Dyw nor how Cy varies, so its claims are not taken over.
    """
    try:
        with quietly():
            K, hint, witness = lmi.gain(point) if gain is None else gain, None, None
            if request.is_output:
                is_exact = not request.gain_plant.Dyw.any() and len(request.plants) == 1
                vertices = check_gain(request, K, lmi.bound(point) if is_exact else 0.0)
                return replace(vertices, setup=lmi.setup)
            if request.needs_witness:
                witness = lmi.witness(point)
            elif request.objective != "h2":
                hint = dense(lmi.setup.coordinates.user_inverse(np.linalg.inv(dense(lmi.lyapunov(point)))))
                hint = (hint + hint.T) / 2
            return replace(check_gain(request, K, lmi.bound(point), hint, witness), setup=lmi.setup)
    except np.linalg.LinAlgError:
        return Result.undecided(request, "Its G is singular.")


@dataclass(frozen=True)
class Trial:
    """``gain`` is set where a given gain is analysed."""

    lmi: DesignLMI
    solution: Solution
    gain: Matrix | None = None

    @cached_property
    def bound(self) -> float | None:
        """The bound that the LMI claims at the solver's last point."""
        point = self.solution.last_point
        return None if point is None else self.lmi.bound(point)

    @cached_property
    def least(self) -> float | None:
        """What the dual solution shows the LMI's best bound to be at least."""
        parts, gap = self.lmi.parts, self.solution.gap
        if gap is None or self.bound is None or parts.cost is None:
            return None
        power = 2 if parts.goal.squared else 1
        return float(max(self.bound**power - gap, 0.0) ** (1 / power))

    @cached_property
    def design(self) -> Result:
        """The certified design at the solver's last point, or why it is none."""
        return replace(self._judged(), backend=self.solution.backend)

    def _judged(self) -> Result:
        request, solution = self.lmi.request, self.solution
        if solution.status == Status.INFEASIBLE:
            return Result.infeasible(request, f"The LMI of {request.method} is infeasible.")
        if solution.last_point is None:
            return Result.undecided(request, solution.message)
        design = checked_point(self.lmi, solution.last_point, request, self.gain)
        if not design:
            trouble = [] if solution.status == Status.OPTIMAL else [solution.message]
            return Result.undecided(request, "The solver's gain failed the check.", *design.causes, *trouble)
        gap = design.bound / self.least - 1 if design.bound and self.least else None
        has_slope = self.lmi.setup.epsilon and not self.lmi.setup.floor and solution.status == Status.OPTIMAL and gap
        return replace(design, gap=gap, slope=self.lmi.slope(solution) if has_slope else None)

    def recentred(self) -> Coordinates | None:
        """Coordinates in which the last point has Q near I and a bound of 1."""
        lmi, request, point = self.lmi, self.lmi.request, self.solution.last_point
        if point is None or request.is_large:
            return None
        size = 1.0 if request.objective == "stabilize" else (self.bound or 0.0) * lmi.parts.goal.unit
        if not 1e-30 < size < 1e30:
            return None
        with quietly():
            Q = dense(lmi.lyapunov(point)) / (size if request.objective == "h2" else 1.0)
            try:
                T = block_roots(Q + 1e-8 * np.trace(Q) / len(Q) * np.eye(len(Q)), state_groups(request))
            except np.linalg.LinAlgError:
                return None
        if not (np.isfinite(T).all() and 1e-30 < np.abs(T).max() < 1e30):
            return None
        return in_the_form_of(request, lmi.setup.coordinates.then(T, size**-0.5, size**-0.5))
