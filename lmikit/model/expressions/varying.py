"""Expressions with parameters: their value at a point, their reciprocals and powers, and their rates of change."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from numbers import Real

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.entries import entrywise_product
from lmikit.model.expressions.merging import alike
from lmikit.model.expressions.terms import ONE, Core, Role, Structure, Term, terms_of
from lmikit.model.expressions.weights import (
    Reciprocal,
    Share,
    Shares,
    Sum,
    Weight,
    as_polynomial,
    described,
    key_of,
    numerators,
    parameters_of,
    product,
    times,
    value_at,
)
from lmikit.support import bernstein
from lmikit.support.definite import UNIT_ROUND_OFF
from lmikit.support.matrices import Array, assemble, dense, join, totals, triplets

MOST_POWER = 40
MOST_TESTS = 10**6  # of coefficients, to prove the sign of a denominator


class _Listed:
    """The entries that some terms give one variable, multiplied out. ``owners`` has the term of each."""

    def __init__(self, cores: Sequence[Core], owners: Sequence[int]) -> None:
        self.structure, self.shape = cores[0].structure, cores[0].shape
        places = (np.column_stack([core.rows, core.cols, core.unknowns]) for core in cores)
        self.places, index = np.unique(np.concatenate(list(places)), axis=0, return_inverse=True)
        self.index, self.values = index.ravel(), np.concatenate([core.values for core in cores])
        self.owners = join([np.full(len(core.values), owner) for core, owner in zip(cores, owners, strict=True)])

    def summed(self, factors: Array) -> Core:
        """Add the terms up, each times its factor. What cancels to round-off becomes zero."""
        parts, count = self.values * factors[self.owners], len(self.places)
        values, sizes = totals(self.index, parts, count), totals(self.index, np.abs(parts), count)
        kept = np.abs(values) > (np.bincount(self.index, minlength=count) + 2) * UNIT_ROUND_OFF * sizes
        rows, cols, unknowns = self.places[kept].T
        return Core(self.structure, self.shape, rows, cols, unknowns, values[kept])


class Family:
    """An expression with parameters, made ready to give many plain ones."""

    def __init__(self, M: Affine) -> None:
        self._whole, self._weights = M, [*(term.core.structure.weight for term in M.terms), ()]
        self._is_auxiliary = np.array([*(term.core.structure.role == Role.AUXILIARY for term in M.terms), False])
        terms = [term.on(term.core.structure.base) for term in M.terms]
        self._factored = [number for number, term in enumerate(terms) if term.core.transposed is not None]
        self._groups, listed = alike([terms[number] for number in self._factored]), dict[object, dict[int, Core]]()
        rows, cols, values = triplets(M.constant)
        data = {len(terms): Core(ONE, M.shape, rows, cols, 0 * rows, values)}
        for number, term in ((number, term) for number, term in enumerate(terms) if term.core.transposed is None):
            is_data = term.core.structure.role == Role.ONE
            (data if is_data else listed.setdefault(term.core.structure, {}))[number] = term.expanded()
        self._data, *self._listed = (_Listed(list(each.values()), list(each)) for each in (data, *listed.values()))

    def member(self, numbers: Mapping[Weight, float], renamed: Mapping[Structure, Structure] | None = None) -> Affine:
        """Put a number in the place of each weight, the weight 1 included. Auxiliary unknowns take no weight."""
        factors = np.where(self._is_auxiliary, 1.0, [numbers[weight] for weight in self._weights])
        terms = [group.summed(factors[self._factored]) for group in self._groups]
        terms += [term for each in self._listed for term in terms_of(each.summed(factors))]
        terms = [term.on((renamed or {}).get(term.core.structure, term.core.structure)) for term in terms]
        data = self._data.summed(factors)
        return replace(
            self._whole, constant=assemble(data.rows, data.cols, data.values, data.shape), terms=tuple(terms)
        )


def at(M: Affine, point: Shares) -> Affine:
    """Fix the parameters of an expression."""
    return Family(M).member({weight: value_at(weight, point) for weight in ((), *M.weights)})


def at_any_point(M: Affine) -> Affine:
    """Fix the parameters at a point that has no special structure."""
    if not M.weights:
        return M
    random = np.random.default_rng(0)
    return at(M, {each: random.dirichlet(np.full(each.size, 3.0)) for each in parameters_of(M.weights)})


def _sign(polynomial: Sum, name: str) -> float:
    """Prove that a polynomial keeps its sign on the whole set, and give that sign."""
    parameters = parameters_of(polynomial)
    both = as_polynomial([polynomial, {weight: abs(number) for weight, number in polynomial.items()}], parameters)
    sign = float(np.sign(both.at([np.full((1, each.size), 1 / each.size) for each in parameters])[0, 0]))

    def holds(values: Array) -> Array:
        return np.asarray(sign * values[:, 0] > (both.roundings + 8) * UNIT_ROUND_OFF * values[:, 1])

    verdict = bernstein.prove(both, holds, np.eye(2, 1), lambda tested: tested > MOST_TESTS)
    if verdict.is_proven:
        return sign
    near = {parameter: shares[0] for parameter, shares in zip(parameters, verdict.point or (), strict=False)}
    where = f", as {described(near)} shows" if verdict.is_refuted else f" near {described(near)}" if near else ""
    raise ModelError(
        f"The denominator {name} can vanish or change its sign{where}. Narrow the set, or multiply it away."
    )


def _scalar(like: Affine, parts: Sum) -> Affine:
    return like.with_data({weight: np.array([[number]]) for weight, number in parts.items() if number})


def reciprocal(M: Affine) -> Affine:
    """Divide 1 by a real scalar that depends on parameters."""
    if M.shape != (1, 1) or M.is_complex:
        raise ModelError(f"Cannot divide by {M!r}. A denominator with parameters must be a real scalar.")
    parts = {weight: float(dense(matrix).item()) for weight, matrix in M.by_weight().items()}
    below, *above = numerators(list(parts))  # the first weight is 1, so its numerator is the common denominator
    polynomial: Sum = {}
    for factor, own in zip(parts.values(), (below, *above), strict=True):
        polynomial |= {weight: polynomial.get(weight, 0.0) + factor * number for weight, number in own.items()}
    polynomial = {weight: polynomial[weight] for weight in sorted(polynomial, key=key_of) if polynomial[weight]}
    if not any(polynomial):
        raise ModelError(f"The denominator {M.shown.text} is zero. Only a nonzero number can divide.")
    # A power of two changes no digit, and makes equal denominators more often one.
    scale = _sign(polynomial, M.shown.text) * 2.0 ** -np.frexp(max(map(abs, polynomial.values())))[1]
    inverse = Reciprocal(tuple((weight, float(scale * number)) for weight, number in polynomial.items()))
    return _scalar(M, product(below, {((inverse, 1),): float(scale)}))


def quotient(M: Affine, divisor: Affine) -> Affine:
    return replace(M * reciprocal(divisor), shown=notation.quotient(M.shown, divisor.shown))


def power(M: Affine, exponent: object) -> Affine:
    """Raise data to a whole power, entry by entry."""
    if not isinstance(exponent, Real) or not abs(number := float(exponent)) <= MOST_POWER:
        raise ModelError(f"The power of {M!r} must be a whole number up to {MOST_POWER}, not {exponent!r}.")
    if number != int(number):
        raise ModelError(f"{M.shown.text}**{number:g} is not rational. Make that root the parameter, and raise it.")
    if M.shape[0] == M.shape[1] > 1:
        raise ModelError(f"The power of the matrix {M!r} is ambiguous. Write `@`, or lk.multiply for the entries.")
    base, one = reciprocal(M) if number < 0 else M, replace(M, constant=np.ones(M.shape), terms=())
    found = reduce(entrywise_product, [base] * abs(int(number)), one)
    return replace(found, form=M.form, shown=notation.suffixed(M.shown, f"**{number:g}", f"^{{{number:g}}}"))


def _rate_of_factor(factor: Share | Reciprocal) -> Sum:
    if isinstance(factor, Reciprocal):
        inner: Sum = {}
        for weight, number in factor.terms:
            inner |= {each: inner.get(each, 0.0) - number * part for each, part in _rate_of_weight(weight)}
        return product(inner, {((factor, 2),): 1.0})
    parameter = factor.parameter
    if parameter.is_rate:
        raise ModelError(f"The rate of {parameter.name} has no bound. Take lk.rate only once.")
    if parameter.rate is None or parameter.ends is None or parameter.rate.ends is None:
        return {}
    slope = (2 * factor.vertex - 1) / (parameter.ends[1] - parameter.ends[0])
    return {((Share(parameter.rate, vertex), 1),): slope * end for vertex, end in enumerate(parameter.rate.ends)}


def _rate_of_weight(weight: Weight) -> Iterator[tuple[Weight, float]]:
    """Apply the product rule, and yield each weight of the result once."""
    found: Sum = {}
    for factor, count in weight:
        rest = tuple((each, own - (each == factor)) for each, own in weight if own - (each == factor))
        for change, number in _rate_of_factor(factor).items():
            found[times(rest, change)] = found.get(times(rest, change), 0.0) + count * number
    yield from found.items()


def rate_of(M: Affine) -> Affine:
    """Differentiate an expression by time, along parameters that move at their rates."""
    terms = list[Term]()
    for term in M.terms:
        structure = term.core.structure
        terms += [term.on(structure.base.times(each)).scaled(part) for each, part in _rate_of_weight(structure.weight)]
    shown = notation.Notation(f"rate({M.shown.text})", rf"\tfrac{{d}}{{dt}}{M.shown.at(notation.ATOM).latex}")
    return replace(M, constant=0 * M.constant, terms=tuple(terms), shown=shown)
