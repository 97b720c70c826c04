"""An optimum from several attempts, none of which shows it alone.

The dual of one attempt bounds the points of all. And between a point that holds but costs too much, and a cheaper one
that just misses, there often lies one that does both.
"""

from collections.abc import Sequence
from dataclasses import replace

from lmikit.lowering.solving.attempt import Attempt
from lmikit.lowering.solving.feasibility import Inspection, Inspector
from lmikit.lowering.solving.verdicts import Status, accepted_gap, accepted_violation


def _bounds(attempt: Attempt) -> tuple[float, float]:
    assert attempt.finding.bracket is not None
    return attempt.finding.bracket.lower * attempt.chain.unit, attempt.finding.bracket.upper * attempt.chain.unit


def pooled(attempts: Sequence[Attempt], inspector: Inspector, tolerance: float, constant: float) -> Attempt | None:
    """An optimal attempt, made of the best dual and of these attempts' points. ``constant`` is the objective's."""
    near = [attempt for attempt in attempts if attempt.finding.bracket is not None]
    balanced = [attempt for attempt in near if attempt.finding.bracket and attempt.finding.bracket.is_balanced]
    if len(near) < 2 or not balanced:
        return None
    dual = max(balanced, key=lambda attempt: _bounds(attempt)[0])
    lower = _bounds(dual)[0]
    ceiling = lower + 0.99 * accepted_gap(tolerance) * abs(lower + constant)

    def optimum(point: Inspection, upper: float) -> Attempt | None:
        assert dual.finding.bracket is not None
        if point.violated is not None or not lower <= point.objective <= upper <= ceiling:
            return None
        bracket = replace(dual.finding.bracket, upper=upper / dual.chain.unit)
        finding = replace(dual.finding, status=Status.OPTIMAL, reason="", point=point, bracket=bracket)
        return replace(dual, finding=finding)

    points = [(attempt.finding.point, _bounds(attempt)[1]) for attempt in near if attempt.finding.point is not None]
    holding = sorted((pair for pair in points if pair[0].violated is None), key=lambda pair: pair[1])
    if holding and (found := optimum(*holding[0])):
        return found
    cheap = [point for point, _ in points if point.violated is not None and point.objective < ceiling]
    for safe, upper in holding[:3]:
        for bold in cheap[-3:] if upper > ceiling else []:
            share = 0.99 * (ceiling - bold.objective) / (upper - bold.objective)
            # No violation is granted here, since no dual has counted what it would gain.
            mixed = inspector.inspect(
                bold.x + share * (safe.x - bold.x), 1e-5 * accepted_violation(tolerance, has_objective=True)
            )
            if found := optimum(mixed, mixed.objective + share * (upper - safe.objective)):
                return found
    return None
