"""Matrix sums and products in floating point, with a bound on their round-off."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmikit.support.definite import UNIT_ROUND_OFF
from lmikit.support.matrices import Matrix


def _longest_row(matrix: Matrix) -> int:
    counts = np.diff(sp.csr_array(matrix).indptr) if sp.issparse(matrix) else np.count_nonzero(matrix, axis=1)
    return int(counts.max(initial=0))


@dataclass(frozen=True)
class Rounded:
    """A computed matrix. Each entry is a sum whose terms have the total size ``terms``, and so many ``roundings``."""

    value: Matrix
    terms: Matrix
    roundings: int = 0

    @classmethod
    def of(cls, matrix: Matrix) -> "Rounded":
        return cls(matrix, abs(matrix))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.value.shape)

    @property
    def T(self) -> "Rounded":
        return Rounded(self.value.T, self.terms.T, self.roundings)

    @property
    def error(self) -> Matrix:
        """The most by which each entry differs from that of exact arithmetic."""
        return self.roundings * UNIT_ROUND_OFF * self.terms

    def __add__(self, other: "Rounded") -> "Rounded":
        return Rounded(self.value + other.value, self.terms + other.terms, max(self.roundings, other.roundings) + 1)

    def __sub__(self, other: "Rounded") -> "Rounded":
        return Rounded(self.value - other.value, self.terms + other.terms, max(self.roundings, other.roundings) + 1)

    def __mul__(self, number: float) -> "Rounded":
        return Rounded(self.value * number, self.terms * abs(number), self.roundings + 1)

    def __matmul__(self, other: "Rounded") -> "Rounded":
        summands = min(_longest_row(self.terms), _longest_row(other.terms.T))
        return Rounded(self.value @ other.value, self.terms @ other.terms, self.roundings + other.roundings + summands)

    def trace_from_above(self) -> float:
        """Return a number that the exact trace does not exceed."""
        noise = (self.roundings + self.shape[0] + 2) * UNIT_ROUND_OFF * self.terms.diagonal().sum()
        return float(self.value.diagonal().sum() + noise)
