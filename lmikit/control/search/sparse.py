"""The algebra of large sparse loops. It forms nothing dense, and each of its measures is smooth.

A barrier is the logarithm of an LQR cost in balanced units, for a loop that is stable only if the poles lie in a
region. So it also keeps the gain moderate, and the poles away from the boundary.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.large.frames import Frame
from lmikit.control.analysis.large.regions import stability_view
from lmikit.control.analysis.large.responses import pace_of
from lmikit.control.goals.gain_limit import GainLimit
from lmikit.control.goals.goal import Feedback, Goal, Survey
from lmikit.control.goals.h2 import H2
from lmikit.control.request import Request, Run
from lmikit.control.search.algebra import Algebra, Measures, Round
from lmikit.control.search.bfgs import Effort
from lmikit.control.search.discounting import Discounting
from lmikit.control.search.terms import FAILURES, Term, has_stable_filters, scales_of, total
from lmikit.control.systems import Plant, loop_of
from lmikit.control.systems.feedback import changed
from lmikit.support.matrices import Array, Matrix, Sparse

WORK = 2e7  # flops for each state, that the Gramians of one loop may take
BARRIER, PENALTY = 1e-3, 30.0  # weights
SETTLE = Round(Effort(10, 2e-3, 2, 8, True), PENALTY, barrier=1.0)  # for stability alone
SMOOTH = Round(Effort(100, 3e-5, 2, 10, True), PENALTY, barrier=BARRIER)  # for an H2 norm alone
# Where there is a peak or a level, the stand-ins get sharper from round to round.
BRIEF = Effort(15, 3e-4, 3, 12, True)
LEADING_IN = [Round(BRIEF, PENALTY, np.inf, 16, 1e-2), Round(BRIEF, PENALTY, np.inf, 32, 3e-3)]
ROUNDS = [Round(BRIEF, PENALTY, 2, power, BARRIER) for power in (32, 32, 48, 48, 64, 64, 64, 64)]


def _for_lqr(frame: Frame, inputs: int) -> Plant:
    plant, n = frame.plant, frame.plant.states
    D = sp.vstack([sp.csr_array((n, plant.inputs)), sp.diags_array(1 / frame.inputs, format="csr")[:inputs]])
    return changed(plant, Bw=sp.eye_array(n), C=sp.eye_array(n + inputs, n), D=D, Dw=None, Dyw=None)


def _resting_gain(request: Request) -> Sparse:
    """Make a gain of zeros, in which the controller's states have poles at the plant's pace and small couplings."""
    layout, plant = request.layout, request.plant
    pace = pace_of(loop_of(plant, sp.csr_array((plant.inputs, plant.states))))
    (rows, cols), (m, p) = layout.indices, np.subtract(layout.shape, layout.order)
    is_own = rows - m == cols - p
    noise = 1e-2 * np.sqrt(pace) * np.random.default_rng(0).normal(size=len(rows))
    is_coupling = ((rows >= m) != (cols >= p)) & (layout.order > layout.integrators + layout.filters)
    values = np.where(is_own & (rows >= m), np.exp(-pace / 2) if plant.dt else -pace / 2, noise * is_coupling)
    values = np.where(layout.constants != 0, layout.constants, values)
    return layout.sparse_gain(layout.numbers(layout.sparse_matrix(values)))


class SparseAlgebra(Algebra):
    is_exact, room, proposals = False, 4e-3, 3

    def __init__(self, request: Request, run: Run, K: Matrix | None, *, has_size: bool = False) -> None:
        super().__init__(request, run, K, has_size=has_size)
        self.layout, self._start = request.searched_layout, _resting_gain(request) if K is None else sp.csr_array(K)
        pattern = self.layout.pattern
        frames = [Frame.around(plant, self._start, pattern) for plant in request.sparse_plants]
        is_dense = pattern.nnz > np.prod(pattern.shape) / 20 or request.method.lyapunov == "dense"
        self._survey = Survey(pattern, run.clock, np.inf if is_dense else WORK * frames[0].plant.states)
        costs = [_for_lqr(frame, request.plant.inputs) for frame in frames]
        sides = [(cost, side) for region in request.regions for cost in costs for side in region.sides()]
        self._barriers = [Term(H2(), Feedback(stability_view(*each), self._start, request.order)) for each in sides]
        self._aims = self._terms(request.objective) or self._barriers[:1]
        self._limits = [term for goal in request.required for term in self._terms(goal)]
        self._sizes = self._terms(GainLimit(1.0)) if has_size else []
        # An H2 norm that prices each input is a barrier for stability by itself.
        is_enough = request.objective.name == "h2" and not (request.order or request.has_free_inputs)
        self._guards = self._barriers[len(request.plants) * is_enough :]
        self._barrier = BARRIER

    def _terms(self, goal: Goal) -> list[Term]:
        feedbacks = self.request.sparse_feedbacks(goal, self._start) if goal.suits_large_plants else []
        views = (pair for each in feedbacks for pair in goal.as_norms(each))
        frames = ((norm, Frame.around(plant, self._start, self.layout.pattern)) for norm, plant in views)
        return [Term(norm, Feedback(frame.plant, self._start, self.request.order)) for norm, frame in frames]

    def gain(self, x: Array) -> Sparse:
        return self.layout.sparse_gain(x)

    def numbers(self, K: Matrix) -> Array:
        return self.layout.numbers(K)

    def stabilized(self, K: Matrix | None) -> Array | None:
        """Lead the poles into their regions, or as near to them as Gramians can tell. Only a check tells which."""
        discounting = Discounting(self._barriers, self.layout, self._survey, self.run)
        x = discounting.into_the_regions(self.numbers(self._start if K is None else K), may_be_inside=K is not None)
        leeway = max(term.leeway for term in self._barriers[: len(self.request.plants)])
        for term in (term for term in (*self._aims, *self._limits) if term.norm.name == "h2"):
            term.leeway = leeway
        return x

    def rounds(self, iterations: int) -> list[Round]:
        if self.has_size:
            return LEADING_IN + ROUNDS
        if self._limits or self.request.objective.name == "hinf":
            return ROUNDS
        return [SMOOTH] if self.request.has_norm else [SETTLE]

    def make_true(self, x: Array, current: Round) -> bool:
        self._survey, self._barrier = replace(self._survey, power=current.power), current.barrier
        try:
            for term in (*self._guards, *self._aims, *self._limits, *self._sizes):
                term.feedback.memory.pop(Survey, None)
                term.accept(self.gain(x), self._survey)
        except FAILURES:
            return False
        return True

    def measure(self, x: Array) -> Measures | None:
        K = self.gain(x)
        if not has_stable_filters(self.layout, K, self.request.plant.dt):
            return None
        try:
            groups = self._guards, self._aims, self._limits, self._sizes
            guards, aims, limits, sizes = ([term.trial(K, self._survey) for term in terms] for terms in groups)
        except FAILURES:
            return None
        levels = [float(np.log(term.norm.below or np.inf)) for term in self._limits]
        breaches = [(value - level, gradient) for (value, gradient), level in zip(limits, levels, strict=True)]
        norm = max(aims, key=lambda slope: slope[0])
        return Measures(norm, sizes[0] if sizes else None, breaches, total(guards) if guards else None)

    def scales(self) -> Array:
        leading = [(1.0, term) for term in self._sizes or self._aims if term.variance]
        guards = [(self._barrier if leading else 1.0, term) for term in self._guards]
        return scales_of(leading + guards, self.layout)
