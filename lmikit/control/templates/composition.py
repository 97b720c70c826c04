"""Put a structure, a time domain and a specification together, for one plant or for the vertices of a polytope."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from lmikit.control.systems.plant import Plant
from lmikit.control.templates import domains, norms
from lmikit.control.templates.structures import Structure
from lmikit.model import Constraint, Expression, blkdiag, scalar, strict, symmetric, trace
from lmikit.support.matrices import Matrix, dense, identity, is_small, multiply

FAST_SAMPLING = 0.02  # the size of A − I below which the discrete LMI is written in its delta form
SAMPLING = 0.5  # the same for stabilization, where the form also decides which solution is found


@dataclass(frozen=True)
class Goal:
    """What is asked, in the units of the plant that the LMI is written for.

    ``level`` is an H∞ level to meet. With ``objective="hinf"`` and no level, γ is minimized. The cost is the
    user's bound, or its square if ``squared`` (as always for H2), and is minimized no further than the bound ``floor``.
    ``unit`` is that plant's norm for each unit of the user's.
    """

    objective: str
    level: float | None = None
    disks: tuple[tuple[float, float], ...] = ()  # centres and radii
    abscissa: float | None = None
    epsilon: float = 1.0
    squared: bool = False
    floor: float | None = None
    unit: float = 1.0


@dataclass(frozen=True)
class Sparsity:
    """The patterns of the sparse path: where Q may be nonzero, and where Z is."""

    Q: Matrix
    Z: Matrix


@dataclass(frozen=True)
class Composition:
    """The LMI of a goal. ``lyapunov`` is the Q of the first plant's objective."""

    goal: Goal
    structure: Structure
    constraints: list[Constraint]
    cost: Expression | None
    lyapunov: Expression
    unknowns: dict[str, Expression]  # those beside G and Z


class _Unknowns:
    """The unknowns beside G and Z, each made once. ``given`` stands in for them, all symmetric, by name."""

    def __init__(self, given: Callable[[str], Expression] | None) -> None:
        self._given, self.known = given, dict[str, Expression]()

    def get(self, name: str, make: Callable[[str], Expression] = scalar) -> Expression:
        if name not in self.known:
            self.known[name] = (self._given or make)(name)
        return self.known[name]

    def new_multiplier(self) -> Expression:
        count = sum(name.startswith("rho") for name in self.known)
        return self.get(f"rho{count or ''}")


