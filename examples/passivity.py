"""The excess of passivity of a mass on a spring, from force to speed: the largest ρ with V̇ ≤ uy − ρy².

It is the damping, and V is the energy. Without feedthrough the LMI hides the equality PB = Cᵀ, as the presolve finds.
"""

import numpy as np

import lmikit as lk

mass, damping, stiffness = 2.0, 0.3, 5.0
A, B, C = np.array([[0, 1], [-stiffness / mass, -damping / mass]]), np.array([[0], [1 / mass]]), np.array([[0, 1]])
P, rho = lk.symmetric("P", 2), lk.scalar("rho")

M = lk.bmat([[lk.he(P @ A) + 2 * rho * C.T @ C, P @ B - C.T], ["*", 0]])
solution = lk.Problem([P >> 0, M << 0], maximize=rho).solve()
print(f"The excess of passivity is {solution[rho]:.4f}.")
assert abs(solution[rho] - damping) < 1e-4
assert np.allclose(solution[P], np.diag([stiffness, mass]), atol=1e-2)
