"""``within`` and ``gain_limit``."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from support import PAPER_METHODS, assert_sound, case, published, reference

import lmikit as lk

A, B = np.array([[0, 1, 0], [2, -0.1, 1], [0, 0, -3.0]]), np.array([[0], [0], [3.0]])
SERVO = lk.Plant.from_weights(A, B, 1, 1, dt=0)


def central_gain(gamma):
    X = scipy.linalg.solve_continuous_are(A, np.hstack([np.eye(3), B]), np.eye(3), np.diag([-(gamma**2)] * 3 + [1]))
    return -B.T @ X


def test_within_buys_the_central_gain():
    default, relaxed = lk.synthesize(SERVO), lk.synthesize(SERVO, within=0.01)
    for design in (default, relaxed):
        assert_sound(design)
        assert design.gain_norm == pytest.approx(np.linalg.norm(design.K, 2))
        assert design.fastest_pole == pytest.approx(np.abs(design.poles).max())
        assert design.gain_norm <= 1.2 * np.linalg.norm(central_gain(design.bound))
    assert default.gap <= 1e-3 < relaxed.gap <= 0.01
    assert ("within=0.01" in default.message, "gain norm" in str(default), "fastest pole" in str(default)) == (
        True,
    ) * 3


def test_the_freedom_under_a_level_goes_to_a_small_gain():
    level = 2 * lk.synthesize(SERVO).bound
    design = lk.synthesize(SERVO, gamma=level)
    assert_sound(design)
    assert design.bound <= level
    assert design.gain_norm <= 1.05 * np.linalg.norm(central_gain(level))


@pytest.mark.parametrize(("method", "form"), [*((m, "reduced") for m in PAPER_METHODS), ("clique_ext", "dilated")])
def test_each_method_keeps_to_its_own_set(method, form):
    plant, network = case("wheel")
    design = lk.synthesize(plant, network, method=method, form=form, within=0.05)
    assert_sound(design)
    assert design.bound <= 1.0501 * reference("wheel", method)
    assert design.gain_norm < 0.95 * lk.synthesize(plant, network, method=method).gain_norm
    assert lk.contains(plant, network, design.K, method=method, gamma=1.001 * design.bound)


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("objective", ["hinf", "h2", "stabilize"])
@pytest.mark.parametrize("dt", [0, 0.2])
def test_the_limit_is_kept(dt, objective, refine):
    plant = lk.Plant.from_weights([[0.3, 1], [0.5, 0.2]], np.eye(2), 10, 1, dt=0)
    plant, options = plant.discretize(dt) if dt else plant, {"objective": objective, "method": "ext", "refine": refine}
    design = lk.synthesize(plant, nx.empty_graph(2), gain_limit=1.3, **options)
    assert_sound(design)
    assert design.gain_norm <= 1.3
    if objective != "stabilize":  # both gains want to be as large as they may
        assert design.norm <= 1.01 * lk.certify(plant, None, -1.3 * np.eye(2), objective=objective).norm


def test_a_limit_that_no_gain_meets():
    design = lk.synthesize(lk.Plant.from_weights([[2]], [[1]], 1, 1, dt=0), gain_limit=1.5, refine=True)
    assert (design.status, "gain_limit" in design.message) == ("undecided", True)
    assert "above gain_limit" in lk.certify(SERVO, None, central_gain(1e3), gain_limit=1).message


def test_over_a_polytope_and_through_a_file(tmp_path):
    plants = [SERVO, lk.Plant.from_weights(A, 0.7 * B, 1, 1, dt=0)]
    design = lk.synthesize(plants, method="centralized", decay_rate=0.1, within=0.1, gain_limit=30)
    lk.save_design(design, tmp_path / "d.mat")
    for plant in plants:
        assert_sound(lk.load_design(tmp_path / "d.mat"), plant)
    assert design.gain_norm <= 30


def test_on_the_sparse_path(monkeypatch):
    monkeypatch.setattr("lmikit.control.settings.DENSE_LIMIT", 0)
    chain = lk.Plant.from_weights(
        sp.diags_array([0.2, 1, 0.2], offsets=[-1, 0, 1], shape=(12, 12)), sp.eye_array(12), 1, 1, dt=1
    )
    free, limited = (
        lk.synthesize(chain, nx.path_graph(12), method="diag", lyapunov="sparse", gain_limit=limit)
        for limit in (None, 0.8)
    )
    assert np.linalg.norm(limited.K.toarray(), 2) <= 0.8 < free.gain_norm


def test_the_decentralized_pendula():
    plant, network = lk.load(published("plants", "zheng_pendula3.npz"))
    default, relaxed = (lk.synthesize(plant, network, method="diag", within=share) for share in (None, 0.01))
    assert relaxed.gain_norm < default.gain_norm / 3 < 2e4
    assert "within" in default.message
