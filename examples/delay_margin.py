"""The delay margin of ẋ(t) = Ax(t) + Ad·x(t − h), by a Lyapunov–Krasovskii functional and Jensen's inequality.

For ẋ(t) = −k·x(t − h) this test reaches √2/k, and the true margin is π/2k. The plant has two such modes, k = 1 and 2.
"""

import numpy as np

import lmikit as lk

A, Ad = np.zeros((2, 2)), np.array([[-1, 0], [1, -2]])
P, Q, R = (lk.symmetric(name, 2) for name in "PQR")


def stable_at(h):
    M = lk.bmat([[lk.he(P @ A) + Q - R, P @ Ad + R, h * A.T @ R],
                 ["*",                  -Q - R,     h * Ad.T @ R],
                 ["*",                  "*",        -R]])  # fmt: skip
    return lk.Problem(lk.strict([P >> 0, Q >> 0, M << 0]))


found = lk.bisect(stable_at, 0.1, 5)
print(f"The plant is stable for every delay up to {found.value:.4f}.")
assert abs(found.value - np.sqrt(2) / 2) < 1e-3
