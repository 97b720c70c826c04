"""Simpler requests, whose designs are those of a request or at least a start for it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lmikit.control.analysis.marginal import discounted, moved
from lmikit.control.controllers import FullOrder, OutputGain, Shaped, StateGain
from lmikit.control.controllers.shaped import Whole
from lmikit.control.goals.goal import Goals
from lmikit.control.goals.norm import Norm
from lmikit.control.goals.poles import InRegions
from lmikit.control.methods import METHODS
from lmikit.control.request.request import Request
from lmikit.control.systems import Controller, Plant, augment
from lmikit.control.systems.feedback import measured
from lmikit.control.systems.plant import ALL_MATRICES
from lmikit.support.matrices import Array, Matrix, dense

SNAP = 300  # leaks: how far from a leaky mode a controller's pole may be that is meant to cancel it


class StandIn(NamedTuple):
    """A request that the convex design takes as it is. If it ``is_exact``, it asks the same of a gain."""

    request: Request
    is_exact: bool


def _narrowed(request: Request, goal: Norm) -> tuple[Plant, ...]:
    """The goal's views, with the states of its weight among those of the plant."""
    views = (goal.views(augment(plant, 0) if request.is_output else plant, 0)[0] for plant in request.plants)
    return tuple(Plant(**{name: getattr(view, name) for name in ALL_MATRICES}, dt=view.dt) for view in views)


def _static(request: Request) -> Request:
    """A gain without states or delays on the same graph."""
    return replace(request, controller=(OutputGain if request.is_output else StateGain)(request.network))


def _settled(request: Request) -> StandIn:
    """Without the marginal modes that no controller on the graph moves."""
    found = _static(request).unmovable(_static(request).gain_plants, may_leak=True)
    plants = tuple(Plant(**{name: getattr(each, name) for name in ALL_MATRICES}, dt=each.dt) for each in found.plants)
    kept = (goal for goal in request.required if not (found.leaks and isinstance(goal, InRegions)))
    settled = replace(request, plants=plants).with_goals(required=tuple(kept), keeps_marginal=False, is_settled=True)
    return StandIn(settled, not found.leaks and all(isinstance(goal, Norm | InRegions) for goal in request.required))


def stand_in(request: Request) -> StandIn | None:
    """None if the request needs none."""
    simple, is_exact = _static(request) if request.is_shaped else request, not request.is_shaped
    first, *others = request.norms if request.has_norm else [None]
    if first is not None and not first.is_plain and (not first.has_lmi or not others):
        goal = first if first.has_lmi or request.is_output else replace(first, weight=None)
        kept = tuple(
            each for each in request.required if not isinstance(each, Norm) and (goal.has_lmi or not each.needs_plant)
        )
        simple = replace(simple, plants=_narrowed(request, goal)).with_goals(objective=first.plain(), required=kept)
        simple = replace(simple, controller=FullOrder(request.network)) if request.controller.is_central else simple
        is_exact &= goal is first and kept == request.required
    if request.goals.keeps_marginal:
        simple, is_same = _settled(simple)
        is_exact &= is_same
    return None if simple is request else StandIn(simple, is_exact)


def alone(request: Request, goal: Norm) -> Request:
    """Make the request for this norm alone, whose optimum no controller of the request beats.

    A loop that keeps a marginal mode is not stable, so the optimum of stable loops says nothing of it. It is stable if
    the future is discounted, and that does not raise its norm.
    """
    controller, plants = OutputGain(None) if request.is_output else StateGain(None), _narrowed(request, goal)
    if request.goals.keeps_marginal or request.goals.is_settled:
        plants = tuple(map(discounted, plants))
    return Request(plants, controller, Goals(goal.plain()), METHODS["centralized"])


def leaving_alone(request: Request) -> Request | None:
    """The request whose controller does not touch the marginal modes that z does not see or w does not excite.

    None if it cannot touch them anyway, or could then do nothing.
    """
    if request.controller.is_central or not request.has_norm:
        return None
    plants, layout = [request.watched(plant) for plant in _static(request).gain_plants], request.searched_layout
    plant, fixed = measured(plants[0]), Controller.of_gain(layout.offset, request.order, request.plant.dt)
    for is_left, X in moved(plants, np.zeros(fixed.D.shape), request.regions).vectors:
        A, Cy, own, into = (
            (plant.A.T, plant.B.T, fixed.A.T, fixed.C.T) if is_left else (plant.A, plant.Cy, fixed.A, fixed.B)
        )
        Y, terms = Cy @ X, np.abs(Cy) @ np.abs(X)
        Y, modes = Y * (np.abs(Y) > 1e-10 * terms), np.linalg.lstsq(X, A @ X)[0]
        # The states of a delay line follow the mode.
        follow = np.kron(np.eye(len(own)), modes.T) - np.kron(own, np.eye(len(modes)))
        states = np.linalg.lstsq(follow, (into @ Y).ravel())[0].reshape(len(own), len(modes))
        layout = layout.blind_to(np.vstack([Y, states]), is_left=is_left)
    if not 0 < layout.count < request.searched_layout.count:
        return None
    return replace(request, controller=Shaped(request.network, Whole(layout), request.is_output))


def with_exact_poles(request: Request, K: Matrix) -> Matrix:
    """A search sees a weight's integrator as a slow pole. The controller's pole beside it becomes a true one."""
    if not (request.goals.keeps_marginal and request.order) or request.is_shaped:
        return K
    leaks = [leak for goal in request.norms for leak in request.unmovable(request.views(goal)[0], may_leak=True).leaks]
    own, owners = Controller.of_gain(K := np.array(dense(K)), request.order, request.plant.dt), request.layout.owners[1]

    def exact(pole: complex) -> complex | None:
        return next((mode for mode, leak in leaks if abs(pole - mode) <= SNAP * leak), None)

    for states in (
        np.flatnonzero(owners[-request.order :] == agent) for agent in set(owners[-request.order :]) if leaks
    ):
        # In Schur's form those poles get states of their own, which no round-off couples to the others.
        block = np.ix_(states, states)
        T, Z, count = scipy.linalg.schur(own.A[block].T, sort=lambda x, y: exact(complex(x, y)) is not None)
        poles, vectors = np.linalg.eig(T[:count, :count])
        modes = np.array([exact(pole) or 0 for pole in poles])
        is_one_mode = len(set(modes.tolist())) == 1
        T[:count, :count] = (np.diag(modes) if is_one_mode else vectors * modes @ np.linalg.pinv(vectors)).real
        own.A[block], own.B[states], own.C[:, states] = T.T, Z.T @ own.B[states], own.C[:, states] @ Z
    return K


def with_static_gain(request: Request, K: Array) -> Array:
    """The shaped controller that comes nearest to a plain gain. Its other numbers are small, and its states stable."""
    assert isinstance(request.controller, Shaped)
    layout, order = request.controller.shape.layout(request.graph, request.plant.dt), request.order
    whole = scipy.linalg.block_diag(K, (0.5 if request.plant.dt else -1.0) * np.eye(layout.order))
    numbers = layout.numbers(np.where(layout.free, whole, layout.offset))
    noise = 1e-6 * np.abs(K).max() * bool(order) * np.random.default_rng(0).normal(size=len(numbers))
    return request.searched_layout.nearest(request.layout.gain(numbers + noise))
