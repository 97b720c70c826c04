"""What it takes to build a controller: the size of its gain, and the speed of the fastest pole."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import svds

from lmikit.control.analysis.large.bracket import hinf_bracket
from lmikit.control.analysis.large.responses import controller_alone, highest_peak
from lmikit.control.analysis.norms import hinf_norm, quietly
from lmikit.control.systems.feedback import Controller, loop_of
from lmikit.control.systems.plant import Loop
from lmikit.support.clock import Clock
from lmikit.support.definite import is_proven_positive
from lmikit.support.matrices import Array, Matrix, dense, identity, is_small, place

AT_REST = 1e-13  # beside the fastest: a pole this slow is an integrator


def _without_poles_at_rest(loop: Loop) -> Loop:
    """Leave out the partial fractions of a controller's integrators, in whatever states it is written."""
    A, B, C, D, dt = loop
    sizes = np.abs(np.linalg.eigvals(change := A - bool(dt) * np.eye(len(A))))
    if sizes.min() > (noise := AT_REST * max(sizes.max(), bool(dt))):
        return loop
    T, U, k = scipy.linalg.schur(change, sort=lambda real, imag: np.hypot(real, imag) > noise)
    X = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:]) if 0 < k < len(A) else T[:k, k:]
    return Loop(T[:k, :k] + bool(dt) * np.eye(k), (U[:, :k].T + X @ U[:, k:].T) @ B, C @ U[:, :k], D, dt)


def gain_size(K: Matrix, order: int = 0, dt: float = 0.0) -> float:
    """Give the spectral norm, or of a controller with states its peak over frequency without its integrators.

    Of a large sparse gain, it is an estimate.
    """
    if order and sp.issparse(K):
        return highest_peak(loop_of(controller_alone(K.shape, order, 0, dt), K))[0]
    if order:
        try:
            with quietly():
                rest = _without_poles_at_rest(Controller.of_gain(K, order, dt).loop)
                return hinf_norm(rest) if len(rest.A) else gain_size(rest.D)
        except (np.linalg.LinAlgError, ValueError):
            return np.inf
    if not abs(K).sum():
        return 0.0
    if sp.issparse(K) and not is_small(K.shape) and min(K.shape) > 2:
        start = np.random.default_rng(0).normal(size=min(K.shape))
        return float(svds(K, 1, tol=1e-2, v0=start, return_singular_vectors=False)[0])
    return float(np.linalg.norm(dense(K), 2))


def without_integrators(K: Matrix, order: int, integrators: int) -> Matrix:
    """A controller whose first states are integrators, without those. With them, its peak would be infinite."""
    for axis in (0, 1) if integrators else ():
        kept = np.delete(np.arange(K.shape[axis]), K.shape[axis] - order + np.arange(integrators))
        K = K[:, kept] if axis else K[kept]
    return K


def is_within(K: Matrix, limit: float, order: int, dt: float) -> bool:
    if not sp.issparse(K):
        return gain_size(K, order, dt) <= limit
    if order:
        return hinf_bracket(controller_alone(K.shape, order, 0, dt), K, Clock(), limit, is_tight=False).high is not None
    (m, n), size = K.shape, sum(K.shape)
    bordered = place([(0, 0, limit * identity(m)), (0, m, K), (m, 0, K.T), (m, m, limit * identity(n))], (size, size))
    return is_proven_positive(bordered)


def fastest(poles: Array, dt: float) -> float:
    """In radians per unit of time. A discrete pole at zero counts as one at 1e-16."""
    return float(np.abs(np.log(np.where(np.abs(poles) > 1e-16, poles, 1e-16) + 0j) / dt if dt else poles).max())
