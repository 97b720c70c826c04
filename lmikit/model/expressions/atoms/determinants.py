"""Weighted sums of log det, as the logarithm of a geometric mean (Ben-Tal and Nemirovski, 2001).

With Z lower triangular, [X, Z; Zᵀ, diag Z] ≻ 0 says X ≻ Z·(diag Z)⁻¹·Zᵀ, whose determinant is the product of the Zᵢᵢ.
The LDLᵀ factorization of X comes arbitrarily near. A mean of two numbers is an LMI, since [a, u; u, b] ⪰ 0 says
u² ≤ ab, and a tree of those gives any mean with rational weights. The logarithm is taken after the solve.
"""

import math
from fractions import Fraction

import numpy as np

from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.blocks import bmat
from lmikit.model.expressions.constraints import Constraint, LogBound, strict
from lmikit.model.expressions.embedding import embedded
from lmikit.model.expressions.expression import Expression, as_affine, as_expression
from lmikit.model.expressions.functions import multiply
from lmikit.model.expressions.variables import auxiliary

MAX_DENOMINATOR = 10**4


def whole_multiples(weights: list[float]) -> list[int] | None:
    """Whole numbers in the same ratios, if there are small ones."""
    ratios = [Fraction(weight / max(weights)).limit_denominator(MAX_DENOMINATOR) for weight in weights]
    if any(abs(ratio * max(weights) / weight - 1) > 1e-10 for ratio, weight in zip(ratios, weights, strict=True)):
        return None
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


def geometric_mean(terms: list[tuple[int, Affine]]) -> tuple[Expression, list[Constraint]]:
    """t and its constraints, with which the largest log t is Σ count·log det X / Σ count·n."""
    factors, constraints, has_complex = [], [], any(X.is_complex for _, X in terms)
    for count, X in terms:
        # The real form of a complex matrix has the square of its determinant.
        times, M = (count, embedded(X)) if X.is_complex else (count * (1 + has_complex), X)
        n = M.shape[0]
        Z = auxiliary(n, n, is_triangular=True)
        constraints.append(strict(bmat([[as_expression(M), Z], ["*", multiply(np.eye(n), Z)]]) >> 0))
        factors += [(times, Z[k, k]) for k in range(n)]
    common = math.gcd(*(times for times, _ in factors)) if has_complex else 1
    t, tree = _mean([(times // common, factor) for times, factor in factors])
    return t, constraints + tree


def log_bound(X: Affine) -> tuple[LogBound, list[Constraint]]:
    """For a log det that cannot wait until after the solve: a value whose largest is log det X / n."""
    mean, constraints = geometric_mean([(1, X)])
    return LogBound(as_affine(auxiliary(1, 1)), as_affine(mean), X), constraints
