"""The structure of the unknowns, one function for each method. Always K = Z·G⁻¹, with Z in the gain pattern S.

A method with a slack variable has a Lyapunov matrix Q apart from G. One without has G = Q.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from lmikit.control.systems.network import Network
from lmikit.model import (
    Constraint,
    Expression,
    Variable,
    block_diagonal,
    he,
    multiply,
    patterned,
    scalar,
    strict,
    symmetric,
)
from lmikit.support.matrices import Array, Matrix, compact, diagonal


@dataclass(frozen=True)
class Structure:
    G: Expression
    Z: Expression
    slack: bool
    side: tuple[Constraint, ...] = ()  # constraints on G alone
    U: Matrix | None = None  # set in the dilated form, whose LMIs need hold only on the null space of U


def of_gain(K: Matrix, G: Expression, *, slack: bool, side: tuple[Constraint, ...] = ()) -> Structure:
    """The structure in which a given gain is analysed: Z = K·G."""
    return Structure(G, cast("Expression", K @ G), slack, side)


def _gain(network: Network) -> Variable:
    return patterned("Z", network.gain_pattern)


def _without_slack(network: Network, pattern: Matrix | None) -> Structure:
    return Structure(symmetric("Q", sum(network.state_sizes), pattern), _gain(network), slack=False)


def centralized(network: Network) -> Structure:
    """The baseline: Q is full, and so is the gain pattern of the network that it is given."""
    return _without_slack(network, None)


def diag(network: Network) -> Structure:
    """K_diag: Q = blkdiag(Q₁, …, Q_N)."""
    return Structure(block_diagonal("Q", network.state_sizes, symmetric=True), _gain(network), slack=False)


def ext(network: Network) -> Structure:
    """K_ext, Lemmas 1 and 8: G = blkdiag(G₁, …, G_N)."""
    return Structure(block_diagonal("G", network.state_sizes), _gain(network), slack=True)


def clique_dilated(network: Network) -> Structure:
    """K_S as printed, Lemmas 5 and 9: Q̃ and Z̃ block-diagonal by clique, UQ̃ + Q̃U ⪰ ηU, η > 0."""
    Q, Z = network.clique_blocks("Q~", symmetric=True), network.clique_blocks("Z~", inputs=True)
    U, eta = network.U, scalar("eta")
    return Structure(Q, Z, slack=False, side=(U @ Q + Q @ U >> eta * U, eta > 0), U=U)


def clique_ext_dilated(network: Network) -> Structure:
    """K_S,ext as printed, Theorems 1 and 2: G̃ and Z̃ block-diagonal by clique, G̃ᵀU + UG̃ ⪰ ηU, η > 0."""
    G, Z = network.clique_blocks("G~"), network.clique_blocks("Z~", inputs=True)
    U, eta = network.U, scalar("eta")
    return Structure(G, Z, slack=True, side=(G.T @ U + U @ G >> eta * U, eta > 0), U=U)


def clique(network: Network) -> Structure:
    """K_S reduced: Q_ij is free where agents i and j lie in the same cliques."""
    return _without_slack(network, network.slack_pattern("clique"))


def clique_ext(network: Network) -> Structure:
    """K_S,ext reduced: G_ij is free where each clique of i holds j, and Vᵀ(G̃ + G̃ᵀ)V ≻ 0.

    Here G̃_k = (GΔ)[C_k, C_k] and V spans the null space of Eᵀ. If the pattern of G is symmetric, the inequality
    follows from G + Gᵀ ≻ 0.
    """
    pattern, dilation = network.slack_pattern("clique_ext"), network.dilation
    G, E, V = patterned("G", pattern), dilation.Ex, dilation.V
    if not abs((free := compact(pattern).astype(int)) - free.T).sum():
        return Structure(G, _gain(network), slack=True)
    G_dilated = multiply(dilation.state_blocks, E @ G @ diagonal(dilation.state_copies) @ E.T)
    return Structure(G, _gain(network), slack=True, side=(strict(V.T @ he(G_dilated) @ V >> 0),))


def invariant(network: Network) -> Structure:
    """G_kj is free where column k of S lies within column j, so that S·G⁻¹ ⊆ S.

    This is the sparsity invariance of Furieri, Zheng, Papachristodoulou and Kamgarpour (arXiv:1903.04096), applied
    to the slack variable.
    """
    return Structure(patterned("G", network.slack_pattern("invariant")), _gain(network), slack=True)


def limit(network: Network, method: str) -> Structure:
    """What a slack method becomes with G = Q: in continuous time, its limit as ε → 0."""
    pattern = network.slack_pattern(method)
    return _without_slack(network, pattern.multiply(pattern.T))


def on_outputs(states: int, free: Array, mixing: Array, *, slack: bool) -> Structure:
    """u = Ky, where y is the first states: Z = [N, 0] and G = [M, 0; *, *], so that Z·G⁻¹ = [N·M⁻¹, 0].

    N has the gain's pattern ``free``, and M the pattern ``mixing`` that the method gives G in state feedback. So if all
    states are measured, this is that method.
    """
    count, pattern = len(mixing), np.ones((states, states), bool)
    pattern[:count] = np.pad(mixing, ((0, 0), (0, states - count)))
    G = patterned("G", pattern) if slack else symmetric("Q", states, pattern & pattern.T)
    return Structure(G, patterned("Z", np.pad(free, ((0, 0), (0, states - count)))), slack)


REDUCED: dict[str, Callable[[Network], Structure]] = {
    method.__name__: method for method in (diag, ext, clique, clique_ext, invariant, centralized)
}
DILATED: dict[str, Callable[[Network], Structure]] = {"clique": clique_dilated, "clique_ext": clique_ext_dilated}
SLACK_METHODS = ("ext", "clique_ext", "invariant")
