"""A minimal state-space model of a transfer function."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy.linalg

from lmikit.errors import InputError
from lmikit.support.matrices import Array

MAX_ORDER = 200
CANCELLED = 1e-11  # of the balanced model, below which a direction counts as not reached

Polynomials: TypeAlias = Sequence[Sequence[Array]]  # by output and input, each with its highest power first


def companion(numerators: Sequence[Array], denominator: Array) -> tuple[Array, Array, Array, Array]:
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


def _minimal(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Without the poles that cancel or stand twice. The model stays as it is unless the smaller one responds alike."""
    scales = scipy.linalg.matrix_balance(A, permute=False, separate=True)[1][0]
    a, b, c = A * scales / scales[:, None], B / scales[:, None], C * scales
    whole = a, b, c
    for _ in range(2):  # the second round works on the dual
        basis = _reached(a, b)
        a, b, c = (basis.T @ a @ basis).T, (c @ basis).T, (basis.T @ b).T
    sizes = np.abs(np.linalg.eigvals(whole[0]))
    sizes = sizes[sizes > 1e-7 * sizes.max()] if sizes.any() else np.ones(1)
    points = np.geomspace(sizes.min() / 3, 3 * sizes.max(), 12) * np.exp(1.234j)
    true = _response(*whole, points)
    error = np.abs(_response(a, b, c, points) - true)
    is_alike = (error <= 1e-6 * np.abs(true) + 1e-10 * np.abs(true).max(axis=(1, 2), keepdims=True)).all()
    return (a, b, c) if 0 < len(a) < len(A) and is_alike else (A, B, C)


def realize(numerators: Polynomials, denominators: Polynomials) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D."""
    outputs, inputs, parts = len(numerators), len(numerators[0]), list[tuple[Array, ...]]()
    if [len(row) for row in denominators] != [inputs] * outputs or outputs * inputs > 10 * MAX_ORDER:
        raise InputError("The transfer matrix is huge, or lacks denominators. Give one for each numerator.")
    for row, col in np.ndindex(outputs, inputs):
        above, below = (np.trim_zeros(np.ravel(each[row][col]), "f") for each in (numerators, denominators))
        if not all(each.dtype.kind in "iuf" and np.isfinite(each).all() for each in (above, below)) or not len(below):
            raise InputError("The transfer function has no real, finite coefficients. Mend its polynomials.")
        if len(above) > len(below):
            raise InputError("The transfer function has more zeros than poles. Give it fast poles, to make it proper.")
        if sum(len(part[0]) for part in parts) + len(below) > MAX_ORDER + 1:
            raise InputError(f"The transfer function has more than {MAX_ORDER} poles. Give it in state space.")
        A, B, C, D = companion([above], below if len(above) else below[:1])
        to, of = np.eye(outputs)[:, [row]], np.eye(inputs)[[col]]
        parts.append((A, B @ of, to @ C, to @ D @ of))
    As, Bs, Cs, Ds = zip(*parts, strict=True)
    model = scipy.linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs)
    if not (model[0].size and all(np.abs(M).max() < 1e100 for M in model)):
        raise InputError("The transfer function has no poles, or huge coefficients. Give the plant's dynamics.")
    return (*_minimal(*model), np.sum(Ds, axis=0))
