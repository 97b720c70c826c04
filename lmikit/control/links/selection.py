"""From the design with all links, through the search, to certified designs on the chosen graphs."""

from collections.abc import Iterable
from dataclasses import replace

from lmikit.control import settings
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import CHECKS, Reason
from lmikit.control.check.extreme_gains import overdrive
from lmikit.control.convex.central import lower_bound
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.execute import execute
from lmikit.control.links.candidates import Candidate, Candidates
from lmikit.control.links.possible_links import SLACK, Choice, Links
from lmikit.control.links.search import LinkSearch
from lmikit.control.links.shortage import amount, shortage
from lmikit.control.methods import METHODS
from lmikit.control.plan import Wishes
from lmikit.control.request import Request, Result, Run
from lmikit.control.search.gentler import shrunk
from lmikit.support.matrices import dense

SMALL = 30  # states up to which the chosen graph also gets a design from its own LMI


def _refined(request: Request, run: Run) -> Result:
    return execute(request, Wishes(refine=True, has_time_limit=run.clock.remaining is not None), run)


def with_all_links(links: Links, run: Run) -> Result:
    """Design for all possible links. The lower bound of that design is the centralized optimum."""
    request = links.request_for(links.all).minimizing()  # a level only tells which designs pass
    central = replace(request, method=METHODS["centralized"])
    if request.is_unstructured and central.is_centralized and request.is_plain and not request.required:
        design = execute(central, Wishes(), run)
        if design and design.gap is not None:
            return replace(design, request=request, setup=None, lower_bound=lower_bound(request, run))
    return _refined(request, run)


