"""The operator 𝒜 = S∘F of one iteration, where S(M) = RᵀMR block by block."""

import numpy as np
import scipy.sparse as sp

from lmikit.backend import Program
from lmikit_backends.arrays import Array

SMALL = 200_000  # entries of the matrix of F, up to which one product with it is quicker than the calls for its terms


class LinearMap:
    """x ↦ F(x) − F₀ and its adjoint, by the quicker way."""

    def __init__(self, program: Program) -> None:
        self.program = program
        is_small = program.count * program.starts[-1] <= SMALL and bool(program.products)
        self._matrix = sp.csr_array(program.coefficients()).toarray() if is_small else None

    def linear(self, x: Array) -> Array:
        return self.program.linear(x) if self._matrix is None else np.asarray(self._matrix @ x)

    def adjoint(self, flat: Array) -> Array:
        return self.program.adjoint(flat) if self._matrix is None else np.asarray(flat @ self._matrix)


class Scaled:
    def __init__(self, terms: LinearMap, factors: list[Array]) -> None:
        self.terms, self.factors, program = terms, factors, terms.program
        self._scalars = program.starts[:-1][program.sizes == 1]
        self._weights = np.array([R.item() ** 2 for R in factors if len(R) == 1])
        self._matrices = [(start, R) for start, R in zip(program.starts, factors, strict=False) if len(R) > 1]

    def congruence(self, flat: Array, *, adjoint: bool = False) -> Array:
        result = np.empty_like(flat)
        result[self._scalars] = flat[self._scalars] * self._weights
        for start, R in self._matrices:
            span, T = slice(start, start + R.size), R.T if adjoint else R
            np.matmul(T.T, flat[span].reshape(R.shape) @ T, out=result[span].reshape(R.shape))
        return result

    def forward(self, x: Array) -> Array:
        return self.congruence(self.terms.linear(x))

    def backward(self, u: Array) -> Array:
        return self.terms.adjoint(self.congruence(u, adjoint=True))
