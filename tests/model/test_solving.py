import numpy as np
import pytest
import scipy.linalg

import lmikit as lk
from lmikit.backend import Answer, Backend


def test_lqr_lmi_matches_the_riccati_equation():
    random = np.random.default_rng(1)
    A, B, P = random.normal(size=(8, 8)), random.normal(size=(8, 3)), lk.symmetric("P", 8)
    riccati = (lk.bmat([[lk.he(P @ A) + lk.I, P @ B], ["*", lk.I]]) >> 0).named("riccati")
    solution = lk.Problem([riccati], maximize=lk.trace(P)).solve()
    exact = scipy.linalg.solve_continuous_are(A, B, np.eye(8), np.eye(3))
    np.testing.assert_allclose(solution[P], exact, atol=1e-4 * exact.max())
    gramian = scipy.linalg.solve_continuous_lyapunov(A - B @ B.T @ exact, -np.eye(8))
    np.testing.assert_allclose(solution.dual("riccati")[:8, :8], gramian, atol=1e-2 * gramian.max())


def test_the_margin_is_reported_and_met():
    x = lk.scalar("x")
    solution = lk.Problem([x > 2], minimize=x).solve()
    assert 0 < solution.margin < 1e-5
    assert solution[x] > 2
    stated = lk.Problem([x > 2], minimize=x).solve(margin=0.5)
    assert (stated.margin, stated.objective) == (0.5, pytest.approx(2.5))


def test_a_thin_strict_set_is_never_called_infeasible():
    x = lk.scalar("x")
    assert lk.Problem([x > 1, x < 1 + 1e-7]).solve().status != "infeasible"
    assert lk.Problem([x > 0, x < 1e-12]).solve().status == "optimal"
    assert lk.Problem([x > 1, x < 1]).solve().status == "infeasible"


@pytest.mark.parametrize("decades", [0, 3, 6])
@pytest.mark.parametrize(("radius", "status"), [(0.99, "optimal"), (1.01, "infeasible")])
def test_units_do_not_change_a_verdict(decades, radius, status):
    A, t, P = np.random.default_rng(0).normal(size=(5, 5)), np.logspace(-decades, decades, 5), lk.symmetric("P", 5)
    A = radius * A / np.abs(np.linalg.eigvals(A)).max() * t / t[:, None]
    assert lk.Problem([lk.strict(P >> 0), lk.strict(A.T @ P @ A << P)]).solve().status == status


LIES = {
    "an infeasible point": Answer("optimal", np.array([0.0]), [np.ones((1, 1))]),
    "a feasible point that is not the best": Answer("optimal", np.array([5.0]), [np.ones((1, 1))]),
    "the same with a zero dual": Answer("optimal", np.array([5.0]), [np.zeros((1, 1))]),
    "a false certificate": Answer("infeasible", None, [np.ones((1, 1))]),
    "a false ray": Answer("unbounded", np.array([-1.0])),
    "NaN": Answer("optimal", np.array([np.nan]), [np.ones((1, 1))]),
    "the wrong size": Answer("optimal", np.ones(3), [np.eye(2)]),
}


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("lie", LIES)
def test_a_solver_is_not_believed(lie, presolve):
    x = lk.scalar("x")
    solution = lk.Problem([x >= 1], minimize=x).solve(Backend("liar", lambda *_: LIES[lie]), presolve=presolve)
    assert (solution.status, solution.solver_status, solution.objective) == ("undecided", LIES[lie].words, None)


def test_the_certificate_of_infeasibility_is_one():
    X = lk.symmetric("X", 2)
    low, high = X >> 2 * lk.I, lk.trace(X) <= 3
    solution = lk.Problem([low, high]).solve()
    Z, y = solution.dual(low), solution.dual(high)
    np.testing.assert_allclose(Z, y * np.eye(2), atol=1e-8)
    assert -2 * np.trace(Z) + 3 * y < 0


def test_what_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setenv("LMIKIT_MEMORY_GB", "0.1")
    P = lk.symmetric("P", 500)
    with pytest.raises(lk.TooLargeError, match="GB.*sparse"):
        lk.Problem([P >> lk.I], minimize=lk.trace(P)).solve()
    with pytest.raises(lk.TooLargeError, match="sparse pattern"):
        lk.symmetric("Q", 10**6)


def test_a_small_cost_can_make_a_problem_unbounded():
    x, y = lk.scalar("x"), lk.scalar("y")
    assert lk.Problem([x >= 1], minimize=x - 1e-10 * y).solve().status == "unbounded"
    assert lk.Problem([x >= 1, y >= 0], minimize=x - 1e-10 * y).solve().status == "unbounded"
    assert lk.Problem([x >= 1, y >= 0], minimize=x + 1e-10 * y).solve().objective == pytest.approx(1)


@pytest.mark.parametrize("radius", [1.01, 1.5])
def test_plants_with_stable_and_unstable_modes_are_all_decided(radius):
    # A huge P on the stable modes nearly solves these, and their certificates are singular.
    for seed in range(30):
        A, P = np.random.default_rng(seed).normal(size=(3 + seed % 6,) * 2), lk.symmetric("P", 3 + seed % 6)
        A *= radius / np.abs(np.linalg.eigvals(A)).max()
        assert lk.Problem([lk.strict(P >> 0), lk.strict(A.T @ P @ A << P)]).solve().status == "infeasible"


@pytest.mark.parametrize("margin", [1e-6, 1e-9])
def test_margins_written_by_hand(margin):
    A, P, gamma = np.diag([0.5, -0.8, 0.1]), lk.symmetric("P", 3), lk.scalar("gamma")
    M = lk.bmat([[P, A @ P, lk.I, 0], ["*", P, 0, P], ["*", "*", gamma * lk.I, 0], ["*", "*", "*", gamma * lk.I]])
    assert lk.Problem([M >> margin * lk.I, P >> margin * lk.I], minimize=gamma).solve().objective == pytest.approx(
        5, rel=1e-4
    )
    unstable = [P >> margin * lk.I, 4 * A @ P @ A - P << -margin * lk.I]
    assert lk.Problem(unstable).solve().status == "infeasible"


def test_a_loop_that_changes_its_units_and_verdicts_is_right_in_each_round():
    random, P = np.random.default_rng(0), lk.symmetric("P", 3)
    for _ in range(25):
        A, units = random.normal(size=(3, 3)) - 1.2 * np.eye(3), 10 ** random.uniform(-2, 2, 3)
        A, weight = A * units / units[:, None], 10 ** random.uniform(-4, 4) * np.diag(units**2)
        solution = lk.Problem([P >> 0, lk.he(P @ A) + weight << 0], minimize=lk.trace(P)).solve()
        if np.linalg.eigvals(A).real.max() < 0:
            expected = np.trace(scipy.linalg.solve_continuous_lyapunov(A.T, -weight))
            assert solution.objective == pytest.approx(expected, rel=2e-5)
        else:
            assert solution.status == "infeasible"
