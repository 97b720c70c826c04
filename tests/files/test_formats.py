"""Octave's text, scripts of literals, Matrix Market, workbooks and ``ss`` objects; and damaged copies of each."""

import gzip
import io
import json
import os
import sys
import warnings

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse as sp
from support import DATA, dense

import lmikit as lk
from lmikit.io.formats.containers import read_entries

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

A, B = [[1.5, -0.25], [0, 0.5]], [[1], [2]]
SCRIPT = """function p = plant()  % it's [not] closed
clear; clc
%{
A = [9 9; 9 9];
%}
A = [ 1.5, -.25   % first row; 7
      0 ...
      5e-1 ];
B = [1 +2]'; Ts = 0.1, note = 'a; b % c';
K = lqr(A, B, eye(2), 1);
"""


def assert_is_the_plant(path, **options):
    plant = lk.load(path, **options)[0]
    assert (dense(plant.A).tolist(), dense(plant.B).tolist(), plant.dt) == (A, B, 0.1)


def write(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def test_each_type_that_octave_saves():
    entries = read_entries(DATA / "octave" / "types.txt")
    expected = {"A": A, "B": np.eye(2), "Ts": [[0.5]], "S": np.diag([1, 2.5]), "L": np.eye(2), "t": [[1]], "k": [[3]]}
    expected |= {"i8": [[1, 2], [3, 4]], "r": [[1, 2, 3]], "P": np.eye(3)[:, [1, 0, 2]], "gg": [[4]], "fd": np.eye(2)}
    for name, value in expected.items():
        np.testing.assert_array_equal(dense(entries[name]), value, strict=False)
    assert (entries["nm"], entries["ch"], entries["ml"]) == ("it's", ["ab", "cd"], "x\n# name: Q\ny")
    assert (entries["st"]["in"]["x"], len(entries["c"]), len(entries)) == (2, 4, 26)


@pytest.mark.parametrize("name", ["ss.txt", "ss.mat"])
def test_an_ss_object_of_octave(name):
    plant = lk.load(DATA / "octave" / name)[0]
    assert (plant.A.tolist(), plant.B.tolist(), plant.dt) == ([[0.75, -0.125], [0, 0.5]], [[0.5], [2]], 0.1)


def test_an_identity_that_octave_saved_into_a_folder(tmp_path):
    write(tmp_path / "A.txt", "1.1 0.3\n0 0.9\n")
    write(tmp_path / "B.txt", "# name: B\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n1\n")
    assert lk.load(tmp_path, dt=1)[0].B.tolist() == [[1, 0], [0, 1]]


def write_ss(path, version, delay=0.0):
    """An object of MATLAB's class system, as mat-io writes one, with the properties of ``ss``."""
    matio = pytest.importorskip("matio")
    opaque, delays = matio.utils.MatlabOpaque, {"Input": np.array([[delay]]), "Output": np.zeros((2, 1))}
    matrices = {"a": A, "b": B, "c": np.eye(2), "d": np.zeros((2, 1)), "e": np.zeros((0, 0)), "Ts": [[0.1]]}
    data = opaque({**{name: np.array(M, float) for name, M in matrices.items()}, "Delay": delays}, "ltipack.ssdata")
    matio.save_to_mat(
        str(path), {"sys": opaque({"Data_": data, "IOSize_": np.array([[2.0, 1]])}, "ss")}, version=version
    )
    return path


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_an_ss_object_of_matlab(version, tmp_path, monkeypatch):
    with pytest.raises(lk.FileError, match="delays"):
        lk.load(write_ss(tmp_path / "p.mat", version, delay=2))
    assert_is_the_plant(write_ss(tmp_path / "p.mat", version))
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(lk.FileError, match=r'pip install ".\[matlab\]"'):
        lk.load(tmp_path / "p.mat")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.m", SCRIPT),
        ("p.m", "sys.A = [[1.5 -0.25]; [0 0.5]];\r\nsys.B = [1\r\n2];\r\nsys.Ts = 1D-1;"),
        ("p.txt", "A = [[1.5, -0.25],\n     [0, 0.5]]  # as in Python\nB = np.array([1, 2])\ndt = 0.1"),
    ],
)
def test_literals(name, text, tmp_path):
    assert_is_the_plant(write(tmp_path / name, text))


def test_a_line_that_may_change_the_variables_is_named(tmp_path):
    with pytest.warns(UserWarning, match=r"line 11 \(load other.mat\)"):
        assert_is_the_plant(write(tmp_path / "p.m", SCRIPT + "load other.mat"))


def market(matrix):
    scipy.io.mmwrite(file := io.BytesIO(), matrix)
    return file.getvalue()


