"""LMIs as a textbook prints them (Boyd, El Ghaoui, Feron and Balakrishnan, 1994; Gahinet and Apkarian, 1994).

The first argument is lmikit, or a peer that borrows its spelling. Nothing is scaled or given a margin by hand.
"""

import numpy as np

# fmt: off


def lyapunov(lk, A):
    P = lk.symmetric("P", len(A))
    return lk.Problem([lk.strict(P >> 0), lk.strict(A.T @ P + P @ A << 0)])


def stabilizability(lk, A, B):
    Q, Y = lk.symmetric("Q", len(A)), lk.full("Y", *B.T.shape)
    return lk.Problem([lk.strict(Q >> 0), lk.strict(lk.he(A @ Q + B @ Y) << 0)])


def bounded_real(lk, A, B, C, D):
    P, gamma = lk.symmetric("P", len(A)), lk.scalar("gamma")
    M = lk.bmat([[lk.he(P @ A), P @ B,                       C.T],
                 ["*",          -gamma * np.eye(B.shape[1]), D.T],
                 ["*",          "*",                         -gamma * np.eye(len(C))]])
    return lk.Problem([lk.strict(P >> 0), lk.strict(M << 0)], minimize=gamma)


def bounded_real_squared(lk, A, B, C, D):
    P, square = lk.symmetric("P", len(A)), lk.scalar("square")
    M = lk.bmat([[lk.he(P @ A) + C.T @ C, P @ B + C.T @ D],
                 ["*",                    D.T @ D - square * np.eye(B.shape[1])]])
    return lk.Problem([lk.strict(P >> 0), lk.strict(M << 0)], minimize=square)


def bounded_real_discrete(lk, A, B, C, D):
    P, gamma = lk.symmetric("P", len(A)), lk.scalar("gamma")
    M = lk.bmat([[A.T @ P @ A - P, A.T @ P @ B,                              C.T],
                 ["*",             B.T @ P @ B - gamma * np.eye(B.shape[1]), D.T],
                 ["*",             "*",                                      -gamma * np.eye(len(C))]])
    return lk.Problem([lk.strict(P >> 0), lk.strict(M << 0)], minimize=gamma)


def lqr(lk, A, B, Q, R, start):
    """The cost from initial states with the covariance ``start``."""
    P = lk.symmetric("P", len(A))
    M = lk.bmat([[lk.he(P @ A) + Q, P @ B],
                 ["*",              R]])
    return lk.Problem([M >> 0], maximize=lk.trace(start @ P))


def h2(lk, A, B, Bw, C, D):
    Q, Y, W = lk.symmetric("Q", len(A)), lk.full("Y", *B.T.shape), lk.symmetric("W", len(C))
    M = lk.bmat([[W,   C @ Q + D @ Y],
                 ["*", Q]])
    return lk.Problem([lk.strict(lk.he(A @ Q + B @ Y) + Bw @ Bw.T << 0), lk.strict(M >> 0)], minimize=lk.trace(W))


def h2_discrete(lk, A, B, Bw, C, D):
    Q, Y, W = lk.symmetric("Q", len(A)), lk.full("Y", *B.T.shape), lk.symmetric("W", len(C))
    N = lk.bmat([[Q,   A @ Q + B @ Y, Bw],
                 ["*", Q,             0 * Bw],
                 ["*", "*",           np.eye(Bw.shape[1])]])
    M = lk.bmat([[W,   C @ Q + D @ Y],
                 ["*", Q]])
    return lk.Problem([lk.strict(N >> 0), lk.strict(M >> 0)], minimize=lk.trace(W))


def hinf_state_feedback(lk, A, B, Bw, C, D):
    Q, Y, gamma = lk.symmetric("Q", len(A)), lk.full("Y", *B.T.shape), lk.scalar("gamma")
    M = lk.bmat([[lk.he(A @ Q + B @ Y), Bw,                           (C @ Q + D @ Y).T],
                 ["*",                  -gamma * np.eye(Bw.shape[1]), np.zeros((Bw.shape[1], len(C)))],
                 ["*",                  "*",                          -gamma * np.eye(len(C))]])
    return lk.Problem([lk.strict(Q >> 0), lk.strict(M << 0)], minimize=gamma)


def hinf_output_feedback(lk, A, B, Bw, C, D, Cy, Dyw):
    """Full order, by the change of variables of Scherer, Gahinet and Chilali (1997)."""
    (n, m), p, (w, z) = B.shape, len(Cy), (Bw.shape[1], len(C))
    X, Y, gamma = lk.symmetric("X", n), lk.symmetric("Y", n), lk.scalar("gamma")
    Ak, Bk, Ck, Dk = lk.full("Ak", n, n), lk.full("Bk", n, p), lk.full("Ck", m, n), lk.full("Dk", m, p)
    M = lk.bmat([[lk.he(A @ X + B @ Ck),    "*",                    "*",                "*"],
                 [Ak + (A + B @ Dk @ Cy).T, lk.he(Y @ A + Bk @ Cy), "*",                "*"],
                 [(Bw + B @ Dk @ Dyw).T,    (Y @ Bw + Bk @ Dyw).T,  -gamma * np.eye(w), "*"],
                 [C @ X + D @ Ck,           C + D @ Dk @ Cy,        D @ Dk @ Dyw,       -gamma * np.eye(z)]])
    coupling = lk.bmat([[X, np.eye(n)], ["*", Y]])
    return lk.Problem([lk.strict(coupling >> 0), lk.strict(M << 0)], minimize=gamma)


def robust_lqr(lk, A, B):
    """The problem of D. Gramlich's KYP-SDP."""
    n, m = B.shape
    P, multiplier = lk.symmetric("P", n), lk.symmetric("Lambda", m, np.eye(m))
    M = lk.bmat([[B @ B.T - lk.he(A @ P) - B @ multiplier @ B.T, -P,        B / 4],
                 ["*",                                           np.eye(n), 0 * B],
                 ["*",                                           "*",       np.eye(m) / 16 + multiplier]])
    return lk.Problem([M >> 0, P >> 0, multiplier >> 0], maximize=lk.trace(P))
