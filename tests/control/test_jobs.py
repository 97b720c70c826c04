"""Random mixes of goals and controllers. python-control recomputes all that a design claims."""

import os

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import lmikit as lk

AGENTS = 2
QUICK = (0, 3, 4, 7, 10, 12, 20, 22, 25, 33, 34)  # with each kind of controller but PID, which test_controllers has
SEEDS = range(int(os.environ["JOB_SEEDS"])) if "JOB_SEEDS" in os.environ else QUICK


def random_plant(random, dt):
    """Two agents, each a second-order lag that may be slightly unstable, in units of its own."""
    parts = [np.array([[0, 1], [-random.uniform(-0.1, 3), -random.uniform(0.6, 2)]]) for _ in range(AGENTS)]
    A = scipy.linalg.block_diag(*parts) + 0.2 * np.kron(
        random.normal(size=(AGENTS, AGENTS)) * (1 - np.eye(2)), [[0, 0], [1, 0]]
    )
    B, Cy, units = (
        np.kron(np.eye(AGENTS), [[0], [1]]),
        np.kron(np.eye(AGENTS), [[1, 0]]),
        10 ** random.uniform(-2, 2, 4),
    )
    C, D = np.vstack([Cy, 0 * Cy]), np.vstack([np.zeros((2, 2)), 0.3 * np.eye(2)])
    plant = lk.Plant(
        A * units / units[:, None], B / units[:, None], B / units[:, None], C * units, D, Cy=Cy * units, dt=0
    )
    return (plant.discretize(dt) if dt else plant), units


def closed(plant, controller, is_output):
    """From [w, a push on u] to [z, u]."""
    Cy, zero = plant.Cy if is_output else np.eye(plant.states), np.zeros((2, 2))
    D = np.block([[plant.Dw, plant.D, plant.D], [zero, zero, np.eye(2)], [np.zeros((len(Cy), 6))]])
    whole = control.ss(
        plant.A, np.hstack([plant.Bw, plant.B, plant.B]), np.vstack([plant.C, 0 * plant.B.T, Cy]), D, plant.dt
    )
    return whole.lft(controller, nu=2, ny=len(Cy))


def true_value(goal, loop):
    dt = loop.dt
    if isinstance(goal, lk.Poles):
        poles = control.poles(loop).astype(complex)
        rates = np.log(poles[abs(poles) > 1e-4]) / dt if dt else poles
        return {"decay_rate": -rates.real.max(), "damping": (-rates.real / abs(rates)).min()}
    if isinstance(goal, lk.Margins):
        alpha = 1 / max(control.linfnorm(loop[4 + k, 2 + k] + 0.5, tol=1e-9)[0] for k in range(2))
        return {"phase": np.degrees(2 * np.arctan(alpha / 2))}
    if isinstance(goal, lk.InputLimits):
        times, start = np.arange(6000) * (dt or 0.005), np.pad(goal.initial_states[0], (0, loop.nstates - 4))
        return abs(control.initial_response(loop[4:, :1], times, start).outputs).max(axis=1)
    channel = loop[list(goal.z or range(4)), list(goal.w or range(2))]
    if goal.weight is not None:
        channel = control.ss(*map(np.array, goal.weight[:4]), dt) * channel
    return control.linfnorm(channel, tol=1e-9)[0] if isinstance(goal, lk.Hinf) else control.norm(channel, 2)


