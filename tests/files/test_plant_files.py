import json
import struct
import zipfile

import h5py
import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import dense

import lmikit as lk
from lmikit.io.formats.tables import read_matrix

PLANT = {
    "A": [[1.5, -0.25, 0], [0, 0.5, 1], [2, 0, 1e-3]],
    "B": [[1, 0, 0], [0, 2, 0], [0, 1, 1]],
    "Bw": [[1], [0], [2]],
    "C": [[1, 0, 2], [0, 1, 0]],
    "D": [[0, 0, 1], [3, 0, 0]],
    "Dw": [[0], [0.5]],
    "dt": 0.5,
}
ADJACENCY = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool)
MATLAB = {"A": "A", "B": "B2", "Bw": "B1", "C": "C1", "D": "D12", "Dw": "D11", "dt": "Ts"}


def assert_is_the_plant(loaded):
    plant, network = loaded
    assert {name: dense(getattr(plant, name)).tolist() for name in PLANT} == PLANT
    assert np.array_equal(network.gain_pattern, ADJACENCY | np.eye(3, dtype=bool))


def write_json(folder, **changes):
    (folder / "p.json").write_text(json.dumps({**PLANT, "edges": [[0, 1], [1, 2]], **changes}))
    return folder / "p.json"


def write_v73(path, variables):
    """The layout of MATLAB's -v7.3: transposed datasets with their class as an attribute, behind a text header."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif sp.issparse(value):
            node, kind = group.create_group(name), "double"
            node.attrs["MATLAB_sparse"] = value.shape[0]
            node["data"], node["ir"], node["jc"] = value.data, value.indices.astype("u8"), value.indptr.astype("u8")
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.ones((1, 6), "u4")), value
            node.attrs["MATLAB_object_decode"] = 3
        else:
            array = np.atleast_2d(value)
            node, kind = (
                group.create_dataset(name, data=array.T.astype("u1" if array.dtype == bool else array.dtype)),
                "double",
            )
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def append_v5_object(path, name, kind):
    """An object as MATLAB's -v7 stores it: class 17, three names, and numbers that point into a hidden workspace."""

    def element(tag, data):
        return struct.pack("<II", tag, len(data)) + data + bytes(-len(data) % 8)

    inner = element(
        14,
        element(6, struct.pack("<II", 13, 0))
        + element(5, struct.pack("<ii", 1, 1))
        + element(1, b"")
        + element(6, bytes(4)),
    )
    with open(path, "ab") as file:
        file.write(
            element(
                14,
                element(6, struct.pack("<II", 17, 0))
                + b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
                + inner,
            )
        )


@pytest.mark.parametrize("write", [scipy.io.savemat, write_v73])
@pytest.mark.parametrize("in_struct", [False, True])
def test_matlab(write, in_struct, tmp_path):
    variables = {MATLAB[name]: value for name, value in PLANT.items()} | {"adjacency": ADJACENCY, "C2": np.eye(3)}
    variables |= {"A": sp.csc_array(np.array(PLANT["A"])), "B2": np.array(PLANT["B"], np.int16)}
    write(tmp_path / "p.mat", {"model": variables} if in_struct else variables)
    assert_is_the_plant(lk.load(tmp_path / "p.mat"))


@pytest.mark.parametrize("version", [5, 73])
@pytest.mark.parametrize(
    ("kind", "others", "advice"), [("ss", {"x": 1}, "ssdata"), ("graph", PLANT, r"adjacency\(G\)")]
)
def test_matlab_objects_get_advice(version, kind, others, advice, tmp_path):
    if version == 5:
        scipy.io.savemat(tmp_path / "p.mat", others)
        append_v5_object(tmp_path / "p.mat", "thing", kind)
    else:
        write_v73(tmp_path / "p.mat", {**others, "thing": kind})
    with pytest.raises(lk.FileError, match=f"thing is a.* {kind} object.*{advice}"):
        lk.load(tmp_path / "p.mat")


