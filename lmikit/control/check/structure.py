"""Whether a gain keeps to the network, and to the structure that was asked for."""

import numpy as np

from lmikit.control.causes import Cause, Reason
from lmikit.control.controllers import Shaped
from lmikit.control.controllers.gains import owners
from lmikit.control.controllers.shaped import Whole
from lmikit.control.request import Request
from lmikit.control.systems import Controller
from lmikit.support.matrices import Array, Matrix, dense, entries_at, triplets

CANCELLED = 1e-10  # of its terms: a sample of an impulse response that counts as zero


def _by_response(request: Request, K: Array) -> Cause | None:
    """Its states may belong to no agent in particular, so its impulse response has to tell."""
    graph, own = request.graph, Controller.of_gain(K, request.order, request.plant.dt)
    is_barred, is_own = ~dense(graph.gain_pattern), owners(graph.input_sizes)[:, None] == owners(graph.state_sizes)
    step = own.A / (np.abs(own.A).max(initial=0) or 1.0)
    sample, terms, states, sizes = own.D, np.abs(own.D), own.B, np.abs(own.B)
    for time in range(request.order + 1):
        is_there = np.abs(sample) > CANCELLED * terms
        for barred, when in (is_barred, ""), (~is_own & (time < graph.delay), f" after {time} samples"):
            for row, column in np.argwhere(is_there & barred):
                return Reason.OFF_NETWORK(row=row, column=column, when=when)
        sample, terms, largest = own.C @ states, np.abs(own.C) @ sizes, sizes.max(initial=0) or 1.0
        states, sizes = step @ states / largest, np.abs(step) @ sizes / largest
    return None


def pattern_violation(request: Request, K: Matrix) -> Cause | None:
    controller, is_bound = request.controller, request.network is not None and request.method.is_bound
    if isinstance(controller, Shaped) and isinstance(controller.shape, Whole):
        return _by_response(request, request.feedback_part(dense(K))) if is_bound else None
    if isinstance(controller, Shaped):
        poles = entries_at(K, *request.layout.filter_poles)
        if not (np.abs(poles) < 1 if request.plant.dt else poles < 0).all():
            return Reason.UNSTABLE_FILTER()
        return None if request.layout.holds(K) else Reason.OFF_STRUCTURE()
    rows, cols, values = triplets(K)
    outside = np.flatnonzero(entries_at(request.gain_pattern, rows, cols) == 0) if is_bound else ()
    return next((Reason.OFF_PATTERN(row=rows[k], column=cols[k], value=values[k]) for k in outside), None)
