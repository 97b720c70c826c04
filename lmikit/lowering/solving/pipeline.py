"""Take a program through the presolve to a back end, and bring the verdict back to the problem as written."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmikit.lowering.presolve.balance import Scales, balance, find_scales, rebalance
from lmikit.lowering.presolve.chordal import apply_splits
from lmikit.lowering.presolve.empty import drop_empty_blocks
from lmikit.lowering.presolve.equalities import eliminate_equalities
from lmikit.lowering.presolve.faces import expose_equalities
from lmikit.lowering.presolve.finsler import remove_multipliers
from lmikit.lowering.presolve.step import Chain
from lmikit.lowering.presolve.strictness import without_margins
from lmikit.lowering.program.program import Kind, Program
from lmikit.lowering.solving.attempt import Attempt
from lmikit.lowering.solving.backend import Answer
from lmikit.lowering.solving.feasibility import Condition, Inspector, conditions_of
from lmikit.lowering.solving.planning import Plan, make_plan, quick_try, second_opinion
from lmikit.lowering.solving.search import DEFAULT_TOLERANCE, Search, Settings, usefulness
from lmikit.lowering.solving.verdicts import Judge, Status
from lmikit.lowering.solving.zero import at_zero
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array, Matrix


@dataclass(frozen=True)
class Outcome:
    """A judged answer. ``x`` of an undecided one is only the solver's last point; the duals are made on demand."""

    status: Status
    reason: str = ""
    x: Array | None = None
    duals: Callable[[], list[Matrix]] | None = None
    gap: float | None = None
    solver_status: str = ""
    backend: str = ""
    iterations: int | None = None
    notes: tuple[str, ...] = ()
    is_restricted: bool = False
    is_zero: bool = False
    is_cut_short: bool = False
    leans_infeasible: bool = False


def _outcome(attempt: Attempt) -> Outcome:
    finding, chain = attempt.finding, attempt.chain
    is_optimal = finding.status == Status.OPTIMAL
    z = finding.bracket.z if is_optimal and finding.bracket else finding.z
    has_duals = z is not None and (is_optimal or finding.status == Status.INFEASIBLE)
    return Outcome(
        finding.status,
        finding.reason,
        None if finding.point is None else finding.point.x,
        (lambda: chain.dual(z, float(is_optimal))) if z is not None and has_duals else None,
        attempt.gap,
        attempt.solver_status,
        attempt.backend,
        attempt.iterations,
        chain.notes + attempt.notes,
        is_zero=attempt.is_zero,
        leans_infeasible=finding.leans_infeasible,
    )


def without_equalities(chain: Chain, *, expose: bool) -> Chain:
    """Eliminate the given equalities and the hidden ones. Each kind can create more of the other."""
    while True:
        if expose:
            chain = chain.then(*expose_equalities(chain.program))
        if not (chain.program.kinds == Kind.ZERO).any():
            return chain
        chain = chain.then(eliminate_equalities(chain.program))


def _presolved(program: Program, scales: Scales, settings: Settings) -> Iterator[Chain]:
    """The presolved program, and then the one that keeps its Finsler multipliers, which may have to be infinite."""
    start = Chain(program, [balance(program, scales)] if settings.presolve else [])
    whole = without_equalities(start, expose=settings.presolve)
    projections = list(remove_multipliers(whole.program)) if settings.presolve else []
    for chain in [whole.then(*projections), whole] if projections and settings.retries else [whole.then(*projections)]:
        chain = chain.then(drop_empty_blocks(chain.program))
        if settings.presolve and chain.program is not start.program:
            chain = chain.then(replace(balance(chain.program, rebalance(chain.program)), note=""))
        yield chain


