"""Whatever in a file could change the design is used, or named."""

import json
import warnings

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.io import savemat
from support import CASES, case_path, dense

import lmikit as lk

I, A, B = np.eye(2), np.array([[0.0, 1], [2, -1]]), np.array([[0.0], [1]])
SAMPLED = lk.Plant(A, B, dt=0).discretize(0.1)


@pytest.fixture
def load(tmp_path):
    """The plant, the network and the warnings, for a .mat file with these variables."""

    def load(variables, **options):
        savemat(tmp_path / "p.mat", variables)
        with warnings.catch_warnings(record=True, action="always") as caught:
            return *lk.load(tmp_path / "p.mat", **options), " ".join(str(each.message) for each in caught)

    return load


def test_clean_files_say_nothing(load):
    with warnings.catch_warnings(action="error"):
        assert all(lk.load(case_path(name))[0].states for name in CASES)
    assert load({"A": A, "B": B, "E": I, "C2": I, "D": 0, "Ts": 0, "description": "text", "unit": "rad"})[2] == ""


@pytest.mark.parametrize(
    "E", [np.diag([1.0, -1]), np.array([[1e-3, 1], [1e-6, 3e-3]]), sp.csc_array([[2.0, 1], [0, -1]])]
)
def test_the_descriptor_matrix_is_used(load, E):
    plant, _, said = load({"E": E, "A": A, "B": B, "Bw": I, "Ts": 0})
    assert scipy.linalg.eigvals(A + B @ lk.synthesize(plant).K, dense(E)).real.max() < 0
    np.testing.assert_allclose(dense(E) @ plant.Bw, I, atol=1e-7)
    assert "E is taken" in said


@pytest.mark.parametrize("E", [np.diag([1.0, 0]), np.array([[0.1, 0.3], [0.7, 2.1]]), np.zeros((2, 2))])
def test_a_singular_descriptor_matrix_is_refused(load, E):
    with pytest.raises(lk.FileError, match="singular.*algebraic"):
        load({"E": E, "A": A, "B": B, "Ts": 0})


def test_a_diagonal_mass_matrix_keeps_a_plant_sparse():
    unit = sp.eye_array(1000)
    plant = lk.Plant.from_weights(unit, unit, 1, 1, E=4 * unit, dt=0)
    assert (sp.issparse(plant.A), plant.A.sum(), plant.Bw.sum()) == (True, 250, 250)


def test_an_e_that_is_a_disturbance(load):
    variables = {"A": A, "B": B, "E": 2 * B, "C": I, "Ts": 0}
    assert "--use Bw=E" in load(variables)[2]
    plant, _, said = load(variables, use={"Bw": "E"})
    assert (plant.Bw.tolist(), said) == ([[0], [2]], "")


@pytest.mark.parametrize("more", [{}, {"N": np.array([[0.1], [0.2]])}, {"N": 20}, {"C": [[1, 0]], "D": 0}])
def test_weights_give_the_lqr_gain(load, more):
    plant, _, said = load({"A": A, "B2": B, "Q": [[3, 1]], "R": 2.0, "Ts": 0, **more})
    cross = more["N"] if np.ndim(more.get("N")) else 0 * B
    np.testing.assert_allclose(
        -lk.synthesize(plant, objective="h2").K, control.lqr(A, B, np.diag([3, 1]), 2, cross)[0], 1e-6
    )
    assert "LQR weights" in said
    assert all(name in said for name in more if name != "D")


@pytest.mark.parametrize(
    "more", [{"Q": I}, {"Q": -I, "R": 1}, {"Q": np.eye(3), "R": 1}, {"Q": I, "R": 1, "Bw": B, "C": [[1, 0]]}]
)
def test_weights_that_are_not_used_are_named(load, more):
    plant, _, said = load({"A": A, "B": B, "Ts": 0, **more})
    assert (len(plant.C), "Q is not used" in said) == ("C" in more, True)


@pytest.mark.parametrize("key", ["K_mask", "mask", "gain_pattern", "Adj"])
def test_a_pattern_is_used(load, key):
    plant, network, said = load({"A": A, "B": I, "Ts": 0, key: I})
    assert np.array_equal(lk.synthesize(plant, network, method="clique").K != 0, I)
    assert f"{key} is taken" in said


