"""The code of each agent, run in a loop in which it gets only what its header says."""

import ctypes
import json
import re
import runpy
import subprocess

import control
import networkx as nx
import numpy as np
import pytest
from handed_over import DESIGNS, designed, masses, servo, whole_loop
from support import dense, need_compiler

import lmikit as lk
from lmikit.cli.main import main

FLAGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wconversion", "-Wdouble-promotion", "-O2"]
READ = re.compile(
    r'reads\[\d+\] = [xy]\[(\d+)\], (?:its own|from (".*")(?:, exactly (\d+) samples? old)?)$', re.MULTILINE
)
SETPOINT = re.compile(r"setpoints\[\d+\] = r\[(\d+)\].*?(?:exactly (\d+) samples? old)?$", re.MULTILINE)


def written(design, folder, *options):
    lk.save_design(design, folder / "design.json")
    return main(["code", str(folder / "design.json"), "-o", str(folder / "code"), *options])


class Agent:
    """It knows nothing but its files."""

    def __init__(self, path):
        header = path.with_suffix(".h" if path.suffix == ".c" else ".py").read_text(encoding="ascii")
        self.name = json.loads(re.search(r'of the agent (".*")\.', header)[1])
        self.reads = [
            (int(at), json.loads(sender or "null"), int(late or 0)) for at, sender, late in READ.findall(header)
        ]
        self.setpoints = [(int(at), int(late or 0)) for at, late in SETPOINT.findall(header)]
        self.inputs = list(map(int, re.findall(r"u\[\d+\] = input (\d+)", header)))
        count = int(re.search(r"STATES =? ?(\d+)$", header, re.MULTILINE)[1])
        if path.suffix == ".c":
            subprocess.run(["cc", *FLAGS, "-nostdlib", "-shared", "-fPIC", path, "-o", f"{path}.so"], check=True)
            self.step = getattr(ctypes.CDLL(f"{path}.so"), f"{path.stem}_step")
            self.track = getattr(ctypes.CDLL(f"{path}.so"), f"{path.stem}_track", None)
            real = ctypes.c_float if "const float" in header else ctypes.c_double
            self.array = lambda values: (real * len(values))(*values)
        else:
            self.step, self.array = runpy.run_path(str(path))["step"], list
            self.track = lambda state, reads, setpoints, u: self.step(state, reads, u, setpoints)
        self.state = self.array([0.0] * count)

    def __call__(self, history, setpoints=None):
        u = self.array([np.nan] * len(self.inputs))
        reads = self.array([history[-1 - late][at] for at, _, late in self.reads])
        if setpoints is None:
            self.step(self.state, reads, u)
        else:
            self.track(self.state, reads, self.array([setpoints[-1 - late][at] for at, late in self.setpoints]), u)
        return list(u)


def agents_in(folder):
    return [Agent(path) for path in sorted((folder / "code").iterdir()) if path.suffix in (".c", ".py")]


def assert_runs_as_designed(design, agents, tolerance):
    plant = design.plant
    A, B, Bw = map(dense, (plant.A, plant.B, plant.Bw))
    reads = np.eye(plant.states) if design.controller.ninputs == plant.states else dense(plant.Cy)
    w, x = np.random.default_rng(0).normal(size=(Bw.shape[1], 150)), np.zeros(plant.states)
    history, found = [0 * reads @ x] * 5, []
    for push in w.T:
        history.append(reads @ x)
        u = np.zeros(plant.inputs)
        for agent in agents:
            u[agent.inputs] = agent(history)
        found.append(np.append(x, u))
        x = A @ x + B @ u + Bw @ push
    right = control.forced_response(whole_loop(design), U=w).outputs.T
    assert np.abs(right[:, plant.states :]).max() > 1e-3
    assert np.abs(found - right).max() < tolerance * np.abs(right).max()


