"""Trade the bound of a convex design for a smaller gain, within the method's own LMI.

The size of K = Z·G⁻¹ is not convex. So we minimize a loose convex bound on it first, and then bounds that are exact at
the last point. Every point between two solutions is a solution too, which gives a search along that line for free.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import answering
from lmikit.control.check.extreme_gains import exceeds, largest_factor, overdrive, slowest_decay, wanted_decay
from lmikit.control.convex.epsilon import lmi_design
from lmikit.control.convex.formulation import design_lmi, lmi_kind
from lmikit.control.convex.trial import checked_point
from lmikit.control.goals.gain_limit import GainLimit
from lmikit.control.request import Request, Result, Run
from lmikit.control.request.aim import usual, with_decay
from lmikit.control.templates.vertex import Setup
from lmikit.model import Constraint, Expression, Point, Problem, scalar

PROGRESS = 0.03  # the least share of the gain, for which one more solve is worth its time
STEPS = 8
SHARES = (1e-2, 1e-1, 1.0, 10.0, 1e2, 1e4)  # of the bound, that are given up in turn to get under a limit


@dataclass(frozen=True)
class _Candidate:
    point: Point
    size: float
    bound: float


class _Trade:
    """The points of one LMI without a level, among which the bound is traded for a smaller gain."""

    def __init__(self, request: Request, setup: Setup, run: Run) -> None:
        free = replace(request.minimizing(), method=replace(request.method, form="reduced"))
        self.run, self.lmi = run, design_lmi(free, replace(setup, floor=None, squared=True))

    def _candidate(self, point: Point) -> _Candidate | None:
        try:
            with quietly():
                size = self.lmi.request.size_of(self.lmi.gain(point))
        except (np.linalg.LinAlgError, ValueError):
            return None
        return _Candidate(point, size, self.lmi.parts.bound(point)) if np.isfinite(size) else None

    def _solve(
        self,
        extra: Sequence[Constraint | None],
        cost: Expression | None,
        level: float | None,
        tolerance: float,
        retries: int = 0,
    ) -> _Candidate | None:
        parts, constraints = self.lmi.parts, [each for each in extra if each is not None]
        if self.run.clock.expired or len(constraints) < len(extra):
            return None
        if level is not None and parts.cost is not None:
            constraints.append(parts.cost <= level**parts.power)
        solution = self.lmi.solve(self.run, tolerance, retries, Problem(parts.constraints + constraints, minimize=cost))
        is_near = solution.gap is not None or solution.is_restricted
        return self._candidate(solution.last_point) if solution.last_point is not None and is_near else None

    def _near(self, at: _Candidate, square: Expression | float) -> list[Constraint | None]:
        return [self.lmi.size_near(at.point, at.size, square)]

    def _line(self, one: _Candidate, other: _Candidate) -> list[_Candidate]:
        shares = (1e-3, 1e-2, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99, 0.999)
        between = (self._candidate(one.point.towards(other.point, share)) for share in shares)
        return [one, *(each for each in between if each is not None), other]

    def centre(self, level: float | None) -> _Candidate | None:
        return self._solve([], None, level, settings.ROUGH_TOLERANCE / 2)

    def small(self, level: float | None, *, steps: int, enough: float = 0.0) -> list[_Candidate]:
        """Points whose bound is at most the level, the smallest gain last."""
        cost, bounds = self.lmi.size()
        first = self._solve(bounds, cost, level, settings.ROUGH_TOLERANCE)
        if first is None and (centre := self.centre(level)) is not None:  # so the solver was at fault, not the level
            first = self._solve(bounds, cost, level, settings.ROUGH_TOLERANCE, 1) or centre
        if first is None:
            return []
        found, square = [first], scalar("size_square")
        for _ in range(steps):
            last = found[-1]
            step = last.size > enough and self._solve(self._near(last, square), square, level, settings.ROUGH_TOLERANCE)
            if not step:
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
            near = self._near(last, (limit / (last.size or limit)) ** 2)
            step = self._solve(near, self.lmi.parts.cost, None, 2 * settings.TOLERANCE)
            if step is None or step.size > limit * (1 + settings.INSIDE) or not step.bound < last.bound:
                break
            found.append(step)
            if step.bound > (1 - 3 * settings.TOLERANCE) * last.bound:
                break
        return found

    def certify(self, request: Request, candidates: list[_Candidate], ceiling: float | None) -> Result | None:
        """Certify the last of the candidates that passes the check."""
        designs = (checked_point(self.lmi, candidate.point, request) for candidate in reversed(candidates))
        return next((design for design in designs if design and (design.bound or 0.0) <= (ceiling or np.inf)), None)


def _trades(design: Result, run: Run) -> Iterator[_Trade]:
    """Yield the LMI in coordinates that suit a moderate gain, and then in those in which the design was found."""
    request, setup = design.request, design.setup
    if not run.affords(request.dense_states, settings.LOWERING_WORK + settings.COORDINATES_WORK):
        return
    coordinates = lmi_kind(request).coordinates(request)
    epsilon = None if setup is None else setup.epsilon and setup.epsilon / setup.coordinates.rate * coordinates.rate
    yield _Trade(request, Setup(coordinates, epsilon), run)
    if setup is not None and abs(setup.coordinates.T - coordinates.T).sum() and not run.clock.expired:
        yield _Trade(request, setup, run)


def _with_gap(found: Result, design: Result) -> Result:
    gap = None if design.gap is None else (found.bound or 0.0) / (design.bound or 1.0) * (1 + design.gap) - 1
    return replace(found, gap=gap, backend=design.backend, remarks=design.remarks)


def _shrink(design: Result, ceiling: float, run: Run, *, is_asked: bool) -> Result:
    request, size = design.request, design.request.size_of(design.gain)
    is_unasked = not is_asked and request.level is None
    if is_unasked and overdrive(design) < settings.WORTH_SHRINKING:
        return design
    for trade in _trades(design, run):
        candidates = trade.small(ceiling * (1 - settings.ROOM[0]), steps=STEPS if is_asked else 2)
        if found := trade.certify(request, [each for each in candidates if each.size < size], ceiling):
            is_steep = is_unasked and request.size_of(found.gain) < size / 2
            return replace(found, takes_infinite_gain=is_steep or design.takes_infinite_gain)
        if candidates and candidates[-1].size >= size:
            break
    return design


def _enliven(design: Result, ceiling: float, run: Run) -> Result:
    """Spend some of the room on a pole that a small gain has left next to the boundary, where z does not mind."""
    request = design.request
    if request.is_large or not run.affords(request.plant.states, settings.AIM_WORK):
        return design
    if (wanted := wanted_decay(request, design.gain)) is None:
        return design
    largest = max(settings.DECAY_PRICE * request.size_of(design.gain), usual(request).gain)
    least = 3 * slowest_decay(request, design.gain)
    for rate in (share * wanted for share in settings.DECAYS if share * wanted > least):
        for trade in islice(_trades(replace(design, request=with_decay(request, rate)), run), 1):
            small = trade.small(ceiling * (1 - settings.ROOM[0]), steps=1)
            candidates = [each for each in small if each.size <= largest]
            if found := trade.certify(request, candidates, ceiling):
                return replace(found, takes_infinite_gain=design.takes_infinite_gain)
    return design


def _with_usual_gain(design: Result, run: Run) -> Result:
    if not (design and exceeds(design.request, design.gain, 2)):
        return design
    return _shrink(design, (1 + settings.AIM_SHARE) * (design.bound or 0.0), run, is_asked=True)


def _as_usual(design: Result, run: Run) -> Result:
    """Bring the design for an aim near the gain and the decay that it would have with no pattern, if that is cheap."""
    request = design.request
    if request.is_large or not run.affords(request.plant.states, settings.AIM_WORK):
        return design
    design, wanted = _with_usual_gain(design, run), usual(request).decay
    if request.is_output or slowest_decay(request, design.gain) > settings.LIVELY * wanted:
        return design
    optional = replace(run.for_helper(settings.HALF_TIME), is_optional=True)
    faster = _with_usual_gain(lmi_design(with_decay(request, wanted), optional), optional)
    is_cheap = faster and request.size_of(faster.gain) <= settings.DECAY_PRICE * request.size_of(design.gain)
    return (answering(request, faster) or design) if is_cheap else design


def _spend_room(design: Result, run: Run) -> Result:
    """Spend the room under the level, or the share ``within`` above the optimum, on a smaller gain."""
    request, within = design.request, design.request.goals.within
    if design.bound is None or (design.setup is None and within is None):
        return design
    if request.goals.is_aim:
        return _as_usual(design, run)
    least = design.bound / (1 + (design.gap or 0.0))
    ceiling = request.level or least * (1 + (settings.DEFAULT_SHARE if within is None else within))
    found = design
    if request.level is not None or ceiling > design.bound:
        found = _enliven(_shrink(design, ceiling, run, is_asked=within is not None), ceiling, run)
    if request.is_large and within is None and request.level is None and overdrive(found) > settings.EXTREME:
        found = _shrink(found, least * (1 + settings.LARGE_SHARE), run, is_asked=False)
    return design if found is design else _with_gap(found, design)


def _limit(design: Result, limit: float, run: Run) -> Result:
    """The best design within the limit, or else the one with the smallest gain that was found."""
    request, smallest = design.request, design
    for trade in _trades(design, run):
        ceiling = request.level and request.level * (1 - settings.ROOM[0])
        candidates = trade.under_limit(limit * (1 - 2 * settings.INSIDE), design.bound, ceiling)
        if found := trade.certify(request, [each for each in candidates if each.size <= limit], None):
            return _with_gap(found, design).with_remark(Reason.LIMIT_BINDS())
        smaller = [each for each in candidates if each.size < request.size_of(smallest.gain)]
        smallest = trade.certify(request, smaller, None) or smallest
    return smallest


def within_reason(design: Result, run: Run) -> Result:
    """The best design with a gain that can be built, in place of one that has run out towards infinity."""
    limit = largest_factor(design.request, is_near=design.gap is not None) * usual(design.request).gain
    found = _limit(design, limit, run)
    return design if found is design else replace(found, gap=None, remarks=(), takes_infinite_gain=True)


def moderate(design: Result, whole: Request, run: Run) -> Result:
    """Make the gain of an LMI's design moderate, and seek to meet the limit on it that the ``whole`` request has."""
    design = _spend_room(design, run) if design else design
    for limit in (goal.limit for goal in whole.required if design and isinstance(goal, GainLimit)):
        doubt = settings.ROUGH_TOLERANCE * whole.is_large  # in the size of a sparse gain
        if whole.size_of(design.gain) > limit * (1 - doubt):
            design = _limit(design, limit, run)
    return design
