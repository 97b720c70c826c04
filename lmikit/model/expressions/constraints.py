"""Constraints, and what each states."""

import copy
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, overload

from lmikit.console import printable
from lmikit.errors import ModelError
from lmikit.model.expressions.affine import Affine, Form, Values
from lmikit.model.expressions.embedding import both_parts, embedded, require_real
from lmikit.model.expressions.merging import merged
from lmikit.model.expressions.notation import Notation, for_all, latex_text
from lmikit.model.expressions.symbolic import Symbolic
from lmikit.model.expressions.symmetry import require_symmetric
from lmikit.model.expressions.terms import Structure
from lmikit.model.expressions.weights import Shares, Weight, described, parameters_of
from lmikit.support.matrices import Array


class Relation(Enum):
    SEMIDEFINITE = "semidefinite"
    ENTRYWISE = "entrywise"
    EQUAL = "equal"


_SIGNS = {  # text and LaTeX, by strictness and direction
    Relation.SEMIDEFINITE: (("⪰", r"\succeq"), ("⪯", r"\preceq"), ("≻", r"\succ"), ("≺", r"\prec")),
    Relation.ENTRYWISE: (("≥", r"\ge"), ("≤", r"\le"), (">", r"\gt"), ("<", r"\lt")),
    Relation.EQUAL: (("=", "="),),
}


@dataclass(frozen=True, eq=False)
class LogBound:
    """``value`` ≤ log ``mean``, which no LMI can say. LMIs beside it keep ``mean`` below det(``matrix``)^(1/n)."""

    value: Affine
    mean: Affine
    matrix: Affine


class Meaning(NamedTuple):
    """What a convex constraint says, without its auxiliary unknowns.

    For values of these ``structures``, ``slack`` gives the amounts by which it holds, and the sizes of their terms.
    """

    structures: Sequence[Structure]
    slack: Callable[[Values], tuple[Array, Array]]


@dataclass(frozen=True, eq=False, repr=False)
class Statement:
    """``affine`` is ⪰ 0, ≥ 0 or = 0. The user wrote it as ``written``, which a ``direction`` of −1 negates.

    Naming a constraint or making it strict gives a copy. ``origin`` is the same in all copies, so that each finds the
    dual of the others.
    """

    affine: Affine
    relation: Relation
    is_strict: bool
    written: Notation
    direction: int
    name: str | None = None
    is_complex: bool = False  # then ``affine`` is the real form of what was written
    form: Form = Form.MATRIX
    extras: "tuple[Statement, ...]" = ()  # what else must hold, such as the LMIs of a norm
    log_bounds: tuple[LogBound, ...] = ()
    origin: bytes = field(default_factory=lambda: os.urandom(12))
    meaning: Meaning | None = None
    shape: tuple[int, ...] = ()  # of what was written
    point: Shares | None = None  # at which a constraint with parameters was taken to give this one

    @cached_property
    def weights(self) -> list[Weight]:
        """The functions of the parameters in it, and in what else must hold."""
        return list(dict.fromkeys(weight for each in (self, *self.extras) for weight in each.affine.weights))

    @property
    def _sign(self) -> tuple[str, str]:
        return _SIGNS[self.relation][2 * self.is_strict + (self.direction < 0)]

    def __repr__(self) -> str:
        where = f" at {described(self.point)}" if self.point else ""
        where += f" {for_all(parameters_of(self.weights)).text}" if self.weights else ""
        return f"<{self.name + ': ' if self.name else ''}{self.written.text} {self._sign[0]} 0{where}>"

    def strictly(self) -> "Statement":
        """With all its inequalities strict, so that what is proven of them is proven of what the user wrote."""
        extras = tuple(extra.strictly() for extra in self.extras)
        return self if self.relation == Relation.EQUAL else replace(self, is_strict=True, extras=extras)

    @property
    def latex(self) -> str:
        label = rf"\quad {latex_text(f'({self.name})')}" if self.name else ""
        where = rf"\quad {for_all(parameters_of(self.weights)).latex}" if self.weights else ""
        return f"{self.written.latex} {self._sign[1]} 0{where}{label}"


