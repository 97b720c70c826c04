"""The result of a solve."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmikit.errors import InputError, NoResultError
from lmikit.lowering.solving.pipeline import Outcome
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.constraints import Constraint
from lmikit.model.expression import Expression, as_expression
from lmikit.model.terms import Structure
from lmikit.support.matrices import Array, Matrix, dense, entries_at

MAX_DENSE = 500**2  # entries; a larger value that is mostly zero comes back as a SciPy sparse array


@dataclass(frozen=True, eq=False)
class Point:
    """Values of variables. Index it with a variable, its name, or an expression."""

    _values: Mapping[Structure, Array]

    __iter__ = None  # any constant is an index, so iterating by index would never end

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            found = [structure for structure in self._values if structure.name == key]
            if len(found) != 1:
                names = ", ".join(structure.name for structure in self._values)
                raise _Unknown(f"{len(found)} variables are named {key!r}, among: {names}. Index with the variable.")
            value, scalar = found[0].core.value(self._values[found[0]]), found[0].shape == (1, 1)
        else:
            expression: Expression = as_expression(key, "The index")
            # A variable that the problem does not use may have any value, so it gets zero.
            values = {s: self._values.get(s, np.zeros(s.count)) for s in expression._structures()}
            self._require_own(expression)
            value, scalar = expression._value(values), expression._scalar
        if scalar:
            return float(dense(value).item())
        return dense(value) if value.shape[0] * value.shape[1] <= MAX_DENSE else value

    def _require_own(self, expression: Expression) -> None:
        names = {structure.name for structure in self._values}
        for structure in expression._structures():
            if structure not in self._values and structure.name in names:
                raise _Unknown(
                    f"This {structure.name} is not the problem's variable of that name: it was made separately. "
                    f"Index with the original, or with the name, as in solution[{structure.name!r}]."
                )

    def renamed_to(self, structures: Iterable[Structure]) -> "Point":
        """The same values for other variables with the same names."""
        matrices = {s.name: s.core.value(x) for s, x in self._values.items()}
        return Point({s: entries_at(matrices[s.name], s.rows, s.cols) for s in structures})

    def by_name(self) -> dict[str, Any]:
        return {structure.name: self[structure.name] for structure in self._values}


class _Unknown(InputError, KeyError):
    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False)
class Solution:
    """What ``Problem.solve`` found. Index it with a variable, its name, or an expression for the value.

    Attributes
    ----------
    status
        ``"optimal"``: lmikit evaluated every constraint at the point, and bounded the duality gap.
        ``"infeasible"`` or ``"unbounded"``: it checked a certificate. ``"undecided"``: anything else.
    objective
        The optimal value; None without an objective or an optimum.
    gap
        How far below a minimum (above a maximum) the true optimum may lie, by the dual solution.
    margin
        Each strict inequality F ≻ 0 holds as F ⪰ margin·I at the point. It is the argument ``margin`` where that was
        given, and otherwise 0 without strict inequalities or an optimum.
    message, solver_status
        Why the status is what it is, and the solver's own words.
    presolve
        What the presolve did, a line for each step.
    last_point
        The solver's last point, even if undecided. It is then unchecked.
    """

    status: Status
    objective: float | None = None
    gap: float | None = None
    margin: float = 0.0
    message: str = ""
    solver_status: str = ""
    backend: str = ""
    iterations: int | None = None
    seconds: float = 0.0
    presolve: tuple[str, ...] = ()
    last_point: Point | None = field(default=None, repr=False)
    _dual: Callable[[Constraint | str], Matrix] | None = field(default=None, repr=False)
    _is_restricted: bool = field(default=False, repr=False)

    __iter__ = None  # as for Point

    def _checked_point(self) -> Point:
        if self.status != Status.OPTIMAL or self.last_point is None:
            raise NoResultError(f"The solution has no values, because it is {self.status}. {self.message}")
        return self.last_point

    def __getitem__(self, key: Any) -> Any:
        return self._checked_point()[key]

    @property
    def values(self) -> dict[str, Any]:
        """The value of each variable, by name."""
        return self._checked_point().by_name()

    def dual(self, constraint: Constraint | str) -> Any:
        """The multiplier of a constraint, given itself or its name; if infeasible, its part of the certificate.

        With each constraint written as F ⪰ 0, F ≥ 0 or F = 0 (left minus right, except for ``<<`` and ``<=``), the
        Lagrangian is cost − Σ⟨dual, F⟩. The cost is the objective, negated for a maximization.
        """
        if self._dual is None:
            raise NoResultError(f"This solution, which is {self.status}, has no duals. {self.message}")
        return self._dual(constraint)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_dual": None}


def describe(outcome: Outcome) -> str:
    """The message of a solution."""
    if outcome.is_zero:
        return (
            "Every constraint holds at the returned point. "
            f"The optimum is zero to within the absolute gap {outcome.gap:.1e}."
        )
    return {
        Status.OPTIMAL: "Every constraint holds at the returned point.",
        Status.INFEASIBLE: "No point meets the constraints: the certificate of that was checked.",
        Status.UNBOUNDED: "The objective has no bound: a feasible point and a direction of descent were checked.",
        Status.UNDECIDED: f"Undecided: {outcome.reason}. The solver said: {outcome.words}.",
    }[outcome.status]
