"""Judge what a solver returned, from the numbers alone. The program must be balanced.

With Z ⪰ 0 and r = c − F*(Z), every feasible x* has cᵀx − cᵀx* ≤ ⟨F(x), Z⟩ + rᵀ(x − x*). That bounds the gap.
With Z ⪰ 0, ⟨F₀, Z⟩ = −1 and ‖F*(Z)‖ = ε, no x of norm below 1/ε is feasible. That is a certificate of infeasibility.
With Σ d_k F_k ⪰ 0 and cᵀd < 0, a feasible program is unbounded.
"""

from collections.abc import Iterator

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
    if not level > 0:
        return np.inf
    # Where terms cancel, an unknown must be large to matter, and its residual counts for that much more.
    norms = np.where(program.coefficient_norms > 1e-14, np.minimum(program.coefficient_norms, 1.0), 1.0)
    return float(np.linalg.norm(program.adjoint(z) / norms) + noise) / level


def _corrections(program: Program, z: Array, target: Array) -> Iterator[Array]:
    """Duals ever nearer to F*(Z) = target, by steps Z − Z·F(d)·Z, which tend to keep them semidefinite."""
    if not 0 < program.count <= 4000 or len(program.sizes) > 2000 or not fits(32.0 * program.count**2):
        return
    schur = Schur(program)
    for _ in range(3):
        size = np.abs(z).max() or 1.0
        blocks = program.split(z / size)
        H = schur.assemble(
            [vectors * np.sqrt(np.maximum(values, 0)) for values, vectors in map(np.linalg.eigh, blocks)]
        )
        H[np.diag_indices_from(H)] += 1e-13 * H.diagonal() + 1e-30
        factor, failed = scipy.linalg.lapack.dpotrf(H.T, overwrite_a=1)
        if failed:
            return
        residual = schur.from_gradient(program.adjoint(z) - target) / size
        change = program.split(program.linear(schur.to_program(scipy.linalg.lapack.dpotrs(factor, residual)[0])))
        z = size * as_dual(program, [Z - Z @ D @ Z for Z, D in zip(blocks, change, strict=True)])
        yield z


def polish_dual(program: Program, x: Array, z: Array) -> Array:
    """The dual with the smallest gap among z and its corrections. Any Z ⪰ 0 is a fair witness."""
    return min([z, *_corrections(program, z, program.c)], key=lambda dual: optimality(program, x, dual)[1])


def polish_certificate(program: Program, z: Array) -> Array:
    """The best certificate among z, z without its smallest eigenvalues, and their corrections."""
    if not INFEASIBILITY < infeasibility(program, z) < 1e-2:
        return z
    spectra, candidates = [np.linalg.eigh(Z) for Z in program.split(z)], []
    for cut in (0.0, 1e-5 * np.abs(z).max()):
        start = join([((vectors * values * (values > cut)) @ vectors.T).ravel() for values, vectors in spectra], float)
        candidates += [start, *_corrections(program, start, np.zeros(program.count))]
    return min(candidates, key=lambda candidate: infeasibility(program, candidate))


def is_descent_ray(program: Program, direction: Array) -> bool:
    slope = float(program.c @ direction)
    if not slope < -1e-9 * np.linalg.norm(direction):
        return False
    return bool(np.abs(negative_part(program, program.linear(direction / -slope))).max(initial=0) <= UNBOUNDEDNESS)
