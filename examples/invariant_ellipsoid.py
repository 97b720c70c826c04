"""The largest ellipsoid xᵀQ⁻¹x ≤ 1 that no trajectory leaves, within the limits |cᵢᵀx| ≤ 1.

In the coordinates Cx the plant is a damped rotation and the limits are a square, so the answer is the unit disk there.
"""

import numpy as np

import lmikit as lk

C = np.array([[1, 0.5], [0, 2]])
A = np.linalg.inv(C) @ np.array([[-0.1, 1], [-1, -0.1]]) @ C
Q = lk.symmetric("Q", 2)

solution = lk.Problem([lk.he(A @ Q) << 0, *(c @ Q @ c <= 1 for c in C)], maximize=lk.logdet(Q)).solve()
print(f"The area is {np.pi * np.exp(solution.objective / 2):.4f}.")
assert np.allclose(C @ solution[Q] @ C.T, np.eye(2), atol=1e-3)
