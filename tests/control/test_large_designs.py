"""Searches for large plants. Most here are small, so that the dense search and python-control can judge them."""

import tracemalloc

import control
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from networks import convoy, machines, masses, platoon
from support import assert_sound, dense, loop, true_norm

import lmikit as lk
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request import Result
from lmikit.control.search import bfgs

SPARSE = {"objective": "h2", "lyapunov": "sparse"}


def rooms(count, dt=0):
    """Each has a slowly varying load, which only an integrator removes, and a thermometer with noise."""
    unit, walls = sp.eye_array(count), sp.csr_array(nx.laplacian_matrix(nx.path_graph(count)), dtype=float)
    A = sp.kron(unit, [[-0.1, 1], [0, -0.01]]) - 0.3 * sp.kron(walls, [[1, 0], [0, 0]])
    B, Bw = sp.kron(unit, [[1.0], [0]]), sp.kron(unit, [[0.3], [0.1]])
    A, B, Bw = (sp.eye_array(2 * count) + dt * A, dt * B, dt * Bw) if dt else (A, B, Bw)
    C, D = sp.kron(unit, [[1.0, 0], [0, 0]]), sp.kron(unit, [[0], [0.3]])
    plant = lk.Plant(A, B, Bw, C, D, dt=dt, Cy=sp.kron(unit, [[1.0, 0]]))
    return plant, lk.Network(nx.path_graph(count), 2, 1, measurement_sizes=1)


def assert_true(design):
    system = design.closed_loop()
    norm = control.norm(system, 2) if design.objective == "h2" else control.linfnorm(system, 1e-9)[0]
    assert (np.abs(system.poles()) - 1 if system.dt else system.poles().real).max() < 0
    assert design.norm == pytest.approx(norm, rel=1e-4)
    assert norm < design.bound < 1.02 * norm


def both(monkeypatch, system, **options):
    """The design of the dense search, and that of the sparse one."""
    reference = lk.synthesize(*system, **options)
    monkeypatch.setattr("lmikit.control.settings.DENSE_LIMIT", 0)
    design = lk.synthesize(*system, **options, lyapunov="sparse")
    assert design.status == "certified", design.message
    assert_true(design)
    return reference, design


@pytest.mark.parametrize("system", [masses(8), masses(8, 0), convoy(5), platoon(8)], ids=str)
def test_the_sparse_descent_ends_where_the_dense_one_does(system, monkeypatch):
    reference, design = both(monkeypatch, system, objective="h2", refine=True)
    assert design.refined
    assert design.norm < 1.0005 * reference.norm
    assert design.bound < 1.0001 * design.norm
    assert not dense(design.K)[~dense(system[1].gain_pattern)].any()


@pytest.mark.parametrize("dt", [0, 0.2])
def test_pi_and_its_stored_form(dt, monkeypatch, tmp_path):
    system, options = rooms(5, dt), {"objective": "h2", "feedback": "output", "controller": "pi"}
    reference, design = both(monkeypatch, system, **options)
    assert design.norm < 1.003 * reference.norm
    assert (design.values["Ki"].diagonal() < -0.01).all()
    assert design.gain_norm == pytest.approx(np.linalg.norm(dense(design.values["Kp"]), 2), rel=0.02)
    for name in "design.json", "design.mat":
        lk.save_design(design, tmp_path / name)
        assert (again := lk.load_design(tmp_path / name)).status == "certified"
        assert (again.bound, again.norm) == (design.bound, design.norm)
    for given, asked in (design, options), (design.controller, {"objective": "h2", "feedback": "output"}):
        assert lk.certify(*system, given, lyapunov="sparse", **asked).norm == pytest.approx(design.norm)
    assert lk.synthesize(*system, lyapunov="sparse", start=design, **options).norm <= design.norm


def shared(count):
    neighbours = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(count, count))
    return lk.kron(sp.eye_array(count), lk.full("own", 1, 2)) + lk.kron(neighbours, lk.full("next", 1, 2))


@pytest.mark.parametrize(("objective", "loss"), [("h2", 1.0005), ("hinf", 1.03)])
@pytest.mark.slow
def test_shared_gains(objective, loss, monkeypatch, tmp_path):
    reference, design = both(monkeypatch, masses(6), objective=objective, controller=shared(6))
    assert design.norm < loss * reference.norm
    assert dense(design.K)[3, 6:8] == pytest.approx(design.values["own"].ravel())
    lk.save_design(design, tmp_path / "design.json")
    assert lk.load_design(tmp_path / "design.json").values["next"] == pytest.approx(design.values["next"])


REQUESTS = {
    "decay": {"decay_rate": 0.9},
    "damping": {"require": [lk.Poles(damping=0.6)]},
    "level": {"gamma": 1.15},
    "limit": {"gain_limit": 1.0},
    "weight": {"objective": lk.H2(z=range(10), weight=control.tf(1, [1, 1])), "gain_limit": 3.0},
    "output": {"feedback": "output"},
}


