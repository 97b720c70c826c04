"""Convex bounds on the size of K = S·Z·G⁻¹·T⁻¹, where S and T lead back to the user's units."""

from lmikit.model import Constraint, Expression, I, bmat, he, scalar
from lmikit.support.matrices import Matrix


def by_factors(G: Expression, SZ: Expression, inverse: Matrix) -> tuple[Expression, list[Constraint]]:
    """A cost of at least 2‖K‖, for any point. ``inverse`` is T⁻¹.

    With M = He(G)/2, K is the product of SZ·M^(−1/2), of M^(−1/2)·T⁻¹, and of a matrix of norm at most 1 between them.
    So ‖K‖² ≤ effort·spread. That is loose, but draws G away from singularity and Z towards zero.
    """
    effort, spread, M = scalar("size_effort"), scalar("size_spread"), he(G) / 2
    return effort + spread, [bmat([[effort * I, SZ], ["*", M]]) >> 0, bmat([[spread * I, "*"], [inverse, M]]) >> 0]


def near_a_point(Y: Expression, V: Expression, square: Expression | float) -> Constraint:
    """‖V·Y⁻¹‖² ≤ square, since YᵀY ⪰ Y + Yᵀ − I. It is exact at Y = I."""
    return bmat([[square * I, V], ["*", he(Y) - I]]) >> 0
