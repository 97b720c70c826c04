"""The rule for an optimum of zero, beside which no gap is small.

A feasible point and a balanced dual must bracket zero. The bracket must also be narrow in a sense without units:
either beside the terms that cancel in the objective, or in that it collapses once more after it was rescaled to 1.
"""

from collections.abc import Sequence
from dataclasses import replace

from lmikit.lowering.solving.attempt import Attempt
from lmikit.lowering.solving.verdicts import Status

SETTLED = 1e-9  # a bracket this narrow beside the cancelling terms is not worth another solve
SMALL = 1e-6  # one this narrow is accepted if no further solve finds the optimum to be other than zero
COLLAPSE = 1e-4


def _width(attempt: Attempt, constant: float) -> float | None:
    """The width of a sound bracket around zero, in the user's units."""
    bracket, unit = attempt.finding.bracket, attempt.chain.unit
    if bracket is None or not (bracket.is_balanced and attempt.finding.is_feasible):
        return None
    centre = abs((bracket.lower + bracket.upper) / 2 + constant / unit)
    return bracket.width * unit if centre <= bracket.width else None


def brackets_zero(attempt: Attempt, constant: float) -> bool:
    return _width(attempt, constant) is not None


def _excludes_zero(attempt: Attempt, constant: float) -> bool:
    bracket = attempt.finding.bracket
    if bracket is None or not attempt.finding.is_near:
        return False
    return abs((bracket.lower + bracket.upper) / 2 + constant / attempt.chain.unit) > 2 * bracket.width


def at_zero(attempts: Sequence[Attempt], constant: float, *, is_final: bool) -> Attempt | None:
    """The attempt that shows the optimum to be zero, if one does. ``constant`` is that of the user's objective."""
    around = [(width, attempt) for attempt in attempts if (width := _width(attempt, constant)) is not None]
    if not around:
        return None
    width, best = min(around, key=lambda pair: pair[0])
    if any(_excludes_zero(attempt, constant) and (attempt.gap or 0.0) < 10 * width for attempt in attempts):
        return None
    assert best.finding.bracket is not None
    terms = best.finding.bracket.sensitivity * best.chain.unit + abs(constant)
    # A solver that has lost its way also leaves a wide bracket, at a point whose terms are huge.
    has_converged = width <= COLLAPSE * max(attempts[0].chain.unit, abs(constant))
    is_settled = has_converged and width <= (SMALL if is_final else SETTLED) * terms
    collapsed = [each for each, attempt in around if each <= COLLAPSE * attempt.chain.unit]
    if is_settled or (collapsed and width <= COLLAPSE * max(collapsed)):
        return replace(best, finding=replace(best.finding, status=Status.OPTIMAL, reason=""), is_zero=True)
    return None
