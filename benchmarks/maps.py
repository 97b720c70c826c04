"""Feasibility maps by lk.study, beside CVXPY with Parameters: python benchmarks/maps.py. It prints a Markdown table."""

import time

import cvxpy as cp
import numpy as np
import tables
from large import spread

import lmikit as lk

SEEDS, AXIS, STATES = range(5), np.linspace(0.06, 1.2, 30), 3


def ours(first, second):
    def common(a, b):
        P = lk.symmetric("P", STATES)
        return lk.Problem(lk.strict([lk.bmat([[P, A @ P], ["*", P]]) >> 0 for A in (a * first, b * second)]))

    return lk.study([common], grid={"a": AXIS, "b": AXIS}, workers=1).statuses["common"]


def theirs(*shapes):
    P, margin, sizes = cp.Variable((STATES, STATES), symmetric=True), cp.Variable(), cp.Parameter(2)
    blocks = [cp.bmat([[P, sizes[k] * (A @ P)], [sizes[k] * (A @ P).T, P]]) for k, A in enumerate(shapes)]
    problem = cp.Problem(cp.Maximize(margin), [*(M >> margin * np.eye(2 * STATES) for M in blocks), cp.trace(P) == 1])
    margins = np.zeros((len(AXIS),) * 2)
    for place in np.ndindex(margins.shape):
        sizes.value = AXIS[list(place)]
        margins[place] = problem.solve(cp.CLARABEL)
    return margins


def timed(function, shapes):
    start = time.process_time()
    return function(*shapes), time.process_time() - start


def maps():
    yield "Milliseconds for each point", "Over the time of CVXPY", "Verdicts that differ or lack"
    times, ratios, differences = [], [], 0
    for seed in SEEDS:
        shapes = np.random.default_rng(seed).normal(size=(2, STATES, STATES))
        shapes /= abs(np.linalg.eigvals(shapes)).max(axis=1)[:, None, None]
        (statuses, own), (margins, other) = timed(ours, shapes), timed(theirs, shapes)
        differences += (statuses != np.where(margins > 0, "optimal", "infeasible"))[abs(margins) > 1e-5].sum()
        times, ratios = [*times, 1e3 * own / margins.size], [*ratios, own / other]
    yield spread(times, ".1f"), spread(ratios, ".2f"), differences


if __name__ == "__main__":
    tables.run({"maps": maps}, ())
