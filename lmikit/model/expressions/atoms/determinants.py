"""Weighted sums of log det, as the logarithm of a geometric mean (Ben-Tal and Nemirovski, 2001).

With Z lower triangular, [X, Z; Zᵀ, diag Z] ≻ 0 says X ≻ Z·(diag Z)⁻¹·Zᵀ, whose determinant is the product of the Zᵢᵢ.
The LDLᵀ factorization of X comes arbitrarily near. A mean of two numbers is an LMI, since [a, u; u, b] ⪰ 0 says
u² ≤ ab, and a tree of those gives any mean with rational weights. The logarithm is taken after the solve.
"""

import math
from fractions import Fraction

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.blocks import bmat
from lmikit.model.expressions.constraints import Constraint, strict
from lmikit.model.expressions.embedding import embedded
from lmikit.model.expressions.expression import Expression, as_expression
from lmikit.model.expressions.functions import multiply
from lmikit.model.expressions.variables import auxiliary

MAX_DENOMINATOR = 10**4


def _whole_multiples(weights: list[float]) -> list[int]:
    ratios = [Fraction(weight / max(weights)).limit_denominator(MAX_DENOMINATOR) for weight in weights]
    if any(abs(ratio * max(weights) / weight - 1) > 1e-10 for ratio, weight in zip(ratios, weights, strict=True)):
        raise ModelError(
            f"A sum of log dets has an LMI form only if its weights are in whole ratios, here up to {MAX_DENOMINATOR}. "
            f"Round the weights {', '.join(f'{weight:g}' for weight in weights)}."
        )
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    return [int(ratio * common) for ratio in ratios]


def _mean(factors: list[tuple[int, Expression]]) -> tuple[Expression, list[Constraint]]:
    """A t with t^Σmᵢ ≤ Π xᵢ^mᵢ. Copies of t fill the count to a power of two, and each binary digit is a level."""
    t, total = auxiliary(1, 1), sum(count for count, _ in factors)
    levels = (total - 1).bit_length()
    factors, carried, constraints = [*factors, (2**levels - total, t)], list[Expression](), []
    for level in range(levels + 1):
        nodes = carried + [factor for count, factor in factors if count >> level & 1]
        carried = [auxiliary(1, 1) for _ in nodes[1::2]]
        constraints += [bmat([[a, u], [u, b]]) >> 0 for a, b, u in zip(nodes[::2], nodes[1::2], carried, strict=False)]
    return t, [*constraints, t <= nodes[0]]


def geometric_mean(terms: list[tuple[float, Affine]]) -> tuple[Expression, list[Constraint], float]:
    """t, its constraints, and the scale with which Σ weight·log det X is the largest scale·log t."""
    terms = [(weight / 2, embedded(X)) if X.is_complex else (weight, X) for weight, X in terms]
    factors, constraints = [], []
    for count, (_, X) in zip(_whole_multiples([weight for weight, _ in terms]), terms, strict=True):
        n = X.shape[0]
        Z = auxiliary(n, n, is_triangular=True)
        constraints.append(strict(bmat([[as_expression(X), Z], ["*", multiply(np.eye(n), Z)]]) >> 0))
        factors += [(count, Z[k, k]) for k in range(n)]
    t, tree = _mean(factors)
    return t, constraints + tree, sum(weight * X.shape[0] for weight, X in terms)
