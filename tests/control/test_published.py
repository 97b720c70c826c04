"""Plants from the literature. They are third-party data, read from the folder LMIKIT_DATA."""

import json

import networkx as nx
import pytest
from support import assert_sound, published

import lmikit as lk


def plant(name):
    return lk.load(published("plants", f"{name}.npz"))


@pytest.mark.parametrize("share", range(4))
def test_centralized_h2_on_compleib(share):
    optima = json.loads(published("plants", "h2-optima.json").read_text())
    assert len(optima) == 71
    for name in sorted(optima)[share::4]:
        design = lk.synthesize(*plant(name), objective="h2")
        assert (name, design.bound, design.norm) == (name, *[pytest.approx(optima[name], rel=1e-2)] * 2)
        assert design.gap <= 1e-3


@pytest.mark.parametrize("name", ["AC1", "AC9", "NN11", "PAS", "DIS5"])
def test_singular_and_discrete_plants_get_a_gain(name):
    design = lk.synthesize(*plant(f"compleib_{name}"), objective="h2")
    assert design.status == "certified"
    assert design.norm < design.bound


def test_an_infinite_h2_norm_is_named():
    design = lk.synthesize(*plant("compleib_HE6"), objective="h2")
    assert (design.status, design.diagnosis.cause) == ("infeasible", "infinite_norm")


@pytest.mark.parametrize(
    ("name", "norm"), [("pendula3", 6.647489), ("microgrid5_scaled", 16.415641), ("microgrid5_stiff", 17.48789)]
)
def test_refined_h2_is_no_worse_than_published(name, norm):
    design = lk.synthesize(*plant(f"zheng_{name}"), objective="h2", refine=True)
    assert_sound(design)
    assert not design.network.edges
    assert design.lower_bound <= design.norm <= norm


def test_the_counterexample_is_stabilized_by_the_search():
    assert lk.synthesize(*plant("zheng_counterexample"), method="diag").diagnosis.cause == "relaxation"
    assert_sound(lk.synthesize(*plant("zheng_counterexample"), refine=True))


def test_the_fixed_mode_is_named_with_an_edge_that_frees_it():
    system, network = plant("fixed_mode3")
    diagnosis = lk.synthesize(system, network).diagnosis
    assert (diagnosis.cause, diagnosis.modes) == ("fixed_mode", (pytest.approx(0.1),))
    graph = nx.empty_graph(3, nx.DiGraph)
    graph.add_edge(*diagnosis.edges[0])
    assert_sound(lk.synthesize(system, lk.Network(graph, network.state_sizes, network.input_sizes), refine=True))


def test_the_directed_hierarchy_is_stabilized():
    system, network = plant("zheng_hierarchical8")
    assert network.directed
    assert_sound(lk.synthesize(system, network, objective="stabilize"))