def test_a_mask_and_a_graph_both_bind(load):
    network = load({"A": A, "B": I, "Ts": 0, "mask": [[0, 1], [1, 1]], "adjacency": [[0, 1], [0, 0]]})[1]
    assert network.gain_pattern.tolist() == [[False, True], [False, True]]


@pytest.mark.parametrize(
    ("name", "value"), [("L", I), ("tau", 0.2), ("mask", np.eye(3)), ("objective", "h2"), ("extra", {"S": I})]
)
def test_all_else_is_named_until_it_is_ignored(load, name, value):
    variables = {"A": A, "B": B, "Ts": 0, name: value}
    assert name in load(variables)[2].split(": ", 1)[1]
    assert load(variables, ignore=[name])[2] == ""


@pytest.mark.parametrize("name", ["b2", "b", "a", "C", "c", "d", "E", "ts"])
def test_parameters_named_like_matrices(load, name):
    plant, _, said = load({"A": A, "B": B, "Ts": 0, name: 0.3})
    assert (plant.A.tolist(), plant.B.tolist(), plant.dt, plant.has_norm) == (A.tolist(), B.tolist(), 0, False)
    assert name in said.split(": ", 1)[1]


def test_a_struct_beside_parameters(load):
    plant, _, said = load({"a": 3.0, "b": 2.0, "Ts": 0, "sys": {"A": A, "B": B, "Ts": 0.1}})
    assert (plant.states, plant.dt, "a, b, Ts" in said) == (2, 0.1, True)


def test_a_struct_beside_loose_matrices(load):
    variables = {"A": A, "B": B, "C": I, "Ts": 0, "other": {"A": 2 * A, "B": I}}
    plant, _, said = load(variables)
    assert (plant.inputs, "--system other" in said) == (1, True)
    plant = load(variables, system="other")[0]
    assert (plant.inputs, len(plant.C)) == (2, 0)
    with pytest.raises(lk.FileError, match=r"several plants \(one, other\).*--system"):
        load({"one": variables["other"], "other": variables["other"]})


@pytest.mark.parametrize(
    ("twin", "options"),
    [
        ({"Ad": SAMPLED.A, "Bd": SAMPLED.B}, {"system": "Ad"}),
        ({"Phi": SAMPLED.A, "Gamma": SAMPLED.B}, {"use": {"A": "Phi", "B": "Gamma"}}),
        ({"sysd": {"A": SAMPLED.A, "B": SAMPLED.B, "Ts": 0.1}}, {"system": "sysd"}),
    ],
)
def test_a_continuous_plant_beside_its_sampled_twin(load, twin, options):
    variables = {"A": A, "B": B, "Ts": 0.1, **twin}
    plant, _, said = load(variables)
    assert (plant.dt, "sampled at 0.1" in said, f"--{next(iter(options))}" in said) == (0, True, True)
    plant = load(variables, **options)[0]
    assert (plant.dt, plant.A.tolist(), plant.B.tolist()) == (0.1, SAMPLED.A.tolist(), SAMPLED.B.tolist())


def test_the_partition_of_hinfsyn(load):
    plant = load(
        {
            "A": A,
            "B": [[1, 0], [2, 1]],
            "C": [[1, 0], [0, 0], [0, 3]],
            "D": [[0, 0], [0, 1], [4, 5]],
            "Ts": 0,
            "ncon": 1,
            "nmeas": 1,
        }
    )[0]
    assert [M.tolist() for M in (plant.B, plant.D, plant.Cy, plant.Dyw, plant.Dyu)] == [
        B.tolist(),
        B.tolist(),
        [[0, 3]],
        [[4]],
        [[5]],
    ]


