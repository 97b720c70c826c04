import sys

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from support import CASES, assert_matches, case, reference

import lmikit as lk
from lmikit.lowering.presolve.balance import balance, find_scales
from lmikit.lowering.program.schur import Schur
from lmikit.studies.experiment import chain
from lmikit.testing import CONFORMANCE
from lmikit_backends.cvxopt import newton


@given(st.integers(0, 999))
def test_the_schur_complement_equals_its_definition(seed):
    random = np.random.default_rng(seed)
    S, K, X, t = lk.symmetric("S", 5), lk.skew("K", 5), lk.full("X", 3, 5), lk.scalar("t")
    D, y = lk.patterned("D", np.eye(30)), lk.full("y", 2, 1)
    A, B, E = random.normal(size=(5, 5)), random.normal(size=(5, 3)), random.normal(size=(5, 30))
    constraints = [
        lk.bmat(
            [
                [A @ S @ A.T - S + t * lk.I, "*"],
                [B @ X + K, lk.he(A @ K) + E @ lk.he(D) @ E.T + lk.multiply(A + A.T, S)],
            ]
        )
        >> 0,
        lk.he(X @ B) >> 1e3 * y[0] * lk.I,
        lk.bmat([[lk.I, y], ["*", t]]) >> 0,
        X <= 1,
        lk.trace(S) <= t,
    ]
    program = lk.Problem(constraints)._lower().program
    program = balance(program, find_scales(program)).program
    assert len(program.products) == 5
    schur, factors = Schur(program), [random.normal(size=(size, size)) for size in program.sizes]
    F = program.coefficients().toarray() @ schur.to_program(np.eye(program.count))
    expected = F.T @ scipy.linalg.block_diag(*(np.kron(R @ R.T, R @ R.T) for R in factors)) @ F
    tolerance, root = 1e-10 * np.abs(expected).max(), schur.square_root(factors)
    np.testing.assert_allclose(np.tril(schur.assemble(factors)), np.tril(expected), atol=tolerance)
    np.testing.assert_allclose(root @ root.T, expected, atol=tolerance)
    Z = np.concatenate([(R + R.T).ravel() for R in factors])
    np.testing.assert_allclose(program.adjoint(Z), program.coefficients().T @ Z, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_coefficients_of_low_rank_beside_others(seed):
    random = np.random.default_rng(seed)
    weights, P, t = lk.vector("weights", 20), lk.symmetric("P", 5), lk.scalar("t")
    A, B, E = random.normal(size=(20, 24)), np.eye(20, 24) * 10.0 ** random.integers(-2, 3), random.normal(size=(5, 24))
    M = lk.he(A.T @ lk.diag(weights) @ B) - B.T @ lk.diag(weights) @ B + E.T @ P @ E - t * lk.I
    program = lk.Problem([M << 0])._lower().program
    schur, R = Schur(program), random.normal(size=(24, 24))
    assert (len(schur._blocks[0]._low_rank.members), len(program.products)) == (20, 1)
    F = program.coefficients().toarray() @ schur.to_program(np.eye(program.count))
    expected = F.T @ np.kron(R @ R.T, R @ R.T) @ F
    scales = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(np.tril(schur.assemble([R]) - expected) / scales, 0, atol=1e-11)


def test_balancing_does_not_drift_along_a_well_scaled_chain():
    links, size = lk.vector("links", 100), 110
    W = scipy.linalg.block_diag(*(np.random.default_rng(k).random((10, 10)) / 5 for k in range(10)))
    A, B, T = np.hstack([W, np.zeros((100, 10))]), np.eye(size)[10:], lk.diag(links)
    ends = np.diag(np.arange(size) >= 100) - lk.scalar("t") * np.diag(1.0 * (np.arange(size) < 10))
    program = lk.Problem([lk.he(A.T @ T @ B) - 2 * B.T @ T @ B + ends << 0])._lower().program
    assert np.ptp(np.log10(find_scales(program).rows)) < 1.5


def test_a_user_lmi_keeps_its_structure_with_merged_terms():
    G, Q, A = lk.full("G", 6), lk.symmetric("Q", 6), np.random.default_rng(0).normal(size=(6, 6))
    program = lk.Problem([lk.bmat([[G + G.T - Q, "*"], [A @ G, Q]]) >> 0])._lower().program
    assert ([len(product.left) for product in program.products], len(program.table)) == ([1, 2], 0)


def test_lost_accuracy_falls_back_to_qr(monkeypatch):
    problem = lk.formulate(*chain(8, 2, 0), method="ext").problem
    expected = problem.solve("clarabel").objective
    exact = newton.Newton._precondition
    monkeypatch.setattr(newton.Newton, "_precondition", lambda self, r: exact(self, r) * np.linspace(0, 2, len(r)))
    solution = problem.solve("cvxopt")
    assert "dense QR" in solution.solver_status
    assert solution.objective == pytest.approx(expected, rel=1e-5)


def test_single_precision_steps_do_not_limit_the_answer():
    A, P = np.random.default_rng(0).normal(size=(40, 40)) / 7, lk.symmetric("P", 40)
    assert P.unknowns >= newton.LARGE
    solution = lk.Problem([A.T @ P @ A - P << -lk.I], minimize=lk.trace(P)).solve()
    assert solution.objective == pytest.approx(
        np.trace(scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(40))), rel=1e-7
    )


@pytest.fixture
def untested_cvxopt(monkeypatch):
    monkeypatch.setattr("cvxopt.__version__", "2.0.0")
    monkeypatch.setitem(sys.modules, "lmikit_backends.cvxopt.rebound", None)
    monkeypatch.delattr("lmikit_backends.cvxopt.rebound", raising=False)


@pytest.mark.parametrize("check", CONFORMANCE)
def test_the_stock_conelp_conforms(check, untested_cvxopt):
    CONFORMANCE[check]("cvxopt")


@pytest.mark.parametrize("name", CASES)
def test_the_stock_conelp_gives_the_reference_designs(name, untested_cvxopt):
    assert_matches(lk.synthesize(*case(name), method="clique_ext", backend="cvxopt"), reference(name, "clique_ext"))


def test_the_stock_conelp_keeps_the_limits(untested_cvxopt):
    problem, lines = lk.formulate(*chain(8, 2, 0)).problem, []
    solution = problem.solve("cvxopt", max_iterations=2, progress=lines.append)
    assert (solution.status, solution.iterations, "stock" in solution.solver_status) == ("undecided", 2, True)
    assert lines
