"""The observer with the least error variance under white noise. Its gain is Kalman's."""

import numpy as np
import scipy.linalg

import lmikit as lk

A, Bw, C, noise = np.array([[0, 1], [-2, -0.1]]), np.array([[0], [1]]), np.array([[1, 0]]), 0.1
P, Y, W = lk.symmetric("P", 2), lk.full("Y", 2, 1), lk.symmetric("W", 2)  # Y = PL

error_decays = lk.bmat([[lk.he(P @ A - Y @ C), lk.hstack([P @ Bw, -noise * Y])], ["*", -lk.I]]) << 0
solution = lk.Problem([error_decays, lk.bmat([[W, lk.I], ["*", P]]) >> 0], minimize=lk.trace(W)).solve()
L = np.linalg.solve(solution[P], solution[Y])
print("The observer's gain is", L.ravel())

covariance = scipy.linalg.solve_continuous_are(A.T, C.T, Bw @ Bw.T, noise**2)
assert np.allclose(L, covariance @ C.T / noise**2, rtol=1e-2)
assert abs(solution.objective / np.trace(covariance) - 1) < 1e-4
