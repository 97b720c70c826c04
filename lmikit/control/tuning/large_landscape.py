"""The smooth function that the search on a large plant descends. Nothing in it is dense.

It is the logarithm of a norm, with a barrier for each pole region and a penalty for each norm that has a level. A
barrier is the logarithm of an LQR cost in balanced units, for a loop that is stable only if the poles lie in the
region. So it also keeps the gain moderate, and the poles away from the boundary.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.large.frames import Frame
from lmikit.control.analysis.large.gramians import Unstable, Variance
from lmikit.control.analysis.large.regions import gain_for, stability_view
from lmikit.control.goals.goal import Feedback, Goal, Objective, Slope, Survey
from lmikit.control.goals.h2 import H2
from lmikit.control.request import Request, Run
from lmikit.control.systems import Plant
from lmikit.control.systems.feedback import changed
from lmikit.support.matrices import Array, Sparse
from lmikit.support.tiles import Exhausted

WORK = 2e7  # flops for each state, that the Gramians of one loop may take
BARRIER, PENALTY, ROOM = 1e-3, 30.0, 3e-3  # weights; and by how much a norm stays below its level


@dataclass
class Term:
    """A norm of one loop. With a ``leeway``, the poles are moved inwards by so much first: in log z, or in s."""

    norm: Objective
    feedback: Feedback
    leeway: float = 0.0
    multiplier: float = 0.0
    last: float = np.inf  # its logarithm at the last point that was accepted

    @property
    def variance(self) -> Variance | None:
        return self.feedback.memory.get(Variance)

    def slope(self, K: Sparse, survey: Survey) -> Slope:
        """The last one is remembered, since a descent starts where the step before it has ended."""
        memory, asked = self.feedback.memory, (K.data.tobytes(), K.indices.tobytes(), self.leeway, survey.power)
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


def _for_lqr(frame: Frame, inputs: int) -> Plant:
    plant, n = frame.plant, frame.plant.states
    D = sp.vstack([sp.csr_array((n, plant.inputs)), sp.diags_array(1 / frame.inputs, format="csr")[:inputs]])
    return changed(plant, Bw=sp.eye_array(n), C=sp.eye_array(n + inputs, n), D=D, Dw=None, Dyw=None)


class LargeLandscape:
    def __init__(self, request: Request, run: Run, K: Sparse) -> None:
        self.request, self.run, layout = request, run, request.searched_layout
        self.layout, self._start = layout, K
        frames = [Frame.around(plant, K, layout.pattern) for plant in request.sparse_plants]
        is_dense = layout.pattern.nnz > np.prod(layout.shape) / 20 or request.method.lyapunov == "dense"
        self.survey = Survey(layout.pattern, run.clock, np.inf if is_dense else WORK * frames[0].plant.states)
        self.barriers = [
            Term(H2(), Feedback(stability_view(_for_lqr(frame, request.plant.inputs), side), K, request.order))
            for region in request.regions
            for frame in frames
            for side in region.sides()
        ]
        self.aims = self.terms(request.objective)
        self.limits = [term for goal in request.required for term in self.terms(goal)]
        self.guards, self.barrier = self.barriers, 1.0

    def terms(self, goal: Goal) -> list[Term]:
        feedbacks = self.request.sparse_feedbacks(goal, self._start) if goal.suits_large_plants else []
        views = (pair for each in feedbacks for pair in goal.as_norms(each))
        frames = ((norm, Frame.around(plant, self._start, self.layout.pattern)) for norm, plant in views)
        return [Term(norm, Feedback(frame.plant, self._start, self.request.order)) for norm, frame in frames]

    def turn_to_the_norm(self) -> None:
        """After the barriers alone have led into the regions. An H2 norm is a barrier for stability by itself."""
        request, leeway = self.request, max(term.leeway for term in self.barriers[: len(self.request.plants)])
        for term in (term for term in (*self.aims, *self.limits) if term.norm.name == "h2"):
            term.leeway = leeway
        is_enough = request.objective.name == "h2" and not (request.order or request.has_free_inputs)
        self.guards, self.barrier = self.barriers[len(request.plants) * is_enough :], BARRIER

    def excess(self, term: Term, value: float) -> float:
        return value + ROOM - float(np.log(term.norm.below or np.inf))

    def evaluate(self, x: Array, *, is_trial: bool = False) -> Slope:
        """This raises where a loop is unstable or too wide. A trial may also stop once a norm has doubled."""
        K, has_norms = self.layout.sparse_gain(x), self.barrier < 1

        def slope(term: Term) -> Slope:
            found = term.slope(K, replace(self.survey, ceiling=term.last + 0.7 if is_trial else np.inf))
            term.last = max(term.last, found[0]) if is_trial else found[0]
            return found

        parts = [(self.barrier * value, self.barrier * gradient) for value, gradient in map(slope, self.guards)]
        parts += [max(map(slope, self.aims), key=lambda each: each[0])] if has_norms and self.aims else []
        for term in self.limits if has_norms else ():
            value, gradient = slope(term)
            push = max(term.multiplier + PENALTY * self.excess(term, value), 0.0)
            parts.append((push**2 / (2 * PENALTY), push * gradient))
        return sum(value for value, _ in parts), self.layout.basis.T @ sum(gradient for _, gradient in parts)

    def trial(self, x: Array) -> Slope:
        """The value is infinite where there is none."""
        poles = self.layout.sparse_gain(x)[self.layout.filter_poles] if self.layout.filters else np.zeros(0)
        try:
            if (np.abs(poles) < 1 if self.request.plant.dt else poles < 0).all():
                value, gradient = self.evaluate(x, is_trial=True)
                return (value, gradient) if np.isfinite(value) and np.isfinite(gradient).all() else (np.inf, x)
        except (Unstable, Exhausted, RuntimeError):  # the last is for a pole on the axis
            pass
        return np.inf, x

    def scales(self) -> Array:
        """For the numbers, in which the Hessian has about a unit diagonal at the point that was evaluated last."""
        leading = [term for term in self.aims if term.variance and self.barrier < 1]
        weighted = [(1.0, term) for term in leading] + [
            (self.barrier if leading else 1.0, term) for term in self.guards
        ]
        total, entries = np.zeros(len(self.layout.places)), self.survey.entries
        for weight, found in ((weight, term.variance) for weight, term in weighted):
            if found is not None:
                curvature = found.curvature(gain_for(found.plant, entries)).reshape(-1, len(total)).sum(axis=0)
                total += weight * curvature / (2 * max(found.value, 1e-300))
        total = (self.layout.basis * self.layout.basis).T @ total
        return np.asarray(np.where(total > 0, total, total.max(initial=0) or 1.0) ** -0.5)
