import control
import networkx as nx
import numpy as np
import pytest
from support import assert_sound, case

import lmikit as lk


def test_dilation_matrices_by_hand():
    graph = nx.Graph([("a", "b"), ("b", "c")])
    graph.add_node("alone")
    network = lk.Network(graph, {"a": 1, "b": 2, "c": 1, "alone": 1}, [1, 0, 2, 1])
    assert network.cliques == [("a", "b"), ("b", "c"), ("alone",)]
    assert np.array_equal(network.E, np.eye(5)[[0, 1, 2, 1, 2, 3, 4]])
    assert np.array_equal(network.Eu, np.eye(4))
    np.testing.assert_allclose(network.U, np.eye(7) - network.E @ np.linalg.pinv(network.E), atol=1e-15)
    assert network.gain_pattern.astype(int).tolist() == [
        [1, 1, 1, 0, 0],
        [0, 1, 1, 1, 0],
        [0, 1, 1, 1, 0],
        [0, 0, 0, 0, 1],
    ]


def test_numbered_nodes_keep_their_numbers():
    assert lk.Network(nx.Graph([(2, 0), (0, 1)])).agents == (0, 1, 2)
    assert lk.Network(nx.MultiGraph([("z", (0, 1)), ("z", "z"), ((0, 1), "z")])).edges == [("z", (0, 1))]


@pytest.mark.parametrize(
    ("cliques", "message"),
    [
        ([[0, 1]], r"edge \(1, 2\) is in no clique|agent 2 is in no clique"),
        ([[0, 1, 2], [3]], "0 and 2 share a clique"),
        ([[0, 1], [1, 2]], "agent 3 is in no clique"),
        ([[0, 7]], "7, which is no node"),
        ("maximum", "Did you mean 'maximal'"),
    ],
)
def test_assumption_1(cliques, message):
    with pytest.raises(lk.InputError, match=message):
        lk.Network(nx.disjoint_union(nx.path_graph(3), nx.empty_graph(1)), cliques=cliques)


def test_a_network_tells_when_cliques_cannot_help():
    assert not lk.Network(nx.grid_2d_graph(3, 3)).cliques_help
    assert "cannot help" in lk.Network(nx.cycle_graph(5)).advice
    assert lk.Network(nx.wheel_graph(6)).cliques_help


def test_exponentially_many_cliques_are_refused():
    network = lk.Network(nx.turan_graph(60, 20))  # 3²⁰ of them
    with pytest.raises(lk.TooLargeError, match="invariant"):
        _ = network.cliques
    assert network.slack_pattern("invariant").sum() == 60


def test_masks_and_directed_graphs_go_through_invariant():
    plant = lk.Plant.from_weights([[1.2, 0, 0], [1, 0.5, 0], [0, 1, 1.1]], np.eye(3), 1, 1, dt=1)
    directed = lk.synthesize(plant, lk.Network(nx.DiGraph([(1, 0), (2, 1)])))
    mask = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1]], bool)
    assert_sound(directed)
    assert (directed.method, (directed.K != 0).tolist()) == ("invariant", mask.tolist())
    assert lk.synthesize(plant, mask).bound == pytest.approx(directed.bound, rel=1e-3)
    assert_sound(lk.synthesize(plant, np.diag([1, 0, 1])))
    with pytest.raises(lk.InputError, match="invariant"):
        lk.synthesize(plant, directed.network, method="clique")


def test_each_agent_has_its_law():
    plant, numbered = case("mixed-sizes")
    network = lk.Network(
        nx.relabel_nodes(numbered.graph, dict(enumerate("edcba"))), numbered.state_sizes, numbered.input_sizes
    )
    design, x = lk.synthesize(plant, network), np.random.default_rng(0).normal(size=9)
    states = dict(zip("edcba", np.split(x, np.cumsum(network.state_sizes)), strict=False))
    u = [sum(block @ states[j] for j, block in design.law(i).items()) for i in "edcba"]
    np.testing.assert_allclose(np.concatenate(u), design.K @ x)
    assert set(design.law("e")) == {"e", *network.graph["e"]}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lk.Plant(np.ones((2, 3)), np.ones(2), dt=1), "A is 2×3"),
        (lambda: lk.Plant(np.eye(2), np.ones((3, 1)), dt=1), "B is 3×1, but must have 2 rows"),
        (lambda: lk.Plant(np.eye(2), np.eye(2), C=np.eye(2), D=np.ones((1, 2)), dt=1), "D is 1×2, but must be 2×2"),
        (lambda: lk.Plant([[np.nan]], [[1]], dt=1), "A has NaN"),
        (lambda: lk.Plant([[1]], [[1]]), "sample time is missing"),
        (lambda: lk.Plant([[1e200]], [[1]], dt=1), "overflow"),
        (lambda: lk.synthesize(lk.Plant([[1]], [[1]], dt=1), pole_disk=(-5, 1)), "z-plane"),
        (lambda: lk.Plant([[1]], [[1]], dt=1).discretize(1), "already discrete"),
        (lambda: lk.Plant.from_weights([[1]], [[1]], -1, 1, dt=1), "Q must be"),
        (lambda: lk.synthesize(lk.Plant([[1]], [[1]], dt=1), nx.path_graph(2)), "does not match the plant"),
        (lambda: lk.synthesize(lk.Plant([[1]], [[1]], dt=1), objective="hinf"), "Bw and C"),
        (lambda: lk.synthesize(lk.Plant([[1]], [[1]], dt=1), method="ext"), "needs a network"),
        (lambda: lk.synthesize([lk.Plant([[1]], [[1]], dt=1), lk.Plant([[1]], [[1]], dt=0)]), "one sample time"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(lk.InputError, match=message):
        build()


def test_python_control_round_trip_and_sign():
    random = np.random.default_rng(0)
    system = control.ss(
        random.normal(size=(3, 3)) + np.eye(3),
        random.normal(size=(3, 3)),
        random.normal(size=(2, 3)),
        random.normal(size=(2, 3)),
    )
    plant, sampled = lk.Plant.from_statespace(system, controls=2), control.c2d(system, 0.1)
    assert np.array_equal(np.hstack([plant.Bw, plant.B]), system.B)
    np.testing.assert_allclose(np.hstack([plant.discretize(0.1).Bw, plant.discretize(0.1).B]), sampled.B)
    weighted, gain = (
        lk.Plant.from_weights(plant.A, plant.B, 2, 3, dt=0),
        control.lqr(plant.A, plant.B, 2 * np.eye(3), 3 * np.eye(2))[0],
    )
    design = lk.synthesize(weighted, objective="h2")
    np.testing.assert_allclose(design.K_negative_feedback, gain, atol=2e-2 * np.abs(gain).max())
    assert control.norm(design.closed_loop(), 2) == pytest.approx(design.norm)
    assert "u = −Kx" in lk.certify(weighted, None, gain).message


def test_plant_from_subsystems():
    one, two = lk.Plant([[1]], [[2]], dt=1), lk.Plant([[3, 4], [5, 6]], [0, 7], dt=1)
    plant = lk.Plant.from_subsystems({"a": one, "b": two}, {("b", "a"): [8, 9]})
    assert (plant.A.tolist(), plant.B.tolist()) == ([[1, 0, 0], [8, 3, 4], [9, 5, 6]], [[2, 0], [0, 0], [0, 7]])
