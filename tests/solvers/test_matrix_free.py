"""The rung without a Schur matrix. The clock chooses between the rungs, so these tests choose for it."""

import control
import numpy as np
import pytest
import scipy.linalg
from support import assert_sound, published

import lmikit as lk
from lmikit.lowering.program.iterative import matrix_free
from lmikit.lowering.program.iterative.operator import Operator
from lmikit.studies.experiment import chain
from lmikit_backends.cvxopt import newton


@pytest.fixture
def no_factorization(monkeypatch):
    monkeypatch.setattr(matrix_free, "LEAST_UNKNOWNS", 100)
    monkeypatch.setattr(newton, "factorization_seconds", lambda count: np.inf)
    monkeypatch.setattr(newton.Newton, "_climb", lambda self: False)
    monkeypatch.setattr(newton.Newton, "_refactor", lambda self: pytest.fail("the Schur complement was formed"))


def mixed_program(random, n):
    S, K, X, t = lk.symmetric("S", n), lk.skew("K", n), lk.full("X", 3, n), lk.scalar("t")
    G, y = lk.block_diagonal("G", [n - 2, 2]), lk.full("y", 2, 1)
    A, B = random.normal(size=(n, n)), random.normal(size=(n, 3))
    M = lk.bmat([[A @ S @ A.T - S + t * lk.I, "*"], [B @ X + K + A @ G, lk.he(A @ K) + lk.he(G) - lk.he(S @ A)]])
    constraints = [M >> 0, S >> 0, lk.he(X @ B) >> 1e3 * y[0] * lk.I, lk.bmat([[lk.I, y], ["*", t]]) >> 0]
    return lk.Problem([*constraints, X <= 1, lk.trace(S) <= t])._lower().program


def schur_times(program, factors, x):
    blocks = program.split(program.linear(x))
    images = [R @ R.T @ F @ R @ R.T for R, F in zip(factors, blocks, strict=True)]
    return program.adjoint(np.concatenate([image.ravel() for image in images]))


@pytest.mark.parametrize("n", [5, 6, 9, 12, 20, 48])
def test_the_product_equals_its_definition(n):
    program = mixed_program(random := np.random.default_rng(n), n)
    factors, x = [random.normal(size=(size, size)) for size in program.sizes], random.normal(size=program.count)
    expected, double, single = (
        schur_times(program, factors, x),
        Operator(program, np.float64),
        Operator(program, np.float32),
    )
    double.update(factors)
    single.follow(double)
    np.testing.assert_allclose(double(x), expected, atol=1e-11 * np.abs(expected).max())
    np.testing.assert_allclose(single(x.astype(np.float32)), expected, atol=1e-4 * np.abs(expected).max())


def stable(n, seed, dt):
    A = np.random.default_rng(seed).normal(size=(n, n)) / np.sqrt(n)
    return 0.95 * A / np.abs(np.linalg.eigvals(A)).max() - (not dt) * np.eye(n)


@pytest.mark.parametrize("dt", [0, 1])
def test_lyapunov_equations(dt, no_factorization):
    A, P = stable(30, 1, dt), lk.symmetric("P", 30)
    solution = lk.Problem([(A.T @ P @ A - P if dt else lk.he(P @ A)) << -lk.I], minimize=lk.trace(P)).solve("cvxopt")
    solve = scipy.linalg.solve_discrete_lyapunov if dt else lambda M, Q: scipy.linalg.solve_continuous_lyapunov(M, -Q)
    assert solution.objective == pytest.approx(np.trace(solve(A.T, np.eye(30))), rel=1e-6)


@pytest.mark.slow
def test_an_unstable_matrix_is_shown_to_be_so(no_factorization):
    A, P = stable(30, 2, 1) * 1.1, lk.symmetric("P", 30)
    assert lk.Problem([lk.strict(P >> 0), lk.strict(A.T @ P @ A << P)]).solve("cvxopt").status == "infeasible"


def test_the_bounded_real_lemma_for_lightly_damped_modes(no_factorization):
    random, P, gamma = np.random.default_rng(3), lk.symmetric("P", 24), lk.scalar("gamma")
    A = scipy.linalg.block_diag(*([[0, w], [-w, -0.04 * w]] for w in np.linspace(1, 9, 12)))
    B, C = random.normal(size=(24, 2)), random.normal(size=(3, 24))
    M = lk.bmat([[lk.he(P @ A), "*", "*"], [B.T @ P, -gamma * lk.I, "*"], [C, 0, -gamma * lk.I]])
    solution = lk.Problem([M << 0], minimize=gamma).solve("cvxopt", tolerance=1e-5)
    assert solution.objective == pytest.approx(control.linfnorm(control.ss(A, B, C, 0), 1e-10)[0], rel=2e-5)


def test_the_design_equals_that_by_factorization(request):
    expected = lk.synthesize(*chain(16, 4, 5), method="clique_ext").bound
    request.getfixturevalue("no_factorization")
    design = lk.synthesize(*chain(16, 4, 5), method="clique_ext", backend="cvxopt")
    assert_sound(design)
    assert design.bound == pytest.approx(expected, rel=5e-4)


def test_a_rung_that_costs_too_much_is_left(monkeypatch):
    monkeypatch.setattr(matrix_free, "LEAST_UNKNOWNS", 100)
    monkeypatch.setattr(newton, "factorization_seconds", lambda count: 0.0)
    A, P = stable(20, 4, 1), lk.symmetric("P", 20)
    solution = lk.Problem([A.T @ P @ A - P << -lk.I], minimize=lk.trace(P)).solve("cvxopt")
    assert solution.objective == pytest.approx(np.trace(scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(20))))


def test_a_problem_whose_schur_matrix_cannot_fit(monkeypatch):
    monkeypatch.setenv("LMIKIT_MEMORY_GB", "0.1")  # the matrix would take 0.2 GB in single precision
    A, P = stable(120, 5, 1), lk.symmetric("P", 120)
    solution = lk.Problem([A.T @ P @ A - P << -lk.I], minimize=lk.trace(P)).solve()
    assert solution.objective == pytest.approx(np.trace(scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(120))))


@pytest.mark.parametrize("iterations", [6, 10, 14])
def test_an_early_stop_is_no_optimum_of_zero(iterations):
    # P = 0 is feasible, and the true optimum of 10.464 is tiny beside the terms of this lightly damped cable.
    arrays = np.load(published("compleib", "CM2.npz"))
    (A, B), P, t = (arrays["A"], arrays["B"]), lk.symmetric("P", 60), lk.scalar("t")
    corner = B @ B.T - lk.he(A @ P) - t * (B @ B.T)
    M = lk.bmat([[corner, -P, B / 4], ["*", lk.I, 0], ["*", "*", 1 / 16 + t]])
    problem = lk.Problem([M >> 0, P >> 0, t >= 0], maximize=lk.trace(P))
    solution = problem.solve(tolerance=1e-4, max_iterations=iterations)
    assert solution.status == "undecided"


def test_the_planner_gives_tiny_problems_to_clarabel():
    def chosen(n, **options):
        P = lk.symmetric("P", n)
        return lk.Problem([lk.he(P @ stable(n, 6, 0)) << -lk.I], minimize=lk.trace(P)).solve(**options).backend

    assert (chosen(4), chosen(20), chosen(4, backend="cvxopt")) == ("clarabel", "cvxopt", "cvxopt")
