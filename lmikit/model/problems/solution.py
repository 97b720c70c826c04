"""The result of a solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, overload

import numpy as np

from lmikit.console import printable
from lmikit.errors import InputError, NoResultError
from lmikit.lowering.solving.pipeline import Outcome
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine, Form, Values, as_value
from lmikit.model.expressions.constraints import Constraint
from lmikit.model.expressions.convex import Convex, as_combination
from lmikit.model.expressions.embedding import is_real
from lmikit.model.expressions.expression import Expression, as_affine, as_expression
from lmikit.model.expressions.terms import Coefficient, Role, Structure, Term
from lmikit.model.expressions.variables import Scalar
from lmikit.model.expressions.weights import Weight
from lmikit.support.files import PathLike
from lmikit.support.matrices import Array, Matrix, as_count, entries_at, zeros

Value: TypeAlias = Matrix | float


@dataclass(frozen=True, eq=False)
class Point:
    """Values of variables. Index it with a variable, its name, or an expression.

    A point that was read from a file, or copied, also takes other variables with the same name and shape.
    """

    _values: Values
    _matches_names: bool = False

    __iter__ = None  # any constant is an index, so iterating by index would never end

    @overload
    def __getitem__(self, key: Scalar | Convex) -> float: ...
    @overload
    def __getitem__(self, key: Expression | str) -> Matrix: ...
    def __getitem__(self, key: Expression | Convex | str) -> Value:
        if isinstance(key, str):
            return self._named(key)
        if isinstance(key, Convex):
            combination = as_combination(key)
            if any(each.weight for each in combination.structures):
                raise InputError(f"{key!r} has no one value. Fix its parameters first, as in lk.norm(M.at(point)).")
            return combination.value({each: self._unknowns(each) for each in combination.structures})
        affine = as_affine(key, "The index")
        if affine.weights:
            return self._varying(affine)
        value = affine.value({each: self._unknowns(each) for each in affine.structures})
        form = Form.MATRIX if affine.form == Form.VECTOR and not affine.terms else affine.form
        return as_value(value.real if affine.is_scalar and is_real(affine) else value, form)

    def _varying(self, M: Affine) -> Expression:
        """Put in the values of the variables. What is left is an expression in the parameters."""
        parts: dict[Weight, Matrix] = {(): M.constant}
        for term in M.terms:
            structure = term.core.structure
            value = term.value(np.ones(1) if structure.role == Role.ONE else self._unknowns(structure.base))
            parts[structure.weight] = parts[structure.weight] + value if structure.weight in parts else value
        return as_expression(M.with_data(parts))

    def _dependent(self, name: str) -> Affine | None:
        """Put the variable of this name together from its coefficients, if it depends on parameters."""
        own = [each for each in self._values if isinstance(each, Coefficient) and each.owner == name]
        if not own:
            return None
        terms = (Term.of(each.core).on(each.times(each.basis)) for each in own)
        terms = (term.scaled(1j) if term.core.structure.role == Role.IMAGINARY else term for term in terms)
        roles = {each.role for each in own}
        form = Form.VECTOR if Role.VECTOR in roles else Form.SCALAR if own[0].shape == (1, 1) else Form.MATRIX
        return Affine(zeros(own[0].shape), tuple(terms), notation.name(name), form)

    def _parts(self, name: str, *, imaginary: bool) -> list[Structure]:
        roles = (Role.IMAGINARY,) if imaginary else (Role.MATRIX, Role.VECTOR)
        return [structure for structure in self._values if structure.name == name and structure.role in roles]

    @property
    def _names(self) -> list[str]:
        shown = [each for each in self._values if each.role in (Role.MATRIX, Role.VECTOR)]
        owners = dict.fromkeys(each.owner for each in shown if isinstance(each, Coefficient))
        return [*(each.name for each in shown if not isinstance(each, Coefficient)), *owners]

    def _named(self, name: str) -> Value:
        if (whole := self._dependent(name)) is not None:
            return self._varying(whole)
        if len(found := self._parts(name, imaginary=False)) != 1:
            names = ", ".join(self._names)
            raise _Unknown(f"{len(found)} variables are named {name!r}, among: {names}. Index with the variable.")
        value = found[0].core.value(self._values[found[0]])
        for structure in self._parts(name, imaginary=True):
            value = value + 1j * structure.core.value(self._values[structure])
        if found[0].role == Role.VECTOR:
            return as_value(value, Form.VECTOR)
        return as_value(value, Form.SCALAR if found[0].shape == (1, 1) else Form.MATRIX)

    def _unknowns(self, structure: Structure) -> Array:
        if structure in self._values:
            return self._values[structure]
        namesakes = self._parts(structure.name, imaginary=structure.role == Role.IMAGINARY)
        if not namesakes:
            return np.zeros(structure.count)  # the problem does not use it, so it may have any value
        if self._matches_names and [known.shape for known in namesakes] == [structure.shape]:
            return entries_at(namesakes[0].core.value(self._values[namesakes[0]]), structure.rows, structure.cols)
        raise _Unknown(
            f"This {structure.name} is not the problem's variable of that name: it was made separately. "
            f"Index with the original, or with the name, as in solution[{structure.name!r}]."
        )

    def __reduce__(self) -> tuple[type["Point"], tuple[Values, bool]]:
        return Point, (self._values, True)

    def __deepcopy__(self, _memo: object) -> "Point":
        return Point(self._values, True)  # nothing can change the values, and they keep their variables

    def towards(self, other: "Point", share: float) -> "Point":
        """The point this share of the way to the other, in the variables that both have."""
        ends = other._values  # noqa: SLF001
        return Point({each: x + share * (ends[each] - x) for each, x in self._values.items() if each in ends})

    def by_name(self) -> dict[str, Value]:
        return {name: self[name] for name in self._names}


class _Unknown(InputError, KeyError):
    __str__ = InputError.__str__


class _Deferred:
    """A field of text that may be given as a function, which is then called when the text is read."""

    def __get__(self, solution: object, _owner: type) -> str:
        given = "" if solution is None else vars(solution)["message"]
        return given if isinstance(given, str) else str(given())

    def __set__(self, solution: object, given: str | Callable[[], str]) -> None:
        vars(solution)["message"] = given


@dataclass(frozen=True, eq=False)
class Solution:
    """What ``Problem.solve`` found. Index it with a variable, its name, or an expression for the value.

    A value that depends on parameters is an expression in them, whose ``at`` gives the array at a point.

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
    message: _Deferred = _Deferred()
    solver_status: str = ""
    backend: str = ""
    iterations: int | None = None
    seconds: float = 0.0
    presolve: tuple[str, ...] = ()
    last_point: Point | None = field(default=None, repr=False)
    _dual: Callable[[Constraint | str], Value] | None = field(default=None, repr=False)
    is_restricted: bool = field(default=False, repr=False)
    is_cut_short: bool = field(default=False, repr=False)
    _conflict: Callable[[], tuple[Constraint, ...]] = field(default=tuple, repr=False)
    _save_proof: Callable[[PathLike, int | None], Path] | None = field(default=None, repr=False)
    _worst_cases: Callable[[], list[dict[str, Any]]] = field(default=list, repr=False)

    __iter__ = None  # as for Point

    def _checked_point(self) -> Point:
        if self.status != Status.OPTIMAL or self.last_point is None:
            raise NoResultError(f"The solution has no values, because it is {self.status}. {self.message}")
        return self.last_point

    @overload
    def __getitem__(self, key: Scalar | Convex) -> float: ...
    @overload
    def __getitem__(self, key: Expression | str) -> Matrix: ...
    def __getitem__(self, key: Expression | Convex | str) -> Value:
        return self._checked_point()[key]

    @property
    def values(self) -> dict[str, Value]:
        """The value of each variable, by name."""
        return self._checked_point().by_name()

    @property
    def conflict(self) -> tuple[Constraint, ...]:
        """Of an infeasible problem, the constraints that the proof uses. They are infeasible by themselves.

        None of them can be left out, as far as a few more solves could show. They include X ≻ 0 where a log det X in
        the objective is at fault. Any other solution has none.
        """
        return self._conflict()

    @property
    def worst_cases(self) -> list[dict[str, Any]]:
        """The values of the parameters that decide the answer, each as a dict by name.

        They are the points that bind at an optimum, or those that prove infeasibility. Otherwise they are the points
        where a search found the least room. A problem without parameters has none.
        """
        return self._worst_cases()

    def dual(self, constraint: Constraint | str) -> Value:
        """The multiplier of a constraint, given itself or its name; if infeasible, its part of the certificate.

        With each constraint written as F ⪰ 0, F ≥ 0 or F = 0 (left minus right, except for ``<<`` and ``<=``), the
        Lagrangian is cost − Σ⟨dual, F⟩. The cost is the objective, negated for a maximization. The dual of
        a complex constraint is complex, with ⟨dual, F⟩ = Re tr(dualᴴ·F).

        Parameters
        ----------
        constraint
            One of the problem's, or its name.

        Returns
        -------
        float or array
            It has the shape of the constraint.

        Examples
        --------
        >>> import lmikit as lk
        >>> t = lk.scalar("t")
        >>> solution = lk.Problem([(t >= 2).named("floor")], minimize=3 * t).solve()
        >>> round(solution.dual("floor"), 4)
        3.0
        """
        if self._dual is None:
            raise NoResultError(f"This solution, which is {self.status}, has no duals. {self.message}")
        return self._dual(constraint)

    def save_proof(self, path: PathLike, digits: int | None = None) -> Path:
        """Write a file from which ``lmikit verify`` proves a point feasible, or the problem infeasible, exactly.

        An optimum lies on the edge, so the point in the file may be a little further inside than this solution's.
        "Infeasible" becomes "no solution has all its entries below R".

        Parameters
        ----------
        path
            The JSON file.
        digits
            The significant digits to which each unknown is rounded, as for a paper. The rounded point is proven.

        Returns
        -------
        Path
            That of the file, which the checker has accepted.

        Examples
        --------
        >>> import lmikit as lk
        >>> t = lk.scalar("t")
        >>> lk.Problem([3 * t >= 1], minimize=t).solve().save_proof("proof.json", digits=4).name
        'proof.json'
        """
        digits = None if digits is None else min(as_count(digits, "digits", least=1), 17)
        if self.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            raise NoResultError(f"There is no proof to save, because the solution is {self.status}. {self.message}")
        if self._save_proof is None:
            raise NoResultError(
                "This solution keeps nothing from which a proof file could be written: it was read from a file, or is "
                "infeasible through a log det. Solve the problem with lk.Problem(...).solve(), in LMIs alone."
            )
        return self._save_proof(path, digits)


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
        Status.UNDECIDED: printable(f"Undecided: {outcome.reason}. The solver said: {outcome.solver_status}."),
    }[outcome.status]
