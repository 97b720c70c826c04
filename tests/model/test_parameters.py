"""LMIs that hold for all values of their parameters."""

import itertools
import json
import pickle
import subprocess
import sys

import control
import numpy as np
import pytest
from scipy.optimize import minimize

import lmikit as lk
from lmikit import verify

eye, zeros = np.eye, np.zeros


def bounded_real(A, B, C, P, gamma, change=0, block=lk.bmat):
    return block(
        [
            [P @ A + A.T @ P + change, P @ B, C.T],
            [B.T @ P, -gamma * eye(1), zeros((1, 1))],
            [C, zeros((1, 1)), -gamma * eye(1)],
        ]
    )


def oscillator(stiffness, damping, P, change=0):
    gamma = lk.scalar("gamma")
    M = bounded_real(lk.bmat([[0, 1], [-stiffness, -damping]]), eye(2, 1, -1), eye(1, 2), P, gamma, change)
    return lk.Problem(lk.strict([P >> 0, M << 0]), minimize=gamma)


def peak(stiffness, damping):
    return control.norm(control.tf(1, [1, damping, stiffness]), "inf", tol=1e-9)


def two_masses(degree):
    """The H∞ example of the ROLMIP manual (Agulhari, Felipe, Oliveira and Peres)."""
    a, b, c = lk.interval("a", 2 / 3, 2), lk.interval("b", 0.8, 4 / 3), lk.interval("c", 1, 3)
    A = lk.bmat([[0, 0, 1, 0], [0, 0, 0, 1], [-2 * a, a, -c * a, 0], [b, -b, 0, -c * b]])
    P, gamma = lk.symmetric("P", 4, depends_on=[a, b, c], degree=dict.fromkeys("abc", degree)), lk.scalar("gamma")
    M = bounded_real(A, a * eye(4, 1, -2), eye(1, 4, 1), P, gamma)
    return lk.Problem(lk.strict([P >> 0, M << 0]), minimize=gamma)


@pytest.mark.parametrize(("degree", "polya", "value"), [(0, 0, 2.8429), (1, 0, 1.0540), (1, 3, 1.0308)])
def test_expansions_give_the_published_values(degree, polya, value):
    assert two_masses(degree).expanded(polya).solve().objective == pytest.approx(value, rel=3e-4)


def test_rational_data_reach_the_true_worst_norm():
    k, m = lk.interval("k", 1, 3), lk.interval("m", 0.5, 2)
    solution = oscillator(k / m, 0.5 / m, lk.symmetric("P", 2, depends_on=[k, m], degree=2)).solve()
    assert 1 <= solution.objective / peak(1 / 2, 0.5 / 2) <= 1.002
    assert solution.worst_cases[0] == pytest.approx({"k": 1, "m": 2})
    assert "for all k in [1, 3], m in [0.5, 2]" in solution.message
    assert solution["P"].at({"k": 2, "m": 1}).shape == (2, 2)


def test_a_peak_inside_the_box_is_found():
    a, b = lk.interval("a", -1, 1), lk.interval("b", -1, 1)
    solution = oscillator(1, 0.2 + (a - 0.3) ** 2 + b**2, lk.symmetric("P", 2, depends_on=[a, b], degree=2)).solve()
    assert 1 <= solution.objective / peak(1, 0.2) <= 1.002
    assert solution.worst_cases[0] == pytest.approx({"a": 0.3, "b": 0}, abs=0.03)


def test_a_faster_parameter_costs_more():
    def bound(rate):
        k = lk.interval("k", 1, 2, rate=rate)
        P = lk.symmetric("P", 2, depends_on=k, degree=2)
        return oscillator(k, 0.8, P, lk.rate(P)).solve().objective

    constant = oscillator(lk.interval("k", 1, 2), 0.8, lk.symmetric("P", 2)).solve().objective
    assert peak(1, 0.8) <= bound(None) < bound(1.0) < bound(100.0) <= 1.001 * constant


