"""Check that a matrix P proves stability or a bound on a norm, and find such a P without an LMI solver.

With L(P) = AᵀPA − P (in continuous time AᵀP + PA) and P ≻ 0, the inequalities are:

    stability   L(P) ≺ 0
    H2          L(P) + CᵀC ≺ 0 and tr(BᵀPB + DᵀD) < bound²
    H∞          [L(P), AᵀPB; *, BᵀPB − γI] + [C, D]ᵀ[C, D]/γ ≺ 0, in continuous time with PB and −γI as last column
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from lmikit.control.norms import balanced, gramian, hinf_norm, quietly
from lmikit.control.plant import Loop
from lmikit.support.matrices import Array, is_positive_definite


def _clearly_positive(matrix: Array, magnitude: Array) -> bool:
    """Positive definite by more than the round-off of terms with these diagonal magnitudes."""
    return is_positive_definite((matrix + matrix.T) / 2 - np.diag(4 * np.finfo(float).eps * magnitude))


def proves(P: Array, loop: Loop, objective: str, bound: float) -> bool:
    A, B, C, D, dt = loop
    if not _clearly_positive(P, np.abs(P.diagonal())):
        return False
    step, output = (np.hstack([A, B]), np.hstack([C, D]) / np.sqrt(bound)) if objective == "hinf" else (A, C)
    now = np.eye(*step.shape)
    supply = np.zeros((step.shape[1],) * 2) if objective == "stabilize" else output.T @ output
    if objective == "hinf":
        supply[len(A) :, len(A) :] -= bound * np.eye(B.shape[1])
    if dt:
        change = step.T @ P @ step - now.T @ P @ now
        magnitude = (np.abs(step) * (np.abs(P) @ np.abs(step))).sum(axis=0) + P.diagonal() @ now
    else:
        change, magnitude = 2 * now.T @ P @ step, 2 * (now * (np.abs(P) @ np.abs(step))).sum(axis=0)
    if not _clearly_positive(-change - supply, magnitude + np.abs(supply.diagonal())):
        return False
    return objective != "h2" or bool(np.sum((P @ B) * B) + np.sum(D**2) < bound**2)


def _candidates(loop: Loop, objective: str, bound: float, norm: float) -> Iterator[Array]:
    """Solutions of Lyapunov or Riccati equations, with as much extra weight on the state as the bound allows."""
    A, B, C, D, dt = loop
    n, unit = len(A), np.eye(len(A))
    if objective == "stabilize":
        yield gramian(A.T, unit, dt)
        return
    room = (bound**2 - norm**2) / 2
    reach = gramian(A, B @ B.T, dt)
    weights = [unit, *(np.linalg.inv(reach + floor * np.trace(reach) * unit) for floor in (1e-6, 1e-12) if reach.any())]
    for weight in ((weight + weight.T) / 2 for weight in weights):
        if objective == "h2":
            extra = gramian(A.T, weight, dt)
            yield gramian(A.T, C.T @ C, dt) + room / (np.sum((extra @ B) * B) or 1.0) * extra
            continue
        state_norm = hinf_norm(Loop(A, B, np.linalg.cholesky(weight).T, np.zeros((n, B.shape[1])), dt))
        source = (C.T @ C + room / 2 / (state_norm**2 or 1.0) * weight) / bound
        corner = (D.T @ D - (bound**2 - room) * np.eye(B.shape[1])) / bound
        riccati = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
        try:
            yield riccati(A, B, (source + source.T) / 2, (corner + corner.T) / 2, s=C.T @ D / bound)
        except (np.linalg.LinAlgError, ValueError):
            continue


def find_proof(loop: Loop, objective: str, bound: float, norm: float, hint: Array | None = None) -> Array | None:
    """A P that proves the bound for a stable loop with this true norm: the hint if it does."""
    with quietly():
        if hint is not None and proves(hint, loop, objective, bound):
            return hint
        even, t = balanced(loop)
        try:
            for candidate in _candidates(even, objective, bound, norm):
                P = (candidate + candidate.T) / 2 / np.outer(t, t)
                if proves(P, loop, objective, bound):
                    return np.asarray(P)
        except np.linalg.LinAlgError:
            pass
    return None
