"""Solve a lowered problem: choose margins for its strict inequalities, and evaluate the user's own constraints."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmikit.lowering.balance import Scales, find_scales
from lmikit.lowering.check import FEASIBILITY
from lmikit.lowering.pipeline import Outcome, Settings, Status, solve_program
from lmikit.lowering.program import CONSTANT, Kind, Program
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
        if constraint._relation == Relation.SEMIDEFINITE:
            value = (value + value.T) / 2
            holds = is_positive_definite(value) or (
                not exact
                and is_positive_definite(value + diagonal(tolerance + ROUND_OFF * expression._magnitude(values).sum(axis=1)))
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


def _rests_on_margins(program: Program, outcome: Outcome, margins: Array) -> bool:
    """Whether a certificate of infeasibility owes a good part of its force to the margins."""
    assert outcome.duals is not None
    duals = outcome.duals()
    owed = float(margins @ np.concatenate([Z.diagonal() for Z in duals]))
    constants = program.table[program.table.unknowns == CONSTANT]
    entries = zip(constants.blocks.tolist(), constants.rows.tolist(), constants.cols.tolist(), strict=True)
    return bool(owed > -2 * constants.halves @ np.array([duals[b][i, j] for b, i, j in entries]))


def solve_lowered(
    constraints: Sequence[Constraint], lowered: Lowered, margin: float | None, settings: Settings
) -> tuple[Outcome, float]:
    """The outcome, and the smallest margin that a strict inequality had in it."""
    program = lowered.program
    scales, strict_rows = find_scales(program), np.repeat(program.kinds == Kind.STRICT, program.sizes)
    automatic = margin is None and bool(strict_rows.any())

    def attempt(margins: Array) -> tuple[Outcome, Array]:
        for widenings_left in (2, 1, 0):
            outcome, used = _solve_with(program, scales, margins, settings)
            if outcome.status != Status.OPTIMAL or outcome.x is None:
                break
            violated = first_violated(constraints, lowered, used, outcome.x, strictly=margin != 0)
            if violated is None:
                break
            outcome = replace(outcome, status=Status.UNDECIDED, reason=f"the solver's point violates {violated!r}", duals=None, gap=None)
            if not (automatic and violated._strict and widenings_left):
                break
            margins = 10 * margins
        return outcome, margins

    outcome, margins = attempt(choose_margins(program, scales) if margin is None else margin * strict_rows)
    if automatic and not is_homogeneous(program) and not settings.clock.expired:
        lost = outcome.status == Status.UNDECIDED and outcome.gap is None
        if lost or (outcome.status == Status.INFEASIBLE and _rests_on_margins(program, outcome, margins)):
            # The margin may be what stands in the way. The homogenized program needs none.
            cone = homogenized(program)
            cone_scales = find_scales(cone)
            cone_margins = choose_margins(cone, cone_scales)
            verdict, _ = _solve_with(cone, cone_scales, cone_margins, settings)
            if verdict.status == Status.INFEASIBLE:
                outcome, margins = replace(verdict, x=None), np.zeros_like(margins)
            elif verdict.status == Status.OPTIMAL and verdict.x is not None:
                if ((possible := cone_margins[:-1] / verdict.x[-1]) < margins).any():
                    outcome, margins = attempt(np.minimum(margins, 1e-2 * possible))
            if outcome.status == Status.INFEASIBLE and verdict.status != Status.INFEASIBLE:
                reason = "it is infeasible with the margin, but perhaps not with a smaller one; try `margin=`"
                outcome = replace(outcome, status=Status.UNDECIDED, reason=reason, duals=None)
    return outcome, float(margins[strict_rows].min()) if strict_rows.any() else 0.0
