"""The largest sector [0, k] in which any feedback u = −φ(y) keeps G(s) = 1/(s + 1)³ stable: the circle criterion.

The least real part of G(jω) is −1/4, so k is 4. The LMI is linear in 1/k.
"""

import numpy as np

import lmikit as lk

A, B, C = np.eye(3, k=1) - np.eye(3), np.array([[0], [0], [1]]), np.array([[1, 0, 0]])
P, inverse = lk.symmetric("P", 3), lk.scalar("inverse")

M = lk.bmat([[lk.he(P @ A), C.T - P @ B], ["*", -2 * inverse]])
solution = lk.Problem(lk.strict([P >> 0, M << 0]), minimize=inverse).solve()
print(f"The loop is absolutely stable in the sector [0, {1 / solution[inverse]:.4f}].")
assert abs(1 / solution[inverse] - 4) < 1e-3
