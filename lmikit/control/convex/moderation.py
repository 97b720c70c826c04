"""Trade the bound of a convex design for a smaller gain, within the method's own LMI.

The size of K = Z·G⁻¹ is not convex. So we minimize a loose convex bound on it first, and then bounds that are exact at
the last point. Every point between two solutions is a solution too, which gives a search along that line for free.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import cast

import numpy as np

from lmikit.control.analysis.coordinates import invert_blocks
from lmikit.control.analysis.effort import gain_size
from lmikit.control.analysis.norms import quietly
from lmikit.control.check.extreme_gains import (
    WORTH_SHRINKING,
    exceeds,
    largest_factor,
    overdrive,
    slowest_decay,
    wanted_decay,
)
from lmikit.control.convex.formulation import DesignLMI, Setup, choose_coordinates
from lmikit.control.convex.measured_states import readings_of
from lmikit.control.convex.trial import checked_point
from lmikit.control.request.aim import usual, with_decay
from lmikit.control.request.request import DEFAULT_SHARE, Request
from lmikit.control.request.result import Remedy, Result
from lmikit.control.request.run import Run
from lmikit.control.templates import sizes
from lmikit.model import Constraint, Expression, Point, Problem, scalar
from lmikit.support.matrices import diagonal, multiply

PROGRESS = 0.03  # the least share of the gain, for which one more solve is worth its time
STEPS = 8
AIM_SHARE = 1.0  # of the aim's cost, that is given up where a pattern has made the gain larger than usual
DECAYS = (0.3, 0.03, 3e-3, 3e-4)  # beside the usual one, that are asked in turn of a sluggish loop
SHARES = (1e-2, 1e-1, 1.0, 10.0, 1e2, 1e4)  # of the bound, that are given up in turn to get under a limit


@dataclass(frozen=True)
class _Candidate:
    point: Point
    size: float
    bound: float


class _Trade:
    """All points belong to one LMI. It has no level and no limit, and ``request`` has those that the user asked."""

    def __init__(self, request: Request, setup: Setup, run: Run) -> None:
        self.request, self.run, self.coordinates = request, run, setup.coordinates
        gamma = request.gamma if request.objective == "h2" else None
        self.lmi = DesignLMI(replace(request, gamma=gamma, form="reduced"), replace(setup, floor=None, squared=True))
        structure, T = self.lmi.parts.structure, self.coordinates.T
        self.G, Z, self.to_states, self.to_own = structure.G, structure.Z, T, self.coordinates.inverse
        if request.is_output:  # only the first states are read, and in the units of y
            count = len(kept := readings_of(request).kept)
            self.G, Z, self.to_states = self.G[:count, :count], Z[:, :count], request.gain_plant.Cy[kept] @ T[:, :count]
            self.to_own = np.linalg.inv(self.to_states)
        self.SZ = cast("Expression", diagonal(self.coordinates.inputs) @ Z)

    def _candidate(self, point: Point) -> _Candidate | None:
        try:
            with quietly():
                size = gain_size(self.lmi.gain(point))
        except (np.linalg.LinAlgError, ValueError):
            return None
        return _Candidate(point, size, self.lmi.bound(point)) if np.isfinite(size) else None

    def _solve(
        self, extra: list[Constraint], cost: Expression | None, level: float | None, tolerance: float
    ) -> _Candidate | None:
        parts, request = self.lmi.parts, self.request
        if self.run.clock.expired:
            return None
        if level is not None and parts.cost is not None:
            extra = [*extra, parts.cost <= level**2]
        margin = (1e-6 if request.is_large else None) if request.needs_witness or parts.cost is None else 0.0
        problem = Problem(parts.constraints + extra, minimize=cost)
        solution = self.run.solve(problem, tolerance, margin, may_restrict=request.lyapunov == "sparse", retries=0)
        is_near = solution.last_point is not None and (solution.gap is not None or solution.is_restricted)
        return self._candidate(solution.last_point) if solution.last_point is not None and is_near else None

    def _near(self, at: _Candidate, square: Expression | float) -> Constraint:
        """‖K‖² ≤ square·(its size at the point)²."""
        right = multiply(invert_blocks(at.point[self.G]), self.to_own)
        return sizes.near_a_point(
            cast("Expression", self.to_states @ self.G) @ right, self.SZ @ right / at.size, square
        )

    def _line(self, one: _Candidate, other: _Candidate) -> list[_Candidate]:
        shares = (1e-3, 1e-2, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99, 0.999)
        between = (self._candidate(one.point.towards(other.point, share)) for share in shares)
        return [one, *(each for each in between if each is not None), other]

    def centre(self, level: float | None) -> _Candidate | None:
        return self._solve([], None, level, 1e-2)

    def small(self, level: float | None, *, steps: int, enough: float = 0.0) -> list[_Candidate]:
        """Points whose bound is at most the level, the smallest gain last."""
        scales = gain_size(diagonal(self.coordinates.inputs)), gain_size(self.to_own)
        cost, bounds = sizes.by_factors(self.G, self.SZ / scales[0], self.to_own / scales[1])
        if (first := self._solve(bounds, cost, level, 2e-2) or self.centre(level)) is None:
            return []
        found, square = [first], scalar("size_square")
        for _ in range(steps):
            last = found[-1]
            if last.size <= enough or (step := self._solve([self._near(last, square)], square, level, 2e-2)) is None:
                break
            found.append(min(self._line(last, step), key=lambda each: each.size))
            if found[-1].size > (1 - PROGRESS) * last.size:
                break
        return found

    def under_limit(self, limit: float, least: float | None, ceiling: float | None) -> list[_Candidate]:
        """Points whose gain is within the limit, the best bound last. If there is none, that with the smallest gain."""
        levels = [None] if least is None else [min(least * (1 + share), ceiling or np.inf) for share in SHARES]
        above = self.centre(None) if least is None else None
        for level in dict.fromkeys(levels):
            found = self.small(level, steps=STEPS, enough=limit)
            if found and found[-1].size <= limit:
                break
            above = found[-1] if found else above
        else:
            return [] if above is None else found[-1:] or [above]
        found = found[-1:]
        if above is not None:  # as near as the limit allows to the point with the better bound, or the wider margin
            found.append(next(each for each in self._line(above, found[-1]) if each.size <= limit))
        for _ in range(3 * STEPS if least is not None else 0):
            last = found[-1]
            step = self._solve([self._near(last, (limit / (last.size or limit)) ** 2)], self.lmi.parts.cost, None, 2e-4)
            if step is None or step.size > limit * (1 + 1e-4) or not step.bound < last.bound:
                break
            found.append(step)
            if step.bound > (1 - 3e-4) * last.bound:
                break
        return found

    def certified(self, candidates: list[_Candidate], ceiling: float | None) -> Result | None:
        """The last candidate that passes."""
        for candidate in reversed(candidates):
            design = checked_point(self.lmi, candidate.point, self.request)
            if design and (design.bound or 0.0) <= (ceiling or np.inf):
                return design
        return None


def _trades(design: Result, run: Run) -> Iterator[_Trade]:
    """First in the coordinates that suit a moderate gain, and then in those in which the design was found."""
    request, setup = design.request, design.setup
    if not run.affords(0 if request.is_large else request.plant.states, 35):
        return
    coordinates = choose_coordinates(request)
    if setup is None:
        yield _Trade(request, Setup(coordinates), run)
        return
    epsilon = setup.epsilon and setup.epsilon / setup.coordinates.rate * coordinates.rate
    yield _Trade(request, Setup(coordinates, epsilon), run)
    if abs(setup.coordinates.T - coordinates.T).sum() and not run.clock.expired:
        yield _Trade(request, setup, run)


def _with_gap(found: Result, design: Result) -> Result:
    gap = None if design.gap is None else (found.bound or 0.0) / (design.bound or 1.0) * (1 + design.gap) - 1
    return replace(found, gap=gap, backend=design.backend, remarks=design.remarks)


def _shrink(design: Result, ceiling: float, run: Run) -> Result:
    request, size, is_asked = design.request, gain_size(design.gain), design.request.within is not None
    has_level = request.objective == "hinf" and request.gamma is not None
    if not has_level and not is_asked and (request.is_large or overdrive(design) < WORTH_SHRINKING):
        return design
    for trade in _trades(design, run):
        candidates = trade.small(ceiling * (1 - 1.2e-4), steps=STEPS if is_asked else 2)
        if found := trade.certified([each for each in candidates if each.size < size], ceiling):
            is_steep = not is_asked and not has_level and gain_size(found.gain) < size / 2
            return replace(found, takes_infinite_gain=is_steep or design.takes_infinite_gain)
        if candidates and candidates[-1].size >= size:
            break
    return design


def _with_room_spent(design: Result, run: Run) -> Result:
    """The room is that under the level, or the share ``within`` above the optimum."""
    request = design.request
    if design.bound is None or (design.setup is None and request.within is None):
        return design
    if request.is_aim:
        if request.is_large or not run.affords(request.plant.states, 80) or not exceeds(request, design.gain, 2):
            return design
        request = replace(request, within=AIM_SHARE)
        return _shrink(replace(design, request=request), (1 + AIM_SHARE) * design.bound, run)
    ceiling = (
        design.bound / (1 + (design.gap or 0.0)) * (1 + (DEFAULT_SHARE if request.within is None else request.within))
    )
    if request.objective == "hinf" and request.gamma is not None:
        ceiling = request.gamma
    elif ceiling <= design.bound:
        return design
    found = _enliven(_shrink(design, ceiling, run), ceiling, run)
    return design if found is design else _with_gap(found, design)


def _enliven(design: Result, ceiling: float, run: Run) -> Result:
    """A small gain may leave a pole next to the boundary, where z does not mind. Some of the room then moves it."""
    request = design.request
    if request.is_large or not run.affords(request.plant.states, 80):
        return design
    if (wanted := wanted_decay(request, design.gain)) is None:
        return design
    slowest = slowest_decay(request, design.gain)
    largest = max(3 * gain_size(design.gain), usual(request).gain)
    for rate in (share * wanted for share in DECAYS if share * wanted > 3 * slowest):
        faster = replace(design, request=with_decay(request, rate))
        for trade in islice(_trades(faster, run), 1):
            candidates = [each for each in trade.small(ceiling * (1 - 1.2e-4), steps=1) if each.size <= largest]
            trade.request = request
            if found := trade.certified(candidates, ceiling):
                return replace(found, takes_infinite_gain=design.takes_infinite_gain)
    return design


def _limit(design: Result, limit: float, run: Run) -> Result:
    request, smallest = design.request, gain_size(design.gain)
    ceiling = request.gamma * (1 - 1.2e-4) if request.gamma and request.objective == "hinf" else None
    for trade in _trades(design, run):
        candidates = trade.under_limit(limit * (1 - 2e-4), design.bound, ceiling)
        if found := trade.certified([each for each in candidates if each.size <= limit], None):
            return _with_gap(found, design).with_remark("The limit on the gain binds.")
        smallest = min([smallest, *(each.size for each in candidates)])
    cause = f"No gain within gain_limit={limit:.6g} was found. The smallest had the norm {smallest:.6g}."
    return replace(Result.undecided(request, cause), remedies=(Remedy.LARGER_LIMIT, Remedy.REFINE))


def within_reason(design: Result, run: Run) -> Result:
    """The best design with a gain that can be built, in place of one that has run out towards infinity."""
    limit = largest_factor(design.request, is_near=design.gap is not None) * usual(design.request).gain
    found = _limit(design, limit, run)
    return replace(found, gap=None, remarks=(), takes_infinite_gain=True) if found else design


def moderate(design: Result, request: Request, run: Run) -> Result:
    """``design`` is the convex design for the request without its limit on the gain."""
    if not design:
        return replace(design, request=request)
    design = replace(_with_room_spent(design, run), request=request)
    if request.gain_limit is not None and gain_size(design.gain) > request.gain_limit * (1 - 2e-2 * request.is_large):
        return _limit(design, request.gain_limit, run)
    return design
