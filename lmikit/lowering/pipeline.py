"""Take a program through the passes to a back end, judge the answer, and bring it back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from lmikit.lowering import check
from lmikit.lowering.backend import Answer, Backend, Options
from lmikit.lowering.balance import Scales, balance, find_scales, rebalance
from lmikit.lowering.chordal import apply_splits
from lmikit.lowering.dependence import drop_dependent
from lmikit.lowering.equalities import eliminate_equalities
from lmikit.lowering.faces import expose_equalities
from lmikit.lowering.finsler import remove_multipliers
from lmikit.lowering.planning import make_plan
from lmikit.lowering.program import Program
from lmikit.lowering.step import Step
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array, Matrix
from lmikit.support.memory import require_memory

ALWAYS_THOROUGH = 100  # up to this many unknowns, the search for dependent ones costs next to nothing


class Status(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Outcome:
    """A judged answer. ``x`` of an undecided one is only the solver's last point; the duals are made on demand."""

    status: Status
    reason: str = ""
    x: Array | None = None
    duals: Callable[[], list[Matrix]] | None = None
    gap: float | None = None
    words: str = ""
    backend: str = ""
    iterations: int | None = None
    notes: tuple[str, ...] = ()
    is_restricted: bool = False


@dataclass(frozen=True)
class Settings:
    backend: str | Backend | None
    options: Options
    clock: Clock
    presolve: bool
    may_restrict: bool = False


class Chain:
    """Steps taken so far, and the way back through them."""

    def __init__(self, program: Program, steps: Iterable[Step] = ()) -> None:
        self.steps = [Step(program), *steps]

    @property
    def program(self) -> Program:
        return self.steps[-1].program

    def add(self, steps: Iterable[Step]) -> None:
        self.steps.extend(steps)

    def primal(self, x: Array) -> Array:
        for step in reversed(self.steps):
            x = step.primal(x)
        return x

    def dual(self, duals: list[Matrix], weight: float) -> list[Matrix]:
        for step in reversed(self.steps):
            duals = step.dual(duals, weight)
        return duals


def drop_empty_blocks(program: Program) -> Step:
    """Remove the blocks that are zero whatever the unknowns are."""
    kept = np.zeros(len(program.sizes), bool)
    kept[program.table.blocks] = True
    kept[[product.block for product in program.products]] = True
    kept &= program.sizes > 0
    if kept.all():
        return Step(program)

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        found = iter(duals)
        return [next(found) if keep else np.zeros((size, size)) for keep, size in zip(kept, program.sizes, strict=True)]

    return Step(program.with_blocks(kept), dual=dual)


def judge(program: Program, answer: Answer, tolerance: float, *, balanced: bool) -> Outcome:
    """What the numbers of an answer prove. UNBOUNDED here means only that there is a direction of descent."""
    x = None if answer.x is None else np.asarray(answer.x, float).ravel()
    duals = None if answer.duals is None else [np.atleast_2d(np.asarray(Z, float)) for Z in answer.duals]
    if x is not None and (len(x) != program.count or not np.abs(x).max(initial=0) < 1e150):
        x = None
    if duals is not None and [Z.shape for Z in duals] != [(size, size) for size in program.sizes.tolist()]:
        duals = None
    if duals and not np.abs(np.concatenate([Z.ravel() for Z in duals])).max() < 1e150:
        duals = None
    if not balanced:
        scales = find_scales(program)
        step = balance(program, scales)
        if duals is not None:
            duals = [Z / np.outer(d, d) / scales.cost for Z, d in zip(duals, scales.by_block(program), strict=False)]
        inner = Answer(answer.words, None if x is None else x / scales.unknowns, duals)
        return _back(Chain(program, [step]), judge(step.program, inner, tolerance, balanced=True), scales.cost)

    z = None if duals is None else check.as_dual(program, duals)
    reason, distance = "the solver returned no point", None
    if x is not None:
        multipliers = z if z is not None and program.c.any() else np.zeros(program.starts[-1])
        violation, distance = check.optimality(program, x, multipliers)
        size, accepted = check.objective_size(program, x), max(check.GAP, 4 * tolerance)
        if violation <= check.FEASIBILITY and accepted < distance / size < 1e3 * accepted:
            multipliers = check.polish_dual(program, x, multipliers)
            distance = check.optimality(program, x, multipliers)[1]
        relative = distance / size
        if violation > check.FEASIBILITY:
            reason, distance = (
                f"the solver's point violates a constraint by {violation:.1e}, relative to its data",
                None,
            )
        elif relative > accepted:
            reason = f"the solver's point is feasible, but its relative duality gap is {relative:.1e}"
        else:
            return Outcome(Status.OPTIMAL, "", x, lambda: program.split(multipliers), distance)
    if z is not None and distance is None:
        certificate = check.polish_certificate(program, z)
        if (error := check.infeasibility(program, certificate)) <= check.INFEASIBILITY:
            unit = certificate / -(program.constant @ certificate)
            return Outcome(Status.INFEASIBLE, duals=lambda: program.split(unit))
        if error < 1e-2:
            reason = f"the certificate of infeasibility is accurate to {error:.1e} only"
    if x is not None and check.is_descent_ray(program, x):
        return Outcome(Status.UNBOUNDED)
    return Outcome(Status.UNDECIDED, reason, x, gap=distance)