@pytest.mark.parametrize("seed", range(6))
def test_what_is_feasible_holds_at_random_and_at_the_worst_points(seed):
    random = np.random.default_rng(seed)
    parts, B, C = random.normal(size=(4, 3, 3)) / 3, random.normal(size=(3, 1)), random.normal(size=(1, 3))

    def state(p, q):
        return -2 * eye(3) + parts[0] + p * q * parts[1] + p**2 * parts[2] + parts[3] / (2 + q)

    p, q, gamma = lk.interval("p", -1, 1), lk.interval("q", -1, 1), lk.scalar("gamma")
    P = lk.symmetric("P", 3, depends_on=[p, q], degree=seed % 2)
    solution = lk.Problem(lk.strict([P >> 0, bounded_real(state(p, q), B, C, P, gamma) << 0]), minimize=gamma).solve()
    value = solution[P]

    def excess(point):
        X = value.at(dict(zip("pq", point, strict=True))) if seed % 2 else value
        return np.linalg.eigvalsh(bounded_real(state(*point), B, C, X, solution.objective, block=np.block))[-1]

    starts = sorted([*random.uniform(-1, 1, (60, 2)), *itertools.product([-1, 0, 1], repeat=2)], key=excess)[-5:]
    found = max(-minimize(lambda u: -1e3 * excess(u), u, bounds=[(-1, 1)] * 2).fun / 1e3 for u in starts)
    assert -0.01 * solution.objective < found < 0


@pytest.mark.parametrize("seed", range(4))
def test_a_window_between_the_points_of_any_grid_is_found(seed):
    centre = np.random.default_rng(seed).uniform(0.1, 0.9, 2)
    a, b, P = lk.interval("a", 0, 1), lk.interval("b", 0, 1), lk.symmetric("P", 2)

    def solved(depth):
        rate = (a - centre[0]) ** 2 + (b - centre[1]) ** 2 - depth
        return lk.Problem(lk.strict([P >> 0, lk.he(P @ lk.bmat([[-rate, 0], [1, -1]])) << 0])).solve()

    broken = solved(1e-8)
    assert broken.status == "infeasible"
    assert any(np.hypot(each["a"] - centre[0], each["b"] - centre[1]) <= 1e-4 for each in broken.worst_cases)
    assert "The points are a = " in broken.message
    assert solved(-1e-6).status == "optimal"


def test_the_proof_finds_what_the_search_misses(monkeypatch):
    monkeypatch.setattr("lmikit.model.problems.for_all.worst_points.SWEEPS", 0)
    k, t = lk.interval("k", 0, 1), lk.scalar("t")
    assert lk.Problem([t >= 1, t * ((k - 0.618) ** 2 - 1e-10) >= 0]).solve().status == "infeasible"


@pytest.mark.slow
def test_an_oscillator_with_a_narrow_unstable_window():
    k = lk.interval("k", 0, 1)
    solution = oscillator(1, 100 * (k - 0.618) ** 2 - 1e-4, lk.symmetric("P", 2, depends_on=k, degree=2)).solve()
    assert solution.status == "infeasible"
    assert any(abs(each["k"] - 0.618) <= 1.1e-3 for each in solution.worst_cases)


def test_many_intervals_agree_with_their_vertices():
    parts, gamma, P = np.random.default_rng(0).normal(size=(6, 3, 3)) / 8, lk.scalar("gamma"), lk.symmetric("P", 3)

    def bound(points):
        states = [sum(x * part for x, part in zip(each, parts, strict=True)) - 2 * eye(3) for each in points]
        constraints = [bounded_real(A, eye(3, 1), eye(1, 3), P, gamma) << 0 for A in states]
        return lk.Problem(constraints, minimize=gamma).solve().objective

    intervals = [lk.interval(f"p{number}", -1, 1) for number in range(6)]
    assert bound([intervals]) == pytest.approx(bound(itertools.product([-1, 1], repeat=6)), rel=1e-3)


