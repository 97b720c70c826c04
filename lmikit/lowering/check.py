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
SMALL_OBJECTIVE = 1e-2  # below this size of a balanced objective, its gap counts as absolute


def negative_part(program: Program, flat: Array) -> Array:
    """The smallest N ⪰ 0 with M + N ⪰ 0, block by block."""
    result = np.zeros_like(flat)
    for positions in program.stacks():
        blocks = flat[positions]
        try:
            np.linalg.cholesky(blocks)
        except np.linalg.LinAlgError:
            eigenvalues, vectors = np.linalg.eigh(blocks)
            result[positions] = (vectors * np.maximum(-eigenvalues, 0)[:, None, :]) @ vectors.mT
    return result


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
    shortfall = negative_part(program, value)
    distance = gap(value @ z, x, program.c - program.adjoint(z)) + 2 * float(shortfall @ z)
    return float(np.abs(shortfall).max(initial=0)), distance


def infeasibility(program: Program, z: Array) -> float:
    """The ε of a certificate, counting round-off, or infinity if z is none."""
    level = -float(program.constant @ z)
    noise = np.finfo(float).eps * float(np.abs(program.constant) @ np.abs(z))
    return float(np.linalg.norm(program.adjoint(z)) + noise) / level if level > 0 else np.inf


def polish_certificate(program: Program, z: Array) -> Array:
    """Move a rough certificate towards F*(Z) = 0, by steps Z − Z·F(d)·Z that tend to keep it semidefinite."""
    if not 0 < program.count <= 4000 or len(program.sizes) > 2000 or not fits(32.0 * program.count**2):
        return z
    schur = Schur(program)
    for _ in range(4):
        error = infeasibility(program, z)
        if not INFEASIBILITY / 10 < error < 1e-2:
            break
        blocks = program.split(z / np.abs(z).max())
        roots = [vectors * np.sqrt(np.maximum(values, 0)) for values, vectors in map(np.linalg.eigh, blocks)]
        H = schur.assemble(roots)
        H[np.diag_indices_from(H)] += 1e-13 * H.diagonal() + 1e-30
        factor, failed = scipy.linalg.lapack.dpotrf(H.T, overwrite_a=1)
        if failed:
            break
        residual = schur.from_gradient(program.adjoint(z / np.abs(z).max()))
        change = program.split(program.linear(schur.to_program(scipy.linalg.lapack.dpotrs(factor, residual)[0])))
        moved = as_dual(program, [Z - Z @ D @ Z for Z, D in zip(blocks, change, strict=True)])
        if not infeasibility(program, moved) < error:
            break
        z = moved
    return z


def is_descent_ray(program: Program, direction: Array) -> bool:
    slope = float(program.c @ direction)
    if not slope < -1e-9 * np.linalg.norm(direction):
        return False
    return bool(np.abs(negative_part(program, program.linear(direction / -slope))).max(initial=0) <= UNBOUNDEDNESS)
