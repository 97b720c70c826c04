"""The closed loop of one plant in the unknowns of an LMI. Each goal writes its inequalities on that."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.systems import Plant
from lmikit.control.templates import domains
from lmikit.model import Constraint, Expression, blkdiag, scalar, strict, symmetric
from lmikit.support.matrices import Matrix, identity, multiply

FAST_SAMPLING = 0.02  # the size of A − I below which the discrete LMI is written in its delta form
SAMPLING = 0.5  # the same for stabilization, where the form also decides which solution is found


@dataclass(frozen=True)
class Setup:
    """How an LMI is written.

    ``epsilon`` is the ε of a slack method in continuous time, in the coordinates' unit of time; None stands for its
    limit G = Q. With ``squared``, an H∞ bound is minimized in the smaller LMI for γ². No bound goes below ``floor``.
    """

    coordinates: Coordinates
    epsilon: float | None = None
    squared: bool = False
    floor: float | None = None


class Closed(NamedTuple):
    """The closed loop's A·G, B, C·G and D."""

    F: Expression
    B: Expression | Matrix
    H: Expression
    D: Expression | Matrix


@dataclass(frozen=True)
class Unknowns:
    """Those of the gain K = Z·G⁻¹. Without a slack variable, G is the Lyapunov matrix."""

    G: Expression
    Z: Expression
    slack: bool
    side: tuple[Constraint, ...] = ()  # constraints on these alone
    U: Matrix | None = None  # set in the dilated form, whose LMIs need hold only on the null space of U

    def closed(self, plant: Plant) -> Closed:
        F, H = (cast("Expression", X @ self.G + Y @ self.Z) for X, Y in ((plant.A, plant.B), (plant.C, plant.D)))
        return Closed(F, plant.Bw, H, plant.Dw)


class Sparsity(NamedTuple):
    """The patterns of the sparse path: where Q may be nonzero, and where Z is."""

    Q: Matrix
    Z: Matrix

    def of_outputs(self, C: Matrix, D: Matrix) -> Matrix:
        """Return the pattern of H·Hᵀ for H = CQ + DZ. A bound W on the outputs needs no more if Q is in blocks."""
        reach = multiply(abs(C), self.Q) + multiply(abs(D), self.Z)
        return multiply(reach, reach.T) + identity(C.shape[0])


class Extras:
    """The unknowns beside G and Z, by name. ``given`` stands in for them. Stored designs have the names."""

    def __init__(self, given: Callable[[str], Expression] | None) -> None:
        self._given, self.counts = given, Counter[str]()
        self.lyapunov, self.others = dict[str, Expression](), dict[str, Expression]()

    def get(self, name: str, make: Callable[[str], Expression] = scalar, *, is_lyapunov: bool = False) -> Expression:
        known = self.lyapunov if is_lyapunov else self.others
        if name not in known:
            known[name] = (self._given or make)(name)
        return known[name]

    def count(self, kind: str) -> int:
        """How many of this kind there are with the next one."""
        self.counts[kind] += 1
        return self.counts[kind]


@dataclass(frozen=True)
class Vertex:
    """``plants`` are in the setup's coordinates. Regions and levels shrink by the share ``tightening``."""

    plants: Sequence[Plant]
    number: int
    unknowns: Unknowns
    setup: Setup
    sparsity: Sparsity | None
    tightening: float
    extras: Extras
    is_homogeneous: bool

    @property
    def plant(self) -> Plant:
        return self.plants[self.number]

    @property
    def tag(self) -> str:
        """What sets the names of its unknowns apart from those of the other vertices."""
        return str(self.number + 1) if len(self.plants) > 1 else ""

    @cached_property
    def closed(self) -> Closed:
        return self.unknowns.closed(self.plant)

    def own_name(self, kind: str) -> str:
        """What sets the unknowns of a requirement apart from those of earlier ones of its kind."""
        count = self.extras.count(f"{kind} at {self.tag}")
        return f"_{count}" * (count > 1)

    def negative(self, M: Expression, rows: int | None = None, first: int = 0) -> Constraint:
        """M ≺ 0. In the dilated form, ρU joins each state block among these rows (Finsler's lemma)."""
        if (U := self.unknowns.U) is not None:
            rest = M.shape[0] - first - (rows := rows or M.shape[0])
            W = blkdiag(np.zeros((first, first)), *[U] * (rows // U.shape[0]), np.zeros((rest, rest)))
            M = M + self.extras.get(f"rho{self.extras.count('rho') - 1 or ''}") * W
        return strict(M << 0)

    def lyapunov(self, requirement: str = "") -> tuple[Expression, list[Constraint]]:
        """The Lyapunov matrix of one requirement, which is its own where there is a slack variable; and Q ≻ 0."""
        unknowns, pattern = self.unknowns, self.sparsity.Q if self.sparsity else None
        if not unknowns.slack:
            return unknowns.G, []
        name = ("Q" if unknowns.U is None else "Q~") + self.tag + requirement
        Q = self.extras.get(name, lambda name: symmetric(name, self.plant.states, pattern), is_lyapunov=True)
        is_diagonal_block = self.plant.dt and unknowns.U is None  # of the LMI, which then implies Q ≻ 0
        return Q, [] if is_diagonal_block else [strict(Q >> 0)]

    def dynamics(self, Q: Expression, F: Expression | None = None) -> domains.Dynamics:
        """The Lyapunov inequality of the loop, or of one with another F."""
        plant, G, F = self.plant, self.unknowns.G, self.closed.F if F is None else F
        if not plant.dt:
            epsilon = self.setup.epsilon or 1.0
            return domains.continuous_slack(F, G, Q, epsilon) if self.unknowns.slack else domains.continuous(F)
        step = plant.A - identity(plant.states)
        h, limit = float(np.sqrt((step * step).sum() / plant.states)), FAST_SAMPLING
        if self.is_homogeneous:  # the centre of the plain form is a deadbeat gain
            h, limit = h or min(plant.dt, 1.0), SAMPLING
        return domains.delta(F, G, Q, h) if 0 < h < limit and self.unknowns.U is None else domains.discrete(F, G, Q)
