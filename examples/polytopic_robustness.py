"""How far may the stiffness of ẍ + cẋ + k(t)·x = 0 vary in time? One Lyapunov matrix must serve both ends of its range.

For k between 1 and K there is one exactly when √K − 1 < c.
"""

import numpy as np

import lmikit as lk

damping, P = 1.0, lk.symmetric("P", 2)


def stable_up_to(largest):
    vertices = [np.array([[0, 1], [-k, -damping]]) for k in (1, largest)]
    return lk.Problem(lk.strict([P >> 0, *(lk.he(P @ A) << 0 for A in vertices)]))


found = lk.bisect(stable_up_to, 1, 10)
print(f"The stiffness may vary at will between 1 and {found.value:.3f}.")
assert abs(found.value - (1 + damping) ** 2) < 1e-3
