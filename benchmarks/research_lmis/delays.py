"""Time-delay systems."""

import math

import numpy as np
from numpy import eye

from research_lmis.common import Case, copies

DELAYED = [[-2, 0], [0, -0.9]], [[-1, 0], [-1, -1]]


def bessel_legendre(N, count=1):
    A, Ad = copies(count, *DELAYED, spread=-0.3)
    n = len(A)
    e = np.split(eye((N + 2) * n), N + 2)
    F = A @ e[0] + Ad @ e[1]
    Gamma = [
        e[0] - (-1) ** k * e[1] - sum((2 * i + 1) * (1 - (-1) ** (k + i)) * e[2 + i] for i in range(k))
        for k in range(N + 1)
    ]
    H = np.vstack([F, *Gamma[:N]])

    def model(m):
        P, S, R = m.sym((N + 1) * n), m.sym(n), m.sym(n)

        def lmis(h):
            G = np.vstack([e[0], *(h * block for block in e[2:])])
            Phi = m.he(G.T @ P @ H) + e[0].T @ S @ e[0] - e[1].T @ S @ e[1] + h**2 * F.T @ R @ F
            Phi -= sum((2 * k + 1) * Gamma[k].T @ R @ Gamma[k] for k in range(N + 1))
            Theta = P + m.kron(np.diag([0, *range(1, 2 * N, 2)]), S) / h
            return [m.pos(Theta), m.pos(S), m.pos(R), m.neg(Phi)]

        return m.bisect(lmis, 1, 8)

    reference = {0: 4.472, 1: 6.059, 2: 6.1689, 3: 6.1725}.get(N, math.acos(-0.9) / 0.19**0.5)
    return Case(model, reference, "Seuret & Gouaisbaut 2015, Theorem 5", 3e-4)


def free_weighting(count):
    A, Ad = copies(count, *DELAYED, spread=-0.3)
    n, mu = len(A), 0.5

    def model(m):
        P, Q, Z, X11, X22 = (m.sym(n) for _ in range(5))
        X12, Y, T = (m.full(n, n) for _ in range(3))

        def lmis(h):
            Phi = m.bmat(
                [
                    [m.he(P @ A + Y) + Q + h * X11, P @ Ad - Y + T.T + h * X12, h * (A.T @ Z)],
                    ["*", -m.he(T) - (1 - mu) * Q + h * X22, h * (Ad.T @ Z)],
                    ["*", "*", -h * Z],
                ]
            )
            Psi = m.bmat([[X11, X12, Y], ["*", X22, T], ["*", "*", Z]])
            return [m.pos(P), Q >> 0, m.pos(Z), m.neg(Phi), Psi >> 0]

        return m.bisect(lmis, 0.5, 5)

    return Case(model, 2.008, "Wu, He, She & Liu 2004, Theorem 2, rate 0.5", 5e-4, parametric=True)
