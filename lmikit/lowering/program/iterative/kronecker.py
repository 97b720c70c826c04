"""Approximate inverses of the Schur complement on one rectangle, each at the cost of a few matrix products.

There H = 𝒜*𝒜 with 𝒜(X) = Σ He(L·X·Rᵀ), for factors that the iteration has scaled. ``Diagonal`` divides by the diagonal
of H in a basis uᵢ·vⱼᵀ that makes the Gram matrices of the factors nearly diagonal. ``Modal`` serves a symmetric X whose
main term is a Lyapunov or Stein operator. Lightly damped modes make that nearly singular, so it is inverted as such.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import scipy.linalg

from lmikit.lowering.program.factors import Precision
from lmikit.lowering.program.iterative.rectangles import Rectangle
from lmikit.lowering.program.iterative.terms import proportion
from lmikit.support.matrices import Array

TRIAL_STEPS = 8


def _raised(gram: Array) -> Array:
    return np.asarray(gram + np.diag(1e-11 * gram.diagonal() + 1e-15 * gram.diagonal().max()))


def _pencil(one: Array, other: Array) -> Array:
    """A basis in which both are diagonal."""
    return np.asarray(scipy.linalg.eigh(one, _raised(other), check_finite=False)[1])


class Piece:
    """𝒜 on one rectangle, in one iteration. The largest term comes first."""

    def __init__(self, rectangle: Rectangle, factors: list[Array]) -> None:
        self.rectangle = rectangle
        self.terms = [(block, factors[block].T @ L, factors[block].T @ R) for block, L, R in rectangle.terms]
        self.terms.sort(key=lambda term: -float(np.linalg.norm(term[1]) * np.linalg.norm(term[2])))
        self._blocks = {block for block, _, _ in self.terms}

    @cached_property
    def grams(self) -> list[list[Array]]:
        """Of the left factors and of the right ones, each with the size of its term."""
        sizes = [np.linalg.norm(L) * np.linalg.norm(R) for _, L, R in self.terms]
        sides = [L.T @ L for _, L, _ in self.terms], [R.T @ R for _, _, R in self.terms]
        return [[size / np.trace(gram) * gram for gram, size in zip(side, sizes, strict=True)] for side in sides]

    def diagonal(self, U: Array, V: Array) -> Array:
        """‖𝒜(uᵢ·vⱼᴴ)‖². For a symmetric variable, 𝒜(X) = Σ L·X·Rᵀ + R·X·Lᵀ is extended to all complex matrices."""
        total, is_symmetric = np.zeros(self.rectangle.shape), self.rectangle.is_symmetric
        for block in self._blocks:
            images = [(_times(L, U), _times(R, V)) for own, L, R in self.terms if own == block]
            images += [(b, a) for a, b in images] if is_symmetric else []
            for index, (a, b) in enumerate(images):
                for other, (c, d) in enumerate(images[: index + 1]):
                    own = np.outer(np.vecdot(c.T, a.T), np.vecdot(b.T, d.T)).real
                    total += (2 - (other == index)) * (own if is_symmetric else 2 * (own + (a.T @ d) * (c.T @ b)))
        return np.asarray(np.maximum(total, 1e-16 * total.max()))

    def forward(self, X: Array) -> dict[int, Array]:
        halves = {b: np.sum([L @ X @ R.T for own, L, R in self.terms if own == b], axis=0) for b in self._blocks}
        return {block: half + half.T for block, half in halves.items()}

    def backward(self, Z: dict[int, Array]) -> Array:
        """For a symmetric variable."""
        half = np.sum([L.T @ Z[block] @ R for block, L, R in self.terms], axis=0)
        return np.asarray(half + half.T)

    def lyapunov_factors(self) -> tuple[Array, Array] | None:
        """The L and R of the main Lyapunov operator. That of Stein, aXaᵀ − bXbᵀ, is He((a + b)·X·(a − b)ᵀ)/2."""
        squares: dict[tuple[int, bool], Array] = {}
        for block, L, R in self.terms:
            if (ratio := proportion(R, L)) is None:
                return L, R
            root = squares.setdefault((block, ratio > 0), np.sqrt(abs(ratio)) * L)
            if (other := squares.get((block, ratio < 0))) is not None:
                return root + other, root - other
        return None


def _times(real: Array, other: Array) -> Array:
    """Without making the first factor complex."""
    return np.asarray((real @ np.ascontiguousarray(other).view(float)).view(other.dtype))


class Diagonal:
    def __init__(self, piece: Piece, dtype: Precision, term: int = 0) -> None:
        left, right = piece.grams
        if piece.rectangle.is_symmetric:
            U = V = _pencil(left[min(term, len(left) - 1)], np.sum(left + right, axis=0))
        else:
            U, V = (_pencil(grams[0], np.sum(grams, axis=0)) for grams in (left, right))
        self.U, self.V, self.inverse = (np.ascontiguousarray(M, dtype) for M in (U, V, 1 / piece.diagonal(U, V)))

    def __call__(self, G: Array) -> Array:
        return np.asarray(self.U @ ((self.U.T @ G @ self.V) * self.inverse) @ self.V.T)


class _Division:
    """Y ↦ J·((JᴴYJ) ⊘ D)·Jᴴ in real arithmetic, where J joins the two real columns of each complex eigenvector."""

    def __init__(self, D: Array, partner: Array, dtype: Precision) -> None:
        def mixed(M: Array) -> tuple[Array, Array]:
            return (M + M[partner]) / 2, (M - M[partner]) / 2j

        self.partner = partner
        self.weights = [[both.real.T.astype(dtype, "C") for both in mixed(rows.conj().T)] for rows in mixed(1 / D)]

    def __call__(self, Y: Array) -> Array:
        ((a, b), (c, d)), rows = self.weights, Y.take(self.partner, axis=0)
        return np.asarray(a * Y + b * Y.take(self.partner, axis=1) + c * rows + d * rows.take(self.partner, axis=1))


class Modal:
    """With L = R·C + E and RᵀR = I, H is about 𝓛*𝓛 for 𝓛(X) = CX + XCᵀ, which C's eigenvectors invert.

    The part E that R does not reach acts as more damping. The divisors are then scaled to give H's own diagonal.
    """

    def __init__(self, piece: Piece, dtype: Precision, *, is_turned: bool) -> None:
        if (factors := piece.lyapunov_factors()) is None:
            raise np.linalg.LinAlgError("no term is a Lyapunov operator")
        L, R = factors[::-1] if is_turned else factors
        root = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(_raised(R.T @ R)), lower=1)[0].T
        L, R = L @ root, R @ root
        E = L - R @ (C := R.T @ L)
        squares, axes = np.linalg.eigh(E.T @ E)
        poles, modes = np.linalg.eig(C + np.copysign(0.5, np.trace(C)) * (axes * np.sqrt(np.abs(squares))) @ axes.T)
        turn = np.sign(poles.imag).astype(int)
        partner, real = np.arange(len(C)) + turn, np.where(turn < 0, -modes.imag, modes.real) * (1 + turn**2) ** 0.5
        D = np.exp(1j * np.angle(poles[:, None] + poles.conj())) * np.sqrt(piece.diagonal(*[root @ modes] * 2))
        inverse = np.linalg.inv(real)
        self.U, self.middle = (root @ real).astype(dtype), (inverse @ inverse.T).astype(dtype)
        self.first, self.second = _Division(D.conj(), partner, dtype), _Division(D, partner, dtype)

    def __call__(self, G: Array) -> Array:
        return np.asarray(
            self.U @ self.second(self.middle @ self.first(self.U.T @ G @ self.U) @ self.middle) @ self.U.T
        )


Recipe: TypeAlias = Callable[[Piece, Precision], Diagonal | Modal]
RECIPES: tuple[Recipe, ...] = (
    Diagonal,
    partial(Diagonal, term=1),
    partial(Modal, is_turned=False),
    partial(Modal, is_turned=True),
)


def merit(piece: Piece, inverse: Diagonal | Modal) -> float:
    """The energy that a few steps gain on a random right-hand side. A condition number would heed only outliers."""
    random, rows = np.random.default_rng(0), {block: len(L) for block, L, _ in piece.terms}
    noise = {block: random.normal(size=(size, size)) for block, size in rows.items()}
    residual = piece.backward({block: Z + Z.T for block, Z in noise.items()})
    direction, previous, gained = 0 * residual, 1.0, 0.0
    for _ in range(TRIAL_STEPS):
        preconditioned = inverse(residual)
        current = np.vdot(residual, preconditioned := preconditioned + preconditioned.T)
        direction, previous = preconditioned + current / previous * direction, current
        step = current / np.vdot(direction, image := piece.backward(piece.forward(direction)))
        if not step > 0:
            break
        residual, gained = residual - step * image, gained + float(step * current)
    return gained
