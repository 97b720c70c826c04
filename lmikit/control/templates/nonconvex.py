"""The nonconvex sets of Lemmas 6, 10 and 11. Their inequality is linear in (X, P) for a fixed gain, and in (K, P)
for a fixed X."""

from typing import Any

from lmikit.control.templates import domains, norms
from lmikit.control.templates.composition import System
from lmikit.model import Constraint, Expression, I, bmat, strict


def _dynamics(plant: System, K: Any, X: Any, P: Any) -> domains.Dynamics:
    return domains.discrete(X.T @ plant.A + X.T @ plant.B @ K, X, P)


def inequality(plant: System, K: Any, X: Any, P: Any, gamma: Any = None) -> Expression:
    """A matrix that must be negative definite: [−P, Xᵀ(A + BK); *, P − X − Xᵀ], bordered for an H∞ level γ."""
    dynamics = _dynamics(plant, K, X, P)
    if gamma is None:
        return dynamics.N
    return norms.bounded_real(dynamics, X.T @ plant.Bw, plant.C + plant.D @ K, plant.Dw, gamma)


def h2_inequalities(plant: System, K: Any, X: Any, P: Any, W: Any) -> list[Constraint]:
    """The same congruence by X = G⁻¹ on the H2 inequalities, for ‖T‖₂² < tr(W) + tr(Dw·Dwᵀ)."""
    dynamics = _dynamics(plant, K, X, P)
    gramian = bmat([[dynamics.N, dynamics.inputs @ (X.T @ plant.Bw)],
                    ["*",        -I]])  # fmt: skip
    return [strict(gramian << 0), strict(norms.output_variance(plant.C + plant.D @ K, X, P, W) << 0)]