@pytest.mark.parametrize("pattern", ["{}.mtx", "rail_2.{}", "rail_{}.mtx.gz"])
def test_matrix_market(pattern, tmp_path):
    for name, matrix in (("A", sp.coo_array(2 * np.array(A))), ("B", 2.0 * np.array(B)), ("E", 2 * sp.eye_array(2))):
        write(tmp_path / pattern.format(name), (gzip.compress if "gz" in pattern else bytes)(market(matrix)))
    assert_is_the_plant(tmp_path, dt=0.1)


@pytest.mark.parametrize(
    ("body", "message"),
    [("2 2 2\n1 1 1", "cut short"), ("2 2 1\n1 1 1,5", "line 3"), ("2 2 1\n3 1 1", "not a readable")],
)
def test_bad_matrix_market(body, message, tmp_path):
    write(tmp_path / "A.mtx", f"%%MatrixMarket matrix coordinate real general\n{body}\n")
    with pytest.raises(lk.FileError, match=message):
        lk.load(tmp_path, dt=1)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook(tmp_path):
    labelled = [[], [None, "State matrix"], [None, None, "x1", "x2"], [None, "x1", *A[0]], [None, "x2", "0", "0,5"]]
    sheets = {"A": [*labelled[:4], [None, "x2", "0", 0.5]], "B": B, "Ts": [[0.1]], "input_sizes": [[1, 0]]}
    path = write(tmp_path / "p.xlsx", workbook(**sheets, agents=[["é"], ["b"]], edges=[["to", "from"], ["b", "é"]]))
    assert_is_the_plant(path)
    assert lk.load(path)[1].edges == [("é", "b")]
    with pytest.raises(lk.FileError, match="sheet B, line 2.*never calculated"):
        lk.load(write(path, workbook(**sheets | {"B": [[1], ["=1+1"]]})))


def saved_mat(**options):
    variables = {"A": sp.csc_array(A), "B": B, "Ts": 0.1, "s": {"x": "text", "c": np.array([1, "a"], object)}}
    scipy.io.savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


SAMPLES = {
    "p.m": lambda: SCRIPT.encode(),
    "types.txt": (DATA / "octave" / "types.txt").read_bytes,
    "ss.txt": (DATA / "octave" / "ss.txt").read_bytes,
    "p.mat": saved_mat,
    "packed.mat": lambda: saved_mat(do_compression=True),
    "p.xlsx": lambda: workbook(A=A, B=B, Ts=[[1]]),
    "p.json": lambda: json.dumps(
        {"A": A, "B": np.eye(2).tolist(), "dt": 1, "edges": [[0, 1]], "E": A, "Q": 1, "R": [1, 2], "mask": A}
    ).encode(),
    "folder/A.mtx": lambda: market(sp.coo_array(A)),
    "folder/E.mtx": lambda: market(np.eye(2)),
    "folder/edges.csv": lambda: b"id,source,target,weight\n0,0,1,2.5\n1,1,0 {'weight': 0}\n",
    "folder/adjacency.csv": lambda: b",a,b\nb,1,0\na,0,1\n",
    "p.dat-s": lambda: b'"remark\n2\n2\n{2, -1}\n1 1\n0 1 1 2 1\n1 1 1 1 1\n2 1 2 2 1\n2 2 1 1 1\n*RANK\n',
}
SPLINTERS = [
    b"",
    b"\n",
    b"-",
    b"0",
    b"99999999999",
    b"1e999",
    b"nan",
    b"[",
    b"]",
    b"{",
    b"'",
    b'"',
    b",",
    b"#",
    b"\xff",
    b"\0",
    b"...",
]


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files_are_read_or_refused(name, tmp_path):
    random, sample, outcomes = np.random.default_rng(0), SAMPLES[name](), set()
    for table in ("B", "A") if "A." not in name else ("B",):
        write(tmp_path / "folder" / f"{table}.csv", "1,0\n0,1\n")
    for _ in range(int(os.environ.get("LMIKIT_MUTATIONS", 100))):
        content = bytearray(sample)
        for at in random.integers(len(sample), size=random.integers(1, 4)):
            splinter = SPLINTERS[random.integers(len(SPLINTERS))]
            if name.endswith((".mat", ".xlsx")):
                content[at] = random.integers(256)
            else:
                content[at : at + random.choice([0, 1, 1, 8, 10**6], p=[0.3, 0.3, 0.2, 0.15, 0.05])] = splinter
        path = write(tmp_path / name, bytes(content))
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                lk.read_sdpa(path) if name.endswith("dat-s") else lk.load(path.parent if "/" in name else path, dt=1)
            outcomes.add("read")
        except lk.LmikitError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
