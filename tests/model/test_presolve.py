import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from support import EASY, case, reference

import lmikit as lk


def theorem_2(plant, network):
    """Typed as printed, with the errata mended."""
    p, U = network.dilate(plant), network.U
    G, Z, Q = network.clique_blocks("G"), network.clique_blocks("Z", inputs=True), lk.symmetric("Q", len(U))
    gamma, rho, eta = lk.scalar("gamma"), lk.scalar("rho"), lk.scalar("eta")
    theta = lk.bmat([[-Q, "*", "*", "*"],
                     [(p.A @ G + p.B @ Z).T, Q - G - G.T, "*", "*"],
                     [p.Bw.T, 0, -gamma * lk.I, "*"],
                     [0, p.C @ G + p.D @ Z, p.Dw, -gamma * lk.I]])  # fmt: skip
    W = lk.blkdiag(U, U, np.zeros((sum(p.Dw.shape),) * 2))
    constraints = [lk.strict(theta + rho * W << 0), lk.strict(Q >> 0), G.T @ U + U @ G >> eta * U, eta > 0]
    return lk.Problem(constraints, minimize=gamma), theta + rho * W


@pytest.mark.parametrize("name", [*EASY, "hard-mixed-units"])
def test_the_paper_as_printed_solves_accurately(name):
    problem, matrix = theorem_2(*case(name))
    solution, expected = problem.solve(), reference(name, "clique_ext")
    if expected == "infeasible":
        assert solution.status == "infeasible"
        return
    assert solution.objective == pytest.approx(expected, rel=1e-3), solution.message
    np.linalg.cholesky(-solution[matrix])
    if name not in ("complete", "no-edges"):
        assert {"found hidden", "removed a"} <= {" ".join(line.split()[:2]) for line in solution.presolve}


def test_the_presolve_can_be_switched_off():
    X = lk.full("X", 3)
    problem = lk.Problem([1e4 * lk.he(X) >> lk.I], minimize=lk.trace(X))
    assert any("dropped 3" in line for line in problem.solve().presolve)
    plain = problem.solve(presolve=False)
    assert (plain.presolve, plain.objective) == ((), pytest.approx(1.5e-4, rel=1e-4))


def test_a_zero_diagonal_entry_hides_equalities():
    x, y = lk.scalar("x"), lk.scalar("y")
    cone = lk.bmat([[0, x - 1], ["*", y - x]]) >> 0
    solution = lk.Problem([cone], minimize=y).solve()
    assert (solution[x], solution.objective) == (pytest.approx(1, abs=1e-12), pytest.approx(1, abs=1e-6))
    np.testing.assert_allclose(solution.dual(cone), [[0.25, 0.5], [0.5, 1]], atol=1e-5)
    assert lk.Problem([lk.bmat([[0, 1], [1, y]]) >> 0]).solve().status == "infeasible"


@pytest.mark.parametrize("kind", ["scalar", "matrix"])
def test_a_finsler_multiplier_is_removed_and_recovered(kind):
    random = np.random.default_rng(0)
    S, M, t = random.normal(size=(6, 6)), random.normal(size=(2, 6)), lk.scalar("t")
    multiplier = lk.scalar("rho") * (M.T @ M) if kind == "scalar" else lk.he(lk.full("X", 6, 2) @ M)
    matrix = S + S.T - t * lk.I + multiplier
    solution, null = lk.Problem([lk.strict(matrix << 0)], minimize=t).solve(), np.linalg.svd(M)[2][2:].T
    assert solution.objective == pytest.approx(np.linalg.eigvalsh(null.T @ (S + S.T) @ null)[-1], rel=1e-5)
    assert any("Finsler" in line for line in solution.presolve)
    np.linalg.cholesky(-solution[matrix])


def test_a_multiplier_with_a_cost_or_a_bound_stays():
    rho, W = lk.scalar("rho"), np.diag([1.0, 0])
    cone = np.array([[0, 2], [2, 1]]) + rho * W >> 0
    assert lk.Problem([cone], minimize=rho).solve().objective == pytest.approx(4)
    assert lk.Problem([cone, rho <= 3]).solve().status == "infeasible"


@pytest.mark.parametrize("graph", [nx.cycle_graph(120), nx.balanced_tree(3, 4), nx.grid_2d_graph(5, 24)])
def test_chordal_splitting_loses_nothing(graph):
    S, t = nx.to_scipy_sparse_array(graph, dtype=float), lk.scalar("t")
    S = S + sp.diags_array(np.random.default_rng(0).normal(size=len(graph)))
    cone = t * lk.I >> S
    solution, (values, vectors) = lk.Problem([cone], minimize=t).solve("clarabel"), np.linalg.eigh(S.toarray())
    assert any("cliques" in line for line in solution.presolve)
    assert solution.objective == pytest.approx(values[-1], rel=1e-6)
    on_pattern = S.toarray() != 0
    np.testing.assert_allclose(
        solution.dual(cone)[on_pattern], np.outer(vectors[:, -1], vectors[:, -1])[on_pattern], atol=1e-3
    )


@pytest.mark.parametrize("seed", range(10))
def test_round_off_in_the_data_does_not_mislead_the_balancing(seed):
    random, (plant, network) = np.random.default_rng(seed), case("star")
    A, Bw = plant.A * (random.random((6, 6)) < 0.3), plant.Bw[:, :2]

    def optimum(noise):
        data = [M + noise * random.normal(size=M.shape) for M in (A, np.eye(6), Bw, plant.C, plant.D)]
        return lk.formulate(lk.Plant(*data, dt=1), network, method="ext", balance=False).problem.solve().objective

    assert optimum(1e-17) == pytest.approx(optimum(0), rel=1e-4)
