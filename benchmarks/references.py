"""The right answers to the textbook problems, from eigenvalues and Riccati equations. No LMI is solved here."""

from fractions import Fraction

import numpy as np
import scipy.linalg


def is_hurwitz(A):
    """Whether every eigenvalue of this very matrix has a negative real part, by Routh's test in exact arithmetic.

    Floating point would not do: it moves the eigenvalues of a Jordan block by more than the margins that are tested.
    """
    scale = max(Fraction(entry).denominator for entry in A.flat)
    whole = np.array([[int(Fraction(entry) * scale) for entry in row] for row in A], object)
    unit, coefficients = np.eye(len(A), dtype=int).astype(object), [1]
    product = 0 * unit
    for k in range(1, len(A) + 1):  # the characteristic polynomial, by Faddeev and LeVerrier
        product = whole @ (product + coefficients[-1] * unit)
        coefficients.append(-product.trace() // k)
    upper, lower = coefficients[::2], coefficients[1::2]
    while lower:
        if lower[0] <= 0:
            return False
        ratio = Fraction(upper[0], lower[0])
        upper, lower = lower, [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=False)]
    return True


def stabilizing_solution(A, quadratic, Q):
    """The X ⪰ 0 with AᵀX + XA − X·quadratic·X + Q = 0 and A − quadratic·X stable, or None."""
    n, ratio = len(A), np.sqrt(np.linalg.norm(Q) / (np.linalg.norm(quadratic) or 1)) or 1.0
    H, (scales, _) = scipy.linalg.matrix_balance(
        np.block([[A, -ratio * quadratic], [-Q / ratio, -A.T]]), permute=False, separate=True
    )
    eigenvalues = np.linalg.eigvals(H)
    if (np.abs(eigenvalues.real) <= 1e-8 * np.abs(eigenvalues) + 1e-14 * np.abs(eigenvalues).max()).any():
        return None
    _, vectors, stable = scipy.linalg.schur(H, sort="lhp")
    basis = scales[:, None] * vectors[:, :n]
    try:
        X = ratio * np.linalg.solve(basis[:n].T, basis[n:].T)
    except np.linalg.LinAlgError:
        return None
    X = (X + X.T) / 2
    sizes = np.sqrt(np.abs(X.diagonal())) + 1e-150
    return X if stable == n and np.linalg.eigvalsh(X / np.outer(sizes, sizes))[0] > -1e-7 else None


def is_stabilizable(A, B):
    return stabilizing_solution(A, B @ B.T, np.eye(len(A))) is not None


def least_level(is_enough):
    """The smallest γ that passes, by bisection."""
    low, high = 1e-12, 1e14
    while high > (1 + 1e-7) * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def state_feedback_level(A, B, Bw):
    """The best H∞ norm from w to z = (x, u)."""
    unit = np.eye(len(A))
    return least_level(lambda gamma: stabilizing_solution(A, B @ B.T - Bw @ Bw.T / gamma**2, unit) is not None)


def output_feedback_level(A, B, Cy):
    """The same for noise on each state and each measurement, by Doyle, Glover, Khargonekar and Francis (1989)."""
    unit = np.eye(len(A))

    def is_enough(gamma):
        X = stabilizing_solution(A, B @ B.T - unit / gamma**2, unit)
        Y = stabilizing_solution(A.T, Cy.T @ Cy - unit / gamma**2, unit)
        return X is not None and Y is not None and np.abs(np.linalg.eigvals(X @ Y)).max() < gamma**2

    return least_level(is_enough)


def sampled(A, B, step):
    top = np.hstack([A, B])
    flow = scipy.linalg.expm(step * np.vstack([top, np.zeros((B.shape[1], top.shape[1]))]))
    return flow[: len(A), : len(A)], flow[: len(A), len(A) :]


def h2_optimum(plant):
    """The least H2 norm of a continuous plant, or None where it is singular, zero or infinite."""
    A, B, Bw, C, D = plant.A, plant.B, plant.Bw, plant.C, plant.D
    if plant.dt or plant.Dw.any() or not plant.has_norm or np.linalg.matrix_rank(D) < B.shape[1]:
        return None
    cancelling = np.linalg.pinv(D) @ C
    rest = C - D @ cancelling
    if np.abs(rest).max() < 1e-12 * np.abs(C).max() or not rest.any():
        return None
    X = stabilizing_solution(A - B @ cancelling, B @ np.linalg.solve(D.T @ D, B.T), rest.T @ rest)
    return None if X is None else np.sqrt(np.trace(Bw.T @ X @ Bw))


def _game(A, inputs, C, direct, disturbances, gamma):
    """The solution X and the gain of the game in which the first ``disturbances`` inputs maximize; or None."""
    R = direct.T @ direct - np.diag(np.arange(direct.shape[1]) < disturbances) * gamma**2
    scales = 1 / np.sqrt(np.abs(R.diagonal()))
    inverse = scales[:, None] * np.linalg.inv(R * scales * scales[:, None]) * scales
    cross = inverse @ direct.T @ C
    X = stabilizing_solution(A - inputs @ cross, inputs @ inverse @ inputs.T, C.T @ C - C.T @ direct @ cross)
    return None if X is None else (X, -(cross + inverse @ inputs.T @ X)[disturbances:])


def central_gain(plant, gamma):
    """The Riccati gain of state feedback for an H∞ level, in continuous time with a regular D; or None."""
    if gamma <= np.linalg.norm(plant.Dw, 2):
        return None
    inputs, direct = np.hstack([plant.Bw, plant.B]), np.hstack([plant.Dw, plant.D])
    found = _game(plant.A, inputs, plant.C, direct, plant.Bw.shape[1], gamma)
    return found and found[1]


def hinf_output_optimum(plant):
    """The best H∞ norm of any controller from y, by the two Riccati equations; None unless the plant is regular."""
    A, B, Bw, C, D, Dw, Cy, Dyw = (getattr(plant, name) for name in ("A", "B", "Bw", "C", "D", "Dw", "Cy", "Dyw"))
    if plant.dt or np.linalg.matrix_rank(D) < B.shape[1] or np.linalg.matrix_rank(Dyw) < len(Cy):
        return None
    unreached = Dw - D @ np.linalg.pinv(D) @ Dw, Dw - Dw @ np.linalg.pinv(Dyw) @ Dyw

    def is_enough(gamma):
        if gamma <= (1 + 1e-9) * max(np.linalg.norm(M, 2) for M in unreached):
            return False
        X = _game(A, np.hstack([Bw, B]), C, np.hstack([Dw, D]), Bw.shape[1], gamma)
        Y = _game(A.T, np.hstack([C.T, Cy.T]), Bw.T, np.hstack([Dw.T, Dyw.T]), len(C), gamma)
        return bool(X and Y and np.abs(np.linalg.eigvals(X[0] @ Y[0])).max() < gamma**2)

    level = least_level(is_enough)
    return level if 1e-9 < level < 1e12 else None
