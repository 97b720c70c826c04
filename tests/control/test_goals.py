"""Goals as values: in the convex design, over polytopes, in failures, and with bad input."""

import re

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import lmikit as lk

A = np.array([[0.2, 1, 0], [-2, -0.3, 0.5], [0.3, 0, -0.4]])
B, START = np.array([[0, 0], [1, 0], [0, 1.0]]), np.array([1.0, 0, -1])
NETWORK = lk.Network(nx.empty_graph(2), [2, 1], 1)
GOALS = {
    "hinf": lk.Hinf(w=[1], z=[0], below=0.4),
    "h2": lk.H2(w=[0, 1], z=[0, 1], below=1.3),
    "weighted": lk.Hinf(z=[2], weight=3, below=1.5),
    "poles": lk.Poles(decay_rate=0.5, damping=0.6),
    "limits": lk.InputLimits([1.1, 0.7], [START]),
    "margins": lk.Margins(gain=3, phase=55),
}


def plant_of(dt, stiffness=1.0):
    plant = lk.Plant.from_weights(A * [stiffness, 1, 1], B, 1, 1, dt=0)
    return plant.discretize(dt) if dt else plant


def is_met(goal, plant, K):
    """By python-control."""
    loop, dt = plant.closed_loop(K), plant.dt
    if isinstance(goal, lk.Poles):
        _, damping, poles = control.damp(loop, doprint=False)
        return damping.min() > goal.damping and (np.log(abs(poles)) / dt if dt else poles.real).max() < -goal.decay_rate
    pushed = control.ss(loop.A, plant.B, K, np.eye(2) / 2, dt)
    if isinstance(goal, lk.Margins):
        return all(control.linfnorm(pushed[k, k])[0] * 2 * np.tan(np.radians(goal.phase) / 2) < 1 for k in range(2))
    if isinstance(goal, lk.InputLimits):
        inputs = control.initial_response(pushed, np.arange(3000) * (dt or 0.01), START).outputs
        return (abs(inputs).max(axis=1) <= goal.limits).all()
    channel = (goal.weight.D[0][0] if goal.weight else 1) * loop[list(goal.z), list(goal.w or range(3))]
    return (control.linfnorm(channel)[0] if isinstance(goal, lk.Hinf) else control.norm(channel, 2)) < goal.below


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("name", GOALS)
def test_each_goal_is_met_on_a_whole_polytope(name, dt, tmp_path):
    vertices, goal = [plant_of(dt, 0.9), plant_of(dt, 1.1)], GOALS[name]
    design = lk.synthesize(vertices, NETWORK, objective="h2", require=[goal])
    assert design, design.message
    for share in (0, 0.3, 0.7, 1):
        mixed = {
            key: share * getattr(vertices[0], key) + (1 - share) * getattr(vertices[1], key) for key in ("A", "B", "Bw")
        }
        assert is_met(goal, lk.Plant(**mixed, C=vertices[0].C, D=vertices[0].D, dt=dt), design.K)
    lk.save_design(design, tmp_path / "design.json")
    assert lk.load_design(tmp_path / "design.json").bound == design.bound
    given = lk.certify(vertices, NETWORK, design.K, objective="h2", require=[goal])
    lk.save_design(given, tmp_path / "given.mat")
    assert lk.load_design(tmp_path / "given.mat").status == "certified"


def test_vertices_alone_prove_nothing():
    """Both have real poles, and their mean has a damping of 0.45."""
    vertices = [lk.Plant(M, [[0], [0]], dt=0) for M in ([[-1, 4], [0, -1]], [[-1, 0], [-4, -1]])]
    verdicts = [lk.certify(vertices, None, [[0, 0]], require=[lk.Poles(damping=ratio)]).status for ratio in (0.4, 0.5)]
    assert verdicts == ["certified", "undecided"]


@pytest.mark.parametrize("dt", [0, 0.2])
def test_slack_gives_each_goal_its_own_lyapunov_matrix(dt):
    options = {"objective": lk.H2(z=[2, 3, 4]), "require": [GOALS["hinf"], GOALS["h2"], lk.Margins(phase=30)]}
    plain, slack = (lk.synthesize(plant_of(dt), NETWORK, method=method, **options) for method in ("diag", "ext"))
    assert (slack.status, slack.refined) == ("certified", False)
    assert slack.bound < plain.bound
    assert all(is_met(goal, plant_of(dt), slack.K) for goal in options["require"])
    names = lk.formulate(plant_of(dt), NETWORK, method="ext", **options).problem.solve().last_point.by_name()
    assert sum(name.startswith("Q") for name in names) == 5


def test_one_channel_alone_gets_its_riccati_optimum():
    plant = plant_of(0)
    design = lk.synthesize(plant, objective=lk.H2(w=[0], z=[0, 3, 4]))
    X = scipy.linalg.solve_continuous_are(A, B, np.diag([1.0, 0, 0]), np.eye(2))
    assert design.norm == pytest.approx(np.sqrt(X[0, 0]), rel=1e-6)


