"""Feedback from measured outputs, beside python-control."""

import json
import sys

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from support import case, is_positive, published, reference

import lmikit as lk
from lmikit.cli.main import main
from lmikit.control.search.multistart import Multistart

OUTPUT = {"feedback": "output"}


def regular(seed, n=3, m=1, p=1, dt=0, **more):
    """Noise on each state and measurement, and z = (x, u)."""
    random = np.random.default_rng(seed)
    A, B, Cy = (
        random.normal(size=(n, n)) / n**0.5 - 0.5 * np.eye(n),
        random.normal(size=(n, m)),
        random.normal(size=(p, n)),
    )
    plant = lk.Plant(
        A,
        B,
        np.eye(n, n + p),
        np.eye(n + m, n),
        np.eye(n + m, m, -n),
        dt=0,
        Cy=Cy,
        Dyw=0.3 * np.eye(p, n + p, n),
        **more,
    )
    return plant.discretize(dt) if dt else plant


def whole(plant):
    D = np.block([[plant.Dw, plant.D], [plant.Dyw, plant.Dyu]])
    return control.ss(plant.A, np.hstack([plant.Bw, plant.B]), np.vstack([plant.C, plant.Cy]), D, plant.dt)


def assert_sound(design, plant=None):
    """The loop is closed by python-control, with u = +Ky."""
    assert design.status == "certified", design.message
    plant = plant or design.plant
    loop = whole(plant).lft(design.controller, plant.inputs, plant.measurements)
    assert (np.abs(loop.poles()) - 1 if plant.dt else loop.poles().real).max() < 0
    if plant is design.plant:
        assert is_positive(
            design.P - loop.A.T @ design.P @ loop.A if plant.dt else -loop.A.T @ design.P - design.P @ loop.A
        )
    if design.objective != "stabilize":
        norm = control.linfnorm(loop, 1e-10)[0] if design.objective == "hinf" else control.norm(loop, 2)
        assert (design.lower_bound or 0) <= design.norm
        assert norm <= design.bound
    return loop


def chain(dt):
    """Three agents with two states each, of which each measures a mixture."""
    agent = lk.Plant([[0.2, 1], [0, -2]], [0, 1], np.eye(2), np.eye(3, 2), [0, 0, 1], dt=0, Cy=[[1, 0.4]])
    plant = lk.Plant.from_subsystems([agent] * 3, {(0, 1): 0.2 * np.eye(2), (2, 1): -0.2 * np.eye(2)})
    return plant.discretize(dt) if dt else plant, lk.Network(nx.path_graph(3), 2, 1, measurement_sizes=1)


@pytest.mark.parametrize("method", ["diag", "ext", "clique"])
def test_measuring_all_states_gives_state_feedback(method):
    plant, network = case("wheel")
    measured = lk.Plant(plant.A, plant.B, plant.Bw, plant.C, plant.D, plant.Dw, plant.dt, Cy=np.eye(plant.states))
    design = lk.synthesize(measured, network, method=method, **OUTPUT)
    assert design.bound == pytest.approx(reference("wheel", method), rel=1e-3)


@pytest.mark.parametrize("objective", ["stabilize", "hinf", "h2"])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_static_gains_keep_the_pattern_and_the_region(dt, objective):
    plant, network = chain(dt)
    design = lk.synthesize(plant, network, objective=objective, decay_rate=0.1, **OUTPUT)
    poles = assert_sound(design).poles()
    assert (np.log(np.abs(poles)) / dt if dt else poles.real).max() < -0.1
    assert (design.K.shape, design.K[0, 2], design.K[2, 0], list(design.law(0))) == ((3, 3), 0, 0, [0, 1])


def test_state_feedback_stays_the_default():
    assert lk.synthesize(chain(0.1)[0]).K.shape == (3, 6)


