"""Large sparse equalities stay, for those who can take them."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from support import run_program

import lmikit as lk
from lmikit.model import find_backend

A, B, START, STEPS = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]]), np.array([[2, 0.5], [0.5, 1]]), 100


def horizon(*more):
    """LQR over a horizon, in covariances. The terminal weight makes the cost that of the infinite one."""
    P, S = scipy.linalg.solve_discrete_are(A, B, np.eye(2), 1), [lk.symmetric(f"S{k}", 2) for k in range(STEPS + 1)]
    constraints, cost = [S[0] == START], lk.trace(P @ S[-1])
    for k in range(STEPS):
        U, Y = lk.full(f"U{k}", 1, 2), lk.scalar(f"Y{k}")
        following = A @ S[k] @ A.T + lk.he(B @ U @ A.T) + Y * (B @ B.T) + 0.1 * np.eye(2)
        constraints += [(S[k + 1] == following).named(f"step {k}"), lk.bmat([[S[k], U.T], ["*", Y]]) >> 0]
        cost += lk.trace(S[k]) + Y
    problem = lk.Problem([*constraints, *(each(S) for each in more)], minimize=cost)
    return problem, np.trace(P @ START) + 0.1 * STEPS * np.trace(P), P


def test_they_are_kept_with_their_duals():
    problem, expected, P = horizon()
    solution = problem.solve()
    assert any(line.startswith("kept") for line in solution.presolve)
    assert solution.objective == pytest.approx(expected, rel=1e-5)
    dual = solution.dual("step 40")
    assert (dual + dual.T) / 2 == pytest.approx(P, rel=1e-3)


def test_a_contradiction_among_them_is_proven():
    assert horizon(lambda S: lk.trace(S[60]) <= 0.15)[0].solve().status == "infeasible"  # the noise alone gives 0.2


@pytest.mark.slow
def test_a_back_end_that_did_not_ask_for_them_gets_none():
    (problem, expected, _), ours, seen = horizon(), find_backend("cvxopt")[0], []
    theirs = replace(
        ours, name="theirs", solve=lambda program, options: seen.append(program) or ours.solve(program, options)
    )
    assert problem.solve(theirs).objective == pytest.approx(expected, rel=1e-5)
    assert {len(program.equalities[0]) for program in seen} == {0}


def test_the_export_holds_them(tmp_path):
    (problem, expected, _), path = horizon(), tmp_path / "horizon.dat-s"
    problem.export(path)
    assert len(path.read_text().splitlines()) < 100 * STEPS
    assert lk.read_sdpa(path).solve().objective == pytest.approx(expected, rel=1e-5)
    assert lk.read_solution(path, run_program("csdp", path)).objective == pytest.approx(expected, rel=4e-4)
