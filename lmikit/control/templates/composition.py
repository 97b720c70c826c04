"""Put a structure, a time domain and a specification together, for one plant or for the vertices of a polytope."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from lmikit.control.templates import domains, norms
from lmikit.control.templates.structures import Structure
from lmikit.model import Constraint, Expression, blkdiag, scalar, strict, symmetric, trace
from lmikit.support.matrices import Matrix, dense, identity, is_small, multiply

FAST_SAMPLING = 0.02  # the size of A − I below which the discrete LMI is written in its delta form
SAMPLING = 0.5  # the same for stabilization, where the form also decides which solution is found


class System(Protocol):
    """What the templates ask of a plant."""

    @property
    def A(self) -> Matrix: ...
    @property
    def B(self) -> Matrix: ...
    @property
    def Bw(self) -> Matrix: ...
    @property
    def C(self) -> Matrix: ...
    @property
    def D(self) -> Matrix: ...
    @property
    def Dw(self) -> Matrix: ...
    @property
    def dt(self) -> float: ...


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


class Composer:
    """Collects the constraints and the cost. ``given`` stands in for the unknowns, all symmetric, of these names."""

    def __init__(
        self,
        structure: Structure,
        goal: Goal,
        sparsity: Sparsity | None = None,
        given: Callable[[str], Expression] | None = None,
    ) -> None:
        self.structure, self.goal, self.sparsity, self.given = structure, goal, sparsity, given
        self.constraints: list[Constraint] = list(structure.side)
        self.cost: Any = None
        self.lyapunov: list[Any] = []  # for each plant, the Q of its objective
        self._unknowns: dict[str, Any] = {}

    def _unknown(self, name: str, make: Callable[[str], Expression]) -> Any:
        if name not in self._unknowns:
            self._unknowns[name] = (self.given or make)(name)
        return self._unknowns[name]

    def _negative(self, M: Expression, first: int = 0, rows: int = 0) -> None:
        """Require M ≺ 0. In the dilated form, ρU joins each state block among these rows (Finsler's lemma)."""
        U = self.structure.U
        if U is not None:
            rest = M.shape[0] - first - rows
            W = blkdiag(np.zeros((first, first)), *[U] * (rows // U.shape[0]), np.zeros((rest, rest)))
            count = sum(name.startswith("rho") for name in self._unknowns)
            M = M + self._unknown(f"rho{count or ''}", scalar) * W
        self.constraints.append(strict(M << 0))

    def _lyapunov(self, name: str, plant: System) -> Any:
        """The Lyapunov matrix of one requirement: its own where there is a slack variable."""
        structure = self.structure
        if not structure.slack:
            return structure.G
        name = name if structure.U is None else name.replace("Q", "Q~")
        Q = self._unknown(name, lambda name: symmetric(name, plant.A.shape[0], self.sparsity and self.sparsity.Q))
        if plant.dt == 0 or structure.U is not None:  # otherwise it is a diagonal block of the LMI
            self.constraints.append(strict(Q >> 0))
        return Q

    def _dynamics(self, F: Any, Q: Any, plant: System) -> domains.Dynamics:
        if plant.dt:
            step = plant.A - identity(plant.A.shape[0])
            h, limit = float(np.sqrt((step * step).sum() / step.shape[0])), FAST_SAMPLING
            if self.goal.objective == "stabilize":  # the centre of the plain form is a deadbeat gain
                h, limit = h or min(plant.dt, 1.0), SAMPLING
            if 0 < h < limit and self.structure.U is None:
                return domains.delta(F, self.structure.G, Q, h)
            return domains.discrete(F, self.structure.G, Q)
        if self.structure.slack:
            return domains.continuous_slack(F, self.structure.G, Q, self.goal.epsilon)
        return domains.continuous(F)

    def _hinf(self, dynamics: domains.Dynamics, plant: System, H: Any) -> None:
        goal = self.goal
        if goal.level is not None:
            M = norms.bounded_real(dynamics, plant.Bw, H, plant.Dw, goal.level)
        elif goal.squared:
            self.cost = self._unknown("mu", scalar)
            M = norms.bounded_real_squared(dynamics, plant.Bw, H, plant.Dw, goal.unit**2 * self.cost)
        else:
            self.cost = self._unknown("gamma", scalar)
            M = norms.bounded_real(dynamics, plant.Bw, H, plant.Dw, goal.unit * self.cost)
        self._negative(M, rows=dynamics.N.shape[0])

    def _h2(self, dynamics: domains.Dynamics, plant: System, Q: Any, tag: str, outputs: tuple[Matrix, Matrix]) -> Any:
        """The square of the bound. Only the outputs that the inputs reach need a matrix W."""
        (reached, others), G, Z = outputs, self.structure.G, self.structure.Z
        self._negative(norms.gramian(dynamics, plant.Bw), rows=dynamics.N.shape[0])
        C = multiply(others, plant.C)
        variance = trace(multiply(C.T, C) @ Q) + float((plant.Dw * plant.Dw).sum())
        if count := reached.shape[0]:
            C, D = multiply(reached, plant.C), multiply(reached, plant.D)
            pattern = None
            if self.sparsity is not None:  # that of H·Hᵀ, which is all that W needs where Q is block-diagonal
                reach = multiply(abs(C), self.sparsity.Q) + multiply(abs(D), self.sparsity.Z)
                pattern = multiply(reach, reach.T) + identity(count)
            W = self._unknown(f"W{tag}", lambda name: symmetric(name, count, pattern))
            self._negative(norms.output_variance(C @ G + D @ Z, G, Q, W), first=count, rows=Q.shape[0])
            variance = variance + trace(W)
        return variance / self.goal.unit**2

    def _level(self, plant: System, F: Any, H: Any, level: float, tag: str) -> None:
        """An H∞ level beside an H2 cost. The free weight spares the two norms a common scale of G."""
        weight = self._unknown("lambda", scalar)
        dynamics = self._dynamics(F, self._lyapunov(f"Q{tag}_hinf", plant), plant)
        M = norms.bounded_real_squared(dynamics, plant.Bw, H, plant.Dw, level**2 * weight, weight)
        self._negative(M, rows=dynamics.N.shape[0])
        self.constraints.append(weight > 0)

    def _pole_regions(self, plant: System, F: Any, tag: str) -> None:
        """Each region is stability of a shifted and scaled loop."""
        G, abscissa, regions = self.structure.G, self.goal.abscissa, []
        for index, (centre, radius) in enumerate(self.goal.disks):
            Q = self._lyapunov(f"Q{tag}_disk{index + 1}", plant)
            if plant.dt and not centre:
                regions.append(self._dynamics(F / radius, Q, plant))
            else:
                regions.append(domains.discrete((F - centre * G) / radius, G, Q))
        if abscissa is not None:
            regions.append(self._dynamics(F - abscissa * G, self._lyapunov(f"Q{tag}_decay", plant), plant))
        for dynamics in regions:
            self._negative(dynamics.N, rows=dynamics.N.shape[0])

    def compose(self, plants: Sequence[System]) -> "Composer":
        goal, G, Z, variances = self.goal, self.structure.G, self.structure.Z, []
        if not self.structure.slack and (plants[0].dt == 0 or self.structure.U is not None):
            self.constraints.append(strict(G >> 0))
        for number, plant in enumerate(plants):
            tag = str(number + 1) if len(plants) > 1 else ""
            F, H, Q = plant.A @ G + plant.B @ Z, plant.C @ G + plant.D @ Z, self._lyapunov(f"Q{tag}", plant)
            dynamics = self._dynamics(F, Q, plant)
            self.lyapunov.append(Q)
            if goal.objective == "stabilize":
                self._negative(dynamics.N, rows=dynamics.N.shape[0])
            elif goal.objective == "hinf":
                self._hinf(dynamics, plant, H)
            else:
                variances.append(self._h2(dynamics, plant, Q, tag, _split_outputs(plants, self.sparsity is not None)))
                if goal.level is not None:
                    self._level(plant, F, H, goal.level, tag)
            self._pole_regions(plant, F, tag)
        if len(variances) == 1:
            self.cost = variances[0]
        elif variances:
            self.cost = self._unknown("variance", scalar)
            self.constraints += [variance < self.cost for variance in variances]
        if goal.floor is not None:
            self.constraints.append(self.cost >= goal.floor ** (2 if goal.squared else 1))
        return self


def _split_outputs(plants: Sequence[System], keep_sparse: bool) -> tuple[Matrix, Matrix]:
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
