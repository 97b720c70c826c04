"""Write a given controller in a layout, whatever its own states are."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.control.controllers.layout import Layout
from lmikit.control.systems import Controller
from lmikit.support.matrices import Array, dense

FIT = 1e-9  # the largest relative error with which a controller's response counts as one of the layout's
STEPS = 30  # of Gauss and Newton's method


def _slopes(layout: Layout, own: Controller, point: complex) -> Array:
    """Differentiate the response at a point by the numbers."""
    inverse = np.linalg.inv(point * np.eye(layout.order) - own.A)
    left = np.hstack([np.eye(len(own.D)), own.C @ inverse])
    right = np.vstack([np.eye(own.D.shape[1]), inverse @ own.B])
    return dense(sp.kron(sp.csr_array(left), sp.csr_array(right.T), "csr")[:, layout.places] @ layout.basis)


def fitted(layout: Layout, given: Controller, numbers: Array) -> Array | None:
    """Find the numbers that give the response of a controller, from a guess of them. There may be none."""
    if layout.holds(given.gain):
        return layout.numbers(given.gain)
    origin = float(given.dt > 0)
    poles = np.abs(np.linalg.eigvals(given.A) - origin)
    paces = poles[poles > 1e-9 * poles.max(initial=0)]
    low, high = (paces.min() / 10, paces.max() * 10) if len(paces) else (0.03, 3.0)
    count = min(layout.order + len(given.A) + 2, 30)
    points = np.exp(3j * np.linspace(0.02, 1, count)) if origin else (0.3 + 1j) * np.geomspace(low, high, count)
    targets = np.array([given.response(point) for point in points])
    sizes = np.abs(targets).max(axis=(1, 2), keepdims=True)
    sizes = np.where(sizes > 0, sizes, 1.0)
    for _ in range(STEPS):
        own = Controller.of_gain(layout.gain(numbers), layout.order, given.dt)
        errors = ((targets - [own.response(point) for point in points]) / sizes).ravel()
        slopes = np.vstack([_slopes(layout, own, point) / size for point, size in zip(points, sizes, strict=True)])
        lengths = np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
        real = [np.concatenate([M.real, M.imag]) for M in (slopes / lengths, errors)]
        step = scipy.linalg.lstsq(real[0], real[1], 1e-12)[0] / lengths if layout.count else numbers
        numbers = numbers + step
        if np.abs(errors).max() <= FIT:
            return numbers
        if np.abs(slopes @ step).max() <= FIT / 10:
            break
    return None
