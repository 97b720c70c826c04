"""The check that makes a design "certified". It uses no solver."""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.control.analysis.effort import gain_size, is_within
from lmikit.control.analysis.lyapunov import find_fine_proof, find_proof
from lmikit.control.analysis.norms import norm_of
from lmikit.control.convex.formulation import Witness, witnessed_bound
from lmikit.control.request.request import Request
from lmikit.control.request.result import DesignStatus, Result
from lmikit.control.systems.feedback import Measured, loop_of
from lmikit.control.systems.plant import LARGEST, Loop, Plant
from lmikit.support.matrices import Array, Matrix, dense, entries_at, triplets

SLACKS = (2e-5, 1e-4, 4e-4, 1e-2)  # by which a bound may stand above what is claimed, tried in turn
FINE_SLACK = 4e-4  # from which a proof in exact arithmetic is better than a looser bound


def format_pole(pole: complex) -> str:
    return f"{pole.real:.6g}" if abs(pole.imag) <= 1e-9 * abs(pole) else f"{pole.real:.6g} ± {abs(pole.imag):.6g}j"


def pattern_violation(request: Request, K: Matrix) -> str | None:
    if request.network is None or request.method == "centralized":
        return None
    rows, cols, values = triplets(K)
    if len(outside := np.flatnonzero(entries_at(request.gain_pattern, rows, cols) == 0)):
        first = outside[0]
        return f"K[{rows[first]}, {cols[first]}] is {values[first]:.3g}, but the network allows only 0 there."
    return None


def _size_violation(request: Request, K: Matrix) -> str | None:
    order, dt = request.controller_states, request.plant.dt
    if request.gain_limit is None or is_within(K, request.gain_limit, order, dt):
        return None
    return f"The gain has the norm {gain_size(K, order, dt):.6g}, which is above gain_limit={request.gain_limit:.6g}."


def _balanced(matrix: Array) -> Array:
    return np.asarray(scipy.linalg.matrix_balance(matrix, permute=False)[0])


def _pole_violation(request: Request, loop: Loop) -> str | None:
    poles = np.linalg.eigvals(loop.A)
    for region in request.regions:
        if (excess := region.excess(poles)).max() >= 0:
            return f"The closed loop has a pole at {format_pole(poles[excess.argmax()])}, which breaks {region.name}."
    return None


def violation(request: Request, K: Matrix) -> str | None:
    """The first requirement on the pattern, the size or the poles that the gain breaks."""
    if not np.abs(K.data if sp.issparse(K) else K).max(initial=0) < LARGEST:
        return "The gain is too large for floating point."
    if (cause := pattern_violation(request, K) or _size_violation(request, K)) or request.is_large:
        return cause
    plant = request.gain_plant
    if request.is_output and plant.Dyu.any() and not np.linalg.cond(np.eye(len(K)) - _balanced(K @ plant.Dyu)) < 1e8:
        return "The loop through Dyu is not well posed: I − K·Dyu is singular, or nearly."
    for number, plant in enumerate(request.gain_plants):
        if cause := _pole_violation(request, loop_of(plant, K).dense()):
            return cause if len(request.plants) == 1 else f"At vertex {number}: {cause}"
    return None


def as_state_feedback(request: Request, K: Matrix) -> tuple[Request, Matrix]:
    """The closed loops of output feedback over a polytope, as plants whose one input does nothing; and the gain 0.

    Where both the actuators and the sensors vary, the loop is bilinear in the vertices, and so has one for each pair.
    """
    plants, first = request.gain_plants, request.gain_plant

    def varies(*names: str) -> bool:
        return any(not np.array_equal(getattr(plant, name), getattr(first, name)) for plant in plants for name in names)

    pairs = product(plants, repeat=2) if varies("B", "D") and varies("Cy", "Dyw") else zip(plants, plants, strict=True)
    mixed = (
        Measured(one.A, one.B, one.Bw, one.C, one.D, one.Dw, one.dt, Cy=other.Cy, Dyw=other.Dyw) for one, other in pairs
    )
    loops = tuple(
        Plant(A, np.zeros((len(A), 1)), B, C, None, D, dt) for A, B, C, D, dt in (loop_of(each, K) for each in mixed)
    )
    closed = Request(
        loops,
        None,
        request.objective,
        "invariant",
        gamma=request.gamma,
        decay_rate=request.decay_rate,
        pole_disk=request.pole_disk,
    )
    return closed, np.zeros((1, first.states))


