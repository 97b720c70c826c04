"""Setpoints and simulation, judged by python-control on a loop that is built from the design's named values."""

import json
from itertools import combinations

import control
import networkx as nx
import numpy as np
import pytest
from handed_over import DESIGNS, designed, new_servo, servo, tanks, whole_loop
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import lmikit as lk
from lmikit import verify
from lmikit.cli.main import main


def from_setpoints(design, tracked):
    """From r to the tracked outputs and u, under u = Kp·y + Ki·∫(y − r) + Kr·r + Kd·s/(Tf·s + 1)·y."""
    plant, values, dt = design.plant, design.values, design.plant.dt
    (n, m), count = plant.B.shape, len(tracked)
    reads = plant.Cy if values["Kp"].shape[1] == 2 else np.eye(n)
    x, integral, filtered, r = np.split(np.eye(n + 2 * count + m), [n, n + count, n + count + m])
    Tf = values.get("Tf", np.ones(m))[:, None]
    derivative = (values.get("Kd", 0 * values["Kp"]) @ reads @ x - filtered) / Tf
    u = values["Kp"] @ reads @ x + values["Ki"] @ integral + values["Kr"] @ r + derivative
    own = np.vstack([plant.Cy[tracked] @ x - r, derivative])
    step = np.vstack([plant.A @ x + plant.B @ u, np.vstack([integral, filtered]) + dt * own if dt else own])
    return control.ss(*np.hsplit(step, [-count]), *np.hsplit(np.vstack([plant.Cy[tracked] @ x, u]), [-count]), dt)


@pytest.mark.parametrize(
    ("make", "name", "dt"),
    [
        *((servo, name, dt) for name in ("pi", "pid", "states") for dt in (0, 0.25)),
        (new_servo, "two pumps", 0.25),
        pytest.param(new_servo, "states", 0, marks=pytest.mark.slow),
    ],
)
def test_the_step_responses_keep_to_the_specification(make, name, dt, tmp_path):
    design, tracked = make(name, dt), [1] if name == "two pumps" else [0, 1]
    loop, times, unit = from_setpoints(design, tracked), np.arange(0, 100, dt or 0.02), np.eye(len(tracked))
    y = control.step_response(loop[: len(tracked), :], times, squeeze=False).outputs
    assert (y.max(axis=2) * unit).max() <= 1.05
    assert np.abs(y - unit[..., None])[..., times >= 8].max() <= 0.02
    assert design.simulate(100, w=[1, 0, 0, 0]).y[-1, tracked] == pytest.approx(0, abs=0.01)
    r = np.outer(np.cos(times), range(1, len(tracked) + 1))[:200]
    run, right = design.simulate(times[:200], r), control.forced_response(loop, times[:200], r.T).outputs.T
    assert np.hstack([run.y[:, tracked], run.u]) == pytest.approx(right, abs=1e-9)
    assert design.simulate(times[:200], r, limits=1e3).u == pytest.approx(run.u, abs=1e-5)
    for path in tmp_path / "design.json", tmp_path / "design.mat":
        lk.save_design(design, path)
        assert (lk.load_design(path).values["Kr"] == design.values["Kr"]).all()
    status, lines = verify.report(design.save_proof(tmp_path / "proof.json"))
    assert (status, any(line.startswith("Not covered: Tracking") for line in lines)) == (0, True)
    assert control.norm(design.closed_loop(), 2) == pytest.approx(design.norm)


