"""The inequality of a proof over a box of loops, with a Lyapunov matrix that is a polynomial in the position.

P = Σ sᵖ·Pₚ, where s runs from −1 to 1 across each interval. The inequality is linear in P and concave in the loop, and
each loop is a mean of the control points. So it is at least a polynomial in s, which is positive if its Bernstein
coefficients are. It makes P invertible everywhere, so that P ≻ 0 in the middle is enough.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np

from lmikit.support.definite import UNIT_ROUND_OFF, have_factors, is_proven_positive
from lmikit.support.matrices import Array
from lmikit.support.memory import require_memory
from lmikit.support.rounded import Rounded

MOST_ALONG = 200  # coefficients along one interval
Powers = tuple[tuple[int, ...], ...]  # of s in each term of P. The first term is the constant


@cache
def _raising(degree: int, steps: int, power: int) -> Array:
    """Map Bernstein coefficients to those of their product with s to a power, in a degree so many steps higher."""
    table = np.eye(degree + 1)
    for step in range(steps):
        upper = np.linspace(0, 1, len(table) + 1)[:, None]
        lower = (1 - upper) * (-1 if step < power else 1)
        table = upper * np.pad(table, ((1, 0), (0, 0))) + lower * np.pad(table, ((0, 1), (0, 0)))
    return table


class Expansion:
    """The Bernstein coefficients over a box whose control points have these weights, with each degree raised."""

    def __init__(self, weights: Array, powers: Powers, elevation: int) -> None:
        self.weights, steps = weights, np.max(powers, axis=0) + elevation
        self.shape = tuple(np.add(weights.shape, steps).tolist())
        self._powers = powers
        if max(self.shape) > MOST_ALONG:
            raise ValueError("the degree of its Lyapunov matrix is too high")
        self._tables = [list(map(_raising, np.subtract(weights.shape, 1), steps, each)) for each in powers]

    def _raised(self, terms: Sequence[Array]) -> Array:
        """Raise one axis at a time, and add the terms as soon as they have the same powers on the other axes."""
        require_memory(24.0 * math.prod(self.shape) * terms[0][0].size, "The proof", "Use fewer intervals.")
        sums = {k: self.weights[..., None] * each.reshape(*self.weights.shape, -1) for k, each in enumerate(terms)}
        for axis in reversed(range(self.weights.ndim)):
            heads, parts, sums = [each[:axis] for each in self._powers], sums, {}
            for k, values in parts.items():  # each product moves its axis to the front
                first = heads.index(heads[k])
                sums[first] = np.tensordot(self._tables[k][axis], values, (1, -2)) + sums.get(first, 0.0)
        return sums[0].reshape(-1, sums[0].shape[-1])

    @cached_property
    def _denominators(self) -> Array:
        return self._raised([np.ones(self.weights.size)])

    def coefficients(self, terms: Sequence[Array]) -> Array:
        """List those of a sum whose terms have these values at the control points."""
        return np.asarray(self._raised(terms) / self._denominators).reshape(-1, *terms[0].shape[1:])

    def shares(self, number: int) -> Array:
        """Give the factor with which each term's value at each control point enters one coefficient."""
        place = np.unravel_index(number, self.shape)
        rows = ([table[j] for table, j in zip(own, place, strict=True)] for own in self._tables)
        shares = [np.ravel(reduce(np.multiply.outer, own) * self.weights) for own in rows]
        return np.asarray(shares / self._denominators[number])


class Net:
    """The parts of the inequality at each control point, for loops (A, B, C, D) whose side has this radius.

    The rise of xᵀPx is 2·leadᵀ·P·change − δᵀPδ. In discrete time, the largest over δ is the true one.
    """

    def __init__(self, loops: Sequence[Sequence[Array]], kind: str, radius: float | None, sign: float = -1.0) -> None:
        A, self.B, C, D = (np.array(each) for each in zip(*loops, strict=True))
        n, count = A.shape[1], D.shape[2] * (kind == "hinf")
        x, self.w, self.delta = np.split(np.eye(n + count + n * bool(radius)), [n, n + count])
        self.delta = self.delta if radius else 0 * x
        self.lead, self.sign = (radius or 1.0) * x + self.delta, sign
        self.change = (A + sign * (radius or 0.0) * np.eye(n)) @ x + self.B[..., :count] @ self.w
        z = C @ x + D[..., :count] @ self.w
        self.output, self.direct = z.swapaxes(1, 2) @ z, (D**2).sum(axis=(1, 2))

    def terms(self, all_P: Sequence[Array], square: float) -> list[Array]:
        """Form what must be positive definite, term by term. With a ``sign`` of 1, nothing in it cancels."""
        halves = (self.sign * (self.lead.T @ P) @ self.change + self.delta.T @ P @ self.delta / 2 for P in all_P)
        first, *others = (half + half.swapaxes(1, 2) for half in halves)
        return [first + square * self.w.T @ self.w + self.sign * self.output, *others]

    def variances(self, all_P: Sequence[Array]) -> list[Array]:
        """Form the bound on the squared H2 norm, term by term."""
        first, *others = (((P @ self.B) * self.B).sum(axis=(1, 2)) for P in all_P)
        return [first + self.direct, *others]


def holds_on_box(
    loops: Sequence[Sequence[Rounded]], expansion: Expansion, all_P: Sequence[Array], claim: tuple[str, Any, float]
) -> bool:
    """Tell whether P proves a kind of claim with this radius and bound, round-off included."""
    (kind, radius, bound), sizes = claim, [np.abs(P) for P in all_P]
    net = Net([[M.value for M in loop] for loop in loops], kind, radius)
    whole = Net([[M.terms for M in loop] for loop in loops], kind, radius, sign=1.0)
    square, count = bound**2 if kind == "hinf" else 0.0, sum(loops[0][3].shape) + len(net.lead.T)
    before = max(M.roundings for loop in loops for M in loop)
    noise = UNIT_ROUND_OFF * (2 * before + (count + 2) ** 2 + 10 * sum(expansion.shape) + len(all_P))
    if kind == "h2":
        error = noise * sum(each.max() for each in whole.variances(sizes))
        if not expansion.coefficients(net.variances(all_P)).max() + error < bound**2 * (1 - noise):
            return False
    errors = noise * np.max(whole.terms(sizes, square), axis=1).sum(axis=0)
    scales = np.exp2(-np.round(np.log2(np.maximum(errors.diagonal(), 1e-290)) / 2))
    shift = np.diag(errors @ scales / scales)  # it exceeds the error, by Gershgorin's theorem
    lowered = expansion.coefficients(net.terms(all_P, square)) - shift
    return is_proven_positive(all_P[0]) and bool(have_factors(lowered).all())
