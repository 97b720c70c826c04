"""Solve a lowered problem: choose margins for its strict inequalities, and evaluate the user's own constraints."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmikit.lowering.balance import Scales, find_scales
from lmikit.lowering.check import FEASIBILITY, GAP
from lmikit.lowering.coefficients import CONSTANT
from lmikit.lowering.pipeline import Outcome, Settings, Status, solve_program
from lmikit.lowering.program import Program
from lmikit.lowering.strictness import choose_margins, homogenized, is_homogeneous, with_margins
from lmikit.model.constraints import Constraint, Relation
from lmikit.model.lower import Lowered
from lmikit.support.matrices import Array, dense, diagonal, is_positive_definite

ROUND_OFF = 1e-14


def first_violated(
    constraints: Sequence[Constraint], lowered: Lowered, scales: Scales, x: Array, *, strictly: bool
) -> Constraint | None:
    """Evaluate the expressions as the user wrote them. Strict ones get no tolerance if ``strictly`` is set."""
    values, first_rows = lowered.values(x), lowered.program.first_rows[lowered.first_blocks]
    for constraint, start, stop in zip(constraints, first_rows, first_rows[1:], strict=False):
        expression = constraint._expression
        value, tolerance = expression._value(values), FEASIBILITY / scales.rows[start:stop] ** 2
        exact = strictly and constraint._strict
        if constraint._relation == Relation.SEMIDEFINITE and stop > start and (own := abs(expression._constant).max()):
            tolerance = np.clip(0.01 * own, 1e-3 * tolerance, tolerance)  # so that P = 0 does not pass for P ⪰ εI
        if constraint._relation == Relation.SEMIDEFINITE:
            value = (value + value.T) / 2
            holds = is_positive_definite(value) or (
                not exact
                and is_positive_definite(
                    value + diagonal(tolerance + ROUND_OFF * expression._magnitude(values).sum(axis=1))
                )
            )
        else:
            entries = dense(value).ravel()
            slack = 0.0 if exact else tolerance + ROUND_OFF * dense(expression._magnitude(values)).ravel()
            holds = bool(((-np.abs(entries) if constraint._relation == Relation.EQUAL else entries) > -slack).all())
        if not holds:
            return constraint
    return None


def _solve_with(program: Program, scales: Scales, margins: Array, settings: Settings) -> tuple[Outcome, Scales]:
    shifted = with_margins(program, margins)
    if margins.any() and not (program.table.unknowns == CONSTANT).any():
        scales = find_scales(shifted)  # the margins are all that sets the size of the solution
    return solve_program(shifted, scales, settings), scales


def _owed_to_margins(outcome: Outcome, margins: Array) -> float:
    """⟨diag(margins), Z⟩: what the margins add to an optimum, or to the force of a certificate."""
    assert outcome.duals is not None
    return float(margins @ np.concatenate([Z.diagonal() for Z in outcome.duals()]))


def _rests_on_margins(program: Program, outcome: Outcome, margins: Array) -> bool:
    """Whether a certificate of infeasibility owes more to the margins than to the data."""
    assert outcome.duals is not None
    duals, constants = outcome.duals(), program.table[program.table.unknowns == CONSTANT]
    entries = zip(constants.blocks.tolist(), constants.rows.tolist(), constants.cols.tolist(), strict=True)
    return bool(
        _owed_to_margins(outcome, margins) > -2 * constants.halves @ np.array([duals[b][i, j] for b, i, j in entries])
    )


class _Solver:
    def __init__(self, constraints: Sequence[Constraint], lowered: Lowered, settings: Settings) -> None:
        self.constraints, self.lowered, self.settings = constraints, lowered, settings
        self.program = lowered.program
        self.scales = find_scales(self.program)

    def attempt(self, margins: Array) -> tuple[Outcome, Constraint | None]:
        """Solve with these margins. Also returns a constraint that the solver's point violates."""
        outcome, scales = _solve_with(self.program, self.scales, margins, self.settings)
        if outcome.x is None or outcome.gap is None:
            return outcome, None
        violated = first_violated(self.constraints, self.lowered, scales, outcome.x, strictly=bool(margins.any()))
        if violated is not None:
            reason = f"the solver's point violates {violated!r}"
            outcome = replace(outcome, status=Status.UNDECIDED, reason=reason, duals=None, gap=None)
        return outcome, violated

    def adapt(self, margins: Array) -> tuple[Outcome, Array]:
        """Widen margins that drown in the solver's error, and narrow ones that shift the optimum."""
        outcome, violated = self.attempt(margins)
        for _ in range(2):
            if violated is not None and violated._strict:
                outcome, violated = self.attempt(margins := 10 * margins)
        if outcome.status == Status.OPTIMAL and outcome.x is not None and self.program.c.any():
            value, bias = abs(float(self.program.c @ outcome.x)), _owed_to_margins(outcome, margins)
            accepted = max(GAP, 4 * self.settings.options.tolerance) * value
            if accepted < bias < 0.5 * value:  # an optimum that is all margin stands for zero
                narrower = margins * max(0.3 * accepted / bias, 1e-3)
                if (second := self.attempt(narrower)[0]).status == Status.OPTIMAL:
                    return second, narrower
        return outcome, margins

    def without_margin(self, outcome: Outcome, margins: Array) -> tuple[Outcome, Array]:
        """Decide by the homogenized program, which needs no margin, whether the margin was in the way."""
        cone = homogenized(self.program)
        scales = find_scales(cone)
        normal = choose_margins(cone, scales)
        verdict, _ = _solve_with(cone, scales, normal, self.settings)
        if verdict.status == Status.INFEASIBLE:
            return verdict, np.zeros_like(margins)
        if verdict.status == Status.OPTIMAL and verdict.x is not None:
            possible = normal[:-1] / verdict.x[-1]
            if (possible < margins).any():
                outcome, margins = self.adapt(np.minimum(margins, 1e-2 * possible))
        if outcome.status == Status.INFEASIBLE:
            reason = "it is infeasible with the margin, but perhaps not with a smaller one; try `margin=`"
            outcome = replace(outcome, status=Status.UNDECIDED, reason=reason, duals=None)
        return outcome, margins


def solve_lowered(
    constraints: Sequence[Constraint], lowered: Lowered, margin: float | None, settings: Settings
) -> tuple[Outcome, float]:
    """The outcome, and the smallest margin that a strict inequality had in it."""
    solver, program = _Solver(constraints, lowered, settings), lowered.program
    strict_rows = program.strict_rows
    if margin is not None or not strict_rows.any():
        return solver.attempt((margin or 0.0) * strict_rows)[0], (margin or 0.0) * bool(strict_rows.any())
    outcome, margins = solver.adapt(choose_margins(program, solver.scales))
    if not is_homogeneous(program) and not settings.clock.expired and not outcome.is_restricted:
        is_lost = outcome.status == Status.UNDECIDED and outcome.gap is None
        if is_lost or (outcome.status == Status.INFEASIBLE and _rests_on_margins(program, outcome, margins)):
            outcome, margins = solver.without_margin(outcome, margins)
    return outcome, float(margins[strict_rows].min())
