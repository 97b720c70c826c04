"""The way through a design: one question in any spelling, methods that are the user's, and the route that was taken."""

import json
import re

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from support import ROOT, assert_sound, true_norm

import lmikit as lk
from lmikit.cli.main import main
from lmikit.control.plan import Wishes, plan
from lmikit.control.request.arguments import make_request

A3, PATH = np.array([[1.1, 0.3, 0], [0.2, 0.9, 0.4], [0, 0.3, 1.0]]), nx.path_graph(3)
PLANT = lk.Plant.from_weights(A3, np.eye(3), 1, 2, dt=1)
MEASURED = lk.Plant(A3, np.eye(3), np.eye(3), np.eye(6, 3), np.eye(6, 3, -3), dt=1, Cy=np.eye(3), Dyw=np.eye(3) / 9)
# Zheng, Kamgarpour, Sootla and Papachristodoulou: a decentralized gain exists, but no block-diagonal Lyapunov matrix.
ZHENG = lk.Plant.from_weights([[1, 2], [-1, 0.5]], [[0, 0], [0, 1]], 1, 1, dt=0), nx.empty_graph(2)


def coupled(seed, dt):
    random = np.random.default_rng(seed)
    A = 0.6 * random.normal(size=(4, 4)) * (nx.to_numpy_array(nx.path_graph(4)) + np.eye(4))
    return lk.Plant.from_weights(A + 0.5 * dt * np.eye(4), np.diag(random.uniform(0.5, 2, 4)), 1, 1, dt=dt)


@pytest.mark.parametrize("options", [{}, {"decay_rate": 0.1}, {"require": [lk.Poles(decay_rate=0.1)]}, {"gamma": 100}])
def test_each_spelling_finds_the_gain(options):
    assert_sound(lk.synthesize(*ZHENG, objective="h2", **options))


SPELLINGS = {
    "decay": ({"decay_rate": 0.3}, {"require": [lk.Poles(decay_rate=0.3)]}),
    "disk": ({"pole_disk": (-0.5, 1.2)}, {"require": [lk.Poles(disk=(-0.5, 1.2))]}),
    "constraint": ({"gamma": 2.5}, {"require": [lk.Hinf(below=2.5)]}),
    "level": ({"objective": "hinf", "gamma": 2.5}, {"objective": lk.Hinf(below=2.5)}),
    "objective": ({"objective": "h2"}, {"objective": lk.H2()}),
}