def test_a_graph_object_before_another_object(tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", PLANT)
    append_v5_object(tmp_path / "p.mat", "G", "graph")
    append_v5_object(tmp_path / "p.mat", "sys", "ss")
    with pytest.raises(lk.FileError, match="G is a graph object"):
        lk.load(tmp_path / "p.mat")
    with pytest.warns(UserWarning, match="not used: sys"):
        assert lk.load(tmp_path / "p.mat", ignore=["G"])[1] is None


def test_npz_is_read_but_never_unpickled(tmp_path):
    np.savez_compressed(tmp_path / "p.npz", **PLANT, adjacency=ADJACENCY, note=np.array({}, object))
    assert_is_the_plant(lk.load(tmp_path / "p.npz"))
    np.savez(tmp_path / "p.npz", **{**PLANT, "A": np.array([{}], object)})
    with pytest.raises(lk.FileError, match="never unpickles"):
        lk.load(tmp_path / "p.npz")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_json_in_other_encodings_and_cases(encoding, tmp_path):
    document = {key.upper(): value for key, value in {**PLANT, "edges": [[0, 1], [1, 2]], "about": "é"}.items()}
    (tmp_path / "P.JSON").write_bytes(
        json.dumps(document, ensure_ascii=False, indent=1).replace("\n", "\r\n").encode(encoding)
    )
    assert_is_the_plant(lk.load(tmp_path / "P.JSON"))


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0.25,1e3\n",
        "\ufeffx1;x2\r\n\r\n1,5;-2\r\n;\r\n0,25;1000\r\n",
        "sep=;\nMatrix A\n1,5;−2;\n0,25;1,0E+03;",
        '"1,5","-2"\n"0,25","1000"',
        "% from MATLAB\n   1.5000000e+00  -2.0000000e+00\n   2.5000000e-01   1.0000000e+03\n",
        "1,5\t-2\n0,25\t1000",
        "1,5 -2\n0,25 1000",
        ",0,1\n0,1.5,-2\n1,0.25,1000\n",
        "name,a,b\nfirst, 1.5, -2\nsecond, .25, 1000\n",
        "[1.5 -2;\n 0.25 1000];",
        "[1.5 -2; 0.25 1000]",
    ],
)
def test_tables_as_people_save_them(text, tmp_path):
    (tmp_path / "A.csv").write_text(text, encoding="utf-8")
    assert read_matrix(tmp_path / "A.csv").tolist() == [[1.5, -2], [0.25, 1000]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3", "line 2 has 1"),
        ("1,,2\n3,4,5", "line 1: a cell is empty"),
        ("1,x\n3,4", "line 1: 'x'"),
        ("1,5;2\n1.000;4", "decimal"),
        ("a,b", "no numbers"),
        ("#DIV/0!,2\n3,4", "line 1: '#DIV/0!'"),
        ("x2,x1\n1,2", "out of order"),
    ],
)
def test_bad_tables(text, message, tmp_path):
    (tmp_path / "A.csv").write_text(text)
    with pytest.raises(lk.FileError, match=message):
        read_matrix(tmp_path / "A.csv")


@pytest.mark.parametrize("graph", ["edges.csv", "Adjacency.txt", "graph.graphml"])
def test_a_folder_of_tables(graph, tmp_path):
    for name, value in PLANT.items():
        np.savetxt(tmp_path / f"{name.lower()}.CSV", np.atleast_2d(value), delimiter=",")
    if graph.endswith("graphml"):
        nx.write_graphml(nx.Graph([(2, 1), (1, 0)]), tmp_path / graph)
    else:
        (tmp_path / graph).write_text("Source;Target\n0;1\n\n1;2\n" if graph.endswith("csv") else "0 1 0\n1 0 1\n0 1 0")
    assert_is_the_plant(lk.load(tmp_path))


def test_named_agents_keep_their_order(tmp_path):
    path = write_json(tmp_path, agents=["z", "m", "a"], edges=[["a", "m"], ["m", "z"]])
    (tmp_path / "e.csv").write_text("from,to\na,m\nz,m\n")
    nx.write_graphml(nx.Graph([("m", "a"), ("m", "z")]), tmp_path / "g.graphml")
    for graph in (None, tmp_path / "e.csv", tmp_path / "g.graphml"):
        assert_is_the_plant(lk.load(path, graph=graph))
        assert lk.load(path, graph=graph)[1].agents == ("z", "m", "a")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"edges": [[1, 2], [2, 3]]}, "counted from 1"),
        ({"edges": [[0, 5]]}, "does not match the plant"),
        ({"edges": [[0.5, 1]]}, "whole numbers"),
        ({"dt": None}, "sample time is missing"),
        ({"Ts": 2}, "both stand for dt"),
        ({"state_sizes": [2, 2, 2]}, "does not match the plant"),
        ({"adjacency": ADJACENCY.tolist()}, "both edges and adjacency"),
        ({"B": [[1, 2], [3]]}, "B is not a matrix"),
        ({"A": "eye(3)"}, "A has entries that are not numbers"),
        ({"A": None}, "has no A"),
    ],
)
def test_ambiguous_or_wrong_files(changes, message, tmp_path):
    with pytest.raises(lk.FileError, match=message):
        lk.load(write_json(tmp_path, **changes))


def test_options_settle_what_is_ambiguous(tmp_path):
    assert_is_the_plant(lk.load(write_json(tmp_path, edges=[[1, 2], [2, 3]], dt=None), dt=0.5, index_base=1))
    assert lk.load(write_json(tmp_path, edges=None))[1] is None
    with pytest.warns(UserWarning, match="'egdes' is ignored. Did you mean 'edges'"):
        lk.load(write_json(tmp_path, edges=None, egdes=[[0, 1]]))


def test_claimed_sizes_are_refused_before_allocation(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.npz", "w") as archive, archive.open("A.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with h5py.File(tmp_path / "p.mat", "w") as file:
        file.create_dataset("A", (10**6, 10**6), "f8", chunks=(10, 10))
    for path in (tmp_path / "p.npz", tmp_path / "p.mat", write_json(tmp_path, A={"shape": [10**12] * 2})):
        with pytest.raises(lk.TooLargeError, match="limit"):
            lk.load(path)


def test_a_single_column_follows_the_decimal_commas_of_its_folder(tmp_path):
    for name, text in (("A", "1,5;0\n0;2"), ("B", "0,5\n1,25"), ("Ts", "0,1")):
        (tmp_path / f"{name}.csv").write_text(text)
    plant = lk.load(tmp_path)[0]
    assert (plant.B.tolist(), plant.dt) == ([[0.5], [1.25]], 0.1)