def _back(chain: Chain, outcome: Outcome, cost: float) -> Outcome:
    duals, weight = outcome.duals, float(outcome.status == Status.OPTIMAL)
    return replace(
        outcome,
        x=None if outcome.x is None else chain.primal(outcome.x),
        duals=None if duals is None else lambda: chain.dual(duals(), weight),
        gap=None if outcome.gap is None else outcome.gap * cost,
    )


def _without_unknowns(program: Program) -> Answer:
    shortfall = check.negative_part(program, program.constant)
    violated = np.abs(shortfall).max(initial=0) > 1e-12 * np.abs(program.constant).max(initial=0)
    if violated:
        return Answer("no solver was needed", None, program.split(shortfall))
    return Answer("no solver was needed", np.zeros(0), program.split(np.zeros_like(shortfall)))


def _run(program: Program, backend: Backend, settings: Settings, *, thorough: bool) -> Outcome:
    """Solve and judge a program without equalities. The judgement covers the unknowns that are dropped here."""
    require_memory(
        backend.memory(program),
        f"Solving for {program.count} unknowns in blocks of up to "
        f"{program.sizes.max(initial=0)} rows with {backend.name}",
        'Give the variables a sparse pattern (for a controller, lyapunov="sparse"), try another back end, or export '
        "the problem and solve it on a larger machine.",
    )
    step, ray = drop_dependent(program, thorough=thorough)
    notes = (step.note,) if step.note else ()
    if ray is not None and check.is_descent_ray(program, ray):
        return Outcome(Status.UNBOUNDED, words="no solver was needed", notes=notes)
    if step.program.count == 0:
        answer = _without_unknowns(step.program)
    elif settings.clock.expired:
        answer = Answer("time limit reached")
    else:
        answer = backend.solve(step.program, replace(settings.options, time_limit=settings.clock.remaining))
    if answer.x is not None:
        fitting = np.size(answer.x) == step.program.count
        answer = replace(answer, x=step.primal(np.ravel(answer.x)) if fitting else None)
    outcome = judge(program, answer, settings.options.tolerance, balanced=settings.presolve)
    return replace(outcome, words=answer.words, iterations=answer.iterations, notes=notes)


def solve_program(program: Program, scales: Scales, settings: Settings) -> Outcome:
    """Solve a program without strict blocks. ``scales`` balance it, or did before its margins were added."""
    chain, cost, is_projected = Chain(program), 1.0, False
    if settings.presolve:
        chain.add([balance(program, scales)])
        cost, balanced = scales.cost, chain.program
        chain.add(expose_equalities(chain.program))
        chain.add(remove_multipliers(chain.program))
        is_projected = chain.program is not balanced  # which leaves dependent unknowns behind
    chain.add([eliminate_equalities(chain.program)])
    chain.add([drop_empty_blocks(chain.program)])
    if settings.presolve and chain.program is not balanced:
        again = rebalance(chain.program)
        chain.add([replace(balance(chain.program, again), note="")])
        cost *= again.cost
    plan = make_plan(chain.program, settings.backend, may_restrict=settings.may_restrict)
    chain.add(apply_splits(chain.program, plan.splits))
    backend, settings = plan.backend, replace(settings, options=replace(settings.options, solver=plan.solver))

    def attempt(program: Program) -> Outcome:
        optional = backend.takes_dependent_unknowns
        thorough = not optional or (settings.presolve and (is_projected or program.count <= ALWAYS_THOROUGH))
        return _run(program, backend, settings, thorough=thorough)

    outcome = attempt(chain.program)
    if outcome.status == Status.UNBOUNDED:
        feasibility = attempt(replace(chain.program, c=np.zeros(chain.program.count), offset=0.0))
        outcome = replace(outcome, x=feasibility.x) if feasibility.status == Status.OPTIMAL else feasibility
    if plan.is_restriction and not (outcome.status == Status.OPTIMAL and not program.c.any()):
        reason = f"its cliques are too large, so only a restriction was solved, which is {outcome.status}"
        outcome = replace(outcome, status=Status.UNDECIDED, reason=reason, duals=None, gap=None, is_restricted=True)
    notes = tuple(step.note for step in chain.steps if step.note) + outcome.notes
    return replace(_back(chain, outcome, cost), backend=backend.name, notes=notes)
