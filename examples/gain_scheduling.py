"""A gain K(k) = Y(k)·Q(k)⁻¹ with a bound on the LQ cost, for a plant whose instability k changes at a bounded rate."""

import numpy as np
from scipy.integrate import solve_ivp

import lmikit as lk

k, start = lk.interval("k", 0.5, 2, rate=1.5), np.array([[1.0], [0.0]])
A, B = lk.bmat([[0, 1], [k**2, -0.2]]), lk.bmat([[0], [1 / k]])
Q, Y, cost = lk.symmetric("Q", 2, depends_on=k), lk.full("Y", 1, 2, depends_on=k, degree=2), lk.scalar("cost")
decrease = lk.bmat([[lk.he(A @ Q + B @ Y) - lk.rate(Q), Q, Y.T], ["*", -lk.I, 0], ["*", "*", -lk.I]])
at_the_start = lk.bmat([[cost, start.T], ["*", Q]])

solution = lk.Problem(lk.strict([decrease << 0, at_the_start >> 0]), minimize=cost).solve()
Q, Y = solution[Q], solution[Y]


def closed_loop(time, state):
    point, x = {"k": 1.25 + 0.75 * np.cos(2 * time)}, state[:2]
    u = Y.at(point) @ np.linalg.solve(Q.at(point), x)
    return [*(A.at(point) @ x + B.at(point) @ u), x @ x + u @ u]


simulated = solve_ivp(closed_loop, (0, 10), [*start.ravel(), 0]).y[2, -1]
print(f"The cost is at most {solution.objective:.1f}, and {simulated:.1f} where k swings as fast as it may.")
assert 0.3 * solution.objective < simulated < solution.objective
