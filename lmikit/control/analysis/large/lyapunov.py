"""Prove stability or a bound on the H2 norm of a large loop, with a sparse Lyapunov matrix.

P is the Gramian of CᵀC + δI. So L(P) + CᵀC is near −δI, and is proven negative by its dominant diagonal. The proof uses
P alone, and nothing of how it was found.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.large.frames import Frame, longest, terms_of
from lmikit.control.analysis.large.gramians import gramians, grid_for, squares
from lmikit.control.systems.feedback import loop_of
from lmikit.control.systems.plant import Loop, Plant
from lmikit.support.clock import Clock
from lmikit.support.definite import UNIT_ROUND_OFF, is_proven_positive
from lmikit.support.matrices import Sparse
from lmikit.support.tiles import Tiles

ACCURACIES = (1e-11, 1e-15)  # of the Gramians, in turn
SLACKS = (2e-5, 1e-3, 1e-2, 1e-1)  # by which the bound stands above the norm, in turn
STRIP = 500_000  # entries of P that are multiplied at once


def _decreases(P: Sparse, loop: Loop, terms: Loop, roundings: int) -> bool:
    """Whether L(P) + CᵀC ≺ 0, for each loop within the round-off of this one."""
    (A, _, C, _, dt), n = loop, P.shape[0]
    back, sights, ones, sizes = sp.csr_array(A.T), sp.csr_array(C.T @ C), np.ones(n), abs(P)
    pushed = terms.A.T @ (sizes @ (terms.A @ ones if dt else ones)) + sizes @ (ones if dt else terms.A @ ones)
    roundings = 2 * (roundings + longest(terms.A)) + longest(terms.C) + longest(P) * 3 + 8
    noise = roundings * UNIT_ROUND_OFF * (pushed + terms.C.T @ (terms.C @ ones))
    for start in range(0, n, step := max(1, STRIP * n // max(P.nnz, 1))):
        rows = slice(start, start + step)
        half = back[rows] @ P
        change = (half @ A - P[rows] if dt else half + P[rows] @ A) + sights[rows]
        if not (1.001 * (abs(change).sum(axis=1) + noise[rows]) < -2 * change.diagonal(start)).all():
            return False
    return True


def _is_below(P: Sparse, loop: Loop, terms: Loop, roundings: int, bound: float) -> bool:
    """Whether tr(BᵀPB + DᵀD) < bound²."""
    (_, pushes, direct), (_, sizes, direct_size) = squares(loop), squares(terms)
    roundings = 2 * roundings + longest(terms.B) + sizes.nnz + sp.csr_array(terms.D).nnz + 4
    noise = roundings * UNIT_ROUND_OFF * (abs(P).multiply(sizes).sum() + direct_size + bound**2)
    return bool(P.multiply(pushes).sum() + direct + noise < bound**2)


def proves(P: Sparse, plant: Plant, K: Sparse, bound: float | None) -> bool:
    """Stability; and with a bound, that the H2 norm is below it."""
    loop, (terms, roundings) = loop_of(plant, K), terms_of(plant, K)
    if bound is None:
        loop, terms = loop._replace(C=loop.C[:0]), terms._replace(C=terms.C[:0])
    elif (not plant.dt and abs(loop.D).sum()) or not _is_below(P, loop, terms, roundings, bound):
        return False
    return not (P != P.T).nnz and _decreases(P, loop, terms, roundings) and is_proven_positive(P)


@dataclass(frozen=True)
class VarianceBound:
    """P is for the user's states. It is None where the norm was computed, but no bound that was asked is proven."""

    P: Sparse | None
    norm: float = 0.0
    bound: float | None = None


def _in_users_states(P: Sparse, frame: Frame) -> Sparse:
    return frame.inverse.T @ P @ frame.inverse


def prove_stable(plant: Plant, K: Sparse, clock: Clock) -> Sparse | None:
    """This raises ``Unstable`` or ``Exhausted`` where there is no Gramian."""
    frame, unit = Frame.around(plant, K), sp.eye_array(plant.states, format="csr")
    A = loop_of(frame.plant, K).A
    for accuracy in (1e-7, *ACCURACIES):
        P = gramians(A, plant.dt, [unit], None, grid_for(A, clock), accuracy).sights[0].sparse()
        if proves(P, frame.plant, K, None):
            return _in_users_states(P, frame)
    return None


def _candidates(own: Tiles, extra: Tiles, loop: Loop, ceiling: float) -> Iterator[tuple[float, float, Sparse | None]]:
    """The norm, a bound, and the P for which δ takes most of the room between them."""
    _, pushes, direct = squares(loop)
    reach = own.grid.of(pushes)
    norm, price = float(np.sqrt(max(reach.inner(own) + direct, 0.0))), reach.inner(extra)
    for bound in dict.fromkeys(min((norm or 1e-12) * (1 + slack), ceiling) for slack in SLACKS):
        share = 0.9 * (bound**2 - norm**2) / price if price else own.peak / extra.peak or 1.0
        yield norm, bound, (own + extra * share).sparse() if bound > norm else None


def prove_h2(plant: Plant, K: Sparse, clock: Clock, ceiling: float = np.inf) -> VarianceBound:
    """The H2 norm, and a bound just above it but not above the ceiling. It raises as ``prove_stable`` does."""
    frame, unit = Frame.around(plant, K), sp.eye_array(plant.states, format="csr")
    loop = loop_of(frame.plant, K)
    for accuracy in ACCURACIES:
        own, extra = gramians(
            loop.A, loop.dt, [loop.C.T @ loop.C, unit], None, grid_for(loop.A, clock), accuracy
        ).sights
        for norm, bound, P in _candidates(own, extra, loop, ceiling):
            if P is None:
                return VarianceBound(None, norm)
            if bound > norm * (1 + 1.01 * SLACKS[1]) > 0 and accuracy != ACCURACIES[-1]:
                break
            if proves(P, frame.plant, K, bound):
                return VarianceBound(_in_users_states(P, frame), norm, bound)
    return VarianceBound(None, norm)