@pytest.mark.parametrize("way", [{}, {"method": "diag"}, {"refine": True}], ids=["auto", "named", "refined"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_a_keyword_and_its_goal_take_one_route_to_one_gain(name, way):
    plant = coupled(len(name), dt=len(name) % 2)
    one, other = (lk.synthesize(plant, nx.path_graph(4), **{"objective": "h2", **way, **s}) for s in SPELLINGS[name])
    assert [(leg.name, leg.outcome) for leg in one.route] == [(leg.name, leg.outcome) for leg in other.route]
    assert (one.status, one.bound, one.gain_norm) == (other.status, other.bound, other.gain_norm)


def own_ext(plant, network):
    return lk.block_diagonal("G", network.state_sizes), lk.patterned("Z", network.gain_pattern)


def own_diag(plant, network):
    return lk.block_diagonal("Q", network.state_sizes, symmetric=True), lk.patterned("Z", network.gain_pattern)


def partly_measured(dt):
    mass = lk.Plant([[0, 1], [-1, -0.2]], [0, 1], [0, 1], [[1, 0], [0, 0]], [0, 1], dt=0, Cy=[[0.3, 1]])
    plant = lk.Plant.from_subsystems([mass] * 2, {(0, 1): [[0, 0], [0.3, 0]]})
    return plant.discretize(dt) if dt else plant, lk.Network(nx.path_graph(2), 2, 1, measurement_sizes=1)


@pytest.mark.parametrize(
    ("system", "options"),
    [
        ((PLANT, PATH), {"controller": "pi"}),
        ((PLANT, lk.Network(PATH, 1, 1, delay=1)), {}),
        ((MEASURED, PATH), {"feedback": "output"}),
        (partly_measured(0), {"feedback": "output"}),
        (partly_measured(0.3), {"feedback": "output"}),
        ((PLANT, PATH), {"marginal_modes": "keep", "objective": lk.H2(z=[0, 3, 4, 5])}),
    ],
    ids=["pi", "delay", "output", "partly measured", "sampled", "keep"],
)
def test_a_copy_of_ext_does_what_ext_does(system, options, tmp_path):
    options = {"objective": "h2"} | options
    theirs, ours = (lk.synthesize(*system, method=method, **options) for method in ("ext", own_ext))
    assert ours.norm == pytest.approx(theirs.norm, rel=1e-2)
    assert "the LMI of own_ext" in [leg.name for leg in ours.route]
    lk.save_design(ours, tmp_path / "design.json")
    assert lk.load_design(tmp_path / "design.json").bound == ours.bound


def test_the_ties_of_an_own_method_hold_in_output_feedback():
    def one_gain(plant, network):
        return lk.scalar("g") * np.eye(3), lk.scalar("z") * np.eye(3)

    K = lk.synthesize(MEASURED, PATH, objective="h2", feedback="output", method=one_gain).K
    np.testing.assert_allclose(K, K[0, 0] * np.eye(3), atol=1e-9)
    plain = lk.Method(own_diag, slack=False)
    ours, theirs = (lk.synthesize(MEASURED, PATH, feedback="output", method=each) for each in (plain, "diag"))
    assert ours.norm == pytest.approx(theirs.norm, rel=1e-2)


def stable_and_awkward():
    random = np.random.default_rng(0)
    A, B = random.normal(size=(4, 4)), random.normal(size=(4, 4)) * np.eye(4)
    return lk.Plant.from_weights(0.95 * A / abs(np.linalg.eigvals(A)).max(), B, 1, 1, dt=1), nx.empty_graph(4)


def test_a_named_method_gives_its_own_gain_and_says_that_zero_is_better():
    plant, network = stable_and_awkward()
    design, idle = lk.synthesize(plant, network, objective="hinf", method="diag"), true_norm(plant, np.zeros((4, 4)))
    assert (design.status, design.refined) == ("certified", False)
    assert lk.contains(plant, network, design.K, method="diag", gamma=1.01 * design.bound)
    assert design.norm > idle
    assert float(re.search(r"K = 0 does better, with the norm (\S+)\. ", design.message)[1]) == pytest.approx(
        idle, 1e-5
    )
    assert lk.synthesize(plant, network, objective="hinf", method="diag", refine=True).norm < idle


@pytest.mark.parametrize("options", [{}, {"require": [lk.Poles(decay_rate=0.1)]}, {"require": [lk.Margins(phase=5)]}])
def test_a_named_method_without_a_gain_is_infeasible(options):
    design = lk.synthesize(*ZHENG, objective="h2", method="ext", **options)
    assert design.status == "infeasible"
    assert "refine=True" in design.message


@pytest.mark.parametrize("graph", [nx.cycle_graph, nx.wheel_graph], ids=["ring", "wheel"])
@pytest.mark.parametrize(("size", "seed"), [(8, 0), (12, 1), (32, 0)])
def test_the_default_finds_a_gain_where_two_agents_have_no_input(graph, size, seed):
    """The benchmark of Watanabe, Fushimi and Sakurama."""
    A, B = np.random.default_rng(seed).normal(size=(size, size)), np.diag(np.arange(size) % (size // 2) > 0) * 1.0
    design = lk.synthesize(lk.Plant(A, B, dt=0), graph(size))
    assert_sound(design)
    lqr = B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(size), np.eye(size))
    assert design.gain_norm <= 10 * np.linalg.norm(lqr, 2)


def test_a_search_goes_before_the_values_of_epsilon():
    A, B = np.random.default_rng(0).normal(size=(24, 24)), np.diag(np.arange(24) % 12 > 0) * 1.0
    design = lk.synthesize(lk.Plant.from_weights(A, B, 1, 1, dt=0), nx.cycle_graph(24), objective="h2")
    assert_sound(design)
    assert [leg.name for leg in design.route if "LMI" in leg.name] == ["the LMI of invariant, if G = Q will do"]


def test_a_failure_says_what_was_tried():
    """No static gain on the position damps a mass."""
    design = lk.synthesize(lk.Plant([[0, 1], [0, 0]], [0, 1], Cy=[[1, 0]], dt=0), feedback="output")
    assert not design
    assert re.search("These were tried: the LMI of invariant;.*a descent of the true norm", design.message)
    assert "refine=True" not in design.message


def test_the_route_accounts_for_the_time():
    design = lk.synthesize(*ZHENG, objective="h2")
    assert (design.route[0].name, design.route[0].outcome) == ("the LMI of invariant", "infeasible")
    assert design.route[-1].outcome == f"certified, norm {design.norm:.6g}"
    assert 0.5 * design.seconds < sum(leg.seconds for leg in design.route) <= design.seconds
    assert len(str(design.route).splitlines()) == len(design.route) + 1
    assert [leg.outcome for leg in lk.certify(*ZHENG, -design.K).route] == ["infeasible"]


def test_the_command_explains(capsys):
    assert main(["design", str(ROOT / "examples" / "platoon.json"), "--method", "diag", "--explain"]) == 0
    assert re.search(r"the LMI of diag +\d+\.\d\d +certified", capsys.readouterr().out)
    assert main(["design", str(ROOT / "examples" / "platoon.json"), "--method", "diag", "--explain", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["route"][0]["name"] == "the LMI of diag"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"objective": "stabilize"},
        {"feedback": "output", "order": 1},
        {"controller": "pi", "marginal_modes": "keep"},
    ],
)
def test_planning_computes_nothing(options, monkeypatch):
    request = make_request(MEASURED, PATH, **options)
    for owner, name in (np.linalg, "eigvals"), (np.linalg, "solve"), (scipy.linalg, "schur"), (lk.Problem, "solve"):
        monkeypatch.setattr(owner, name, None)
    assert "descent" in "\n".join(map(str, plan(request, Wishes())))


@pytest.mark.parametrize("options", [{}, {"refine": True}, {"objective": "stabilize"}])
def test_a_generous_time_limit_does_not_change_the_route(options):
    free, limited = (lk.synthesize(coupled(1, 0), nx.path_graph(4), time_limit=each, **options) for each in (None, 500))
    assert [(leg.name, leg.outcome) for leg in free.route] == [(leg.name, leg.outcome) for leg in limited.route]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "diag", "form": "dilated"}, 'form="dilated" has no effect'),
        ({"feedback": "output", "lyapunov": "sparse"}, 'lyapunov="sparse" has no effect'),
        ({"feedback": "output", "order": "full"}, "The network has no effect"),
        ({"method": "ext", "start": -A3}, "did not need the LMI of ext"),
    ],
)
def test_an_argument_without_effect_is_named(options, words):
    assert words in lk.synthesize(MEASURED, PATH, objective="h2", **options).message