@dataclass(frozen=True)
class _Vertex:
    """The inequalities of one plant. ``tag`` sets its unknowns apart from those of the other vertices."""

    plant: Plant
    tag: str
    structure: Structure
    goal: Goal
    sparsity: Sparsity | None
    unknowns: _Unknowns

    @cached_property
    def F(self) -> Expression:
        return cast("Expression", self.plant.A @ self.structure.G + self.plant.B @ self.structure.Z)

    @cached_property
    def H(self) -> Expression:
        return cast("Expression", self.plant.C @ self.structure.G + self.plant.D @ self.structure.Z)

    def _negative(self, M: Expression, rows: int, first: int = 0) -> Constraint:
        """M ≺ 0. In the dilated form, ρU joins each state block among these rows (Finsler's lemma)."""
        U = self.structure.U
        if U is not None:
            rest = M.shape[0] - first - rows
            W = blkdiag(np.zeros((first, first)), *[U] * (rows // U.shape[0]), np.zeros((rest, rest)))
            M = M + self.unknowns.new_multiplier() * W
        return strict(M << 0)

    def lyapunov(self, requirement: str = "") -> tuple[Expression, list[Constraint]]:
        """The Lyapunov matrix of one requirement, which is its own where there is a slack variable; and Q ≻ 0."""
        structure, pattern = self.structure, self.sparsity.Q if self.sparsity else None
        if not structure.slack:
            return structure.G, []
        name = ("Q" if structure.U is None else "Q~") + self.tag + requirement
        Q = self.unknowns.get(name, lambda name: symmetric(name, self.plant.states, pattern))
        is_diagonal_block = self.plant.dt and structure.U is None  # of the LMI, which then implies Q ≻ 0
        return Q, [] if is_diagonal_block else [strict(Q >> 0)]

    def _dynamics(self, F: Expression, Q: Expression) -> domains.Dynamics:
        plant, G = self.plant, self.structure.G
        if not plant.dt:
            return (
                domains.continuous_slack(F, G, Q, self.goal.epsilon) if self.structure.slack else domains.continuous(F)
            )
        step = plant.A - identity(plant.states)
        h, limit = float(np.sqrt((step * step).sum() / plant.states)), FAST_SAMPLING
        if self.goal.objective == "stabilize":  # the centre of the plain form is a deadbeat gain
            h, limit = h or min(plant.dt, 1.0), SAMPLING
        return domains.delta(F, G, Q, h) if 0 < h < limit and self.structure.U is None else domains.discrete(F, G, Q)

    def stability(self, Q: Expression) -> list[Constraint]:
        N = self._dynamics(self.F, Q).N
        return [self._negative(N, N.shape[0])]

    def hinf(self, Q: Expression) -> tuple[list[Constraint], Expression | None]:
        """The inequality, and the cost unless a level is given."""
        goal, dynamics, (Bw, Dw), cost = self.goal, self._dynamics(self.F, Q), (self.plant.Bw, self.plant.Dw), None
        if goal.level is not None:
            M = norms.bounded_real(dynamics, Bw, self.H, Dw, goal.level)
        elif goal.squared:
            M = norms.bounded_real_squared(dynamics, Bw, self.H, Dw, goal.unit**2 * (cost := self.unknowns.get("mu")))
        else:
            M = norms.bounded_real(dynamics, Bw, self.H, Dw, goal.unit * (cost := self.unknowns.get("gamma")))
        return [self._negative(M, dynamics.N.shape[0])], cost

    def h2(self, Q: Expression, reached: Matrix, others: Matrix) -> tuple[list[Constraint], Expression]:
        """The inequalities, and the square of the bound. Only the outputs that the inputs reach need a matrix W."""
        plant, G, Z, dynamics = self.plant, self.structure.G, self.structure.Z, self._dynamics(self.F, Q)
        constraints = [self._negative(norms.gramian(dynamics, plant.Bw), dynamics.N.shape[0])]
        C = multiply(others, plant.C)
        variance = trace(multiply(C.T, C) @ Q) + float((plant.Dw * plant.Dw).sum())
        if count := reached.shape[0]:
            C, D = multiply(reached, plant.C), multiply(reached, plant.D)
            pattern = None
            if self.sparsity is not None:  # that of H·Hᵀ, which is all that W needs where Q is block-diagonal
                reach = multiply(abs(C), self.sparsity.Q) + multiply(abs(D), self.sparsity.Z)
                pattern = multiply(reach, reach.T) + identity(count)
            W = self.unknowns.get(f"W{self.tag}", lambda name: symmetric(name, count, pattern))
            constraints.append(self._negative(norms.output_variance(C @ G + D @ Z, G, Q, W), Q.shape[0], count))
            variance = variance + trace(W)
        return constraints, variance / self.goal.unit**2

    def level(self, level: float) -> list[Constraint]:
        """An H∞ level beside an H2 cost. The free weight spares the two norms a common scale of G."""
        weight, (Q, positive) = self.unknowns.get("lambda"), self.lyapunov("_hinf")
        dynamics = self._dynamics(self.F, Q)
        M = norms.bounded_real_squared(dynamics, self.plant.Bw, self.H, self.plant.Dw, level**2 * weight, weight)
        return [*positive, self._negative(M, dynamics.N.shape[0]), weight > 0]

    def pole_regions(self) -> list[Constraint]:
        """Each region is stability of a shifted and scaled loop."""
        F, G, constraints, regions = self.F, self.structure.G, [], []
        for index, (centre, radius) in enumerate(self.goal.disks):
            Q, positive = self.lyapunov(f"_disk{index + 1}")
            constraints += positive
            if self.plant.dt and not centre:
                regions.append(self._dynamics(F / radius, Q))
            else:
                regions.append(domains.discrete((F - centre * G) / radius, G, Q))
        if self.goal.abscissa is not None:
            Q, positive = self.lyapunov("_decay")
            constraints += positive
            regions.append(self._dynamics(F - self.goal.abscissa * G, Q))
        return constraints + [self._negative(dynamics.N, dynamics.N.shape[0]) for dynamics in regions]


def compose(
    structure: Structure,
    goal: Goal,
    plants: Sequence[Plant],
    sparsity: Sparsity | None = None,
    given: Callable[[str], Expression] | None = None,
) -> Composition:
    """``given`` stands in for the unknowns beside G and Z, all of them symmetric, by name."""
    unknowns, constraints, lyapunov, variances = _Unknowns(given), list(structure.side), [], []
    cost: Expression | None = None
    if not structure.slack and (plants[0].dt == 0 or structure.U is not None):
        constraints.append(strict(structure.G >> 0))
    for number, plant in enumerate(plants, start=1):
        vertex = _Vertex(plant, str(number) if len(plants) > 1 else "", structure, goal, sparsity, unknowns)
        Q, positive = vertex.lyapunov()
        if goal.objective == "stabilize":
            main = vertex.stability(Q)
        elif goal.objective == "hinf":
            main, cost = vertex.hinf(Q)
        else:
            main, cost = vertex.h2(Q, *_split_outputs(plants, sparsity is not None))
            main += [] if goal.level is None else vertex.level(goal.level)
            variances.append(cost)
        constraints += [*positive, *main, *vertex.pole_regions()]
        lyapunov.append(Q)
    if len(variances) > 1:
        cost = unknowns.get("variance")
        constraints += [variance < cost for variance in variances]
    if goal.floor is not None and cost is not None:
        constraints.append(cost >= goal.floor ** (2 if goal.squared else 1))
    return Composition(goal, structure, constraints, cost, lyapunov[0], unknowns.known)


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
