"""Laws, margins and sampling, beside python-control."""

import re

import control
import networks
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from handed_over import DESIGNS, closed_poles, designed, masses
from support import dense

import lmikit as lk

POINTS = np.exp(1j * np.array([0.05, 0.7, 2.5]))


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "static"])
def test_the_laws_add_up_to_the_controller(name):
    design = designed(name)
    whole = design.controller(POINTS, squeeze=False)
    found = np.zeros_like(whole)
    for agent in design.network.agents:
        law = design.law(agent)
        rows, cols = ([int(label[2:-1]) for label in labels] for labels in (law.output_labels, law.input_labels))
        assert len(cols) < whole.shape[1] or agent == "middle"
        found[np.ix_(rows, cols)] = law(POINTS, squeeze=False)
    assert np.allclose(found, whole, 1e-10, 1e-12)


def test_copies_of_an_unstable_state_get_a_warning():
    plant = lk.Plant([[2.0]], [[1.0, 1.0]], Cy=[[1.0]], Dyu=[[1.0, 1.0]], dt=0)  # (s − 1)/(s − 2) from each input
    network = lk.Network(nx.path_graph(2), [1, 0], 1, measurement_sizes=[1, 0])
    design = lk.certify(plant, network, control.ss(5, 1, [[-4], [-4.5]], 0), feedback="output")
    with pytest.warns(UserWarning, match="drift apart"):
        design.law(0)


def opened(design, number):
    """The loop at one input, with the others closed, in the sign of negative feedback."""
    plant, count = design.plant, design.plant.inputs
    is_output = design.controller.ninputs != plant.states or plant.measurements == plant.states
    reading = (dense(plant.Cy), dense(plant.Dyu)) if is_output else (np.eye(plant.states), 0)
    loop = design.controller * control.ss(dense(plant.A), dense(plant.B), *reading, plant.dt)
    return -control.feedback(loop, np.diag(1.0 * (np.arange(count) != number)), sign=1)[number, number]


def is_stable(loop, factor):
    A = loop.A - factor * loop.B @ loop.C / (1 + factor * loop.D.item())
    poles = np.linalg.eigvals(A)
    return bool((np.abs(poles) < 1).all() if loop.dt else (poles.real < 0).all())


def assert_margins_are_the_edge(design):
    for number, margin in enumerate(design.margins):
        loop, highest = opened(design, number), min(margin.highest_gain, 1e4)
        gains = np.geomspace(max(margin.lowest_gain, 1e-4) * 1.0001, highest / 1.0001, 60)
        assert all(is_stable(loop, factor) for factor in gains)
        assert highest == 1e4 or not is_stable(loop, 1.0001 * highest)
        assert margin.lowest_gain < 1e-4 or not is_stable(loop, margin.lowest_gain / 1.0001)
        turns = np.exp(1j * np.radians(min(margin.phase, 180) * np.append(np.linspace(0, 0.9999, 60), 1.0001)))
        assert [is_stable(loop, turn) for turn in turns] == [True] * 60 + [margin.phase == np.inf]


@pytest.mark.parametrize("name", DESIGNS)
def test_the_loop_becomes_unstable_at_its_margins(name):
    assert_margins_are_the_edge(designed(name))


@pytest.mark.parametrize("seed", range(12))
def test_margins_of_random_loops(seed):
    random, dt = np.random.default_rng(seed), [0, 0.1][seed % 2]
    A, B, C = random.normal(size=(5, 5)) * 10.0 ** random.uniform(-1, 1, 5), *random.normal(size=(2, 5, 2))
    plant = lk.Plant(scipy.linalg.expm(dt * A) if dt else A, B, Cy=C.T, Dyu=(seed % 3 == 0) * np.eye(2), dt=dt)
    assert_margins_are_the_edge(lk.synthesize(plant, **({"feedback": "output", "order": "full"} if seed > 3 else {})))


def test_the_delay_margin_is_the_phase_over_the_crossover():
    plant = lk.Plant.from_weights([[0, 1], [2, -0.3]], [[0], [1]], Q=1, R=1, dt=0)
    design = lk.synthesize(plant, objective="h2")
    gain, phase, _, crossover = control.margin(opened(design, 0))
    assert design.margins[0].lowest_gain == pytest.approx(gain)
    assert (design.margins.phase[0], design.margins.delay[0]) == pytest.approx((phase, np.radians(phase) / crossover))
    assert f"phase {phase:.3g} degrees" in str(design)


def test_classical_margins_hold_the_disk_margin():
    design = lk.synthesize(*masses(), objective="h2", require=[lk.Margins(gain=3, phase=70)])
    assert design.margins.phase.min() > 70
    assert design.margins.gain.min() > 3


