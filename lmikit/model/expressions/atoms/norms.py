"""Bounds t on the norms of a matrix M.

spectral    [tI, M; Mᴴ, tI] ⪰ 0, whose eigenvalues are t ± σᵢ.
Frobenius   [tI, M; Mᴴ, W] ⪰ 0 and tr W ≤ t. By the Schur complement W ⪰ MᴴM/t, so t² ≥ tr(MᴴM).
squares     [I, M; Mᴴ, W] ⪰ 0 and t = tr W, for the square of the Frobenius norm.
nuclear     [V, M; Mᴴ, W] ⪰ 0 and t = (tr V + tr W)/2 (Fazel, Hindi and Boyd, 2001).
1           |Mᵢⱼ| ≤ Uᵢⱼ, and each column of U adds up to at most t. The ∞-norm is the 1-norm of Mᵀ.
"""

from typing import TypeAlias

import numpy as np

from lmikit.model.expressions.blocks import bmat
from lmikit.model.expressions.constraints import Constraint
from lmikit.model.expressions.entrywise import elementwise
from lmikit.model.expressions.expression import Expression, I, Identity, as_affine
from lmikit.model.expressions.functions import trace, vstack
from lmikit.model.expressions.variables import auxiliary

Epigraph: TypeAlias = tuple[Expression, list[Constraint]]

ROWS = 24  # of each piece into which a tall matrix is cut, since one large block would cost far more


def spectral(M: Expression) -> Epigraph:
    if 1 in M.shape:
        return frobenius(M)
    t = auxiliary(1, 1)
    return t, [bmat([[t * I, M], ["*", t * I]]) >> 0]


def _pieces(M: Expression) -> list[Expression]:
    """Tall real matrices, whose squared norms add up to that of M."""
    if as_affine(M).is_complex:
        M = vstack([M.real, M.imag]) if M.shape[0] >= M.shape[1] else vstack([M.real.T, M.imag.T])
    M = M if M.shape[0] >= M.shape[1] else M.T
    step = max(ROWS, 4 * M.shape[1])
    return [M[first : first + step, :] for first in range(0, M.shape[0], step)]


def _squares_over(pieces: list[Expression], corner: Identity) -> Epigraph:
    """A bound on the squared norm divided by the corner's scalar. Each piece gets a W of its own."""
    squares = [auxiliary(piece.shape[1], piece.shape[1], is_symmetric=True) for piece in pieces]
    cones = [bmat([[corner, piece], ["*", W]]) >> 0 for piece, W in zip(pieces, squares, strict=True)]
    return sum(map(trace, squares[1:]), trace(squares[0])), cones


def frobenius(M: Expression) -> Epigraph:
    pieces, t = _pieces(M), auxiliary(1, 1)
    if len(pieces) == pieces[0].shape[1] == 1:
        return t, [bmat([[t * I, pieces[0]], ["*", t]]) >> 0]
    total, cones = _squares_over(pieces, t * I)
    return t, [*cones, total <= t]


def squares(M: Expression) -> Epigraph:
    return _squares_over(_pieces(M), I)


def nuclear(M: Expression) -> Epigraph:
    V, W = (auxiliary(size, size, is_symmetric=True, is_complex=as_affine(M).is_complex) for size in M.shape)
    return (trace(V) + trace(W)).real / 2, [bmat([[V, M], ["*", W]]) >> 0]


def moduli(M: Expression, U: Expression) -> list[Constraint]:
    """|M| ≤ U, entry by entry."""
    if not as_affine(M).is_complex:
        return [elementwise(U - M) >= 0, elementwise(U + M) >= 0]
    real, imaginary = M.real, M.imag
    return [bmat([[U[at] + real[at], imaginary[at]], ["*", U[at] - real[at]]]) >> 0 for at in np.ndindex(M.shape)]


def largest_column_sum(M: Expression) -> Epigraph:
    t = auxiliary(1, 1)
    if M.shape[0] == 1:
        return t, moduli(M, t * np.ones(M.shape))
    U = auxiliary(*M.shape)
    return t, [*moduli(M, U), elementwise(U.sum(axis=0)) <= t]


def largest_row_sum(M: Expression) -> Epigraph:
    return largest_column_sum(M.T)
