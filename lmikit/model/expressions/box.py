"""Matrices that depend on intervals, written as weighted means of a few plain ones.

Over one denominator, such a matrix is a ratio of polynomials. In Bernstein's basis, each of its values is then a mean
of its control points, with weights that are not negative. Where it is of the first degree in each interval, the control
points are its values at the vertices of the box.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from lmikit.errors import InputError, TooLargeError
from lmikit.model.expressions import notation, varying
from lmikit.model.expressions.affine import Affine, Form
from lmikit.model.expressions.blocks import bmat
from lmikit.model.expressions.expression import Expression, as_affine, as_expression
from lmikit.model.expressions.weights import Parameter, Share, as_polynomial, numerators, parameters_of, read_point
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, as_count, as_matrix, as_number, dense
from lmikit.support.memory import require_memory

MOST_POINTS = 2**12


def has_expression(value: object) -> bool:
    """Tell whether a value is an expression, or a nested list with one."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and has_expression(value.tolist())
    return any(map(has_expression, value)) if isinstance(value, list | tuple) else isinstance(value, Expression)


def _parts(value: Any, name: str) -> dict[Any, Array]:
    """Split a matrix by the functions of the parameters that multiply its parts. A flat list stays flat."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    is_flat = isinstance(rows, list | tuple) and not any(isinstance(row, list | tuple | np.ndarray) for row in rows)
    M = as_affine(rows if isinstance(rows, Expression) else bmat([[row] if is_flat else list(row) for row in rows]))
    if M.terms and not M.is_data:
        raise InputError(f"{name} holds a variable. Use numbers, or lk.interval for one that is not known exactly.")
    return {
        w: dense(part).ravel() if is_flat or M.form == Form.VECTOR else dense(part) for w, part in M.by_weight().items()
    }


@dataclass(frozen=True, eq=False)
class Box:
    """Some intervals. ``weights`` has an axis for each, with the positive Bernstein coefficients of the denominator.

    A position has a number from 0 to 1 for each interval, and a point has its value by name.
    """

    parameters: tuple[Parameter, ...]
    weights: Array

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "tuple[Box, list[dict[str, Any]]]":
        """Find the box of some named matrices, and list their control points."""
        parts = {name: _parts(value, name) for name, value in values.items() if has_expression(value)}
        weights = list(dict.fromkeys(weight for own in parts.values() for weight in own))
        parameters = parameters_of(weights)
        for each in (each for each in parameters if each.ends is None or each.rate is not None or each.is_rate):
            raise InputError(
                f"A plant takes only intervals that are constant in time, and {each.name} is none. Give a simplex as "
                "a list of plants. For a rate, write the LMI yourself with lk.rate."
            )
        polynomial, elevation = as_polynomial(numerators(weights), parameters), 0
        while True:  # a denominator is positive, and so are its coefficients once their degree is high enough
            shape = [degree + elevation + 1 for degree in polynomial.degrees]
            if (count := math.prod(shape)) > MOST_POINTS:
                raise TooLargeError(
                    f"These {len(shape)} intervals take {count:,} corners, past the limit of {MOST_POINTS:,}. Let like "
                    "constants share one interval, or fix those that matter least."
                )
            if ((table := polynomial.in_bernstein_basis(elevation))[:, 0] > 0).all():
                break
            elevation += 1
        require_memory(40.0 * count * sum(own[()].size for own in parts.values()), "This plant", "Use fewer intervals.")
        factors = dict(zip(weights, (table / table[:, :1]).T, strict=True))
        stacks = {
            name: np.tensordot([factors[weight] for weight in own], list(own.values()), (0, 0))
            for name, own in parts.items()
        }
        points = [{**values, **{name: stack[k] for name, stack in stacks.items()}} for k in range(count)]
        return cls(tuple(parameters), table[:, 0].reshape(shape)), points

    @property
    def intervals(self) -> dict[str, Any]:
        """The ends by name."""
        return {each.name: each.ends for each in self.parameters}

    def position(self, point: object) -> Array:
        return np.array([shares[1] for shares in read_point(point, self.parameters).values()]).clip(0, 1)

    def point(self, position: Array) -> dict[str, float]:
        return {each.name: each.value(np.array([1 - t, t])) for each, t in zip(self.parameters, position, strict=True)}

    def shares(self, position: Array) -> Array:
        """Give the share of each control point in the value at a position."""
        pairs = zip((size - 1 for size in self.weights.shape), position, strict=True)
        bases = [np.array([math.comb(d, j) * t**j * (1 - t) ** (d - j) for j in range(d + 1)]) for d, t in pairs]
        shares = np.ravel(reduce(np.multiply.outer, bases, np.ones(())) * self.weights)
        return np.asarray(shares / shares.sum())

    def expression(self, name: str, points: Sequence[Array]) -> Expression:
        """Make the matrix that has these control points."""
        axes = [
            [(math.comb(size - 1, j), ((Share(each, 0), size - 1 - j), (Share(each, 1), j))) for j in range(size)]
            for each, size in zip(self.parameters, self.weights.shape, strict=True)
        ]
        above, below = dict[Any, Array](), dict[Any, Array]()
        for choice, weight, point in zip(product(*axes), self.weights.flat, points, strict=True):
            monomial = tuple(factor for _, factors in choice for factor in factors if factor[1])
            below[monomial] = np.full((1, 1), weight * math.prod(count for count, _ in choice))
            above[monomial] = below[monomial] * point
        numerator = Affine(0 * points[0], (), notation.name(name)).with_data(above)
        denominator = Affine(np.zeros((1, 1)), (), notation.name(name), Form.SCALAR).with_data(below)
        return as_expression(varying.quotient(numerator, denominator))

    def record(self) -> Document:
        degrees = [size - 1 for size in self.weights.shape]
        return {"intervals": self.intervals, "degrees": degrees, "weights": self.weights.ravel()}

    @classmethod
    def from_record(cls, record: Document) -> "Box":
        ends = {name: tuple(as_number(end, name) for end in pair) for name, pair in record["intervals"].items()}
        shape = [as_count(degree, "Each degree") + 1 for degree in record["degrees"]]
        parameters = [Parameter(name, 2, (low, high)) for name, (low, high) in ends.items()]
        if len(shape) != len(parameters) or not ((weights := as_matrix(record["weights"], "weights")) > 0).all():
            raise ValueError("its box lacks a degree, or has a weight that is not positive")
        return cls(tuple(parameters), weights.reshape(shape))
