"""Fixed gains that lie in one set and not in another. With B = I and K = 0, the closed loop is A itself."""

import networkx as nx
import numpy as np
import pytest
from support import case, reference

import lmikit as lk

ROTATING = np.array([[1.2, 1], [-1, -0.6]])  # stable, but |A₁₁| > 1 rules out a diagonal Q or G
NEEDS_SLACK = np.array([[-0.9, 0.7, -0.9], [-0.3, -0.1, 0.9], [0.1, -0.5, -0.5]])  # from a seeded search
PAIR, APART, PATH = nx.path_graph(2), nx.empty_graph(2), nx.path_graph(3)


def embedded(block, rows):
    A = np.zeros((3, 3))
    A[np.ix_(rows, rows)] = block
    return A


@pytest.mark.parametrize(
    ("A", "graph", "inside", "outside"),
    [
        (ROTATING, PAIR, "clique", "diag"),
        (ROTATING, PAIR, "clique", "ext"),
        (ROTATING, PAIR, "clique_ext", "ext"),
        (NEEDS_SLACK, nx.empty_graph(len(NEEDS_SLACK)), "ext", "diag"),
        (NEEDS_SLACK, nx.empty_graph(len(NEEDS_SLACK)), "ext", "clique"),
        (NEEDS_SLACK, nx.empty_graph(len(NEEDS_SLACK)), "clique_ext", "clique"),
        (NEEDS_SLACK, nx.empty_graph(len(NEEDS_SLACK)), "clique_ext_nonconvex", "clique_nonconvex"),
        (embedded(ROTATING, [0, 1]), PATH, "clique_nonconvex", "clique"),
        (np.pad(ROTATING, (0, 2)), nx.cycle_graph(4), "clique_ext_nonconvex", "clique_ext"),
        (ROTATING, APART, "all", "clique_ext_nonconvex"),
        (ROTATING, APART, "all", "invariant"),
        (embedded(ROTATING, [0, 1]), lk.Network(nx.complete_graph(3), cliques="edges"), "invariant", "clique_ext"),
    ],
)
def test_inclusions_are_strict(A, graph, inside, outside):
    plant, K = lk.Plant(A, np.eye(len(A)), dt=1), np.zeros_like(A)
    assert lk.contains(plant, graph, K, method=inside).certificate.holds()
    assert lk.contains(plant, graph, K, method=outside).member is False


@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [("complete", "clique", "ext"), ("ring", "ext", "clique"), ("mixed-sizes", "clique_ext", "ext")],
)
def test_hinf_inclusions_are_strict(name, inside, outside):
    plant, network = case(name)
    K, gamma = lk.synthesize(plant, network, method=inside).K, (reference(name, inside) + reference(name, outside)) / 2
    assert lk.contains(plant, network, K, method=inside, gamma=gamma)
    assert not lk.contains(plant, network, K, method=outside, gamma=gamma)


def test_an_undecided_membership_is_no_bool():
    result = lk.contains(lk.Plant(ROTATING, np.eye(2), dt=1), PAIR, np.zeros((2, 2)), time_limit=0)
    with pytest.raises(lk.NoResultError, match="undecided"):
        bool(result)


def test_a_certificate_can_fail():
    certificate = lk.contains(lk.Plant(ROTATING, np.eye(2), dt=1), PAIR, np.zeros((2, 2)), method="clique").certificate
    assert not certificate._with("diag", certificate.matrices).holds()
    assert not certificate._with("clique", {"Q": np.eye(2)}).holds()
    with pytest.raises(lk.InputError, match="does not lie within"):
        certificate.into("ext")


def test_membership_in_continuous_time():
    p, network = case("mixed-sizes")
    plant = lk.Plant(p.A - np.eye(9), p.B, p.Bw, p.C, p.D, dt=0)
    design = lk.synthesize(plant, network, method="clique_ext")
    certificate = lk.contains(plant, network, design.K, gamma=1.1 * design.bound).certificate
    assert certificate.dilated().reduced().into("all").holds()


@pytest.mark.parametrize("seed", range(8))
def test_a_deadbeat_gain_is_in_every_set(seed):
    A, B = np.random.default_rng(seed).normal(size=(2, 3, 3))
    plant, K = lk.Plant(A, B, dt=1), -np.linalg.solve(B, A)
    for method in ("diag", "ext", "clique", "clique_ext"):
        certificate = lk.contains(plant, nx.complete_graph(3), K, method=method).certificate
        assert certificate.into("clique_ext").dilated().holds()
