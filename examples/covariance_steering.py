"""Steer the covariance of x⁺ = Ax + Bu + w to a target with the least effort (Liu, Rapakoulias and Tsiotras, 2022).

With U = K·S and Y ⪰ K·S·Kᵀ, the recursion of the covariance S is a linear equality. The relaxation loses nothing, so
the gains K = U·S⁻¹ reach the target.
"""

import numpy as np

import lmikit as lk

A, B, noise = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]]), 1e-3 * np.eye(2)
start, target, steps = np.eye(2), 0.05 * np.eye(2), range(30)
S = [lk.symmetric(f"S{k}", 2) for k in range(len(steps) + 1)]
U, Y = [lk.full(f"U{k}", 1, 2) for k in steps], [lk.scalar(f"Y{k}") for k in steps]
dynamics = [S[k + 1] == A @ S[k] @ A.T + lk.he(B @ U[k] @ A.T) + Y[k] * (B @ B.T) + noise for k in steps]
efforts = [lk.bmat([[S[k], U[k].T], ["*", Y[k]]]) >> 0 for k in steps]
solution = lk.Problem([S[0] == start, S[-1] == target, dynamics, efforts], minimize=sum(Y)).solve()

covariance = start
for k in steps:
    loop = A + B @ solution[U[k]] @ np.linalg.inv(solution[S[k]])
    covariance = loop @ covariance @ loop.T + noise
print(f"The expected effort is {solution.objective:.4f}.")
assert np.allclose(covariance, target, atol=1e-4)
