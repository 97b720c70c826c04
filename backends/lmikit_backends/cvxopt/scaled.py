"""The operator 𝒜 = S∘F of one iteration, where S(M) = RᵀMR block by block."""

import numpy as np

from lmikit.backend import Program
from lmikit_backends.arrays import Array


class Scaled:
    def __init__(self, program: Program, factors: list[Array]) -> None:
        self.program, self.factors = program, factors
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
        return self.congruence(self.program.linear(x))

    def backward(self, u: Array) -> Array:
        return self.program.adjoint(self.congruence(u, adjoint=True))
