"""What the numbers of one answer prove. The solver's own words count for nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from lmikit.lowering.presolve.strictness import with_margins
from lmikit.lowering.program.cones import as_dual
from lmikit.lowering.program.program import Kind, Program
from lmikit.lowering.solving.backend import Answer
from lmikit.lowering.solving.feasibility import Inspection
from lmikit.lowering.solving.infeasibility import find_certificate, rough_error
from lmikit.lowering.solving.optimality import Bracket, find_bracket, is_descent_ray, looks_like_a_ray
from lmikit.lowering.solving.polishing import inward_steps
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array, join

GAP = 1e-5  # the largest relative gap of an optimum, unless the caller asked for less accuracy
NEAR = 1e-6  # a violation, in the solver's units, up to which a point is worth a bracket and a tolerance


class Status(StrEnum):
    """What was proven of a problem. Each member equals its name in small letters, as text."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNDECIDED = "undecided"


def accepted_gap(tolerance: float) -> float:
    return max(GAP, 4 * tolerance)


def accepted_violation(tolerance: float, *, has_objective: bool) -> float:
    """Under an objective, the gap also counts what a violation gains. Without one, nothing else would catch it."""
    return float(np.clip(tolerance / 100, 1e-7, 1e-6)) if has_objective else 1e-8


@dataclass(frozen=True)
class Finding:
    """What one answer shows, in the units of the program that was judged.

    ``x`` and ``z`` are the solver's iterate, or ``z`` the certificate. ``point`` is x in the problem as written.
    UNBOUNDED means only that there is a direction of descent.
    """

    status: Status
    reason: str = ""
    x: Array | None = None
    z: Array | None = None
    point: Inspection | None = None
    bracket: Bracket | None = None
    is_near: bool = False  # whether the point is feasible, or nearly
    leans_unbounded: bool = False  # whether x is a direction of descent in the solver's units
    leans_infeasible: bool = False  # whether z is a certificate in the solver's units and with its margins

    @property
    def is_feasible(self) -> bool:
        return self.is_near and self.point is not None and self.point.violated is None