class Selection:
    """The search for links, from the certified design with all of them, which is ``full``."""

    def __init__(self, links: Links, full: Result, run: Run) -> None:
        self.links, self.full, self.run, request = links, full, run, links.request
        self.level = request.level
        start = full
        if request.objective.name == "hinf" and overdrive(full) > settings.WORTH_SHRINKING:
            relaxed = full.request.with_goals(within=settings.ROUGH_TOLERANCE)  # a huge gain hides what links are worth
            start = shrunk(replace(full, request=relaxed), run.for_helper(settings.BOUND_TIME))
        share = settings.HALF_TIME if request.needs_witness else settings.SEARCH_TIME
        self.candidates = Candidates(links, dense(start.gain), run.share(share))
        self.search = LinkSearch(self.candidates)
        with quietly():
            self.start = self.candidates.tune(links.all, self.candidates.own_gain(dense(start.gain)))

    def _redesign(self, choice: Choice, run: Run) -> Result:
        """The design that ``synthesize`` would refine on this graph."""
        design = _refined(self.links.request_for(choice).minimizing(), run)
        if design:
            self.candidates.tune(choice, self.candidates.own_gain(dense(design.gain)))
        return design

    def _certified(self, candidate: Candidate, ceiling: float | None, *, is_thorough: bool) -> Result | None:
        request = self.links.request_for(candidate.choice).minimizing()
        designs = [certify_gain(request, self.candidates.user_gain(candidate), self.run)]
        if designs[0] and not self.run.clock.expired:
            designs.insert(0, shrunk(designs[0], self.run.for_helper(settings.HELPER_TIME)))
        if candidate.choice == self.links.all:
            designs.append(self.full)
        elif not self.run.clock.expired and (not designs[0] or (is_thorough and request.plant.states <= SMALL)):
            designs.append(self._redesign(candidate.choice, self.run.for_helper(settings.HALF_TIME)))
        passing = [each for each in designs if each and (each.norm or 0.0) <= (ceiling or each.norm or 0.0)]
        passing = [each for each in passing if self.level is None or (each.bound or 0.0) <= self.level]
        least = min((each.bound or 0.0 for each in passing), default=0.0)
        return next((each for each in passing if (each.bound or 0.0) <= (1 + settings.ACCURACY) * least), None)

    def _moderate(self, design: Result, ceiling: float) -> Result:
        """What the chosen graph leaves of the share goes to a smaller gain, where the gain is large for the plant."""
        share = 0.98 * (min(ceiling, self.level or ceiling) / (design.bound or ceiling) - 1)
        if share <= settings.DEFAULT_SHARE or self.run.clock.expired or overdrive(design) < settings.WORTH_SHRINKING:
            return design
        relaxed = replace(design, request=design.request.with_goals(within=share))
        smaller = shrunk(relaxed, self.run.for_helper(settings.HALF_TIME))
        return replace(smaller, request=design.request)

    def _describe(self, design: Result, choice: Choice) -> Result:
        links, bound, norm = self.links, self.full.lower_bound, design.norm or 0.0
        cost = "" if links.are_alike else f", at a cost of {links.cost(choice):g}"
        loss = norm / (self.full.norm or norm or 1.0) - 1
        kept = Reason.KEPT(kept=len(choice), count=len(links.all), cost=cost, loss=max(loss, 0.0))
        causes = (kept, Reason.HEURISTIC(), *(cause for cause in design.causes if cause.reason in CHECKS))
        design = replace(design, request=links.request_for(choice), causes=causes, remarks=(), lower_bound=bound)
        return replace(design, gap=None, refined=True, takes_infinite_gain=False)

    def _first_certified(self, ranked: Iterable[Candidate], ceiling: float | None) -> Result | None:
        for number, candidate in enumerate(ranked):
            if found := self._certified(candidate, ceiling, is_thorough=number == 0):
                return self._describe(found if ceiling is None else self._moderate(found, ceiling), candidate.choice)
            if number >= 10 or (self.run.clock.expired and number >= 3):
                break
        return None

    def _passes(self, candidate: Candidate, ceiling: float | None = None) -> bool:
        norm = self.candidates.norm(candidate)
        return norm <= (ceiling or norm) and (self.level is None or norm * (1 + 2 * settings.INSIDE) < self.level)

    def within_budget(self, budget: float) -> Result:
        links, candidates = self.links, self.candidates
        if links.cost(links.all) <= budget * SLACK and (self.level is None or (self.full.bound or 0.0) <= self.level):
            return self._describe(self.full, links.all)
        if self.start is not None:
            with quietly():
                self.search.within_budget(self.start, budget)
        if candidates.best(budget) is None:
            enough = min((each.cost for each in candidates.found.values()), default=links.cost(links.all))
            if (verdict := shortage(links, budget, enough, self.run, candidates.from_scratch)) is not None:
                return verdict
            with quietly():
                self.search.improve(budget)
        within = candidates.within(budget)
        if found := self._first_certified(filter(self._passes, within), None):
            return found
        best = f" The best has the norm {candidates.norm(within[0]):.6g}." if within and self.level else ""
        what = "links or gamma" if self.level else "links"
        cause = Reason.NONE_CERTIFIED(budget=amount(links, budget), best=best, what=what)
        return Result.undecided(links.request, cause)

    def cheapest(self, share: float) -> Result:
        ceiling = (self.full.norm or 0.0) * (1 + share)
        if self.start is not None:
            with quietly():
                self.search.cheapest(self.start, lambda candidate: self._passes(candidate, ceiling))
        passing = [each for each in self.candidates.found.values() if self._passes(each, ceiling)]
        passing.sort(key=lambda each: (each.cost, each.value))
        return self._first_certified(passing, ceiling) or self.within_budget(self.links.cost(self.links.all))

    def curve(self) -> dict[float, Result]:
        """Each design is better than all cheaper ones, except that the last always has all links."""
        with quietly():
            budgets = [] if self.start is None else self.search.whole_curve(self.start)
        front = self.candidates.front()
        chosen = front if len(front) <= len(budgets) + 10 else [self.candidates.best(budget) for budget in budgets]
        designs: dict[float, Result] = {}
        for each in dict.fromkeys(filter(None, chosen)):
            least = min((design.norm or 0.0 for design in designs.values()), default=None)
            if self.run.clock.expired and self.links.request.needs_witness and designs:
                break
            if self._passes(each) and (found := self._certified(each, least, is_thorough=False)):
                designs[each.cost] = self._describe(found, each.choice)
        if self.level is None or (self.full.bound or 0.0) <= self.level:
            designs.setdefault(self.links.cost(self.links.all), self._describe(self.full, self.links.all))
        return designs
