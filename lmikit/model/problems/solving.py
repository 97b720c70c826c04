"""Solve a lowered problem, with the user's own expressions as the test of each point."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from lmikit.lowering.presolve.strictness import is_homogeneous, with_margins
from lmikit.lowering.solving.feasibility import Condition
from lmikit.lowering.solving.pipeline import Outcome, guess_feasibility, solve_program
from lmikit.lowering.solving.routes import Experience
from lmikit.lowering.solving.search import Settings
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.expressions.affine import Values
from lmikit.model.expressions.constraints import Relation, Statement
from lmikit.model.expressions.terms import Structure
from lmikit.model.problems.evaluation import condition
from lmikit.model.problems.lower import Lowered
from lmikit.support.definite import least_eigenvalue
from lmikit.support.matrices import Array, dense

MOST_SHAPES = 8
_EXPERIENCES: WeakKeyDictionary[Structure, dict[object, Experience]] = WeakKeyDictionary()


def _least_margin(constraints: Sequence[Statement], values: Values) -> float:
    margins = []
    for constraint in constraints:
        if constraint.is_strict and 0 not in constraint.affine.shape:
            value, is_matrix = constraint.affine.value(values), constraint.relation == Relation.SEMIDEFINITE
            margins.append(least_eigenvalue(value) if is_matrix else float(dense(value).min()))
    return min(margins)


def _experience(lowered: Lowered, margin: float | None, settings: Settings) -> Experience:
    """Problems of one shape in the same variables share it. It lives as long as the first of those does."""
    program, options = lowered.program, settings.options
    if not lowered.offsets or not settings.presolve:
        return Experience()
    known = _EXPERIENCES.setdefault(next(iter(lowered.offsets)), {})
    shape = program.count, program.sizes.tobytes(), program.kinds.tobytes(), (program.c != 0).tobytes()
    key = *shape, margin, settings.backend, options.tolerance, settings.retries, settings.may_restrict
    if len(known) >= MOST_SHAPES and key not in known:
        known.clear()
    return known.setdefault(key, Experience())


def guess_lowered(lowered: Lowered, settings: Settings) -> bool | None:
    return guess_feasibility(lowered.program, settings, _experience(lowered, None, settings))


def solve_lowered(
    constraints: Sequence[Statement], lowered: Lowered, margin: float | None, settings: Settings
) -> tuple[Outcome, float]:
    """The outcome, and a margin with which each strict inequality holds in it."""
    program, experience = lowered.program, _experience(lowered, margin, settings)

    def evaluate(x: Array) -> Iterator[Condition]:
        values = lowered.values(x)
        return (condition(constraint, values, strictly=margin != 0) for constraint in constraints)

    if not program.strict_rows.any():
        return solve_program(program, evaluate, settings, experience), 0.0
    if margin is not None:
        return solve_program(
            with_margins(program, margin * program.strict_rows), evaluate, settings, experience
        ), margin
    outcome = solve_program(program, evaluate, settings, experience)
    if outcome.status != Status.OPTIMAL or outcome.x is None:
        return outcome, 0.0
    margin = _least_margin(constraints, lowered.values(outcome.x))
    if is_homogeneous(program):  # a power of two changes no digit, so the proof stands
        return replace(outcome, x=outcome.x * np.exp2(np.ceil(-np.log2(margin)))), 1.0
    return outcome, margin


def under_logarithm(outcome: Outcome, c: Array, scale: float) -> tuple[Outcome, float]:
    """The outcome for the objective scale·log t, from that for t = −cᵀx; and the slope of the one in the other."""
    t = 0.0 if outcome.x is None else -float(c @ outcome.x)
    if outcome.status == Status.OPTIMAL and (outcome.is_zero or not t > 0):
        reason = "the determinant is too near zero to tell its logarithm"
        return replace(outcome, status=Status.UNDECIDED, reason=reason, gap=None, duals=None, is_zero=False), 1.0
    if not t > 0 or outcome.gap is None:
        return replace(outcome, gap=None), 1.0
    return replace(outcome, gap=scale * float(np.log1p(outcome.gap / t))), scale / t
