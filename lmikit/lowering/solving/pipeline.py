"""Take a program through the presolve to a back end, and bring the verdict back to the problem as written."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from lmikit.lowering.presolve.balance import balance, find_scales
from lmikit.lowering.presolve.chordal import apply_splits
from lmikit.lowering.presolve.step import Chain, Scales
from lmikit.lowering.presolve.strictness import without_margins
from lmikit.lowering.program.program import Program
from lmikit.lowering.solving.attempt import NO_SOLVER, Attempt
from lmikit.lowering.solving.backend import Answer
from lmikit.lowering.solving.feasibility import Condition, Inspector, conditions_of
from lmikit.lowering.solving.planning import TINY_UNKNOWNS
from lmikit.lowering.solving.recall import Recalled
from lmikit.lowering.solving.routes import Experience, Route, routes
from lmikit.lowering.solving.search import Search, Settings, usefulness
from lmikit.lowering.solving.verdicts import Judge, Status
from lmikit.lowering.solving.zero import at_zero
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array, Matrix, dense, join

Evaluate: TypeAlias = Callable[[Array], Iterable[Condition]]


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


def _search(program: Program, evaluate: Evaluate, scales: Scales, route: Route, pool: list[Attempt]) -> Search:
    chain, plan, settings = route
    settings = replace(settings, options=replace(settings.options, solver=plan.solver))
    inspector = Inspector(evaluate, program.c, scales.unknowns)
    return Search(chain.then(*apply_splits(chain.program, plan.splits)), plan.backend, inspector, settings, pool)


def guess_feasibility(program: Program, settings: Settings, experience: Experience) -> bool | None:
    """What one run of a solver suggests, with no proof. None where it suggests nothing."""
    scales, route = next(routes(program, settings, experience))
    search = _search(program, lambda x: (), scales, route, [])
    experience.learn(route, search.start)
    return search.guess()


def solve_program(program: Program, evaluate: Evaluate, settings: Settings, experience: Experience) -> Outcome:
    """Solve a program. ``evaluate`` gives the constraints at a point, as the user wrote them."""
    if (memory := experience.memory) is None or not memory.suits(program):
        return _by_solvers(program, evaluate, settings, experience)
    if (known := memory.recall(program, evaluate)) is not None:
        z = np.zeros(program.starts[-1]) if known.is_point else known.values
        status, x = (Status.OPTIMAL, known.values) if known.is_point else (Status.INFEASIBLE, None)
        return Outcome(status, x=x, duals=lambda: list(program.split(z)), solver_status=NO_SOLVER)
    outcome = _by_solvers(program, evaluate, settings, experience)
    if outcome.status == Status.OPTIMAL and outcome.x is not None:
        memory.answers.appendleft(Recalled(outcome.x, is_point=True))
    elif outcome.status == Status.INFEASIBLE and outcome.duals is not None and program.count <= TINY_UNKNOWNS:
        memory.answers.appendleft(Recalled(join([dense(Z).ravel() for Z in outcome.duals()], float), is_point=False))
    return outcome


def _by_solvers(program: Program, evaluate: Evaluate, settings: Settings, experience: Experience) -> Outcome:
    results, pool, runs = [], list[Attempt](), 0
    # Beside the solve of a larger program the presolve costs little, and units of its own make the proof easier.
    for scales, route in routes(program, settings, experience if program.count <= TINY_UNKNOWNS else Experience()):
        results.append((search := _search(program, evaluate, scales, route, pool)).decide())
        runs += len(search.attempts)
        experience.learn(route, results[-1].chain if results[-1].finding.status == Status.OPTIMAL else search.start)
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
    if route.plan.is_restriction and not (outcome.status == Status.OPTIMAL and not program.c.any()):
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
