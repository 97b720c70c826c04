"""The Lyapunov inequality N ≺ 0 of each time domain, for F = AG + BZ."""

from typing import NamedTuple, TypeAlias

from lmikit.model import Expression, bmat, he
from lmikit.support.matrices import Matrix, identity, place

Term: TypeAlias = Expression | Matrix


class Dynamics(NamedTuple):
    """N, and how it is bordered for a norm: by the column ``inputs @ Bw`` and the row ``(CG + DZ) @ outputs``."""

    N: Expression
    inputs: Matrix
    outputs: Matrix


def _row(n: int, *weights: float) -> Matrix:
    """[w₁I, w₂I, …]"""
    return place([(0, n * k, weight * identity(n)) for k, weight in enumerate(weights)], (n, n * len(weights)))


def discrete(F: Expression, G: Term, Q: Expression) -> Dynamics:
    """The upper left of Θ in Theorem 2, and with G = Q of Γ in Lemma 9. It is congruent to −Ψ of Theorem 1."""
    n = Q.shape[0]
    N = bmat([[-Q,  "*"],
              [F.T, -Q if G is Q else Q - G - G.T]])  # fmt: skip
    return Dynamics(N, _row(n, 1, 0).T, _row(n, 0, 1))


def delta(F: Expression, G: Expression, Q: Expression, h: float) -> Dynamics:
    """``discrete`` under the congruence [I/√h, I; I/√h, 0], for a plant with A − I of the small size h.

    There Q, G and F nearly cancel, and a solver would lose the digits that matter. Here they cancel on paper.
    """
    N = bmat([[he(F - G) / h,    "*"],
              [(F - Q) / h**0.5, -Q]])  # fmt: skip
    return Dynamics(N, _row(F.shape[0], h**-0.5, 1).T, _row(F.shape[0], h**-0.5, 0))


def continuous(F: Expression) -> Dynamics:
    """G = Q in continuous time, as in Watanabe, Fushimi and Sakurama, arXiv:2404.04576."""
    return Dynamics(he(F), identity(F.shape[0]), identity(F.shape[0]))


def continuous_slack(F: Expression, G: Expression, Q: Expression, epsilon: float) -> Dynamics:
    """A slack variable in continuous time. Any ε > 0 is sound; the best is found by a search."""
    N = bmat([[F + F.T, Q - G.T + epsilon * F],
              ["*",     -epsilon * (G + G.T)]])  # fmt: skip
    return Dynamics(N, _row(F.shape[0], 1, 0).T, _row(F.shape[0], 1, epsilon))
