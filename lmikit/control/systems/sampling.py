"""Sample linear systems without filling in their zeros."""

from collections.abc import Iterable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.errors import TooLargeError
from lmikit.support.blocks import groups_of
from lmikit.support.matrices import Array, Matrix, MatrixLike, Sparse, dense

DENSE = 600  # rows up to which an exponential is dense
MOST_ENTRIES = 3e7
NEGLIGIBLE = 1e-18  # in balanced states, beside the 1 on the diagonal
TERMS = 16  # of the series, for a matrix whose norm is below ½


def _trimmed(M: Sparse) -> Sparse:
    M.data[np.abs(M.data) < NEGLIGIBLE] = 0.0
    M.eliminate_zeros()
    if M.nnz > MOST_ENTRIES:
        raise TooLargeError("Sampled at this time, the plant is no longer sparse. Choose a shorter sample time.")
    return M


def _balancing(M: Sparse) -> Array:
    """Powers of two t, for which M·t/tᵀ has rows and columns of like size. A column without a row gets a norm of 1."""
    sizes, t = abs(M - sp.diags_array(M.diagonal())), np.ones(M.shape[0])
    for _ in range(12):
        rows, cols = sizes @ t / t, sizes.T @ (1 / t) * t
        t *= np.where(rows * cols > 0, (rows / np.maximum(cols, 1e-300)) ** 0.25, 1 / np.where(cols > 0, cols, 1.0))
    return np.asarray(2.0 ** np.round(np.log2(t)))


def exponential(M: Matrix) -> Matrix:
    """Of a large sparse matrix, without the entries that lie below round-off."""
    if M.shape[0] <= DENSE or not sp.issparse(M) or sp.csr_array(M).nnz > M.shape[0] ** 2 / 20:
        return scipy.linalg.expm(dense(M))
    t = _balancing(M := sp.csr_array(M))
    M = sp.diags_array(1 / t) @ M @ sp.diags_array(t)
    halvings = max(int(np.frexp(abs(M).sum(axis=1).max())[1]) + 1, 0)
    flow = unit = sp.eye_array(M.shape[0], format="csr")
    for term in range(TERMS, 0, -1):
        flow = _trimmed(unit + M @ flow / (term * 2.0**halvings))
    for _ in range(halvings):
        flow = _trimmed(flow @ flow)
    return sp.csr_array(sp.diags_array(t) @ flow @ sp.diags_array(1 / t))


def _one_block(A: Array, dt: float, is_tustin: bool) -> Array:
    count = len(A)
    unit, leads = np.eye(count), (A != 0) + np.eye(count)
    for _ in range(count.bit_length()):
        leads = np.sign(leads @ leads)
    if is_tustin:
        inverse = np.linalg.inv(unit - dt / 2 * A)
        return np.asarray(leads * np.array([2 * inverse - unit, dt * inverse, inverse]))
    flow = scipy.linalg.expm(dt * np.block([[A, unit], [0 * unit, 0 * unit]]))[:count]
    return np.asarray(leads * np.array([flow[:, :count], flow[:, count:], unit]))


def sampled(matrices: Iterable[MatrixLike], dt: float, *, is_tustin: bool) -> tuple[Sparse, Sparse, Sparse, Sparse]:
    """A, B, C and D by Tustin's rule, or by a hold. A signal leads to no more states or outputs than before."""
    A, B, C, D = map(sp.csr_array, matrices)
    if not A.shape[0]:
        return A, B, C, D
    groups = groups_of((A != 0) + (A.T != 0))
    blocks = [_one_block(dense(A[group][:, group]), dt, is_tustin) for group in groups]
    back = np.argsort(np.concatenate(groups))
    step, into, out = (sp.csr_array(sp.block_diag(each, "csr"))[back][:, back] for each in zip(*blocks, strict=True))
    found = step, into @ B, C @ out, D + is_tustin * (C @ into @ B) / 2
    for M in found:
        M.eliminate_zeros()
    return found
