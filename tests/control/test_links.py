"""The choice of the communication graph."""

from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from support import assert_sound, dense, published, true_norm

import lmikit as lk
from lmikit.io.pictures import new_figure

ALL = nx.complete_graph(3)


def agents(seed, dt=0, count=3):
    A = np.random.default_rng(seed).normal(size=(count, count)) * (0.3 if dt else 0.8) - 0.3 * np.eye(count)
    return lk.Plant.from_weights(A, np.eye(count), 1, 1, dt=dt)


def links_of(design):
    return set(design.network.graph.to_directed().edges)


def best_h2(plant, links):
    """By SciPy alone, over the entries of a pattern."""
    mask = np.eye(plant.states, dtype=bool)
    mask[tuple(np.transpose(list(links)))] = True

    def norm(x):
        K = np.zeros(mask.shape)
        K[mask] = x
        A, C = plant.A + K, plant.C + plant.D @ K
        if (np.abs(np.linalg.eigvals(A)) - 1 if plant.dt else np.linalg.eigvals(A).real).max() >= 0:
            return 1e3
        X = (
            scipy.linalg.solve_discrete_lyapunov(A, np.eye(3))
            if plant.dt
            else scipy.linalg.solve_lyapunov(A, -np.eye(3))
        )
        return np.sqrt(np.trace(C @ X @ C.T))

    return scipy.optimize.minimize(norm, -3.0 * (not plant.dt) * np.eye(3)[mask]).fun


@pytest.mark.parametrize(("seed", "dt"), [(0, 0), (1, 0), (2, 1), (3, 1)])
def test_it_finds_the_graph_that_trying_all_finds(seed, dt):
    plant = agents(seed, dt)
    norms = {links: best_h2(plant, links) for links in combinations(permutations(range(3), 2), 2)}
    design = lk.sparsify(plant, ALL, objective="h2", links=2)
    assert_sound(design)
    assert links_of(design) == set(min(norms, key=norms.get))
    assert design.norm == pytest.approx(min(norms.values()), rel=1e-4)
    assert design.lower_bound == pytest.approx(best_h2(plant, permutations(range(3), 2)), rel=1e-4)
    assert "heuristic" in design.message


def test_within_keeps_the_fewest_links_of_the_whole_curve():
    plant, graph = agents(4, count=4), nx.complete_graph(4)
    curve, design = (lk.sparsify(plant, graph, objective="h2", **goal) for goal in ({}, {"within": 0.01}))
    norms = [true_norm(plant, each.K, "h2") for each in curve.values()]
    assert norms == sorted(norms, reverse=True)
    assert [len(links_of(each)) for each in curve.values()] == list(curve)
    assert (max(curve), norms[-1]) == (12, pytest.approx(curve.lower_bound, rel=1e-4))
    assert links_of(design) == links_of(curve.choose(within=0.01))
    assert design.norm <= 1.01 * norms[-1] < curve.choose(links=len(links_of(design)) - 1).norm
    assert len(str(curve).splitlines()) == len(curve) + 2

    drawn, beside = lk.plot.tradeoff(curve, new_figure(1, 1), links=5).axes
    np.testing.assert_allclose(drawn.lines[0].get_xydata(), np.transpose([list(curve), norms]), rtol=1e-5)
    assert beside.get_title().startswith("5 links")


def test_only_possible_links_are_chosen_and_costs_count():
    plant, path = agents(0), nx.path_graph(3)
    (cheap,) = links_of(lk.sparsify(plant, path, objective="h2", links=1))
    assert path.has_edge(*cheap)
    other = links_of(lk.sparsify(plant, path, objective="h2", links=2.5, costs={cheap: 3}))
    assert other == set(path.to_directed().edges) - {cheap, cheap[::-1]}
    free = lk.sparsify(plant, path, objective="h2", links=0, costs=[[0, 0, 1], [1, 0, 1], [1, 1, 0]])
    assert links_of(free) == {(0, 1)}


def test_both_ways_with_hinf_in_discrete_time(tmp_path):
    plant = agents(5, dt=1)
    design = lk.sparsify(plant, ALL, links=1, both_ways=True)
    assert_sound(design)
    assert (design.objective, design.network.directed, len(design.network.edges)) == ("hinf", False, 1)
    for edge in ALL.edges:
        graph = nx.empty_graph(3)
        graph.add_edge(*edge)
        assert design.norm <= 1.005 * lk.synthesize(plant, lk.Network(graph)).norm
    lk.save_design(design, tmp_path / "d.json")
    loaded = lk.load_design(tmp_path / "d.json")
    assert (loaded.status, loaded.network.edges) == ("certified", design.network.edges)


def test_without_a_network_each_entry_is_a_link():
    design = lk.sparsify(agents(6), objective="h2", links=4)
    assert_sound(design)
    assert np.count_nonzero(design.K) == 4


