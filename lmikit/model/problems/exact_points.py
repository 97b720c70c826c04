"""Points in exact numbers: rounded to decimals, and mended so that equalities hold without any residual."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from lmikit.support.documents import Document
from lmikit.support.matrices import Array

Form: TypeAlias = dict[int, Fraction]  # the coefficient of each unknown, and the constant under CONSTANT

CONSTANT = -1
MOST_BITS = 6000  # of a number in a point. The checker reads no longer ones
MOST_PRODUCTS = 3e6  # of fractions, that the elimination may take
NOISE = 1e-10  # of an equation's coefficients: what is left of one that repeats others up to round-off


def rounded(x: Array, digits: int | None, is_shown: Sequence[bool]) -> list[object]:
    """Write the entries that a user sees as decimals with so many significant digits, and leave the others doubles."""
    pairs = zip(x.tolist(), is_shown, strict=True)
    return [f"{value:.{digits}g}" if digits and is_rounded else value for value, is_rounded in pairs]


def _entry(constraint: Document, row: int, column: int) -> Form:
    form: Form = defaultdict(Fraction, {CONSTANT: Fraction(constraint["constant"][row][column])})
    for term in constraint["terms"]:
        left, right = term["left"][row], [each[column] for each in term["right"]]
        for i, j, k, factor in term["entries"] if any(left) and any(right) else ():
            if left[i] and right[j]:
                form[k] += Fraction(left[i]) * Fraction(factor) * Fraction(right[j])
    return {k: value for k, value in form.items() if value}


def _plus(form: Form, factor: Fraction, other: Form) -> Form:
    return {k: value for k in form.keys() | other.keys() if (value := form.get(k, 0) + factor * other.get(k, 0))}


def _zero_forms(constraint: Document) -> Iterator[Form]:
    """Yield what must be zero: the entries of an equality, and the rows of a semidefinite matrix with no diagonal."""
    height, width = np.shape(constraint["constant"])
    if constraint["relation"] == "==":
        yield from (_entry(constraint, i, j) for i in range(height) for j in range(width))
    for i in range(height) if constraint["relation"] == ">>=" else ():
        if not _entry(constraint, i, i):
            yield from (_plus(_entry(constraint, i, j), Fraction(1), _entry(constraint, j, i)) for j in range(width))


class Equations:
    """The equalities of a statement in echelon form, as far as a bounded effort reaches."""

    def __init__(self, constraints: Sequence[Document]) -> None:
        self._pivots, products = list[tuple[int, Form]](), 0.0
        for given in (form for constraint in constraints for form in _zero_forms(constraint)):
            form, size = given, max((abs(value) for k, value in given.items() if k != CONSTANT), default=0)
            for pivot, known in self._pivots:
                if pivot in form:
                    products += len(known) * (1 + form[pivot].denominator.bit_length() / 300)
                    form = _plus(form, -form[pivot] / known[pivot], known)
            sizes = {k: abs(value) for k, value in form.items() if k != CONSTANT}
            if sizes and max(sizes.values()) > NOISE * size:
                self._pivots.append((max(sizes, key=sizes.__getitem__), form))
            if products > MOST_PRODUCTS:
                break

    def mended(self, point: list[object]) -> list[object]:
        """Solve each equation for one unknown, which becomes a fraction if it has to change."""
        values = {CONSTANT: Fraction(1)} | {k: Fraction(each) for k, each in enumerate(point)}  # type: ignore[call-overload]
        mended = list(point)
        for pivot, form in reversed(self._pivots):
            if residual := sum(value * values[k] for k, value in form.items()):
                values[pivot] -= residual / form[pivot]
                if max(map(abs, values[pivot].as_integer_ratio())).bit_length() > MOST_BITS:
                    return point
                mended[pivot] = str(values[pivot])
        return mended
