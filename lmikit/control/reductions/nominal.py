"""Plain plants and perfect links, in place of a box of plants and of links that lose packets."""

from dataclasses import replace

import numpy as np

from lmikit.control.causes import Reason
from lmikit.control.reductions.reduction import Reduction, Simpler, carried
from lmikit.control.request import Request, Result, Run
from lmikit.control.steps import Findings, Offer


class Nominal(Reduction):
    """Its design is a start. What no controller can do there, none can do for the whole request."""

    title = "a design for one plant and perfect links, as a start"

    def outline(self, request: Request) -> Request:
        simple = request.with_loss(0.0) if request.links else replace(request, box=None)
        return simple.with_goals(within=None).minimizing()

    def apply(self, findings: Findings) -> Simpler:
        request = findings.request

        def back(inner: Findings, run: Run) -> Offer:
            best = inner.best
            if best.is_hopeless and request.box is not None:
                middle = np.full(len(request.box.box.parameters), 0.5)
                cause = Reason.AT_POINT(point=request.box.named(middle), cause=best.causes[0])
                return Offer(replace(best, causes=(cause, *best.causes[1:]), cases=(middle,)))
            if best.is_hopeless:
                return carried(request, inner)
            return Offer(starts=(best.gain,) if best else (), lower_bound=inner.lower_bound)

        return Simpler(self.outline(request), back)


class OnTheHull(Reduction):
    """A method's LMI is for a polytope. Its corners need not be plants of the box, so they refute nothing."""

    title = "a design for a polytope that holds the box"

    def outline(self, request: Request) -> Request:
        return request.hull

    def apply(self, findings: Findings) -> Simpler:
        def back(inner: Findings, run: Run) -> Offer:
            failure = Result.undecided(findings.request, Reason.NO_HULL(), *inner.best.causes)
            return Offer(failure if inner.best.is_hopeless else inner.best)

        return Simpler(findings.request.hull, back)