def _routes(program: Program, scales: Scales, settings: Settings) -> Iterator[tuple[Chain, Plan, Settings]]:
    """The chosen back end, and then the other built-in one unless the user chose. A tiny program first gets one
    run of Clarabel, which is quicker but fails more often.

    A loose tolerance ends with all that the default would have tried, so that it cannot lose a verdict.
    """
    for number, chain in enumerate(_presolved(program, scales, settings)):
        if settings.backend is None and settings.retries and not number and (quick := quick_try(chain.program)):
            yield chain, quick, replace(settings, retries=0)
        first = make_plan(chain.program, settings.backend, may_restrict=settings.may_restrict)
        yield chain, first, settings
        if not settings.retries or first.is_restriction:
            return
        if settings.backend is None and (second := second_opinion(chain.program, first)):
            yield chain, second, settings
    if settings.options.tolerance > DEFAULT_TOLERANCE:
        options = replace(settings.options, tolerance=DEFAULT_TOLERANCE)
        yield from _routes(program, scales, replace(settings, options=options))


def solve_program(program: Program, evaluate: Callable[[Array], Iterable[Condition]], settings: Settings) -> Outcome:
    """Solve a program. ``evaluate`` gives the constraints at a point, as the user wrote them."""
    scales = find_scales(program)
    inspector, results, pool, runs = Inspector(evaluate, program.c, scales.unknowns), [], list[Attempt](), 0
    for chain, plan, own in _routes(program, scales, settings):
        own = replace(own, options=replace(own.options, solver=plan.solver))
        search = Search(chain.then(*apply_splits(chain.program, plan.splits)), plan.backend, inspector, own, pool)
        results.append(search.decide())
        runs += len(search.attempts)
        if results[-1].finding.status != Status.UNDECIDED or search.is_stopped:
            break
    outcome = _outcome(min(results, key=usefulness))
    if runs > 1 + (outcome.status == Status.UNBOUNDED):
        outcome = replace(outcome, notes=(*outcome.notes, f"solved again after a failed check: {runs} runs in all"))
    if outcome.status == Status.UNDECIDED and settings.clock.expired:
        outcome = replace(
            outcome, reason=f"the time limit cut the solve short, and {outcome.reason}", is_cut_short=True
        )
    if outcome.status == Status.INFEASIBLE and any(attempt.finding.is_feasible for attempt in pool):
        reason = "one run found a feasible point, and another a certificate that there is none"
        return replace(outcome, status=Status.UNDECIDED, reason=reason, duals=None)
    if plan.is_restriction and not (outcome.status == Status.OPTIMAL and not program.c.any()):
        reason = f"its cliques are too large, so only a restriction was solved, which is {outcome.status}"
        return replace(outcome, status=Status.UNDECIDED, reason=reason, duals=None, gap=None, is_restricted=True)
    return outcome


def judge_answer(program: Program, answer: Answer, tolerance: float, margins: Array) -> Outcome:
    """What an answer from elsewhere proves, with no solver to ask again. The program has these margins built in."""
    scales, program = find_scales(program), without_margins(program, margins)
    chain = Chain(program, [balance(program, scales)])
    # The constants may be margins that we are not told of. Half of one still leaves its inequality strict.
    inspector = Inspector(lambda x: conditions_of(program, x), program.c, scales.unknowns, share=0.5)
    judge = Judge(
        chain.program, lambda x, allowed: inspector.inspect(chain.primal(x), allowed), tolerance, Clock(), chain.unit
    )
    with np.errstate(over="ignore"):  # the judge refuses what is not finite
        x = None if answer.x is None else answer.x / scales.unknowns
        duals = answer.duals and [
            Z / np.outer(d, d) / scales.cost for Z, d in zip(answer.duals, scales.by_block(program), strict=True)
        ]
    attempt = Attempt(chain, judge(Answer(answer.words, x, duals), margins * scales.rows**2), answer.words)
    if attempt.finding.status == Status.UNDECIDED:
        # A solver that stopped early leaves a point that passes once set to zero, and there is no retry to expose it.
        point = attempt.finding.point
        attempt = at_zero([attempt], 0.0, is_final=point is not None and not point.is_cleaned) or attempt
    return _outcome(attempt)
