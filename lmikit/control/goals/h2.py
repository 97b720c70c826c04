"""The H2 norm from w to z."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.large.gramians import Variance
from lmikit.control.analysis.losses import Moments
from lmikit.control.goals.goal import Feedback, Slope, Survey
from lmikit.control.goals.norm import Norm
from lmikit.control.systems import Plant
from lmikit.control.templates import norms
from lmikit.control.templates.vertex import Setup, Vertex
from lmikit.model import Constraint, Expression, I, bmat, symmetric, trace
from lmikit.support.matrices import Matrix, dense, identity, is_small, multiply


def _split_outputs(plants: Sequence[Plant], keep_sparse: bool) -> tuple[Matrix, Matrix]:
    """Orthonormal rows for the outputs that the inputs of some plant reach, and for the others.

    The others must have the same C at each vertex, or their variance would not be convex over the polytope.
    """
    varying = [plant.D for plant in plants] + [plant.C - plants[0].C for plant in plants[1:]]
    touched = sum(abs(matrix).sum(axis=1) for matrix in varying) > 0
    rows = identity(plants[0].C.shape[0])
    reached, others = rows[np.flatnonzero(touched)], rows[np.flatnonzero(~touched)]
    if keep_sparse or len(plants) > 1 or not is_small(rows.shape) or reached.shape[0] <= plants[0].D.shape[1]:
        return reached, others
    rotated = np.linalg.qr(reached @ dense(plants[0].D), mode="complete")[0].T @ reached
    return rotated[: plants[0].D.shape[1]], np.vstack([rotated[plants[0].D.shape[1] :], others])


def _with_constant_inputs(
    vertex: Vertex, Q: Expression, own: str = "", weight: Expression | float = 1.0
) -> tuple[list[Constraint], Expression]:
    """The inequalities, and the weighted variance. Only the outputs that the inputs reach need a matrix W."""
    plant, sparsity, dynamics = vertex.plant, vertex.sparsity, vertex.dynamics(Q)
    G, Z = vertex.unknowns.G, vertex.unknowns.Z
    reached, others = _split_outputs(vertex.plants, sparsity is not None)
    constraints, C = [vertex.negative(norms.gramian(dynamics, plant.Bw, weight))], multiply(others, plant.C)
    variance = trace(multiply(C.T, C) @ Q) + weight * float((plant.Dw * plant.Dw).sum())
    if count := reached.shape[0]:
        C, D = multiply(reached, plant.C), multiply(reached, plant.D)
        pattern = None if sparsity is None else sparsity.of_outputs(C, D)
        W = vertex.extras.get(f"W{vertex.tag}{own}", lambda name: symmetric(name, count, pattern))
        constraints.append(vertex.negative(norms.output_variance(C @ G + D @ Z, G, Q, W), Q.shape[0], count))
        variance = variance + trace(W)
    return constraints, variance


def _with_unknown_inputs(vertex: Vertex, Q: Expression, own: str = "") -> tuple[list[Constraint], Expression]:
    (_, B, H, D), dynamics = vertex.closed, vertex.dynamics(Q)
    W = vertex.extras.get(f"W{own}", lambda name: symmetric(name, H.shape[0]))
    gramian = bmat([[dynamics.N, dynamics.inputs @ B], ["*", -I]])
    variance = bmat([[W, H, D], ["*", Q, 0], ["*", "*", I]] if vertex.plant.dt else [[W, H], ["*", Q]])
    return [vertex.negative(gramian), vertex.negative(-variance)], trace(W)


@dataclass(frozen=True)
class H2(Norm, is_public=True):
    """The H2 norm from w to z, to minimize or to keep below a level.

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

    name, title = "h2", "H2"

    def power(self, setup: Setup) -> int:
        return 2

    def cost(self, vertex: Vertex, Q: Expression) -> tuple[list[Constraint], Expression]:
        write = _with_unknown_inputs if isinstance(vertex.closed.B, Expression) else _with_constant_inputs
        constraints, variance = write(vertex, Q)
        return constraints, variance / vertex.setup.coordinates.unit(self.name) ** 2

    def inequalities(self, vertex: Vertex) -> list[Constraint]:
        own = "_h2" + vertex.own_name("h2")
        Q, positive = vertex.lyapunov(own)
        square = ((self.below or 0.0) * vertex.setup.coordinates.unit(self.name) * (1 - vertex.tightening)) ** 2
        if isinstance(vertex.closed.B, Expression):
            constraints, variance = _with_unknown_inputs(vertex, Q, own)
            return [*constraints, variance < square]
        constraints, variance = _with_constant_inputs(vertex, Q, own, weight := vertex.extras.get(f"lambda{own}"))
        return [*positive, *constraints, variance < square * weight, weight > 0]

    def log_norm(self, feedback: Feedback) -> Slope:
        plant, K, links = feedback.plant, feedback.K, feedback.links
        norm, gradient = Moments(plant, K, links).slope() if links else gradients.h2(plant, K)
        return float(np.log(norm)), gradient / norm

    def smooth_log_norm(self, feedback: Feedback, survey: Survey) -> Slope:
        ceiling = float(np.exp(2 * survey.ceiling))
        feedback.memory[Variance] = found = Variance.of(feedback.plant, feedback.K, survey.clock, survey.work, ceiling)
        value = max(found.value, 1e-300)
        return float(np.log(value)) / 2, found.gradient(survey.entries) / (2 * value)
