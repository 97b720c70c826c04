"""The same LMIs typed into CVXPY and PICOS, as a careful user would: only free entries are unknowns.

Each function returns the optimum, or None if the solver gave none. Model building is part of the work.
"""

import numpy as np
import scipy.sparse as sp


class Cvxpy:
    def __init__(self, solver, **settings):
        import cvxpy

        self.cp, self.solver, self.settings = cvxpy, solver, settings
        self.bmat, self.trace = cvxpy.bmat, cvxpy.trace

    def scalar(self):
        return self.cp.Variable()

    def symmetric(self, n):
        return self.cp.Variable((n, n), symmetric=True)

    def patterned(self, mask):
        rows, cols = mask.nonzero()
        spread = sp.csc_array(
            (np.ones(len(rows)), (rows + cols * mask.shape[0], np.arange(len(rows)))), (np.prod(mask.shape), len(rows))
        )
        return self.cp.reshape(spread @ self.cp.Variable(len(rows)), mask.shape, order="F")

    def constant(self, matrix):
        return self.cp.Constant(sp.csr_array(matrix) if (matrix != 0).sum() < 0.3 * np.prod(matrix.shape) else matrix)

    def product(self, *factors):
        result = factors[0]
        for factor in factors[1:]:
            result = result @ factor
        return result

    def masked(self, mask, expression):
        return self.cp.multiply(mask, expression)

    def minimize(self, cost, positive, scalars=()):
        problem = self.cp.Problem(self.cp.Minimize(cost), [M >> 0 for M in positive] + list(scalars))
        problem.solve(solver=self.solver, **self.settings)
        return None if problem.value is None or not np.isfinite(problem.value) else float(problem.value)


class Picos:
    def __init__(self, **settings):
        import picos

        self.pc, self.settings, self.count = picos, settings, 0
        self.bmat, self.trace = picos.block, picos.trace

    def _name(self):
        self.count += 1
        return f"v{self.count}"

    def scalar(self):
        return self.pc.RealVariable(self._name())

    def symmetric(self, n):
        return self.pc.SymmetricVariable(self._name(), n)

    def patterned(self, mask):
        import cvxopt

        rows, cols = mask.nonzero()
        spread = cvxopt.spmatrix(
            1.0, (rows + cols * mask.shape[0]).tolist(), range(len(rows)), (int(np.prod(mask.shape)), len(rows))
        )
        return (self.pc.Constant(spread) * self.pc.RealVariable(self._name(), len(rows))).reshaped(mask.shape)

    def constant(self, matrix):
        import cvxopt

        return self.pc.Constant(cvxopt.sparse(cvxopt.matrix(matrix.toarray() if sp.issparse(matrix) else matrix)))

    def product(self, *factors):
        result = factors[0]
        for factor in factors[1:]:
            result = result * factor
        return result

    def masked(self, mask, expression):
        return self.constant(mask) ^ expression

    def minimize(self, cost, positive, scalars=()):
        problem = self.pc.Problem()
        problem.add_list_of_constraints([M >> 0 for M in positive] + list(scalars))
        problem.set_objective("min", cost)
        problem.solve(solver="cvxopt", primals=None, max_iterations=100, **self.settings)
        return problem.value


def _theta(layer, plant, G, Q, Z, gamma, finsler=0):
    """Θ_γ of Theorem 2."""
    c, mul = layer.constant, layer.product
    F, H = mul(c(plant.A), G) + mul(c(plant.B), Z), mul(c(plant.C), G) + mul(c(plant.D), Z)
    (n, w), l = plant.Bw.shape, plant.C.shape[0]
    nl, nw, Bw, Dw = c(sp.csr_array((n, l))), c(sp.csr_array((n, w))), c(plant.Bw), c(plant.Dw)
    return layer.bmat(
        [
            [-Q + finsler, F, Bw, nl],
            [F.T, Q - G - G.T + finsler, nw, H.T],
            [Bw.T, nw.T, -gamma * c(sp.eye_array(w)), Dw.T],
            [nl.T, H, Dw, -gamma * c(sp.eye_array(l))],
        ]
    )


def dilated(layer, plant, network):
    """Theorem 2 as printed."""
    dilation, mul, U = network.dilation, layer.product, layer.constant(network.U)
    G, Z, Q = layer.patterned(dilation.state_blocks), layer.patterned(dilation.gain_blocks), layer.symmetric(U.shape[0])
    gamma, rho, eta = layer.scalar(), layer.scalar(), layer.scalar()
    theta = _theta(layer, network.dilate(plant), G, Q, Z, gamma, rho * U)
    return layer.minimize(gamma, [-theta, Q, mul(G.T, U) + mul(U, G) - eta * U], [eta >= 1e-6])


def reduced(layer, plant, network, lyapunov_pattern=None):
    """The same optimum at the plant's size."""
    dilation, c, mul = network.dilation, layer.constant, layer.product
    G, Z, gamma = (
        layer.patterned(network.slack_pattern("clique_ext")),
        layer.patterned(network.gain_pattern),
        layer.scalar(),
    )
    if lyapunov_pattern is None:
        Q = layer.symmetric(plant.states)
    else:
        half = layer.patterned(sp.tril(lyapunov_pattern))
        Q = half + half.T
    positive = [-_theta(layer, plant, G, Q, Z, gamma)]
    if dilation.V.shape[1]:
        copies = dilation.Ex @ sp.diags_array(dilation.state_copies)
        half = mul(
            c(dilation.V.T), layer.masked(dilation.state_blocks, mul(c(dilation.Ex), G, c(copies.T))), c(dilation.V)
        )
        positive.append(half + half.T)
    return layer.minimize(gamma, positive)


def common_lyapunov(layer, matrices):
    P, unit = layer.symmetric(len(matrices[0])), layer.constant(np.eye(len(matrices[0])))
    halves = [layer.product(P, layer.constant(A)) for A in matrices]
    return layer.minimize(layer.trace(P), [P - unit, *(-half - half.T - unit for half in halves)])


def bounded_real(layer, A, B, C):
    c, P, gamma = layer.constant, layer.symmetric(len(A)), layer.scalar()
    PA, PB, zero = layer.product(P, c(A)), layer.product(P, c(B)), c(np.zeros((len(C), B.shape[1])))
    rows = [
        [PA + PA.T, PB, c(C.T)],
        [PB.T, -gamma * c(np.eye(B.shape[1])), zero.T],
        [c(C), zero, -gamma * c(np.eye(len(C)))],
    ]
    return layer.minimize(gamma, [-layer.bmat(rows)])
