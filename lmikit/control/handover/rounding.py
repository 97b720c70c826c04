"""A design with its coefficients in single precision."""

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.control.controllers import Layout, Shaped
from lmikit.control.controllers.shaped import Whole
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request import Request, Result, Run
from lmikit.control.systems.feedback import measured
from lmikit.errors import InputError
from lmikit.support.blocks import groups_of
from lmikit.support.matrices import Array, Sparse, dense

CANCELLED = 1e-12  # of its terms: a sum that rounding has left alone
TRIALS = (1, 60_000)  # sets of floats near the coefficients. The first does if a mode's entries have whole ratios


def _as_floats(values: Array) -> Array:
    return np.where(np.abs(values) < np.finfo(np.float32).tiny, 0.0, values).astype(np.float32).astype(float)


def _mode_equations(request: Request, K: Array) -> Array:
    """List the combinations of the nonzero entries that must not change, if the kept modes are to stay as they are."""
    (rows, cols), found = np.nonzero(K), []
    for plant in map(measured, map(request.watched, request.gain_plants)):
        for is_left, X in request.hidden([plant], K).vectors:
            across, along, seen = (cols, rows, X.T @ plant.B[: len(X)]) if is_left else (rows, cols, (plant.Cy @ X).T)
            seen = np.where(np.abs(seen) > CANCELLED * np.abs(seen).max(initial=0), seen, 0.0)
            found += [vector[along] * (across == line) for vector in seen for line in np.unique(across)]
    return np.reshape([row for row in found if row.any()], (-1, len(rows)))


def _keeping(equations: Array, values: Array) -> Array:
    """Find floats near the values for which the equations give the same. Some lie on one grid, and fix the others."""
    equations = equations / (np.abs(equations) @ np.abs(values))[:, None]
    order, rank = scipy.linalg.qr(equations, mode="r", pivoting=True)[1], np.linalg.matrix_rank(equations)
    (fixed, free), grid = np.split(order, [rank]), 2.0 ** (np.floor(np.log2(np.abs(values).max())) - 22)
    for count in TRIALS:
        reach = np.ceil(np.arange(count)[:, None] ** (1 / max(len(free), 1)) / 2)
        trials = np.tile(values, (count, 1))
        moves = np.random.default_rng(0).uniform(-reach, reach, (count, len(free)))
        trials[:, free] = grid * np.round(values[free] / grid + moves)
        trials[:, fixed] -= np.linalg.lstsq(equations[:, fixed], equations @ (trials - values).T)[0].T
        errors = np.abs(((trials := _as_floats(trials)) - values) @ equations.T).max(axis=1)
        if errors.min() <= CANCELLED:
            break
    return np.asarray(trials[np.maximum(errors, CANCELLED).argmin()])


def _rounded(request: Request, K: Sparse) -> Sparse:
    plain = sp.csr_array((_as_floats(K.data), K.indices, K.indptr), K.shape)
    if len(request.left_alone(plain)) >= len(request.left_alone(K)):
        return plain
    whole, found = dense(K), dense(plain)
    (rows, cols), is_free = np.nonzero(whole), request.layout.free[np.nonzero(whole)]
    equations, rows, cols = _mode_equations(request, whole)[:, is_free], rows[is_free], cols[is_free]
    touched = 1.0 * (equations != 0)
    for group in groups_of(touched.T @ touched > 0):
        if len(own := equations[touched[:, group].any(axis=1)][:, group]):
            found[rows[group], cols[group]] = _keeping(own, whole[rows[group], cols[group]])
    return sp.csr_array(found)


def in_single_precision(design: Result, run: Run) -> Result:
    """Certified anew, for all its goals. Rounding may undo ties between entries, so only the network still binds."""
    request, K = design.request, sp.csr_array(design.gain, copy=True)
    if np.abs(K.data).max(initial=0) > np.finfo(np.float32).max:
        raise InputError("A coefficient is too large for single precision. Give the plant other units.")
    K = _rounded(request, K)
    K.eliminate_zeros()
    if isinstance(kind := request.controller, Shaped) and not request.layout.holds(K):
        own = Layout.of_mask(K != 0, order=request.order, integrators=request.integrators)
        request = replace(request, controller=replace(kind, shape=Whole(own)))
    return certify_gain(request, K if request.is_large else dense(K), run)
