"""The upper bound on the structured singular value of a complex M: the least β with MᴴDM ≺ β²D for a diagonal D ≻ 0.

For M = abᴴ the bound is exact, and μ = Σ|aᵢ||bᵢ|.
"""

import numpy as np

import lmikit as lk

a, b = np.array([1 + 2j, 0.1j, -3]), np.array([0.2, 4 - 1j, 1j])
M, D = np.outer(a, b.conj()), lk.diagonal("D", 3)

found = lk.bisect(lambda beta: lk.Problem(lk.strict([D >> 0, M.conj().T @ D @ M << beta**2 * D])), 100, 0)
print(f"mu is at most {found.value:.4f}, while the largest singular value is {np.linalg.norm(M, 2):.4f}.")
assert abs(found.value / (np.abs(a) @ np.abs(b)) - 1) < 1e-3
