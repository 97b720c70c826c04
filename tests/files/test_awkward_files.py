"""Ordinary files that are easy to misread or to refuse."""

import json
import struct

import numpy as np
import openpyxl
import pytest
import scipy.io

import lmikit as lk
from lmikit.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

A, B = [[0.0, 1.0], [2.0, -1.0]], [[0.0], [1.0]]
THREE = {"A": np.eye(3).tolist(), "B": np.eye(3).tolist(), "dt": 1, "agents": ["north", "middle", "south"]}


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in ({"A": A, "B": B, "dt": [[0]]} | sheets).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def mat(folder, **entries):
    scipy.io.savemat(folder / "p.mat", entries)
    return folder / "p.mat"


@pytest.mark.parametrize(
    "row", [["#REF!"] * 2, ["=SQRT(10)", "=0"], ["#DIV/0!", "#N/A"], ["1,000.5", "50%"], ["NA"] * 2]
)
def test_a_first_row_of_bad_cells_is_no_header(row, tmp_path):
    workbook(Bw=[[1], [0]], C=[row, [0, 1]]).save(path := tmp_path / "p.xlsx")
    with pytest.raises(lk.FileError, match="line 1"):
        lk.load(path)


def test_an_empty_formatted_last_row_is_no_data(tmp_path):
    book = workbook()
    book["A"].row_dimensions[1048576].height = 12.8
    book.save(path := tmp_path / "p.xlsx")
    assert lk.load(path)[0].A.tolist() == A


@pytest.mark.parametrize("corner", ["", "agent"])
def test_row_labels_at_the_right(corner, tmp_path):
    table = write(tmp_path / "graph.csv", f"south,north,middle,{corner}\n0,0,1,north\n1,1,0,middle\n0,0,1,south\n")
    network = lk.load(write(tmp_path / "p.json", json.dumps(THREE)), graph=table)[1]
    assert set(map(frozenset, network.edges)) == {frozenset((end, "middle")) for end in ("north", "south")}


def test_a_misspelled_agent_is_named(tmp_path):
    with pytest.raises(lk.FileError, match="no agent is named 'midle'"):
        lk.load(write(tmp_path / "p.json", json.dumps(THREE | {"edges": [["north", "midle"]]})))


def test_a_variable_that_scipy_cannot_read_blocks_only_itself(tmp_path):
    path, text = mat(tmp_path, A=A, B=B, Ts=0.0), "ok \N{ROCKET}".encode("utf-16-le")
    note = struct.pack("<8I2H", 6, 8, 4, 0, 5, 8, 1, len(text) // 2, 1, 4) + b"note"
    note += struct.pack("<II", 17, len(text)) + text + bytes(-len(text) % 8)
    path.write_bytes(path.read_bytes() + struct.pack("<II", 14, len(note)) + note)
    assert lk.load(path)[0].A.tolist() == A
    with pytest.raises(lk.FileError, match="Save it again"):
        lk.load(path, use={"C": "note"})


def test_one_edge_in_each_column(tmp_path):
    path = mat(tmp_path, A=np.eye(5), B=np.eye(5), Ts=1, edges=[[1, 2, 3, 4], [2, 3, 4, 5]], index_base=1)
    assert list(lk.load(path)[1].edges) == [(0, 1), (1, 2), (2, 3), (3, 4)]


def test_confirming_an_entry_changes_nothing(tmp_path):
    C1 = np.diag([1.0, 0])
    path = mat(tmp_path, A=A, B1=np.eye(2), B2=B, C=C1[:1], C1=C1, C2=C1[:1], D12=B, Ts=0)
    for use in ({}, {"D": "D12"}, {"C": "C1"}):
        plant = lk.load(path, use=use)[0]
        assert (plant.C.tolist(), plant.D.tolist()) == (C1.tolist(), B)


def test_one_entry_may_serve_as_both_b_and_bw(tmp_path):
    plant, _ = lk.load(mat(tmp_path, A=A, B=B, C=[[1.0, 0]], dt=0), use={"Bw": "B"})
    assert plant.B.tolist() == plant.Bw.tolist() == B


@pytest.mark.parametrize(
    ("entries", "system"),
    [
        ({"Am": A, "Bm": B, "Cm": np.eye(2), "Bw": np.eye(2), "Dw": np.eye(2)}, "Am"),
        ({"A": A, "B": B, "C": [[1.0, 0]], "M": np.eye(3), "D": np.eye(3)}, None),
    ],
)
def test_an_entry_that_does_not_fit_is_refused_with_the_way_out(entries, system, tmp_path):
    with pytest.raises(lk.FileError, match="--ignore D"):
        lk.load(mat(tmp_path, **entries), dt=0, system=system)


def test_the_command_names_the_object_that_it_read(tmp_path, capsys):
    assert main(["design", str(mat(tmp_path, Kltr={"A": A, "B": B, "Ts": 0}, margin=2.0))]) == 0
    assert "used          Kltr.A, Kltr.B, Kltr.Ts\n" in capsys.readouterr().out
