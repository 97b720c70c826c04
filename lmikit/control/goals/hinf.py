"""The H∞ norm from w to z: to minimize, or to keep below a level."""

from dataclasses import dataclass

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.large.responses import highest_peak, smooth_peak, telling_frequencies
from lmikit.control.causes import Cause, Reason
from lmikit.control.goals.goal import Feedback, Slope, Survey
from lmikit.control.goals.norm import Norm
from lmikit.control.systems import loop_of
from lmikit.control.templates import norms
from lmikit.control.templates.vertex import Setup, Vertex
from lmikit.model import Constraint, Expression
from lmikit.support.documents import Document


def below_level(vertex: Vertex, level: float) -> list[Constraint]:
    """Beside another cost. A free weight spares the two a common scale of G, where B is a constant."""
    own = vertex.own_name("hinf")
    (Q, positive), (_, B, H, D) = vertex.lyapunov(f"_hinf{own}"), vertex.closed
    level, dynamics = level * vertex.setup.coordinates.unit("hinf") * (1 - vertex.tightening), vertex.dynamics(Q)
    if isinstance(B, Expression):
        return [vertex.negative(norms.bounded_real(dynamics, B, H, D, level))]
    weight = vertex.extras.get(f"lambda{own}")
    M = norms.bounded_real_squared(dynamics, B, H, D, level**2 * weight, weight)
    return [*positive, vertex.negative(M, dynamics.N.shape[0]), weight > 0]


@dataclass(frozen=True)
class Hinf(Norm, is_public=True):
    """The H∞ norm from w to z, to minimize or to keep below a level.

    Parameters
    ----------
    w, z
        The numbers of the entries that count. By default all do.
    weight
        A python-control system, a matrix or a number that those entries of z pass through. One with a single input
        acts on each.
    below
        The level. A goal that is required needs one.
    """

    name, title = "hinf", "H∞"

    def power(self, setup: Setup) -> int:
        return 2 if setup.squared else 1

    def cost(self, vertex: Vertex, Q: Expression) -> tuple[list[Constraint], Expression | None]:
        setup, dynamics, (_, B, H, D), cost = vertex.setup, vertex.dynamics(Q), vertex.closed, None
        unit = setup.coordinates.unit(self.name)
        if setup.squared:
            M = norms.bounded_real_squared(dynamics, B, H, D, unit**2 * (cost := vertex.extras.get("mu")))
        elif self.below is None or setup.floor is not None:
            M = norms.bounded_real(dynamics, B, H, D, unit * (cost := vertex.extras.get("gamma")))
        else:
            M = norms.bounded_real(dynamics, B, H, D, unit * self.below)
        return [vertex.negative(M, dynamics.N.shape[0])], cost

    def inequalities(self, vertex: Vertex) -> list[Constraint]:
        return below_level(vertex, self.below or 0.0)

    def log_norm(self, feedback: Feedback) -> Slope:
        last_peak = feedback.memory.get(self, 0j)
        norm, gradient, feedback.memory[self] = gradients.hinf(feedback.plant, feedback.K, last_peak)
        return float(np.log(norm)), gradient / norm

    def smooth_log_norm(self, feedback: Feedback, survey: Survey) -> Slope:
        """The frequencies at which the peak has been stay among those that are watched."""
        plant, K, memory = feedback.plant, feedback.K, feedback.memory
        if is_fresh := Survey not in memory:
            peak, frequency = highest_peak(loop := loop_of(plant, K))
            memory[Hinf] = [*memory.get(Hinf, [])[-5:], frequency]
            memory[Survey] = sorted({*memory[Hinf], *telling_frequencies(loop)}), np.log(max(peak, 1e-300))
        frequencies, offset = memory[Survey]
        value, gradient = smooth_peak(plant, K, survey.entries, frequencies, survey.power)
        if is_fresh:
            memory[Survey] = frequencies, (offset := offset - value)
        return value + offset, gradient


class Gamma(Hinf):
    """The norm of the whole plant, as the arguments ``objective="hinf"`` and ``gamma`` ask for it."""

    def __str__(self) -> str:
        return super().__str__() if self.below is None else f"gamma={self.below:.6g}"

    def missed_by(self, norm: float) -> Cause | None:
        return super().missed_by(norm) and Reason.ABOVE_LEVEL(norm=norm, level=self.below)

    def record(self) -> Document:
        return {} if self.below is None else {"gamma": self.below}
