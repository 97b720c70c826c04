"""Ordinary problems on which balancing misjudges the size of the solution."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
from support import published, run_program

import lmikit as lk
from lmikit.backend import Answer, Backend
from lmikit_backends.cvxopt import BACKEND

x, y, t = lk.scalar("x"), lk.scalar("y"), lk.scalar("t")


def assert_optimum(solution, value):
    assert solution.objective == pytest.approx(value, rel=1e-4, abs=0), solution.message


def lyapunov(A, P=None):
    P = lk.symmetric("P", A.shape[0]) if P is None else P
    return lk.Problem([lk.strict(P >> 0), lk.strict(A.T @ P + P @ A << 0)])


def lags(count, pole):
    return np.eye(count, k=1) + pole * np.eye(count)


def test_an_unstable_matrix_gets_no_lyapunov_matrix():
    A = np.array([[-2, 1, 2, 3], [-3, -2, 2, -3], [-3, -3, 1, 1], [3, -2, 3, 3]]) - 5.854 * np.eye(4)
    assert 0 < np.linalg.eigvals(A).real.max() < 1e-3
    assert lyapunov(A).solve().status == "infeasible"


@pytest.mark.parametrize(("count", "pole"), [(8, -0.1), (12, -0.1), (10, -0.01)])
def test_lags_in_series_are_stable(count, pole):
    A, P = lags(count, pole), lk.symmetric("P", count)
    assert lyapunov(A).solve().status == "optimal"
    least = np.trace(scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(count)))
    assert_optimum(lk.Problem([lk.he(P @ A) << -lk.I], minimize=lk.trace(P)).solve(), least)


def test_without_retries_a_failed_check_is_undecided():
    assert lyapunov(lags(12, -0.1)).solve(retries=0).status == "undecided"


def test_a_well_scaled_problem_is_solved_once():
    calls = []
    counting = replace(BACKEND, solve=lambda *arguments: calls.append(1) or BACKEND.solve(*arguments))
    P = lk.symmetric("P", 3)
    problems = [lyapunov(lags(3, -1)), lyapunov(lags(3, 1)), lk.Problem([lk.strict(P >> lk.I)], minimize=lk.trace(P))]
    assert [problem.solve(counting).status for problem in problems] == ["optimal", "infeasible", "optimal"]
    assert len(calls) == 3


def test_the_norm_of_a_sharp_resonance():
    A, B, C = np.array([[0, 1], [-1, -2e-5]]), np.array([[0], [1]]), np.array([[1, 0]])
    P = lk.symmetric("P", 2)
    M = lk.bmat([[lk.he(P @ A) + C.T @ C, P @ B], ["*", -t]])
    assert_optimum(lk.Problem([lk.strict(P >> 0), lk.strict(M << 0)], minimize=t).solve(), 2.5e9)


def assert_discrete_h2(plant, strict=lk.strict):
    A, B, Bw, (n, m) = plant.A, plant.B, plant.Bw, plant.B.shape
    Q, Y, W = lk.symmetric("Q", n), lk.full("Y", m, n), lk.symmetric("W", n + m)
    gramian = lk.bmat([[Q, A @ Q + B @ Y, Bw], ["*", Q, 0], ["*", "*", lk.I]])
    variance = lk.bmat([[W, lk.bmat([[Q], [Y]])], ["*", Q]])
    solution = lk.Problem([strict(gramian >> 0), strict(variance >> 0)], minimize=lk.trace(W)).solve()
    assert_optimum(solution, np.trace(Bw.T @ scipy.linalg.solve_discrete_are(A, B, np.eye(n), np.eye(m)) @ Bw))


@pytest.mark.parametrize("strict", [lk.strict, lambda constraint: constraint], ids=["strict", "closed"])
def test_h2_of_four_sampled_integrators(strict):
    assert_discrete_h2(lk.Plant(lags(4, 0), np.eye(4)[:, 3:], np.eye(4)[:, :1], dt=0).discretize(0.01), strict)


@pytest.mark.parametrize("name", ["AC13", "FS", "TF1"])
@pytest.mark.slow
def test_h2_of_a_sampled_plant(name):
    assert_discrete_h2(lk.load(published("compleib", f"{name}.npz"))[0].discretize(0.05))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize(("name", "optimum"), [("AC13", 4717.8), ("UWV", 75597), ("AC5", 0.0027711)])
def test_a_looser_tolerance_loses_no_verdict(name, optimum, tolerance):
    """The robust LQR problem, with the optima of D. Gramlich's KYP-SDP."""
    plant = lk.load(published("compleib", f"{name}.npz"))[0]
    A, B, P = plant.A, plant.B, lk.symmetric("P", plant.states)
    L = lk.symmetric("L", plant.inputs, np.eye(plant.inputs))
    M = lk.bmat([[B @ B.T - lk.he(A @ P) - B @ L @ B.T, -P, B / 4], ["*", lk.I, 0], ["*", "*", lk.I / 16 + L]])
    solution = lk.Problem([M >> 0, P >> 0, L >> 0], maximize=lk.trace(P)).solve(tolerance=tolerance)
    assert solution.objective == pytest.approx(optimum, rel=max(4 * tolerance, 1e-3)), solution.message


