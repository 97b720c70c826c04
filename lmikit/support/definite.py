"""Prove in floating point that a symmetric matrix is positive definite, round-off included.

The matrix is scaled to a diagonal near 1, by powers of two. Its diagonal is then lowered by a bound on the error of
its entries and on that of the factorization. If a factor still exists, the exact matrix is positive definite
(S. M. Rump, "Verification of positive definiteness", BIT 46, 2006). No change of units alters the outcome.
"""

import numpy as np
import scipy.sparse as sp

from lmikit.support.bands import Band
from lmikit.support.exact import Exact
from lmikit.support.matrices import Array, Matrix, diagonal, is_positive_definite, scaled, symmetric_lu

UNIT_ROUND_OFF = 1.01 * 2.0**-53  # the extra hundredth covers terms of second order, and the bounds' own round-off
CROWDED = 200  # entries in a row, from which SuperLU takes too long for a second opinion
MAX_EXACT = 300  # rows up to which exact arithmetic is worth its time, where floating point cannot tell


def _sparse_factor_error(matrix: Matrix) -> Array | None:
    """Bounds on the absolute row sums of matrix − L·D·Lᵀ, for computed factors with D > 0 if there are any."""
    try:
        factor = symmetric_lu(matrix)
    except RuntimeError:
        return None
    pivots, L = factor.U.diagonal(), sp.csr_array(factor.L)[factor.perm_r]
    if not ((factor.perm_r == factor.perm_c).all() and (pivots > 0).all()):
        return None
    residual, terms = matrix - L @ sp.diags_array(pivots) @ L.T, np.diff(L.indptr).max() + 3
    round_off = terms * UNIT_ROUND_OFF * (abs(L) @ (pivots * abs(L).sum(axis=0)))
    return np.asarray(1.01 * abs(residual).sum(axis=1) + round_off)


def _line_sums(sizes: Matrix) -> Array:
    return np.asarray((sizes.sum(axis=0) + sizes.sum(axis=1)) / 2)


def is_proven_positive(matrix: Matrix, error: Matrix | None = None) -> bool:
    """Whether the symmetric part is positive definite for each matrix within ``error`` of this one, entry by entry."""
    size, sizes = matrix.shape[0], matrix.diagonal()
    if size == 0:
        return True
    if not ((sizes > 1e-290) & (sizes < 1e290)).all():
        return False
    scales = np.exp2(-np.round(np.log2(sizes) / 2))
    with np.errstate(all="ignore"):
        matrix = scaled(matrix, scales)
        shift = 2 * UNIT_ROUND_OFF * _line_sums(abs(matrix))  # of the sum and the shift below
        shift += 0.0 if error is None else _line_sums(scaled(error, scales))
        matrix = (matrix + matrix.T) / 2
    if not np.isfinite(shift).all():
        return False
    if not sp.issparse(matrix):
        shift += size * (size + 1) * UNIT_ROUND_OFF * matrix.diagonal()
        return is_positive_definite(matrix - np.diag(shift))
    band = Band.of(matrix)
    if band and band.has_factor(*band.lower(matrix), shift + band.roundings * UNIT_ROUND_OFF * matrix.diagonal()):
        return True
    if band and matrix.nnz > CROWDED * size:
        return False
    # A bound like those above is too large here. So the error is measured, and then shifted away.
    if (expected := _sparse_factor_error(matrix - diagonal(shift))) is None:
        return False
    room = 2 * expected.max()
    found = _sparse_factor_error(matrix - diagonal(shift + room))
    return found is not None and bool(found.max() < room)


def have_factors(stack: Array) -> Array:
    """Tell for each symmetric matrix of a stack whether Cholesky's method runs through on it."""
    try:
        np.linalg.cholesky(stack)
        return np.asarray(np.isfinite(stack).all(axis=(-1, -2)))
    except np.linalg.LinAlgError:  # it does not say which have failed
        factor, passed = np.zeros_like(stack), np.ones(stack.shape[:-2], bool)
    with np.errstate(all="ignore"):
        for k in range(stack.shape[-1]):
            column = stack[..., k:, k] - (factor[..., k:, :k] @ factor[..., k, :k, None])[..., 0]
            passed &= column[..., 0] > 0
            factor[..., k:, k] = column / np.sqrt(column[..., :1])
    return passed


def is_exactly_positive(matrix: Exact, error: Array) -> bool:
    """The same for a matrix that is known exactly, and too ill-conditioned for the test above.

    An exact congruence with its computed eigenvectors makes it nearly diagonal, and so easy to test.
    """
    matrix = matrix + matrix.T
    sizes = matrix.rounded().diagonal()
    if not ((sizes > 1e-290) & (sizes < 1e290)).all():
        return False
    scales = np.exp2(-np.round(np.log2(sizes) / 2))
    basis = scales[:, None] * np.linalg.eigh(scaled(matrix.rounded(), scales))[1]
    shift = 1.01 * scaled(error + error.T, scales).sum(axis=1) / scales**2
    turned = (Exact.of(basis.T) @ ((matrix + Exact.of(-np.diag(shift))) @ Exact.of(basis))).rounded()
    return is_proven_positive(turned, UNIT_ROUND_OFF * np.abs(turned))


def least_eigenvalue(matrix: Matrix) -> float:
    """An estimate from below, for a positive definite matrix. Unlike ``eigvalsh`` it copes with graded entries."""
    matrix = (matrix + matrix.T) / 2
    if not sp.issparse(matrix):
        scales = 1 / np.sqrt(np.abs(matrix.diagonal()))
        values, vectors = np.linalg.eigh(scaled(matrix, scales))
        inverse = scaled((vectors / np.maximum(np.abs(values), 1e-17)) @ vectors.T, scales)
        return 1 / float(np.abs(inverse).sum(axis=0).max())
    solve, vector = symmetric_lu(matrix).solve, np.random.default_rng(0).normal(size=matrix.shape[0])
    for _ in range(20):
        vector = solve(vector / np.linalg.norm(vector))
    return 0.5 / float(np.linalg.norm(vector))