@pytest.fixture
def with_graph(tmp_path):
    def load(text, name="links.txt", agents=("north", "middle", "south"), encoding="utf-8"):
        unit = np.eye(len(agents)).tolist()
        (tmp_path / "p.json").write_text(json.dumps({"A": unit, "B": unit, "dt": 1, "agents": agents}))
        text(tmp_path / name) if callable(text) else (tmp_path / name).write_bytes(text.encode(encoding))
        return lk.load(tmp_path / "p.json", graph=tmp_path / name)[1].gain_pattern.astype(int).tolist()

    return load


STAR = [[1, 0, 1], [0, 1, 1], [1, 1, 1]]  # around the last agent


@pytest.mark.parametrize(
    "text",
    [
        "id,source,target\n0,1,2\n1,0,2\n",
        "source,target,weight\n1,2,1\n0,2,1\n0,1,0\n",
        "Weight;Type;To node;From node\n0,5;fibre;2;1\n2;radio link;2;0\n0,0;none;0;1\n",
        "1 2 {'weight': 2.0, 'name': 'a, b'}\n0 2 {}\n0 1 {'weight': 0}\n",
        "1 2 0.5\n0 2 3\n0 1 0.0\n",
        ",source,target,km\n0,middle,south,0\n1,South,north,12\n",
        ",0,1\n0,1,2\n1,0,2\n",
        "Links of 2026\nfbus\ttbus\tr\tx\n1\t2\t0\t0.1\n0\t2\t0\t0.2\n",
        ",south,north,middle\nsouth,0,1,1\nnorth,1,0,0\nmiddle,1,0,0\n",
        "agent,south,north,middle\nnorth,1,,\nmiddle,1,,\nsouth,,1,1\n",
        "south,north,middle\n0,1,1\n1,0,0\n1,0,0\n",
        "south,agent,north,middle,note\n1,north,0,0,7\n1,middle,0,0,x\n0,south,1,1,\n",
        "south 0 1 1\nnorth 1 0 0\nmiddle 1 0 0\n",
        ",2,0,1\n2,0,1,1\n0,1,0,0\n1,1,0,0\n",
        "0.0 0.0 1.0\n0.0 0.0 1.0\n1.0 1.0 0.0\n",
    ],
)
def test_graph_tables_follow_their_headers_and_labels(with_graph, text):
    assert with_graph(text) == STAR


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("g.txt", nx.write_edgelist),
        ("g.csv", lambda graph, path: nx.write_edgelist(graph, path, delimiter=",")),
        ("g.txt", nx.write_weighted_edgelist),
        ("g.graphml", nx.write_graphml),
        ("g.gexf", nx.write_gexf),
        ("g.gml", nx.write_gml),
        (
            "g.json",
            lambda graph, path: path.write_text(
                json.dumps(
                    nx.adjacency_data(graph)
                    | {"links": [{"source": i, "target": j, **d} for i, j, d in graph.edges(data=True)]}
                )
            ),
        ),
        ("g.adjlist", lambda graph, path: nx.write_adjlist(nx.star_graph(["south", "middle", "north"]), path)),
    ],
)
def test_what_networkx_writes(with_graph, name, write):
    graph = nx.Graph()
    graph.add_weighted_edges_from([("south", "middle", 2.0), ("south", "north", 1.0), ("north", "middle", 0.0)], km=3)
    assert with_graph(lambda path: write(graph, path), name) == STAR


@pytest.mark.parametrize(
    ("encoding", "agents"),
    [
        ("cp1252", ["Zürich", "Genève", "Bern"]),
        ("cp1250", ["Łódź", "Plzeň", "Győr"]),
        ("cp1251", ["Київ", "Львів", "Одеса"]),
        ("cp932", ["東京", "大阪", "京都"]),
    ],
)
def test_windows_code_pages(with_graph, encoding, agents):
    assert with_graph("source,target\n{0},{2}\n{1},{2}\n".format(*agents), "e.csv", agents, encoding) == STAR


@pytest.mark.parametrize(
    "text", ["source,target\nnorth,sooth\n", ",north,middle,sooth\nnorth,0,1,1\nmiddle,1,0,0\nsooth,1,0,0\n"]
)
def test_a_misspelt_agent_is_named(with_graph, text):
    with pytest.raises(lk.FileError, match="no agent is named 'sooth'"):
        with_graph(text)
