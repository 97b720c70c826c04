"""The result of a solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias, overload

import numpy as np

from lmikit.console import printable
from lmikit.errors import InputError, NoResultError
from lmikit.lowering.solving.pipeline import Outcome
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.affine import Values
from lmikit.model.constraints import Constraint
from lmikit.model.expression import Expression, as_affine
from lmikit.model.terms import Structure
from lmikit.model.variables import Scalar
from lmikit.support.matrices import Array, Matrix, dense, entries_at

Value: TypeAlias = Matrix | float

MAX_DENSE = 500**2  # entries; a larger value that is mostly zero comes back as a SciPy sparse array


def _plain(value: Matrix, is_scalar: bool) -> Value:
    if is_scalar:
        return float(dense(value).item())
    return dense(value) if value.shape[0] * value.shape[1] <= MAX_DENSE else value


@dataclass(frozen=True, eq=False)
class Point:
    """Values of variables. Index it with a variable, its name, or an expression.

    A point that was read from a file, or copied, also takes other variables with the same name and shape.
    """

    _values: Values
    _matches_names: bool = False

    __iter__ = None  # any constant is an index, so iterating by index would never end

    @overload
    def __getitem__(self, key: Scalar) -> float: ...
    @overload
    def __getitem__(self, key: Expression | str) -> Matrix: ...
    def __getitem__(self, key: Expression | str) -> Value:
        if isinstance(key, str):
            structure = self._named(key)
            return _plain(structure.core.value(self._values[structure]), structure.shape == (1, 1))
        affine = as_affine(key, "The index")
        return _plain(affine.value({each: self._unknowns(each) for each in affine.structures}), affine.is_scalar)

    def _named(self, name: str) -> Structure:
        found = [structure for structure in self._values if structure.name == name]
        if len(found) != 1:
            names = ", ".join(structure.name for structure in self._values)
            raise _Unknown(f"{len(found)} variables are named {name!r}, among: {names}. Index with the variable.")
        return found[0]

    def _unknowns(self, structure: Structure) -> Array:
        if structure in self._values:
            return self._values[structure]
        if all(structure.name != known.name for known in self._values):
            return np.zeros(structure.count)  # the problem does not use it, so it may have any value
        if self._matches_names and (known := self._named(structure.name)).shape == structure.shape:
            return entries_at(known.core.value(self._values[known]), structure.rows, structure.cols)
        raise _Unknown(
            f"This {structure.name} is not the problem's variable of that name: it was made separately. "
            f"Index with the original, or with the name, as in solution[{structure.name!r}]."
        )

    def __reduce__(self) -> tuple[type["Point"], tuple[Values, bool]]:
        return Point, (self._values, True)

    def __deepcopy__(self, _memo: object) -> "Point":
        return Point(self._values, True)  # nothing can change the values, and they keep their variables

    def by_name(self) -> dict[str, Value]:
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
    is_restricted
        Whether only a restriction of the problem was solved, as ``may_restrict`` allows.
    is_cut_short
        Whether it is undecided because time ran out.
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
    _dual: Callable[[Constraint | str], Value] | None = field(default=None, repr=False)
    is_restricted: bool = field(default=False, repr=False)
    is_cut_short: bool = field(default=False, repr=False)

    __iter__ = None  # as for Point

    def _checked_point(self) -> Point:
        if self.status != Status.OPTIMAL or self.last_point is None:
            raise NoResultError(f"The solution has no values, because it is {self.status}. {self.message}")
        return self.last_point

    @overload
    def __getitem__(self, key: Scalar) -> float: ...
    @overload
    def __getitem__(self, key: Expression | str) -> Matrix: ...
    def __getitem__(self, key: Expression | str) -> Value:
        return self._checked_point()[key]

    @property
    def values(self) -> dict[str, Value]:
        """The value of each variable, by name."""
        return self._checked_point().by_name()

    def dual(self, constraint: Constraint | str) -> Value:
        """The multiplier of a constraint, given itself or its name; if infeasible, its part of the certificate.

        With each constraint written as F ⪰ 0, F ≥ 0 or F = 0 (left minus right, except for ``<<`` and ``<=``), the
        Lagrangian is cost − Σ⟨dual, F⟩. The cost is the objective, negated for a maximization.
        """
        if self._dual is None:
            raise NoResultError(f"This solution, which is {self.status}, has no duals. {self.message}")
        return self._dual(constraint)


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
        Status.UNDECIDED: printable(f"Undecided: {outcome.reason}. The solver said: {outcome.words}."),
    }[outcome.status]