@pytest.mark.parametrize(("objective", "dt"), [("hinf", 0), ("h2", 0.2)])
def test_the_search_finds_the_best_scalar_gain(objective, dt):
    plant = regular(1, dt=dt, Dyu=[[0.3]])
    design = lk.synthesize(plant, objective=objective, refine=True, **OUTPUT)
    assert_sound(design)
    scan = [lk.certify(plant, None, [[k]], objective=objective, **OUTPUT).norm for k in np.linspace(-3, 3, 61)]
    assert design.norm <= 1.001 * min(filter(None, scan))


def test_a_polytope_in_which_actuators_and_sensors_vary(tmp_path):
    def vertex(share):
        return lk.Plant(
            [[0.5, 1], [0, 0.3]], [0, 1 + share], np.eye(2), np.eye(3, 2), [0, 0, 1], dt=1, Cy=[[1 - share / 2, 1]]
        )

    design = lk.synthesize([vertex(0), vertex(0.5)], **OUTPUT)
    lk.save_design(design, tmp_path / "d.json")
    for share in np.linspace(0, 0.5, 5):
        assert_sound(lk.load_design(tmp_path / "d.json"), vertex(share))


@pytest.mark.parametrize("seed", range(3))
def test_full_order_reaches_the_riccati_optima(seed):
    plant = regular(seed, 4, 2, 2, Dyu=0.2 * np.ones((2, 2)))
    design = lk.synthesize(plant, order="full", within=0.01, **OUTPUT)
    assert_sound(design)
    optimum = control.hinfsyn(whole(plant), 2, 2)[2]
    assert (design.lower_bound, design.norm) == (pytest.approx(optimum, rel=1e-3), pytest.approx(optimum, rel=0.011))
    design = lk.synthesize(plant, objective="h2", order="full", **OUTPUT)
    assert_sound(design)
    assert design.norm == pytest.approx(control.norm(whole(plant).lft(control.h2syn(whole(plant), 2, 2)), 2), rel=1e-3)


@pytest.mark.parametrize("objective", ["stabilize", "hinf", "h2"])
@pytest.mark.parametrize("dt", [0, 0.01, 0.5])
def test_full_order_without_noise_or_cost_of_control(dt, objective):
    plant = lk.Plant([[0, 1], [1, 0]], [0, 1], [[1], [0.5]], [[-1, 1]], dt=0, Cy=[[1, 0]])
    design = lk.synthesize(
        plant.discretize(dt) if dt else plant, objective=objective, order="full", decay_rate=0.2, **OUTPUT
    )
    assert_sound(design)
    assert design.controller.nstates == 2


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_weighted_plant_from_python_control():
    s = control.tf("s")
    weighted = control.augw(
        control.ss((s + 3) / (s - 1) * (s + 1) / (s + 2)),
        control.ss((s / 2 + 1) / (s + 0.01)),
        control.ss([], [], [], 0.1),
    )
    design = lk.synthesize(
        lk.Plant.from_statespace(weighted, controls=1, measurements=1), order="full", within=0.01, **OUTPUT
    )
    assert isinstance(design.controller, control.StateSpace)
    assert design.plant.Dyu.item() == -1
    assert (
        control.linfnorm(weighted.lft(design.controller))[0]
        <= design.bound
        <= 1.011 * control.hinfsyn(weighted, 1, 1)[2]
    )


@pytest.mark.slow
def test_each_agent_gets_its_own_states(tmp_path, monkeypatch):
    """No static gain on positions damps a pair of masses."""
    monkeypatch.setattr("lmikit.control.plan._multistart", lambda *_: Multistart(3, 1, 1, 1))
    mass = lk.Plant(
        [[0, 1], [0, 0]], [0, 1], [[0, 0], [1, 0]], np.diag([1, 0]), [0, 1], dt=0, Cy=[[1, 0]], Dyw=[[0, 0.1]]
    )
    plant = lk.Plant.from_subsystems([mass] * 2, {(0, 1): [[0, 0], [0.5, 0]]})
    network = lk.Network(nx.DiGraph([(0, 1)]), 2, 1)
    assert not lk.synthesize(plant, network, objective="stabilize", **OUTPUT)
    design = lk.synthesize(plant, network, order=1, gain_limit=15, **OUTPUT)
    assert_sound(design)
    controller = design.controller
    assert [controller.A[0, 1], controller.A[1, 0], controller.C[0, 1], controller.C[1, 0], controller.B[1, 0]] == [
        0
    ] * 5
    assert design.gain_norm == pytest.approx(control.linfnorm(controller, 1e-9)[0], rel=1e-5)
    assert design.gain_norm <= 15
    assert design.norm < 1.5 * design.lower_bound
    assert lk.certify(plant, network, controller, **OUTPUT).norm == pytest.approx(design.norm)
    assert len(lk.plot.overview(design).axes) == 6
    for name in ("d.json", "d.mat"):
        lk.save_design(design, tmp_path / name)
        np.testing.assert_array_equal(lk.load_design(tmp_path / name).controller.B, controller.B)
    with pytest.raises(lk.NoResultError, match="design.controller"):
        _ = design.K
    monkeypatch.setitem(sys.modules, "control", None)
    np.testing.assert_array_equal(design.controller.A, controller.A)


