"""One solve of a design's LMI: the certified gain that comes out of it, and better coordinates for the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.lyapunov import as_evidence
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import certify
from lmikit.control.claims import Hints
from lmikit.control.convex.state_lmi import StateLMI
from lmikit.control.request import Request, Result
from lmikit.model import Point, Solution, Status
from lmikit.support.matrices import Matrix, dense

RANGE = 1e30  # of the scales that new coordinates may bring


def _at_the_worst_vertex(request: Request, K: Matrix, hints: Hints) -> Result:
    """Rank a gain that an LMI only proposes for a polytope. The proof is for one vertex, so it cannot be published."""
    found = [certify(replace(request, plants=(plant,)), K, hints) for plant in request.plants]
    return replace(max(found, key=lambda each: (not each, each.bound or 0.0)), request=request)


def checked_point(lmi: StateLMI, point: Point, request: Request) -> Result:
    """The gain at a point of the LMI, or the given one, checked against the request."""
    try:
        with quietly():
            K = lmi.gain(point) if lmi.given is None else lmi.given
            hints, witness = Hints(bound=lmi.claim(point), is_quick=True), None
            if request.needs_witness and request.is_output:
                return replace(_at_the_worst_vertex(request, K, hints), setup=lmi.setup)
            if request.needs_witness:
                witness = lmi.witness(point)
            elif request.objective.name != "h2" and not request.is_output:
                P = dense(lmi.setup.coordinates.user_inverse(np.linalg.inv(dense(lmi.lyapunov(point)))))
                hints = replace(hints, evidence=(as_evidence(P, request.objective.name, hints.bound),))
            return replace(certify(request, K, hints, witness), setup=lmi.setup)
    except np.linalg.LinAlgError:
        return Result.undecided(request, Reason.SINGULAR())


@dataclass(frozen=True)
class Trial:
    lmi: StateLMI
    solution: Solution

    @cached_property
    def bound(self) -> float | None:
        """The bound that the LMI claims at the solver's last point."""
        return None if self.solution.last_point is None else self.lmi.parts.bound(self.solution.last_point)

    @cached_property
    def least(self) -> float | None:
        """What the dual solution shows the LMI's best bound to be at least."""
        parts, gap = self.lmi.parts, self.solution.gap
        if gap is None or self.bound is None or parts.cost is None:
            return None
        return float(max(self.bound**parts.power - gap, 0.0) ** (1 / parts.power))

    @cached_property
    def design(self) -> Result:
        """The certified design at the solver's last point, or why it is none."""
        return replace(self._judge(), backend=self.solution.backend)

    def _judge(self) -> Result:
        request, solution, setup = self.lmi.request, self.solution, self.lmi.setup
        if solution.status == Status.INFEASIBLE:
            return Result.infeasible(request, Reason.INFEASIBLE_LMI(method=request.method.name))
        if solution.last_point is None:
            return Result.undecided(request, Reason.QUOTED(text=solution.message))
        if not (design := checked_point(self.lmi, solution.last_point, request)):
            trouble = [] if solution.status == Status.OPTIMAL else [Reason.QUOTED(text=solution.message)]
            return Result.undecided(request, Reason.FAILED_CHECK(), *design.causes, *trouble)
        gap = design.bound / self.least - 1 if design.bound and self.least else None
        has_slope = setup.epsilon and not setup.floor and solution.status == Status.OPTIMAL and gap
        return replace(design, gap=gap, slope=self.lmi.slope(solution) if has_slope else None)

    def next_coordinates(self) -> Coordinates | None:
        """Those in which the last point has Q near I and a bound of 1."""
        lmi, point = self.lmi, self.solution.last_point
        request, coordinates = lmi.request, lmi.setup.coordinates
        size = (self.bound or 0.0) * coordinates.unit(request.objective.name) if request.has_norm else 1.0
        if point is None or request.is_large or not 1 / RANGE < size < RANGE:
            return None
        try:
            with quietly():
                T = lmi.centred(point) / (size**0.5 if request.objective.name == "h2" else 1.0)
        except np.linalg.LinAlgError:
            return None
        is_sound = 1 / RANGE < np.abs(T).max() < RANGE
        return lmi.in_its_form(request, coordinates.then(T, size**-0.5, size**-0.5)) if is_sound else None
