"""Common slips get the right answer, or an error that names the cause and the fix."""

import numpy as np
import pytest
import scipy.sparse as sp

import lmikit as lk

X, Y, x = lk.symmetric("X", 2), lk.full("Y", 2), lk.scalar("x")
A = np.array([[1.0, 1], [0, 2]])

SLIPS = [
    (lambda: lk.bmat([[1, x], [0, 1]]) >> 0, r"blocks \(0, 1\) and \(1, 0\)"),
    (lambda: lk.bmat([[Y, 0], [0, X]]) >> 0, r"block \(0, 0\) is not symmetric"),
    (lambda: A @ X + 1e12 * np.eye(2) >> 0, "not symmetric.*lk.he"),
    (lambda: X >> 1, "lk.I"),
    (lambda: X >> x, "lk.I"),
    (lambda: 1 << X, "lk.I"),
    (lambda: X + 1, "lk.I"),
    (lambda: X >= 0, ">>.*lk.elementwise"),
    (lambda: X > 0, "lk.strict"),
    (lambda: A <= X, ">>"),
    (lambda: A * X, "@.*lk.multiply"),
    (lambda: sp.csr_array(A) * X, "@.*lk.multiply"),
    (lambda: X @ Y, "X and Y"),
    (lambda: x * Y, "x and Y"),
    (lambda: 1 / x, "not affine"),
    (lambda: lk.bmat([[X, np.ones((3, 1))]]), "block row 0, block column 1.*3 rows.*2 rows"),
    (lambda: lk.bmat([[X, "*"], ["*", X]]), "no block"),
    (lambda: lk.bmat([[X, 0], [0, lk.I]]), "size of block row 1"),
    (lambda: lk.bmat([[X, 0], [X]]), "Block row 1 has 1"),
    (lambda: np.block([[X]]), "lk.bmat"),
    (lambda: np.array(X), "lk.bmat"),
    (lambda: np.array([[x, 1], [1, x]]), "lk.bmat"),
    (lambda: np.linalg.det(X), "cannot take"),
    (lambda: bool(X >> 0), "no truth value"),
    (lambda: 0 <= x <= 1, "no truth value"),
    (lambda: np.ones(3) @ X, "3 columns meet 2 rows"),
    (lambda: np.array([[np.nan, 0], [0, 1]]) @ X, "left of X has NaN at row 0, column 0"),
    (lambda: lk.bmat([[X, "*"], [sp.csr_array([[0, np.inf]]), x]]), r"Block \(1, 0\) has infinity"),
    (lambda: X + 1j * A >> 0, "not Hermitian"),
    (lambda: lk.symmetric("Q", 2, pattern=A), "not symmetric"),
    (lambda: lk.symmetric(3, 3), "needs a name"),
    (lambda: lk.full("Z", -1, 2), "at least 0"),
    (lambda: lk.Problem([X]), "not a constraint"),
    (lambda: lk.Problem([], minimize=X), "lk.trace"),
    (lambda: lk.Problem([], minimize=x, maximize=x), "not both"),
    (lambda: lk.Problem([x >= 0]).solve("cvxpot"), "Did you mean 'cvxopt'"),
    (lambda: lk.Problem([x >= 0]).solve(time_limit=-1), "time_limit"),
    (lambda: lk.strict(x == 0), "inequality"),
    (lambda: X[2, 0], "Cannot index"),
    (lambda: X >> np.array([[1, 0.33333], [0.3333, 1]]), "by 3e-05 in the constant.*rounded data"),
    (lambda: A.T @ Y >> 0, "lk.semidefinite"),
    (lambda: lk.Problem([x >= 0]).solve(solver="SCS"), "backend="),
    (lambda: lk.Problem([x >= 0]).solve(verbose=True), "progress=True"),
    (lambda: lk.Problem([x >= 0], x), "minimize=cost"),
    (lambda: X << (X << x * lk.I), "left to right.*two constraints"),
    (lambda: (x >= 0) <= 1, "two constraints"),
    (lambda: lk.Variable((2, 2)), "lk.symmetric"),
    (lambda: lk.norm(X) >= 1, "convex, so it can only be minimized"),
    (lambda: lk.norm(X) == 1, "not convex"),
    (lambda: lk.Problem(maximize=lk.max_eigenvalue(X)), "not convex"),
    (lambda: lk.Problem(minimize=lk.norm(X) - lk.norm(Y)), r"norm\(Y"),
    (lambda: lk.Problem(minimize=lk.logdet(X)), "concave"),
    (lambda: lk.Problem(maximize=lk.logdet(X) - lk.trace(X)).export("unwritten"), "no LMI form.*SDPA file"),
    (lambda: lk.Problem([lk.logdet(X) >= x]).solve("csdp"), "no LMI form.*'csdp'"),
    (lambda: lk.Problem(maximize=lk.logdet(X) + np.pi * lk.logdet(x)).export("unwritten"), "whole ratios"),
    (lambda: X**2, "ambiguous.*sum_squares"),
    (lambda: x**3, "only power"),
    (lambda: lk.scalar("z", complex=True) ** 2, "abs.*must be real"),
    (lambda: (lk.norm(X) - 1) ** 2, "need not be convex"),
    (lambda: lk.max_eigenvalue(X) ** 2, "need not be convex"),
    (lambda: abs(x) >= 1, "not convex"),
    (lambda: abs(X) >= 1, "bounded from above"),
    (lambda: -2 * abs(X), "not negative"),
    (lambda: lk.Problem(minimize=abs(X)), "lk.sum"),
    (lambda: lk.Problem(maximize=lk.sum_squares(X)), "not convex"),
    (lambda: x * lk.norm(X), "real number"),
    (lambda: lk.bmat([[lk.norm(X)]]), "bound it by a scalar"),
    (lambda: lk.norm(X, 3), "no order 3"),
    (lambda: lk.logdet(Y), "lk.logdet is not symmetric"),
    (lambda: lk.Problem(minimize=lk.hermitian("H", 2)[0, 1]), "must be real"),
    (lambda: X.reshape(3), "Cannot reshape"),
]