@pytest.mark.parametrize("name", REQUESTS)
@pytest.mark.slow
def test_requirements_bind_and_hold(name, monkeypatch):
    system, options = (
        rooms(5) if name == "output" else masses(5, 0),
        {"objective": "h2", "refine": True} | REQUESTS[name],
    )
    reference = lk.synthesize(*system, **options)
    monkeypatch.setattr("lmikit.control.settings.DENSE_LIMIT", 0)
    design = lk.synthesize(*system, **options, lyapunov="sparse")
    assert design.status == "certified", design.message
    monkeypatch.undo()
    options.pop("refine")
    assert lk.certify(*system, design.K, **options).norm == pytest.approx(design.norm, rel=1e-6)
    assert design.norm < 1.03 * reference.norm


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.slow
def test_late_links_and_a_share_for_a_small_gain():
    plant, network = masses(5)
    assert_true(lk.synthesize(plant, lk.Network(network.graph, 2, 1, delay=2), **SPARSE))
    best, gentle = (lk.synthesize(plant, network, refine=True, within=within, **SPARSE) for within in (None, 0.05))
    assert gentle.bound <= 1.05 * best.bound
    assert gentle.gain_norm < 0.8 * best.gain_norm


@pytest.mark.usefixtures("all_are_large")
def test_an_unstable_plant_with_a_fixed_mode_ends_without_a_design():
    plant = lk.Plant.from_weights(np.diag([0.5, 1.0, -1.0]), np.diag([1.0, 0, 1]), 1, 1, dt=0)
    assert not lk.synthesize(plant, nx.path_graph(3), refine=True, **SPARSE)
    assert not lk.synthesize(plant, nx.path_graph(3), controller=lk.scalar("k") * np.eye(3), **SPARSE)


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize(
    "options",
    [{"marginal_modes": "keep"}, {"controller": "pi", "require": [lk.Margins(gain=2)]}, {"refine": "alternating"}],
)
def test_what_needs_dense_matrices_is_refused(options):
    with pytest.raises(lk.InputError, match="this size|too large"):
        lk.synthesize(*masses(4), **SPARSE, **options)


def test_between_the_sizes_the_check_is_dense_and_the_bound_tight(monkeypatch):
    monkeypatch.setattr("lmikit.control.settings.WIDE", 0)
    convex, refined = (lk.synthesize(*masses(8), refine=refine, **SPARSE) for refine in (False, True))
    for design in convex, refined:
        assert_sound(design)
        assert design.bound < 1.001 * design.norm
    assert refined.norm < convex.norm


@pytest.mark.slow
def test_a_long_chain_takes_the_sparse_path_unasked_and_forms_nothing_dense():
    plant, network = masses(count := 2500)
    tracemalloc.start()
    design = lk.synthesize(plant, network, objective="h2", controller=shared(count))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert design.norm < design.bound < 1.002 * design.norm
    assert peak < 8 * plant.states**2


@pytest.mark.parametrize("push", [0, 1.2], ids=["cut", "unstable"])
def test_a_dense_refinement_does_not_wait_for_its_lmi(push, monkeypatch):
    plant, network = machines(12)
    A = plant.A + push * np.kron(np.ones((12, 12)), [[0, 0], [1, 1]]) * np.random.default_rng(0).normal(size=(24, 24))
    plant = lk.Plant(A, plant.B, plant.Bw, plant.C, plant.D, dt=0)
    reference = lk.synthesize(plant, network, objective="h2", refine=True)
    for name in "LMI_LIMIT", "SLOW_SOLVES", "WIDE":
        monkeypatch.setattr(f"lmikit.control.settings.{name}", 0)
    monkeypatch.setattr(bfgs, "MOST_WHOLE", 0)
    monkeypatch.setattr(lk.Problem, "solve", None)
    design = lk.synthesize(plant, network, objective="h2", refine=True)
    assert_sound(design)
    assert design.lower_bound < design.norm < 1.005 * reference.norm
    cut = -control.lqr(A, plant.B, np.eye(24), np.eye(12))[0] * network.gain_pattern
    is_stable = np.linalg.eigvals(loop(plant, cut)[0]).real.max() < 0
    assert (is_stable, "cut to the pattern" in design.message) == (not push, not push)
    assert design.norm < (true_norm(plant, cut, "h2") if is_stable else 1.005 * reference.norm)


@pytest.mark.parametrize("plant", [platoon(15), masses(12, dt=0), masses(12)], ids=["platoon", "masses", "sampled"])
@pytest.mark.slow
def test_a_large_hinf_design_needs_no_lmi_and_no_huge_gain(plant, monkeypatch):
    """The dense LMI tells the optimum, which in continuous time takes an infinite gain."""
    reference = lk.synthesize(*plant, objective="hinf", method="invariant")
    monkeypatch.setattr("lmikit.control.settings.DENSE_LIMIT", 0)
    monkeypatch.setattr(lk.Problem, "solve", None)
    design = lk.synthesize(*plant, objective="hinf", lyapunov="sparse", refine=True)
    assert_true(design)
    assert design.norm < 1.02 * reference.norm
    assert design.gain_norm < 1e3


@pytest.mark.slow
def test_a_multiple_that_cannot_be_certified_gives_way_to_a_smaller_one(monkeypatch):
    monkeypatch.setattr("lmikit.control.settings.DENSE_LIMIT", 0)
    smooth = lk.synthesize(*platoon(15), **SPARSE, refine=True)

    def only_small(request, K, run):
        is_small = request.size_of(K) < 1.01 * smooth.gain_norm
        return certify_gain(request, K, run) if is_small else Result.out_of_time(request)

    monkeypatch.setattr("lmikit.control.search.local.certify_gain", only_small)
    design = lk.synthesize(*platoon(15), objective="hinf", lyapunov="sparse", refine=True)
    assert_true(design)
    assert design.gain_norm == pytest.approx(smooth.gain_norm, rel=1e-2)
