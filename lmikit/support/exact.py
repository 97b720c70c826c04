"""Matrix sums and products without round-off. Each floating-point number is an integer times a power of two."""

from dataclasses import dataclass

import numpy as np

from lmikit.support.matrices import Array


@dataclass(frozen=True)
class Exact:
    """The matrix integers·2^exponent, with Python's unbounded integers as entries."""

    integers: Array
    exponent: int

    @classmethod
    def of(cls, matrix: Array) -> "Exact":
        mantissas, exponents = np.frexp(matrix)
        least = int(exponents.min(initial=0))
        integers = np.ldexp(mantissas, 53).astype(np.int64).astype(object)
        return cls(integers << (exponents - least).astype(object), least - 53)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.integers.shape)

    @property
    def T(self) -> "Exact":
        return Exact(self.integers.T, self.exponent)

    def __add__(self, other: "Exact") -> "Exact":
        least = min(self.exponent, other.exponent)
        return Exact((self.integers << self.exponent - least) + (other.integers << other.exponent - least), least)

    def __sub__(self, other: "Exact") -> "Exact":
        return self + Exact(-other.integers, other.exponent)

    def __mul__(self, number: float) -> "Exact":
        factor = Exact.of(np.array([number]))
        return Exact(self.integers * factor.integers[0], self.exponent + factor.exponent)

    def __matmul__(self, other: "Exact") -> "Exact":
        """Zero rows and columns, which fill most of a block matrix's factors, are skipped."""
        rows, cols = np.flatnonzero((self.integers != 0).any(axis=1)), np.flatnonzero((other.integers != 0).any(axis=0))
        product = np.zeros((len(self.integers), other.integers.shape[1]), object)
        product[np.ix_(rows, cols)] = self.integers[rows] @ other.integers[:, cols]
        return Exact(product, self.exponent + other.exponent)

    def rounded(self) -> Array:
        """The nearest floating-point numbers."""
        return np.asarray((self.integers / (1 << -self.exponent)).astype(float))

    def trace_from_above(self) -> float:
        """Return a floating-point number that the trace does not exceed."""
        return float(np.nextafter(sum(self.integers.diagonal()) / (1 << -self.exponent), np.inf))
