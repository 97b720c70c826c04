"""Solve a problem with parameters: on a few points, then on the worst points as well, and prove the rest.

Any set of points gives a relaxation. So its infeasibility is that of the problem, and its optimum is a bound. That
optimum lies on the edge, and is broken between the points. So the answer is taken from the middle of the solutions
whose objective is a little worse, and is proven for the whole set.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmikit.lowering.solving.feasibility import first_violated
from lmikit.lowering.solving.search import Settings
from lmikit.lowering.solving.verdicts import Status, accepted_violation
from lmikit.model.expressions.affine import Affine, Values
from lmikit.model.expressions.constraints import Relation, Statement
from lmikit.model.expressions.terms import Coefficient
from lmikit.model.expressions.weights import Shares, described
from lmikit.model.problems.evaluation import Conditions
from lmikit.model.problems.for_all import worst_points as search
from lmikit.model.problems.for_all.cones import cone_of
from lmikit.model.problems.for_all.requirement import Requirement
from lmikit.model.problems.logarithms import Solved
from lmikit.model.problems.model import Model
from lmikit.model.problems.solving import solve_model
from lmikit.support import bernstein
from lmikit.support.bernstein import Points
from lmikit.support.matrices import dense

GAP = 1e-3  # the largest relative gap of an optimum, unless the caller asked for less accuracy
TOLERANCE = 2.5e-5  # of each solve, which then has a gap of at most 1e-4
SETTLED = 3  # gaps by which the bound may still rise in a round, for the middle to be worth a solve
INWARDS = (1e-2, 1e-1)  # shares of the way from the optimum to the middle, that get a brief proof
BRIEF, THOROUGH = 3_000, 2e7  # coefficients that a proof may test after its first, the second without a time limit
MOST_ROUNDS, MOST_ADDED, FIRST_VERTICES = 100, 8, 8
SAME = 1e-9  # in their shares, up to which two points are one
FAR = (1e3, 1e6, 1e9)  # below which an objective is pushed in turn, where the points leave it without a bound


class Sampled(NamedTuple):
    """The last solve on points, with the verdict on the whole set.

    ``owners`` has the user's constraint for each of its statements. ``worst`` has the points that a search found last.
    """

    solved: Solved
    owners: list[int]
    worst: list[Shares]


@dataclass
class _Sample:
    """A constraint with parameters, the points at which it is imposed, and the plain constraints there."""

    owner: int
    requirement: Requirement
    points: Points
    statements: list[Statement]

    def add(self, points: Points) -> int:
        """Impose the constraint at those of the points that are new, and count them."""
        points = search.distinct(points, SAME, self.points)
        self.points, count = search.joined(self.points, points), len(points[0])
        self.statements += [self.requirement.at(self.requirement.point(points, number)) for number in range(count)]
        return count


def _first_sample(owner: int, statement: Statement, random: np.random.Generator) -> _Sample:
    """Start with enough points to pin down each coefficient of a variable."""
    requirement = Requirement(statement)
    sample = _Sample(owner, requirement, [np.zeros((0, each.size)) for each in requirement.parameters], [])
    bases = {each.base.basis for each in statement.affine.structures if isinstance(each.base, Coefficient)}
    count = len(requirement.weights) if statement.relation == Relation.EQUAL else len(bases) + 1
    sample.add(search.vertices(requirement, max(FIRST_VERTICES, count * requirement.is_affine), random))
    if not requirement.is_affine:
        sample.add(search.scattered(requirement, count, random))
    return sample


def parts_of(model: Model) -> Iterator[tuple[int, Statement]]:
    """Yield each constraint with its number. What only stands beside one, with no unknowns of its own, comes apart."""
    for owner, statement in enumerate(model.statements):
        if statement.weights and statement.meaning is None:
            yield from ((owner, each) for each in (replace(statement, extras=()), *statement.extras))
        else:
            yield owner, statement


class _Exchange:
    def __init__(self, model: Model, margin: float | None, settings: Settings) -> None:
        self.cost, self.margin, self.clock, self.random = model.cost, margin, settings.clock, np.random.default_rng(0)
        options, self.gap = settings.options, max(GAP, 4 * settings.options.tolerance)
        self.settings = replace(settings, options=replace(options, tolerance=max(TOLERANCE, self.gap / 40)))
        parts = [(owner, each) for owner, each in parts_of(model) if 0 not in each.affine.shape or not each.weights]
        self.plain = [(owner, each) for owner, each in parts if not each.weights]
        self.samples = [_first_sample(owner, each, self.random) for owner, each in parts if each.weights]
        self.worst, self.added, self.doubt = list[Shares](), 0, ""
        self.is_quick = True  # while a round finds new points, a solve that fails its check is not worth a retry

    def imposed(self) -> list[tuple[int, Statement]]:
        return [*self.plain, *((each.owner, statement) for each in self.samples for statement in each.statements)]

    def _solve(self, model: Model, *, is_quick: bool) -> tuple[Solved, Values | None]:
        settings = replace(self.settings, retries=0) if is_quick else self.settings
        solved = solve_model(model, self.margin, settings)
        return solved, None if solved.outcome.x is None else solved.lowered.values(solved.outcome.x)

    def _seems_to_hold(self, values: Values, *, adds: bool = True) -> bool:
        """Search each constraint for points that break it, and impose it there if that is asked."""
        worst = []
        for sample in self.samples:
            requirement, cone = sample.requirement, cone_of(sample.requirement, values, self.margin)
            points, slacks = search.worst_points(requirement, cone, sample.points, self.random)
            worst += [(slacks[0], requirement.point(points, 0))]
            self.added += sample.add(search.chosen(points, np.flatnonzero(slacks <= 0)[: MOST_ADDED * adds]))
        worst.sort(key=lambda pair: pair[0])
        self.worst = [point for _, point in worst] if adds or worst[0][0] > 0 else self.worst
        return all(slack > 0 for slack, _ in worst)

    def _is_proven(self, values: Values, most: float) -> bool:
        """Prove each constraint on its whole set, and impose it at a point that is found to break it."""
        for sample in self.samples:
            requirement, cone = sample.requirement, cone_of(sample.requirement, values, self.margin)
            verdict = bernstein.prove(
                requirement.polynomial, cone.holds, cone.metric, lambda tested: tested > most or self.clock.expired
            )
            if verdict.is_refuted and verdict.point is not None:
                self.worst, self.doubt = [requirement.point(verdict.point, 0)], ""
                self.added += sample.add(search.joined(verdict.point, search.near(requirement, cone, verdict.point)))
            elif not verdict.is_proven:
                self.doubt = f"the proof of {requirement.statement!r} would take too long"
            if not verdict.is_proven:
                return False
        return True

    def _holds(self, values: Values, *, is_brief: bool, adds: bool = True) -> bool:
        most = BRIEF if is_brief else THOROUGH if self.clock.remaining is None else math.inf
        return self._seems_to_hold(values, adds=adds) and self._is_proven(values, most)

    def _cost(self, values: Values) -> float:
        assert self.cost is not None
        return float(dense(self.cost.cost.value(values)).item())

    def _below(self, model: Model, level: float | None, *, is_quick: bool) -> tuple[Solved, Values | None]:
        """Find a point in the middle of the solutions whose cost is at most the level."""
        if self.cost is None or level is None:
            return self._solve(Model(model.statements), is_quick=is_quick)
        room, cost = Affine.of(level) + -self.cost.cost, self.cost
        bound = Statement(room, Relation.ENTRYWISE, False, room.shown, 1, extras=cost.statements)
        return self._solve(Model((*model.statements, replace(bound, log_bounds=cost.log_bounds))), is_quick=is_quick)

    def _room(self, solved: Solved, least: float) -> float:
        """Find by how much the cost may exceed its least value, which is half of the gap that is allowed."""
        assert self.cost is not None
        if self.cost.logarithm is not None:
            scale, offset = self.cost.logarithm
            size = max(abs(offset - scale * math.log(max(-least, 1e-300))), scale / 10)
            return -least * -math.expm1(-self.gap / 2 * size / scale)
        return 10 * (solved.outcome.gap or 0.0) if solved.outcome.is_zero else self.gap / 2 * abs(least)

    def _from_the_middle(self, model: Model, solved: Solved, best: Values) -> Solved | None:
        """Prove a point between the optimum on the points and the middle of the solutions that are nearly as good."""
        level = self._cost(best) + self._room(solved, self._cost(best))
        inner, middle = self._below(model, level, is_quick=self.is_quick)
        if middle is None or not self._seems_to_hold(middle) or inner.outcome.status != Status.OPTIMAL:
            return None
        allowed = accepted_violation(TOLERANCE, has_objective=True)
        conditions = Conditions(model.all_statements, solved.lowered, strictly=self.margin != 0)
        for share in (*INWARDS, 1.0):
            values = {each: x + share * (middle.get(each, x) - x) for each, x in best.items()}
            x = np.concatenate([values[each] for each in solved.lowered.offsets])
            if first_violated(conditions(x), allowed) is None and self._holds(values, is_brief=share < 1, adds=False):
                gap = (solved.outcome.gap or 0.0) + max(self._cost(values) - self._cost(best), 0.0)
                return solved._replace(outcome=replace(solved.outcome, x=x, gap=gap))
        return None

    def _without_optimum(self, model: Model, solved: Solved, values: Values | None) -> Solved | None:
        """Look for points to add where a solve has no optimum. That may show the problem to be infeasible."""
        if values is not None:
            self._seems_to_hold(values)
        levels = [-far for far in FAR] if solved.outcome.status == Status.UNBOUNDED else [None] * bool(self.cost)
        for level in levels:
            if (self.added and level is not None) or self.clock.expired:
                break
            inner, point = self._below(model, level, is_quick=self.is_quick and bool(self.added))
            if inner.outcome.status == Status.INFEASIBLE and level is None:
                return inner
            is_feasible = point is not None and self._holds(point, is_brief=True)
            if is_feasible and level is not None and inner.outcome.status == Status.OPTIMAL:
                self.doubt = f"the objective seems to have no bound: it is proven to pass {abs(level):g} in size"
        return None

    def round(self, model: Model, last: float) -> tuple[Solved, bool]:
        """Solve on the points so far, after a round whose cost was ``last``. Tell whether that decides the problem."""
        self.added, self.doubt = 0, ""
        solved, values = self._solve(model, is_quick=self.is_quick)
        if solved.outcome.status == Status.INFEASIBLE:
            return solved, True
        if solved.outcome.status != Status.OPTIMAL or values is None:
            found = self._without_optimum(model, solved, values)
        elif self._holds(values, is_brief=self.cost is not None):
            found = solved
        else:
            is_settled = (
                self.cost is not None and self._cost(values) - last <= SETTLED * self.gap * abs(last) < math.inf
            )
            is_worth_it = self.cost is not None and (is_settled or not self.added) and not self.clock.expired
            found = self._from_the_middle(model, solved, values) if is_worth_it else None
        return found or solved, found is not None

    def undecided(self, solved: Solved) -> Solved:
        outcome, is_late = solved.outcome, self.clock.expired
        reason = self.doubt or outcome.reason or "no point could be proven for the whole set"
        reason = "the time limit cut the proof for the whole set short" if is_late else reason
        reason += f". The worst point that was found is {described(self.worst[0])}" if self.worst else ""
        changes = {"reason": reason, "gap": None, "duals": None, "is_zero": False, "is_cut_short": is_late}
        return solved._replace(outcome=replace(outcome, status=Status.UNDECIDED, **changes))  # type: ignore[arg-type]

    def run(self) -> Sampled:
        last = -math.inf
        for number in range(1, MOST_ROUNDS + 1):
            owners, statements = zip(*self.imposed(), strict=True)
            solved, is_decided = self.round(Model(statements, self.cost), last)
            count = len(statements) - len(self.plain)
            self.settings.options.progress(f"round {number}, on {count} points: {solved.outcome.status}")
            if is_decided or not (self.added or self.is_quick) or self.clock.expired:
                break
            self.is_quick = bool(self.added)
            if self.cost is not None and solved.outcome.x is not None:
                last = self._cost(solved.lowered.values(solved.outcome.x))
        notes = (
            *solved.outcome.notes,
            f"imposed the constraints with parameters at {count} points, in {number} rounds",
        )
        solved = solved._replace(outcome=replace(solved.outcome, notes=notes), margin=self.margin or 0.0)
        return Sampled(solved if is_decided else self.undecided(solved), list(owners), self.worst)


def solve_for_all(model: Model, margin: float | None, settings: Settings) -> Sampled:
    return _Exchange(model, margin, settings).run()