def test_a_static_gain_is_kept_and_certified_on_the_sampled_plant():
    plant, network = masses()
    design = lk.synthesize(plant, network, objective="h2", decay_rate=0.1)
    sampled = design.discretize(0.05)
    held = control.c2d(
        control.ss(plant.A, np.hstack([plant.B, plant.Bw]), plant.C, np.hstack([plant.D, plant.Dw])), 0.05
    )
    loop = control.ss(held.A + held.B[:, :3] @ design.K, held.B[:, 3:], plant.C + plant.D @ design.K, 0, 0.05)
    assert np.array_equal(sampled.K, design.K)
    assert control.norm(loop, 2) == pytest.approx(sampled.norm)
    assert sampled.norm < sampled.bound < 1.05 * design.bound * 0.05**0.5
    assert sampled.goals[1].value > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"controller": "pid", "feedback": "output", "gain_limit": 30},
        {"feedback": "output", "order": 1, "pole_disk": (-20, 19.99)},
        {"feedback": "output", "order": "full"},
        {"controller": (-lk.scalar("a") * np.eye(3), np.kron(np.eye(3), [1, 0]), lk.scalar("c") * np.eye(3), 0)},
        {"objective": lk.Hinf(z=[0], weight=control.tf([1, 2], [1, 0.5])), "gain_limit": 5},
        {"pole_disk": (-2, 1.9), "require": [lk.H2(z=[0], below=3)]},
    ],
    ids=["pid", "order 1", "full order", "tied", "weight", "disk"],
)
def test_a_sampled_design_keeps_its_pattern_and_is_stored(options, tmp_path):
    plant, network = masses()
    design = lk.synthesize(plant, network, **{"objective": "h2", "time_limit": 3, **options})
    sampled = design.discretize(0.002, time_limit=3)
    assert sampled, sampled.message
    assert np.abs(closed_poles(sampled)).max() < 1
    assert sampled.norm == pytest.approx(design.norm * 0.002 ** (0.5 * (design.objective == "h2")), rel=0.05)
    assert np.array_equal(sampled.controller(0.3j) == 0, design.controller(0.3j) == 0)
    lk.save_design(sampled, tmp_path / "design.json")
    assert lk.load_design(tmp_path / "design.json").status == "certified"


def test_a_goal_that_was_met_narrowly_is_met_again():
    plant, network = masses()
    design = lk.synthesize(plant, network, objective="h2", refine=True, require=[lk.Poles(damping=0.6)])
    assert design.goals[1].value["damping"] < 0.601
    for dt in (0.05, 0.1):
        poles = np.log(closed_poles(design.discretize(dt)).astype(complex))
        assert (-poles.real / np.abs(poles)).min() > 0.6


@pytest.mark.parametrize(("objective", "dt"), [("h2", 3), ("stabilize", 3), ("hinf", 1e9)])
def test_a_sample_time_that_is_too_long_is_told_one_that_would_do(objective, dt):
    design = lk.synthesize(lk.Plant.from_weights([[0, 1], [2, 0]], [[0], [1]], Q=1, R=1, dt=0), objective=objective)
    failure = design.discretize(dt)
    assert not failure
    assert design.discretize(float(re.search(r"With dt=(\S+), it is certified", failure.message)[1]))


def test_a_sample_time_that_costs_much_is_told():
    design = lk.synthesize(lk.Plant.from_weights([[0, 1], [2, 0]], [[0], [1]], Q=1, R=1, dt=0), objective="h2")
    better = float(re.search(r"raises the norm by .* With dt=(\S+),", design.discretize(0.5).message)[1])
    assert design.discretize(better).norm < 1.1 * design.norm * better**0.5


def test_only_a_certified_continuous_design_is_sampled():
    with pytest.raises(lk.InputError, match="already discrete"):
        designed("static").discretize(0.1)
    with pytest.raises(lk.NoResultError):
        lk.synthesize(lk.Plant([[1.0]], [[0.0]], dt=0)).discretize(0.1)


def test_a_large_plant_stays_sparse():
    plant, network = networks.masses(250, dt=0)
    sampled = lk.synthesize(plant, network, objective="h2", lyapunov="sparse", refine=True).discretize(0.05)
    assert sp.issparse(sampled.plant.A)
    assert sampled.plant.A.nnz < 40 * plant.states
    assert np.abs(dense(sampled.plant.A) - scipy.linalg.expm(0.05 * dense(plant.A))).max() < 1e-15
    assert sampled.norm < sampled.bound < 1.001 * sampled.norm
