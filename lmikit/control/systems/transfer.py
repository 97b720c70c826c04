"""A minimal state-space model of a transfer function."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy.linalg

from lmikit.errors import InputError
from lmikit.support.matrices import Array

MAX_ORDER = 200  # the poles of a transfer function in a file
CANCELLED = 1e-11  # of the balanced model, below which a direction counts as not reached
MOST_RESONANCES = 20  # near which a reduced model is tested

Matrices: TypeAlias = tuple[Array, Array, Array, Array]  # A, B, C and D
Polynomials: TypeAlias = Sequence[Sequence[Array]]  # by output and input, each with its highest power first


def companion(numerators: Sequence[Array], denominator: Array) -> Matrices:
    """The controller form of one input. The first coefficient of the denominator is not zero."""
    count = len(denominator) - 1
    rows = np.array([np.append(np.zeros(count + 1 - len(each)), each) for each in numerators]) / denominator[0]
    A = np.eye(count, k=-1)
    A[:1] = -denominator[1:] / denominator[0]
    return A, np.eye(count, 1), rows[:, 1:] + rows[:, :1] * A[:1].sum(axis=0), rows[:, :1]


def _reached(A: Array, B: Array) -> Array:
    """An orthonormal basis of the states that the columns of B reach."""
    basis, new, size = np.zeros((len(A), 0)), B / np.maximum(np.linalg.norm(B, axis=0), 1e-300), 1.0
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        directions, strengths, _ = np.linalg.svd(new, full_matrices=False)
        basis = np.hstack([basis, new := directions[:, strengths > CANCELLED * size]])
        new, size = A @ new, float(np.linalg.norm(np.abs(A) @ np.abs(new)))
    return basis


def _response(A: Array, B: Array, C: Array, points: Array) -> Array:
    return np.array([C @ np.linalg.solve(point * np.eye(len(A)) - A, B) for point in points])


def _test_points(poles: Array) -> Array:
    """Choose points at which two models must agree: over the range of the poles in s and in z, and near each pole."""
    points = []
    for origin in (0.0, 1.0):
        sizes = np.abs(poles - origin)
        sizes = sizes[sizes > 1e-7 * sizes.max()] if sizes.any() else np.ones(1)
        points.append(origin + np.geomspace(sizes.min() / 3, 3 * sizes.max(), 12) * np.exp(1.234j))
    is_complex = poles.imag > 1e-5 * np.abs(poles)  # round-off splits a double pole by less
    resonances = poles[is_complex & (poles.imag > 0.1 * np.minimum(np.abs(poles), np.abs(poles - 1)))][:MOST_RESONANCES]
    return np.concatenate([*points, resonances + 1e-3 * resonances.imag])


def _minimal(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Remove the poles that cancel or stand twice. The model stays as it is unless the smaller one responds alike."""
    scales = scipy.linalg.matrix_balance(A, permute=False, separate=True)[1][0]
    a, b, c = A * scales / scales[:, None], B / scales[:, None], C * scales
    whole = a, b, c
    for _ in range(2):  # the second round works on the dual
        basis = _reached(a, b)
        a, b, c = (basis.T @ a @ basis).T, (c @ basis).T, (basis.T @ b).T
    if not 0 < len(a) < len(A):
        return A, B, C
    points = _test_points(np.linalg.eigvals(whole[0]))
    true = _response(*whole, points)
    error, sizes = np.abs(_response(a, b, c, points) - true), np.abs(true)
    # Each input and each output has a unit of its own, so an entry is held against its own row and column.
    rows, cols = sizes.max(axis=2, keepdims=True), sizes.max(axis=1, keepdims=True)
    is_alike = (error <= 1e-6 * sizes + 1e-10 * np.sqrt(rows * cols)).all()
    return (a, b, c) if is_alike else (A, B, C)


def _checked(numerator: Array, denominator: Array) -> tuple[Array, Array]:
    """Return a proper fraction without leading zeros. A zero numerator gets a constant denominator."""
    above, below = (np.trim_zeros(np.ravel(each), "f") for each in (numerator, denominator))
    if not all(each.dtype.kind in "iuf" and np.isfinite(each).all() for each in (above, below)) or not len(below):
        raise InputError("The transfer function has no real, finite coefficients. Mend its polynomials.")
    if len(above) > len(below):
        raise InputError("The transfer function has more zeros than poles. Give it fast poles, to make it proper.")
    return above, below if len(above) else below[:1]


def realize(numerators: Polynomials, denominators: Polynomials, most: int = MAX_ORDER) -> Matrices:
    """Find A, B, C and D of a transfer matrix, whose entries may have ``most`` poles in all."""
    outputs, inputs, parts = len(numerators), len(numerators[0]), list[tuple[Array, ...]]()
    if [len(row) for row in denominators] != [inputs] * outputs or outputs * inputs > 10 * most:
        raise InputError("The transfer matrix is huge, or lacks denominators. Give one for each numerator.")
    order, direct = 0, np.zeros((outputs, inputs))
    for row, col in np.ndindex(outputs, inputs):
        above, below = _checked(numerators[row][col], denominators[row][col])
        if (order := order + len(below) - 1) > most:
            raise InputError(f"The transfer function has more than {most} poles. Give it in state space.")
        A, B, C, D = companion([above], below)
        parts.append((A, B @ np.eye(1, inputs, col), np.eye(outputs, 1, -row) @ C))
        direct[row, col] = D.item()
    As, Bs, Cs = zip(*parts, strict=True)
    model = scipy.linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs)
    if not all(np.abs(M).max(initial=0) < 1e100 for M in (*model, direct)):
        raise InputError("The transfer function has huge coefficients. Change its units.")
    A, B, C = _minimal(*model) if order else model
    return A, B, C, direct


def cascade(zeros: Array, poles: Array, gain: float) -> Matrices:
    """Find A, B, C and D from zeros and poles, in sections of the second order. A long polynomial would lose digits."""
    from scipy.signal import zpk2sos

    if len(zeros) > len(poles):
        raise InputError("The transfer function has more zeros than poles. Give it fast poles, to make it proper.")
    try:
        sections = zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=True)
    except ValueError:
        raise InputError("The zeros and poles are not those of a real system. Give each with its conjugate.") from None
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[float(gain)]])
    for above, below in (_checked(section[:3], section[3:]) for section in sections):
        a, b, c, d = companion([above], below)
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D = np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D
    return A, B, C, D