@pytest.mark.parametrize("options", [["--language", "c"], ["--single"], ["--language", "python"]], ids=" ".join)
@pytest.mark.parametrize("name", DESIGNS)
def test_the_agents_close_the_loop(name, options, tmp_path):
    if "python" not in options:
        need_compiler()
    design = designed(name)
    assert written(design, tmp_path, *options) == 0
    agents = agents_in(tmp_path)
    for agent in agents:
        heard = {(sender, late) for _, sender, late in agent.reads if sender}
        assert heard == {(other, design.network.delay) for other in design.network.graph[agent.name]}
        assert len(agent.state) <= 2  # no delay line is in it
    assert_runs_as_designed(design, agents, 1e-5 if "--single" in options else 1e-12)


@pytest.mark.parametrize("language", ["c", "python"])
def test_names_stay_text(language, tmp_path):
    need_compiler()
    names = [
        "*/ int x; /*",
        "a??/\n#error",
        "../../up",
        '"""\\',
        "coding: utf-7",
        "Zürich 東京\0",
        "int",
        "INT",
        "",
        "%s{}",
    ]
    plant = lk.Plant.from_weights(0.9 * np.eye(10) + 0.2 * np.eye(10, k=1), np.eye(10), Q=1, R=1, dt=1)
    design = lk.synthesize(plant, nx.path_graph(names), objective="h2", method="diag")
    assert written(design, tmp_path, "--language", language) == 0
    assert [agent.name for agent in agents_in(tmp_path)] == names
    assert_runs_as_designed(design, agents_in(tmp_path), 1e-12)


@pytest.mark.parametrize("network", [None, [[1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0], [0, 0, 1, 1, 0, 1]]])
def test_without_a_graph(network, tmp_path):
    need_compiler()
    design = lk.synthesize(masses()[0].discretize(0.2), network and np.array(network), objective="h2")
    assert written(design, tmp_path) == 0
    assert_runs_as_designed(design, agents_in(tmp_path), 1e-12)


def test_from_a_continuous_design(tmp_path, capsys):
    assert written(lk.synthesize(*masses(), objective="h2"), tmp_path) == 2
    assert "--discretize" in capsys.readouterr().err
    assert main(["check", str(tmp_path / "design.json"), "--discretize", "0.1", "-o", str(tmp_path / "fast.json")]) == 0
    assert written(lk.load_design(tmp_path / "fast.json"), tmp_path, "--language", "python") == 0
    assert "Sample time: 0.1," in (tmp_path / "code" / "agent_1_middle.py").read_text()


def test_a_design_that_rounding_breaks_gets_no_code(tmp_path, capsys):
    design = lk.certify(lk.Plant([[2e8 + 1]], [[1.0]], dt=1), None, [[-2e8 - 1]])
    assert written(design, tmp_path, "--single") == 1
    assert "single precision" in capsys.readouterr().out
    assert not (tmp_path / "code").exists()
    assert written(design, tmp_path) == 0


def test_an_edited_design_gets_no_code(tmp_path):
    lk.save_design(designed("static"), path := tmp_path / "design.json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"K": (-np.array(document["K"])).tolist()}))
    assert main(["code", str(path), "-o", str(tmp_path / "code")]) == 1
    assert not (tmp_path / "code").exists()


def test_an_algebraic_loop_is_refused(tmp_path, capsys):
    design = lk.certify(lk.Plant([[0.5]], [[1.0]], Cy=[[1.0]], Dyu=[[1.0]], dt=1), None, [[-0.2]], feedback="output")
    assert written(design, tmp_path) == 2
    assert "Dyu" in capsys.readouterr().err


def test_only_its_own_files_are_replaced(tmp_path):
    assert written(designed("static"), tmp_path) == written(designed("pi"), tmp_path) == 0
    (own := tmp_path / "code" / "agent_2_right.c").write_text("/* mine */")
    assert written(designed("static"), tmp_path) == 2
    assert own.read_text() == "/* mine */"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            (name, [])
            for name in ("pi", "states", "late", "two pumps", "plain pi", "plain late states", "plain static")
        ),
        ("pi", ["--language", "python"]),
        ("states", ["--single"]),
    ],
    ids=str,
)
def test_code_with_setpoints_and_limits_equals_the_simulation(name, options, tmp_path):
    need_compiler()
    design = designed(name[6:]) if name.startswith("plain") else servo(name, 0.25)
    plant, count = design.plant, design.simulate([0]).r.shape[1]
    times, limits = plant.dt * np.arange(160), [0.3, 0.45, np.inf][: plant.inputs]
    r = np.outer(np.sign(np.sin(times / 6)), np.arange(1, count + 1))
    run = design.simulate(times, r, limits=limits)
    assert written(design, tmp_path, *options, "--limits", *map(str, limits)) == 0
    reads = np.eye(plant.states) if design.controller.ninputs == plant.states else plant.Cy
    agents, x, history, setpoints = agents_in(tmp_path), np.zeros(plant.states), [0 * reads[:, 0]] * 2, [0 * r[0]] * 2
    for row, wanted in zip(r, np.hstack([run.x, run.u]), strict=True):
        history.append(reads @ x)
        setpoints.append(row)
        u = np.concatenate([agent(history, setpoints) for agent in agents])
        assert np.abs(np.append(x, u) - wanted).max() < (1e-4 if "--single" in options else 1e-9)
        assert (np.abs(u) <= limits).all()
        x = plant.A @ x + plant.B @ u
    assert (np.abs(run.u) == limits).any()


