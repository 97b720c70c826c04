"""Solve a presolved program with one back end, again and again in better units, until a verdict holds.

The first attempt decides a well-scaled problem. After a failed check, the iterate gives the units of the next attempt
and the dual gives its margins. Where no attempt comes near a feasible point, we ask for one without the objective.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmikit.lowering.presolve import rescaling
from lmikit.lowering.presolve.balance import balance, find_scales
from lmikit.lowering.presolve.dependence import may_be_dependent
from lmikit.lowering.presolve.step import Chain, Scales, Step
from lmikit.lowering.presolve.strictness import homogenize, is_homogeneous, with_margins
from lmikit.lowering.program.program import Kind, Program
from lmikit.lowering.solving.attempt import Attempt, run
from lmikit.lowering.solving.backend import Answer, Backend, Options
from lmikit.lowering.solving.feasibility import Inspector
from lmikit.lowering.solving.pooling import pooled
from lmikit.lowering.solving.verdicts import Judge, Status, accepted_gap, first_impression
from lmikit.lowering.solving.zero import at_zero, brackets_zero
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array

DEFAULT_TOLERANCE = 1e-7
MARGINS = (1e-15, 1e-6)  # the range of margins, relative to the terms of a row
CLOSER = 1e-13  # the margin and the tolerance of a last look at an optimum that seems to be zero
STEPS, FEW_STEPS = 100, 25  # of polishing a certificate; the second in a brief search
THOROUGH = 4e-8  # the tolerance of a run after a certificate has failed
SHARE_OF_GAP = 0.3  # that margins may cost


@dataclass(frozen=True)
class Settings:
    """How to solve. ``retries`` bounds the further attempts of each stage; ``constant`` is that of the objective.

    A search ``is_brief`` if a better one follows it. A program ``is_known`` if one like it has needed no more presolve.
    """

    backend: str | Backend | None
    options: Options
    clock: Clock
    presolve: bool = True
    may_restrict: bool = False
    retries: int = 5
    constant: float = 0.0
    is_brief: bool = False
    is_known: bool = False


class Search:
    """``start`` leads from the problem as written, which ``inspector`` tests, to the program to solve.

    ``pool`` collects the attempts of all searches on one problem, since the dual of one bounds the points of all.
    """

    def __init__(
        self, start: Chain, backend: Backend, inspector: Inspector, settings: Settings, pool: list[Attempt]
    ) -> None:
        self.pool = pool
        self.start, self.backend, self.inspector, self.settings = start, backend, inspector, settings
        self.attempts: list[Attempt] = []

    @property
    def is_stopped(self) -> bool:
        """Whether one of the user's limits was reached."""
        limit = self.settings.options.max_iterations
        is_cut = limit is not None and any((attempt.iterations or 0) >= limit for attempt in self.attempts)
        return is_cut or self.settings.clock.expired

    @property
    def _steps(self) -> int:
        """Whoever minimizes and wants no retry wants a quick answer more than a certificate."""
        if self.start.program.c.any() and not self.settings.retries:
            return FEW_STEPS // 3
        return FEW_STEPS if self.settings.is_brief else STEPS

    def _run(self, program: Program, tolerance: float) -> tuple[Answer, str]:
        settings, backend = self.settings, self.backend
        is_suspect = settings.presolve and (bool(self.attempts) or may_be_dependent(self.start))
        is_worth_it = not (settings.is_brief and (self.attempts or settings.is_known))
        thorough = (is_suspect and is_worth_it) or not backend.takes_dependent_unknowns
        return run(program, backend, replace(settings.options, tolerance=tolerance), settings.clock, thorough=thorough)

    def _attempt(self, chain: Chain, margins: Array, tolerance: float) -> Attempt:
        settings, program = self.settings, chain.program
        answer, note = self._run(with_margins(program, margins), tolerance)
        judge = Judge(
            program,
            lambda x, allowed: self.inspector.inspect(chain.primal(x), allowed),
            settings.options.tolerance,
            settings.clock,
            chain.unit,
            settings.constant,
            self._steps,
        )
        notes = (note,) if note else ()
        self.attempts.append(
            Attempt(chain, judge(answer, margins), answer.words, self.backend.name, answer.iterations, notes)
        )
        return self.attempts[-1]

    def _first_margins(self, chain: Chain) -> Array:
        program, tolerance = chain.program, self.settings.options.tolerance
        margins = 1.0 * program.strict_rows
        if margins.any() and not is_homogeneous(program):  # for a homogeneous one, any margins are equivalent
            # A multiplier that the presolve removed comes back as large as the margin is small.
            least = 1e-7 if any(step.leaves_dependence for step in chain.steps) else 1e-8
            margins *= np.clip(tolerance / 100, least, MARGINS[1])
            margins /= 1.0 if self.settings.presolve else find_scales(program).rows ** 2
        return margins

    def _first(self, chain: Chain) -> Attempt:
        return self._attempt(chain, self._first_margins(chain), self.settings.options.tolerance)

    def guess(self) -> bool | None:
        """Whether the program seems feasible after one run, by tests that depend on its units."""
        program = (
            replace(self.start.program, c=0 * self.start.program.c)
            if self.start.program.c.any()
            else self.start.program
        )
        margins = self._first_margins(Chain(program, [*self.start.steps, Step(program)]))
        return first_impression(program, margins, self._run(with_margins(program, margins), DEFAULT_TOLERANCE)[0])

    def _after_point(self, last: Attempt, x: Array) -> Attempt:
        """Solve in the units of a point, with margins that cost a small share of the gap by the last dual."""
        program, bracket, settings = last.chain.program, last.finding.bracket, self.settings
        objective = float(program.c @ x) + program.offset
        size = abs(objective + settings.constant / last.chain.unit)
        if bracket is not None:
            size = max(size, min(bracket.width, abs(objective)))
        scales = rescaling.by_point(program, x, size if program.c.any() else None)
        wanted, margin = accepted_gap(settings.options.tolerance), 1e-8
        if program.c.any() and last.finding.z is not None:
            price = float((last.finding.z[program.diagonal] / scales.rows**2).sum())
            margin = float(np.clip(SHARE_OF_GAP * wanted * size / (price or 1e-300), *MARGINS))
        # Margins also pull a point inside the constraints that are not strict, if those have an interior.
        violated = last.finding.point.violated if last.finding.point else None
        is_inward = violated is not None and violated.kind != Kind.STRICT and len(self.attempts) % 2 == 1
        margins = (1.0 if is_homogeneous(program) else margin) * (
            program.strict_rows | (is_inward & _has_interior(program))
        )
        tolerance = min(settings.options.tolerance, wanted / 300) * min(1.0, size / (abs(objective) or size or 1.0))
        return self._attempt(_rescaled(last.chain, scales), margins, max(tolerance, 1e-13))

    def _after_certificate(self, last: Attempt, z: Array) -> Attempt:
        chain = _rescaled(last.chain, rescaling.by_certificate(last.chain.program, z))
        return self._attempt(chain, self._first_margins(chain), min(self.settings.options.tolerance, THOROUGH))

    def _retries(self, last: Attempt) -> Iterator[Attempt]:
        """Further attempts, each in the units of the one before, for as long as the caller asks."""
        for _ in range(self.settings.retries):
            finding = last.finding
            if self.is_stopped or not last.chain.program.count:
                return
            if finding.leans_infeasible and finding.z is not None:
                last = self._after_certificate(last, finding.z)
            elif finding.leans_unbounded and finding.x is not None:  # any optimum lies far out in that direction
                far = finding.x * rescaling.REACH**2 / np.abs(finding.x).max()
                last = self._after_point(replace(last, finding=replace(finding, z=None, bracket=None)), far)
            elif finding.x is not None:
                last = self._after_point(last, finding.x)
            else:
                return
            yield last

    def _find_point(self) -> Attempt:
        """Decide feasibility alone. With strict blocks that is a homogeneous question, which needs no margin."""
        program = self.start.program
        step = homogenize(program) if program.strict_rows.any() and program.has_constants else None
        chain = self.start.then(step or Step(replace(program, c=np.zeros(program.count), offset=0.0)))
        last = self._first(_rescaled(chain, find_scales(chain.program)))
        if last.finding.status == Status.UNDECIDED:
            last = next((each for each in self._retries(last) if each.finding.status != Status.UNDECIDED), last)
        return last

    def _pursue(self, last: Attempt, tried: list[Attempt], *, patience: int) -> Attempt | None:
        """The first decided attempt from this one on. Give up after ``patience`` retries without a near point."""
        retries = self._retries(last)
        for number in range(self.settings.retries + 1):
            tried.append(last)
            self.pool.append(last)
            if last.finding.status != Status.UNDECIDED:
                return last
            if zero := at_zero(tried, self.settings.constant, is_final=False):
                return zero
            if last.chain.program.c.any() and (
                optimum := pooled(self.pool, self.inspector, self.settings.options.tolerance, self.settings.constant)
            ):
                return optimum
            is_lost = number >= patience and not any(attempt.finding.is_feasible for attempt in tried)
            if is_lost or _is_stuck(tried[-number - 1 :]) or (following := next(retries, None)) is None:
                break
            last = following
        return None

    def _best_of_others(self) -> Attempt | None:
        """The narrowest bracket of another back end. Its units may be better than any that this one found."""
        others = [each for each in self.pool if each.backend != self.backend.name and each.gap]
        is_open = bool(self.start.program.c.any() and self.settings.retries) and not self.is_stopped
        return min(others, key=usefulness) if others and is_open else None

    def decide(self) -> Attempt:
        """The attempt that decides the program, or else the most useful one."""
        program, tried = self.start.program, list[Attempt]()
        is_own_question = not program.c.any() and not (program.strict_rows.any() and program.has_constants)
        patience = self.settings.retries if is_own_question else 2 if program.c.any() else 0
        found = self._pursue(self._first(self.start), tried, patience=patience)
        if found is not None and found.finding.status == Status.UNBOUNDED:
            return self._with_a_point(found)
        is_open = found is None and not any(attempt.finding.is_feasible for attempt in tried)
        if (
            is_open
            and not is_own_question
            and self.settings.retries
            and not (self.is_stopped or self.settings.is_brief)
        ):
            point = self._find_point()
            if point.finding.status == Status.INFEASIBLE or (point.finding.is_feasible and not program.c.any()):
                return point
            if point.finding.is_feasible and point.finding.x is not None:
                self.pool.append(replace(point, finding=replace(point.finding, bracket=None)))
                x = Chain(program, point.chain.steps[len(self.start.steps) :]).primal(point.finding.x)
                fresh = replace(tried[0], finding=replace(point.finding, z=None, bracket=None))
                found = self._pursue(self._after_point(fresh, x), tried, patience=self.settings.retries)
        if found is None and (rival := self._best_of_others()) and rival.finding.x is not None:
            found = self._pursue(self._after_point(rival, rival.finding.x), tried, patience=self.settings.retries)
        if found is not None:
            return self._with_a_point(found) if found.finding.status == Status.UNBOUNDED else found
        is_final = len(tried) > 1 and not (self.is_stopped or self.settings.is_brief)
        if is_final and brackets_zero(tried[0], self.settings.constant):
            # Where zero is approached only at infinity, the units of a point are worse than those at the start.
            tried.append(self._attempt(self.start, CLOSER * self.start.program.strict_rows, CLOSER))
            if tried[-1].finding.status == Status.OPTIMAL:
                return tried[-1]
        return at_zero(tried, self.settings.constant, is_final=is_final) or min(tried, key=usefulness)

    def _with_a_point(self, ray: Attempt) -> Attempt:
        """A direction of descent makes the program unbounded only if it is feasible."""
        point = self._find_point()
        if point.finding.status != Status.OPTIMAL:
            return replace(point, finding=replace(point.finding, bracket=None))
        return replace(ray, finding=replace(ray.finding, point=point.finding.point))


def _is_stuck(attempts: list[Attempt]) -> bool:
    """Whether the last few attempts have not halved the best gap before them."""
    gaps = [attempt.gap if attempt.gap else np.inf for attempt in attempts]
    return len(gaps) > 3 and min(gaps[:-3]) < np.inf and min(gaps[-3:]) > min(gaps[:-3]) / 2


def _has_interior(program: Program) -> Array:
    """For each row, whether it can take a margin, which half of an equality cannot."""
    rows = np.ones(program.first_rows[-1], bool)
    rows[program.first_rows[np.concatenate(program.equalities)]] = False
    return rows


def _rescaled(chain: Chain, scales: Scales) -> Chain:
    return chain.then(replace(balance(chain.program, scales), note=""))


def usefulness(attempt: Attempt) -> tuple[bool, bool, float, bool]:
    """Lower is better."""
    finding = attempt.finding
    return finding.status == Status.UNDECIDED, not finding.is_near, attempt.gap or 0.0, finding.x is None
