"""Plants from the literature. They are third-party data, read from the folder LMIKIT_DATA."""

import warnings

import control
import networkx as nx
import numpy as np
import pytest
from references import central_gain
from slycot.exceptions import SlycotResultWarning
from support import assert_sound, published, true_norm

import lmikit as lk


def plant(name):
    return lk.load(published("plants", f"{name}.npz"))


def compleib(name):
    return lk.load(published("compleib", f"{name}.npz"))


def riccati_gain(system):
    """The H2-optimal gain by SLICOT, where there is one and the loop is not near the edge of stability."""
    A, B, C, D = system.A, system.B, system.C, system.D
    if system.dt or system.Dw.any() or not system.has_norm or np.linalg.matrix_rank(D) < system.inputs:
        return None
    try:
        with warnings.catch_warnings(action="error", category=SlycotResultWarning):
            K, _, poles = control.lqr(A, B, C.T @ C, D.T @ D, C.T @ D)
    except (ArithmeticError, ValueError, SlycotResultWarning):
        return None
    return -K if poles.real.max() < -1e-5 and true_norm(system, -K, "h2") > 1e-6 else None


@pytest.mark.parametrize("share", range(4))
def test_centralized_h2_on_compleib(share):
    systems = [compleib(path.stem)[0] for path in sorted(published("compleib").glob("*.npz"))[share::4]]
    regular = [(system, K) for system in systems if system.states <= 30 and (K := riccati_gain(system)) is not None]
    assert len(regular) >= 15
    for system, K in regular:
        design, optimum = lk.synthesize(system, objective="h2"), true_norm(system, K, "h2")
        assert (design.bound, design.norm) == pytest.approx((optimum, optimum), rel=1e-3)
        assert design.gap <= 1e-3
        assert np.linalg.norm(design.K - K) <= 1e-4 * np.linalg.norm(K)
        squared = lk.formulate(system, objective="h2").problem.solve(tolerance=1e-5).objective
        assert squared == pytest.approx(optimum**2, rel=1e-3)


@pytest.mark.parametrize("name", ["AC1", "AC9", "NN11", "PAS", "DIS5"])
@pytest.mark.slow
def test_singular_and_discrete_plants_get_a_gain(name):
    design = lk.synthesize(*compleib(name), objective="h2")
    assert design.status == "certified"
    assert design.norm < design.bound


@pytest.mark.parametrize(("name", "objective"), [("AC9", "h2"), ("ROC5", "hinf"), ("UWV", "h2")])
@pytest.mark.slow
def test_an_optimum_of_zero_gives_a_small_bound(name, objective):
    assert lk.synthesize(*compleib(name), objective=objective).bound < 1e-3


def test_an_infinite_h2_norm_is_named():
    design = lk.synthesize(*compleib("HE6"), objective="h2")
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


def test_within_gives_a_small_gain_where_the_first_solve_for_it_stalls():
    plant = compleib("JE2")[0]
    design = lk.synthesize(plant, within=0.01)
    assert design.gain_norm <= 1.5 * np.linalg.norm(central_gain(plant, design.bound), 2)
