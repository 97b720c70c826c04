"""Seeded plants as engineers write them, beside LQR, SLICOT and the way in which they were built."""

import json

import control
import networkx as nx
import numpy as np
import ordinary_plants as plants
import pytest
import scipy.linalg
from support import PAPER_METHODS, assert_sound

import lmikit as lk
from lmikit.cli.main import main
from lmikit.control.check.diagnosis import obstruction
from lmikit.control.request.arguments import make_request

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
FULL = {"feedback": "output", "order": "full"}


def sampled(plant, dt):
    return plant.discretize(dt) if dt else plant


def rates(design):
    """The slowest decay and the fastest pole, per unit of time."""
    dt, poles = design.plant.dt, design.poles.astype(complex)
    poles = (poles - 1) / dt if dt else poles
    return -poles.real.max(), np.abs(poles).max()


def cause(random, A, B, Cy, dt, mask=None):
    """The diagnosis in random units of the states, inputs and measurements, and with a random z and w."""
    plant = sampled(lk.Plant(A, B, dt=0), dt)
    x, u, y, w = (10 ** random.uniform(-6, 6, count) for count in (len(A), B.shape[1], len(Cy), len(A)))
    A, B, Cy = plant.A * x / x[:, None], plant.B * u / x[:, None], y[:, None] * Cy * x
    found = obstruction(make_request(lk.Plant(A, B, w, 1 / w, Cy=Cy, dt=dt), mask, feedback="output"))
    return found is not None and found.diagnosis.cause


@pytest.mark.parametrize("dt", [0, 1e-3])
@pytest.mark.parametrize("seed", range(12))
def test_the_plant_is_blamed_exactly_if_it_is_to_blame(seed, dt):
    random = np.random.default_rng(seed)
    A, B, Cy = map(plants.chain(random).get, ("A", "B", "Cy"))
    turn, (dead, push) = scipy.linalg.qr(random.normal(size=A.shape))[0], plants.with_a_dead_mode(random, A, B)
    assert not cause(random, A, B, Cy, dt)
    assert not cause(random, turn @ A @ turn.T, turn @ B, Cy @ turn.T, dt)
    assert cause(random, dead, push, np.eye(len(dead)), dt) == "unstabilizable"
    assert cause(random, dead.T, np.eye(len(dead)), push.T, dt) == "undetectable"
    assert not cause(random, dead - 2.001 * np.eye(len(dead)), push, np.eye(len(dead)), dt)


@pytest.mark.parametrize("seed", range(8))
def test_the_pattern_is_blamed_exactly_if_it_is_to_blame(seed):
    """Only the second input reaches the middle mode, and only the first measurement shows it."""
    random = np.random.default_rng(seed)
    A, B, Cy = np.triu(random.normal(size=(5, 5))), random.normal(size=(5, 2)), random.normal(size=(2, 5))
    A[2, 2], B[2:, 0], Cy[1, :3] = 0.5 * (seed % 2), 0, 0
    turn = scipy.linalg.qr(random.normal(size=A.shape))[0]
    for matrices in (A, B, Cy), (turn @ A @ turn.T, turn @ B, Cy @ turn.T):
        assert cause(random, *matrices, 0, np.eye(2)) == "fixed_mode"
        assert not cause(random, *matrices, 0, 1 - np.eye(2))


@pytest.mark.parametrize("dt", [0, 0.02])
@pytest.mark.parametrize("seed", range(10))
def test_a_network_is_stabilized_gently(seed, dt):
    plant, sizes = plants.coupled_chains(np.random.default_rng(seed))
    network, pace = lk.Network(nx.path_graph(len(sizes)), sizes, 1), np.abs(plant.A).max()
    design = lk.synthesize(plant := sampled(plant, dt), network, method=["auto", *PAPER_METHODS][seed % 6])
    assert_sound(design)
    assert design.gain_norm <= 100 * plants.lqr_size(plant)
    assert 1e-3 < rates(design)[0] <= rates(design)[1] < 10 * max(pace, 1)


@pytest.mark.parametrize("rate", [1e-3, 1, 1e3])
def test_the_poles_follow_the_pace_of_the_plant(rate):
    design = lk.synthesize(lk.Plant(rate * np.array([[0, 1], [4, -1]]), [0, rate], dt=0))
    assert 0.3 * rate < rates(design)[0] <= rates(design)[1] < 10 * rate


