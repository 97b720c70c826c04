"""The smooth norms of large loops, from which the sparse algebra is put together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.large.gramians import Unstable, Variance
from lmikit.control.analysis.large.regions import gain_for
from lmikit.control.controllers import Layout
from lmikit.control.goals.goal import Feedback, Objective, Slope, Survey
from lmikit.control.systems.feedback import changed
from lmikit.support.matrices import Array, Sparse, entries_at
from lmikit.support.tiles import Exhausted

DOUBLING = 0.7  # of a logarithm. A trial that adds this much is given up early
FAILURES = (Unstable, Exhausted, RuntimeError)  # the last is that of a factorization at a pole on the axis


@dataclass
class Term:
    """The logarithm of a norm of one loop. A ``leeway`` moves the poles inwards first: in log z, or in s."""

    norm: Objective
    feedback: Feedback
    leeway: float = 0.0
    highest: float = np.inf  # since the last point that was accepted

    @property
    def variance(self) -> Variance | None:
        return self.feedback.memory.get(Variance)

    def accept(self, K: Sparse, survey: Survey) -> None:
        """Measure a point from which trials will start."""
        self.highest = self._remembered(K, survey)[0]

    def trial(self, K: Sparse, survey: Survey) -> Slope:
        """Measure a point, or raise ``Unstable`` as soon as the norm is known to have doubled."""
        slope = self._remembered(K, replace(survey, ceiling=self.highest + DOUBLING))
        self.highest = max(self.highest, slope[0])
        return slope

    def _remembered(self, K: Sparse, survey: Survey) -> Slope:
        """Reuse the last slope, since a descent starts where the step before it has ended."""
        memory, asked = self.feedback.memory, (K.data.tobytes(), K.indices.tobytes(), self.leeway)
        if memory.get(Term, (None,))[0] != asked or (self.variance is None and Survey not in memory):
            memory[Term] = asked, self._slope(K, survey)
        return cast("Slope", memory[Term][1])

    def _slope(self, K: Sparse, survey: Survey) -> Slope:
        plant = self.feedback.plant
        if self.leeway and plant.dt:
            plant = changed(plant, A=plant.A * np.exp(-self.leeway), B=plant.B * np.exp(-self.leeway))
        elif self.leeway:
            plant = changed(plant, A=plant.A - self.leeway * sp.eye_array(plant.states))
        feedback = replace(self.feedback, plant=plant, K=gain_for(plant, K))
        value, gradient = self.norm.smooth_log_norm(feedback, replace(survey, entries=gain_for(plant, survey.entries)))
        return value, gradient.reshape(-1, survey.entries.nnz).sum(axis=0)


def total(slopes: Sequence[Slope]) -> Slope:
    return sum(value for value, _ in slopes), np.sum([gradient for _, gradient in slopes], axis=0)


def has_stable_filters(layout: Layout, K: Sparse, dt: float) -> bool:
    poles = entries_at(K, *layout.filter_poles)
    return bool((np.abs(poles) < 1 if dt else poles < 0).all())


def scales_of(weighted: Sequence[tuple[float, Term]], layout: Layout) -> Array:
    """Find units for the numbers, in which the Hessian of a weighted sum of terms has about a unit diagonal."""
    diagonal = np.zeros(len(layout.places))
    for weight, found in ((weight, term.variance) for weight, term in weighted):
        if found is not None:
            curvature = found.curvature(gain_for(found.plant, layout.pattern)).reshape(-1, len(diagonal)).sum(axis=0)
            diagonal += weight * curvature / (2 * max(found.value, 1e-300))
    diagonal = (layout.basis * layout.basis).T @ diagonal
    return np.asarray(np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1.0) ** -0.5)
