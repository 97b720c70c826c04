"""The nonconvex sets of Lemmas 6, 10 and 11. Their inequality is linear in (X, P) for a fixed gain, and in (K, P)
for a fixed X."""

from lmikit.control.systems import Plant
from lmikit.control.templates import domains, norms
from lmikit.control.templates.domains import Term
from lmikit.model import Constraint, Expression, I, bmat, strict


def _dynamics(plant: Plant, K: Term, X: Term, P: Expression) -> domains.Dynamics:
    return domains.discrete(X.T @ plant.A + X.T @ plant.B @ K, X, P)


def inequality(plant: Plant, K: Term, X: Term, P: Expression, gamma: Expression | float | None = None) -> Expression:
    """A matrix that must be negative definite: [−P, Xᵀ(A + BK); *, P − X − Xᵀ], bordered for an H∞ level γ."""
    dynamics = _dynamics(plant, K, X, P)
    if gamma is None:
        return dynamics.N
    return norms.bounded_real(dynamics, X.T @ plant.Bw, plant.C + plant.D @ K, plant.Dw, gamma)


def h2_inequalities(plant: Plant, K: Term, X: Term, P: Expression, W: Expression) -> list[Constraint]:
    """The same congruence by X = G⁻¹ on the H2 inequalities, for ‖T‖₂² < tr(W) + tr(Dw·Dwᵀ)."""
    dynamics = _dynamics(plant, K, X, P)
    gramian = bmat([[dynamics.N, dynamics.inputs @ (X.T @ plant.Bw)],
                    ["*",        -I]])  # fmt: skip
    return [strict(gramian << 0), strict(norms.output_variance(plant.C + plant.D @ K, X, P, W) << 0)]
