"""The nonconvex sets of Lemmas 6, 10 and 11. Their inequality is linear in (X, P) for a fixed gain, and in (K, P)
for a fixed X."""

from typing import Any

from lmikit.model import Constraint, Expression, I, bmat, strict
from lmikit.templates import domains, norms
from lmikit.templates.composition import System


def _dynamics(plant: System, K: Any, X: Any, P: Any) -> domains.Dynamics:
    return domains.discrete(X.T @ (plant.A + plant.B @ K), X, P)


def inequality(plant: System, K: Any, X: Any, P: Any, gamma: Any = None) -> Expression:
    """A matrix that must be negative definite: [−P, Xᵀ(A + BK); *, P − X − Xᵀ], bordered for an H∞ level γ."""
    dynamics = _dynamics(plant, K, X, P)
    if gamma is None:
        return dynamics.N
    return norms.bounded_real(dynamics, X.T @ plant.Bw, plant.C + plant.D @ K, plant.Dw, gamma)


def h2_inequalities(plant: System, K: Any, X: Any, P: Any, W: Any) -> list[Constraint]:
    """The same idea for ‖T‖₂² < tr(W) + tr(Dw·Dwᵀ), with X·P⁻¹·Xᵀ above the observability Gramian."""
    dynamics, H = _dynamics(plant, K, X, P), plant.C + plant.D @ K
    return [strict(bmat([[dynamics.N,           "*"],
                         [H @ dynamics.outputs, -I]]) << 0),
            strict(bmat([[W,              "*"],
                         [X.T @ plant.Bw, P]]) >> 0)]  # fmt: skip
