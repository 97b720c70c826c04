"""Judge what a solver returned, from the numbers alone. The program must be balanced.

With Z ⪰ 0 and r = c − F*(Z), every feasible x* has cᵀx − cᵀx* ≤ ⟨F(x), Z⟩ + rᵀ(x − x*). That bounds the gap.
With Z ⪰ 0, ⟨F₀, Z⟩ = −1 and ‖F*(Z)‖ = ε, no x of norm below 1/ε is feasible. That is a certificate of infeasibility.
With Σ d_k F_k ⪰ 0 and cᵀd < 0, a feasible program is unbounded.
"""

import numpy as np
import scipy.linalg

from lmikit.lowering.program import Program
from lmikit.lowering.schur import Schur
from lmikit.support.matrices import Array, join
from lmikit.support.memory import fits

FEASIBILITY = 1e-6  # largest violation of a balanced constraint
GAP = 1e-5  # largest relative gap of an optimum, unless the caller asked for less accuracy
INFEASIBILITY = 1e-9  # largest ε above
UNBOUNDEDNESS = 1e-8  # largest violation along a direction that lowers the objective by 1
ROUND_OFF = 1e-15  # in an entry of F(x), relative to the largest unknown
SMALL_OBJECTIVE = 1e-2  # below this size of a balanced objective, its gap counts as absolute


def negative_part(program: Program, flat: Array) -> Array:
    """The smallest N ⪰ 0 with M + N ⪰ 0, block by block."""
    result = np.zeros_like(flat)
    for positions in program.stacks:
        blocks = flat[positions]
        try:
            np.linalg.cholesky(blocks)
        except np.linalg.LinAlgError:
            eigenvalues, vectors = np.linalg.eigh(blocks)
            result[positions] = (vectors * np.maximum(-eigenvalues, 0)[:, None, :]) @ vectors.mT
    return result


def shortfall(program: Program, value: Array, x: Array) -> Array:
    """The negative part of F(x), after taking off what round-off may have added. At a huge x that is a lot."""
    return negative_part(program, value - ROUND_OFF * np.abs(x).max(initial=0) * program.identity)


def as_dual(program: Program, duals: list[Array]) -> Array:
    """The nearest symmetric semidefinite blocks, flat."""
    flat = join([((Z + Z.T) / 2).ravel() for Z in duals], float)
    return np.asarray(flat + negative_part(program, flat))


def gap(complementarity: float, x: Array, residual: Array) -> float:
    """The bound above, with the unknown x − x* estimated by the size of x."""
    spread = residual * np.maximum(np.abs(x), SMALL_OBJECTIVE)
    return float(abs(complementarity) + abs(residual @ x) + np.linalg.norm(spread))


def objective_size(program: Program, x: Array) -> float:
    return max(abs(float(program.c @ x) + program.offset), SMALL_OBJECTIVE)


def optimality(program: Program, x: Array, z: Array) -> tuple[float, float]:
    """The violation of the constraints at x, and the absolute gap. The gap counts what the violation may gain."""
    value = program.constant + program.linear(x)
    missing = shortfall(program, value, x)
    distance = gap(value @ z, x, program.c - program.adjoint(z)) + 2 * float(missing @ z)
    return float(np.abs(missing).max(initial=0)), distance


def infeasibility(program: Program, z: Array) -> float:
    """The ε of a certificate, counting round-off, or infinity if z is none."""
    level = -float(program.constant @ z)
    noise = np.finfo(float).eps * float(np.abs(program.constant) @ np.abs(z))
    if not level > 0:
        return np.inf
    # Where terms cancel, an unknown must be large to matter, and its residual counts for that much more.
    norms = np.where(program.coefficient_norms > 1e-14, np.minimum(program.coefficient_norms, 1.0), 1.0)
    return float(np.linalg.norm(program.adjoint(z) / norms) + noise) / level


def _is_polishable(program: Program) -> bool:
    return 0 < program.count <= 4000 and len(program.sizes) <= 2000 and fits(32.0 * program.count**2)


def _roots(blocks: list[Array]) -> list[Array]:
    return [vectors * np.sqrt(np.maximum(values, 0)) for values, vectors in map(np.linalg.eigh, blocks)]


def _correction(schur: Schur, H: Array, residual: Array) -> list[Array]:
    """The blocks F(d) for the d with H·d = residual; zero if H has no factor."""
    H[np.diag_indices_from(H)] += 1e-13 * np.abs(H.diagonal()) + (H.diagonal() == 0)
    factor, failed = scipy.linalg.lapack.dpotrf(H.T, overwrite_a=1)
    d = 0 * residual if failed else scipy.linalg.lapack.dpotrs(factor, schur.from_gradient(residual))[0]
    return schur.program.split(schur.program.linear(schur.to_program(d)))


def polish_dual(program: Program, x: Array, z: Array) -> Array:
    """Move a dual towards F*(Z) = c by steps Z − Z·F(d)·Z, and keep the best. Any Z ⪰ 0 is a fair witness."""
    if not _is_polishable(program):
        return z
    schur, duals = Schur(program), [z]
    for _ in range(2):
        blocks = program.split(duals[-1])
        change = _correction(schur, schur.assemble(_roots(blocks)), program.adjoint(duals[-1]) - program.c)
        duals.append(as_dual(program, [Z - Z @ D @ Z for Z, D in zip(blocks, change, strict=True)]))
    return min(duals, key=lambda dual: optimality(program, x, dual)[1])


def polish_certificate(program: Program, z: Array) -> Array:
    """Move a rough certificate towards F*(Z) = 0 by Gauss–Newton steps (I − F(d))·Z·(I − F(d)), and keep the best.

    Certificates are often singular, as for a plant with both stable and unstable modes. A solver's then stall near
    the square root of the round-off. These steps can turn the range of Z, and never leave the cone.
    """
    best = (infeasibility(program, z), z)
    if not (INFEASIBILITY < best[0] < 1e-2 and _is_polishable(program)):
        return z
    schur, units, patience = Schur(program), program.split(program.identity), 2
    plain = schur.assemble(units)
    for _ in range(20):
        z = z / np.abs(z).max()
        blocks = program.split(z)
        # tr(F_a·(F_b·Z + Z·F_b)), by polarization
        H = schur.assemble(_roots(program.split(z + program.identity))) - schur.assemble(_roots(blocks)) - plain
        H[np.diag_indices_from(H)] += 1e-13 * plain.diagonal()
        turns = [unit - D for unit, D in zip(units, _correction(schur, H, program.adjoint(z)), strict=True)]
        z = as_dual(program, [T @ Z @ T for T, Z in zip(turns, blocks, strict=True)])
        error = infeasibility(program, z)
        patience -= not error < 0.7 * best[0]
        best = min(best, (error, z), key=lambda pair: pair[0])
        if best[0] < INFEASIBILITY / 10 or patience < 0 or not np.abs(z).max() > 0:
            break
    return best[1]


def is_descent_ray(program: Program, direction: Array) -> bool:
    slope = float(program.c @ direction)
    if not slope < -1e-9 * np.linalg.norm(direction):
        return False
    return bool(np.abs(negative_part(program, program.linear(direction / -slope))).max(initial=0) <= UNBOUNDEDNESS)
