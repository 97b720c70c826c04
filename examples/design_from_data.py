"""The LQR gain from one recorded trajectory, without a model, after De Persis and Tesi (arXiv:1903.06842)."""

import numpy as np
import scipy.linalg

import lmikit as lk

A, B = np.array([[1.05, 0.2], [0, 0.9]]), np.array([[0], [1]])  # used only to record the data, and to check
U, states = np.random.default_rng(0).normal(size=(1, 12)), [np.ones(2)]
for u in U.T:
    states.append(A @ states[-1] + B @ u)
X0, X1 = np.transpose(states[:-1]), np.transpose(states[1:])

Q, W = lk.full("Q", 12, 2), lk.symmetric("W", 1)
constraints = [
    lk.semidefinite(lk.bmat([[X0 @ Q - lk.I, X1 @ Q], ["*", X0 @ Q]])),
    lk.semidefinite(lk.bmat([[W, U @ Q], ["*", X0 @ Q]])),
]
solution = lk.Problem(constraints, minimize=lk.trace(X0 @ Q) + lk.trace(W)).solve()
K = solution[U @ Q] @ np.linalg.inv(solution[X0 @ Q])
print("The gain of u = +Kx is", K.ravel())

P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), 1)
assert np.allclose(K, -np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A), atol=1e-2)
