"""The H∞ norm from w to z: to minimize, or to keep below a level."""

from dataclasses import dataclass

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.lyapunov import find_fine_proof, find_proof
from lmikit.control.analysis.norms import hinf_norm
from lmikit.control.causes import Cause, Reason
from lmikit.control.goals.goal import Feedback, Objective, Slope
from lmikit.control.templates import norms
from lmikit.control.templates.vertex import Setup, Vertex
from lmikit.model import Constraint, Expression
from lmikit.support.matrices import dense


@dataclass(frozen=True)
class Hinf(Objective):
    below: float | None = None
    name = "hinf"

    def __str__(self) -> str:
        return "the H∞ norm" if self.below is None else f"gamma={self.below:.6g}"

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
        """Beside another cost. A free weight spares the two a common scale of G, where B is a constant."""
        (Q, positive), (_, B, H, D) = vertex.lyapunov("_hinf"), vertex.closed
        level = (self.below or 0.0) * vertex.setup.coordinates.unit(self.name) * (1 - vertex.tightening)
        dynamics = vertex.dynamics(Q)
        if isinstance(B, Expression):
            return [vertex.negative(norms.bounded_real(dynamics, B, H, D, level))]
        weight = vertex.extras.get("lambda")
        M = norms.bounded_real_squared(dynamics, B, H, D, level**2 * weight, weight)
        return [*positive, vertex.negative(M, dynamics.N.shape[0]), weight > 0]

    def breach(self, feedback: Feedback) -> Cause | None:
        norm = hinf_norm(feedback.loop)
        return Reason.ABOVE_LEVEL(norm=norm, level=self.below) if self.below and norm >= self.below else None

    def is_proven(self, feedback: Feedback) -> bool:
        claim = feedback.plant, dense(feedback.K), self.name, self.below or np.inf, hinf_norm(feedback.loop)
        return find_proof(*claim) is not None or find_fine_proof(*claim) is not None

    def log_norm(self, feedback: Feedback) -> Slope:
        last_peak = feedback.memory.get(self, 0j)
        norm, gradient, feedback.memory[self] = gradients.hinf(feedback.plant, feedback.K, last_peak)
        return float(np.log(norm)), gradient / norm
