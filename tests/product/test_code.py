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
from handed_over import DESIGNS, designed, masses, whole_loop
from support import dense, need_compiler

import lmikit as lk
from lmikit.cli.main import main

FLAGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wconversion", "-Wdouble-promotion", "-O2"]
READ = re.compile(
    r'reads\[\d+\] = [xy]\[(\d+)\], (?:its own|from (".*")(?:, exactly (\d+) samples? old)?)$', re.MULTILINE
)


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
        self.inputs = list(map(int, re.findall(r"u\[\d+\] = input (\d+)", header)))
        count = int(re.search(r"STATES =? ?(\d+)$", header, re.MULTILINE)[1])
        if path.suffix == ".c":
            subprocess.run(["cc", *FLAGS, "-nostdlib", "-shared", "-fPIC", path, "-o", f"{path}.so"], check=True)
            self.step = getattr(ctypes.CDLL(f"{path}.so"), f"{path.stem}_step")
            real = ctypes.c_float if "const float" in header else ctypes.c_double
            self.array = lambda values: (real * len(values))(*values)
        else:
            self.step, self.array = runpy.run_path(str(path))["step"], list
        self.state = self.array([0.0] * count)

    def __call__(self, history):
        u = self.array([np.nan] * len(self.inputs))
        self.step(self.state, self.array([history[-1 - late][at] for at, _, late in self.reads]), u)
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
