"""Closed-loop norms and pole positions of a dense plant, with their gradients in the gain."""

import numpy as np
import scipy.linalg

from lmikit.control.analysis.norms import gramian, hinf_peak
from lmikit.control.systems.plant import Plant, loop_of
from lmikit.control.systems.regions import Region
from lmikit.support.matrices import Array


def h2(plant: Plant, K: Array) -> tuple[float, Array]:
    A, B, C, D, dt = loop_of(plant, K)
    reach, sight = gramian(A, B @ B.T, dt), gramian(A.T, C.T @ C, dt)
    norm = float(np.sqrt(max(np.sum((sight @ B) * B) + np.sum(D**2), 1e-300)))
    return norm, (plant.D.T @ C + plant.B.T @ sight @ (A if dt else np.eye(len(A)))) @ reach / norm


def hinf(plant: Plant, K: Array) -> tuple[float, Array]:
    """The gradient is that of the top singular value at the peak."""
    loop = loop_of(plant, K)
    norm, peak = hinf_peak(loop)
    if not np.isfinite(peak):
        return norm, np.zeros_like(K)
    states = np.linalg.solve(peak * np.eye(len(loop.A)) - loop.A, np.hstack([loop.B, plant.B]))
    from_w, from_u = np.split(states, [loop.B.shape[1]], axis=1)
    left, _, right = np.linalg.svd(loop.C @ from_w + loop.D, full_matrices=False)
    return norm, np.outer(left[:, 0].conj() @ (plant.D + loop.C @ from_u), from_w @ right[0].conj()).real


def pole_excess(plant: Plant, K: Array, regions: list[Region]) -> list[tuple[float, Array]]:
    """For each region, how far the worst pole is outside it."""
    poles, left, right = scipy.linalg.eig(plant.A + plant.B @ K, left=True)
    results = []
    for region in regions:
        excess = region.excess(poles)
        worst = excess.argmax()
        outward = 1.0 if region.radius is None else np.exp(-1j * np.angle(poles[worst] - region.centre))
        row, column = left[:, worst].conj(), right[:, worst]
        results.append((float(excess[worst]), (outward * np.outer(row @ plant.B, column) / (row @ column)).real))
    return results
