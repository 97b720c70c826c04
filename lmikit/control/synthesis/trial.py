"""One solve of a design's LMI: the certified gain that comes out of it, and better coordinates for the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmikit.control.analysis.norms import quietly
from lmikit.control.synthesis.coordinates import Coordinates, block_roots
from lmikit.control.synthesis.design import Design, DesignStatus
from lmikit.control.synthesis.design_lmi import Formulation, state_groups
from lmikit.control.synthesis.gain_check import check_gain
from lmikit.model import Point, Solution, Status
from lmikit.support.matrices import Matrix, dense


@dataclass(frozen=True)
class Trial:
    """``gain`` is set where a given gain is analysed."""

    formulation: Formulation
    solution: Solution
    gain: Matrix | None = None

    @cached_property
    def bound(self) -> float | None:
        """The bound that the LMI claims at the solver's last point."""
        point = self.solution.last_point
        return None if point is None else self.formulation._bound(point)

    @cached_property
    def least(self) -> float | None:
        """What the dual solution shows the LMI's best bound to be at least."""
        parts, gap = self.formulation._parts, self.solution.gap
        if gap is None or self.bound is None or parts.cost is None:
            return None
        power = 2 if parts.goal.squared else 1
        return float(max(self.bound**power - gap, 0.0) ** (1 / power))

    def _checked(self, point: Point) -> Design:
        formulation, request, hint = self.formulation, self.formulation._request, None
        K = formulation.gain(point) if self.gain is None else self.gain
        if not request.needs_witness and request.objective != "h2":
            hint = formulation._setup.coordinates.user_inverse(np.linalg.inv(dense(formulation._lyapunov(point))))
            hint = (hint + hint.T) / 2
        witness = formulation._witness(point) if request.needs_witness else None
        return check_gain(request, K, self.bound or 0.0, hint, witness)

    @cached_property
    def design(self) -> Design:
        """The certified design at the solver's last point, or why it is none."""
        request, solution = self.formulation._request, self.solution

        def failed(status: DesignStatus, message: str) -> Design:
            return Design(status, message, request, backend=solution.backend)

        if solution.status == Status.INFEASIBLE:
            return failed(DesignStatus.INFEASIBLE, f"The LMI of {request.method} is infeasible.")
        if solution.last_point is None:
            return failed(DesignStatus.UNDECIDED, solution.message)
        try:
            with quietly():
                design = self._checked(solution.last_point)
        except np.linalg.LinAlgError:
            design = failed(DesignStatus.UNDECIDED, "Its G is singular.")
        if not design:
            cause = "" if solution.status == Status.OPTIMAL else f" {solution.message}"
            return failed(DesignStatus.UNDECIDED, f"The solver's gain failed the check. {design.message}{cause}")
        gap = design.bound / self.least - 1 if design.bound and self.least else None
        return replace(design, gap=gap, backend=solution.backend)

    def recentred(self) -> Coordinates | None:
        """Coordinates in which the last point has Q near I and a bound of 1."""
        formulation, request, point = self.formulation, self.formulation._request, self.solution.last_point
        if point is None or request.is_large:
            return None
        size = 1.0 if request.objective == "stabilize" else (self.bound or 0.0) * formulation._parts.goal.unit
        if not 1e-30 < size < 1e30:
            return None
        with quietly():
            Q = dense(formulation._lyapunov(point)) / (size if request.objective == "h2" else 1.0)
            try:
                T = block_roots(Q + 1e-8 * np.trace(Q) / len(Q) * np.eye(len(Q)), state_groups(request))
            except np.linalg.LinAlgError:
                return None
        if not (np.isfinite(T).all() and 1e-30 < np.abs(T).max() < 1e30):
            return None
        return formulation._setup.coordinates.then(T, size**-0.5, size**-0.5)
