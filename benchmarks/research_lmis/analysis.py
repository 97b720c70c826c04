"""Neural networks, frequency bands, saturation and model reduction."""

import itertools
from functools import reduce

import cvxpy as cp
import numpy as np
import scipy.linalg as la
from numpy import eye, zeros

from research_lmis.common import Case, stable


def lipsdp(*widths):
    """LipSDP-Neuron. With nonnegative weights the Lipschitz constant is the norm of their product."""
    rng = np.random.default_rng(6)
    W = [rng.random((rows, columns)) * 2 / columns for columns, rows in itertools.pairwise(widths)]
    neurons, inputs = sum(widths[1:-1]), widths[0]
    A = np.hstack([la.block_diag(*W[:-1]), zeros((neurons, widths[-2]))])
    B, first = eye(inputs + neurons)[inputs:], eye(inputs, inputs + neurons)
    last = W[-1] @ B[-widths[-2] :]

    def model(m):
        lam, rho = m.vector(neurons), m.scalar()
        T, AB = m.diag(lam), np.vstack([A, B])
        M = AB.T @ m.bmat([[0, T], [T, -2 * T]]) @ AB - rho * (first.T @ first) + last.T @ last
        return m.minimize([lam >= 0, M << 0], rho)[0]

    return Case(model, la.norm(reduce(np.matmul, W[::-1]), 2) ** 2, "Fazlyab et al. 2019, Theorem 2; constant²")


def generalized_kyp(n):
    rng, low, high = np.random.default_rng(8), 0.5, 2.0
    A, B, C = stable(rng, n, 0.1), rng.normal(size=(n, 2)), rng.normal(size=(2, n))
    peak = max(la.norm(C @ la.solve(1j * w * eye(n) - A, B), 2) for w in np.linspace(low, high, 4000))
    AB = np.block([[A, B], [eye(n), zeros((n, 2))]])

    def model(m):
        P, Q, g2 = m.herm(n), m.herm(n), m.scalar()
        Xi = m.bmat([[-Q, P + 0.5j * (low + high) * Q], ["*", -low * high * Q]])
        return m.minimize([m.pos(Q), m.neg(AB.T @ Xi @ AB + m.blkdiag(C.T @ C, -g2 * eye(2)))], g2)[0]

    return Case(model, peak**2, "Iwasaki & Hara 2005; frequency sweep, gain²")


def saturation(inputs):
    T = la.qr(np.random.default_rng(9).normal(size=(2 * inputs,) * 2))[0] if inputs > 1 else eye(2)
    A, B, F, shape = (np.kron(eye(inputs), M) for M in ([[0, 1], [1, 0]], [[0], [5]], [[-2, -1]], [[-1], [0.8]]))
    A, B, F, shape = T @ A @ T.T, T @ B, F @ T.T, T @ shape

    def model(m):
        Q, G, gamma = m.sym(2 * inputs), m.full(inputs, 2 * inputs), m.scalar()
        constraints = [
            m.neg(m.he(A @ Q + B @ (D @ F @ Q + (eye(inputs) - D) @ G)))
            for D in map(np.diag, itertools.product([0, 1], repeat=inputs))
        ]
        for i in range(inputs):
            constraints += [
                m.bmat([[gamma, shape[:, [i]].T], ["*", Q]]) >> 0,
                m.bmat([[eye(1), G[i : i + 1, :]], ["*", Q]]) >> 0,
            ]
        return m.minimize(constraints, gamma)[0]

    return Case(model, 4.3711**-2, "Hu, Lin & Chen 2002, Example 1; 1/α²", 2e-4)


def model_reduction(n, order):
    """The best C and D in H∞ for the poles of a balanced truncation of a heated rod."""
    A = (n + 1) ** 2 * (eye(n, k=1) + eye(n, k=-1) - 2 * eye(n)) / 10
    B, C = (n + 1) ** 2 * eye(n, 1) / 10, eye(n)[[n // 2]]
    values, vectors = la.eig(la.solve_sylvester(A, A, -B @ C))
    kept = np.argsort(-abs(values))[:order]
    right, left = vectors[:, kept].real, la.inv(vectors)[kept].real
    Ar, Br = left @ A @ right, left @ B
    grid = 1j * np.r_[0, np.logspace(-2, 4, 2000), 1e9]
    G = np.array([(C @ la.solve(s * eye(n) - A, B)).item() for s in grid])
    basis = np.array([[*la.solve(s * eye(order) - Ar, Br).ravel(), 1] for s in grid])
    size, c = abs(values[np.argsort(-abs(values))[order]]), cp.Variable(order + 1)
    fit = cp.Problem(cp.Minimize(cp.max(cp.abs(G / size - basis / abs(basis).max(0) @ c))))
    reference = size * fit.solve(solver="CLARABEL")
    Ae, Be = la.block_diag(A, Ar), np.vstack([B, Br])

    def model(m):
        P, Cr, Dr, gamma = m.sym(n + order), m.full(1, order), m.full(1, 1), m.scalar()
        M = m.bmat([[m.he(P @ Ae), P @ Be, m.bmat([[C, -Cr]]).T], ["*", -gamma, -Dr], ["*", "*", -gamma]])
        return m.minimize([m.pos(P), m.neg(M)], gamma)[0]

    return Case(model, reference, "Helmersson 1994; Chebyshev fit on a frequency grid", 3e-4)
