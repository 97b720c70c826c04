"""Listed coefficients of low rank, as those of a diagonal multiplier are.

With F_a = Σ sᵢ·vᵢ·vᵢᵀ and F_b = Σ sⱼ·vⱼ·vⱼᵀ, tr(F_a W F_b W) = Σ sᵢ·sⱼ·(vᵢᵀW vⱼ)² (Benson, Ye and Zhang, 2000). So one
Gram matrix of all the vectors replaces a congruence for each unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp

from lmikit.support.matrices import Array, Sparse, join

MOST_RANK = 4
ROUND_OFF = 1e-14  # of a coefficient's largest eigenvalue
CALLS = 2e5  # the operations that Python's calls for one congruence are worth


@cache
def _probe(width: int) -> Array:
    return np.random.default_rng(0).normal(size=(width, MOST_RANK + 2))


def _eigenpairs(F: Array) -> tuple[Array, Array] | None:
    """Those that are not zero, if they are few. A random probe finds their span."""
    span = np.linalg.qr(F @ _probe(len(F)))[0]
    values, vectors = np.linalg.eigh(span.T @ F @ span)
    is_kept = np.abs(values) > ROUND_OFF * np.abs(values).max()
    values, vectors = values[is_kept], span @ vectors[:, is_kept]
    if not 0 < len(values) <= MOST_RANK:
        return None
    is_exact = np.abs((vectors * values) @ vectors.T - F).max() <= ROUND_OFF * np.abs(values).max()
    return (values, vectors) if is_exact else None


@dataclass(frozen=True)
class LowRank:
    """The coefficients with the numbers ``members``. Row a of ``weights`` has the sᵢ of member a."""

    members: Array
    vectors: Array
    weights: Sparse


def may_pay(size: int, widths: Array, rank: int) -> bool:
    """Whether a Gram matrix of so many vectors is cheaper than congruences of coefficients on so many rows."""
    return bool(size * rank * (rank + size) + 20 * rank**2 < (widths * size * (size + widths) + CALLS).sum())


def find_low_rank(size: int, supports: Sequence[tuple[Array, Array]]) -> LowRank | None:
    """``supports`` has, for each coefficient of a block, the rows that it touches and its dense part on them."""
    widths = np.array([len(rows) for rows, _ in supports])
    if not may_pay(size, widths, len(supports)):
        return None
    found = {number: pairs for number, (_, F) in enumerate(supports) if (pairs := _eigenpairs(F))}
    members, starts = np.array(list(found), np.int64), np.cumsum([0, *(len(values) for values, _ in found.values())])
    if not found or not may_pay(size, widths[members], starts[-1]):
        return None
    vectors = np.zeros((size, starts[-1]))
    for start, (number, (values, own)) in zip(starts, found.items(), strict=False):
        vectors[supports[number][0], start : start + len(values)] = own
    weights = sp.csr_array((join([values for values, _ in found.values()], float), np.arange(starts[-1]), starts))
    return LowRank(members, vectors, weights)
