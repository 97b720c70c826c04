"""Greedy removal of links, and exchanges. Few links are tried one by one, and many in batches that the model picks."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from lmikit.control.links.candidates import Candidate, Candidates
from lmikit.control.links.possible_links import SLACK, Choice

FEW = 24  # links of a choice, up to which they are dropped one by one
WIDTH = 3  # descents for each link that is dropped
PATIENCE = 8  # links that are tried in vain as additions
LEVELS = 12  # of a trade-off, that get exchanges


class LinkSearch:
    def __init__(self, candidates: Candidates) -> None:
        self.candidates, self.links, self.clock = candidates, candidates.links, candidates.run.clock
        # A loss that descents cannot tell from none.
        self._harmless = 1e-6 if self.links.request.objective.name == "h2" else 5e-4

    def _without(self, start: Candidate, dropped: Choice) -> Candidate | None:
        candidates, choice = self.candidates, start.choice - dropped
        if choice in candidates.failed and choice not in candidates.found:
            return None
        starts = candidates.model(start).without(dropped), start.K * self.links.pattern(choice)
        known = candidates.found.get(choice)
        if known is not None and known.value <= candidates.slope(starts[0])[0] and not self._is_suspect(known):
            return known
        return candidates.tune(choice, *starts)

    def _is_suspect(self, known: Candidate) -> bool:
        """Whether a descent has stopped too soon, as a choice with fewer links does better."""
        smaller = (self.candidates.found.get(known.choice - {link}) for link in known.choice)
        return len(known.choice) <= FEW and any(each and each.value < known.value for each in smaller)

    def _less_one(self, start: Candidate, spared: Choice) -> Candidate | None:
        """The model ranks the links, one true norm each screens them, and descents decide."""
        model, costs = self.candidates.model(start), self.links.costs
        ranked = [link for link in model.cheapest() if link not in spared][:FEW]
        screened = {link: self.candidates.slope(model.without(frozenset({link})))[0] for link in ranked[: 3 * WIDTH]}
        ranked.sort(key=lambda link: (screened.get(link, np.inf) - start.value) / costs[link])
        found: list[Candidate] = []
        for link in ranked:
            found += filter(None, [self._without(start, frozenset({link}))])
            is_harmless = bool(found) and found[-1].value < start.value + self._harmless
            if len(found) >= WIDTH or is_harmless or self.clock.expired:
                break
        for link in ranked[:WIDTH] if not found and not spared and len(start.choice) <= FEW else ():
            if self.candidates.from_scratch(start.choice - {link}):
                return self.candidates.found[start.choice - {link}]
        return min(found, key=lambda each: (each.value - start.value) / (start.cost - each.cost), default=None)

    def _less(self, start: Candidate, saving: float, spared: Choice) -> Candidate | None:
        """A batch that loses stability is halved."""
        while len(dropped := self.candidates.model(start).drops(saving / SLACK, spared)) > 1:
            if (found := self._without(start, dropped)) is not None:
                return found
            saving = self.links.cost(dropped) / 2 if len(dropped) > 2 else 0.0
        is_many = len(start.choice) > FEW or self.clock.expired
        return (dropped and is_many and self._without(start, dropped)) or self._less_one(start, spared)

    def descent(
        self, start: Candidate, budget: float, *, share: float | None = None, spared: Choice = frozenset()
    ) -> Iterator[Candidate]:
        """Ever cheaper candidates down to the budget, each without about this share of the cost of the last."""
        last: Candidate | None = start
        with contextlib.suppress(np.linalg.LinAlgError):
            while last is not None and last.cost > budget * SLACK:
                count = len(last.choice)
                step = 0.5 if self.clock.expired else share or (0.25 if count > 1000 else 0.1 * (count > FEW))
                if (last := self._less(last, min(last.cost - budget, step * last.cost), spared)) is not None:
                    yield last

    def _down_to(self, start: Candidate, budget: float, spared: Choice = frozenset()) -> Candidate:
        return [start, *self.descent(start, budget, spared=spared)][-1]

    def _promising(self, start: Candidate) -> list[int]:
        return self.candidates.model(start).most_promising(self.candidates.slope(start.K)[1])

    def _with(self, start: Candidate, added: Choice) -> Candidate:
        known = self.candidates.found.get(start.choice | added)
        if known is not None and known.value < start.value:
            return known
        return self.candidates.tune(start.choice | added, start.K) or start

    def _up_to(self, start: Candidate, budget: float, barred: Choice = frozenset()) -> Candidate:
        """Add the most promising links that fit, a part of them at a time."""
        while not self.clock.expired:
            left, ranked = budget * SLACK - start.cost, self._promising(start)
            fitting = [link for link in ranked if self.links.costs[link] <= left and link not in barred]
            batch = int(np.searchsorted(np.cumsum(self.links.costs[fitting]), left / 3))
            options = [fitting[:batch]] if batch > 1 else [[link] for link in fitting[: 1 + (len(start.choice) <= FEW)]]
            grown = [each for added in options if (each := self._with(start, frozenset(added))) is not start]
            if not grown:
                break
            start = min(grown, key=lambda each: (each.value - start.value) / (each.cost - start.cost))
        return start

    def _exchanges(self, start: Candidate, budget: float, patience: int) -> Iterator[Candidate]:
        """Add links and drop others, or the other way round, in ever larger numbers."""
        ranked, count = self._promising(start), len(start.choice)
        yield self._up_to(start, budget)
        if count <= FEW:
            for link in ranked[:patience]:
                yield self._down_to(self._with(start, frozenset({link})), budget, frozenset({link}))
        sizes = [size for size in (2, 1, 4, 8, 16, 32, 64) if size <= max(count // 3, 2 + (count <= FEW))][:patience]
        for size in sizes:
            grown = self._with(start, added := frozenset(ranked[:size]))
            yield self._down_to(grown, budget)
            if count > FEW and size <= 4:
                yield self._down_to(grown, budget, added)
            shrunk = self._down_to(start, start.cost * (1 - size / max(count, size)))
            yield self._up_to(shrunk, budget)
            if count <= FEW:
                yield self._up_to(shrunk, budget, start.choice - shrunk.choice)

    def improve(self, budget: float, patience: int = PATIENCE) -> None:
        """Exchange links of the best candidate within the budget, until no exchange gains."""
        with contextlib.suppress(np.linalg.LinAlgError):
            start, best = None, self.candidates.best(budget)
            while best is not None and best is not start and not self.clock.expired:
                if best.value < min(each.value for each in self.candidates.found.values()) + self._harmless:
                    return
                start = best
                for _ in self._exchanges(start, budget, patience):
                    best = self.candidates.best(budget) or start
                    if (best.choice != start.choice and best.value < start.value - 1e-7) or self.clock.expired:
                        break
                else:
                    return

    def settle(self, budget: float) -> None:
        """Short descents may misjudge choices that are nearly level, so the best few get long ones."""
        for each in (within := self.candidates.within(budget))[:WIDTH]:
            if each.value < within[0].value + 0.03:
                self.candidates.tune(each.choice, each.K, effort=4)

    def within_budget(self, full: Candidate, budget: float) -> None:
        if self.clock.remaining is not None:  # so that there is an answer early
            list(self.descent(full, budget, share=0.4))
        self._down_to(full, budget)
        self.improve(budget)
        self.settle(budget)

    def cheapest(self, full: Candidate, passes: Callable[[Candidate], bool]) -> None:
        """Drop links for as long as the result passes, and try exchanges where it no longer does."""
        start, share = full, None
        while not self.clock.expired:
            failure = next((each for each in self.descent(start, 0.0, share=share) if not passes(each)), None)
            best = min(filter(passes, self.candidates.found.values()), key=lambda each: each.cost, default=full)
            if failure is not None and len(best.choice) > len(failure.choice) + 1 and best.cost > 0:
                smaller = (best.cost - failure.cost) / best.cost / 4
                if 0 < smaller < (share or 1.0):
                    start, share = best, smaller
                    continue
            self.improve(best.cost)
            self.improve(below := best.cost * (1 - 1e-9))
            self.settle(below)
            start = min(filter(passes, self.candidates.found.values()), key=lambda each: each.cost, default=full)
            if start.cost >= best.cost:
                return

    def whole_curve(self, full: Candidate) -> list[float]:
        """The budgets of the curve. Exchanges start at the sparse end, where they gain most."""
        if self.clock.remaining is not None:
            list(self.descent(full, 0.0, share=0.4))
        budgets = [each.cost for each in (full, *self.descent(full, 0.0))][::-1]
        for budget in budgets[: LEVELS + FEW // 2]:
            self.improve(budget, patience=3)
        return budgets
