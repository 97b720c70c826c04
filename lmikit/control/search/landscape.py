"""The function that every search descends, and the descent itself. An algebra supplies its values and gradients."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.norms import quietly
from lmikit.control.goals.goal import Slope
from lmikit.control.request import Request, Run
from lmikit.control.search.algebra import Algebra, Round
from lmikit.control.search.bfgs import Effort, descend, descend_in_units
from lmikit.control.search.sqp import by_quadratic_steps
from lmikit.support.matrices import Array, Matrix

ITERATIONS = 1500
TO_THE_GOALS = Effort(100, 1e-3, 10)  # of a descent that minds the requirements alone
MISLED = 0.02  # a round that ends this much higher than it began has followed a poor stand-in
LOSSES = (0.0, 1e-4, 1e-3, 3e-3, 1e-2)  # beside the best gain of a descent, of those that are kept in reserve
WAY_BACK = (0.1, 0.3, 0.6, 0.9)  # the same, as shares of all that the descent has gained


@dataclass(frozen=True)
class Descent:
    """Gains that meet the request, best first. The best may be too near a boundary to certify, so others follow."""

    gains: list[Matrix]
    norm: float = np.inf


class Landscape:
    """The logarithm of the norm, with a penalty for each requirement that is missed.

    With a ``ceiling``, the size of the gain takes the place of the norm, which must then stay below the ceiling.
    """

    def __init__(self, algebra: Algebra, ceiling: float | None = None, *, weight: float = 10.0) -> None:
        self.algebra, self.ceiling = algebra, ceiling
        self.round = Round(Effort(0, 0.0), weight)
        self.multipliers = defaultdict[int, float](float)  # of the requirements, where the penalty is smooth
        self.history: list[tuple[float, Array]] = []  # ever better points that meet the requirements

    @property
    def least(self) -> float:
        return self.history[-1][0] if self.history else np.inf

    def _terms(self, x: Array, *, is_true: bool) -> tuple[Slope, list[Slope], Slope | None] | None:
        """Measure the objective, the requirements with their room, and the guard. A true point may be recorded."""
        algebra = self.algebra
        if (measures := algebra.measure(x)) is None:
            return None
        objective, breaches = measures.norm, measures.breaches
        if self.ceiling is not None and measures.size is not None:
            breaches = [*breaches, (objective[0] - np.log(self.ceiling * algebra.unit), objective[1])]
            objective = measures.size
        if is_true and objective[0] < self.least and all(value < -algebra.room / 2 for value, _ in breaches):
            self.history.append((objective[0], x))
            what, unit = ("norm", algebra.unit) if self.ceiling is None else ("gain", 1.0)
            algebra.run.report(f"refining, {what} {np.exp(objective[0]) / unit:.6g}")
        return objective, [(value + algebra.room, slope) for value, slope in breaches], measures.guard

    def slopes(self, x: Array) -> list[Slope] | None:
        """Give the objective and then each requirement, with their gradients in the numbers."""
        if (terms := self._terms(x, is_true=self.algebra.is_exact)) is None:
            return None
        return [(value, self.algebra.layout.pulled_back(gradient)) for value, gradient in (terms[0], *terms[1])]

    def _penalty(self, number: int, breach: float) -> tuple[float, float]:
        """Give a penalty and its derivative. It is exact, or for a smooth descent an augmented Lagrangian's."""
        weight = self.round.weight
        if not self.round.effort.is_scaled:
            return (weight * breach, weight) if breach > 0 else (0.0, 0.0)
        push = max(self.multipliers[number] + weight * breach, 0.0)
        return push**2 / (2 * weight), push

    def penalized(self, x: Array) -> Slope:
        """Give the value and the gradient of the whole. The value is infinite where the loop is unstable."""
        if (terms := self._terms(x, is_true=self.algebra.is_exact)) is None:
            return np.inf, x
        (value, gradient), breaches, guard = terms
        if guard is not None:
            value, gradient = value + self.round.barrier * guard[0], gradient + self.round.barrier * guard[1]
        for number, (breach, slope) in enumerate(breaches):
            penalty, push = self._penalty(number, breach)
            value, gradient = value + penalty, gradient + push * slope if push else gradient
        is_finite = np.isfinite(gradient).all() and np.isfinite(value)
        return (value, self.algebra.layout.pulled_back(gradient)) if is_finite else (np.inf, x)

    def worst_miss(self, x: Array) -> Slope:
        """Measure by how much a stable loop misses its worst requirement, or else the level of its norm."""
        if (slopes := self.slopes(x)) is None:
            return np.inf, x
        ((norm, gradient), *breaches), level = slopes, self.algebra.request.level
        breaches += [(norm - np.log(level * self.algebra.unit), gradient)] if level and self.ceiling is None else []
        value, gradient = max(breaches, key=lambda slope: slope[0], default=(-np.inf, 0 * x))
        return value, np.nan_to_num(gradient)

    def visit(self, x: Array) -> list[float] | None:
        """Measure a point truly, and record it if it is the best. Give the objective and then each requirement."""
        terms = self._terms(x, is_true=True) if self.algebra.make_true(x, self.round) else None
        return None if terms is None else [terms[0][0], *(value for value, _ in terms[1])]

    def _after_a_round(self, x: Array) -> Array:
        effort, stop = self.round.effort, self.algebra.run.is_over
        if self.round.has_quadratic_steps:
            x = by_quadratic_steps(self.slopes, x, stop, self.round.weight, effort.tolerance / 30)
        if (scales := self.algebra.scales()) is None:
            return descend(self.penalized, x, stop, effort)
        return descend_in_units(self.penalized, x, stop, effort, scales)

    def _go_through(self, rounds: list[Round], x: Array) -> None:
        idle = 0
        for self.round in rounds:
            if self.visit(x) is None:
                return
            before, least = self.penalized(x)[0], self.least
            if (values := self.visit(ahead := self._after_a_round(x))) is None:
                return
            if self.least <= values[0] + settings.ACCURACY:  # otherwise the penalty is still too light
                idle = 0 if self.least < least - settings.ACCURACY else idle + 1
                if idle >= self.round.patience:
                    return
            if self.algebra.run.is_over():
                return
            if self.penalized(ahead)[0] < before + MISLED:
                x = ahead
                self.multipliers.update({k: self._penalty(k, breach)[1] for k, breach in enumerate(values[1:])})

    def descent(self, K: Matrix | None, iterations: int = ITERATIONS) -> Descent:
        """Descend from a gain, which is stabilized first if it needs to be."""
        algebra = self.algebra
        with quietly():
            if (x := algebra.stabilized(K)) is not None:
                self._go_through(algebra.rounds(iterations), x)
            if x is not None and algebra.is_exact and not self.history:  # the objective has led astray
                x = descend(self.worst_miss, x, lambda: bool(self.history) or algebra.run.is_over(), TO_THE_GOALS)
                self._go_through(algebra.rounds(iterations) if self.history else [], x)
        if not self.history:
            return Descent([])
        values = np.array([value for value, _ in self.history])
        losses = [*LOSSES, *(share * (values[0] - values[-1]) for share in WAY_BACK), np.inf]
        chosen = sorted({int(np.argmax(values <= values[-1] + loss)) for loss in losses}, reverse=True)
        gains = [algebra.gain(self.history[index][1]) for index in chosen[: algebra.proposals]]
        return Descent(gains, np.exp(values[-1]) / algebra.unit)


def lower_norm(kind: type[Algebra], request: Request, K: Matrix | None, run: Run, steps: int = ITERATIONS) -> Descent:
    """Lower the true norm from a gain, in at most so many steps of each round."""
    return Landscape(kind(request, run, K)).descent(K, steps)