def random_job(random):
    dt, is_output = random.choice([0, 0.3]), bool(random.integers(2))
    plant, units = random_plant(random, dt)
    kind, options = random.choice(["gain", "pi", "pid", "shared", "states", "late"]), {}
    is_output = is_output or kind in ("pi", "pid", "states")
    graph = nx.complete_graph(2) if kind == "late" or random.integers(2) else nx.empty_graph(2)
    if kind in ("pi", "pid"):
        options["controller"] = str(kind)
    elif kind == "shared":
        options["controller"] = lk.kron(np.eye(2), lk.full("k", 1, 1 if is_output else 2)) @ np.diag(
            np.ones(2) if is_output else units
        )
    elif kind == "states":
        a, b, c, d = (lk.diagonal(name, 2) for name in "abcd")
        options["controller"] = (a, np.eye(2), c, d) if random.integers(2) else (a, b, c, d)
    elif kind == "gain":
        options["refine"] = is_output or bool(random.integers(2))
    network = lk.Network(graph, 2, 1, measurement_sizes=1, delay=2 * bool(kind == "late" and dt))
    weight = control.ss(control.tf([0.5, 1], [1, 0.1]))
    weight = control.c2d(weight, dt) if dt else weight
    objectives = [
        lk.H2(),
        lk.Hinf(),
        lk.H2(w=[0]),
        lk.Hinf(z=[0, 2]),
        lk.Hinf(z=[1], weight=weight),
        lk.H2(z=[0], weight=weight),
    ]
    options |= {
        "objective": objectives[random.integers(len(objectives))],
        "feedback": "output" if is_output else "state",
    }
    return plant, network, options, np.array([1.0, 0, -1, 0]) / units, weight


def goals_met_by(loop, start, weight, random):
    """Some goals that a known controller meets with a little room, so that the job can be done."""
    poles, phase = true_value(lk.Poles(0), loop), true_value(lk.Margins(phase=1), loop)["phase"]
    goals = [
        lk.Poles(decay_rate=0.9 * poles["decay_rate"], damping=0.9 * poles["damping"]),
        lk.Margins(phase=0.9 * phase),
        lk.InputLimits(1e-3 + 1.1 * true_value(lk.InputLimits(1, [start]), loop), [start]),
    ]
    for kind, channel in (
        (lk.H2, {"w": [1], "z": [1, 3]}),
        (lk.Hinf, {"z": [0], "weight": weight}),
        (lk.Hinf, {"z": [2, 3]}),
    ):
        goals.append(kind(**channel, below=1e-3 + 1.1 * true_value(kind(**channel), loop)))
    return [goals[k] for k in random.permutation(len(goals))[: random.integers(1, 4)]]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_a_random_job_is_done_and_its_claims_are_true(seed, tmp_path):
    random = np.random.default_rng(seed)
    plant, network, options, start, weight = random_job(random)
    is_output = options["feedback"] == "output"
    known = lk.synthesize(plant, network, **options | {"objective": "stabilize"})
    assert known, known.message
    require = goals_met_by(known_loop := closed(plant, known.controller, is_output), start, weight, random)
    design = lk.synthesize(plant, network, require=require, **options)
    assert design, design.message

    loop, (first, *others) = closed(plant, design.controller, is_output), design.goals
    assert (control.poles(loop).real < 0).all() if not plant.dt else (abs(control.poles(loop)) < 1).all()
    assert first.value == design.norm == pytest.approx(true_value(options["objective"], loop), rel=1e-5)
    assert (design.lower_bound or 0) <= design.norm <= design.bound == first.proven
    refined = design if design.refined else lk.synthesize(plant, network, require=require, **options | {"refine": True})
    assert refined.norm <= true_value(options["objective"], known_loop)
    for goal, outcome in zip(require, others, strict=True):
        value = true_value(goal, loop)
        if isinstance(value, dict):
            assert all(
                outcome.asked[name] <= value[name] == pytest.approx(outcome.value[name], rel=1e-3) for name in value
            )
        else:
            assert np.all(value <= outcome.asked)
            assert outcome.value == pytest.approx(value, rel=1e-2, abs=1e-2 * np.max(outcome.asked))

    lk.save_design(design, path := tmp_path / f"design.{'mat' if seed % 2 else 'json'}")
    stored = lk.load_design(path)
    assert (stored.status, stored.bound, str(stored.goals)) == ("certified", design.bound, str(design.goals))
    given = {name: options[name] for name in ("objective", "feedback")}
    assert lk.certify(plant, network, design.controller, require=require, **given).norm == pytest.approx(design.norm)
