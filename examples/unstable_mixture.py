"""Three stable matrices can have an unstable mixture. How strong may their couplings be before that happens?"""

import numpy as np

import lmikit as lk

a = lk.simplex("a", 3)
couplings = lk.bmat([[0, a[0], 0], [0, 0, a[1]], [a[2], 0, 0]])
P = lk.symmetric("P", 3, depends_on=a)


def stability(strength):
    return lk.Problem(lk.strict([P >> 0, lk.he(P @ (strength * couplings - np.eye(3))) << 0]))


found = lk.bisect(stability, 0, 5, tolerance=1e-2)
print(f"Each mixture is stable up to a strength of {found.value:.2f}.")
print(stability(3.1).solve().worst_cases)

# The largest pole is strength·(a₀·a₁·a₂)^(1/3) − 1, so the even mixture loses its stability at 3.
assert 2.9 < found.value < 3
