"""Verdicts are true, and stay the same in any units."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import is_exactly_positive, rational

import lmikit as lk
from lmikit.support.definite import is_proven_positive

seeds = st.integers(0, 2**32 - 1)


def random_matrices(random, count, size):
    F = random.normal(size=(count, size, size)) * (random.random((count, size, size)) < 0.7)
    return F + F.transpose(0, 2, 1)


def problem_in_units(F, c, random, decades, strict):
    """F[0] + Σ x_k·F[k] ⪰ 0 in new units for its rows, unknowns and objective; and the last of those."""
    rows, unknowns, (cost,) = (10 ** random.uniform(-decades, decades, n) for n in (F.shape[1], len(c), 1))
    x, F = [unit * lk.scalar(f"x{k}") for k, unit in enumerate(unknowns)], F * rows * rows[:, None]
    cone = F[0] + sum(xk * Fk for xk, Fk in zip(x, F[1:], strict=True)) >> 0
    objective = cost * sum(ck * xk for ck, xk in zip(c, x, strict=True))
    return lk.Problem([lk.strict(cone) if strict else cone], minimize=objective), cost


@given(seeds, st.booleans())
def test_a_change_of_units_changes_neither_verdict_nor_optimum(seed, strict):
    random = np.random.default_rng(seed)
    count, size = random.integers(1, 6), random.integers(2, 6)
    F, c = (
        random_matrices(random, count + 1, size) + random.normal(size=(count + 1, 1, 1)) * np.eye(size),
        random.normal(size=count),
    )
    plain = problem_in_units(F, c, random, 0, strict)[0].solve()
    problem, cost = problem_in_units(F, c, random, 8, strict)
    scaled = problem.solve()
    assert scaled.status == plain.status != "undecided"
    if plain.status == "optimal":
        assert scaled.objective / cost == pytest.approx(plain.objective, rel=1e-4)


@given(seeds, st.sampled_from([-1e-4, -1e-8, -1e-12, 0, 1e-12, 1e-8, 1e-4]), st.booleans())
def test_a_strict_lmi_that_holds_survives_exact_arithmetic(seed, abscissa, has_objective):
    random = np.random.default_rng(seed)
    n = random.integers(2, 7)
    A, units, P = random.normal(size=(n, n)), 10 ** random.uniform(-3, 3, n), lk.symmetric("P", n)
    A = (A + (abscissa - np.linalg.eigvals(A).real.max()) * np.eye(n)) * units / units[:, None]
    source = np.diag(units**2) * has_objective
    constraints = [lk.strict(P >> 0), lk.strict(A.T @ P + P @ A + source << 0)]
    solution = lk.Problem(constraints, minimize=lk.trace(P) if has_objective else None).solve()
    assert solution.status == ("optimal" if abscissa < 0 else "infeasible") or abs(abscissa) < 1e-4
    if solution.status == "optimal":
        A, P = rational(A), rational(solution[P])
        assert is_exactly_positive(P)
        assert is_exactly_positive(-A.T @ P - P @ A - rational(source))


@given(seeds, st.booleans(), st.booleans())
def test_a_problem_around_a_known_point_is_never_infeasible(seed, strict, has_objective):
    """The point's entries span 24 decades, and its slack may be a billionth of the terms."""
    random = np.random.default_rng(seed)
    count, size = random.integers(1, 6), random.integers(2, 6)
    F, point = random_matrices(random, count, size), random.normal(size=count) * 10 ** random.uniform(-12, 12, count)
    terms = np.tensordot(np.abs(point), np.abs(F), 1).sum(axis=1) + 1e-30
    F0 = np.diag(terms * 10 ** random.uniform(-9, 0, size)) - np.tensordot(point, F, 1)
    problem, _ = problem_in_units(np.array([F0, *F]), random.normal(size=count) * has_objective, random, 4, strict)
    assert problem.solve().status != "infeasible"


@given(seeds, st.sampled_from([0, 0.01, 1]), st.sampled_from(["stabilize", "hinf", "h2"]))
def test_a_certified_design_survives_exact_arithmetic(seed, dt, objective):
    random = np.random.default_rng(seed)
    n, units = 3, 10 ** random.uniform(-3, 3, 3)
    A, B, Bw = random.normal(size=(n, n)) * units / units[:, None], *random.normal(size=(2, n, 1)) / units[:, None]
    plant = lk.Plant.from_weights(A, B, np.diag(units**2), 1, Bw=Bw, dt=0)
    design = lk.synthesize(plant := plant.discretize(dt) if dt else plant, objective=objective)
    A, B, Bw, C, D, K, P = map(rational, (plant.A, plant.B, plant.Bw, plant.C, plant.D, design.K, design.P))
    step, output, now = np.hstack([A + B @ K, Bw]), np.hstack([C + D @ K, 0 * D]), rational(np.eye(n, n + 1))
    decrease = now.T @ P @ now - step.T @ P @ step if dt else -now.T @ P @ step - step.T @ P @ now
    assert is_exactly_positive(P)
    if objective == "hinf":
        gamma = Fraction(design.bound)
        assert is_exactly_positive(decrease - output.T @ output / gamma + gamma * rational(np.diag([0, 0, 0, 1])))
    else:
        assert is_exactly_positive((decrease - (objective == "h2") * output.T @ output)[:n, :n])
        assert objective == "stabilize" or (Bw.T @ P @ Bw).item() < Fraction(design.bound) ** 2


@given(seeds, st.sampled_from([np.asarray, sp.csr_array]))
def test_round_off_alone_proves_nothing(seed, layout):
    random = np.random.default_rng(seed)
    for _ in range(10):
        factor = random.normal(size=(5, 4)) * 10 ** random.uniform(-8, 8, (5, 1))
        singular = factor @ factor.T  # after rounding, it has a Cholesky factor about half of the time
        assert not is_proven_positive(layout(singular), layout(0 * singular)) or is_exactly_positive(rational(singular))
        assert is_proven_positive(layout(singular + 1e-12 * np.diag(singular.diagonal())), layout(0 * singular))
