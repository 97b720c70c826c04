"""Solve a model, with the user's own expressions as the test of each point."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from lmikit.lowering.presolve.strictness import is_homogeneous, with_margins
from lmikit.lowering.solving.pipeline import guess_feasibility, solve_program
from lmikit.lowering.solving.recall import Memory
from lmikit.lowering.solving.registry import find_backend
from lmikit.lowering.solving.routes import Experience
from lmikit.lowering.solving.search import Settings
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.expressions.affine import Values
from lmikit.model.expressions.constraints import Relation, Statement
from lmikit.model.expressions.terms import Structure
from lmikit.model.problems.evaluation import Conditions
from lmikit.model.problems.logarithms import Solved, solve_in_rounds
from lmikit.model.problems.lower import Lowered
from lmikit.model.problems.model import Model
from lmikit.support.definite import least_eigenvalue
from lmikit.support.matrices import dense

MOST_SHAPES = 8
_EXPERIENCES: WeakKeyDictionary[Structure, dict[object, Experience]] = WeakKeyDictionary()
_LOOP: ContextVar[dict[object, Experience] | None] = ContextVar("loop", default=None)


@contextmanager
def in_a_loop() -> Iterator[None]:
    """Let problems of one shape share their experience and their last answers, even if their variables are new."""
    token = _LOOP.set({})
    try:
        yield
    finally:
        _LOOP.reset(token)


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
    loop = _LOOP.get()
    known = _EXPERIENCES.setdefault(next(iter(lowered.offsets)), {}) if loop is None else loop
    shape = program.count, program.sizes.tobytes(), program.kinds.tobytes(), (program.c != 0).tobytes()
    key = *shape, margin, settings.backend, options.tolerance, settings.retries, settings.may_restrict
    if len(known) >= MOST_SHAPES and key not in known:
        known.clear()
    return known.setdefault(key, Experience(memory=Memory() if loop is not None and margin is None else None))


def guess_model(model: Model, settings: Settings) -> bool | None:
    if model.log_bounds or model.parameters:
        return None
    lowered = model.lower()
    return guess_feasibility(lowered.program, settings, _experience(lowered, None, settings))


def solve_model(model: Model, margin: float | None, settings: Settings) -> Solved:
    solve = partial(_solve_lmis, margin=margin, settings=settings)
    if not model.log_bounds:
        return solve(model, model.constant or 0.0)
    if settings.backend is not None and (backend := find_backend(settings.backend)[0]).reads_sdpa:
        model.require_lmi_form(f"the back end {backend.name!r}")
    return solve_in_rounds(model, solve, settings.options.tolerance)


def _solve_lmis(model: Model, constant: float, margin: float | None, settings: Settings) -> Solved:
    lowered, statements, settings = model.lower(), model.all_statements, replace(settings, constant=constant)
    program, experience = lowered.program, _experience(lowered, margin, settings)
    evaluate = Conditions(statements, lowered, strictly=margin != 0)
    if not program.strict_rows.any():
        return Solved(model, lowered, solve_program(program, evaluate, settings, experience), 0.0)
    if margin is not None:
        shifted = with_margins(program, margin * program.strict_rows)
        return Solved(model, lowered, solve_program(shifted, evaluate, settings, experience), margin)
    outcome = solve_program(program, evaluate, settings, experience)
    if outcome.status != Status.OPTIMAL or outcome.x is None:
        return Solved(model, lowered, outcome, 0.0)
    margin = _least_margin(statements, lowered.values(outcome.x))
    if is_homogeneous(program):  # a power of two changes no digit, so the proof stands
        outcome, margin = replace(outcome, x=outcome.x * np.exp2(np.ceil(-np.log2(margin)))), 1.0
    return Solved(model, lowered, outcome, margin)
