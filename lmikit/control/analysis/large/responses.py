"""The frequency response G of a large loop, through one sparse factorization at each frequency."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lmikit.control.systems.feedback import Large, loop_of
from lmikit.control.systems.plant import Loop, Plant
from lmikit.support.matrices import Array, Shape, Sparse, triplets

ROUGH, FINE = 15, 300  # steps of Lanczos' method. After k of them, it is off by about 1/k² at worst
DECADES = 6  # of a sweep
PROBES, WATCHED = 4, 14  # random vectors, and frequencies, of the stand-in for the peak


def point_of(frequency: float, dt: float) -> complex:
    """s, or z for a frequency in radians per sample."""
    return complex(np.exp(1j * frequency)) if dt else 1j * frequency


def pace_of(loop: Loop) -> float:
    """A frequency above those of all poles."""
    change = abs(loop.A - bool(loop.dt) * sp.eye_array(loop.A.shape[0]))
    pace = float(np.sqrt(change.sum(axis=0).max(initial=0) * change.sum(axis=1).max(initial=0))) or 1.0
    return min(2 * pace, np.pi) if loop.dt else pace


def probes(*shape: int) -> Array:
    random = np.random.default_rng(0)
    return random.normal(size=shape) + 1j * random.normal(size=shape)


class Response:
    """At one frequency. A pole there raises ``RuntimeError``."""

    def __init__(self, loop: Loop, frequency: float) -> None:
        self.loop, self.back = loop, [sp.csc_array(M.T) for M in loop[1:4]]
        shifted = point_of(frequency, loop.dt) * sp.eye_array(loop.A.shape[0]) - loop.A
        self.factor = splu(sp.csc_array(shifted), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)

    def forwards(self, w: Array) -> tuple[Array, Array]:
        """The states, and G·w."""
        states = self.factor.solve(self.loop.B @ w)
        return states, self.loop.C @ states + (self.loop.D @ w if self.back[2].nnz else 0.0)

    def backwards(self, z: Array) -> tuple[Array, Array]:
        """The adjoint states, and Gᴴ·z."""
        B, C, D = self.back
        states = self.factor.solve(C @ z, trans="H")
        return states, B @ states + (D @ z if D.nnz else 0.0)

    def gain(self, steps: int) -> float:
        """The largest singular value, from below."""
        vector = probes(self.loop.B.shape[1])
        vector, last, diagonal, side = vector / np.linalg.norm(vector), 0 * vector, [], [0.0]
        for _ in range(min(steps, len(vector))):
            ahead = self.backwards(self.forwards(vector)[1])[1] - side[-1] * last
            diagonal.append(np.vdot(vector, ahead).real)
            side.append(float(np.linalg.norm(ahead := ahead - diagonal[-1] * vector)))
            if not side[-1] > 1e-10 * max(diagonal):
                break
            vector, last = ahead / side[-1], vector
        if not np.isfinite([*diagonal, *side]).all():
            return np.inf
        return float(np.sqrt(max(scipy.linalg.eigvalsh_tridiagonal(diagonal, side[1:-1])[-1], 0.0)))


def gain_at(loop: Loop, frequency: float, steps: int = ROUGH) -> float:
    try:
        return Response(loop, frequency).gain(steps)
    except RuntimeError:
        return np.inf


def peak_between(loop: Loop, low: float, high: float, *others: float) -> tuple[float, float]:
    """A local peak, as (gain, frequency), unless one of the other frequencies has more."""
    options = {"xatol": 1e-4 * (high - low), "maxiter": 30}
    with np.errstate(all="ignore"):
        found = scipy.optimize.minimize_scalar(lambda w: -gain_at(loop, w), bounds=(low, high), options=options)
    return max((gain_at(loop, each, FINE), each) for each in (float(found.x), *others))


def _frequencies(loop: Loop, density: int) -> Array:
    """So many in each decade below the loop's pace, and twice as many in even steps."""
    shares = [0, *np.logspace(-DECADES, 0, density * DECADES + 1), *np.arange(2 * density) / (2 * density)]
    return np.unique(
        [*pace_of(loop) * np.array(shares), *([np.pi] if loop.dt else pace_of(loop) * np.array([10, 1e6]))]
    )


def highest_peak(loop: Loop) -> tuple[float, float]:
    """The largest gain that a sweep finds, and its frequency. The H∞ norm is at least that."""
    frequencies = _frequencies(loop, 4)
    top = int(np.argmax([gain_at(loop, each) for each in frequencies]))
    low, high = frequencies[max(top - 1, 0)], frequencies[min(top + 1, len(frequencies) - 1)]
    return peak_between(loop, low, high, frequencies[top])


def telling_frequencies(loop: Loop) -> list[float]:
    """Few enough to watch in a descent. From each to the next, the response to a random input changes about as much."""
    frequencies, probe = _frequencies(loop, 10), probes(loop.B.shape[1])
    responses = np.array([Response(loop, each).forwards(probe)[1] for each in frequencies])
    way = np.append(0, np.cumsum(np.linalg.norm(np.diff(responses, axis=0), axis=1)))
    return list(frequencies[np.unique(np.searchsorted(way, np.linspace(0, way[-1] * (1 - 1e-6), WATCHED)))])


def controller_alone(shape: Shape, order: int, integrators: int, dt: float) -> Plant:
    """The plant whose loop is the controller itself, without its integrators."""
    (m, p), is_kept = np.subtract(shape, order), np.arange(order) >= integrators
    A, ports = sp.diags_array((dt == 0) * -np.append(1.0, ~is_kept)), sp.diags_array(1.0 * is_kept)
    B, Cy = sp.block_diag([sp.csr_array((1, m)), ports]), sp.block_diag([sp.csr_array((p, 1)), ports])
    Bw, C = sp.csr_array((order + 1, p)), sp.csr_array((m, order + 1))
    return Large(A, B, Bw, C, sp.eye_array(m, m + order), dt=dt, Cy=Cy, Dyw=sp.eye_array(p + order, p))


def smooth_peak(
    plant: Plant, K: Sparse, entries: Sparse, frequencies: Sequence[float], power: int
) -> tuple[float, Array]:
    """A smooth stand-in for the logarithm of the H∞ norm, and its gradient at some entries of the gain.

    It is a Schatten norm of order 2·power over these frequencies, with a few random vectors in place of the trace.
    """
    loop, (rows, cols, _), logarithms, gradients = loop_of(plant, K), triplets(entries), [], []
    by_state, by_output = sp.csr_array(plant.B.T), sp.csr_array(plant.D.T)
    for vector, frequency in zip(probes(len(frequencies), loop.B.shape[1], PROBES), frequencies, strict=True):
        response, read, pushed, scales = Response(loop, frequency), [], [], [0.0]
        for _ in range(power):
            states, z = response.forwards(vector)
            read.append(plant.Cy @ states + plant.Dyw @ vector)
            states, ahead = response.backwards(z)
            pushed.append(by_state @ states + by_output @ z)
            vector, scales = ahead / (length := np.linalg.norm(ahead) or 1.0), [*scales, scales[-1] + np.log(length)]
            if len(read) == power // 2:
                logarithm = 2 * scales[-1]
        weights = np.exp(np.add(scales[:-1], scales[-2::-1]) - logarithm)
        products = (
            weight * (u[rows].conj() * y[cols]).real for weight, u, y in zip(weights, pushed[::-1], read, strict=True)
        )
        logarithms.append(logarithm)
        gradients.append(sum(each.sum(axis=1) for each in products))
    total = np.logaddexp.reduce(logarithms)
    return float(total) / (2 * power), np.exp(logarithms - total) @ np.array(gradients) / power
