"""Bisection on a parameter, for decay rates, delay margins and other generalized eigenvalue problems."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lmikit.errors import InputError, ModelError
from lmikit.lowering.solving.backend import Backend
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.problems.problem import Problem, guess
from lmikit.model.problems.solution import Solution
from lmikit.support.clock import Clock
from lmikit.support.matrices import as_number
from lmikit.support.progress import Progress, reporter

MAX_SOLVES = 200
OUTWARD = 11  # steps in search of a far end, the last of which is 4e16 times the first
SHARE_OF_DOUBT = 0.02  # of a stretch of undecided values: how closely its two ends are looked for


@dataclass(frozen=True, eq=False)
class Bisection:
    """What ``bisect`` has shown. It is truthy if some value was feasible.

    Attributes
    ----------
    status
        ``"optimal"`` if the bracket is as narrow as was asked, or if the far end is feasible itself; ``"infeasible"``
        if the near end is not; and otherwise ``"undecided"``.
    value, solution
        The best t that was shown feasible, and the solution there. They are None if there is none.
    bracket
        (low, high), between which the boundary lies. One end is ``value``, and the other was shown infeasible. An end
        at which nothing was shown is infinite.
    undecided
        The values within the bracket at which no verdict was reached.
    """

    status: Status
    value: float | None
    bracket: tuple[float, float]
    message: str
    undecided: tuple[float, ...] = ()
    solves: int = 0
    seconds: float = 0.0
    solution: Solution | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return self.value is not None


class _Knowledge:
    """What is known, in a parameter that grows from the feasible end ``near`` to the end ``far``.

    ``tried`` holds True where the problem is feasible, False where it is not, and None where that is undecided. The
    values in ``guessed`` have no proof yet.
    """

    def __init__(self, near: float, far: float, tolerance: float) -> None:
        self.near, self.far, self.tolerance = near, far, tolerance
        self.tried: dict[float, bool | None] = {}
        self.guessed: set[float] = set()
        self.solutions: dict[float, Solution] = {}

    def prove(self, t: float, solution: Solution) -> bool:
        """Whether the verdict agrees with the guess, if there was one. Guesses that it contradicts are dropped."""
        verdict = None if solution.status == Status.UNDECIDED else solution.status != Status.INFEASIBLE
        agrees = t not in self.guessed or self.tried[t] == verdict
        self.guessed.discard(t)
        self.tried[t], self.solutions[t] = verdict, solution
        for other in [each for each in self.guessed if verdict is not None and self.tried[each] != verdict]:
            if (other < t) == verdict:
                self.guessed.remove(other)
                del self.tried[other]
        return agrees

    def forget_guesses(self) -> None:
        self.tried = {t: verdict for t, verdict in self.tried.items() if t not in self.guessed}
        self.guessed.clear()

    @property
    def feasible(self) -> float:
        return max((t for t, verdict in self.tried.items() if verdict), default=-math.inf)

    @property
    def infeasible(self) -> float:
        return min((t for t, verdict in self.tried.items() if verdict is False), default=math.inf)

    @property
    def solution(self) -> Solution | None:
        return self.solutions.get(self.feasible)

    def is_end(self, t: float) -> bool:
        return t in (self.feasible, self.infeasible)

    def unproven_end(self) -> float | None:
        """A proof is the easier the further it is from the boundary, so two guessed ends first move apart."""
        low, high = self.feasible, self.infeasible
        room = 0.99 * self.tolerance * min(abs(low), abs(high)) - (high - low)
        if {low, high} <= self.guessed and room > 0 and not self.undecided:
            proven = [t for t in self.tried if t not in self.guessed]
            low = max(low - room / 3, self.near, *(t for t in proven if t < low))
            high = min(high + room / 2, self.far, *(t for t in proven if t > high))
            self.tried = {t: verdict for t, verdict in self.tried.items() if not low < t < high}
            self.guessed = (self.guessed & self.tried.keys()) | ({low, high} - self.tried.keys())
            self.tried = {low: True, high: False} | self.tried
        return next((end for end in (low, high) if end in self.guessed), None)

    @property
    def undecided(self) -> list[float]:
        return sorted(t for t in self.tried if self.feasible < t < self.infeasible)

    def is_narrow(self, low: float, high: float) -> bool:
        """A boundary at zero has no relative width, so there the first width stands in."""
        first_width = self.far - self.near if math.isfinite(self.far) else abs(self.near) or 1.0
        scale = max(abs(low), abs(high), self.tolerance * first_width * (low <= 0 <= high))
        return high - low <= self.tolerance * scale and math.isfinite(high - low)

    def _further_out(self) -> float | None:
        """Without a far end, the steps grow ever faster until a value is infeasible."""
        step = (abs(self.near) or 1.0) * 2.0 ** ((count := len(self.tried) - 1) * (count + 1) // 2)
        return self.near + step if count < OUTWARD and abs(self.near) + step < 1e100 else None

    def next(self) -> float | None:
        """An undecided value says nothing, so the stretches on both sides of the undecided ones are searched."""
        for end in (self.near, self.far):
            if end not in self.tried and self.feasible < end < self.infeasible:
                return end
        if math.isinf(self.far) and math.isinf(self.infeasible):
            return self._further_out()
        if self.feasible in self.guessed and self.infeasible in self.guessed and not self.undecided:
            low, high = self.feasible, self.infeasible  # one more guess is cheap, and leaves the proofs some room
            if self.is_narrow(low, high) and not self.is_narrow(low, high + (high - low) / 4):
                return (low + high) / 2
        doubts = self.undecided
        low, high = max(self.feasible, self.near), min(self.infeasible, self.far)
        inner = [t for t in doubts if low < t < high]
        least = SHARE_OF_DOUBT * (inner[-1] - inner[0]) if inner else 0.0
        stretches = [(low, inner[0]), (inner[-1], high)] if inner else [(low, high)]
        stretches = [(a, b) for a, b in stretches if b - a > least and a < (a + b) / 2 < b]
        if not inner or not self.is_narrow(inner[0], inner[0] + 1.2 * (inner[-1] - inner[0])):
            stretches = [(a, b) for a, b in stretches if not self.is_narrow(a, b)]
        if not stretches or self.is_narrow(low, high):
            return None
        a, b = max(stretches, key=lambda stretch: stretch[1] - stretch[0])
        spans_decades = a * b > 0 and not 0.01 < a / b < 100
        return math.copysign(math.sqrt(abs(a)) * math.sqrt(abs(b)), a) if spans_decades else (a + b) / 2


def _verdict(known: _Knowledge, sign: float, is_cut_short: bool) -> tuple[Status, str]:
    value, beyond = f"{sign * known.feasible:.8g}", f"{sign * known.infeasible:.8g}"
    if known.infeasible == known.near:
        return Status.INFEASIBLE, f"The problem is infeasible at {beyond}, which was given as the feasible end."
    if known.feasible == known.far:
        return Status.OPTIMAL, f"The problem is feasible at {value}, the far end. The boundary may lie beyond it."
    shown = f"It is feasible at {value}" if known.solution is not None else "No value was shown feasible"
    shown += f", and infeasible at {beyond}." if math.isfinite(known.infeasible) else ", and none infeasible."
    if known.is_narrow(known.feasible, known.infeasible):
        return Status.OPTIMAL, shown
    cause = (
        "The time limit cut the search short"
        if is_cut_short
        else f"{len(known.undecided)} values between are undecided"
        if known.undecided or math.isfinite(known.far)
        else "It may be feasible all the way"
    )
    return Status.UNDECIDED, f"{shown} {cause}."


def bisect(
    build: Callable[[float], Problem],
    feasible: float,
    other: float,
    *,
    tolerance: float = 1e-4,
    backend: str | Backend | None = None,
    time_limit: float | None = None,
    progress: Progress = False,
) -> Bisection:
    """The best t for which ``build(t)`` is feasible, from the end ``feasible`` towards ``other``, which may be lower.

    Feasibility must change only once between the ends. Only the two ends of the last bracket are proven, unless one of
    them fails or there is a time limit.

    Parameters
    ----------
    build
        A function from a number to a ``Problem``.
    feasible, other
        The ends. With ``np.inf`` or ``-np.inf`` as ``other``, the search finds its own far end.
    tolerance
        The relative width of the bracket to aim for.
    backend, time_limit, progress
        As for ``Problem.solve``. The time limit is for the whole search.

    Returns
    -------
    Bisection
        The best value with its solution, and the bracket that was proven.

    Examples
    --------
    >>> import lmikit as lk
    >>> x = lk.scalar("x")
    >>> round(lk.bisect(lambda t: lk.Problem([x > t * t, x < 2]), 0, 3).value, 3)
    1.414
    """
    is_open = isinstance(other, float | np.floating) and math.isinf(other)
    clock, near = Clock(time_limit), as_number(feasible, "The feasible end")
    far = float(other) if is_open else as_number(other, "The other end")
    if not callable(build) or near == far:
        raise InputError(
            "lk.bisect takes a function that builds a Problem, then two different ends, the feasible first."
        )
    sign = math.copysign(1.0, far - near)
    known = _Knowledge(sign * near, sign * far, as_number(tolerance, "tolerance", least=0, exclusive=True))
    problems: dict[float, Problem] = {}
    may_guess, count = time_limit is None, 0
    with reporter(progress, "bisecting") as report:
        while count < MAX_SOLVES and not clock.expired:
            if (t := known.next()) is None and (t := known.unproven_end()) is None:
                break
            if not isinstance(problem := problems.get(t) or build(sign * t), Problem):
                raise ModelError(f"The function for lk.bisect must return an lk.Problem, not {type(problem).__name__}.")
            count += 1
            if may_guess and t not in known.tried and (seems := guess(problem, backend, clock)) is not None:
                known.tried[t] = seems
                known.guessed.add(t)
                problems = {end: each for end, each in {**problems, t: problem}.items() if known.is_end(end)}
                report(f"t = {sign * t:.8g}: seems {'feasible' if seems else 'infeasible'}")
                continue
            may_guess &= known.prove(t, solution := problem.solve(backend, time_limit=clock.remaining))
            report(f"t = {sign * t:.8g}: {'feasible' if solution.status == Status.OPTIMAL else solution.status}")
            if solution.is_cut_short:
                clock.run_out()
    known.forget_guesses()
    status, message = _verdict(known, sign, clock.has_cut_short)
    low, high = sorted((sign * known.feasible, sign * known.infeasible))
    value = None if known.solution is None else sign * known.feasible
    undecided = tuple(sorted(sign * t for t in known.undecided))
    return Bisection(status, value, (low, high), message, undecided, count, clock.elapsed, known.solution)
