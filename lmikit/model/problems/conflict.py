"""Which constraints of an infeasible problem contradict each other.

An interior-point certificate leans on every constraint that it can. So constraints are dropped, in halves and then one
by one, for as long as the rest is proven infeasible (the deletion filter of Chinneck and Dravnieks, 1991). That takes
further solves, so it waits until the conflict, the message or a dual is asked for.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from lmikit.console import printable
from lmikit.errors import LmikitError
from lmikit.lowering.solving.backend import Options
from lmikit.lowering.solving.search import Settings
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.expressions.constraints import Constraint, statement_of
from lmikit.model.expressions.weights import Shares, described
from lmikit.model.problems.duals import Duals
from lmikit.model.problems.logarithms import Solved
from lmikit.model.problems.model import Model
from lmikit.model.problems.solution import Value, describe
from lmikit.model.problems.solving import solve_model
from lmikit.support.clock import Clock
from lmikit.support.matrices import triplets
from lmikit.support.threads import one_thread

LEAST_SECONDS, SOLVES = 2.0, 3  # the search takes the longer of this time, and that of so many solves
MOST_NAMED, LONGEST = 6, 70  # constraints in a message, and letters of each


def _duals(solved: Solved, count: int) -> Duals:
    assert solved.outcome.duals is not None
    return Duals(solved.model.statements[:count], solved.lowered.first_blocks, solved.outcome.duals, 1.0)


def _used(solved: Solved) -> set[int | None]:
    """The numbers of the statements that have a part in the certificate, with None for the cost."""
    assert solved.outcome.duals is not None
    is_used = [bool(triplets(Z)[2].any()) for Z in solved.outcome.duals()]
    bounds = pairwise(solved.lowered.first_blocks)
    return {owner for owner, (first, last) in zip(solved.model.owners, bounds, strict=True) if any(is_used[first:last])}


class Conflict:
    """The ``owners`` are the numbers of the constraints behind the statements that were solved.

    ``domain`` holds what the objective requires, as log det X does X ≻ 0.
    """

    def __init__(
        self,
        constraints: Sequence[Constraint],
        owners: Sequence[int],
        domain: Sequence[Constraint],
        solved: Solved,
        margin: float | None,
        settings: Settings,
    ) -> None:
        self._count, self._solved, self._margin = len(owners), solved, margin
        self._pool = [*solved.model.statements[: self._count], *map(statement_of, domain)]
        self._owners, self._constraints = owners, [*(constraints[owner] for owner in owners), *domain]
        self._settings = replace(settings, options=Options(), retries=min(settings.retries, 1))
        self._seconds = max(LEAST_SECONDS, SOLVES * settings.clock.elapsed)

    def _refutation(self, numbers: list[int], clock: Clock) -> Solved | None:
        model = Model(tuple(self._pool[number] for number in numbers))
        try:
            solved = solve_model(model, self._margin, replace(self._settings, clock=clock))
        except LmikitError:  # the verdict on the whole stands
            return None
        return solved if solved.outcome.status == Status.INFEASIBLE and solved.outcome.duals else None

    def _narrowed(self) -> tuple[list[int], Duals]:
        used, duals, clock = _used(self._solved), _duals(self._solved, self._count), Clock(self._seconds)
        numbers = [k for k in range(len(self._pool)) if (k if k < self._count else None) in used]
        needed, step = set[int](), len(numbers) // 2
        while len(numbers) > 1 and not clock.expired and (open_ := [k for k in numbers if k not in needed]):
            step = max(min(step, len(open_)), 1)
            dropped = set(open_[-step:])
            rest = [k for k in numbers if k not in dropped]
            if rest and (solved := self._refutation(rest, clock)):
                used = _used(solved)
                numbers, duals = [k for place, k in enumerate(rest) if place in used], _duals(solved, len(rest))
                step = max(step, (len(open_) - step) // 2)
            else:
                needed, step = needed | dropped if step == 1 else needed, step // 2
        return numbers, duals

    @cached_property
    def _found(self) -> tuple[tuple[Constraint, ...], str, Duals, list[Shares]]:
        with one_thread():
            numbers, duals = self._narrowed()
        firsts = {id(self._constraints[number]): number for number in reversed(numbers)}
        named = sorted(firsts.values())
        names = [self._name(number) for number in named[:MOST_NAMED]]
        names += [f"{len(named) - MOST_NAMED} more, which solution.conflict lists"] * (len(named) > MOST_NAMED)
        listed = " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
        message = describe(self._solved.outcome) + printable(f" It rests on {listed}.") * bool(names)
        points = [point for point in (self._pool[number].point for number in numbers) if point]
        if places := list(dict.fromkeys(map(described, points))):
            message += printable(f" The points are {'; '.join(places[:MOST_NAMED])}")
            message += "." if len(places) <= MOST_NAMED else ", and more in solution.worst_cases."
        everything = _duals(self._solved, self._count)
        return tuple(self._constraints[number] for number in named), message, duals.padded_like(everything), points

    def _name(self, number: int) -> str:
        statement = self._pool[number]
        if statement.name is not None:
            return f'"{statement.name}"'
        text = repr(replace(statement, point=None))[1:-1]
        text = text if len(text) <= LONGEST else f"{text[: LONGEST - 10]} … {text[-3:]}"
        if number >= self._count:
            return f"{text}, which log det requires"
        return f"constraints[{self._owners[number]}] ({text})"

    def __getstate__(self) -> dict[str, object]:
        return {"_found": self._found}

    def constraints(self) -> tuple[Constraint, ...]:
        return self._found[0]

    def message(self) -> str:
        return self._found[1]

    def dual(self, key: Constraint | str) -> Value:
        return self._found[2](key)

    def points(self) -> list[Shares]:
        return self._found[3]
