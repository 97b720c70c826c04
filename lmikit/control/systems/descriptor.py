"""Bring E·x⁺ = Ax + Bu to the standard form, in the same states."""

import numpy as np

from lmikit.errors import InputError
from lmikit.support.matrices import Matrix, dense, diagonal, multiply, triplets
from lmikit.support.memory import require_memory

MAX_CONDITION = 1e12  # in the best units for the rows and columns


def _singular() -> InputError:
    return InputError(
        "E is singular, or so nearly that its inverse would be round-off. The plant then has algebraic equations, and "
        "a gain must also keep its loop regular and free of impulses, which these designs do not check. Eliminate the "
        "algebraic states first, as MATLAB's dss2ss does."
    )


def divide_out(E: Matrix, *matrices: Matrix) -> list[Matrix]:
    """E⁻¹M for each matrix. With a diagonal E, sparse ones stay sparse."""
    rows, cols, values = triplets(E)
    if (rows == cols).all():
        if len(values) < E.shape[0]:
            raise _singular()
        return [multiply(diagonal(1 / E.diagonal()), M) for M in matrices]
    require_memory(100.0 * E.shape[0] ** 2, "Inverting E", "Use a diagonal E, such as a lumped mass matrix.")
    E = dense(E)
    try:
        with np.errstate(all="ignore"):  # ρ(|E⁻¹||E|) is the least condition number over all units (Bauer, 1963)
            growth, vector = np.abs(np.linalg.inv(E)) @ np.abs(E), np.ones(len(E))
            for _ in range(30):
                vector = growth @ (vector / vector.max())
    except np.linalg.LinAlgError:
        raise _singular() from None
    if not vector.max() < MAX_CONDITION:
        raise _singular()
    return [np.linalg.solve(E, dense(M)) for M in matrices]
