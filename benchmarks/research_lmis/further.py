"""Design from data, averaging, μ, polynomials and peaks. Each reference is a closed form or a matrix equation."""

import itertools
import math

import numpy as np
import scipy.linalg as la
from numpy import eye, zeros

from research_lmis.common import Case, monomials, stable


def data_driven_lqr(n, samples):
    random, m = np.random.default_rng(21), max(1, n // 3)
    A, B, U = 0.95 * la.qr(random.normal(size=(n, n)))[0], random.normal(size=(n, m)), random.normal(size=(m, samples))
    X = np.column_stack([*itertools.accumulate(U.T, lambda x, u: A @ x + B @ u, initial=random.normal(size=n))])

    def model(tool):
        Q, P, V = tool.full(samples, n), tool.sym(n), tool.sym(m)
        constraints = [X[:, :-1] @ Q == P, tool.bmat([[V, U @ Q], ["*", P]]) >> 0]
        constraints += [tool.bmat([[P - eye(n), X[:, 1:] @ Q], ["*", P]]) >> 0]
        return tool.minimize(constraints, tool.trace(P) + tool.trace(V))[0]

    reference = np.trace(la.solve_discrete_are(A, B, eye(n), eye(m)))
    return Case(model, reference, "De Persis and Tesi 2020; Riccati equation")


def fastest_averaging(n):
    """On a path, the best weights are all one half."""
    incidence, spread = eye(n, n - 1) - eye(n, n - 1, -1), eye(n) - np.ones((n, n)) / n

    def model(tool):
        weights, rate = tool.vector(n - 1), tool.scalar()
        W = spread - incidence @ tool.diag(weights) @ incidence.T
        return tool.minimize([rate * eye(n) - W >> 0, rate * eye(n) + W >> 0], rate)[0]

    return Case(model, math.cos(math.pi / n), "Xiao and Boyd 2004; cos(π/n)", 2e-5)


def scaled_norm(n):
    """The upper bound on μ. For a positive matrix it is the spectral radius."""
    random = np.random.default_rng(22)
    units = 10 ** random.uniform(-0.5, 0.5, n)
    M = random.random((n, n)) * units / units[:, None] / n

    def model(tool):
        D = tool.diag(tool.vector(n))
        return tool.bisect(lambda square: [tool.pos(D), tool.neg(M.T @ D @ M - square * D)], 10, 0.01)

    return Case(model, abs(la.eigvals(M)).max() ** 2, "Packard and Doyle 1993; squared spectral radius", 2e-4, True)


def polynomial_minimum(variables):
    """The largest γ for which p − γ is a sum of squares. Here p is one plus 3, and has that value at a known point."""
    random = np.random.default_rng(23)
    basis, terms = monomials(variables + 1, 2), {each: k for k, each in enumerate(monomials(variables + 1, 4))}
    gather = zeros((len(terms), len(basis) ** 2))
    for k, (one, other) in enumerate(itertools.product(basis, repeat=2)):
        gather[terms[tuple(sorted(one + other))], k] = 1
    point = np.append(1, random.uniform(-1, 1, variables))
    root = la.null_space([[point[i] * point[j] for i, j in basis]]) @ random.normal(size=(len(basis) - 1, len(basis)))
    constant = eye(len(terms))[0]
    coefficients = gather @ (root @ root.T).ravel() / len(basis) + 3 * constant

    def model(tool):
        Q, gamma = tool.sym(len(basis)), tool.scalar()
        return -tool.minimize([Q >> 0, gather @ Q.flatten(order="F") + gamma * constant == coefficients], -gamma)[0]

    return Case(model, 3, "Parrilo 2003; a minimum by construction")


def peak_to_peak(n, steps):
    """The smallest invariant ellipsoid, over a grid of its decay rate. Each step is also a Lyapunov equation."""
    random, rates = np.random.default_rng(24), np.linspace(0.05, 0.95, steps)
    A, B, C = stable(random, n, 0.5), random.normal(size=(n, 2)), random.normal(size=(2, n))
    ellipsoids = (la.solve_continuous_lyapunov(A + rate / 2 * eye(n), -B @ B.T / rate) for rate in rates)

    def model(tool):
        P = tool.sym(n)

        def lmis(rate):
            M = tool.bmat([[tool.he(A @ P) + rate * P, B], ["*", -rate * eye(2)]])
            return [P >> 0, M << 0], tool.trace(C @ P @ C.T)

        step = tool.repeated(lmis)
        return min(step(rate)[0] for rate in rates)

    reference = min(np.trace(C @ P @ C.T) for P in ellipsoids)
    return Case(model, reference, "Abedor, Nagpal and Poolla 1996; Lyapunov equations", parametric=True)
