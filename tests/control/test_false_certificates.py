"""False claims must not be certified, and true ones must not be refused."""

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg as sl
import scipy.signal
import scipy.sparse as sp

import lmikit as lk

LAG, SAMPLED = lk.Plant([[-1]], [[1]], [[1]], [[1]], dt=0), lk.Plant([[0.5]], [[1]], [[1]], [[1]], dt=0.3)


@pytest.mark.parametrize("goal", [lk.Hinf(below=1.1), lk.H2(below=14.6)], ids=["hinf", "h2"])
@pytest.mark.slow
def test_a_sparse_polytope_keeps_its_goals(goal):
    """The vertices have norms of 1.01 and 14.49. Halfway they are 1.27 and 14.8."""
    each, M = sp.eye(210), np.array([[0, 0.9], [0, 0]])
    first = sp.kron(each, [[1.0], [0]]).tocsr()
    plants = [lk.Plant(sp.kron(each, A).tocsr(), first, first, first.T, dt=1) for A in (M, M.T)]
    found = lk.certify(
        plants,
        lk.Network(nx.path_graph(210), 2, 1),
        0.01 * first.T,
        objective="stabilize",
        require=[goal],
        lyapunov="sparse",
    )
    assert found.status != "certified"


def test_a_kept_mode_stays_marginal_between_the_vertices():
    """Halfway, it is at +0.0125."""
    plants = [lk.Plant(np.diag([-0.1, -1]), [[b], [0]], [[0], [1]], [[0, 1]], dt=0, Cy=[[1 / b, 0]]) for b in (1, 0.5)]
    assert (
        lk.certify(plants, None, [[0.1]], feedback="output", objective="hinf", marginal_modes="keep").status
        != "certified"
    )


def test_a_required_h2_norm_is_finite_between_the_vertices():
    """D·K·Dyw is zero at the vertices alone."""
    plants = [lk.Plant([[-1]], [[1]], [[1]], [[1]], [[d]], dt=0, Cy=[[1]], Dyw=[[1 - d]]) for d in (0, 1)]
    found = lk.certify(plants, None, [[-0.5]], feedback="output", objective="stabilize", require=[lk.H2(below=10)])
    assert found.status != "certified"


@pytest.mark.parametrize(
    "form", [control.tf, lambda num, den: {"num": num, "den": den}, scipy.signal.lti], ids=["tf", "dict", "lti"]
)
@pytest.mark.parametrize(("order", "cutoff"), [(4, 1e-4), (6, 1e-3)])
def test_a_slow_filter_keeps_its_dynamics(form, order, cutoff):
    weight = form(*scipy.signal.butter(order, cutoff, analog=True))
    assert lk.certify(LAG, None, [[-1]], objective=lk.Hinf(weight=weight)).norm == pytest.approx(0.5, rel=1e-3)


def test_a_continuous_controller_is_not_taken_for_a_discrete_one():
    with pytest.raises(lk.InputError):
        lk.certify(SAMPLED, None, scipy.signal.lti([-0.1], [1, 0.5]).to_ss())


def test_a_continuous_plant_of_scipy_is_read():
    assert lk.Plant.from_statespace(scipy.signal.lti([1], [1, 0.5]).to_ss()).dt == 0


def test_sample_times_may_differ_by_rounding():
    assert lk.certify(SAMPLED, None, control.ss(0.5, 1, -0.1, 0, 0.1 * 3)).status == "certified"


@pytest.mark.parametrize(
    "plant",
    [
        lk.Plant([[0, 1], [0, -0.5]], [[1], [1]], np.eye(2), [[0, 1], [0, 0]], [[0], [1]], dt=0),
        lk.Plant([[1, -1.8], [0, 0.7]], [[0], [0.5]], [[2.7], [-0.1]], [[0, -0.9], [0, -0.9]], [[0.1], [-0.5]], dt=1),
    ],
    ids=["continuous", "discrete"],
)
def test_a_lower_bound_is_below_the_norm(plant):
    design = lk.synthesize(plant, objective="hinf", refine=True, marginal_modes="keep")
    assert 0 <= design.lower_bound <= design.norm * 1.001


def test_the_peak_of_an_input_does_not_depend_on_its_limit():
    plant = lk.Plant.from_weights([[0, 1], [-1, -0.1]], [[0], [1]], 1, 1, dt=0)
    found = lk.certify(plant, None, [[0, -0.3]], objective="h2", require=[lk.InputLimits([1000], [[1, 0]])])
    assert found.goals[-1].value == pytest.approx(0.22684, rel=1e-3)


def test_input_limits_are_proven_with_two_resonances():
    """|u| stays below 0.002."""
    plant = lk.Plant.from_weights(
        sl.block_diag([[0, 1], [-1, -0.002]], [[0, 100], [-100, -0.2]]), [[0], [1], [0], [1]], 1, 1, dt=0
    )
    limits = lk.InputLimits([0.0022], [[1, 0, 1, 0]])
    assert lk.certify(plant, None, [[0, -1e-3, 0, -1e-3]], objective="h2", require=[limits]).status == "certified"


def test_work_for_each_input_is_broken_off_when_the_time_is_up(monkeypatch):
    monkeypatch.setattr("lmikit.support.clock.GRACE", 0.0)
    plant, goals = lk.Plant.from_weights(-np.eye(3), np.eye(3), Q=1, R=1, dt=0), [lk.Margins(gain=1.5)]
    assert lk.certify(plant, None, -np.eye(3), require=goals)
    for late in (
        lk.certify(plant, None, -np.eye(3), require=goals, time_limit=0),
        lk.synthesize(plant, require=goals, time_limit=0),
    ):
        assert late.status == "undecided"
        assert "time limit" in late.message


def test_goals_whose_inequalities_do_not_fit_are_not_built(monkeypatch):
    monkeypatch.setenv("LMIKIT_MEMORY_GB", "0.2")
    plant = lk.Plant.from_weights(0.1 * sp.eye_array(500, format="csr"), sp.eye_array(500), Q=1, R=1, dt=0)
    network, goals = lk.Network(nx.path_graph(500), 1, 1), [lk.Margins(gain=1.5)]
    design = lk.synthesize(plant, network, objective="h2", method="diag", lyapunov="sparse", require=goals)
    assert "do not fit in memory" in design.message


def test_input_limits_of_a_sparse_plant_take_one_inequality():
    plant = lk.Plant.from_weights(0.1 * sp.eye_array(450, format="csr"), sp.eye_array(450), Q=1, R=1, dt=0)
    network, goals = lk.Network(nx.path_graph(450), 1, 1), [lk.InputLimits(10, [np.ones(450)])]
    options = {"objective": "h2", "method": "diag", "lyapunov": "sparse", "require": goals}
    assert len(lk.formulate(plant, network, **options).problem.constraints) < 12
    design = lk.synthesize(plant, network, **options)
    assert design
    assert np.abs(design.K @ np.ones(450)).max() <= 10