class Constraint(Symbolic):
    """What comparing expressions gives. ``solution.dual(constraint)`` is its multiplier."""

    def __init__(self, difference: Affine, relation: Relation, direction: int, *, strict: bool = False) -> None:
        difference = merged(difference)
        oriented = difference if direction > 0 else -difference
        if relation == Relation.SEMIDEFINITE:
            require_symmetric(difference)
        elif relation == Relation.ENTRYWISE:
            oriented = require_real(oriented, "An inequality between entries")
        if is_complex := oriented.is_complex:
            oriented = embedded(oriented) if relation == Relation.SEMIDEFINITE else both_parts(oriented)
        self._statement = Statement(
            oriented,
            relation,
            strict,
            difference.shown,
            direction,
            None,
            is_complex,
            difference.form,
            shape=difference.shape,
        )
        self.name: str | None = None
        self._right: Any = None  # the side from which a chain goes on

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows and the columns of what was compared."""
        return self._statement.shape

    def named(self, name: str) -> "Constraint":
        """The same constraint with a name, for messages and for ``solution.dual(name)``.

        Parameters
        ----------
        name
            Any text.

        Returns
        -------
        Constraint
            The named copy.

        Examples
        --------
        >>> import lmikit as lk
        >>> t = lk.scalar("t")
        >>> solution = lk.Problem([(t >= 2).named("floor")], minimize=3 * t).solve()
        >>> round(solution.dual("floor"), 4)
        3.0
        """
        named = copy.copy(self)
        named.name = str(name)
        return named

    def __repr__(self) -> str:
        return printable(repr(statement_of(self)))

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {statement_of(self).latex}$"

    def __lshift__(self, other: object) -> "Chain":
        return self._refuse(other) if self._right is None else Chain([self, self._right << other])

    def __rshift__(self, other: object) -> "Chain":
        return self._refuse(other) if self._right is None else Chain([self, self._right >> other])

    def _refuse(self, other: object) -> NoReturn:
        raise ModelError(
            f"{self!r} is already a constraint, so it cannot be compared again. Only << and >> make a chain, from left "
            "to right, as in lk.I << P << t * lk.I. Write anything else as two constraints in the list."
        )

    __rlshift__ = __rrshift__ = __le__ = __ge__ = __lt__ = __gt__ = _refuse

    def __add__(self, other: object) -> NoReturn:
        raise ModelError("Constraints are not added. Put them in a list, as in lk.Problem([P >> 0, M << 0]).")


class Chain(list[Constraint]):
    """What ``A << X << B`` gives: a list of two constraints, or of more."""

    def __lshift__(self, other: object) -> "Chain":
        return Chain([*self[:-1], *(self[-1] << other)])

    def __rshift__(self, other: object) -> "Chain":
        return Chain([*self[:-1], *(self[-1] >> other)])

    def named(self, name: str) -> "Chain":
        """Its constraints are named "name 1", "name 2" and so on."""
        return Chain(each.named(f"{name} {number}") for number, each in enumerate(self, start=1))


def chaining(constraint: Constraint, right: Symbolic) -> Constraint:
    """Note the side that was written on the right."""
    constraint._right = right  # noqa: SLF001
    return constraint


def statement_of(constraint: Constraint) -> Statement:
    """What a constraint holds. The rest of the model sees constraints only through this."""
    statement = constraint._statement  # noqa: SLF001
    return statement if constraint.name is None else replace(statement, name=constraint.name)


def _stating(constraint: Constraint, statement: Statement) -> Constraint:
    result = copy.copy(constraint)
    result._statement = statement  # noqa: SLF001
    return result


def constraint_of(statement: Statement) -> Constraint:
    constraint = Constraint.__new__(Constraint)
    vars(constraint).update(_statement=replace(statement, name=None), name=statement.name, _right=None)
    return constraint


def with_extras(
    constraint: Constraint, extras: Iterable[Statement], log_bounds: Iterable[LogBound] = (),
    meaning: Meaning | None = None,
) -> Constraint:  # fmt: skip
    statement = replace(statement_of(constraint), extras=tuple(extras), log_bounds=tuple(log_bounds), meaning=meaning)
    return _stating(constraint, statement.strictly() if statement.is_strict else statement)


@overload
def strict(constraint: Constraint) -> Constraint: ...
@overload
def strict(constraint: Iterable[Constraint]) -> list[Constraint]: ...
def strict(constraint: Constraint | Iterable[Constraint]) -> Constraint | list[Constraint]:
    """The strict form of an inequality, or of each in a list: ``strict(M >> 0)`` is M ≻ 0.

    Parameters
    ----------
    constraint
        An inequality, or a list of them.

    Returns
    -------
    Constraint or list of Constraint
        A solution must meet it with room to spare, round-off included.

    Examples
    --------
    >>> import lmikit as lk
    >>> p = lk.scalar("p")
    >>> print(lk.Problem([lk.strict(p >= 0), p <= 0]).solve().status)
    infeasible
    """
    if (
        isinstance(constraint, Iterable)
        and not isinstance(constraint, str | bytes)
        and not hasattr(constraint, "shape")
    ):
        return [strict(each) for each in constraint]
    if not isinstance(constraint, Constraint) or statement_of(constraint).relation == Relation.EQUAL:
        raise ModelError(f"lk.strict takes an inequality, as in lk.strict(M >> 0), not {constraint!r}.")
    return _stating(constraint, statement_of(constraint).strictly())