def test_agents_that_feed_each_other_without_a_cycle_are_written_in_order(tmp_path, capsys):
    plant = lk.Plant(0.5 * np.eye(2), np.eye(2), Cy=np.eye(2), Dyu=[[0, 0.7], [0, 0]], dt=1)
    design = lk.certify(plant, nx.empty_graph(["a", "b"]), -0.3 * np.eye(2), feedback="output")
    assert written(design, tmp_path, "--language", "python", "--limits", "0.2", "--json") == 0
    assert [name[-4] for name in json.loads(capsys.readouterr().out)["files"]] == ["b", "a"]
    assert 'after "b"' in (tmp_path / "code" / "agent_0_a.py").read_text()
    run, u = design.simulate([0], x0=[0.5, 1], limits=0.2), np.zeros(2)
    for agent in agents_in(tmp_path)[::-1]:
        u[agent.inputs] = agent([run.x[0] + plant.Dyu @ u])
    assert u == pytest.approx(run.u[0]) == [-0.3 * (0.5 - 0.14), -0.2]


@pytest.mark.parametrize("flags", [["-Ddouble=float"], ["-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24"]], ids=str)
def test_a_short_double_stops_the_compiler(flags, tmp_path):
    need_compiler()
    for options, status in ([], 1), (["--single"], 0):
        assert written(designed("static"), tmp_path, *options) == 0
        command = ["cc", *flags, "-fsyntax-only", tmp_path / "code" / "agent_0_left.c"]
        assert subprocess.run(command, capture_output=True, check=False).returncode == status


@pytest.mark.parametrize("seed", range(6))
def test_rounding_leaves_a_kept_mode_where_it_is(seed, tmp_path):
    """The agents agree on their states, which for odd seeds have units with no simple ratios."""
    random = np.random.default_rng(seed)
    weights, units = nx.to_numpy_array(nx.cycle_graph(5)) * random.uniform(0.1, 0.4, (5, 5)), random.uniform(1, 2, 5)
    units = np.diag(units ** (seed % 2))
    K = (weights - np.diag(weights.sum(axis=1))) @ units
    plant = lk.Plant(np.eye(5), np.linalg.inv(units), np.eye(5), (np.eye(5) - 0.2) @ units, dt=1)
    design = lk.certify(plant, nx.cycle_graph(5), K, objective="h2", marginal_modes="keep")
    assert written(design, tmp_path, "--single", "--language", "python") == 0
    rounded = np.array([[agent([x])[0] for x in np.eye(5)] for agent in agents_in(tmp_path)])
    assert (rounded.astype(np.float32) == rounded).all()
    assert rounded == pytest.approx(K, rel=1e-3)
    assert np.abs(rounded @ (1 / units.diagonal())).max() < 1e-11
