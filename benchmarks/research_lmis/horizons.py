"""Problems over a horizon, and loops."""

import numpy as np
import scipy.linalg as la
from numpy import eye

from research_lmis.common import Case
from research_lmis.tools import Cvxpy, Undecided


def covariance_steering(n, horizon):
    """The target is where an LQG controller with a heavy terminal weight ends, so that controller is optimal."""
    inputs, dt = n // 2, 0.2
    A = np.kron([[1, dt], [0, 1]], eye(inputs)) + 0.01 * np.random.default_rng(10).normal(size=(n, n))
    B, W, Q, start = np.kron([[dt**2 / 2], [dt]], eye(inputs)), 1e-3 * eye(n), 0.01 * eye(n), eye(n)
    P, gains, target, reference = 50 * eye(n), [], start, 0.0
    for _ in range(horizon):
        gains.append(K := -la.solve(eye(inputs) + B.T @ P @ B, B.T @ P @ A))
        P = Q + K.T @ K + (A + B @ K).T @ P @ (A + B @ K)
    for K in gains[::-1]:
        reference += np.trace((Q + K.T @ K) @ target)
        target = (A + B @ K) @ target @ (A + B @ K).T + W

    def model(m):
        S = [m.sym(n) for _ in range(horizon + 1)]
        constraints, cost = [S[0] == start, S[-1] == (target + target.T) / 2], 0
        for k in range(horizon):
            U, Y = m.full(inputs, n), m.sym(inputs)
            constraints += [
                S[k + 1] == A @ S[k] @ A.T + m.he(B @ U @ A.T) + B @ Y @ B.T + W,
                m.bmat([[S[k], U.T], [U, Y]]) >> 0,
            ]
            cost += m.trace(Q @ S[k]) + m.trace(Y)
        return m.minimize(constraints, cost)[0]

    return Case(model, reference, "Liu, Rapakoulias & Tsiotras 2022; Riccati recursion")


def robust_mpc(count, steps):
    """The antenna, or several. Each bound γ is compared, untimed, with the same problem scaled to a unit state."""
    vertices = [np.kron(eye(count), [[1, 0.1], [0, 1 - 0.1 * friction]]) for friction in (0.1, 10)]
    B, C = np.kron(eye(count), [[0], [0.0787]]), np.kron(eye(count), [[1, 0]])
    n = 2 * count

    def controller(m):
        Q, Y, gamma = m.sym(n), m.full(count, n), m.scalar()
        fixed = [
            m.bmat(
                [
                    [Q, "*", "*", "*"],
                    [A @ Q + B @ Y, Q, 0, 0],
                    [C @ Q, 0, gamma * eye(count), 0],
                    [2e-5**0.5 * Y, 0, 0, gamma * eye(count)],
                ]
            )
            >> 0
            for A in vertices
        ]
        return (
            Q,
            Y,
            gamma,
            lambda x, limit: [
                *fixed,
                m.bmat([[eye(count), Y / limit], ["*", Q]]) >> 0,
                m.bmat([[eye(1), x.T], [x, Q]]) >> 0,
            ],
        )

    def worst(history):
        _, _, gamma, lmis = controller(m := Cvxpy())
        scaled = m.repeated(lambda x: (lmis(x / la.norm(x), 2 / la.norm(x)), gamma))
        sure = [(x, bound) for x, bound, is_sure in history if is_sure]
        ratio = max((bound / la.norm(x) ** 2 / scaled(x)[0] for x, bound in sure[::-10]), key=lambda r: abs(r - 1))
        if len(sure) < len(history) and abs(ratio - 1) < 1e-3:
            raise Undecided(f"{len(history) - len(sure)} steps are inaccurate")
        return ratio

    def model(m):
        Q, Y, gamma, lmis = controller(m)
        step, x, history = m.repeated(lambda x: (lmis(x, 2), gamma)), np.kron(np.ones((count, 1)), [[0.05], [0]]), []
        rng = np.random.default_rng(12)
        for _ in range(steps):
            bound, value = step(x)
            history.append((x, bound, m.is_sure))
            share = rng.random()
            x = (share * vertices[0] + (1 - share) * vertices[1]) @ x + B @ value(Y) @ la.solve(value(Q), x)
            x += B @ rng.normal(size=(count, 1)) * 0.2 * (steps > 100)  # gusts keep a long run off the origin
        return lambda: worst(history)

    return Case(model, 1, "Kothare, Balakrishnan & Morari 1996, Example 1; worst γ/γ*", 1e-3, parametric=True)
