"""Another kind of controller, whose design gives a start for one that no LMI designs."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg

from lmikit.control.causes import Reason
from lmikit.control.controllers import FullOrder, Shaped
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.reductions.reduction import Reduction, Simpler, carried
from lmikit.control.reductions.stand_in import StandIn, stand_in
from lmikit.control.request import Request, Run
from lmikit.control.starts.given import with_idle_states, with_more_states
from lmikit.control.steps import Findings, Offer
from lmikit.support.matrices import Array, dense


def _from_no_states(request: Request, inner: Findings, run: Run) -> Offer:
    if not (static := inner.best):
        return carried(request, inner) if static.is_hopeless else Offer(lower_bound=inner.lower_bound)
    K, starts = with_more_states(request, static.gain, 0)
    design = replace(certify_gain(request, K, run), backend=static.backend).preceded_by(Reason.IDLE_STATES())
    sequel = (Reason.BY_SEARCH(), Reason.BEST_STATIC(norm=static.norm))
    is_start = not request.goals.is_aim  # stability alone has no use for states
    return Offer(design or None, is_start=is_start, sequel=sequel, starts=starts, lower_bound=inner.lower_bound)


class WithoutStates(Reduction):
    """A search that starts from the best static gain ends no worse."""

    title = "the best gain without states"

    def outline(self, request: Request) -> Request:
        return request.with_static_gain().with_goals(within=None)

    def apply(self, findings: Findings) -> Simpler:
        return Simpler(self.outline(findings.request), partial(_from_no_states, findings.request))


class OfFullOrder(Reduction):
    """One agent with at least as many states as the plant can run the centralized controller."""

    title = "the controller of full order"

    def outline(self, request: Request) -> Request:
        return replace(request, controller=FullOrder(request.network))

    def apply(self, findings: Findings) -> Simpler:
        request = findings.request

        def back(inner: Findings, run: Run) -> Offer:
            gains = [dense(inner.best.gain)] if inner.best else []
            return Offer(starts=tuple(with_idle_states(request, K, request.plant.states, 0.0) for K in gains))

        return Simpler(self.outline(request), back)


def _in_the_shape(request: Request, K: Array) -> Array:
    """Find the shaped controller nearest to a plain gain. Its other numbers are small, and its states stable."""
    assert isinstance(request.controller, Shaped)
    layout = request.controller.shape.layout(request.graph, request.plant.dt)
    K = np.pad(K, ((0, 0), (0, request.setpoints)))
    whole = scipy.linalg.block_diag(K, (0.5 if request.plant.dt else -1.0) * np.eye(layout.order))
    numbers = layout.numbers(np.where(layout.free, whole, layout.offset))
    noise = 1e-6 * np.abs(K).max() * bool(request.order) * np.random.default_rng(0).normal(size=len(numbers))
    return request.searched_layout.nearest(request.layout.gain(numbers + noise))


class WithoutShape(Reduction):
    """A plain gain on the same graph shares the obstacles of a shaped controller. One that stabilizes is a start."""

    title = "stability by a plain gain on the same graph"

    def outline(self, request: Request) -> Request:
        return StandIn(is_stabilizing=True).outline(request)

    def apply(self, findings: Findings) -> Simpler:
        request = findings.request

        def back(inner: Findings, run: Run) -> Offer:
            if inner.best.is_hopeless:
                return carried(request, inner)
            return Offer(starts=(_in_the_shape(request, dense(inner.best.gain)),) if inner.best else ())

        return Simpler(stand_in(request)[0].stabilizing(), back)
