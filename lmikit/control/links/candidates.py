"""Choices of links, each with the best gain that a descent has found for it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lmikit.control import settings
from lmikit.control.links.curvature import Curvature
from lmikit.control.links.possible_links import SLACK, Choice, Links
from lmikit.control.methods import METHODS
from lmikit.control.request import Run
from lmikit.control.search.algebra import Round
from lmikit.control.search.bfgs import Effort, descend
from lmikit.control.search.dense import DenseAlgebra
from lmikit.control.search.landscape import Landscape
from lmikit.control.search.stabilizing import stabilizing_gains
from lmikit.support.matrices import Array, dense

WEIGHTS = (1.0, 10.0, 300.0)  # of the penalties. The least that keeps the requirements slows a descent least
RANDOM_STARTS = 3
MOST_ENTRIES = 2000  # of a gain, beyond which the model's step stands in for a descent


@dataclass(frozen=True, eq=False)
class Candidate:
    """``K`` has the landscape's coordinates and meets the requirements. ``value`` is the log of its norm there."""

    choice: Choice
    cost: float
    K: Array
    value: float


class Candidates:
    """All choices that were tried. ``K`` is a gain with all links, which gives the coordinates."""

    def __init__(self, links: Links, K: Array, run: Run) -> None:
        self.links, self.run = links, run
        # The coordinates of `diag` mix no two agents, so they keep the pattern of every choice.
        self._algebra = DenseAlgebra(replace(links.request, method=METHODS["diag"]), Run(run.backend, run.clock), K)
        self._whole = self._algebra.on(self._algebra.layout.free)
        self.found: dict[Choice, Candidate] = {}
        self.failed: set[Choice] = set()
        self._started: set[Choice] = set()
        self.model = lru_cache(maxsize=2)(self._model)

    def _model(self, candidate: Candidate) -> Curvature:
        return Curvature(self._algebra.plants[0], candidate.K, self.links, candidate.choice)

    def own_gain(self, K: Array) -> Array:
        return dense(self._algebra.coordinates.own_gain(K))

    def user_gain(self, candidate: Candidate) -> Array:
        K = dense(self._algebra.coordinates.user_gain(candidate.K))
        return np.where(self.links.pattern(candidate.choice), K, self.links.request.layout.offset)

    def norm(self, candidate: Candidate) -> float:
        return float(np.exp(candidate.value) / self._algebra.unit)

    def slope(self, K: Array) -> tuple[float, Array]:
        """The value at a gain, with penalties, and its gradient in all entries."""
        layout = self._whole.layout
        value, gradient = Landscape(self._whole, weight=WEIGHTS[0]).penalized(K[layout.free])
        return value, layout.matrix(layout.basis @ gradient)

    def within(self, budget: float) -> list[Candidate]:
        """List the candidates within a budget, the best first."""
        within = (each for each in self.found.values() if each.cost <= budget * SLACK)
        return sorted(within, key=lambda each: (round(each.value, 9), each.cost))

    def best(self, budget: float) -> Candidate | None:
        return next(iter(self.within(budget)), None)

    def front(self) -> list[Candidate]:
        """List the candidates that no cheaper one matches, the cheapest first."""
        front: list[Candidate] = []
        for each in sorted(self.found.values(), key=lambda each: (round(each.cost, 9), each.value)):
            if not front or each.value < front[-1].value - 1e-9:
                front.append(each)
        return front

    def tune(self, choice: Choice, *starts: Array, effort: int = 1) -> Candidate | None:
        """Descend from the best of these starts. If none is stable, the poles are pushed into place first."""
        landscape = Landscape(algebra := self._algebra.on(self.links.pattern(choice)), weight=WEIGHTS[0])
        points = [K[algebra.layout.free] for K in starts]
        values = [landscape.penalized(x)[0] for x in points]
        x: Array | None = points[int(np.argmin(values))]
        if not np.isfinite(min(values)):
            x = algebra.into_the_regions(points[0], 60 * effort)
        if x is not None and len(x) <= MOST_ENTRIES:
            self._descend(landscape, choice, x, effort)
        if not landscape.history:
            self.failed.add(choice)
            return self.found.get(choice)
        value, x = landscape.history[-1]
        if choice not in self.found or value < self.found[choice].value:
            self.found[choice] = Candidate(choice, self.links.cost(choice), algebra.layout.gain(x), value)
        self.run.report(f"{len(choice)} links, norm {self.norm(self.found[choice]):.6g}")
        return self.found[choice]

    def from_scratch(self, choice: Choice) -> bool:
        """Whether a gain is found for a choice that no known gain is near."""
        if choice in self._started or self.run.clock.expired:
            return choice in self.found
        self._started.add(choice)
        starts = stabilizing_gains(self.links.request_for(choice), self.run, RANDOM_STARTS)
        return any(self.tune(choice, self.own_gain(K)) for K in starts)

    def _descend(self, landscape: Landscape, choice: Choice, x: Array, effort: int) -> None:
        plants, is_constrained = self._algebra.plants, self._algebra.is_constrained
        is_smooth = len(plants) == 1 and not is_constrained and self.links.request.objective.name == "h2"
        try:
            inverse = Curvature(plants[0], landscape.algebra.layout.gain(x), self.links, choice).inverse
        except np.linalg.LinAlgError:
            inverse = None
        window, tolerance = (2 * effort, 3e-7 / effort**3) if is_smooth else (8 * effort, 1e-3 / effort)
        for weight in WEIGHTS:
            landscape.round = Round(Effort(60 * effort, tolerance, window), weight)
            x = descend(landscape.penalized, x, self.run.is_over, landscape.round.effort, inverse)
            if not is_constrained or landscape.least <= landscape.penalized(x)[0] + settings.ACCURACY:
                return
