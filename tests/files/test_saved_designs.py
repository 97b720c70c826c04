import json
import shutil

import networkx as nx
import numpy as np
import pytest
import scipy.io
from support import DATA, assert_sound, case

import lmikit as lk


@pytest.mark.parametrize("suffix", ["json", "mat"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "clique_ext", "gamma": 20.0},
        {"objective": "h2", "refine": True},
        {"objective": "stabilize", "decay_rate": 0.01},
    ],
)
def test_round_trip(suffix, options, tmp_path):
    plant, numbered = case("mixed-sizes")
    labels = dict(enumerate([("a", 1), "=cmd()", 7, "é\n😀", 2.5]))
    network = lk.Network(nx.relabel_nodes(numbered.graph, labels), numbered.state_sizes, numbered.input_sizes, "edges")
    design = lk.synthesize(plant, network, **options)
    lk.save_design(design, tmp_path / f"d.{suffix}")
    back = lk.load_design(tmp_path / f"d.{suffix}")
    assert_sound(back)
    assert back.summary() == design.summary()
    assert np.array_equal(back.K, design.K)
    assert np.array_equal(back.P, design.P)
    assert (back.network.agents, back.network.cliques) == (network.agents, network.cliques)


def test_an_infeasible_design_keeps_its_diagnosis(tmp_path):
    design = lk.synthesize(lk.Plant(np.diag([2, 0.5]), [[0, 1], [0, 0]], dt=1), nx.empty_graph(2))
    lk.save_design(design, tmp_path / "d.mat")
    assert lk.load_design(tmp_path / "d.mat").diagnosis == design.diagnosis


def test_an_edited_design_is_not_certified(tmp_path):
    design = lk.synthesize(*case("wheel"))
    lk.save_design(design, tmp_path / "d.json")
    document = json.loads((tmp_path / "d.json").read_text())
    for change in ({"bound": 0.99 * design.norm}, {"K": (0 * design.K).tolist()}, {"K": (design.K + 1e-9).tolist()}):
        (tmp_path / "d.json").write_text(json.dumps(document | change))
        assert "fails its check" in lk.load_design(tmp_path / "d.json").message
    lk.save_design(design, tmp_path / "d.mat")
    variables = {name: value for name, value in scipy.io.loadmat(tmp_path / "d.mat").items() if name[0] != "_"}
    assert np.array_equal(variables["K"], design.K)
    scipy.io.savemat(tmp_path / "d.mat", {**variables, "K": -variables["K"]})
    assert not lk.load_design(tmp_path / "d.mat")


def test_files_of_format_version_1_still_open(tmp_path, monkeypatch):
    """These files are what users have. Never write them again: a new format gets a folder beside this one."""
    old = shutil.copytree(DATA / "version-1", tmp_path / "old")
    monkeypatch.setattr(lk.Problem, "solve", None)  # none of this may need a solver
    for name in ("robust.json", "robust.mat"):
        design = lk.load_design(old / name)
        assert (design.status, design.bound, list(design.law("north"))) == (
            "certified",
            pytest.approx(1.413925),
            ["north", "south"],
        )
    for program in ("csdp", "sdpa", "dsdp"):
        assert lk.read_exported_design(old / "design.dat-s", old / f"design.{program}").bound == pytest.approx(
            1.9455, rel=1e-3
        )
    plant, network = lk.load(old / "plant.json")
    assert lk.sweep({"a": {"plant": plant, "network": network, "method": "ext"}}, old / "sweep", workers=1)[
        "a"
    ].bound == pytest.approx(1.945574)