K, SHARES, T, X = lk.interval("k", 0, 2), lk.simplex("a", 3), lk.scalar("t"), lk.vector("x", 2)
H, S, LINE = lk.hermitian("H", 2), lk.symmetric("S", 2), lk.scalar("y", depends_on=K, degree=2)
KINDS = {
    "entries": ([T * np.ones(2) >= lk.bmat([[K * (2 - K)], [K / 4]]).ravel()], T, 1),
    "simplex": ([27 * SHARES[0] * SHARES[1] * SHARES[2] <= T], T, 1),
    "rational": ([T >= K / (1 + K**2)], T, 0.5),
    "equality": ([LINE == K * (2 - K), T >= LINE], T, 1),
    "norm": ([lk.norm(X - K * (2 - K) * np.ones(2)) <= T], T, 0.5**0.5),
    "absolute": ([abs(K**2 - X[0] - X[1] * K) <= T], T, 0.5),
    "complex": ([T * eye(2) >> H, H >> K * (2 - K) * np.array([[0, 1j], [-1j, 0]])], T, 1),
    "log det": ([S << (2 + (K - 1) ** 2) * eye(2)], -lk.logdet(S), -np.log(4)),
    "log det with a parameter": ([lk.logdet(S + (K - 1) ** 2 * eye(2)) >= 0], lk.trace(S), 2),
    "zero": ([T >= -((K - 1) ** 2)], T, 0),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_constraint(kind):
    constraints, cost, value = KINDS[kind]
    solution = lk.Problem(constraints, minimize=cost).solve()
    assert solution.status == "optimal", solution.message
    assert value - 1e-7 <= solution.objective <= value + 1e-3 * abs(value) + 1e-6


@pytest.mark.parametrize("backend", [name for name, problem in lk.backends().items() if problem is None])
def test_each_back_end(backend):
    solution = oscillator(1, 0.5 + (K - 1) ** 2, lk.symmetric("P", 2, depends_on=K)).solve(backend)
    assert solution.status == "optimal", solution.message
    assert 1 <= solution.objective / peak(1, 0.5) <= 1.1


def test_an_equality_that_no_polynomial_of_that_degree_meets():
    assert lk.Problem([LINE == K**3]).solve().status == "infeasible"


def test_a_strict_constraint_that_touches_zero_is_not_feasible():
    assert lk.Problem(lk.strict([T * (K - 2 / 3) ** 2 >= 0])).solve().status != "optimal"


def test_a_margin_holds_on_the_whole_set():
    solution = lk.Problem(lk.strict([T >= K * (2 - K)]), minimize=T).solve(margin=0.5)
    assert 1.5 - 1e-7 <= solution.objective <= 1.502


def test_bisection_finds_the_slowest_decay():
    A, P = lk.bmat([[-1 - (K - 0.7) ** 2, 1], [0, -3]]), lk.symmetric("P", 2)
    found = lk.bisect(lambda t: lk.Problem(lk.strict([P >> 0, lk.he(P @ A) + 2 * t * P << 0])), 0, 4)
    assert found.status == "optimal"
    assert 0.99 <= found.value <= 1


def test_a_proof_that_is_cut_short_is_undecided():
    ends = [lk.interval(f"p{number}", -1, 1) for number in range(40)]
    solution = lk.Problem([sum(ends) <= T], minimize=T).solve(time_limit=1)
    assert (solution.status, solution.objective) == ("undecided", None)
    assert "The worst point that was found is p0 = " in solution.message
    assert len(solution.worst_cases[0]) == 40


def test_rates_follow_the_chain_rule():
    k, m = lk.interval("k", 1, 3, rate=2), lk.interval("m", 1, 2)
    assert lk.rate(m * k**2 / (1 + k)).at({"k": 2, "m": 1.5, "rate(k)": -1}) == pytest.approx(-1.5 * 8 / 9)


def test_printing():
    constraint = lk.symmetric("P", 2, depends_on=K) / (1 + K) >> 0
    assert repr(constraint) == "<P(k) / (1 + k) ⪰ 0 for all k in [0, 2]>"
    assert r"\frac{P(k)}{1 + k} \succeq 0" in constraint._repr_latex_()
    assert r"\forall" in constraint._repr_latex_()


def test_files(tmp_path):
    problem = oscillator(1, 0.5 + (K - 1) ** 2, lk.symmetric("P", 2, depends_on=K))
    with pytest.raises(lk.ModelError, match="expanded"):
        problem.export(tmp_path / "a.dat-s")
    assert problem.expanded(2).export(tmp_path / "a.dat-s").stat().st_size
    solution = problem.solve()
    path = solution.save_proof(tmp_path / "proof.json")
    assert subprocess.run([sys.executable, verify.__file__, path], check=False).returncode == 0
    assert any("parameters" in each for each in json.loads(path.read_text())["statement"]["not_covered"])
    copy = pickle.loads(pickle.dumps(solution))
    assert np.array_equal(copy["P"].at({"k": 1}), solution["P"].at({"k": 1}))
    assert copy.worst_cases == solution.worst_cases


ERRORS = {
    "can vanish": lambda: 1 / (K - 1),
    "can vanish or change its sign": lambda: 1 / (K - 2 / 3) ** 2,
    "is empty": lambda: lk.interval("k", 2, 1),
    "objective depends on the parameter k": lambda: lk.Problem([T >= 0], minimize=K * T),
    "Two parameters are named 'k'": lambda: lk.Problem([T >= K, lk.interval("k", 0, 1) <= T]),
    "limit is 20,000": lambda: two_masses(1).expanded(40),
    "outside its interval": lambda: K.at({"k": 3}),
    "a value for each parameter": lambda: K.at({"m": 1}),
    "add up to 1": lambda: SHARES.at({"a": [1, 1, 0]}),
    "not rational": lambda: K**0.5,
    "can depend only on": lambda: lk.symmetric("P", 2, depends_on=2 * K),
    "Add depends_on": lambda: lk.symmetric("P", 2, degree=2),
    "not affine": lambda: LINE * T,
}


@pytest.mark.parametrize("words", ERRORS)
def test_errors_name_the_cause(words):
    with pytest.raises(lk.LmikitError, match=words):
        ERRORS[words]()


@pytest.mark.parametrize("seed", range(3))
def test_stacked_constraints_are_lowered_and_checked_as_single_ones(seed, monkeypatch):
    from lmikit.model.problems.evaluation import Conditions, condition

    random, P, Z = np.random.default_rng(seed), lk.symmetric("P", 4), lk.full("Z", 2, 4)
    data = [(random.normal(size=(4, 4)), random.normal(size=(4, 2))) for _ in range(25)]
    constraints = lk.strict([lk.he(A @ P + B @ Z) + T * A @ A.T << eye(4) for A, B in data])
    model = lk.Problem(constraints)._model
    lowered = model.lower()
    x = random.normal(size=lowered.program.count)
    for stacked, statement in zip(
        Conditions(model.statements, lowered, strictly=True)(x), model.statements, strict=True
    ):
        single = condition(statement, lowered.values(x))
        for name in ("value", "magnitude", "constant", "error"):
            np.testing.assert_allclose(getattr(stacked, name), getattr(single, name), rtol=1e-10)
    monkeypatch.setattr("lmikit.model.problems.lower.MANY_BLOCKS", 100)
    assert model.lower().program.products
    assert not lowered.program.products
    np.testing.assert_allclose(lowered.program.linear(x), model.lower().program.linear(x), atol=1e-12)


def test_merged_terms_keep_their_value():
    random, P = np.random.default_rng(0), lk.symmetric("P", 3)
    matrices, value = random.normal(size=(40, 3, 3)), np.diag([1.0, 2, 3]) + 0.5
    total = lk.bmat([[sum(lk.he(number * A @ P) for number, A in enumerate(matrices))]])
    expected = sum(number * A @ value for number, A in enumerate(matrices))
    assert len(total._affine.terms) < 30
    np.testing.assert_allclose(lk.Problem([value == P]).solve()[total], expected + expected.T, rtol=1e-6)
