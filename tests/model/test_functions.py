"""Norms, eigenvalues, log det and complex matrices, beside CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from support import run_program

import lmikit as lk

ORDERS = [2, "fro", "nuc", 1, np.inf]


def draw(random, *shape, is_complex=False):
    return random.normal(size=shape) + 1j * random.normal(size=shape) if is_complex else random.normal(size=shape)


def definite(random, n, is_complex=False):
    factor = draw(random, n, n, is_complex=is_complex)
    product = factor @ factor.conj().T + np.eye(n)
    return (product + product.conj().T) / 2


def assert_agrees(ours, theirs, folder):
    expected, solution = theirs.solve("CLARABEL"), ours.solve()
    assert solution.objective == pytest.approx(expected, rel=2e-5, abs=2e-5), solution.message
    ours.export(folder / "p.dat-s")
    imported = lk.read_solution(folder / "p.dat-s", run_program("csdp", folder / "p.dat-s"))
    assert imported.objective == pytest.approx(expected, rel=1e-4, abs=1e-4), imported.message
    assert {name: np.shape(M) for name, M in imported.values.items()} == {
        name: np.shape(M) for name, M in solution.values.items()
    }
    return solution


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("seed", range(2))
def test_norms(seed, order, is_complex, tmp_path):
    random, other = np.random.default_rng(seed), ORDERS[(ORDERS.index(order) + 1 + seed) % 5]
    A, B, C = (
        draw(random, *shape, is_complex=is_complex) for shape in ((4 + 30 * seed * (order == "fro"), 2), (3, 3), (1, 3))
    )
    X, Y = lk.full("X", 2, 3, complex=is_complex), cp.Variable((2, 3), complex=is_complex)
    ours = lk.Problem(
        [lk.norm(X, other) <= 0.3], minimize=lk.norm(A @ X @ B - A[:, :1] ** 2 @ C, order) + lk.norm(X[0, :], 1) / 2
    )
    objective = cp.norm(A @ Y @ B - A[:, :1] ** 2 @ C, order) + cp.norm(Y[0, :], 1) / 2
    solution = assert_agrees(ours, cp.Problem(cp.Minimize(objective), [cp.norm(Y, other) <= 0.3]), tmp_path)
    assert solution[lk.norm(X, other)] == pytest.approx(np.linalg.norm(solution[X], other))
    assert list(solution.values) == ["X"]


@pytest.mark.parametrize("order", [2, 1, np.inf])
def test_norms_of_long_vectors(order, tmp_path):
    random = np.random.default_rng(0)
    A, b, x, y = draw(random, 60, 5), draw(random, 60), lk.vector("x", 5), cp.Variable(5)
    ours = lk.Problem([x.sum() == 1], minimize=lk.norm(A @ x - b, order))
    assert_agrees(ours, cp.Problem(cp.Minimize(cp.norm(A @ y - b, order)), [cp.sum(y) == 1]), tmp_path)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_the_largest_eigenvalue(seed, is_complex, tmp_path):
    S, d, e = definite(np.random.default_rng(seed), 5, is_complex), lk.vector("d", 5), cp.Variable(5)
    ours = lk.Problem([lk.sum(d) == 0], minimize=2 * lk.max_eigenvalue(S + lk.diag(d)) + lk.norm(d) / 10 - 1)
    objective = 2 * cp.lambda_max(S + cp.diag(e)) + cp.norm(e) / 10 - 1
    assert_agrees(ours, cp.Problem(cp.Minimize(objective), [cp.sum(e) == 0]), tmp_path)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("n", [1, 3, 4, 7])
def test_log_det(n, is_complex, tmp_path):
    random = np.random.default_rng(n)
    S, T = definite(random, n, is_complex), definite(random, n, is_complex)
    X, Y = (
        (lk.hermitian if is_complex else lk.symmetric)("X", n),
        cp.Variable((n, n), **{"hermitian" if is_complex else "symmetric": True}),
    )
    budget, spent = lk.trace(S @ X) <= 1, cp.real(cp.trace(S @ Y)) if is_complex else cp.trace(S @ Y)
    ours = lk.Problem([budget], minimize=3 - lk.logdet(X) - 0.3 * lk.logdet(T - X))
    theirs = cp.Problem(cp.Minimize(3 - cp.log_det(Y) - 0.3 * cp.log_det(T - Y)), [spent <= 1])
    solution = assert_agrees(ours, theirs, tmp_path)
    assert solution.dual(budget) == pytest.approx(theirs.constraints[0].dual_value, rel=1e-2, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_log_det_in_any_units_and_as_a_constraint(unit):
    X, sizes = lk.symmetric("X", 3), unit * np.array([1e-3, 1, 1e4])
    solution = lk.Problem([X << np.diag(sizes)], maximize=lk.logdet(X)).solve()
    assert -1e-6 <= np.log(sizes).sum() - solution.objective <= solution.gap + 1e-9 < 1e-4
    least = lk.Problem([lk.logdet(X) + 1 >= 1 + 3 * np.log(unit)], minimize=lk.trace(X)).solve()
    assert least.objective == pytest.approx(3 * unit, rel=1e-4)


def test_log_det_of_a_singular_matrix_is_infeasible():
    X = lk.symmetric("X", 2)
    assert lk.Problem([X << np.diag([1, 0])], maximize=lk.logdet(X)).solve().status == "infeasible"


@pytest.mark.parametrize("order", ORDERS)
def test_a_strict_bound_on_a_norm_holds_strictly(order):
    X = lk.full("X", 2)
    solution = lk.Problem([lk.norm(X, order) < 1], maximize=X[0, 1]).solve()
    assert 1 - 1e-4 < np.linalg.norm(solution[X], order) < 1
    assert lk.Problem([lk.norm(X, order) < 1, X[0, 1] >= 1]).solve().status == "infeasible"


@pytest.mark.parametrize("backend", ["cvxopt", "clarabel", "picos"])
def test_values_and_duals_are_complex(backend):
    S, H = definite(np.random.default_rng(0), 4, True), lk.hermitian("H", 4)
    values, vectors = np.linalg.eigh(S)
    cone, budget = H >> 0, lk.trace(H) == 1
    solution = pickle.loads(pickle.dumps(lk.Problem([cone, budget], minimize=lk.trace(S @ H)).solve(backend)))
    np.testing.assert_allclose(solution[H], np.outer(vectors[:, 0], vectors[:, 0].conj()), atol=1e-3)
    np.testing.assert_allclose(solution.dual(cone), S - values[0] * np.eye(4), atol=1e-3)
    assert (solution.dual(budget), solution[lk.trace(H)]) == pytest.approx((values[0], 1), rel=1e-4)
    assert isinstance(solution[lk.trace(H)], float)
    np.testing.assert_array_equal(solution["H"], solution[H])


def test_round_off_in_complex_data_is_no_equality():
    F, H = draw(np.random.default_rng(1), 3, 3, is_complex=True), lk.hermitian("H", 3)
    S = F @ np.diag([1, 2, 3]) @ F.conj().T + 1e-17j * np.eye(3)
    np.testing.assert_allclose(lk.Problem([H == S, lk.trace(S @ H) == np.trace(S @ S).real]).solve()[H], S, atol=1e-9)


def test_a_complex_lmi_keeps_its_factors():
    A, P = draw(np.random.default_rng(0), 8, 8, is_complex=True) / 8, lk.hermitian("P", 8)
    problem = lk.Problem([lk.strict(lk.bmat([[P - lk.I, "*"], [P @ A, P]]) >> 0)], minimize=lk.trace(P))
    program = problem._lower().program
    assert (len(program.products), (program.table.unknowns >= 0).sum()) == (2, 0)
    series = sum(np.linalg.norm(np.linalg.matrix_power(A, k)) ** 2 for k in range(200))
    assert problem.solve().objective == pytest.approx(series, rel=1e-5)


def test_a_matrix_that_a_constraint_makes_symmetric():
    E, X = np.array([[1, 2], [2, 4]]), lk.full("X", 2)
    solution = lk.Problem([lk.semidefinite(E.T @ X)], minimize=lk.norm(X - np.array([[1, 3], [-2, 0]]))).solve()
    Y = cp.Variable((2, 2))
    theirs = cp.Problem(
        cp.Minimize(cp.norm(Y - np.array([[1, 3], [-2, 0]]), "fro")), [E.T @ Y == Y.T @ E, E[0] @ Y @ E[0] >= 0]
    )
    assert solution.objective == pytest.approx(theirs.solve("CLARABEL"), rel=1e-5)
    assert lk.Problem([lk.strict(lk.semidefinite(E.T @ X))]).solve().status == "infeasible"
