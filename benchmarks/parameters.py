"""LMIs with parameters, and many small LMIs: python benchmarks/parameters.py. It prints Markdown tables."""

import itertools
import time

import cvxpy as cp
import numpy as np
import tables
from large import spread

import lmikit as lk

SEEDS = range(3)


def bounded_real(A, P, gamma, block):
    B, C, one, zero = (
        np.eye(P.shape[0])[:, -1:],
        np.eye(1, P.shape[0], P.shape[0] // 2 - 1),
        np.eye(1),
        np.zeros((1, 1)),
    )
    return block([[P @ A + A.T @ P, P @ B, C.T], [B.T @ P, -gamma * one, zero], [C, zero, -gamma * one]])


def chain(constants):
    """Give the state matrix of masses in a row. The springs come first among the constants, and then the dampers."""
    n = len(constants) // 2
    links, A = np.eye(n) - np.eye(n, k=-1), np.kron([[0, 1], [0, -1]], np.eye(n))
    for number, constant in enumerate(constants):
        link = links[number % n]
        A = A - constant * np.kron(np.outer([0, 1], np.eye(2)[number // n]), np.outer(link, link))
    return A


def ours(cases):
    start, P, gamma = time.perf_counter(), lk.symmetric("P", len(cases[0])), lk.scalar("gamma")
    constraints = [bounded_real(chain(each), P, gamma, lk.bmat) << 0 for each in cases]
    return lk.Problem(lk.strict([P >> 0, constraints]), minimize=gamma).solve().objective, time.perf_counter() - start


def theirs(cases):
    start, P, gamma = time.perf_counter(), cp.Variable((len(cases[0]),) * 2, symmetric=True), cp.Variable()
    constraints = [bounded_real(chain(each), P, gamma, cp.bmat) << 0 for each in cases]
    return cp.Problem(cp.Minimize(gamma), [P >> 0, *constraints]).solve(cp.CLARABEL), time.perf_counter() - start


def boxes(count):
    return [np.outer(np.random.default_rng(seed).uniform(1.7, 2.3, count), [0.9, 1.1]) for seed in SEEDS]


def with_intervals(box):
    return ours([[lk.interval(f"p{number}", *ends) for number, ends in enumerate(box)]])


def row(name, pairs):
    assert all(abs(own[0] / other[0] - 1) < 2e-3 for own, other in pairs)
    ratios = [other[1] / own[1] for own, other in pairs]
    return name, spread([own[1] for own, _ in pairs], ".1f"), spread(ratios, ".1f")


def intervals():
    yield HEADING
    yield row("10 intervals", [(with_intervals(box), theirs(list(itertools.product(*box)))) for box in boxes(10)])
    found = [with_intervals(box) for box in boxes(16)]
    assert all(objective for objective, _ in found)
    yield "16 intervals", spread([seconds for _, seconds in found], ".1f"), ""


def by_hand():
    yield HEADING
    cases = [np.random.default_rng(seed).uniform(1.5, 2.5, (243, 4)) for seed in SEEDS]
    yield row("243 LMIs of 6 rows, typed by hand", [(ours(each), theirs(each)) for each in cases])


HEADING = "Problem", "Seconds", "Time of CVXPY + Clarabel over that"

if __name__ == "__main__":
    tables.run({"intervals": intervals, "by_hand": by_hand}, ())
