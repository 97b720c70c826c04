"""The H∞ norm of E·ẋ = Ax + Bw, z = Cx with a singular E. Only a constraint makes EᵀX symmetric.

The algebraic equation says x₂ = x₁ + w. So ẋ₁ = −2x₁ + w and G(s) = 1/(s + 2) + 1, whose norm is 1.5.
"""

import numpy as np

import lmikit as lk

E, A, B, C = np.diag([1, 0]), np.array([[-3, 1], [1, -1]]), np.array([[0], [1]]), np.array([[0, 1]])
X, gamma = lk.full("X", 2), lk.scalar("gamma")

M = lk.bmat([[lk.he(A.T @ X), X.T @ B, C.T], ["*", -gamma, 0], ["*", "*", -gamma]])
solution = lk.Problem([lk.semidefinite(E.T @ X), lk.strict(M << 0)], minimize=gamma).solve()
print(f"The plant is admissible, and its norm is {solution.objective:.4f}.")
assert abs(solution.objective - 1.5) < 1e-4