@pytest.mark.parametrize(("slip", "message"), SLIPS)
def test_slip_is_named(slip, message):
    with pytest.raises(lk.InputError, match=message):
        slip()


@pytest.mark.parametrize("extra", [[], [lk.trace(X) == 1], [X << lk.I]])
@pytest.mark.parametrize("cost", [None, lk.trace(X)])
def test_unstable_lyapunov_is_infeasible(extra, cost):
    solution = lk.Problem([lk.strict(X >> 0), lk.strict(A.T @ X @ A - X << 0), *extra], minimize=cost).solve()
    assert solution.status == "infeasible"
    with pytest.raises(lk.NoResultError, match="infeasible"):
        solution[X]


def test_round_off_asymmetry_passes():
    S = np.array([[2, 1 + 1e-15], [1, 2]])
    assert lk.Problem([x * lk.I >> S], minimize=x).solve().objective == pytest.approx(3)


def test_a_flat_array_is_a_column():
    v = np.array([3.0, 4.0])
    assert lk.Problem([lk.bmat([[lk.I, v], ["*", x]]) >> 0], minimize=x).solve().objective == pytest.approx(25)


def test_unused_variables_and_constant_constraints_are_solved():
    solution = lk.Problem([x + 0 * Y[0, 0] >= 1, lk.bmat([[A + A.T]]) >> 0, True], minimize=x).solve()
    assert solution.objective == pytest.approx(1)
    assert not solution[Y].any()
    assert not solution[X].any()
    assert lk.Problem([x >= 1, lk.bmat([[-A - A.T]]) >> 0], minimize=x).solve().status == "infeasible"
    assert lk.Problem([lk.strict(lk.bmat([[np.diag([1, 0])]]) >> 0)]).solve().status == "infeasible"
    assert lk.Problem([]).solve().status == "optimal"
    assert lk.Problem([], minimize=x).solve().status == "unbounded"


def test_names_of_other_tools_get_ours():
    with pytest.raises(lk.LmikitError, match="function that builds the problem"):
        lk.parameter("p")
    with pytest.raises(lk.LmikitError, match=r"solution\[X\]"):
        _ = X.value
    assert not hasattr(lk, "Parameter")