@dataclass(frozen=True)
class Judge:
    """Judges answers for a program without equalities or margins.

    ``inspect`` takes a point of it, with a tolerance, to the problem as written. There the objective is ``unit`` times
    this program's, and the user adds ``constant`` to it. A certificate is polished for up to ``steps`` steps.
    """

    program: Program
    inspect: Callable[[Array, float], Inspection]
    tolerance: float
    clock: Clock
    unit: float = 1.0
    constant: float = 0.0
    steps: int = 100

    def _numbers(self, answer: Answer) -> tuple[Array | None, Array | None]:
        """The point and the dual, where they have the right size and are finite."""
        program, x, z = self.program, None, None
        if answer.x is not None:
            x = np.asarray(answer.x, float).ravel()
            x = x if len(x) == program.count and np.abs(x).max(initial=0) < 1e100 else None
        if answer.duals is not None:
            duals = [np.atleast_2d(np.asarray(Z, float)) for Z in answer.duals]
            is_fitting = [Z.shape for Z in duals] == [(size, size) for size in program.sizes.tolist()]
            if is_fitting and np.abs(np.concatenate([[0], *(Z.ravel() for Z in duals)])).max() < 1e100:
                z = as_dual(program, duals)
        return x, z

    def _as_optimum(self, x: Array, z: Array | None, shifted: Program) -> Finding:
        program, has_objective = self.program, bool(self.program.c.any())
        point = self.inspect(x, accepted_violation(self.tolerance, has_objective=has_objective))
        violation = np.abs(program.negative_part(shifted.value(x))).max(initial=0)
        is_proven = point.violated is None and (program.kinds == Kind.STRICT).all()
        finding = Finding(Status.UNDECIDED, "", x, z, point, is_near=bool(is_proven or violation <= NEAR))
        if not finding.is_feasible:
            name = "a constraint" if point.violated is None else point.violated.name()
            finding = replace(finding, reason=f"the solver's point violates {name}")
        if not finding.is_near:
            return finding
        objective, nothing = point.objective / self.unit, np.zeros(program.starts[-1])
        if not has_objective:
            bracket = Bracket(objective, objective, 0.0, nothing, True)
            return replace(finding, status=Status.OPTIMAL if finding.is_feasible else finding.status, bracket=bracket)

        size = abs(objective + self.constant / self.unit)
        wanted = accepted_gap(self.tolerance) * size
        bracket = find_bracket(program, x, nothing if z is None else z, wanted, self.clock)
        bracket = replace(bracket, lower=min(bracket.lower, objective), upper=max(bracket.upper, objective))
        finding = replace(finding, bracket=bracket)
        if not finding.is_feasible:
            return finding
        if bracket.width > wanted:
            relative = bracket.width / size if size else np.inf
            return replace(finding, reason=f"the solver's point is feasible, but its relative gap is {relative:.1e}")
        if not bracket.is_balanced:
            return replace(finding, reason="the solver's point is feasible, but its dual bounds only nearby points")
        return replace(finding, status=Status.OPTIMAL)

    def _pulled_inside(self, finding: Finding, shifted: Program) -> Finding:
        """A solver's last point often lies just outside, which a step mends more cheaply than another solve."""
        if finding.x is None or finding.point is None or finding.status == Status.OPTIMAL or not finding.is_near:
            return finding
        if finding.is_feasible and not finding.point.is_cleaned:
            return finding
        tolerance = accepted_violation(self.tolerance, has_objective=bool(self.program.c.any()))
        for x in inward_steps(shifted, finding.x):
            if self.clock.expired:
                break
            if (point := self.inspect(x, tolerance)).violated is None:
                if (inside := self._as_optimum(x, finding.z, shifted)).status == Status.OPTIMAL:
                    return inside
                if not point.is_cleaned:
                    break
        return finding

    def __call__(self, answer: Answer, margins: Array) -> Finding:
        """``margins`` are those with which the solver saw the program."""
        program, (x, z) = self.program, self._numbers(answer)
        shifted = with_margins(program, margins)
        with np.errstate(all="ignore"):
            finding = Finding(Status.UNDECIDED, "the solver returned no point", z=z)
            if x is not None:
                finding = self._pulled_inside(self._as_optimum(x, z, shifted), shifted)
            if finding.status == Status.OPTIMAL:
                return finding
            if z is not None and not finding.is_feasible and rough_error(shifted, z) < 1e-2:
                beside = x if answer.recession is None else answer.recession
                if (certificate := find_certificate(program, z, beside, self.clock, self.steps)) is not None:
                    level = -float((program if program.has_constants else shifted).constant @ certificate)
                    return Finding(Status.INFEASIBLE, z=certificate / level)
                reason = "the solver's certificate of infeasibility leaves room for a badly scaled solution"
                finding = finding if finding.is_near else replace(finding, reason=reason, leans_infeasible=True)
            if x is not None and looks_like_a_ray(program, x):
                if is_descent_ray(program, x):
                    return Finding(Status.UNBOUNDED)
                finding = replace(finding, leans_unbounded=z is None or not finding.is_near)
        return finding


def first_impression(program: Program, margins: Array, answer: Answer) -> bool | None:
    """Whether an answer looks like a point or like a certificate. It is no verdict, and is never reported."""
    with np.errstate(all="ignore"):
        if answer.x is not None and np.isfinite(answer.x).all():
            room = np.zeros(program.starts[-1])
            room[program.diagonal] = 1e-9 * program.magnitude(answer.x)[program.diagonal] * ~program.strict_rows
            if not program.negative_part(program.value(answer.x) + room).any():
                return True
        if answer.duals is None or [len(Z) for Z in answer.duals] != program.sizes.tolist():
            return None
        z = join([np.ravel(Z) for Z in answer.duals], float)
        return False if rough_error(with_margins(program, margins), z) < 1e-6 else None
