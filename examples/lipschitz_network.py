"""A bound on the Lipschitz constant of a ReLU network (Fazlyab, Robey, Hassani, Morari and Pappas, NeurIPS 2019).

Each neuron's slope lies between 0 and 1, which a diagonal multiplier T says. With positive weights all neurons can be
active at once, so the constant is the norm of the product of the weights.
"""

import numpy as np

import lmikit as lk

random = np.random.default_rng(0)
first, second = random.random((30, 4)), random.random((2, 30)) / 30
T, square = lk.diagonal("T", 30), lk.scalar("square")
M = lk.bmat([[-square * lk.I, first.T @ T],
             ["*",            second.T @ second - 2 * T]])  # fmt: skip
bound = np.sqrt(lk.Problem([lk.diag(T) >= 0, M << 0], minimize=square).solve().objective)
print(f"The output moves at most {bound:.4f} times as far as the input.")
assert abs(bound / np.linalg.norm(second @ first, 2) - 1) < 1e-4
