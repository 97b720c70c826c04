"""Parameters, and the scalar functions of them that weigh the terms of an expression.

Each parameter is a point of a simplex, given by its shares of the vertices. An interval has two vertices. A weight is a
product of powers of shares and of reciprocals of positive polynomials, so it is never negative.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lmikit.errors import InputError, ModelError, TooLargeError
from lmikit.support import bernstein
from lmikit.support.matrices import Array, as_matrix, as_number

OUTSIDE = 1e-9  # the share by which a value may lie outside its set
MOST_MONOMIALS = 100_000  # of a polynomial


@dataclass(frozen=True, eq=False)
class Parameter:
    """A simplex of ``size`` vertices, or the interval between two ``ends``. Its ``rate`` is a parameter too."""

    name: str
    size: int
    ends: tuple[float, float] | None = None
    rate: "Parameter | None" = None
    is_rate: bool = False

    def shares(self, value: object) -> Array:
        """Convert a user's value, which must lie in the set."""
        if self.ends is None:
            shares = as_matrix(value, self.name).ravel()
            if len(shares) != self.size or shares.min() < -OUTSIDE or abs(shares.sum() - 1) > OUTSIDE:
                raise InputError(f"{self.name} must be {self.size} numbers that are not negative and add up to 1.")
            return np.asarray(shares)
        (low, high), number = self.ends, as_number(value, self.name)
        if not low - (room := OUTSIDE * max(abs(low), abs(high))) <= number <= high + room:
            raise InputError(f"{self.name}={number:g} lies outside its interval from {low:g} to {high:g}.")
        return np.array([high - number, number - low]) / (high - low) if high > low else np.array([1.0, 0.0])

    def value(self, shares: Array) -> Any:
        """Convert shares to the number or the list that a user knows."""
        return shares.tolist() if self.ends is None else float(np.clip(shares @ self.ends, *self.ends))


Shares: TypeAlias = Mapping[Parameter, Array]  # a point


class Share(NamedTuple):
    parameter: Parameter
    vertex: int

    @property
    def key(self) -> str:
        return f"{self.parameter.name} {self.vertex:06}"


@dataclass(frozen=True)
class Reciprocal:
    """One over a polynomial that is positive on the whole set."""

    terms: "tuple[tuple[Weight, float], ...]"

    @cached_property
    def key(self) -> str:
        return f"~{[(key_of(weight), number) for weight, number in self.terms]}"


Weight: TypeAlias = tuple[tuple[Share | Reciprocal, int], ...]  # sorted, and empty for the weight 1
Sum: TypeAlias = dict[Weight, float]  # the factor of each weight


def key_of(weight: Weight) -> list[tuple[str, int]]:
    return [(factor.key, power) for factor, power in weight]


def times(one: Weight, other: Weight) -> Weight:
    if not (one and other):
        return one or other
    return tuple(sorted((Counter(dict(one)) + Counter(dict(other))).items(), key=lambda pair: pair[0].key))


def product(one: Sum, other: Sum) -> Sum:
    found: Sum = defaultdict(float)
    for weight, number in one.items():
        for second, factor in other.items():
            found[times(weight, second)] += number * factor
        if len(found) > MOST_MONOMIALS:
            raise TooLargeError(
                f"Over one denominator, a constraint has more than {MOST_MONOMIALS:,} terms in its parameters. "
                "Where a parameter m stands only in denominators, make 1/m the parameter."
            )
    return dict(found)


def value_at(weight: Weight, point: Shares) -> float:
    def value(factor: Share | Reciprocal) -> float:
        if isinstance(factor, Share):
            return float(point[factor.parameter][factor.vertex])
        return 1 / sum(number * value_at(each, point) for each, number in factor.terms)

    return math.prod(value(factor) ** power for factor, power in weight)


def parameters_of(weights: Iterable[Weight]) -> list[Parameter]:
    """List the parameters in the order of their names, and refuse two of one name."""
    found = set[Parameter]()
    for factor in {factor for weight in weights for factor, _ in weight}:
        found.update([factor.parameter] if isinstance(factor, Share) else parameters_of(dict(factor.terms)))
    for name, count in Counter(each.name for each in found).items():
        if count > 1:
            raise ModelError(f"Two parameters are named {name!r}. Make it once and use it twice, or rename one.")
    return sorted(found, key=lambda each: each.name)


def read_point(values: object, parameters: Sequence[Parameter]) -> Shares:
    """Convert a user's values by name. Those of other parameters do not matter."""
    names = ", ".join(repr(each.name) for each in parameters)
    if not isinstance(values, Mapping) or any(each.name not in values for each in parameters):
        raise InputError(f"A point is a dict with a value for each parameter, here {names}. It cannot be {values!r}.")
    return {each: each.shares(values[each.name]) for each in parameters}


def numerators(weights: Sequence[Weight], *, is_absolute: bool = False) -> list[Sum]:
    """Multiply weights by their common denominator. If ``is_absolute``, nothing in the denominator cancels."""
    highest = Counter[Share | Reciprocal]()
    for weight in weights:
        highest |= Counter(dict(weight))
    found = []
    for weight in weights:
        own, whole = dict(weight), {tuple(pair for pair in weight if isinstance(pair[0], Share)): 1.0}
        for factor in sorted((each for each in highest if isinstance(each, Reciprocal)), key=lambda each: each.key):
            polynomial = {each: abs(number) if is_absolute else number for each, number in factor.terms}
            whole = reduce(product, [polynomial] * (highest[factor] - own.get(factor, 0)), whole)
        found.append(whole)
    return found


def as_polynomial(sums: Sequence[Sum], parameters: Sequence[Parameter]) -> bernstein.Polynomial:
    """Make one polynomial that has each of these sums of monomials as an entry."""
    rows = {weight: row for row, weight in enumerate(dict.fromkeys(weight for each in sums for weight in each))}
    exponents = {each: np.zeros((len(rows), each.size), np.int64) for each in parameters}
    coefficients = np.zeros((len(rows), len(sums)))
    for weight, row in rows.items():
        for share, power in weight:
            assert isinstance(share, Share)
            exponents[share.parameter][row, share.vertex] = power
    for column, each in enumerate(sums):
        coefficients[[rows[weight] for weight in each], column] = list(each.values())
    return bernstein.Polynomial(list(exponents.values()), coefficients)


def described(point: Shares) -> str:
    def shown(value: Any) -> str:
        return f"[{', '.join(map(shown, value))}]" if isinstance(value, list) else f"{value:.6g}"

    return ", ".join(f"{parameter.name} = {shown(parameter.value(shares))}" for parameter, shares in point.items())
