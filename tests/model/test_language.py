"""Squares, abs, chains, and log det beside other terms, against closed forms and SciPy."""

import pickle

import numpy as np
import pytest
import scipy.optimize

import lmikit as lk

x = lk.scalar("x")


def definite(random, n):
    root = random.normal(size=(n, n))
    return root @ root.T + np.eye(n) / 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "square",
    [lk.sum_squares, lambda r: lk.norm(r) ** 2, lambda r: lk.sum(r**2), lambda r: sum(abs(r) ** 2)],
    ids=["sum_squares", "norm", "entries", "Python's sum"],
)
def test_ridge_regression(seed, square):
    random, v = np.random.default_rng(seed), lk.vector("v", 4)
    A, b = random.normal(size=(30, 4)), 10.0 ** (3 * seed - 3) * random.normal(size=30)
    best = np.linalg.solve(A.T @ A + 2 * np.eye(4), A.T @ b)
    solution = lk.Problem(minimize=square(A @ v - b) + 2 * square(v)).solve()
    assert solution.objective == pytest.approx(np.sum((A @ best - b) ** 2) + 2 * best @ best, rel=1e-5)
    assert np.linalg.norm(solution[v] - best) < 1e-2 * np.linalg.norm(best)


def test_squares_of_matrices_and_of_complex_numbers():
    random, X, z = np.random.default_rng(0), lk.symmetric("X", 3), lk.vector("z", 2, complex=True)
    T = random.normal(size=(3, 3))
    values = np.linalg.eigvalsh(T + T.T) / 2
    expected = np.sum(np.minimum(values, 0) ** 2) + np.sum((T - T.T) ** 2) / 4
    assert lk.Problem([X >> 0], minimize=lk.sum_squares(X - T)).solve().objective == pytest.approx(expected, rel=1e-5)
    spectral = lk.Problem([np.eye(3) == X], minimize=(lk.norm(X - T, 2) + 1) ** 2).solve()
    assert spectral.objective == pytest.approx((np.linalg.norm(np.eye(3) - T, 2) + 1) ** 2, rel=1e-5)
    for bound in (abs(z) <= 1, abs(z) ** 2 <= 1):
        solution = lk.Problem([bound], minimize=lk.sum_squares(z - np.array([3 + 4j, 0.5j]))).solve()
        assert solution[z] == pytest.approx([0.6 + 0.8j, 0.5j], abs=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_weighted_absolute_values_against_linear_programming(seed):
    random, v = np.random.default_rng(seed), lk.vector("v", 8)
    A, weights, limits = random.normal(size=(3, 8)), random.uniform(0.1, 2, 8), random.uniform(0.5, 1, 8)
    b = A @ (limits * random.uniform(-1, 1, 8))
    bounds = [(0, limit) for limit in np.tile(limits, 2)]
    expected = scipy.optimize.linprog(np.tile(weights, 2), A_eq=np.hstack([A, -A]), b_eq=b, bounds=bounds).fun
    for cost in (weights @ abs(v), np.sum(weights * abs(v)), lk.sum(lk.multiply(weights, abs(v)))):
        assert lk.Problem([A @ v == b, limits >= abs(v)], minimize=cost).solve().objective == pytest.approx(expected)


def test_scalars_and_the_largest_entry():
    v, Y = lk.vector("v", 3), lk.full("Y", 2, 2)
    assert lk.Problem(minimize=abs(x - 3) + (x - 1) ** 2).solve().objective == pytest.approx(1.75, rel=1e-5)
    assert lk.Problem([x**2 <= 4], maximize=x).solve().objective == pytest.approx(2)
    assert lk.Problem([lk.sum(v) == -6], minimize=np.max(abs(v))).solve().objective == pytest.approx(2)
    assert lk.Problem([lk.sum(v) == 6], minimize=(v**2 / 2).max()).solve().objective == pytest.approx(2, rel=1e-5)
    assert lk.Problem([abs(x) < 1, x >= 1]).solve().status == "infeasible"
    solution = lk.Problem([(box := abs(Y) <= 2)], maximize=Y[0, 0] - 3 * Y[1, 0]).solve()
    assert solution.dual(box) == pytest.approx(np.array([[1, 0], [3, 0]]), abs=1e-5)
    assert solution[abs(Y[1, 0]) + lk.sum([Y[0, 0] ** 2, 1])] == pytest.approx(7)


def test_an_export_holds_squares(tmp_path):
    v = lk.vector("v", 2)
    lk.Problem([lk.sum(v) == 2, abs(v) <= 5], minimize=lk.sum_squares(v)).export(tmp_path / "p.dat-s")
    assert lk.read_sdpa(tmp_path / "p.dat-s").solve().objective == pytest.approx(2)


@pytest.mark.parametrize("low", [lk.I, np.eye(2), lk.constant("E", np.eye(2))], ids=["I", "array", "expression"])
def test_a_chain_is_two_constraints(low):
    P, t = lk.symmetric("P", 2), lk.scalar("t")
    for chain in (low << P << t * lk.I, t * lk.I >> P >> low):
        solution = lk.Problem([chain.named("size"), P[0, 1] == 1], minimize=t).solve()
        assert (len(chain), solution.objective) == (2, pytest.approx(3))
        assert np.array_equal(solution.dual("size 2"), solution.dual(chain[1]))
    assert lk.Problem(low << P << 2 * P << t * lk.I, minimize=t).solve().objective == pytest.approx(2)
    assert lk.Problem(lk.strict(low << P << lk.I)).solve().status == "infeasible"


@pytest.mark.parametrize(("n", "unit"), [(1, 1), (3, 1e-6), (3, 1), (4, 1e6), (12, 30)])
def test_the_likelihood_of_a_covariance(n, unit):
    S, X = unit * definite(np.random.default_rng(n), n), lk.symmetric("X", n)
    solution = lk.Problem(minimize=lk.trace(S @ X) - lk.logdet(X)).solve()
    optimum = n + np.linalg.slogdet(S)[1]
    assert -1e-9 <= solution.objective - optimum <= solution.gap + 1e-9 <= 1e-5 * (n + abs(optimum))
    assert solution[X] @ S == pytest.approx(np.eye(n), abs=5e-3)


def test_log_det_with_an_optimum_of_zero():
    X = lk.symmetric("X", 3)
    assert lk.Problem(minimize=lk.trace(X) - lk.logdet(X) - 3).solve().objective == pytest.approx(0, abs=1e-5)
    assert lk.Problem(minimize=lk.trace(X) / np.e - lk.logdet(X)).solve().objective == pytest.approx(0, abs=1e-5)


def test_the_graphical_lasso_meets_its_conditions():
    S, X = definite(np.random.default_rng(0), 5) / 5, lk.symmetric("X", 5)
    best = lk.Problem(minimize=lk.trace(S @ X) - lk.logdet(X) + 0.2 * lk.sum(abs(X))).solve()[X]
    slope, is_used = np.linalg.inv(best) - S, np.abs(best) > 1e-3
    assert 5 < is_used.sum() < 25
    assert slope[is_used] == pytest.approx(0.2 * np.sign(best[is_used]), abs=2e-3)
    assert np.abs(slope).max() < 0.202


def test_log_det_in_constraints_and_with_any_weights():
    X, H = lk.symmetric("X", 2), lk.hermitian("H", 2)
    for above in (lk.logdet(X) >= x, lk.logdet(X) > x):
        solution = lk.Problem([above, lk.trace(X) <= 50], maximize=x).solve()
        assert solution.objective == pytest.approx(2 * np.log(25), rel=1e-5)
        assert solution[lk.logdet(X)] >= solution[x] - 1e-6
        assert solution.dual(above) == pytest.approx(1, rel=1e-4)
    assert lk.Problem([lk.logdet(X) >= x, X << 9 * lk.I, x >= 4.4]).solve().status == "infeasible"  # log 81 = 4.394
    assert lk.Problem([lk.logdet(X) >= x, X << 9 * lk.I, x >= 4.39]).solve()[lk.logdet(X)] >= 4.39
    shared = lk.Problem([lk.trace(X) + x <= 2 + np.pi], maximize=lk.logdet(X) + np.pi * lk.logdet(x)).solve()
    assert shared.objective == pytest.approx(np.pi * np.log(np.pi), rel=1e-5)
    C = np.array([[2, 1j], [-1j, 3]])
    complex_ = lk.Problem(maximize=lk.logdet(H) - lk.trace(C @ H).real).solve()
    assert complex_.objective == pytest.approx(-2 - np.log(5), rel=1e-5)
    mixed = lk.Problem([lk.trace(H).real + x <= 3], maximize=lk.logdet(2 * H) + lk.logdet(x)).solve()
    assert mixed.objective == pytest.approx(np.log(4), rel=1e-5)
    assert lk.Problem(minimize=x - lk.logdet(X)).solve().status == "unbounded"


def test_the_conflict_leaves_out_what_is_not_at_fault():
    A, P = np.array([[1.0, 1], [0, 2]]), lk.symmetric("P", 2)
    guilty = [(P >> lk.I).named("positive"), lk.he(P @ A) << 0]
    idle = [P << 100 * lk.I, lk.trace(P) <= 50, abs(x) <= 1, P[0, 1] == x]
    solution = lk.Problem([idle[:2], guilty, idle[2:]], minimize=lk.norm(P)).solve()
    for copy in (pickle.loads(pickle.dumps(solution)), solution):
        assert list(map(repr, copy.conflict)) == list(map(repr, guilty))
        assert copy.message.endswith('It rests on "positive" and constraints[3] (He(P @ [2×2]) ⪯ 0).')
        assert not any(np.any(copy.dual(each)) for each in idle)
    assert all(found is given for found, given in zip(solution.conflict, guilty, strict=True))
    Z, W = map(solution.dual, guilty)
    assert np.trace(Z) > 0
    assert pytest.approx(A @ W + W @ A.T, abs=1e-9 * np.trace(Z)) == Z
    assert lk.Problem(idle).solve().conflict == ()


@pytest.mark.parametrize("seed", range(6))
def test_a_conflict_is_infeasible_and_has_nothing_to_spare(seed):
    random, v = np.random.default_rng(seed), lk.vector("v", 3)
    A, b = random.normal(size=(25, 3)), random.normal(size=25)
    constraints = [row @ v <= limit for row, limit in zip(A, b, strict=True)]
    conflict = lk.Problem(constraints).solve().conflict
    rows = [k for k, each in enumerate(constraints) if any(each is found for found in conflict)]

    def is_feasible(kept):
        return scipy.optimize.linprog(np.zeros(3), A[kept], b[kept], bounds=(None, None)).status == 0

    assert not is_feasible(rows)
    assert all(is_feasible([k for k in rows if k != spared]) for spared in rows)


def test_a_conflict_behind_functions_and_in_the_domain():
    X = lk.symmetric("X", 2)
    constraints = [lk.norm(X) <= 1, x >= 0, X[0, 0] == 2]
    assert list(map(repr, lk.Problem(constraints).solve().conflict)) == list(map(repr, constraints[::2]))
    for cost in (lk.logdet(X), lk.logdet(X) - x):
        solution = lk.Problem([x >= 0, X[0, 0] <= -1], maximize=cost).solve()
        assert (len(solution.conflict), "X ≻ 0, which log det requires" in solution.message) == (2, True)
    v = lk.vector("v", 9)
    assert "and 3 more" in lk.Problem([v[k] >= v[k - 1] + 1 for k in range(9)]).solve().message
