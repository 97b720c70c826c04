"""Parameters as a user makes them. A constraint that holds one must hold for all its values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations_with_replacement, product
from typing import TypeAlias

import numpy as np

from lmikit.errors import InputError, TooLargeError
from lmikit.model.expressions import notation, varying
from lmikit.model.expressions.affine import Affine, Form
from lmikit.model.expressions.expression import Expression, Operand, as_affine, as_expression
from lmikit.model.expressions.terms import Coefficient
from lmikit.model.expressions.weights import Parameter, Share, Weight, parameters_of, times
from lmikit.support.bernstein import count_of
from lmikit.support.matrices import Array, as_count, as_number

MOST_COEFFICIENTS = 2000  # of one variable
MOST_VERTICES = 2000  # of a simplex

Dependence: TypeAlias = "Expression | Iterable[Expression] | None"
Degree: TypeAlias = int | Mapping[str, int] | None


class _Named(Expression):
    """A parameter as an expression: the sum of its values at the vertices, each times its share."""

    def __init__(self, parameter: Parameter, vertices: Array, form: Form) -> None:
        blank = Affine(np.zeros((vertices.shape[1], 1)), (), notation.name(parameter.name), form)
        shares: list[Weight] = [((Share(parameter, number), 1),) for number in range(len(vertices))]
        self._affine, self._parameter = blank.with_data(dict(zip(shares, vertices[..., None], strict=True))), parameter

    @property
    def name(self) -> str:
        return self._parameter.name


def _require_name(name: object, example: str) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"A parameter needs a name first, as in {example}, not {name!r}.")


def interval(name: str, low: float, high: float, *, rate: float | None = None) -> Expression:
    """A number that may have any value between two ends. A constraint must hold for all of them.

    Parameters
    ----------
    name
        What it is called in print, and in a point such as ``{"k": 2}``.
    low, high
        The ends, which belong to the interval.
    rate
        A bound on how fast it changes, for ``lk.rate``. By default it is constant in time.

    Returns
    -------
    Expression
        A scalar that holds no variable. It takes ``+``, ``-``, ``*``, ``/`` and whole powers.

    Examples
    --------
    >>> import lmikit as lk
    >>> k, t = lk.interval("k", 1, 3), lk.scalar("t")
    >>> round(lk.Problem([t >= 4 * k - k**2], minimize=t).solve().objective, 2)
    4.0
    """
    _require_name(name, 'lk.interval("k", 1, 3)')
    ends = as_number(low, f"The low end of {name}"), as_number(high, f"The high end of {name}")
    if ends[0] > ends[1]:
        raise InputError(f"The interval of {name} from {ends[0]:g} to {ends[1]:g} is empty. Give the low end first.")
    bound = 0.0 if rate is None else as_number(rate, f"The rate of {name}", least=0)
    change = Parameter(f"rate({name})", 2, (-bound, bound), is_rate=True) if bound and ends[0] < ends[1] else None
    return _Named(Parameter(name, 2, ends, change), np.array(ends)[:, None], Form.SCALAR)


def simplex(name: str, size: int) -> Expression:
    """A vector whose entries are not negative and add up to 1. A constraint must hold for all such vectors.

    Parameters
    ----------
    name
        What it is called in print, and in a point such as ``{"a": [0.5, 0.5]}``.
    size
        The number of entries.

    Returns
    -------
    Expression
        A vector that holds no variable. It is constant in time.

    Examples
    --------
    >>> import lmikit as lk
    >>> a, t = lk.simplex("a", 3), lk.scalar("t")
    >>> round(lk.Problem([t >= 27 * a[0] * a[1] * a[2]], minimize=t).solve().objective, 2)
    1.0
    """
    _require_name(name, 'lk.simplex("a", 3)')
    if (size := as_count(size, f"The size of {name}", least=1)) > MOST_VERTICES:
        raise TooLargeError(f"A simplex has at most {MOST_VERTICES} entries. Write a constraint for each vertex.")
    return _Named(Parameter(name, size), np.eye(size), Form.VECTOR)


def rate(expression: Operand) -> Expression:
    """The derivative of an expression by time, while its parameters change at any rates within their bounds.

    Parameters
    ----------
    expression
        Usually a variable that depends on parameters. Those without a ``rate`` count as constant.

    Returns
    -------
    Expression
        It depends on a further parameter for each rate, whose name is ``"rate(k)"`` for k.

    Examples
    --------
    >>> import lmikit as lk
    >>> k = lk.interval("k", 1, 3, rate=0.5)
    >>> lk.rate(k**2).at({"k": 2, "rate(k)": 0.5})
    2.0
    """
    return as_expression(varying.rate_of(as_affine(expression, "The argument of lk.rate")))


def _parameters(depends_on: Dependence, name: str) -> list[Parameter]:
    is_many = isinstance(depends_on, Iterable) and not isinstance(depends_on, str)
    listed = list(depends_on) if is_many else [depends_on]  # type: ignore[arg-type]
    for stranger in (each for each in listed if not isinstance(each, _Named)):
        raise InputError(f"{name} can depend only on what lk.interval or lk.simplex gave, not on {stranger!r}.")
    return parameters_of(((Share(each._parameter, 0), 1),) for each in listed if isinstance(each, _Named))  # noqa: SLF001


def _monomials(factors: Sequence[Weight], degree: int) -> list[Weight]:
    return [reduce(times, each, ()) for each in combinations_with_replacement(factors, degree)]


def _basis(parameters: Sequence[Parameter], degree: Degree, name: str) -> list[Weight]:
    """List the functions that span the polynomials of a total degree, or of a degree in each parameter."""
    shares = [[((Share(each, vertex), 1),) for vertex in range(each.size)] for each in parameters]
    if isinstance(degree, Mapping):
        if set(degree) != {each.name for each in parameters}:
            names = ", ".join(f'"{each.name}": 1' for each in parameters)
            raise InputError(f"The degree of {name} must name just the parameters that it depends on: {{{names}}}.")
        groups: list[Sequence[Weight]] = [*shares]
        degrees = [as_count(degree[each.name], f"The degree of {name} in {each.name}") for each in parameters]
    else:  # the shares of a parameter add up to 1, so beside a 1 the first is not needed
        groups = [*shares] if len(shares) == 1 else [[(), *(share for own in shares for share in own[1:])]]
        degrees = [1 if degree is None else as_count(degree, f"The degree of {name}")]
    if (count := math.prod(map(count_of, map(len, groups), degrees))) > MOST_COEFFICIENTS:
        raise TooLargeError(f"{name} would have {count:,} coefficients, past {MOST_COEFFICIENTS:,}. Lower its degree.")
    return [reduce(times, each, ()) for each in product(*map(_monomials, groups, degrees))]


def dependent(M: Affine, name: str, depends_on: Dependence, degree: Degree) -> Affine:
    """Make a variable a polynomial in some parameters, with unknowns of its own in each coefficient."""
    if depends_on is None:
        if degree is not None:
            raise InputError(f"{name} has a degree, but no parameters. Add depends_on=.")
        return M
    parameters = _parameters(depends_on, name)
    if (basis := _basis(parameters, degree, name)) == [()]:
        return M
    terms = []
    for (number, weight), term in product(enumerate(basis), M.terms):
        own = term.core.structure
        fields = own.shape, own.rows, own.cols, own.mirror, own.role
        terms.append(term.on(Coefficient(f"{name}#{number}", *fields, owner=name, basis=weight).times(weight)))
    arguments = [notation.name(each.name) for each in parameters]
    text, latex = ", ".join(each.text for each in arguments), ", ".join(each.latex for each in arguments)
    return replace(M, terms=tuple(terms), shown=notation.Notation(f"{name}({text})", f"{M.shown.latex}({latex})"))