def test_a_zero_diagonal_that_an_equality_sets():
    """t − y² is a sum of squares for no t. G is its Gram matrix in (1, y, y²)."""
    G = lk.symmetric("G", 3)
    problem = lk.Problem([G >> 0, G[0, 1] == 0, G[1, 1] + 2 * G[0, 2] == -1, G[1, 2] == 0, G[2, 2] == 0])
    assert problem.solve().status == "infeasible"


def test_two_inputs_cancel_one_output():
    random = np.random.default_rng(0)
    A, B = (
        np.round(0.95 * np.eye(4) + 0.15 * random.normal(size=(4, 4)), 2),
        np.round(0.4 * random.normal(size=(4, 2)), 2),
    )
    Q, Z = lk.symmetric("Q", 4), lk.full("Z", 2, 4)
    M = lk.bmat([[Q,   A @ Q + B @ Z, B,        0],
                 ["*", Q,             0,        (np.ones((1, 4)) @ Q + np.ones((1, 2)) @ Z).T],
                 ["*", "*",           t * lk.I, 0],
                 ["*", "*",           "*",      t * lk.I]])  # fmt: skip
    solution = lk.Problem([lk.strict(M >> 0)], minimize=t).solve()
    assert 0 < solution.objective <= solution.gap < 1e-4
    assert "absolute gap" in solution.message


@pytest.mark.parametrize(
    ("constraints", "objective"),
    [([x >= 0], x), ([x > 0], x), ([x >= 1], x - 1), ([lk.bmat([[x, 1], [1, y]]) >> 0], x)],
)
def test_optima_of_zero(constraints, objective):
    solution = lk.Problem(constraints, minimize=objective).solve()
    assert abs(solution.objective) <= solution.gap < 1e-8


@pytest.mark.parametrize(
    ("constraints", "objective", "optimum"),
    [
        ([x > 1e-13, x <= y, y >= 1], x, 1e-13),
        ([lk.bmat([[x, 1], [1, y]]) >> 0, y <= 1e20], x, 1e-20),
        ([x >= 1e3], x - 1e3 + 1e-3, 1e-3),
        ([1e-20 * x <= 1, x >= y, y >= 1], -x, -1e20),
        ([t >= 1 - 1e-10 * y, y <= 5e9, y >= x, x >= 1, x <= 2], t, 0.5),
        ([x >= 0, y >= 0, x + y <= 0, t >= 1 + x], t, 1),
    ],
)
def test_optima_that_balancing_cannot_foresee(constraints, objective, optimum):
    assert_optimum(lk.Problem(constraints, minimize=objective).solve(), optimum)


@pytest.mark.parametrize("backend", ["cvxopt", "clarabel"])
def test_bounds_that_are_active_at_zero(backend):
    random, v = np.random.default_rng(0), lk.full("v", 30, 1)
    A, c = random.normal(size=(10, 30)), random.random(30)
    b = A @ (random.random(30) * (random.random(30) < 0.2))
    solution = lk.Problem([v >= 0, A @ v == b], minimize=c[None] @ v).solve(backend)
    assert_optimum(solution, scipy.optimize.linprog(c, A_eq=A, b_eq=b).fun)
    assert solution[v].min() >= 0


