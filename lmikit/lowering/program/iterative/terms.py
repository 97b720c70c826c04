"""The terms of a product, in the shapes in which the matrix-free operator and its preconditioner want them."""

from dataclasses import dataclass

import numpy as np

from lmikit.lowering.program.coefficients import Product, Slots
from lmikit.lowering.program.factors import Precision
from lmikit.support.matrices import Array


def proportion(one: Array, other: Array) -> float | None:
    """The number t with one = t·other, if there is one."""
    peak = np.abs(other).argmax()
    factor = float(one.flat[peak] / other.flat[peak]) if other.flat[peak] else 0.0
    return factor if factor and np.abs(one - factor * other).max() <= 1e-13 * np.abs(one).max() else None


@dataclass(frozen=True)
class Terms:
    """Σ He(L·X·Rᵀ) over the pairs. For a symmetric variable, X is the whole matrix, and no pair mirrors another."""

    block: int
    pairs: list[tuple[Array, Array]]


def is_symmetric(slots: Slots, products: list[Product]) -> bool:
    """Whether the slots are a triangle whose mirror image acts alike."""
    if slots.shape[0] != slots.shape[1] or (slots.rows < slots.cols).any() or (slots.rows == slots.cols).all():
        return False
    X = np.random.default_rng(0).normal(size=slots.shape)
    return all(np.abs(p.value(X - X.T)).max() <= 1e-10 * np.abs(p.value(X)).max() for p in products)


def terms_of(product: Product, *, symmetric: bool) -> Terms:
    """With ``symmetric``, they act on X = Y + Yᵀ as the product does on the triangle Y."""
    pairs = [(L, R) for L, R in zip(product.left, product.right, strict=True) if L.any() and R.any()]
    if not symmetric:
        return Terms(product.block, pairs)
    merged: list[tuple[Array, Array]] = []
    for L, R in pairs:
        for index, (left, right) in enumerate(merged):
            sides = [(L, R, 0), (R, L, 0), (L, R, 1), (R, L, 1)]
            shared = (
                (factor, own, side) for own, other, side in sides if (factor := proportion(other, (right, left)[side]))
            )
            if found := next(shared, None):
                factor, own, side = found
                merged[index] = (left + factor * own / 2, right) if side == 0 else (left, right + factor * own / 2)
                break
        else:
            merged.append((L / 2, R))
    return Terms(product.block, [(L, R) for L, R in merged if L.any() and R.any()])


class Gather:
    """Spreads unknowns over a matrix and collects its gradient, by one indexing each. A triangle is mirrored."""

    def __init__(self, slots: Slots, dtype: Precision, *, symmetric: bool) -> None:
        self.unknowns, (rows, cols) = slots.unknowns, (slots.rows, slots.cols)
        self._sources, self._factors = np.zeros(slots.shape, np.intp), np.zeros(slots.shape, dtype)
        for place in [(rows, cols), (cols, rows)] if symmetric else [(rows, cols)]:
            self._sources[place] = slots.unknowns
            self._factors[place] += slots.weights
        self._places, self._weights = rows * slots.shape[1] + cols, slots.weights.astype(dtype)
        self._mirrors = cols * slots.shape[1] + rows if symmetric else None
        first, count = int(slots.unknowns[0]), len(slots.unknowns)
        is_a_run = np.array_equal(slots.unknowns, np.arange(first, first + count))
        self._owned: slice | Array = slice(first, first + count) if is_a_run else slots.unknowns

    def matrix(self, x: Array) -> Array:
        return np.asarray(x.take(self._sources) * self._factors)

    def add_gradient(self, gradient: Array, out: Array) -> None:
        flat = gradient.ravel()
        entries = flat.take(self._places)
        if self._mirrors is not None:
            entries += flat.take(self._mirrors)
        out[self._owned] += self._weights * entries
