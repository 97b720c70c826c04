"""Problems with log det in them.

Alone, log det has the maximizers of det^(1/n), and the logarithm is taken afterwards. Beside other terms it has no LMI
form. There each v ≤ log t is relaxed to v ≤ log t₀ + m·((t/t₀)^(1/m) − 1), which is a few square roots. That lies above
the logarithm, and touches it at t₀. So its optimum bounds the true one, and its infeasibility is that of the problem.
Each round moves t₀ to the last point, which brings it m times nearer. The point is then checked with true logarithms.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from lmikit.lowering.solving.feasibility import first_violated
from lmikit.lowering.solving.pipeline import Outcome
from lmikit.lowering.solving.verdicts import Status, accepted_gap
from lmikit.model.expressions.affine import Affine, Values
from lmikit.model.expressions.blocks import bmat
from lmikit.model.expressions.constraints import LogBound, Statement, statement_of, strict
from lmikit.model.expressions.convex import Lifted
from lmikit.model.expressions.expression import as_expression
from lmikit.model.expressions.variables import auxiliary
from lmikit.model.problems.evaluation import condition
from lmikit.model.problems.lower import Lowered
from lmikit.model.problems.model import Model
from lmikit.support.definite import UNIT_ROUND_OFF
from lmikit.support.matrices import Array, dense

ROOTS = 4  # so m = 16. More would need fewer rounds, but each costs the solver a binary digit
ROUNDS = 12
MOST = 200  # log det X / n, beyond which t₀ would overflow
FEASIBILITY = 1e-7  # of a constraint's terms, as for any other


class Solved(NamedTuple):
    """``margin`` is one with which each strict inequality holds."""

    model: Model
    lowered: Lowered
    outcome: Outcome
    margin: float


Solve: TypeAlias = Callable[[Model, float], Solved]  # the gap is relative to the linear cost plus that number


def under_logarithm(outcome: Outcome, c: Array, scale: float) -> tuple[Outcome, float]:
    """The outcome for the objective scale·log t, from that for t = −cᵀx; and the slope of the one in the other."""
    t = 0.0 if outcome.x is None else -float(c @ outcome.x)
    if outcome.status == Status.OPTIMAL and (outcome.is_zero or not t > 0):
        return _undecided(outcome, "the determinant is too near zero to tell its logarithm"), 1.0
    if not t > 0 or outcome.gap is None:
        return replace(outcome, gap=None), 1.0
    return replace(outcome, gap=scale * float(np.log1p(outcome.gap / t))), scale / t


def _undecided(outcome: Outcome, reason: str) -> Outcome:
    return replace(outcome, status=Status.UNDECIDED, reason=reason, gap=None, duals=None, is_zero=False)


def _number(affine: Affine, values: Values) -> float:
    return float(dense(affine.value(values)).item())


def _relaxation(bound: LogBound, centre: float) -> list[Statement]:
    """``centre`` is log t₀."""
    root, constraints = as_expression(bound.mean) * math.exp(-centre), []
    for _ in range(ROOTS):
        square, root = root, auxiliary(1, 1)
        constraints.append(bmat([[square, root], [root, 1]]) >> 0)
    constraints.append(as_expression(bound.value) <= centre + 2**ROOTS * (root - 1))
    return [statement_of(each) for each in constraints]


def _true_logarithm(bound: LogBound, values: Values) -> float:
    """log det / n at a point, less its round-off. It is NaN where the matrix is not definite."""
    X = dense(bound.matrix.value(values))
    with np.errstate(all="ignore"):
        diagonal = X.diagonal().real
        unit = X / np.sqrt(np.outer(diagonal, diagonal))
        if not np.isfinite(unit).all():
            return math.nan
        eigenvalues = np.linalg.eigvalsh(unit)
        least = eigenvalues - 4 * len(X) * UNIT_ROUND_OFF * eigenvalues[-1]
        return float(np.mean(np.log(diagonal) + np.log(least)))


def _is_met(statement: Statement, values: Values) -> bool:
    """A relative change ε in X adds ε to log det X / n. So that counts as a term of size 1, even where it is zero."""
    ones = {**values, **{bound.value.structures[0]: np.ones(1) for bound in statement.log_bounds}}
    found = condition(statement, values)
    found = replace(found, magnitude=found.magnitude + dense(statement.affine.magnitude(ones)).ravel())
    return first_violated([found], FEASIBILITY, share=1.0) is None


def _size(model: Model, lowered: Lowered, x: Array) -> float:
    """What a gap is relative to: the objective, but at least the weight of its logarithms, for the same reason."""
    weight = sum(abs(lowered.program.c[lowered.offsets[bound.value.structures[0]]]) for bound in model.log_bounds)
    return max(float(weight), abs(float(lowered.program.c @ x) + (model.constant or 0.0)))


def _truly(model: Model, solved: Solved, logarithms: list[float]) -> tuple[Outcome, float] | None:
    """An optimal round with true logarithms in it, and what that costs. None if it is then infeasible."""
    outcome, lowered = solved.outcome, solved.lowered
    assert outcome.x is not None
    x = outcome.x.copy()
    x[[lowered.offsets[bound.value.structures[0]] for bound in model.log_bounds]] = logarithms
    if not all(_is_met(statement, lowered.values(x)) for statement in model.statements if statement.log_bounds):
        return None
    loss = max(float(lowered.program.c @ (x - outcome.x)), 0.0)
    return replace(outcome, x=x, gap=None if outcome.gap is None else outcome.gap + loss), loss


def _with_domains_only(model: Model) -> Model:
    """A far weaker relaxation, whose certificate is not blurred by square roots: each log det X becomes X ≻ 0."""

    def domains(bounds: Sequence[LogBound]) -> tuple[Statement, ...]:
        return tuple(statement_of(strict(as_expression(bound.matrix) >> 0)) for bound in bounds)

    statements = tuple(
        replace(each, affine=Affine.of(1.0), extras=domains(each.log_bounds), log_bounds=())
        if each.log_bounds
        else each
        for each in model.statements
    )
    return Model(statements, model.cost and Lifted(Affine.of(0.0), domains(model.cost.log_bounds)))


def _rounds(model: Model, solve: Solve) -> Iterator[tuple[Solved, list[float] | None]]:
    """Each with the logarithms at its point, if it has one."""
    centres, constant = [0.0] * len(model.log_bounds), model.constant or 0.0
    for count in range(1, ROUNDS + 1):
        relaxed = [each for pair in zip(model.log_bounds, centres, strict=True) for each in _relaxation(*pair)]
        solved = solve(replace(model, statements=(*model.statements, *relaxed)), constant)
        outcome, lowered = solved.outcome, solved.lowered
        solved = solved._replace(outcome=replace(outcome, notes=(*outcome.notes, f"relaxed log det: round {count}")))
        if outcome.x is None or outcome.status in (Status.INFEASIBLE, Status.UNBOUNDED) or outcome.is_cut_short:
            yield solved, None
            return
        logarithms = [_true_logarithm(bound, lowered.values(outcome.x)) for bound in model.log_bounds]
        is_usable = all(abs(each) < MOST for each in logarithms)
        yield solved, logarithms if is_usable else None
        least_move = 1e-6 if outcome.status == Status.OPTIMAL else 0.1
        if not is_usable or (count > 1 and np.abs(np.subtract(logarithms, centres)).max() < least_move):
            return
        centres, constant = logarithms, _size(model, lowered, outcome.x) - float(lowered.program.c @ outcome.x)


def solve_in_rounds(model: Model, solve: Solve, tolerance: float) -> Solved:
    best, has_point = None, False
    for solved, logarithms in _rounds(model, solve):
        has_point |= solved.outcome.status == Status.OPTIMAL
        if solved.outcome.status == Status.OPTIMAL and logarithms and (found := _truly(model, solved, logarithms)):
            outcome, loss = found
            size = _size(model, solved.lowered, np.asarray(outcome.x))
            if not loss or (outcome.gap or 0.0) <= accepted_gap(tolerance) * size:
                best = solved._replace(outcome=outcome)
                if loss <= max(tolerance, accepted_gap(tolerance) / 10) * size:
                    break
    status, is_relaxed = solved.outcome.status, any(statement.log_bounds for statement in model.statements)
    if best is not None and status != Status.INFEASIBLE:
        return best
    if best is not None or status == Status.OPTIMAL:
        return solved._replace(outcome=_undecided(solved.outcome, "the rounds that relax log det did not settle"))
    if status == Status.UNBOUNDED and is_relaxed:
        return solved._replace(outcome=_undecided(solved.outcome, "the problem is unbounded or infeasible"))
    if status == Status.UNDECIDED and not (has_point or solved.outcome.is_cut_short):
        weaker = solve(_with_domains_only(model), 0.0)
        return weaker if weaker.outcome.status == Status.INFEASIBLE else solved
    return solved