@pytest.mark.parametrize("options", [[], ["--feedback", "output", "--order", "full"]])
@pytest.mark.parametrize("seed", range(6))
def test_the_command_on_a_plain_file(seed, options, tmp_path, capsys):
    data = plants.chain(np.random.default_rng(seed))
    plant = sampled(lk.Plant(data["A"], data["B"], dt=0), 0.01 * (seed % 2))
    np.savez(tmp_path / "p.npz", A=plant.A, B=plant.B, C=data["Cy"], dt=plant.dt)
    assert main(["design", str(tmp_path / "p.npz"), "--json", *options]) == 0
    assert "extreme" not in json.loads(capsys.readouterr().out)["message"]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("method", ["centralized", "diag"])
def test_freedom_does_not_leave_a_pole_on_the_boundary(method, dt):
    """z is the speed and the input, so no norm minds if the angle drifts."""
    motor = lk.Plant([[0, 1], [0, -1]], [0, 1], [0, 1], [[0, 1], [0, 0]], [0, 1], dt=0)
    plant, network = sampled(lk.Plant.from_subsystems([motor] * 2), dt), lk.Network(nx.empty_graph(2), 2, 1)
    best = lk.synthesize(plant, network, method=method)
    for freedom, slowest in ({"gamma": 2 * best.bound}, 0.1), ({"within": 0.1}, 0.01):
        design = lk.synthesize(plant, network, method=method, **freedom)
        assert_sound(design)
        assert rates(design)[0] > slowest
        assert design.gain_norm < 10


@pytest.mark.parametrize("seed", range(6))
def test_full_order_matches_slicot(seed):
    P = plants.mixed_sensitivity(np.random.default_rng(seed))
    (level, fastest), plant = plants.best_level(P), lk.Plant.from_statespace(P, controls=1, measurements=1)
    design = lk.synthesize(plant, within=0.02, **FULL)
    assert design.lower_bound == pytest.approx(level, rel=2e-3)
    assert control.linfnorm(P.lft(design.controller))[0] <= 1.021 * level
    assert design.fastest_pole <= 2 * fastest
    assert lk.synthesize(plant, gamma=1.005 * level, **FULL)
    assert lk.synthesize(plant, gamma=0.99 * level, **FULL).diagnosis.cause == "level"


@pytest.mark.parametrize("objective", ["hinf", "h2"])
@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("seed", range(4))
def test_the_riccati_bound_is_the_optimum_of_the_lmis(seed, dt, objective):
    """A pole region that does not bind leaves the optimum as it is. With odd seeds, the problem is singular."""
    random = np.random.default_rng(seed)
    A, (B, Cy), (Bw, C) = random.normal(size=(3, 3)), random.normal(size=(2, 3, 1)), random.normal(size=(2, 3, 2))
    D, Dw = (
        random.normal(size=(2, 2)) * (1 - seed % 2),
        0.3 * random.normal(size=(2, 2)) * bool(dt or objective == "hinf"),
    )
    plant = sampled(lk.Plant(A, B, Bw, C.T, D[0], Dw, 0, Cy=Cy.T, Dyw=D[1]), dt)
    design = lk.synthesize(plant, objective=objective, **FULL)
    assert design.lower_bound <= design.norm <= 1.01 * design.lower_bound
    by_lmi = lk.synthesize(plant, objective=objective, refine=True)
    assert by_lmi.lower_bound <= by_lmi.norm <= 1.002 * by_lmi.lower_bound


@pytest.mark.parametrize("seed", range(12))
def test_the_lower_bound_holds_where_the_optimum_takes_infinite_gain(seed):
    plant = sampled(lk.Plant(**plants.chain(np.random.default_rng(seed))), 0.05 * (seed % 3 == 0))
    design = lk.synthesize(plant, objective=["hinf", "h2"][seed % 2], **FULL)
    assert design.lower_bound <= design.norm
    assert design.gain_norm < 1e8 * plants.lqr_size(plant)


def test_a_stable_plant_gets_no_worse_than_no_controller():
    """No diagonal Q shows this A to be stable, and the inputs are too weak to change that."""
    plant = lk.Plant.from_weights([[1, -3], [2, -2]], [[0, 0], [0, 1]], 1, 1, dt=0)
    idle = lk.certify(plant, None, np.zeros((2, 2)), objective="h2")
    assert lk.synthesize(plant, nx.empty_graph(2), objective="h2", method="diag").status == "infeasible"
    design = lk.synthesize(plant, nx.empty_graph(2), objective="h2")
    assert_sound(design)
    assert design.norm <= 1.1 * idle.norm
