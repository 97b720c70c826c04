"""The convex designs: by the method's LMI, and by Riccati equations where those are exact."""

from dataclasses import dataclass, replace

from lmikit.control import settings
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import answering, certify
from lmikit.control.check.diagnosis import explain
from lmikit.control.claims import Hints
from lmikit.control.convex.central import Central, out_of_reach
from lmikit.control.convex.epsilon import lmi_design
from lmikit.control.convex.given_gain import certify_gain, with_remarks_of_check
from lmikit.control.convex.lqr import lqr_design
from lmikit.control.convex.moderation import moderate, within_reason
from lmikit.control.request import Remedy, Request, Result, Run
from lmikit.control.steps import Findings, Offer, Step
from lmikit.support.matrices import Matrix


def is_as_asked(design: Result) -> bool:
    """Tell whether a design is certified, and known to be as near to its optimum as was asked."""
    request = design.request
    is_near = design.gap is not None and design.gap <= (request.goals.within or 0.0) + settings.ACCURACY
    return bool(design) and (is_near or request.goals.is_aim or request.level is not None or not request.has_norm)


def _with_lmis(request: Request) -> Request:
    """Leave out the requirements that no LMI can hold."""
    return request.keeping(*(goal for goal in request.required if goal.has_lmi))


def _moderated(design: Result, whole: Request, run: Run) -> Result:
    """Make the gain moderate, and say so if the bound is not known to be the optimum."""
    design = moderate(design, whole, run)
    design = design if whole.level is None else replace(design, gap=None)
    if design and design.gap is None and not is_as_asked(design) and not design.remarks:
        design = design.with_remark(Reason.INACCURATE())
    return design


def convex_offer(request: Request, design: Result) -> Offer:
    """Offer a convex design. If it misses a goal that has no LMI, it is a start for a search."""
    method, whole = request.method.name, answering(request, design)
    if whole:
        return Offer(whole, sequel=(Reason.REFINED(method=method, norm=whole.norm or whole.bound),))
    if design:
        missed = replace(whole.preceded_by(Reason.BEYOND_LMI(method=method)), remedies=(Remedy.REFINE,))
        return Offer(missed, starts=(design.gain,))
    return Offer(whole, sequel=(Reason.INSTEAD_OF_LMI(method=method, status=design.status),))


def _for_measurements(design: Result, run: Run) -> Result:
    """Check a gain that the LMI of output feedback only proposes, as it does for noise on y or several plants."""
    request = design.request
    if request.needs_witness:
        return replace(certify_gain(request, design.gain, run), backend=design.backend)
    if request.gain_plant.Dyw.any() and request.has_norm and not request.order:
        return replace(design, gap=None, remarks=(Reason.WITHOUT_NOISE(),))
    return design


def _analysed(design: Result, run: Run) -> Result:
    """Analyse the gain of a sparse LMI once more, for its true norm and a tight bound."""
    request, proof = design.request, design.certificate
    hints = replace(Hints.at(proof.bound), clock=run.clock) if request.is_large else Hints()
    tight = certify(request, proof.K, hints, proof.witness)
    if request.is_large:
        return with_remarks_of_check(design.with_check_of(tight)) if tight else Result.undecided(request, *tight.causes)
    return design.with_check_of(tight) if tight and (tight.bound or 0.0) < (design.bound or 0.0) else design


@dataclass(frozen=True)
class Lmi(Step):
    """The LMI of the request's method, with a moderate gain.

    If it ``is_brief``, it tries no value of ε where the limit G = Q has no gain. If it ``is_analysed``, the gain is
    analysed once more, and then the step may keep its ``own_bound`` or take the tight one.
    """

    method: str
    is_brief: bool = False
    is_analysed: bool = False
    has_own_bound: bool = False
    work, uses_method = settings.LOWERING_WORK, True

    def __str__(self) -> str:
        return f"the LMI of {self.method}{', if G = Q will do' * self.is_brief}"

    def _design(self, whole: Request, run: Run) -> Result:
        design = _moderated(lmi_design(_with_lmis(whole), run, is_brief=self.is_brief), whole, run)
        return _for_measurements(design, run) if design and whole.is_output else design

    def run(self, findings: Findings, run: Run) -> Offer:
        request, solving = findings.request, run.share(settings.LMI_TIME) if self.is_analysed else run
        design, starts = self._design(request, solving), list[Matrix]()
        # A level is out of reach only if the best design misses it too, which may have another ε or a tighter bound.
        is_proven = design.diagnosis is not None and (request.order or (request.plant.dt and not request.is_output))
        if request.level is not None and not (design or is_proven or run.clock.expired):
            best = self._design(request.minimizing(), solving)
            design = replace(best, request=design.request) if best and (best.bound or 0.0) <= request.level else design
            starts = [best.gain] if best and not design else []
        if design and self.is_analysed and (tight := _analysed(design, run)) is not design:
            is_own = tight and self.has_own_bound
            design = replace(tight, proof=tight.certificate.loosened(design.bound), gap=design.gap) if is_own else tight
        if not design and run.affords(request.dense_states, settings.DIAGNOSIS_WORK):
            design = explain(design)
        offer = convex_offer(request, design)
        return replace(offer, starts=(*offer.starts, *starts))


class WithinReason(Step):
    """Where z puts no price on an input, the optimum of an LMI may take a gain that cannot be built."""

    work, seeks = settings.LOWERING_WORK, False
    title = "the LMI with a limit on the gain"

    def run(self, findings: Findings, run: Run) -> Offer:
        design = within_reason(findings.best, run).with_remark(Reason.INACCURATE())
        return convex_offer(findings.request, _for_measurements(design, run) if design.request.is_output else design)


class Lqr(Step):
    work, uses_method = settings.RICCATI_WORK, True
    title = "the Riccati equation of LQR"

    def run(self, findings: Findings, run: Run) -> Offer:
        request = findings.request
        design = lqr_design(_with_lmis(request))
        return Offer() if design is None else convex_offer(request, _moderated(design, request, run))


class Riccati(Step):
    """The central controller, or the verdict that no controller reaches a level."""

    work, uses_method = settings.CENTRAL_WORK, True
    title = "the Riccati equations of the central controller"

    def run(self, findings: Findings, run: Run) -> Offer:
        request = findings.request
        central = Central(_with_lmis(request), run)
        if (design := central.design()) is None:
            missed = out_of_reach(request, central.least, run)
            return Offer(missed, is_final=True, lower_bound=None if missed is None else missed.lower_bound)
        is_reported = request.is_output and not request.goals.is_aim
        return replace(convex_offer(request, design), lower_bound=central.least if is_reported else None)
