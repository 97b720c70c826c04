"""A user's own gain or controller, to certify or to start from, as the whole gain of a request."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.control.controllers import FixedOrder, Shaped
from lmikit.control.controllers.shaped import Free, Whole
from lmikit.control.request.design import Design
from lmikit.control.request.request import Request
from lmikit.control.systems import Controller
from lmikit.control.systems.feedback import as_system
from lmikit.control.systems.plant import as_gain
from lmikit.errors import InputError
from lmikit.support.matrices import Array, Matrix, dense


def _controller(request: Request, given: Any) -> Controller | Matrix:
    """A controller with states, or else a gain."""
    plant, is_output = request.plant, request.is_output
    if isinstance(given, Design):
        given = given.K if "K" in given.values and not (given.network and given.network.delay) else given.controller
    if not (hasattr(given, "den") or all(hasattr(given, name) for name in "ABCD")):
        return as_gain(plant, given, is_output=is_output)
    A, B, C, D, dt = as_system(given, "The controller")
    if A.size and dt not in (None, plant.dt) and not (dt is True and plant.dt):
        raise InputError(f"The controller has dt={dt}, and the plant dt={plant.dt:g}. Give one sample time.")
    D = dense(as_gain(plant, D, is_output=is_output))
    return Controller(A, B, C, D, plant.dt) if A.size else D


def _fitted(request: Request, given: Controller | Matrix) -> Array | None:
    """What is read over a link with a delay is late, also where the given controller does not say so."""
    own = given if isinstance(given, Controller) else Controller.of_gain(dense(given), 0, request.plant.dt)
    layouts, origin = [request.layout], float(own.dt > 0)
    if isinstance(request.controller, Shaped) and request.graph.delay:
        layouts.append(request.controller.shape.layout(request.graph, own.dt))
    poles = np.linalg.eigvals(own.A).real
    poles = poles[(np.abs(poles - origin) > 1e-9 * np.abs(poles).max(initial=0)) & (poles != 0)]
    for layout in layouts:
        guess = layout.offset.copy()
        guess[layout.filter_poles] = (
            poles if len(poles) == layout.filters else np.median(poles) if len(poles) else -1 + 1.5 * origin
        )
        if (numbers := layout.fitted(own, layout.numbers(guess))) is not None:
            return request.layout.gain(numbers)
    return None


def with_controller(request: Request, given: Any) -> tuple[Request, Matrix]:
    """The request for a controller with as many states as the given one, and that as one static gain."""
    given, kind = _controller(request, given), request.controller
    if isinstance(kind, Shaped) and not (isinstance(kind.shape, Free) and isinstance(given, Controller)):
        if (K := _fitted(request, given)) is not None:
            return request, K
        if not isinstance(kind.shape, Free):
            raise InputError("The given controller does not have the structure of controller=. Leave that out.")
        whole = Whole.given((request.plant.inputs, request.layout.offset.shape[1] - request.order), 0)
        request = replace(request, controller=Shaped(request.network, whole, request.is_output))
    if not isinstance(given, Controller):
        return request, sp.csr_array(given) if request.is_large else dense(given)
    if request.is_large:
        raise InputError('A controller with states has no sparse certificate. Use lyapunov="dense".')
    states, rest = divmod(len(given.A), sum(map(bool, request.graph.input_sizes)) or 1)
    shared = replace(request, controller=FixedOrder(request.network, states))
    if request.is_output and not (rest or request.is_shaped) and shared.layout.holds(given.gain):
        return shared, given.gain
    whole = Whole.given(given.D.shape, len(given.A))
    return replace(request, controller=Shaped(request.network, whole, request.is_output)), given.gain


def as_start(request: Request, given: Any) -> Controller:
    """It has the request's structure, but may lack some of its free states."""
    own, dt = _controller(request, given), request.plant.dt
    own = own if isinstance(own, Controller) else Controller.of_gain(dense(own), 0, dt)
    if request.is_shaped or not request.order:
        K = _fitted(request, own)
    else:
        agents = sum(map(bool, request.graph.input_sizes))
        fewer = replace(request, controller=FixedOrder(request.network, min(len(own.A), request.order) // agents))
        K = own.gain if own.gain.shape == fewer.layout.offset.shape and fewer.layout.holds(own.gain) else None
        request = fewer
    if K is None:
        raise InputError(
            "start does not have the structure that is asked for. It may use only the network's links, and no states "
            "or entries beyond those of controller= and order."
        )
    return Controller.of_gain(K, request.order, dt)
