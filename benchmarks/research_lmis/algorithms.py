"""Rates of optimization algorithms, by IQCs and by performance estimation."""

import itertools

import numpy as np
from numpy import eye

from research_lmis.common import Case


def iqc_gradient(kappa):
    alpha, M = 2 / (kappa + 1), np.array([[-2 * kappa, kappa + 1], [kappa + 1, -2]])
    AB, E = np.array([[1, -alpha]]), np.array([[1, 0]])

    def model(m):
        P, lam = m.sym(1), m.scalar()
        return m.bisect(lambda r2: [m.pos(P), lam >= 0, AB.T @ P @ AB - r2 * (E.T @ P @ E) + lam * M << 0], 1, 0.01)

    return Case(model, ((kappa - 1) / (kappa + 1)) ** 2, "Lessard, Recht & Packard 2016, (3.9); rate²", 2e-4, True)


def iqc_triple_momentum(kappa):
    """The weighted off-by-one IQC with any weight up to the rate, as a sum of two multipliers."""
    rho = 1 - kappa**-0.5
    alpha, beta, gamma = (1 + rho) / kappa, rho**2 / (2 - rho), rho**2 / ((1 + rho) * (2 - rho))
    x, x_before, zeta, u = eye(4)
    y = (1 + gamma) * x - gamma * x_before
    AB, E = np.array([(1 + beta) * x - beta * x_before - alpha * u, x, u - kappa * y]), eye(3, 4)
    sector, memory = np.outer(kappa * y - u, u - y), np.outer(zeta, u - y)

    def model(m):
        P, lam, mu = m.sym(3), m.scalar(), m.scalar()

        def lmis(r2):
            M = AB.T @ P @ AB - r2 * (E.T @ P @ E) + lam * (sector + sector.T) + mu * (memory + memory.T)
            return [m.pos(P), mu >= 0, mu <= r2 * lam, M << 0]

        return m.bisect(lmis, 1, 0.01)

    return Case(model, rho**2, "Van Scoy, Freeman & Lynch 2018; rate²", 2e-4, parametric=True)


def performance_estimation(N, optimized=False):
    """The worst f(x_N) − f* over smooth convex functions, with a scalar constraint for each pair of points."""
    x0, *g = eye(N + 2)
    x, y, theta = [x0], x0, 1.0
    for k in range(N):
        step, following = x[k] - g[k], (1 + (1 + (8 if k == N - 1 else 4) * theta**2) ** 0.5) / 2
        x.append(step + optimized * ((theta - 1) * (step - y) + theta * (step - x[k])) / following)
        y, theta = step, following

    def model(m):
        G, f = m.sym(N + 2), m.vector(N + 1)
        points = [(x[k], g[k], f[k]) for k in range(N + 1)] + [(0 * x0, 0 * x0, 0)]
        constraints = [
            fi >= fj + gj @ G @ (xi - xj) + (gi - gj) @ G @ (gi - gj) / 2
            for (xi, gi, fi), (xj, gj, fj) in itertools.permutations(points, 2)
        ]
        return -m.minimize([G >> 0, x0 @ G @ x0 <= 1, *constraints], -f[N])[0]

    if optimized:
        return Case(model, 1 / (2 * theta**2), "Kim & Fessler 2016: 1/(2θ²)")
    return Case(model, 1 / (4 * N + 2), "Drori & Teboulle 2014: 1/(4N+2)")
