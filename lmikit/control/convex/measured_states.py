"""Static output feedback as state feedback with a mask, in coordinates whose first states are the measurements."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lmikit.control.analysis.coordinates import Coordinates, block_roots, groups_of, with_measurements
from lmikit.control.request.request import Request
from lmikit.control.systems.network import Network
from lmikit.support.matrices import Array, dense, null_basis


@dataclass(frozen=True)
class Readings:
    """The measurements that are independent, which of them each input may read, and how G may mix them."""

    kept: Array
    free: Array
    mixing: Array


def readings_of(request: Request) -> Readings:
    Cy = request.gain_plant.Cy
    Cy = Cy / np.maximum(np.abs(Cy).max(axis=0), 1e-300)
    rows = Cy / np.maximum(np.linalg.norm(Cy, axis=1, keepdims=True), 1e-300)
    kept = np.sort(null_basis(rows.T, 1e-7)[0])
    free = request.free_entries @ (np.abs(rows @ rows[kept].T) > 1 - 1e-14)  # a copy of a measurement serves as well
    mixing = dense(request.graph.slack_pattern(request.method))[np.ix_(kept, kept)]
    return Readings(kept, free, mixing & dense(Network.from_mask(free).slack_pattern("invariant")))


def led_by_measurements(coordinates: Coordinates, request: Request) -> Coordinates:
    """The other states become orthogonal to them. Where Q is near I already, that costs the LMI little."""
    readings, plant = readings_of(request), request.gain_plant
    C = plant.Cy[readings.kept] @ dense(coordinates.T)
    C /= np.linalg.norm(C, axis=1, keepdims=True)
    (basis, triangle), count = scipy.linalg.qr(C.T), len(C)
    roots = block_roots(C @ C.T + 1e-14 * np.eye(count), groups_of(readings.mixing))
    first = basis[:, :count] @ scipy.linalg.solve_triangular(triangle[:count], roots, trans="T")
    return with_measurements(coordinates.then(np.hstack([first, basis[:, count:]])), plant)
