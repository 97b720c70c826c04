"""Robust model predictive control of an antenna with unknown friction, after Kothare, Balakrishnan and Morari (1996).

Each step bounds the worst cost to go, under a limit on the input. With one plant and no limit, that bound is LQR's.
"""

import numpy as np
import scipy.linalg

import lmikit as lk

vertices, B = [np.array([[1, 0.1], [0, 1 - 0.1 * friction]]) for friction in (0.1, 10)], np.array([[0], [0.08]])
Q, Y, gamma = lk.symmetric("Q", 2), lk.full("Y", 1, 2), lk.scalar("gamma")


def step(x, plants, limit=None):
    """The input, and the bound on the sum of |x|² + |u|² from here on."""
    constraints = [lk.bmat([[1, "*"], [x, Q]]) >> 0]
    for A in plants:
        costs = lk.vstack([Q, Y])
        constraints.append(lk.bmat([[Q, "*", "*"], [A @ Q + B @ Y, Q, "*"], [costs, 0, gamma * lk.I]]) >> 0)
    if limit is not None:
        constraints.append(lk.bmat([[limit**2, Y], ["*", Q]]) >> 0)
    solution = lk.Problem(constraints, minimize=gamma).solve()
    return solution[Y] @ np.linalg.solve(solution[Q], x), solution.objective


x, spent = np.array([1.0, 0.0]), 0.0
assert abs(step(x, vertices[:1])[1] / scipy.linalg.solve_discrete_are(vertices[0], B, np.eye(2), 1)[0, 0] - 1) < 1e-4
promised = step(x, vertices, limit=0.5)[1]
for k in range(20):
    u, to_go = step(x, vertices, limit=0.5)
    assert abs(u.item()) < 0.5001
    assert spent + to_go < 1.0001 * promised
    x, spent = vertices[k % 2] @ x + B @ u, spent + x @ x + u @ u
print(f"After 20 steps the cost is {spent:.1f}, of the {promised:.1f} that the first step promised.")
