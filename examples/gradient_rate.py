"""The rate of gradient descent, by an integral quadratic constraint (Lessard, Recht and Packard, SIAM J. Optim., 2016).

The gradient u of a function with curvature between m and L lies in a sector. With the step 2/(m + L), the rate is
(L − m)/(L + m).
"""

import numpy as np

import lmikit as lk

m, L = 1, 10
following, present = np.array([[1, -2 / (m + L)]]), np.array([[1, 0]])  # the next error and this one, from [error, u]
sector = np.array([[-2 * m * L, m + L], [m + L, -2]])
weight = lk.scalar("weight")


def converges_at(rate):
    return lk.Problem([weight >= 0, following.T @ following - rate**2 * present.T @ present + weight * sector << 0])


found = lk.bisect(converges_at, 1, 0)
print(f"The error shrinks by a factor of {found.value:.4f} in each step.")
assert abs(found.value - (L - m) / (L + m)) < 1e-3