@pytest.mark.parametrize("order", [0, 1, "full"])
def test_an_undetectable_mode_is_named(order):
    diagnosis = lk.synthesize(lk.Plant(np.diag([2, -1]), [1, 1], Cy=[[0, 1]], dt=0), order=order, **OUTPUT).diagnosis
    assert (diagnosis.cause, diagnosis.modes) == ("undetectable", (2,))


def test_a_fixed_mode_is_named_with_the_edge_that_frees_it():
    plant = lk.Plant(scipy.linalg.block_diag(2, -1, -1), [[1, 0], [1, 0], [0, 1]], Cy=[[0, 1, 0], [1, 0, 1]], dt=0)
    diagnosis = lk.synthesize(plant, nx.empty_graph(2), order=2, **OUTPUT).diagnosis
    assert (diagnosis.cause, diagnosis.modes, diagnosis.edges) == ("fixed_mode", (2,), ((0, 1),))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 1}, 'feedback="output"'),
        ({"order": "ful", **OUTPUT}, "Did you mean 'full'"),
        ({"network": nx.path_graph(2), **OUTPUT}, "measurement_sizes"),
        ({"plant": lk.Plant.from_weights([[1]], [[1]], 1, 1, dt=0), **OUTPUT}, "Cy"),
        ({"objective": "stabilize", "within": 0.1}, "gain_limit"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(lk.InputError, match=message):
        lk.synthesize(**{"plant": regular(0)} | options)


def test_the_command_and_a_stored_sweep(tmp_path, capsys):
    plant = regular(1)
    names = {"A": "A", "B2": "B", "B1": "Bw", "C1": "C", "D12": "D", "C2": "Cy", "D21": "Dyw", "Ts": "dt"}
    np.savez(tmp_path / "p.npz", **{key: getattr(plant, name) for key, name in names.items()})
    options = ["--feedback", "output", "--order", "full", "--within", "0.02", "--gain-limit", "100", "--json"]
    assert main(["design", str(tmp_path / "p.npz"), *options, "-o", str(tmp_path / "d.json")]) == 0
    assert main(["check", str(tmp_path / "d.json"), "--decay-rate", "1e-3", "--json"]) == 0
    designed, checked = map(json.loads, capsys.readouterr().out.splitlines())
    assert (checked["controller"], checked["norm"]) == (designed["controller"], pytest.approx(designed["norm"]))
    jobs = {"state": {"plant": plant}, "within": {"plant": plant, "within": 0.1}, "output": {"plant": plant, **OUTPUT}}
    assert len({design.bound for design in lk.sweep(jobs, tmp_path / "sweep", workers=1).values()}) == 3
    assert len(list((tmp_path / "sweep").iterdir())) == 3


@pytest.mark.parametrize(("name", "norm"), [("AC15", 15.2), ("HE1", 0.154)])
def test_published_static_gains(name, norm):
    design = lk.synthesize(lk.load(published("compleib", f"{name}.npz"))[0], refine=True, **OUTPUT)
    assert_sound(design)
    assert design.norm <= 1.01 * norm
    assert design.gain_norm < 1e4  # the optimum of HE1 is at infinity