def test_the_other_requirements_hold():
    plant = agents(7)
    weaker = lk.Plant(plant.A, 0.8 * plant.B, plant.Bw, plant.C, plant.D, dt=0)
    design = lk.sparsify(
        [plant, weaker], nx.path_graph(3), objective="h2", links=1, decay_rate=1.0, gain_limit=6, time_limit=5
    )
    for vertex in (plant, weaker):
        assert_sound(design, vertex)
        assert np.linalg.eigvals(vertex.A + vertex.B @ design.K).real.max() <= -1
    assert np.linalg.norm(design.K, 2) <= 6
    assert len(links_of(design)) <= 1


@pytest.mark.parametrize("order", [0, 1])
def test_output_feedback(order):
    given = agents(8, dt=1)
    plant = lk.Plant(given.A, given.B, given.Bw, given.C, given.D, Cy=[[1, 0, 0], [0, 1, 1]], dt=1)
    network = lk.Network(nx.complete_graph(2), [1, 2], [1, 2], measurement_sizes=1)
    design = lk.sparsify(plant, network, objective="h2", links=1, feedback="output", order=order)
    ((reader, _),), controller = links_of(design), design.controller
    assert not (controller.D[1:, 0] if reader == 0 else controller.D[0, 1]).any()
    A = np.block(
        [[plant.A + plant.B @ controller.D @ plant.Cy, plant.B @ controller.C], [controller.B @ plant.Cy, controller.A]]
    )
    C = np.hstack([plant.C + plant.D @ controller.D @ plant.Cy, plant.D @ controller.C])
    X = scipy.linalg.solve_discrete_lyapunov(A, np.diag([1.0] * 3 + [0.0] * 2 * order))
    assert design.lower_bound <= np.sqrt(np.trace(C @ X @ C.T)) == pytest.approx(design.norm)


def test_too_few_links_get_a_clear_answer():
    # In each of two pairs, the unstable state is driven only by the other agent's input.
    pair, graph = lk.Plant.from_weights(np.diag([2.0, -1.0]), [[0, 1], [0, 0]], 1, 1, dt=0), nx.complete_graph(4)
    plant = lk.Plant.from_subsystems([pair, pair], {})
    design = lk.sparsify(plant, graph, objective="h2", links=1)
    assert (design.status, design.diagnosis.cause) == ("infeasible", "fixed_mode")
    assert "raise links to 2" in design.message
    assert links_of(lk.sparsify(plant, graph, objective="h2", links=2)) == {(1, 0), (3, 2)}


def test_without_a_fixed_mode_a_failure_is_undecided():
    plant = lk.Plant.from_weights(np.diag([1.0, 2.0]), [[0, 1], [1, 0]], 1, 1, dt=0)  # no diagonal K moves the trace
    design = lk.sparsify(plant, nx.complete_graph(2), objective="h2", links=0)
    assert (design.status, "raise links to 1" in design.message) == ("undecided", True)


def test_a_plant_that_no_graph_stabilizes():
    plant = lk.Plant.from_weights(np.diag([1.0, 2.0]), np.diag([1.0, 0.0]), 1, 1, dt=0)
    curve = lk.sparsify(plant, nx.complete_graph(2), objective="h2")
    assert (len(curve), "Even with all possible links" in curve.message) == (0, True)
    with pytest.raises(lk.NoResultError, match="nothing to draw"):
        lk.plot.tradeoff(curve)


def test_a_time_limit_returns_the_best_so_far():
    lines = []
    curve = lk.sparsify(agents(9, count=12), objective="h2", time_limit=0.3, progress=lines.append)
    assert ("time limit" in curve.message, bool(lines)) == (True, True)
    assert_sound(curve.choose(within=0))


@pytest.mark.slow
def test_round_off_is_not_taken_for_a_small_norm():
    plant = lk.load(published("plants", "zheng_pendula3.npz"))[0]
    design = lk.sparsify(plant, objective="h2", links=12)
    assert design.norm < 6.44  # the decentralized gain has 12 entries, and the norm 6.4303
    assert np.count_nonzero(dense(design.K)) == 12


@pytest.mark.parametrize(
    ("network", "options", "cause"),
    [
        (ALL, {"links": 1, "within": 0.1}, "either links or within"),
        (ALL, {"links": 1.5}, "whole number"),
        (ALL, {"within": -1}, "within"),
        (ALL, {"objective": "stabilize"}, "chosen by a norm"),
        (ALL, {"costs": {(0, 7): 1}}, "no possible link"),
        (ALL, {"costs": np.ones((2, 2))}, "3×3"),
        (None, {"both_ways": True}, "needs agents"),
        (nx.empty_graph(3), {}, "no edges"),
    ],
)
def test_bad_input(network, options, cause):
    with pytest.raises(lk.InputError, match=cause):
        lk.sparsify(agents(0), network, **options)
