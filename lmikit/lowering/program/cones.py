"""Arithmetic on the semidefinite blocks of a flat vector, and the cuts that tell what is small from what is zero."""

import numpy as np

from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array, join


def row_lengths(program: Program, z: Array) -> Array:
    """√Zᵢᵢ for each row. For Z ⪰ 0, products of two of them bound the entries."""
    return np.asarray(np.sqrt(np.maximum(z[program.diagonal], 0)))


def as_dual(program: Program, duals: list[Array]) -> Array:
    """Symmetric semidefinite blocks near these, flat. Each row moves in proportion to its own size."""
    flat = join([((Z + Z.T) / 2).ravel() for Z in duals], float)
    flat += program.negative_part(flat)
    sizes = program.outer(row_lengths(program, flat))
    unit = np.clip(np.divide(flat, sizes, out=program.identity.copy(), where=sizes > 0), -1, 1)
    return np.asarray((unit + program.negative_part(unit)) * sizes)


def roots(program: Program, z: Array) -> Array:
    """Blocks R with R·Rᵀ = Z, flat. Their columns are orthogonal."""
    result = np.empty_like(z)
    for positions in program.stacks:
        values, vectors = np.linalg.eigh(z[positions])
        result[positions] = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    return result


def times_transposed(program: Program, left: Array, right: Array) -> Array:
    """L·Rᵀ, block by block."""
    result = np.empty_like(left)
    for positions in program.stacks:
        result[positions] = left[positions] @ right[positions].mT
    return result


def cuts(sizes: Array, top: float = 0.0, count: int = 3) -> list[float]:
    """Thresholds at the widest gaps among these sizes and ``top``, widest first. What is at or below one may be zero.

    An iterate only tends to its zeros. The tests of a verdict weigh each number against its own terms, and so need
    them exact. A cut is a guess that the test then checks: a wrong one costs time, and never a wrong verdict.
    """
    ordered = np.unique(np.append(sizes, max(top, sizes.max(initial=0))))
    logarithms = np.log10(ordered := ordered[ordered > 0])
    gaps = np.diff(logarithms)
    return [float(ordered[index]) for index in np.argsort(-gaps)[:count] if gaps[index] > 0.5]


def with_rows_cut(program: Program, z: Array, count: int = 3) -> list[Array]:
    """Z itself, and Z without the rows below each cut."""
    lengths = row_lengths(program, z)
    return [z, *(z * program.outer(1.0 * (lengths > cut)) for cut in cuts(lengths, count=count))]


def imbalance(program: Program, z: Array, weight: float) -> Array:
    """For each unknown, |weight·c_k − ⟨F_k, Z⟩| relative to the terms of that sum. It has no units."""
    terms = weight * np.abs(program.c) + program.absolute.adjoint(program.outer(row_lengths(program, z)))
    residual = np.abs(weight * program.c - program.adjoint(z))
    return np.asarray(np.divide(residual, terms, out=np.zeros_like(terms), where=terms > 0))
