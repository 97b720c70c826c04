"""Run the steps of a plan within the time, keep the best candidate, and say what was done."""

from dataclasses import dataclass, field, replace

from lmikit.control.causes import Reason
from lmikit.control.plan import Entry, Plan, Wishes, plan
from lmikit.control.reductions.reduction import Reduction
from lmikit.control.request import Remedy, Request, Result, Run
from lmikit.control.request.route import Leg
from lmikit.control.search.local import Search
from lmikit.control.steps import Findings, Offer, Step
from lmikit.support.clock import Clock, Overdue


def _outcome(offer: Offer, *, is_best: bool) -> str:
    found, count, parts = offer.result, len(offer.starts), []
    if found is not None and (found or not count):
        parts.append(found.headline + ", no better" * (bool(found) and not is_best))
    parts += [f"{count} start{'s' * (count > 1)}"] if count else []
    parts += [f"no norm is below {offer.lower_bound:.6g}"] if offer.lower_bound and not parts else []
    return "; ".join(parts) or ("a remark" if offer.remarks else "nothing")


@dataclass
class _Execution:
    """One design. It remembers the simpler requests that have a design, so that none is solved twice."""

    legs: list[Leg] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    solved: list[Findings] = field(default_factory=list)

    def _reduce(self, reduction: Reduction, inner_plan: Plan, findings: Findings, run: Run, depth: int) -> Offer | None:
        if (simpler := reduction.apply(findings)) is None:
            return None
        inner = next((each for each in self.solved if each.request.question == simpler.request.question), None)
        if inner is None:
            inner = self.go_through(inner_plan, Findings.of(simpler.request, Offer(starts=simpler.starts)), run, depth)
            self.solved += [inner] if inner.best else []
        return simpler.back(inner, run)

    def _offer(self, entry: Entry, findings: Findings, run: Run, depth: int) -> Offer | None:
        """Run one entry, unless it cannot be expected to end near the limit."""
        step, request = entry.step, findings.request
        work = 0.0 if isinstance(step, Reduction) else step.work
        if work is not None and not run.affords(request.dense_states, work):
            raise Overdue
        if isinstance(step, Reduction):
            return self._reduce(step, entry.plan, findings, run, depth + 1)
        self.steps.append(step)
        return step.run(findings, run)

    def _take(self, entry: Entry, findings: Findings, run: Run, depth: int) -> None:
        clock, place = Clock(), len(self.legs)
        own = run.for_helper(entry.share) if entry.is_helper else run.share(entry.share)
        try:
            offer = self._offer(entry, findings, own, depth)
            if offer is None:
                return
            is_best = findings.add(offer)
            outcome = _outcome(findings.offers[-1], is_best=is_best)
        except Overdue:
            findings.add(Offer(Result.out_of_time(findings.request)))
            outcome = "out of time"
        seconds = clock.elapsed - sum(leg.seconds for leg in self.legs[place:])
        self.legs.insert(place, Leg(str(entry.step), seconds, outcome, depth))

    def go_through(self, entries: Plan, findings: Findings, run: Run, depth: int = 0) -> Findings:
        for entry in entries:
            if not findings.is_over and entry.occasion.holds(findings):
                self._take(entry, findings, run, depth)
        return findings

    def explained(self, failure: Result) -> Result:
        """Say what was tried, where that was more than the method's LMI."""
        if not any(isinstance(step, Search) for step in self.steps):
            return failure if failure.causes else failure.preceded_by(Reason.NOT_FOUND())
        tried = "; ".join(dict.fromkeys(str(step) for step in self.steps if step.seeks))
        own = [cause for cause in failure.causes if cause.reason is not Reason.NOT_FOUND]
        causes = (*own, Reason.SEARCH_FAILED() if own else Reason.NOT_FOUND(), Reason.TRIED(steps=tried))
        return replace(failure, causes=causes).without(Remedy.REFINE)


def execute(request: Request, wishes: Wishes, run: Run) -> Result:
    """Plan a design, and carry the plan out."""
    execution = _Execution()
    findings = execution.go_through(plan(request, wishes), Findings.of(request), run)
    result = findings.best if findings.best or findings.is_over else execution.explained(findings.best)
    if result and wishes.has_named_method and not any(step.uses_method for step in execution.steps):
        result = result.with_remark(Reason.METHOD_UNUSED(method=request.method.name))
    result = replace(result, lower_bound=findings.lower_bound, nearest=findings.nearest, route=tuple(execution.legs))
    return result.with_remark(*findings.remarks)
