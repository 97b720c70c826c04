"""The decay rate of ẋ = Ax: the largest α with He(PA) + 2αP ≺ 0. For a Jordan block at −1 it is 1."""

import numpy as np

import lmikit as lk

A = lk.constant("A", np.eye(4, k=1) - np.eye(4))
P = lk.symmetric("P", 4)

found = lk.bisect(lambda alpha: lk.Problem(lk.strict([P >> 0, lk.he(P @ A) + 2 * alpha * P << 0])), 0, 3)
print(f"The decay rate is at least {found.value:.4f}, and lies in {found.bracket}.")
assert 0.995 < found.value < 1 <= found.bracket[1]
