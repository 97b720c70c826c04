"""The worst H∞ norm of a mass on a spring, where both are known only within intervals."""

import numpy as np

import lmikit as lk

k, m, damping = lk.interval("k", 1, 3), lk.interval("m", 0.5, 2), 0.5
A, B, C = lk.bmat([[0, 1], [-k / m, -damping / m]]), lk.bmat([[0], [1 / m]]), np.array([[1, 0]])
P, gamma = lk.symmetric("P", 2, depends_on=[k, m], degree=2), lk.scalar("gamma")
M = lk.bmat([[lk.he(P @ A), P @ B, C.T], ["*", -gamma * lk.I, 0], ["*", "*", -gamma * lk.I]])

solution = lk.Problem(lk.strict([P >> 0, M << 0]), minimize=gamma).solve()
worst = solution.worst_cases[0]
print(f"The norm is at most {solution.objective:.3f}. It is largest at {worst}.")

resonance = 1 / (damping * np.sqrt(worst["k"] / worst["m"] - (damping / worst["m"]) ** 2 / 4))
assert resonance < solution.objective < 1.002 * resonance