def test_files_of_format_version_2_still_open(tmp_path, monkeypatch):
    old = shutil.copytree(DATA / "version-2", tmp_path / "old")
    monkeypatch.setattr(lk.Problem, "solve", None)
    for name in (
        "robust-output.json",
        "order-1.json",
        "full-order.json",
        "full-order.mat",
        "limited.json",
        "limited.mat",
    ):
        design, stored = lk.load_design(old / name), json.loads((old / name).with_suffix(".json").read_text())
        assert (design.status, design.bound, design.message) == ("certified", stored["bound"], stored["message"])
        lk.save_design(design, tmp_path / "again.json")
        again = json.loads((tmp_path / "again.json").read_text())
        assert (again["version"], again["request"]) == (2, stored["request"])
        assert lk.load_design(tmp_path / "again.json").bound == design.bound
    assert lk.read_exported_design(old / "output.dat-s", old / "output.csdp")
    assert lk.read_solution(old / "logdet.dat-s", old / "logdet.csdp").objective == pytest.approx(np.log(3), rel=1e-5)
    plant, output = lk.load(old / "plant.json")[0], {"feedback": "output"}
    network = lk.Network(nx.empty_graph(["north", "south"]), 1, 1, measurement_sizes=1)
    mixed = {"objective": "h2", "gamma": 9, "pole_disk": (0, 0.9), "refine": True, "time_limit": 20}
    jobs = {
        "a": {"plant": plant, "within": 0.05, "gain_limit": 3, "decay_rate": 0},
        "b": {"plant": plant, "network": network, **mixed, **output},
        "c": {"plant": plant, "order": "full", **output},
    }
    assert all(lk.sweep(jobs, old / "sweep", workers=1).values())
    assert len(list((old / "sweep").iterdir())) == 3


@pytest.mark.parametrize(
    "name",
    sorted(
        path.name for path in (DATA / "version-3").iterdir() if path.name.startswith(("robust", "la", "own", "kept"))
    ),
)
def test_designs_of_format_version_3_still_open(name, tmp_path, monkeypatch):
    path = DATA / "version-3" / name
    stored = json.loads(scipy.io.loadmat(path)["record"][0] if path.suffix == ".mat" else path.read_text())
    monkeypatch.setattr(lk.Problem, "solve", None)
    lk.save_design(design := lk.load_design(path), tmp_path / name)
    for each in design, lk.load_design(tmp_path / name):
        assert (each.status, each.message) == ("certified", stored["message"])
        assert (each.bound, each.norm) == (stored["bound"], stored["norm"])


def test_sweeps_and_exports_of_format_version_3_still_open(tmp_path, monkeypatch):
    def own(plant, network):
        return lk.block_diagonal("G", network.state_sizes), lk.patterned("Z", network.gain_pattern)

    old = shutil.copytree(DATA / "version-3", tmp_path / "old")
    monkeypatch.setattr(lk.Problem, "solve", None)
    monkeypatch.setattr("lmikit.studies.sweep.run_jobs", None)
    assert lk.read_exported_design(old / "goals.dat-s", old / "goals.csdp").bound == pytest.approx(2.48854, rel=1e-5)
    plant = lk.load(old / "plant.json", use={"Q": "Q", "R": "R"})[0]
    network = lk.Network(nx.path_graph(["north", "south"]), [2, 1], 1)
    asked = [
        {"objective": "h2", "require": [lk.Poles(decay_rate=0.2)]},
        {"method": own},
        {"objective": "h2", "controller": "pi"},
        {},
        {"decay_rate": 0.2, "method": "diag"},
    ]
    jobs = {str(number): {"plant": plant, "network": network, **job} for number, job in enumerate(asked)}
    bounds = [design.bound for design in lk.sweep(jobs, old / "sweep").values()]
    assert bounds == pytest.approx([4.93665, 9.73566, 4.93695, 9.39065, 9.77979], rel=1e-5)


def test_a_design_of_format_version_4_still_opens(monkeypatch):
    stored = json.loads((path := DATA / "version-4" / "robust-goals.json").read_text())
    monkeypatch.setattr(lk.Problem, "solve", None)
    design = lk.load_design(path)
    assert (stored["version"], design.status, design.bound) == (4, "certified", stored["bound"])
