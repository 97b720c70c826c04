"""True norms of a stable closed loop, computed without any LMI solver. Loops are dense here."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from lmikit.control.systems.plant import Loop
from lmikit.support.matrices import Array

TOLERANCE = 1e-9


@contextmanager
def quietly() -> Iterator[None]:
    """Silence warnings of ill conditioning, for results that are checked afterwards."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def balance_loop(loop: Loop) -> tuple[Loop, Array]:
    """The loop in states x/t, with powers of two t that even out its rows and columns."""
    n = len(loop.A)
    border = np.zeros((n + 1, n + 1))
    border[:n, :n] = np.abs(loop.A) * (1 - np.eye(n))
    border[:n, n], border[n, :n] = np.linalg.norm(loop.B, axis=1), np.linalg.norm(loop.C, axis=0)
    scales = scipy.linalg.lapack.dgebal(border, scale=1, permute=0)[3]
    t = scales[:n] / scales[n]
    return Loop(loop.A * t / t[:, None], loop.B / t[:, None], loop.C * t, loop.D, loop.dt), t


def gramian(A: Array, source: Array, dt: float) -> Array:
    """The X with AXAᵀ − X + source = 0, or in continuous time AX + XAᵀ + source = 0."""
    with quietly():
        X = solve_discrete_lyapunov(A, source) if dt else solve_continuous_lyapunov(A, -source)
    return np.asarray((X + X.T) / 2)


def h2_norm(loop: Loop) -> float:
    if not loop.dt and loop.D.any():
        return np.inf
    A, B, C, D, dt = balance_loop(loop)[0]
    return float(np.sqrt(max(np.sum((gramian(A.T, C.T @ C, dt) @ B) * B), 0.0) + np.sum(D**2)))


def response(loop: Loop, points: Array) -> Array:
    """C(sI − A)⁻¹B + D at each complex point s."""
    states = np.linalg.solve(points[:, None, None] * np.eye(len(loop.A)) - loop.A, loop.B[None])
    return np.asarray(loop.C @ states + loop.D)


def _largest_gain(loop: Loop, frequencies: Array) -> tuple[float, float]:
    step = 1 + 10**6 // len(loop.A) ** 2
    batches = (1j * frequencies[first : first + step] for first in range(0, len(frequencies), step))
    gains = np.concatenate([np.linalg.svd(response(loop, batch), compute_uv=False)[:, 0] for batch in batches])
    return float(gains.max()), float(frequencies[gains.argmax()])


def _crossings(loop: Loop, level: float, direct: float) -> Array:
    """Frequencies at which a singular value may equal ``level``: near-imaginary eigenvalues of the Hamiltonian."""
    A, B, C, D, _ = loop
    (l, m), n = D.shape, len(A)
    ratio = np.sqrt(np.linalg.norm(C) / np.linalg.norm(B))
    B, C, D = B * ratio / np.sqrt(level), C / ratio / np.sqrt(level), D / level
    core, corner = np.zeros((2 * n, 2 * n)), -np.eye(m + l)
    left, right = np.zeros((2 * n, m + l)), np.zeros((m + l, 2 * n))
    core[:n, :n], core[n:, n:], left[:n, :m], left[n:, m:] = A, -A.T, B, -C.T
    right[:m, n:], right[m:, :n], corner[:m, m:], corner[m:, :m] = B.T, C, D.T, D
    if not direct:
        eigenvalues = np.linalg.eigvals(core + left @ right)
    elif direct < (1 - 1e-5) * level:
        eigenvalues = np.linalg.eigvals(core - left @ np.linalg.solve(corner, right))
    else:  # the corner is nearly singular, so it stays in a pencil
        mass = np.diag(np.append(np.ones(2 * n), np.zeros(l + m)))
        with quietly():
            eigenvalues = scipy.linalg.eigvals(np.block([[core, left], [right, corner]]), mass)
        eigenvalues = eigenvalues[np.isfinite(eigenvalues)]
    # A false crossing costs one more evaluation, and a missed one a wrong norm, so the test is generous.
    near = np.abs(eigenvalues.real) <= 1e-3 * np.abs(eigenvalues) + 1e-9 * np.abs(core).max()
    return np.unique(np.abs(eigenvalues[near].imag))


def _continuous_peak(loop: Loop, guess: float) -> tuple[float, float]:
    """The level-set iteration of Boyd, Balakrishnan, Bruinsma and Steinbuch."""
    direct = float(np.linalg.svd(loop.D, compute_uv=False)[0]) if loop.D.any() else 0.0
    if not np.linalg.norm(loop.B) * np.linalg.norm(loop.C):
        return direct, np.inf
    poles = np.linalg.eigvals(loop.A)
    sharpest = np.abs(poles[np.argsort(np.abs(poles.real / poles))[:4]])
    best = max((direct, np.inf), _largest_gain(loop, np.unique([0.0, guess if np.isfinite(guess) else 0.0, *sharpest])))
    if best[0] == 0:  # a transfer function of degree n that is zero at n + 1 frequencies is zero
        best = _largest_gain(loop, np.abs(poles).max() * np.arange(1, len(poles) + 2) / np.pi)
    for _ in range(100 if best[0] > 0 else 0):
        crossings = _crossings(loop, (1 + 2 * TOLERANCE) * best[0], direct)
        if not len(crossings):
            break
        # Crossings very near 0 or ∞ are ill-conditioned and may be missing, so both ends get a trial too.
        edges = np.concatenate([[0.0], crossings, [3 * crossings[-1]]])
        low, high = edges[:-1], edges[1:]
        found = _largest_gain(loop, np.append((low + high) / 2, np.sqrt(low * high)[high > 4 * low]))
        previous, best = best[0], max(best, found)
        if best[0] <= (1 + TOLERANCE) * previous:
            break
    return best


def hinf_peak(loop: Loop, guess: complex = 0j) -> tuple[float, complex]:
    """The H∞ norm, and the point s or z at which it is reached (``inf`` for the direct term).

    A discrete loop is mapped by z = ±(1 + s)/(1 − s), which keeps the norm and turns the symplectic pencil into a
    Hamiltonian. The sign keeps the poles away from the image of s = ∞.
    """
    loop = balance_loop(loop)[0]
    if not loop.dt:
        norm, frequency = _continuous_peak(loop, abs(guess))
        return norm, complex(0, frequency)
    poles, unit = np.linalg.eigvals(loop.A), np.eye(len(loop.A))
    sign = 1.0 if np.abs(poles + 1).min() >= min(0.1, np.abs(poles - 1).min()) else -1.0
    inverse = np.linalg.inv(sign * loop.A + unit)
    B = sign * inverse @ loop.B
    A, C = inverse @ (sign * loop.A - unit), np.sqrt(2) * loop.C @ inverse
    mapped = Loop(A, np.sqrt(2) * B, C, loop.D - loop.C @ B, 0.0)
    norm, frequency = _continuous_peak(mapped, min(abs(np.tan(np.angle(sign * guess) / 2)), 1e8))
    return norm, sign * complex(np.exp(2j * np.arctan(frequency)))


def hinf_norm(loop: Loop) -> float:
    return hinf_peak(loop)[0]


def norm_of(loop: Loop, objective: str) -> float:
    return hinf_norm(loop) if objective == "hinf" else h2_norm(loop)
