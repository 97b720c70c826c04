"""What a design aims at where nothing else is asked: a moderate gain, and poles at the plant's own pace.

The aim is an H2 cost. Each state is weighed against the swing that the inputs give it within the plant's slow time
scale, so its unit does not matter. The heaviest weights are then cut until the centralized gain is at most
a set number of times that of LQR with Q = I and R = I, since only the user's units can tell what a large gain is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.linalg

from lmikit.control import settings
from lmikit.control.analysis.coordinates import even_out, least_pace
from lmikit.control.analysis.effort import gain_size
from lmikit.control.analysis.games import central_controller, central_gain
from lmikit.control.analysis.norms import quietly
from lmikit.control.analysis.riccati import Riccati, decay
from lmikit.control.controllers import FullOrder, StateGain
from lmikit.control.goals.h2 import H2
from lmikit.control.goals.hinf import Gamma, Hinf
from lmikit.control.goals.norm import Norm
from lmikit.control.goals.poles import Decay
from lmikit.control.methods import METHODS
from lmikit.control.request.request import Request
from lmikit.control.systems import Plant, Region, dense_plant
from lmikit.control.systems.feedback import changed
from lmikit.support.matrices import Array, Matrix, dense, diagonal, identity, place

STANDSTILL = 1e-6  # a pole this slow, beside the entries of a balanced A, counts as an integrator
HEAVIEST = 1e12  # of a weight
BISECTIONS = 5


def _swings(bare: Plant, regions: Sequence[Region]) -> Array:
    """The response of each state to the inputs, if the past is forgotten at the slow pace of the plant."""
    change, unit = dense(bare.A) - bool(bare.dt) * np.eye(bare.states), np.eye(bare.states)
    poles, size = np.linalg.eigvals(change), np.abs(scipy.linalg.lapack.dgebal(change, scale=1)[0]).max()
    moving = np.abs(poles)[np.abs(poles) > STANDSTILL * size]
    slow = float(np.quantile(moving, 0.25, method="lower")) if len(moving) else 0.0
    shift = max(poles.real.max(), 0.0) + (max(slow, least_pace(bare, regions)) or size)
    points = shift + 1j * np.unique(np.quantile(np.abs(poles.imag), [0, 0.5, 1], method="nearest"))
    responses = [np.linalg.norm(np.linalg.solve(s * unit - change, dense(bare.B)), axis=1) for s in points]
    return np.asarray(np.max(responses, axis=0))


def _moderate(bare: Plant, wanted: Array) -> tuple[Array, Array]:
    """The weights, with the heaviest cut down as far as the gain demands; and the cost to go of each state."""
    A, B = dense(bare.A), dense(bare.B)

    def solved(weights: Array) -> tuple[float, Array]:
        equation = Riccati(A, B, np.diag(weights**2), np.eye(bare.inputs), 0 * B, bare.dt)
        try:
            return gain_size(equation.gain(X := equation.solution())), X.diagonal()
        except np.linalg.LinAlgError:
            return np.inf, weights**2

    plain, costs = solved(np.ones(bare.states))
    if (first := solved(wanted))[0] <= settings.LARGEST_AIM * plain and first[0] < np.inf:
        return wanted, first[1]
    low, high, weights = 1.0, max(wanted.max(), 1.0), np.ones(bare.states)
    for _ in range(BISECTIONS):
        size, found = solved(trial := np.minimum(wanted, cut := np.sqrt(low * high)))
        if size <= settings.LARGEST_AIM * plain and size < np.inf:
            low, weights, costs = cut, trial, found
        else:
            high = cut
    return weights, costs


def state_weights(
    A: Matrix, B: Matrix, dt: float, regions: Sequence[Region], *, is_rough: bool = False
) -> tuple[Array, Array]:
    """The weight of each state beside a weight of 1 on each input, and a push on it that costs as much as any other.

    Rough ones need no dense matrix.
    """
    bare = Plant(A, B, dt=dt)
    if is_rough or not abs(B).sum():
        coordinates = even_out(bare, regions)
        t = coordinates.T.diagonal()
        return (np.median(coordinates.inputs) if bare.inputs else 1.0) / t, t
    with quietly():
        swings = _swings(bare, regions)
        weights, costs = _moderate(bare, 1 / np.maximum(np.where(swings > 0, swings, swings.max()), 1 / HEAVIEST))
        return weights, np.where(costs > 0, costs**-0.5, 1 / weights)


@dataclass(frozen=True)
class Usual:
    """The size of the gain and the decay of the slowest pole that the aim gives, if the controller reads everything."""

    gain: float
    decay: float


@lru_cache(maxsize=1)
def usual(request: Request) -> Usual:
    """The gain is at least 1. Where the aim has no design, no gain counts as large and no pole as slow."""
    controller = FullOrder(None) if request.is_output else StateGain(None)
    whole = Request(request.plants[:1], controller, request.stabilizing().goals, METHODS["centralized"])
    plant = dense_plant(request_for_aim(whole, is_rough=False).plant)
    try:
        with quietly():
            K = central_gain(plant, np.inf)
            order, whole_gain = (plant.states, central_controller(plant, np.inf).gain) if request.is_output else (0, K)
            return Usual(max(gain_size(whole_gain, order, plant.dt), 1.0), decay(plant.A + plant.B @ K, plant.dt))
    except (np.linalg.LinAlgError, ValueError):
        return Usual(np.inf, 0.0)


def with_decay(request: Request, decay: float) -> Request:
    """The request for poles that are this far inside the stable region."""
    dt, others = request.plant.dt, (goal for goal in request.required if not isinstance(goal, Decay))
    return request.keeping(Decay(-float(np.log1p(-min(decay, 0.9))) / dt if dt else decay), *others)


def request_for_aim(request: Request, *, is_rough: bool) -> Request:
    """The request for the least H2 norm under these weights, in place of one for stability alone.

    A controller with states also gets noise on its measurements, or its best poles would be infinitely fast. If its
    order is fixed, it needs a feedthrough, which only the H∞ norm allows beside that noise.
    """
    first, regions = request.plant, request.regions
    (n, m), p = first.B.shape, first.measurements if request.order and request.is_output else 0
    weights, pushes = state_weights(first.A, first.B, first.dt, regions, is_rough=is_rough)
    if p:
        pushes = state_weights(first.A.T, first.Cy.T, first.dt, regions, is_rough=is_rough)[0]
    Bw, C = place([(0, 0, diagonal(pushes))], (n, n + p)), place([(0, 0, diagonal(weights))], (n + m, n))
    D, Dyw = place([(n, 0, identity(m))], (n + m, m)), np.eye(p, n + p, n) if p else None
    for is_left, X in request.fixed_modes.vectors if request.goals.keeps_marginal else ():
        if is_left:
            Bw = _blind_to(X[:n], Bw.T).T
        else:
            C = _blind_to(X[:n], C)

    def aimed(plant: Plant) -> Plant:
        own = Plant(plant.A, plant.B, Bw, C, D, dt=plant.dt, Cy=plant.Cy, Dyw=Dyw, Dyu=plant.Dyu)
        return _beside(plant, own) if request.norms else own

    objective: Norm = H2() if request.controller.has_lmi or not p else Gamma()
    required = request.required
    if request.norms:  # they keep their own w and z, and the aim's come after those
        w, z = range(first.Bw.shape[1]), range(first.C.shape[0])
        required = tuple(
            replace(goal, w=goal.w or w, z=goal.z or z) if isinstance(goal, Norm) else goal for goal in required
        )
        objective = (H2 if objective.name == "h2" else Hinf)(
            range(len(w), len(w) + Bw.shape[1]), range(len(z), len(z) + n + m)
        )
    return request.with_plants(aimed).with_goals(objective=objective, required=required, is_aim=True)


def _blind_to(X: Array, rows: Matrix) -> Array:
    """The nearest rows, in their own measure, that do not see these vectors."""
    seen = dense(rows) @ X
    return np.asarray(dense(rows) - seen @ np.linalg.lstsq(seen, dense(rows))[0])


def _beside(one: Plant, other: Plant) -> Plant:
    Bw, Dyw = (np.hstack([dense(getattr(plant, name)) for plant in (one, other)]) for name in ("Bw", "Dyw"))
    C, D = (np.vstack([dense(getattr(plant, name)) for plant in (one, other)]) for name in ("C", "D"))
    return changed(one, Bw=Bw, C=C, D=D, Dw=scipy.linalg.block_diag(dense(one.Dw), dense(other.Dw)), Dyw=Dyw)
