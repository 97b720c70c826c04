"""Bounds on closed-loop norms, as matrices that must be negative definite. H = CG + DZ."""

from lmikit.control.templates.domains import Dynamics, Term
from lmikit.model import Expression, I, bmat
from lmikit.support.matrices import Matrix, multiply


def bounded_real(dynamics: Dynamics, Bw: Term, H: Term, Dw: Term, gamma: Expression | float) -> Expression:
    """‖T‖∞ < γ: Θ_γ of Theorem 2, or Γ_γ of Lemma 9."""
    return bmat([[dynamics.N,               "*",        "*"],
                 [(dynamics.inputs @ Bw).T, -gamma * I, "*"],
                 [H @ dynamics.outputs,     Dw,         -gamma * I]])  # fmt: skip


def bounded_real_squared(
    dynamics: Dynamics, Bw: Matrix, H: Expression, Dw: Matrix, mu: Expression, weight: Expression | float = 1.0
) -> Expression:
    """‖T‖∞² < μ/weight: the Schur complement of the middle block of ``bounded_real``, which has fewer rows."""
    Bw = multiply(dynamics.inputs, Bw)
    BB, DB, DD = (bmat([[multiply(left, right.T)]]) for left, right in ((Bw, Bw), (Dw, Bw), (Dw, Dw)))
    return bmat([[dynamics.N + weight * BB,           "*"],
                 [H @ dynamics.outputs + weight * DB, weight * DD - mu * I]])  # fmt: skip


def gramian(dynamics: Dynamics, Bw: Matrix, weight: Expression | float = 1.0) -> Expression:
    """Q/weight exceeds the controllability Gramian, so that ‖T‖₂² < tr((C + DK)·Q·(C + DK)ᵀ) + tr(Dw·Dwᵀ)."""
    Bw = multiply(dynamics.inputs, Bw)
    return dynamics.N + weight * bmat([[multiply(Bw, Bw.T)]])


def output_variance(H: Expression, G: Term, Q: Expression, W: Expression) -> Expression:
    """W ≻ (C + DK)·Q·(C + DK)ᵀ, since G + Gᵀ − Q ⪯ GᵀQ⁻¹G."""
    return bmat([[-W,  "*"],
                 [H.T, -Q if G is Q else Q - G - G.T]])  # fmt: skip
