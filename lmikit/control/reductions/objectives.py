"""Another objective in place of the request's own: an aim for stability, and the H2 norm for the H∞ norm."""

from dataclasses import dataclass, replace
from functools import partial

from lmikit.control import settings
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import certify
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.goals import H2
from lmikit.control.reductions.reduction import Reduction, Simpler, carried
from lmikit.control.request import Request, Run
from lmikit.control.request.aim import request_for_aim
from lmikit.control.steps import Findings, Offer


def _from_the_aim(request: Request, inner: Findings, run: Run) -> Offer:
    """Certify the design for the aim for what was asked."""
    if not (found := inner.best):
        return carried(request, inner)
    proof = found.certificate
    design = certify(
        request, proof.K, replace(proof.hints(), is_quick=True, clock=run.clock, cases=found.cases), proof.witness
    )
    design = design or certify_gain(request, proof.K, run)
    design = replace(design, refined=found.refined, backend=found.backend)
    return Offer(design.preceded_by(Reason.BY_SEARCH()) if design and design.refined else design)


@dataclass(frozen=True)
class Aim(Reduction):
    """Give a design for stability alone a cost to aim at. A rough one needs no dense matrix."""

    is_rough: bool
    title = "a design for a cost that aims at a moderate gain"

    def outline(self, request: Request) -> Request:
        objective = H2(w=0, z=0) if request.norms else H2()  # beside other norms, it has a w and a z of its own
        return request.with_goals(objective=objective, is_aim=True)

    def apply(self, findings: Findings) -> Simpler:
        request = findings.request
        aim = request_for_aim(request, is_rough=self.is_rough)
        return Simpler(aim, partial(_from_the_aim, request), tuple(findings.starts))


class ForH2(Reduction):
    """The H2 norm is smooth, so its descent is far quicker than that of the H∞ norm, and gives that a start."""

    title = "a design for the H2 norm, as a start"

    def outline(self, request: Request) -> Request:
        own = request.norms[0]
        return request.with_goals(objective=H2(own.w, own.z, own.weight and own.weight._asdict()), within=None)

    def back(self, outer: Findings, inner: Findings, run: Run) -> Offer:
        return Offer(starts=(inner.best.gain,) if inner.best else ())

    def apply(self, findings: Findings) -> Simpler | None:
        smooth = self.outline(findings.request)
        return Simpler(smooth.stabilizing() if smooth.has_infinite_norm else smooth, partial(self.back, findings))


class BesideH2(ForH2):
    """LQR weights suggest an H2 design, whose gain is often far smaller than that for the H∞ norm."""

    title = "a design for the H2 norm, to compare the gains"

    def back(self, outer: Findings, inner: Findings, run: Run) -> Offer:
        size, other = outer.request.size_of(outer.best.gain), inner.best and outer.request.size_of(inner.best.gain)
        is_worth_saying = other and size > settings.STRONG / 2 * other
        return Offer(remarks=(Reason.BESIDE_H2(size=size, other=other),) if is_worth_saying else ())
