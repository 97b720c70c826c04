"""A controller that does not touch the marginal modes which z does not see or w does not excite."""

from dataclasses import replace
from functools import partial

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.marginal import moved
from lmikit.control.causes import Reason
from lmikit.control.controllers import Layout, Shaped
from lmikit.control.controllers.shaped import Whole
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.reductions.reduction import Reduction, Simpler
from lmikit.control.request import Request, Run
from lmikit.control.steps import Findings, Offer
from lmikit.control.systems import Controller
from lmikit.control.systems.feedback import measured
from lmikit.support.matrices import dense

UNSEEN = 1e-10  # of its terms: a measurement of a mode that counts as zero


def _blind_layout(request: Request) -> Layout:
    """Keep only those changes of the controller that leave the hidden marginal modes where they are."""
    plants, layout = list(map(request.watched, request.with_static_gain().gain_plants)), request.searched_layout
    plant, fixed = measured(plants[0]), Controller.of_gain(layout.offset, request.order, request.plant.dt)
    sides = {True: (plant.A.T, plant.B.T, fixed.A.T, fixed.C.T), False: (plant.A, plant.Cy, fixed.A, fixed.B)}
    for is_left, X in moved(plants, np.zeros(fixed.D.shape), request.regions).vectors:
        A, Cy, own, into = sides[is_left]
        Y, terms = Cy @ X, np.abs(Cy) @ np.abs(X)
        Y, modes = Y * (np.abs(Y) > UNSEEN * terms), np.linalg.lstsq(X, A @ X)[0]
        # The states of a delay line follow the mode.
        follow = np.kron(np.eye(len(own)), modes.T) - np.kron(own, np.eye(len(modes)))
        states = np.linalg.lstsq(follow, (into @ Y).ravel())[0].reshape(len(own), len(modes))
        layout = layout.blind_to(np.vstack([Y, states]), is_left=is_left)
    return layout


def _with_layout(request: Request, layout: Layout) -> Request:
    return replace(request, controller=Shaped(request.network, Whole(layout), request.is_output))


def _back(request: Request, inner: Findings, run: Run) -> Offer:
    """Certify the narrower design. It is final, unless leaving the modes alone has cost it a signal."""
    if not (inner.best and (design := certify_gain(request, request.layout.nearest(dense(inner.best.gain)), run))):
        return Offer()
    is_whole = all((inner.request.free_entries.any(k) == request.free_entries.any(k)).all() for k in (0, 1))
    is_final = is_whole or (design.norm or 0.0) <= settings.LEAVING_LOSS * (inner.lower_bound or 0.0)
    design = replace(design, refined=True).with_origin(Reason.BY_SEARCH())
    return Offer(design, is_final=is_final, lower_bound=inner.lower_bound)


class LeavingAlone(Reduction):
    title = "a controller that does not touch the marginal modes"

    def outline(self, request: Request) -> Request:
        return _with_layout(request, request.layout)

    def apply(self, findings: Findings) -> Simpler | None:
        """Narrow the controller, unless it cannot touch the marginal modes anyway, or could then do nothing."""
        request, layout = findings.request, _blind_layout(findings.request)
        is_of_use = 0 < layout.count < request.searched_layout.count
        return Simpler(_with_layout(request, layout), partial(_back, request)) if is_of_use else None
