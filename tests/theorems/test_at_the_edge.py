"""Inclusions and implications, tested where the smaller set ends."""

import numpy as np
import pytest
from hypothesis import strategies

import lmikit as lk
from lmikit.testing import check_implication, check_inclusion, systems

INCLUSIONS = [
    ("diag", "ext"),
    ("diag", "clique"),
    ("ext", "clique_ext"),
    ("clique", "clique_ext"),
    ("clique_ext", "invariant"),
]
PAIRS = strategies.integers(0, 10**6).map(lambda seed: 0.2 * np.random.default_rng(seed).normal(size=(2, 3, 3)))


@pytest.mark.slow
@pytest.mark.parametrize(("small", "large"), INCLUSIONS)
def test_the_inclusions_hold_and_their_converses_are_refuted(small, large):
    check_inclusion(small, large, examples=8)
    with pytest.raises(AssertionError, match="counterexample"):
        check_inclusion(large, small, examples=25)


@pytest.mark.slow
def test_continuous_time():
    check_inclusion("ext", "invariant", systems=systems(dt=0, margin=0.8), examples=3)
    with pytest.raises(AssertionError, match="counterexample"):
        check_inclusion("invariant", "ext", systems=systems(dt=0))


def common(pair):
    P = lk.symmetric("P", 3)
    return lk.Problem(lk.strict([lk.bmat([[P, A @ P], ["*", P]]) >> 0 for A in pair]))


def slack(pair):
    """The condition of de Oliveira, Bernussou and Geromel."""
    G, Ps = lk.full("G", 3, 3), [lk.symmetric(f"P{i}", 3) for i in range(2)]
    blocks = [lk.bmat([[P, A @ G], ["*", lk.he(G) - P]]) for A, P in zip(pair, Ps, strict=True)]
    return lk.Problem(lk.strict([M >> 0 for M in blocks]))


def scale(pair, t):
    return t * pair


def test_a_true_implication_passes_also_between_equals():
    check_implication(common, slack, PAIRS, scale, examples=4)
    check_implication(common, common, PAIRS, scale, examples=4)


def test_a_counterexample_is_code_that_reproduces_it():
    with pytest.raises(AssertionError, match="counterexample") as refuted:
        check_implication(slack, common, PAIRS, scale)
    names = dict(globals())
    exec(str(refuted.value).split("\n\n")[1], names)
    assert common(names["draw"]).solve().status == "infeasible"


def test_a_run_that_tests_nothing_fails():
    with pytest.raises(AssertionError, match="Nothing was tested: common was infeasible for 3"):
        check_implication(common, slack, PAIRS.map(lambda pair: pair + 9 * np.eye(3)), examples=3)