@pytest.mark.parametrize(
    "constraints",
    [
        [x + 1e-11 * y == 1, x == 0],
        [0.1 * x + 0.2 * y == 0.3, x + 2 * y >= 3],
        [x >= 1, x <= 1, y > x],
        [lk.bmat([[x, 1], [1, y]]) >> 0, x <= 1e-15],
        [x * np.diag([1, 1e-13]) >> np.eye(2)],
    ],
)
def test_the_presolve_takes_nothing_small_for_zero(constraints):
    assert lk.Problem(constraints).solve().status == "optimal"


def test_a_huge_point_does_not_swallow_the_constants():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]
    A, P = turn @ np.diag([-1.0, 1]) @ turn.T, lk.symmetric("P", 2)
    nearly = (turn @ np.diag([1e12, -1]) @ turn.T)[np.tril_indices(2)]
    liar = Backend("liar", lambda *_: Answer("optimal", nearly), takes_dependent_unknowns=True)
    problem = lk.Problem([P >> 0, lk.he(P @ A) << -lk.I])
    assert problem.solve(liar, presolve=False, retries=0).status == "undecided"
    assert problem.solve().status == "infeasible"


def test_a_dual_that_ignores_an_unknown_bounds_nothing():
    liar = Backend("liar", lambda *_: Answer("optimal", np.array([1e-12]), [np.zeros((1, 1))] * 2))
    assert lk.Problem([x >= 0, x <= 1], minimize=1 - x).solve(liar, presolve=False, retries=0).status == "undecided"


@pytest.mark.slow
def test_the_other_back_end_is_tried():
    D, E = lk.patterned("D", np.eye(100)), lk.patterned("E", np.eye(100))
    d = D @ np.ones(100)
    M = lk.bmat([[t, 2 * d.T, d.T], ["*", 4 * D - E - 2 * lk.I, 2 * D], ["*", "*", D + E]])
    assert_optimum(lk.Problem([M >> 0], maximize=(lk.trace(D) - t) / 2).solve(), -100)


@pytest.mark.parametrize("samples", [35, 400])
def test_design_from_data_has_dependent_unknowns(samples):
    """The LMI of De Persis and Tesi (arXiv:1903.06842), on their batch reactor, which is restarted every 35 steps."""
    A = np.array([[1.178, 0.001, 0.511, -0.403], [-0.051, 0.661, -0.011, 0.061],
                  [0.076, 0.335, 0.56, 0.382], [0, 0.335, 0.089, 0.849]])  # fmt: skip
    B, random = np.array([[0.004, -0.087], [0.467, 0.001], [0.213, -0.235], [0.213, -0.016]]), np.random.default_rng(0)
    inputs, now = random.random((2, samples)), np.zeros((4, samples))
    for k in range(samples):
        now[:, k] = A @ now[:, k - 1] + B @ inputs[:, k - 1] if k % 35 else random.random(4)
    Q = lk.full("Q", samples, 4)
    P, later = lk.he(now @ Q) / 2, A @ now + B @ inputs
    problem = lk.Problem([now @ Q == (now @ Q).T, lk.strict(lk.bmat([[P, later @ Q], ["*", P]]) >> 0)])
    solution = problem.solve("cvxopt", retries=0)
    assert np.abs(np.linalg.eigvals(A + B @ inputs @ solution[Q] @ np.linalg.inv(solution[P]))).max() < 1


def test_a_local_instability_in_a_large_network():
    diagonal = np.where(np.arange(1000) == 500, 0.5, -1)
    A = 0.25 * nx.to_scipy_sparse_array(nx.path_graph(1000)) + sp.diags_array(diagonal)
    assert lyapunov(A, lk.symmetric("P", 1000, sp.eye_array(1000))).solve().status == "infeasible"


def test_an_exported_margin_makes_no_problem_infeasible(tmp_path):
    lk.Problem([x > 1, x < 1 + 1e-8, y > 1, y < x]).export(tmp_path / "p.dat-s")
    assert lk.read_solution(tmp_path / "p.dat-s", run_program("csdp", tmp_path / "p.dat-s")).status != "infeasible"
