"""Switched, jumping and parameter-varying systems."""

import itertools
from functools import reduce

import numpy as np
import scipy.linalg as la
from numpy import eye, zeros

from research_lmis.common import Case, bounded_real, copies, monomials, stable
from research_lmis.tools import Cvxpy


def dwell_time(count):
    modes = copies(count, [[0, 1], [-10, -1]], [[0, 1], [-0.1, -0.5]], spread=0.02)

    def model(m):
        P = [m.sym(len(A)) for A in modes]

        def lmis(T):
            flows = [la.expm(A * T) for A in modes]
            return [
                c
                for i, (A, F) in enumerate(zip(modes, flows, strict=True))
                for c in (m.pos(P[i]), m.neg(m.he(P[i] @ A)), m.neg(F.T @ P[1 - i] @ F - P[i]))
            ]

        return m.bisect(lmis, 5, 0.5)

    return Case(model, 2.7508, "Geromel & Colaneri 2006; digits of Briat 2013", 2e-4)


JSR = np.array(
    [
        [[0, 1, 7, 4], [1, 6, -2, -3], [-1, -1, -2, -6], [3, 0, 9, 1]],
        [[-3, 3, 0, -2], [-2, 1, 4, 9], [4, -3, 1, 1], [1, -5, -1, -2]],
        [[1, 4, 5, 10], [0, 5, 1, -4], [0, -1, 4, 6], [-1, 5, 0, 1]],
    ],
    float,
)


def jsr_sum_of_squares(d):
    """Symmetric Kronecker lifts, with Gram matrices matched coefficient by coefficient."""
    basis, doubled = monomials(4, d), {each: k for k, each in enumerate(monomials(4, 2 * d))}
    spread = np.array(
        [[tuple(sorted(word)) == each for each in basis] for word in itertools.product(range(4), repeat=d)], float
    )
    lifts = [la.pinv(spread) @ reduce(np.kron, [A] * d) @ spread for A in JSR]
    gather = zeros((len(doubled), len(basis) ** 2))
    for k, (a, b) in enumerate(itertools.product(basis, repeat=2)):
        gather[doubled[tuple(sorted(a + b))], k] = 1

    def model(m):
        P, Q = m.sym(len(basis)), [m.sym(len(basis)) for _ in JSR]
        return m.bisect(
            lambda power: (
                [m.pos(P)]
                + [
                    c
                    for A, Qi in zip(lifts, Q, strict=True)
                    for c in (Qi >> 0, gather @ (power * P - A.T @ P @ A - Qi).flatten(order="F") == 0)
                ]
            ),
            10.0 ** (2 * d),
            8.0 ** (2 * d),
        )

    reference = {2: 8.919820, 3: 8.914964}[d] ** (2 * d)
    return Case(model, reference, "Parrilo & Jadbabaie 2008, Example 5.4; radius to the 2d", 3e-4, parametric=True)


def markov_jump(n, modes):
    rng, inputs = np.random.default_rng(1), max(1, n // 3)
    A, B = rng.normal(size=(modes, n, n)) * 0.95 / n**0.5, rng.normal(size=(modes, n, inputs))
    p, X = rng.dirichlet(np.ones(modes), modes), zeros((modes, n, n))
    for _ in range(1000):
        X = np.array(
            [
                eye(n) + a.T @ E @ a - a.T @ E @ b @ la.solve(eye(inputs) + b.T @ E @ b, b.T @ E @ a)
                for a, b, E in zip(A, B, np.tensordot(p, X, 1), strict=True)
            ]
        )
        X = (X + X.transpose(0, 2, 1)) / 2

    def model(m):
        X, constraints = [m.sym(n) for _ in A], []
        for i, (a, b) in enumerate(zip(A, B, strict=True)):
            E = sum(p[i, j] * X[j] for j in range(modes))
            constraints.append(
                m.bmat([[a.T @ E @ a - X[i] + eye(n), a.T @ E @ b], ["*", eye(inputs) + b.T @ E @ b]]) >> 0
            )
        return -m.minimize(constraints, -sum(m.trace(each) for each in X))[0]

    return Case(model, np.trace(X.sum(0)), "Costa, Fragoso & Marques 2005; coupled Riccati iteration")


def lpv_grid(n, points):
    """A plant seen from a frame that turns at a bounded rate. Its gain is that of a polytope of two vertices."""
    rng, rate = np.random.default_rng(3), 0.2
    A, B, C = stable(rng, n, 0.5), rng.normal(size=(n, 2)), rng.normal(size=(2, n))
    J = np.kron(eye(n // 2), [[0, 1], [-1, 0]])
    m = Cvxpy()
    P, gamma = m.sym(n), m.scalar()
    reference, _ = m.minimize(
        [P >> 0] + [bounded_real(m, A + v * J, B, C, P, gamma) << 0 for v in (-rate, rate)], gamma
    )

    def model(m):
        P0, P1, P2, gamma, constraints = m.sym(n), m.sym(n), m.sym(n), m.scalar(), []
        for angle in np.linspace(0, np.pi, points, endpoint=False):
            T, c, s = la.expm(J * angle), np.cos(2 * angle), np.sin(2 * angle)
            P, slope = P0 + c * P1 + s * P2, 2 * c * P2 - 2 * s * P1
            constraints += [m.pos(P)] + [
                m.neg(bounded_real(m, T @ A @ T.T, T @ B, C @ T.T, P, gamma, v * slope)) for v in (-rate, rate)
            ]
        return m.minimize(constraints, gamma)[0]

    return Case(model, reference, "Wu, Yang, Packard & Becker 1996; reduced by symmetry")


def polytope(n, uncertain):
    """An interval of positive systems, whose worst gain is the static gain of the upper corner."""
    rng = np.random.default_rng(4)
    top, B, C = rng.random((n, n)), rng.random((n, 2)), rng.random((2, n))
    top -= (la.eigvals(top).real.max() + 0.5) * eye(n)
    places = rng.choice(n * n, uncertain, replace=False)
    vertices = [
        top - np.bincount(places, np.array(corner) * abs(top.flat[places]), n * n).reshape(n, n)
        for corner in itertools.product([0, 0.8], repeat=uncertain)
    ]

    def model(m):
        P, gamma = m.sym(n), m.scalar()
        return m.minimize([m.pos(P)] + [m.neg(bounded_real(m, A, B, C, P, gamma)) for A in vertices], gamma)[0]

    return Case(model, la.norm(C @ la.solve(top, B), 2), "Boyd et al. 1994; Tanaka & Langbort 2011")
