"""Merge like terms. L·X·R₁ + t·L·X·R₂ is the one term L·X·(R₁ + t·R₂), and likewise for a shared right factor."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.terms import Rounding, Term
from lmikit.support.definite import UNIT_ROUND_OFF
from lmikit.support.matrices import Array, Matrix

FEW = 24  # terms, among which like ones are not worth looking for


def _peak(factor: Array) -> float:
    return float(factor.flat[np.abs(factor).argmax()]) if factor.size else 0.0


def _key(term: Term, factor: Matrix, side: int) -> Hashable:
    """Describe a term's variable and one of its factors, up to a number."""
    is_plain = isinstance(term.left, np.ndarray) and isinstance(term.right, np.ndarray) and not term.is_complex
    if not is_plain or term.core.transposed is None or not (peak := _peak(factor)):
        return id(term)
    return term.core.structure, term.core.transposed, side, (factor / peak + 0.0).tobytes()


class Alike:
    """Terms that share their variable and, up to a number, one factor. ``numbers`` are their places in a list."""

    def __init__(self, terms: Sequence[Term], numbers: Sequence[int], *, shares_right: bool) -> None:
        self.numbers, self._is_turned = list(numbers), shares_right
        self._terms = [terms[number].T if shares_right else terms[number] for number in numbers]
        if len(numbers) > 1:
            peaks = np.array([_peak(term.left) for term in self._terms])[:, None, None]
            self._left = self._terms[0].left / peaks[0]
            self._rights = peaks * [term.right for term in self._terms]
            self._bounds = np.abs(peaks) * [term.right_rounding.bound(term.right) for term in self._terms]
            lefts = [term.left_rounding.bound(term.left) for term in self._terms] / np.abs(peaks)
            self._rounding = Rounding(max(term.left_rounding.count for term in self._terms) + 2, lefts.max(axis=0))

    def summed(self, factors: Array) -> Term:
        """Add the terms up, each times its factor. What cancels to round-off becomes zero."""
        first, own = self._terms[0], factors[self.numbers]
        if len(own) == 1:
            found = first if own[0] == 1 else first.scaled(float(own[0]))
        else:
            right, bound = np.tensordot(own, self._rights, 1), np.tensordot(np.abs(own), self._bounds, 1)
            right[np.abs(right) <= (len(own) + 2) * UNIT_ROUND_OFF * bound] = 0.0
            count = max(term.right_rounding.count for term in self._terms) + 2 * len(own) + 4
            found = Term(self._left, first.core, right, self._rounding, Rounding(count, bound))
        return found.T if self._is_turned else found


def alike(terms: Sequence[Term]) -> list[Alike]:
    """Sort terms into groups. Each joins the side on which it has more partners."""
    keys = [(_key(term, term.left, 0), _key(term, term.right, 1)) for term in terms]
    counts, groups = Counter(key for pair in keys for key in set(pair)), defaultdict(list)
    for number, (left, right) in enumerate(keys):
        shares_right = counts[right] > counts[left]
        groups[right if shares_right else left, shares_right].append(number)
    return [Alike(terms, numbers, shares_right=side) for (_, side), numbers in groups.items()]


def merged(M: Affine) -> Affine:
    """Merge the like terms of an expression that has many."""
    if len(M.terms) <= FEW or len(set(M.structures)) > len(M.terms) / 3:
        return M
    ones = np.ones(len(M.terms))
    return replace(M, terms=tuple(group.summed(ones) for group in alike(M.terms)))