def _proofs(
    request: Request, K: Matrix, objective: str, norms: list[float], claimed: float, ceiling: float, hint: Array | None
) -> tuple[float, tuple[Array, ...]] | None:
    """The first bound near what is claimed for which each loop has a Lyapunov matrix that proves it."""
    least = max(claimed, *norms) or 1e-12
    for slack in SLACKS:
        bound = min(least * (1 + slack), ceiling)
        found = [
            find_proof(plant, dense(K), objective, bound, norm, hint)
            for plant, norm in zip(request.gain_plants, norms, strict=True)
        ]
        if slack >= FINE_SLACK or bound == ceiling or objective == "stabilize":
            found = [
                find_fine_proof(plant, dense(K), objective, bound, norm) if P is None else P
                for P, plant, norm in zip(found, request.gain_plants, norms, strict=True)
            ]
        if all(P is not None for P in found):
            return bound, tuple(P for P in found if P is not None)
        if objective == "stabilize" or bound == ceiling:
            break
    return None


def check_gain(
    request: Request,
    K: Matrix,
    claimed: float = 0.0,
    hint: Array | None = None,
    witness: Witness | None = None,
    *,
    exactly: bool = False,
) -> Result:
    """Certify a gain, with a bound just above the larger of ``claimed`` and its true norm, or ``exactly`` that.

    The result is infeasible if the gain breaks a requirement, and undecided if no proof was found that it does not.
    ``hint`` is a Lyapunov matrix to try first. Without a witness, only the vertices of a polytope are checked.
    """
    objective, level = request.objective, request.gamma or np.inf
    ceiling = min(claimed if exactly and objective != "stabilize" else np.inf, level if objective == "hinf" else np.inf)

    if cause := violation(request, K):
        return Result.infeasible(request, cause)
    if witness is not None:
        proven = witnessed_bound(*(as_state_feedback(request, K) if request.is_output else (request, K)), witness)
        if proven is None or proven > ceiling * (1 + 1e-12):
            return Result.undecided(request, "The LMI does not hold strictly with this gain.")
        claimed = max(claimed, proven)
    checked = (
        "the pattern and, by a sparse factorization, the LMI"
        if request.is_large
        else "the pattern, the poles and the Lyapunov inequality"
    )
    design = Result(DesignStatus.CERTIFIED, request, (f"Checked without the solver: {checked}.",), K=K, witness=witness)
    if request.is_large:
        return replace(design, bound=None if objective == "stabilize" else claimed)

    loops = [loop_of(plant, K).dense() for plant in request.gain_plants]
    norms = [0.0 if objective == "stabilize" else norm_of(loop, objective) for loop in loops]
    if max(norms) == np.inf:
        return Result.infeasible(request, "The H2 norm is infinite, because w reaches z directly in continuous time.")
    if request.gamma is not None:
        peaks = norms if objective == "hinf" else [norm_of(loop, "hinf") for loop in loops]
        if max(peaks) >= level:
            return Result.infeasible(request, f"The H∞ norm is {max(peaks):.6g}, which is not below {level:.6g}.")
        if objective == "h2" and _proofs(request, K, "hinf", peaks, level, level, None) is None:
            return Result.undecided(request, "No Lyapunov matrix was found that proves the H∞ level.")
    if max(norms) >= ceiling:
        return Result.infeasible(request, f"The norm is {max(norms):.6g}, which is not below the bound {ceiling:.6g}.")
    proof = _proofs(request, K, objective, norms, claimed, ceiling, hint)
    if proof is None:
        return Result.undecided(request, "The loop is too ill-conditioned for a Lyapunov matrix to be checked.")
    if objective == "stabilize":
        return replace(design, P=proof[1])
    inequality = "bounded-real" if objective == "hinf" else "Lyapunov"
    message = f"Checked without the solver: the pattern, the poles, the {inequality} inequality and the true norm."
    return replace(design, causes=(message,), bound=proof[0], norm=max(norms), P=proof[1])
