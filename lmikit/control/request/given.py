"""A user's own gain or controller, to certify or to start from, as the whole gain of a request."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.control.controllers import FixedOrder, Shaped
from lmikit.control.controllers.expression import Written
from lmikit.control.controllers.fitting import fitted
from lmikit.control.controllers.pid import Servo
from lmikit.control.controllers.shaped import Free, Whole
from lmikit.control.request.request import Request
from lmikit.control.request.result import Result
from lmikit.control.systems import Controller, Plant
from lmikit.control.systems.conversion import as_system, is_same_time, is_system
from lmikit.control.systems.plant import as_gain
from lmikit.errors import InputError
from lmikit.support.matrices import Array, Matrix, Sparse, dense


def _require_same_time(states: int, dt: float | None, plant: Plant) -> None:
    if states and not is_same_time(dt, plant.dt):
        advice = "Sample the controller first" if plant.dt and not dt else "Give one sample time"
        raise InputError(f"The controller has dt={dt}, and the plant dt={plant.dt:g}. {advice}.")


def _with_setpoints(request: Request, own: Controller) -> Controller:
    """Let a controller that reads no setpoints act on the errors."""
    kind = request.controller
    if not (isinstance(kind, Shaped) and isinstance(kind.shape, Servo)):
        return own
    back = np.linalg.pinv(kind.shape.outputs)
    return replace(own, B=np.hstack([own.B, -own.B @ back]), D=np.hstack([own.D, -own.D @ back]))


def _controller(request: Request, given: Any) -> Controller | Matrix:
    """Convert what the user gave to a controller with states, or to a plain gain."""
    plant, is_output = request.plant, request.is_output
    if isinstance(given, Result):
        old = given.request
        K = given.gain if old.setpoints == request.setpoints else old.feedback_part(given.gain)
        given = Controller.of_gain(dense(K), old.order, old.plant.dt) if old.order else K
    if not is_system(given):
        K = as_gain(plant, given, is_output=is_output)
        return _with_setpoints(request, Controller.of_gain(dense(K), 0, plant.dt)) if request.setpoints else K
    A, B, C, D, dt = as_system(given, "The controller")
    _require_same_time(len(A), dt, plant)
    if request.setpoints and np.add(D.shape, request.order).tolist() == list(request.layout.shape):
        return Controller(A, B, C, D, plant.dt)
    D = dense(as_gain(plant, D, is_output=is_output))
    return _with_setpoints(request, Controller(A, B, C, D, plant.dt)) if A.size or request.setpoints else D


def _fitted(request: Request, given: Controller | Matrix) -> Array | None:
    """Write a controller in the request's layout. What it reads over a link with a delay counts as late."""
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
        if (numbers := fitted(layout, own, layout.numbers(guess))) is not None:
            return request.layout.gain(numbers)
    return None


def _sparse_gain(request: Request, given: Any) -> tuple[Sparse, int]:
    """Convert what the user gave to one sparse gain, and count the controller's states."""
    if isinstance(given, Controller) and sp.issparse(given.D):
        _require_same_time(given.A.shape[0], given.dt, request.plant)
        return sp.csr_array(given.gain), given.A.shape[0]
    if isinstance(given, Result):
        K, order = given.gain, given.request.order
        _require_same_time(order, given.request.plant.dt, request.plant)
        as_gain(request.plant, Controller.of_gain(K, order, 0.0).D, is_output=request.is_output)
        return sp.csr_array(K), order
    own = _controller(request, given)
    return (sp.csr_array(own.gain), len(own.A)) if isinstance(own, Controller) else (sp.csr_array(own), 0)


def _in_the_layout(request: Request, K: Sparse) -> Sparse | None:
    """Write a sparse gain in the request's layout. It must have the layout's states, with or without delay lines."""
    layouts, kind = [request.layout], request.controller
    layouts += [kind.shape.layout(request.graph, request.plant.dt)] if isinstance(kind, Shaped) else []
    return next((layouts[0].sparse_gain(layout.numbers(K)) for layout in layouts if layout.holds(K)), None)


def _with_large_controller(request: Request, given: Any) -> tuple[Request, Matrix]:
    K, order = _sparse_gain(request, given)
    if not (order or request.is_shaped):
        return request, K
    if (whole := _in_the_layout(request, K)) is not None:
        return request, K if K.shape == whole.shape else whole
    if isinstance(request.controller, Shaped):
        raise InputError(
            "The given controller does not have the structure that is asked for. For a large plant, it must also have "
            "the same states. Leave controller= and the delay out."
        )
    own = Controller.of_gain(K, order, request.plant.dt)
    shape = Written.of((own.A, own.B, own.C, own.D), own.D.shape[0], own.D.shape[1], "signals")
    return replace(request, controller=Shaped(request.network, shape, request.is_output)), K


def with_controller(request: Request, given: Any) -> tuple[Request, Matrix]:
    """The request for a controller with as many states as the given one, and that as one static gain."""
    if request.is_large:
        return _with_large_controller(request, given)
    given, kind = _controller(request, given), request.controller
    if isinstance(kind, Shaped) and not (isinstance(kind.shape, Free) and isinstance(given, Controller)):
        if (K := _fitted(request, given)) is not None:
            return request, K
        if not isinstance(kind.shape, Free):
            asked = "lk.Tracking, which integrates the errors" if request.setpoints else "controller="
            raise InputError(f"The given controller does not have the structure of {asked}. Leave that out.")
        whole = Whole.given((request.plant.inputs, request.layout.shape[1] - request.order), 0)
        request = replace(request, controller=Shaped(request.network, whole, request.is_output))
    if not isinstance(given, Controller):
        return request, dense(given)
    states, rest = divmod(len(given.A), sum(map(bool, request.graph.input_sizes)) or 1)
    shared = replace(request, controller=FixedOrder(request.network, states))
    if request.is_output and not (rest or request.is_shaped) and shared.layout.holds(given.gain):
        return shared, given.gain
    whole = Whole.given(given.D.shape, len(given.A))
    return replace(request, controller=Shaped(request.network, whole, request.is_output)), given.gain


def as_start(request: Request, given: Any) -> Controller:
    """Convert a start to the request's structure. It may lack some of the free states."""
    if request.is_large:
        return _started(request, _in_the_layout(request, _sparse_gain(request, given)[0]))
    own, dt = _controller(request, given), request.plant.dt
    own = own if isinstance(own, Controller) else Controller.of_gain(dense(own), 0, dt)
    if request.is_shaped or not request.order:
        K = _fitted(request, own)
    else:
        agents = sum(map(bool, request.graph.input_sizes))
        fewer = replace(request, controller=FixedOrder(request.network, min(len(own.A), request.order) // agents))
        K = own.gain if fewer.layout.holds(own.gain) else None
        request = fewer
    return _started(request, K)


def _started(request: Request, K: Matrix | None) -> Controller:
    if K is None:
        raise InputError(
            "start does not have the structure that is asked for. It may use only the network's links, and no states "
            "or entries beyond those of controller= and order."
        )
    return Controller.of_gain(K, request.order, request.plant.dt)