def test_a_start_is_refined_in_the_way_that_was_asked():
    design = lk.synthesize(PLANT, PATH, objective="h2", start=-A3, refine="alternating")
    assert "alternating LMIs" in [leg.name for leg in design.route]
    assert design.norm < true_norm(PLANT, -A3, "h2")


def test_the_default_objective_shows_the_h2_gain_beside_its_own():
    plant = lk.Plant.from_weights([[0, 1], [2, -1]], [[0], [1]], 1, 1, Bw=[[1], [1]], dt=0)
    design, lqr = lk.synthesize(plant), np.linalg.norm(control.lqr(plant.A, plant.B, np.eye(2), 1)[0], 2)
    assert design.objective == "hinf"
    assert design.gain_norm > 10 * lqr
    assert f'has a gain of {lqr:.3g}. Ask for that with objective="h2"' in str(design)
    assert "H2" not in lk.synthesize(plant, objective="hinf").message


def test_a_sweep_tells_auto_from_the_method_that_it_picks(tmp_path, monkeypatch):
    job = {"plant": ZHENG[0], "network": ZHENG[1], "objective": "h2"}
    jobs = {"auto": job, "named": job | {"method": "invariant"}}
    assert [each.status for each in lk.sweep(jobs, tmp_path, workers=1).values()] == ["certified", "infeasible"]
    monkeypatch.setattr("lmikit.studies.sweep.run_jobs", None)
    assert [each.status for each in lk.sweep(jobs, tmp_path, workers=1).values()] == ["certified", "infeasible"]
