"""Pole regions for a large loop. Each comes down to the stability of other loops, and one pole can refute it."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, eigs, splu

from lmikit.control.analysis.large.responses import probes
from lmikit.control.systems.feedback import Large
from lmikit.control.systems.plant import Plant
from lmikit.control.systems.regions import Region, Side, turn_of
from lmikit.support.blocks import groups_of
from lmikit.support.matrices import Sparse, dense

SMALL_GROUP = 300  # states whose poles are all computed
CERTAIN = 1e3  # times its error, by which a pole must be outside


def _turned(plant: Plant, side: Side) -> Plant:
    turn, halves = turn_of(side.normal), np.eye(2)
    A = sp.kron(plant.A, turn) - side.centre * sp.eye_array(2 * plant.states)
    B, D = (sp.hstack([sp.kron(M, each[:, [k]]) for k in (0, 1)]) for M, each in ((plant.B, turn), (plant.D, halves)))
    Cy = sp.vstack([sp.kron(plant.Cy, halves[[k]]) for k in (0, 1)])
    return Large(A, B, sp.kron(plant.Bw, halves), sp.kron(plant.C, halves), D, dt=0, Cy=Cy)


def stability_view(plant: Plant, side: Side) -> Plant:
    """Make a plant whose loop is stable if the poles are inside the side. It takes its gain from ``gain_for``."""
    if side.normal != 1:
        return _turned(plant, side)
    size, A = side.radius or 1.0, plant.A - side.centre * sp.eye_array(plant.states)
    others = {name: getattr(plant, name) for name in ("Bw", "C", "D", "Dw", "Cy", "Dyw")}
    return Large(A / size, plant.B / size, **others, dt=float(side.radius is not None))


def gain_for(view: Plant, K: Sparse) -> Sparse:
    return K if view.inputs == K.shape[0] else sp.block_diag([K, K], "csr")


def _sharpened(A: Sparse, pole: complex) -> tuple[complex, float]:
    """Rayleigh's iteration from both sides: a pole, and its error. That is large where the loop is far from normal."""
    left, right, size = *probes(2, A.shape[0]), abs(A).sum(axis=1).max()
    for step in range(8):
        factor = splu(sp.csc_array(A - (pole + 1e-12j * size) * sp.eye_array(A.shape[0])))
        left, right = (each / np.linalg.norm(each) for each in (factor.solve(left, "H"), factor.solve(right)))
        pole = np.vdot(left, A @ right) / np.vdot(left, right) if step > 1 else pole
    return complex(pole), float((np.linalg.norm(A @ right - pole * right) + 1e-15 * size) / abs(np.vdot(left, right)))


def pole_outside(A: Sparse, region: Region) -> complex | None:
    """A pole that is outside the region beyond doubt. There may be one even if none is found."""
    found = []
    for group in groups_of(A != 0):
        if len(group) == 1:
            found.append(complex(A[group[0], group[0]]))
            continue
        block, shift = A[group][:, group], region.centre * sp.eye_array(len(group))
        with np.errstate(all="ignore"), suppress(RuntimeError, ArpackError):
            if len(group) <= SMALL_GROUP:
                guesses = np.linalg.eigvals(dense(block))
            else:
                options = {"which": "LM" if region.radius else "LR", "v0": probes(len(group)).real, "maxiter": 30}
                guesses = region.centre + eigs(block - shift, 2, ncv=60, tol=0.05, return_eigenvectors=False, **options)
            if (excess := region.excess(guesses)).max() < 0 and len(group) <= SMALL_GROUP:
                continue
            pole, error = _sharpened(block, guesses[excess.argmax()])
            if region.for_any_pole().excess(np.array(pole)) > CERTAIN * error:
                return pole
    return next((pole for pole in found if region.excess(np.array(pole)) >= 0), None)
