"""Poles, block by block, and discs that are proven to hold them."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lmikit.control.systems.regions import Region
from lmikit.support.blocks import groups_of
from lmikit.support.definite import UNIT_ROUND_OFF
from lmikit.support.matrices import Array

NUDGES = (0.0, 1e-13, 1e-10)  # of a matrix, that give a defective one a basis of eigenvectors
CORNERS = np.append(0, 1.05 * np.exp(2j * np.pi * np.arange(16) / 16))  # of a polygon around the unit disc


def poles_of(A: Array) -> Array:
    """A chain of n equal parts has poles that round-off moves by its n-th root, unless the parts are taken apart."""
    return np.concatenate([np.linalg.eigvals(A[np.ix_(group, group)]) for group in groups_of(A != 0)])


def _discs(A: Array, terms: Array, nudge: float) -> tuple[Array, Array]:
    """Gershgorin's, for V⁻¹AV with eigenvectors V. ``terms`` bounds what has cancelled in A."""
    n = len(A)
    poles, V = np.linalg.eig(A + nudge * terms.max() * np.random.default_rng(0).normal(size=A.shape))
    W, round_off = np.linalg.inv(V), 4 * (n + 4) * UNIT_ROUND_OFF
    rest = np.abs(A @ V - V * poles) + round_off * (terms @ np.abs(V) + np.abs(V * poles))
    error = (np.abs(np.eye(n) - W @ V) + round_off * np.abs(W) @ np.abs(V)).sum(axis=1)
    radii = (np.abs(W) @ rest).sum(axis=1)
    return poles, radii + 2 * error * radii.max() if error.max() < 0.5 else np.full(n, np.inf)


def are_enclosed(A: Array, terms: Array, regions: Sequence[Region]) -> bool:
    """Whether the poles are proven to lie in the regions."""

    def is_inside(poles: Array, radii: Array) -> bool:
        around = poles[:, None] + np.minimum(radii, 1e100)[:, None] * CORNERS
        return all((region.excess(around) < 0).all() for region in regions)

    for group in groups_of(terms != 0):
        block = np.ix_(group, group)
        t = scipy.linalg.lapack.dgebal(terms[block], scale=1, permute=0)[3]
        even = [M[block] * t / t[:, None] for M in (A, terms)]
        for nudge in NUDGES:
            try:
                if is_inside(*_discs(even[0], even[1], nudge)):
                    break
            except np.linalg.LinAlgError:
                continue
        else:
            return False
    return True
