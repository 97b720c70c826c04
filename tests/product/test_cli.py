import csv
import json

import numpy as np
import pytest
from support import ROOT, case_path, reference, run_program

from lmikit.cli.main import main

WHEEL = case_path("wheel")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in arguments and status < 2 else out, err

    return run


def test_design_save_and_check(run, tmp_path):
    status, result, err = run("design", WHEEL, "--method", "ext", "--json", "-o", "d.mat", "--plot", "d.png")
    assert (status, err, result["bound"]) == (0, "", pytest.approx(reference("wheel", "ext"), rel=1e-3))
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")
    assert run("check", "d.mat", "--json")[1] == result
    assert run("check", "d.mat", "--gamma", 1)[0] == 1
    np.savetxt("K.csv", -np.array(result["K"]), delimiter=";")
    assert "u = −Kx" in run("check", WHEEL, "--gain", "K.csv")[1]
    assert run("check", WHEEL, "--gain", "K.csv", "--negative-feedback", "--json")[1]["norm"] == pytest.approx(
        result["norm"]
    )


def test_infeasible_exits_1_with_a_diagnosis(run):
    status, result, _ = run("design", case_path("dense-unstable"), "--method", "invariant", "--json")
    assert (status, result["status"], result["diagnosis"]["cause"], result["K"]) == (
        1,
        "infeasible",
        "relaxation",
        None,
    )


def test_compare_and_backends(run, tmp_path):
    status, out, _ = run("compare", case_path("ring"), "--plot", "c.svg")
    assert (status, out.count("certified"), "cannot help" in out, (tmp_path / "c.svg").exists()) == (0, 6, True, True)
    assert run("backends", "--json")[1]["cvxopt"]["available"]


def test_export_solve_and_import(run, tmp_path):
    expected = pytest.approx(reference("wheel", "clique_ext"), rel=1e-3)
    assert run("export", WHEEL, "--method", "clique_ext", "-o", "p.dat-s")[0] == 0
    assert run("solve", "p.dat-s", "--json")[1]["objective"] == expected
    assert run("import", "p.dat-s", run_program("csdp", tmp_path / "p.dat-s"), "--json")[1]["bound"] == expected


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ('{"A": [[1]], "B": [[1], [2]], "dt": 1}', [], "B is 2×1"),
        ('{"A": [[NaN]], "B": [[1]], "dt": 1}', [], "A has NaN"),
        ('{"A": [[1]], "B": [[1]], "dt": 1, "edges": [[0, 3]]}', [], "does not match"),
        ('{"A": [[1]],', [], "line 1, column 13: malformed JSON"),
        ("[" * 100_000, [], "nested too deeply"),
        ('{"\\u001b[2J\\n": 1}', [], r"\x1b[2J\n"),
        (None, [], "Cannot read"),
        ('{"A": [[1]], "B": [[1]], "dt": 1}', ["--method", "best"], "invalid choice"),
        ('{"A": [[1]], "B": [[1]], "dt": 1}', ["--backend", "mosek"], "Unknown back end"),
        ('{"A": [[1]], "B": [[1]], "dt": 1}', ["-o", "p.json"], "would be overwritten"),
        ('{"A": [[1]], "B": [[1]], "dt": 1}', ["-o", "no/d.json"], "folder does not exist"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_exits_2_with_one_line(run, tmp_path, content, arguments, message):
    if content is not None:
        (tmp_path / "p.json").write_text(content)
    status, out, err = run("design", "p.json", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_reproduce(run, tmp_path):
    status, result, _ = run("reproduce", "--family", "both", "--size", 6, 2, "--samples", 3, "--workers", 1, "--json")
    assert (status, result["broken_inclusions"]) == (0, 0)
    rows = list(csv.DictReader((tmp_path / "reproduction" / "results.csv").read_text().splitlines()))
    assert len(rows) == 2 * 3 * 5
    assert {row["status"] for row in rows} == {"certified", "infeasible"}
    assert all(float(row["ratio"]) > 0.999 for row in rows if row["status"] == "certified")
    assert (tmp_path / "reproduction" / "ratios.png").stat().st_size > 10_000


def test_design_first_says_what_it_read(run, tmp_path):
    (tmp_path / "p.m").write_text(
        "A = [1 1; 0 1]; B = [1 0; 0 1]; G = [1; 0]; C = [1 1]; Ts = 0.5; adjacency = [0 1; 0 0]; k = 3;"
    )
    status, out, err = run("design", "p.m", "--use", "Bw=G", "--ignore", "k")
    assert (status, err) == (0, "")
    assert out.splitlines()[:4] == [
        "read          p.m, for the objective hinf",
        "plant         2 states, 2 inputs, 1 disturbances, 1 outputs, dt=0.5",
        "graph         2 agents, 1 directed edges; 3 of the 4 entries of K are free",
        "unused        k",
    ]


def test_sparsify(run, tmp_path):
    common = "sparsify", ROOT / "examples" / "platoon.json", "--objective", "h2", "--both-ways"
    status, curve, _ = run(*common, "--json", "--plot", "t.png")
    assert (status, [each["cost"] for each in curve["designs"]]) == (0, [0, 1, 2, 3, 4, 5])
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    ((one, other),) = curve["designs"][1]["links"]
    assert f"{one} with {other}" in run(*common, "--links", 1, "-o", "d.json")[1]
    assert run("check", "d.json", "--json")[1]["norm"] == pytest.approx(curve["designs"][1]["norm"], rel=1e-4)

    (tmp_path / "list.csv").write_text(f"From;To;Cost (k€)\n{other};{one};1,5\n", encoding="utf-8")
    assert run(*common, "--links", 1, "--costs", "list.csv", "--json")[1]["links"] not in ([], [[one, other]])
    names, costs = ["last", "fourth", "third", "second", "lead"], np.full((5, 5), 9)
    costs[0, 4] = costs[4, 0] = 1
    rows = [["", *names], *([name, *row] for name, row in zip(names, costs, strict=True))]
    (tmp_path / "matrix.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    chosen = run(*common, "--links", 2, "--costs", "matrix.csv", "--possible", "pairs", "--json")[1]
    assert chosen["links"] == [["lead", "last"]]

    (tmp_path / "twice.csv").write_text("source,target,cost\nlead,second,1\nsecond,lead,2\n")
    assert "two costs" in run(*common, "--costs", "twice.csv")[2]
    (tmp_path / "prices.csv").write_text('source,target,cost\nlead,second,"1,200"\nthird,second,2.5\n')
    assert "thousands" in run(*common, "--costs", "prices.csv")[2]
    (tmp_path / "blank.csv").write_text((tmp_path / "matrix.csv").read_text().replace("last,9,9", "last,9,"))
    assert "no cost for 'last' to read 'fourth'" in run(*common, "--costs", "blank.csv")[2]
    assert "--links or --within" in run(*common, "-o", "d.json")[2]