@pytest.mark.parametrize("damping", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("pace", [1e-3, 1, 1e4])
def test_the_overshoot_of_a_second_order_loop_is_decided_at_its_edge(damping, pace):
    plant, controller = lk.Plant([[-2 * damping * pace]], [[pace]], Cy=[[1]], dt=0), control.tf(-pace, [1, 0])
    overshoot = np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
    for factor, status in (1.001, "certified"), (0.999, "infeasible"):
        goal = lk.Tracking(overshoot=factor * overshoot)
        assert lk.certify(plant, None, controller, feedback="output", require=[goal]).status == status


def test_a_late_swing_is_found():
    """A slow resonance leaves the band only at a hundred times the settling time."""
    s = control.tf("s")
    wanted = 1 / (s + 1) + 0.03 * 1e-3 * s / (s**2 + 2e-5 * s + 1e-6) / (s + 1)
    system = control.ss(control.minreal(s * wanted / (1 - wanted), 1e-9, verbose=False) / (s / 1e3 + 1))
    plant = lk.Plant(system.A, system.B, Cy=system.C, dt=0)
    found = lk.certify(plant, None, -1 / s, feedback="output", require=[lk.Tracking(settling=10)])
    assert (found.status, "at the time 15" in found.message) == ("infeasible", True), found.message


def test_a_design_with_setpoints_is_sampled_and_checked_again():
    design, asked = servo("pi", 0), {"feedback": "output", "objective": "h2"}
    sampled = lk.certify(*tanks(), design, **asked, require=[lk.Tracking(settling=12)]).discretize(0.05)
    assert np.abs(sampled.simulate(30, [1, 0]).y[240:] - [1, 0]).max() <= 0.02
    assert lk.certify(*tanks(), design, **asked).norm == pytest.approx(design.norm)
    assert lk.certify(*tanks(), design, **asked, require=[lk.Tracking(settling=8.1)])
    assert lk.certify(*tanks(), design, **asked, require=[lk.Tracking(settling=7)]).status == "infeasible"
    assert design.law("left").input_labels == ["y[0]", "y[1]", "r[0]", "r[1]"]
    assert design.controller.ninputs == 2


@pytest.mark.parametrize("name", DESIGNS)
def test_each_kind_of_controller_is_simulated_as_by_python_control(name):
    design, random = designed(name), np.random.default_rng(0)
    w, x0, loop = random.normal(size=(50, 3)), random.normal(size=6), whole_loop(design)
    right = control.forced_response(loop, U=w.T, X0=np.pad(x0, (0, loop.nstates - 6))).outputs.T
    run = design.simulate(0.2 * np.arange(50), w=w, x0=x0)
    assert np.hstack([run.x, run.u]) == pytest.approx(right, abs=1e-9)
    assert design.simulate([0, 1, 3], x0=x0).x == pytest.approx(design.simulate(3, x0=x0).x[[0, 5, 15]])


def test_a_run_under_loss_has_the_certified_variance():
    graph = nx.path_graph(3)
    plant = lk.Plant.from_weights(np.eye(3) + 0.6 * nx.to_numpy_array(graph), np.eye(3), Q=1, R=0.1, dt=1)
    design, w = lk.synthesize(plant, lk.Network(graph, loss=0.3)), np.random.default_rng(1).normal(size=(6000, 3))
    assert np.sqrt(3 * np.mean(design.simulate(5999, w=w).z ** 2) * 2) == pytest.approx(design.norm, rel=0.02)
    assert design.norm > 1.06 * lk.certify(plant, graph, design.K, objective="h2").norm


@pytest.mark.parametrize("dt", [0, 0.25])
def test_the_integrals_do_not_wind_up(dt):
    run = servo("pi", dt).simulate(100, [1, 1], limits=0.22)
    assert run.t[np.abs(run.u[:, 0]) == 0.22].max() > 5
    assert run.y.max() < 1.05
    assert run.y[-1] == pytest.approx(1, abs=1e-3)


def test_one_pump_takes_over_where_the_other_is_at_its_limit():
    run = servo("two pumps", 0.25).simulate(200, [1], limits=[1e-3, 5])
    assert (abs(run.u[-1, 0]), run.y[-1, 1]) == pytest.approx((1e-3, 1), abs=1e-4)


def test_a_pi_that_leaves_an_offset_says_so():
    lag = lk.Plant.from_weights([[-1]], [[1]], Q=1, R=1, Cy=[[1]], dt=0)
    assert "lk.Tracking(settling" in lk.synthesize(lag, objective="h2", feedback="output", controller="pi").message
    assert "Tracking" not in lk.synthesize(lag, objective="h2", controller="pi", decay_rate=0.3).message
    plant = tanks(B=[0, 2, 0, 0])[0]
    assert "only 1 at zero" in lk.synthesize(plant, feedback="output", controller="pi", objective="stabilize").message


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_gain_of_a_typed_pi_leaves_its_integrator_out(dt):
    s, plant = control.tf([1, -1], [dt], dt) if dt else control.tf("s"), lk.Plant([[-0.5]], [[0.1]], Cy=[[1]], dt=dt)
    assert lk.certify(plant, None, -(1 + 0.5 / s), feedback="output").gain_norm == pytest.approx(1)
    assert lk.certify(plant, None, -(1 + 0.5 / s + 2 / (s + 1)), feedback="output").gain_norm == pytest.approx(3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: lk.Tracking(overshoot=5), "0.05"),
        (lambda: lk.Tracking(settling=-1), "settling"),
        (lambda: lk.synthesize(*tanks(), require=[lk.Tracking(y=[2])]), "no entry 2"),
        (lambda: lk.synthesize(tanks(B=[0, 2, 0, 0])[0], require=[lk.Tracking()]), "only 1 such"),
        (lambda: lk.synthesize([tanks()[0]] * 2, require=[lk.Tracking()]), "one plant"),
        (lambda: lk.synthesize(*tanks(), feedback="output", order=1, require=[lk.Tracking()]), "order="),
        (lambda: lk.synthesize(*tanks(), require=[lk.Tracking()], marginal_modes="keep"), "keep"),
        (lambda: lk.certify(*tanks(), np.zeros((2, 4)), require=[lk.Tracking()]).simulate(), "no gain"),
        (lambda: lk.formulate(*tanks(), require=[lk.Tracking()]), "No LMI"),
        (lambda: designed("static").simulate([0, 0.3]), "whole samples"),
        (lambda: designed("static").simulate([1, 0]), "rise"),
        (lambda: designed("static").simulate(1, [1, 2]), "6 numbers"),
        (lambda: designed("static").simulate(1, w=[np.nan] * 3), "NaN"),
        (lambda: designed("static").simulate(1, limits=[1, 2]), "2 limits"),
        (lambda: designed("static").simulate(1, limits=0), "limit"),
        (lambda: designed("static").simulate(1, plant=tanks()[0]), "sizes"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(lk.LmikitError, match=cause):
        call()


def test_the_command_writes_a_table_and_a_picture(tmp_path, capsys):
    lk.save_design(design := servo("pi", 0.25), saved := tmp_path / "design.json")
    options = ["--setpoints", "1", "-0.5", "--limits", "0.3", "--time", "10", "--json"]
    assert main(["simulate", str(saved), "-o", str(tmp_path / "run.csv"), *options]) == 0
    assert json.loads(capsys.readouterr().out)["times"] == 41
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert (table["y1"] == design.simulate(10, [1, -0.5], limits=0.3).y[:, 1]).all()
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("dt", [0, 0.01])
def test_slow_poles_and_long_names_stay_apart(dt):
    graph = nx.path_graph([f"pumping station {name}" for name in "ABCDEF"])
    plant = lk.Plant(np.diag([-1e-3, -3e-3, -1e-2, -0.1, -1, -80]), np.eye(6), dt=0)
    design = lk.certify(plant.discretize(dt) if dt else plant, graph, np.zeros((6, 6)))
    canvas = FigureCanvasAgg(figure := lk.plot.overview(design, Figure(layout="constrained")))
    canvas.draw()
    network, poles = (next(ax for ax in figure.axes if word in ax.get_title()) for word in ("agents", "Poles"))
    for labels in network.texts, poles.get_xticklabels(), poles.get_yticklabels():
        assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(labels, 2))
    places = poles.transData.transform(np.column_stack([design.poles.real, design.poles.imag]))[:, 0]
    assert np.diff(np.sort(places)).min() > 10
