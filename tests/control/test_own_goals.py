"""No stage names a goal, so one that is defined here must be met in the LMI, the search and the check."""

from dataclasses import dataclass
from enum import Enum

import networkx as nx
import numpy as np
import pytest

import lmikit as lk
from lmikit.control.causes import Cause
from lmikit.control.check.certificate import certify
from lmikit.control.claims import Inside
from lmikit.control.execute import execute
from lmikit.control.goals.goal import Goal
from lmikit.control.plan import Wishes
from lmikit.control.request.arguments import make_request
from lmikit.control.request.run import Run
from lmikit.control.systems.regions import Region, Side
from lmikit.support.clock import Clock


class Words(Enum):
    TOO_FAST = "A pole has the real part {part:.3g}."


class RightOf(Region):
    def sides(self):
        return [Side(-self.centre, None, normal=-1)]

    def excess(self, poles):
        return self.centre - poles.real


@dataclass(frozen=True)
class NotTooFast(Goal):
    """All poles of a continuous loop lie to the right of −rate."""

    rate: float

    def inequalities(self, vertex):
        Q, positive = vertex.lyapunov("_slow")
        shift = (1 - vertex.tightening) * self.rate / vertex.setup.coordinates.rate
        return [*positive, vertex.negative(vertex.dynamics(Q, -vertex.closed.F - shift * vertex.unknowns.G).N)]

    def breach(self, feedback):
        part = np.linalg.eigvals(feedback.loop.A).real.min()
        return Cause(Words.TOO_FAST, {"part": part}) if part <= -self.rate else None

    def claims(self, dt):
        return [Inside(RightOf(-self.rate, None, "the limit on the pace"))]

    def slopes(self, feedback, coordinates):
        poles, right = np.linalg.eig(feedback.loop.A)
        left, rate = np.linalg.inv(right) @ feedback.plant.B, self.rate / coordinates.rate
        return [(-p.real / rate - 1, -np.outer(left[k], right[:, k]).real / rate) for k, p in enumerate(poles)]


class OnlyBySearch(NotTooFast):
    has_lmi = False

    def inequalities(self, vertex):
        return []


PLANT = lk.Plant.from_weights([[0.5, 1, 0], [-1, 0.2, 1], [0, -1, 0.3]], np.eye(3), Q=np.diag([100, 1, 25]), R=1, dt=0)
FREE = make_request(PLANT, nx.path_graph(3), objective="h2", method="diag")


def design(request, refine=False):
    return execute(request, Wishes(refine), Run(None, Clock(None)))


def leftmost(result):
    return np.linalg.eigvals(PLANT.A + PLANT.B @ result.gain).real.min()


def test_the_lmi_and_the_search_meet_it():
    free, convex, refined = design(FREE), *(design(FREE.keeping(NotTooFast(3)), refine) for refine in (False, True))
    assert leftmost(free) < -5
    assert (convex.refined, refined.refined) == (False, True)
    assert min(leftmost(convex), leftmost(refined)) > -3
    assert leftmost(refined) == pytest.approx(-3, rel=1e-2)
    assert free.norm < refined.norm < convex.norm


def test_the_search_meets_it_without_an_lmi():
    found = design(FREE.keeping(OnlyBySearch(3)))
    assert found.refined
    assert -3 < leftmost(found) < -2.9


def test_the_check_refuses_a_gain_that_misses_it():
    result = certify(FREE.keeping(NotTooFast(3)), design(FREE).gain)
    assert result.status == "infeasible"
    assert result.message.startswith("A pole has the real part -")


def test_a_goal_without_claims_cannot_be_made():
    class Unchecked(Goal):
        breach = slopes = None

    with pytest.raises(TypeError, match="claims"):
        Unchecked()


def test_finding_no_breach_is_no_proof():
    class Blind(NotTooFast):
        def breach(self, feedback):
            return None

    assert certify(FREE.keeping(Blind(3)), design(FREE).gain).status == "undecided"