@pytest.mark.parametrize(
    ("goal", "status", "words"),
    [
        (
            lk.Hinf(w=[0], z=[0, 3, 4], below=0.5),
            "infeasible",
            r"No controller reaches the H∞ norm from w\[0\].*% more",
        ),
        (lk.InputLimits(0.02, [START]), "infeasible", r"Input \d reaches .*% above its limit of 0.02"),
    ],
)
def test_a_failure_names_the_goal_and_the_miss(goal, status, words):
    unstable = lk.Plant.from_weights(A + 0.3 * np.eye(3), B, 1, 1, dt=0)
    design = lk.synthesize(unstable, NETWORK, objective="h2", require=[goal], time_limit=4)
    assert design.status == status
    assert re.search(words, design.message), design.message
    assert design.goals[1].proven is None


@pytest.mark.parametrize("name", GOALS)
def test_a_given_gain_that_misses_is_infeasible_with_its_value(name):
    K = (
        np.array([[-1.5, -0.3, 0], [0, 0, -0.9]])
        if name in ("limits", "margins")
        else np.array([[0, -0.3, 0], [0, 0, -0.1]])
    )
    design = lk.certify(plant_of(0), NETWORK, K, require=[GOALS[name]])
    assert not is_met(GOALS[name], plant_of(0), K)
    assert (design.status, design.goals[1].value is None) == ("infeasible", False)


def test_a_peak_between_the_samples_of_a_grid_is_found():
    """u = e^(−t) − e^(−1000t) peaks at t = ln(1000)/999."""
    plant, peak = lk.Plant(np.diag([-1.0, -1000]), [[0], [0]], dt=0), 0.999 * 1000 ** (-1 / 999)
    verdicts = [
        lk.certify(plant, None, [[1, -1]], require=lk.InputLimits(share * peak, [[1, 1]])).status
        for share in (0.9999, 1.0001)
    ]
    assert verdicts == ["infeasible", "certified"]


def test_goals_beside_stability_alone():
    design = lk.synthesize(plant_of(0), NETWORK, objective=GOALS["poles"], require=[GOALS["hinf"]])
    assert (design.objective, design.bound, len(design.goals)) == ("stabilize", None, 2)
    assert all(is_met(GOALS[name], plant_of(0), design.K) for name in ("poles", "hinf"))


def asking(**options):
    return lambda: lk.synthesize(plant_of(options.pop("dt", 0)), options.pop("network", NETWORK), **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (asking(objective=lk.H2(z=[5])), "z has no entry 5.*0 to 4"),
        (asking(require=[lk.Hinf(w=3, below=1)]), "w has no entry 3"),
        (asking(require=[lk.Hinf(w=0)]), "needs a level"),
        (asking(require=["hinf"]), "must be a goal"),
        (asking(require=[lk.InputLimits([1, 2, 3], [START])]), "3 limits for 2 inputs"),
        (asking(require=[lk.InputLimits(1, [[1, 2]])]), "2 entries.*3 states"),
        (asking(objective=lk.Hinf(weight=control.tf(1, [1, 1])), dt=0.1), "c2d"),
        (asking(objective=lk.Hinf(weight=control.tf(1, [1, -1]))), "unstable"),
        (asking(objective=lk.Hinf(weight=control.tf(1, [1, 0]))), 'marginal_modes="keep"'),
        (asking(objective=lk.Hinf(weight=np.eye(2))), "2 inputs.*5 entries"),
        (asking(controller="pd"), "Did you mean 'pid'"),
        (asking(controller=lk.full("k", 2, 2)), "2×2, but must be 2×3"),
        (asking(controller=lk.full("k", 2, 3)), "network does not allow"),
        (asking(controller=(lk.scalar("a"), np.ones((1, 2)), 0, 0)), "B is 1×2, but must be 1×3"),
        (asking(controller="pi", order=1, network=None), "Leave order out"),
        (asking(start=np.ones((2, 3))), "start does not have the structure"),
        (asking(network=lk.Network(nx.path_graph(2), [2, 1], delay=1)), "discretize"),
        (asking(marginal_modes="drop"), "Unknown marginal_modes"),
        (lambda: lk.Hinf(weight=control.tf([1, 0], 1)), "proper"),
        (lambda: lk.H2(z=[]), "must list"),
        (lambda: lk.H2(z=[-1]), "at least 0"),
        (lambda: lk.Poles(), "needs a decay_rate"),
        (lambda: lk.Poles(damping=70), "no ratio"),
        (lambda: lk.Margins(gain=0.5), "factor"),
        (lambda: lk.Margins(phase=90), "less than 90"),
        (lambda: lk.InputLimits(1), "initial_states"),
        (lambda: lk.Network(nx.path_graph(2), delay=0.5), "whole number"),
        (lambda: lk.formulate(plant_of(0.1), NETWORK, require=[lk.Poles(damping=0.5)]), "No LMI holds"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(lk.InputError, match=words):
        call()


def test_a_channel_that_puts_no_price_on_the_input_gets_no_absurd_gain():
    plant = lk.Plant([[0, 1], [-1, -1]], [0, 1], [0, 1], [[1, 0], [0, 0]], [0, 1], dt=0)
    design = lk.synthesize(plant, objective=lk.H2(z=[0], weight=(s := control.tf("s")) / (s + 1) + 1))
    assert (design.fastest_pole < 200, "perhaps an infinite one" in design.message) == (True, True)
