"""A problem: constraints and an objective, to solve or to export."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import numpy as np

from lmikit.console import printable
from lmikit.errors import ModelError, TooLargeError
from lmikit.lowering.solving.backend import Backend, Options
from lmikit.lowering.solving.search import Settings
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.expressions.constraints import Constraint, constraint_of, statement_of
from lmikit.model.expressions.convex import Convex, as_combination
from lmikit.model.expressions.expression import Operand, as_affine, as_expression
from lmikit.model.expressions.notation import for_all
from lmikit.model.expressions.terms import Role
from lmikit.model.expressions.weights import Parameter, parameters_of
from lmikit.model.problems.conflict import Conflict
from lmikit.model.problems.duals import Duals
from lmikit.model.problems.exchange import export
from lmikit.model.problems.for_all.exchange_of_points import Sampled, parts_of, solve_for_all
from lmikit.model.problems.for_all.requirement import Requirement
from lmikit.model.problems.for_all.worst_cases import as_cases, deciding_points
from lmikit.model.problems.logarithms import Solved, under_logarithm
from lmikit.model.problems.lower import Lowered
from lmikit.model.problems.model import Model
from lmikit.model.problems.proof_file import Provable
from lmikit.model.problems.solution import Point, Solution, describe
from lmikit.model.problems.solving import guess_model, solve_model
from lmikit.model.problems.trivial import advice_on_zero
from lmikit.support.clock import Clock
from lmikit.support.files import PathLike
from lmikit.support.matrices import as_count, as_number
from lmikit.support.memory import within_memory
from lmikit.support.progress import Progress, reporter
from lmikit.support.threads import one_thread

Constraints: TypeAlias = "Constraint | bool | Iterable[Constraints]"

MOST_EXPANDED = 20_000  # constraints
_ARGUMENTS = ("backend", "time_limit", "max_iterations", "progress", "tolerance", "margin", "presolve", "retries")
_SPELLINGS = {
    "solver": 'Write backend=, as in backend="clarabel"; lk.backends() lists them',
    "verbose": "Write progress=True",
    "eps": "Write tolerance=",
    "max_iters": "Write max_iterations=",
    "qcp": "For a quasiconvex problem, use lk.bisect",
}


def _flatten(constraints: object) -> Iterator[Constraint]:
    if isinstance(constraints, Constraint):
        yield constraints
    elif isinstance(constraints, bool | np.bool_):  # a comparison of plain numbers
        yield as_expression(as_affine(0.0 if constraints else -1.0)) >= 0
    elif isinstance(constraints, Iterable) and not isinstance(constraints, str | bytes | np.ndarray):
        for item in constraints:
            yield from _flatten(item)
    else:
        raise ModelError(
            f"{constraints!r} is not a constraint. Compare an expression, as in M >> 0, or pass it as minimize=."
        )


def _refuse(arguments: Iterable[str]) -> None:
    for name in arguments:
        advice = _SPELLINGS.get(name, f"Choose from: {', '.join(_ARGUMENTS)}")
        raise ModelError(f"solve has no argument {name!r}. {advice}.")


def _cases(conflict: Conflict, parameters: Sequence[Parameter]) -> list[dict[str, Any]]:
    return as_cases(conflict.points(), parameters)


class Problem:
    """Constraints, and perhaps a scalar to minimize or maximize.

    ``metadata`` holds entries, as JSON takes them, to add to the map of an export.

    >>> import lmikit as lk
    >>> t = lk.scalar("t")
    >>> solution = lk.Problem([t * lk.I >> np.array([[2, 1], [1, 2]])], minimize=t).solve()
    >>> print(solution.status, round(solution.objective, 4))
    optimal 3.0
    """

    def __init__(
        self,
        constraints: Constraints = (),
        *misplaced: NoReturn,
        minimize: Operand | Convex | None = None,
        maximize: Operand | Convex | None = None,
        metadata: Mapping[str, object] | None = None,
    ) -> None:
        if misplaced:
            raise ModelError(
                "The constraints come first, in one list, and the objective has a name: "
                "lk.Problem(constraints, minimize=cost), or maximize=cost."
            )
        if minimize is not None and maximize is not None:
            raise ModelError("A problem has one objective. Give minimize or maximize, not both.")
        self._constraints = tuple(_flatten(constraints))
        self._sign = 1 if maximize is None else -1
        goal = minimize if maximize is None else maximize
        self._objective = None if goal is None else as_combination(goal, "The objective")
        cost = None
        if self._objective is not None:
            use = f"To {self._sense} {self._objective.shown.text}"
            cost = (self._objective if self._sign > 0 else -self._objective).lifted(use)
            if varying := parameters_of(filter(None, (each.weight for each in self._objective.structures))):
                raise ModelError(
                    f"The objective depends on the parameter {varying[0].name}. For the worst case, bound it by a "
                    "scalar variable in a constraint, and optimize that. For one case, fix the parameter with .at."
                )
        names = [constraint.name for constraint in self._constraints if constraint.name is not None]
        if len(set(names)) < len(names):
            raise ModelError(f"Two constraints are named {max(names, key=names.count)!r}. Give each its own name.")
        self._model = Model(tuple(map(statement_of, self._constraints)), cost)
        self._parameters = self._model.parameters
        self._metadata = dict(metadata or {})

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """The constraints, with lists among them flattened."""
        return self._constraints

    @property
    def unknowns(self) -> int:
        """The number of scalar unknowns."""
        bases = {structure.base for structure in self._model.structures if structure.role != Role.ONE}
        return sum(structure.count for structure in bases)

    def _lower(self) -> Lowered:
        return self._model.lower()

    def _solution(self, model: Model, solved: Solved, seconds: float) -> Solution:
        lowered, outcome, cost = solved.lowered, solved.outcome, self._model.cost
        values = None if outcome.x is None else lowered.values(outcome.x)
        objective, slope = None, 1.0
        if cost is not None and cost.logarithm is not None:
            outcome, slope = under_logarithm(outcome, lowered.program.c, cost.logarithm[0])
        if outcome.status == Status.OPTIMAL and self._objective is not None and values is not None:
            objective = self._objective.value(values)
        provable = Provable.of(model, self._sign, solved._replace(outcome=outcome))
        return Solution(
            outcome.status,
            objective,
            outcome.gap,
            solved.margin,
            describe(outcome),
            outcome.solver_status,
            outcome.backend,
            outcome.iterations,
            seconds,
            outcome.notes,
            None if values is None else Point(values),
            outcome.duals and Duals(model.statements, lowered.first_blocks, outcome.duals, slope),
            outcome.is_restricted,
            outcome.is_cut_short,
            _save_proof=provable.save if provable else None,
        )

    def solve(
        self,
        backend: str | Backend | None = None,
        *,
        time_limit: float | None = None,
        max_iterations: int | None = None,
        progress: Progress = False,
        tolerance: float = 1e-7,
        margin: float | None = None,
        presolve: bool = True,
        retries: int = 5,
        may_restrict: bool = False,
        **foreign: NoReturn,
    ) -> Solution:
        """Solve, and check the answer without the solver.

        Parameters
        ----------
        backend
            A name from ``lk.backends()``. By default it is chosen from the problem's size and structure.
        time_limit, max_iterations
            Seconds for the whole solve, and iterations for each run of the solver. Reaching one gives "undecided".
        progress
            True for a display on standard error, or a function that gets a line of text for each iteration.
        tolerance
            The relative duality gap that the solver aims for. An optimum has at most max(1e-5, 4·tolerance),
            and with parameters max(1e-3, 4·tolerance).
        margin
            Solve F ≻ 0 as F ⪰ margin·I; with 0, as F ⪰ 0. By default a homogeneous problem is normalized, and any
            other gets margins so small that the gap covers what they cost.
        presolve
            Balance, expose hidden equalities, remove Finsler multipliers and drop dependent unknowns.
        retries
            How often to rescale and solve again after a failed check, with each back end. With 0, the first answer
            is the last.
        may_restrict
            Where a sparse block's cliques are too large to solve, split it by neighbourhoods instead. That may miss
            solutions, so under an objective the result is undecided, with a point in ``last_point``.

        Returns
        -------
        Solution
            Its ``status`` says what was proven.

        Examples
        --------
        >>> import lmikit as lk
        >>> t = lk.scalar("t")
        >>> print(lk.Problem([t >= 2], minimize=t).solve(backend="cvxopt", time_limit=60).status)
        optimal
        """
        _refuse(foreign)
        clock = Clock(time_limit)
        tolerance = as_number(tolerance, "tolerance", least=0, exclusive=True)
        margin = None if margin is None else as_number(margin, "margin", least=0)
        iterations = None if max_iterations is None else min(as_count(max_iterations, "max_iterations", least=1), 10**6)
        retries = as_count(retries, "retries")
        with within_memory("The solve"), one_thread(), reporter(progress, "solving") as report:
            choice = None if backend == "auto" else backend
            options = Options(tolerance, None, iterations, report)
            settings = Settings(choice, options, clock, presolve, may_restrict, retries)
            if self._parameters:
                sampled = solve_for_all(self._model, margin, settings)
            else:
                sampled = Sampled(solve_model(self._model, margin, settings), list(range(len(self._constraints))), [])
        solved, owners = sampled.solved, sampled.owners
        model = (
            replace(self._model, statements=solved.model.statements[: len(owners)]) if self._parameters else self._model
        )
        solution = self._solution(model, solved, clock.elapsed)
        if solution.status != Status.INFEASIBLE or solved.outcome.duals is None:
            cases = as_cases(deciding_points(sampled), self._parameters) if self._parameters else []
            message = solution.message + self._scope(solution) + advice_on_zero(model, solved)
            return replace(solution, message=message, _worst_cases=cases.copy)
        domain = self._objective.domain if self._objective else []
        conflict = Conflict(self._constraints, owners, domain, solved, margin, settings)
        cases_of_conflict = partial(_cases, conflict, self._parameters) if self._parameters else list
        lazy = {"_dual": conflict.dual, "_conflict": conflict.constraints, "_worst_cases": cases_of_conflict}
        return replace(solution, message=conflict.message, **lazy)  # type: ignore[arg-type]

    def _scope(self, solution: Solution) -> str:
        is_proven = self._parameters and solution.status == Status.OPTIMAL
        return printable(f" That is proven {for_all(self._parameters).text}.") if is_proven else ""

    def expanded(self, polya: int = 0) -> "Problem":
        """The plain problem that asks each constraint of each of its coefficients in the parameters, as papers do.

        That is sufficient for the whole set, and so may be conservative. Use it for SDPA files and published numbers.

        Parameters
        ----------
        polya
            By how much the degree in each parameter is raised first, as in Pólya's theorem. That asks for less.

        Returns
        -------
        Problem
            It has no parameters, the same variables and objective, and at most 20,000 constraints.

        Examples
        --------
        >>> import lmikit as lk
        >>> k, t = lk.interval("k", 0, 1), lk.scalar("t")
        >>> problem = lk.Problem([t >= 4 * k * (1 - k)], minimize=t)
        >>> [round(problem.expanded(polya).solve().objective, 3) for polya in (0, 1, 9)]
        [2.0, 1.333, 1.091]
        """
        polya = as_count(polya, "polya")
        parts = [Requirement(each) if each.weights else each for _, each in parts_of(self._model)]
        count = sum(each.expanded_count(polya) if isinstance(each, Requirement) else 1 for each in parts)
        if count > MOST_EXPANDED:
            raise TooLargeError(
                f"The expansion would have {count:,} constraints, and the limit is {MOST_EXPANDED:,}. Lower polya or "
                "the degrees, or call solve(), which needs no expansion."
            )
        statements = [
            own for each in parts for own in (each.expanded(polya) if isinstance(each, Requirement) else [each])
        ]
        plain = copy.copy(self)
        constraints, model = tuple(map(constraint_of, statements)), Model(tuple(statements), self._model.cost)
        vars(plain).update(_constraints=constraints, _model=model, _parameters=[])
        return plain

    def export(self, path: PathLike, *, margin: float | None = None, split: bool = False) -> Path:
        """Write a sparse SDPA file and, beside it, the map that ``lk.read_solution`` needs.

        Parameters
        ----------
        path
            The file. It is compressed if its name ends in ``.gz``.
        margin
            As for ``solve``.
        split
            Whether large sparse blocks are written as many small ones.

        Returns
        -------
        Path
            That of the map.

        Examples
        --------
        >>> import lmikit as lk
        >>> t = lk.scalar("t")
        >>> lk.Problem([t >= 2], minimize=t).export("tiny.dat-s").name
        'tiny.dat-s.map.json'
        """
        margin = None if margin is None else as_number(margin, "margin", least=0)
        self._model.require_lmi_form("an SDPA file")
        with one_thread():
            return export(
                self._lower(),
                path,
                sign=self._sign,
                constant=self._model.constant,
                logarithm=self._model.cost.logarithm if self._model.cost else None,
                margin=margin,
                split=split,
                metadata=self._metadata,
            )

    def __repr__(self) -> str:
        goal = "find a point" if self._objective is None else f"{self._sense} {self._objective.shown.text}"
        shown = [f"  {constraint!r}" for constraint in self._constraints[:20]] + ["  …"] * (len(self._constraints) > 20)
        return printable("\n".join([f"Problem in {self.unknowns} unknowns: {goal} subject to", *shown]))

    @property
    def _sense(self) -> str:
        return "minimize" if self._sign > 0 else "maximize"

    def _repr_latex_(self) -> str:
        lines = [] if self._objective is None else [rf"\text{{{self._sense}}} \quad & {self._objective.shown.latex}"]
        for index, statement in enumerate(self._model.statements[:20]):
            lines.append((r"\text{subject to} \quad " if index == 0 else "") + f"& {statement.latex}")
        lines += [r"& \vdots"] * (len(self._constraints) > 20)
        return "$$\\begin{aligned} " + r" \\ ".join(lines) + " \\end{aligned}$$"


def guess(problem: Problem, backend: str | Backend | None, clock: Clock) -> bool | None:
    """Whether a problem seems feasible after one run of a solver. That is no proof, so it may only guide a search."""
    if type(problem).solve is not Problem.solve:
        return None
    with within_memory("The solve"), one_thread():
        settings = Settings(None if backend == "auto" else backend, Options(), clock)
        return guess_model(problem._model, settings)  # noqa: SLF001


def cost_of(problem: Problem) -> Convex | None:
    """Give what a problem minimizes, which is the negative of what it maximizes."""
    objective = problem._objective  # noqa: SLF001
    return None if objective is None else Convex(objective if problem._sign > 0 else -objective)  # noqa: SLF001
