"""MATLAB scripts: what is computed, what is unknown, and what is refused."""

import os
import re

import control
import numpy as np
import pytest
import scipy.linalg
from support import DATA, dense

import lmikit as lk
from lmikit.io.formats.containers import read_entries
from lmikit.io.formats.entries import Opaque

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

A, B = np.array([[0.0, 1], [2, -1]]), np.array([[0.0], [1]])
START = "A = [0 1; 2 -1];\nB = [0; 1];\n"
COURSEWORK = sorted((DATA / "scripts").glob("*.m"))


@pytest.mark.parametrize("path", COURSEWORK, ids=lambda path: path.stem)
def test_coursework_has_the_plant_that_octave_computes(path):
    """coursework.txt has Octave's A and B for each script, as coursework.m beside it saves them."""
    plant, octaves = lk.load(path)[0], read_entries(DATA / "octave" / "coursework.txt")[path.stem]
    for index, vertex in enumerate(plant if isinstance(plant, list) else [plant]):
        assert vertex.dt == (60 if path.stem == "rooms" else 0)
        own, other = (np.atleast_3d(octaves[key])[:, :, index] for key in "AB")
        if "C" in octaves:  # from a transfer function, so the states differ
            ours = control.ss(dense(vertex.A), dense(vertex.B), dense(vertex.C), 0)
            assert ours([1j, 30j]) == pytest.approx(control.ss(own, other, octaves["C"], 0)([1j, 30j]), rel=1e-9)
        else:
            assert np.allclose(dense(vertex.A), own, 1e-13, 0)
            assert np.allclose(dense(vertex.B), other, 1e-13, 0)


@pytest.mark.parametrize(
    ("tail", "right"),
    [
        ("A(A <= 1) = 0;", [[0, 0], [2, 0]]),
        ("A(A == 2) = 5;", [[0, 1], [5, -1]]),
        ("A(A ~= 0) = 1;", [[0, 1], [1, 1]]),
        ("A(abs(A) >= 2) = 0;", [[0, 1], [0, -1]]),
        ("for k = 1:2 A(k, min(k, 2)) = 7; end", [[7, 1], [2, 7]]),
        ("k = 1;\nif k == 1\n  k = 3;\nelse if k == 2\n    k = 4;\n  end\n  A = [9 9; 9 9];\nend", A),
        ("A = 2^3^2 ./ [1 2; 4 8] + 1./[1 2];", [[65, 32.5], [17, 8.5]]),
        ("old = A; old(1) = 5; s.A = A; s.A(2) = 5; clear s", A),
        ("A += 1; A(1)++;", A + 1 + np.diag([1, 0])),
        ("%{\n%{\n%}\nA = 2 * A;\n%}", A),
        ("return\nA = 2 * A;", A),
        ("a = [1 2; 3 4]; b = [1; 2]; c = [1; 1; 1]; A = a';", [[1, 3], [2, 4]]),
        ("x = 1 +* 2;\nA = 2 * A;", 2 * A),
        ("end\nA = 2 * A;", 2 * A),
        ("!rm -f nothing\nload data.txt\nA = 2 * A;", 2 * A),
        ("while 1\n  k = 1;\nend\nA = 2 * A;", 2 * A),
        ("K = place(A, B, [-1 -2]); c = norm(A); E = eig(A); C = ctrb(A, B); d = rand(2, 1);", A),
    ],
)
def test_what_is_computed(load, tail, right):
    plant, said = load(f"{START}Ts = 0;\n{tail}\n")
    assert plant is not None, said
    assert np.array_equal(plant.A, right)
    assert not plant.C.size


@pytest.mark.parametrize(
    ("tail", "line"),
    [
        ("A = [1 k; 0 1];", 4),
        ("k = input('k? ');\nc = 2 * k;\nA(1) = c;", 4),
        ("if (fast) A = [0 0; 0 0]; end", 4),
        ("for k = 1:3\n  if rand > 0.5, break; end\n  A = 2 * A;\nend", 5),
        ("if rand > 0.5, return; end\nA = 2 * A;", 4),
        ("function y = twice(x)\n  y = 2 * x;\nend\nA = twice(A);", 7),
        ("A = eye(2);\nfunction y = eye(n)\n  y = 0;\nend", 4),
        ("eval('A = 2 * A;');", 4),
        ("eval(input('?', 's'));", 4),
        ("k = 1;\nload other.mat\nA = k * eye(2);", 5),
        ("k = 1;\nmy_settings\nA = k * eye(2);", 5),
        ("global k\nk = 1;\nsettle(2);\nA = k * eye(2);", 6),
        ("load other.mat A", 4),
        ("syms A", 4),
        ("a = 1; %{\nA = 2 * A;\n%}", 4),
        ("try\n  A = 2 * A;\nend", 4),
        ("do\n  A = 2 * A;\nuntil A(2) > 9", 4),
        ("A = A +* 2;", 4),
        ("if A(1) +* 2\n  A = 2 * A;\nend", 4),
        ("if true\n  A = 2 * A;", 5),
        ("x = A(1)++;", 4),
        ("A = inv([1 2; 2 4]);", 4),
        ("A = int8(A);", 4),
        ("sys = ss(tf(1, [1 2 3]));\nA = sys.A;", 5),
        ("A = system('touch ran');", 4),
        ("D = 1; [V, D] = eig(A);", 4),
        ("Adj = rand(2) > 0.5;", 4),
    ],
)
def test_what_is_unknown_is_an_error_with_its_line(load, tail, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant, said = load(f"{START}Ts = 0;\n{tail}\n")
    assert plant is None
    assert re.search(rf"because line {line} .*save the workspace", said), said
    assert os.listdir() == ["p.m"]


@pytest.mark.parametrize(
    "tail",
    [
        "A = zeros(1e6);",
        "A = 1:1e12;",
        "A(1e9, 1e9) = 1;",
        "A = repmat(A, 1e5, 1e5);",
        "A = (1:1e6)' + (1:1e6);",
        "A = " + "kron(A, " * 30 + "A" + ")" * 30,
        "for k = 1:100, A = [A A; A A]; end",
        "while true, A = A + 1; end",
        "A = ones(2000); for k = 1:1000, A = A * A / 2000; end",
        "A = " + "(" * 5000 + "A" + ")" * 5000,
        "A = " + "-" * 5000 + "1",
        "if true\n" * 500 + "A = 1;\n" + "end\n" * 500,
        "s = 1; for k = 1:99, s = struct('a', s, 'b', s); end; A = s;",
        "s = tf('s'); A = (s + 1)^1e9;",
    ],
    ids=lambda tail: tail[:30],
)
@pytest.mark.slow
def test_limits(load, tail):
    plant, said = load(f"{START}Ts = 0;\n{tail}\n")
    assert plant is None
    assert re.search("limit|too deeply|very long", said), said


@pytest.mark.parametrize(
    ("tail", "dt"),
    [
        ("Ts = 0.1; sys = ss(A, B, [1 0], 0); sysd = c2d(sys, Ts);", 0),
        ("Ts = 0.1; [Ad, Bd] = c2d(A, B, Ts);", 0),
        ("Ts = 0.1; sysd = c2d(ss(A, B, unknown(), 0), Ts, 'matched');", 0),
        ("Ts = input('?'); dt = 0.01; sysd = c2d(ss(A, B, [1 0], 0), Ts);", 0),
        ("Ts = 0.1; if rand > 0.5, [Ad, Bd] = c2d(A, B, Ts); end", 0),
        ("dt = 0.01; t = 0:dt:1; K = lqr(A, B, eye(2), 1);", 0),
        ("K = lqr(A, B, eye(2), 1);", 0),
        ("Ts = 0.1; K = dlqr(A, B, eye(2), 1); W = c2d(tf(1, [1 1]), Ts);", 0.1),
        ("sys = ss(A, B, [1 0], 0, 0.5); dt = 0.01;", 0.5),
        ("Ts = 0.1; W = c2d(tf(1, [1 1]), Ts);", None),
    ],
)
def test_the_sample_time_is_that_of_a(load, tail, dt):
    plant, said = load(START + tail)
    assert plant.dt == dt if dt is not None else plant is None and "--dt" in said


@pytest.mark.parametrize(
    "tail", ["Ts = 0.1; A = eye(2) + A / 10; K = lqr(A, B, eye(2), 1);", "Ts = 0.1; Ad = sampled(A, Ts);"]
)
def test_a_doubt_about_the_sample_time_is_told(load, tail):
    plant, said = load(START + tail)
    assert plant.dt == 0.1
    assert "continuous" in said


@pytest.mark.parametrize(
    ("tail", "system"),
    [("[A, B] = c2d(A, B, h);", None), ("[Ad, Bd] = c2d(A, B, h);", "Ad"), ("G = c2d(ss(A, B, [1 0], 0), h);", "G")],
)
def test_the_sampled_plant(load, tail, system):
    plant, said = load(f"{START}h = 0.1; {tail}", system=system)
    sampled = control.c2d(control.ss(A, B, [1, 0], 0), 0.1)
    assert plant.dt == 0.1, said
    assert np.allclose(np.hstack([plant.A, plant.B]), np.hstack([sampled.A, sampled.B]))


def test_computed_weights_and_graphs_are_used(tmp_path):
    (path := tmp_path / "p.m").write_text("A = -eye(2); B = eye(2); Q = 4 * eye(2); R = 1; Adj = ones(2) - eye(2);")
    plant, network = lk.load(path, dt=0)
    assert np.allclose(plant.C.T @ plant.C, 4 * np.eye(2))
    assert len(network.edges) == 1


@pytest.mark.parametrize("start", ["load other.mat", "function y = twice(x)\n  y = 2 * x;\nend"])
def test_what_stands_before_a_struct_does_not_hide_it(load, start):
    assert load(f"{start}\np.A = [0 1; 2 -1];\np.B = [0; 1];", dt=0)[0].A.tolist() == A.tolist()


def test_parameters_and_results_are_not_called_unused(load):
    assert load("k = [2 -1]; A = [0 1; k]; B = [0; 1]; Ts = 0; K = lqr(A, B, eye(2), 1);")[1] == ""


def test_what_goes_into_a_is_a_parameter(load):
    plant, said = load("d = 0.2; R = 4; Q = 3; E = diag([1 2]); A = E \\ [0 1; -R*Q -d]; B = [0; 1]; C = [1 0];", dt=0)
    assert (plant.A.tolist(), plant.C.tolist(), plant.D.tolist()) == ([[0, 1], [-6, -0.1]], [[1, 0]], [[0]])
    assert "--use E=E" in said


def test_what_only_stands_beside_a_is_no_parameter(load):
    text = "C = [1 0]; D = 2; Bw = [0; 1]; G = c2d(ss([0 1; 2 -1], Bw, C, D), 0.1); A = G.A; B = G.B * ones(size(D));"
    plant, _ = load(text)
    assert (plant.D.tolist(), plant.Bw.tolist(), plant.dt) == ([[2]], [[0], [1]], 0.1)


@pytest.mark.parametrize(
    "model",
    [
        "sys = ss(A, B, [1 0], 0, 'InputDelay', 1);",
        "sys = ss(A, B, [1 0], 0); set(sys, 'InputDelay', 1)",
        "sys = ss(A, B, [1 0], 0); sys.InputDelay = 1;",
        "s = tf('s'); sys = exp(-s) / (s + 1);",
    ],
)
def test_a_delay_is_never_dropped(load, model):
    plant, said = load(f"{START}{model}\nclear A B")
    assert plant is None
    assert "sys is unknown, because line 3" in said


def test_arithmetic_on_pythons_lists_is_not_taken_for_matlabs(load):
    plant, said = load("A = np.array([[0, 1], [2, -1]])\nB = [0, 1]\nA = A * A\n", "p.txt", dt=0)
    assert plant is None
    assert "line 3" in said


def test_a_large_network_is_assembled(load):
    plant, _ = load("n = 800; A = zeros(n); B = speye(n);\nfor k = 1:n-1\n A(k, k+1) = k; A(k+1, k) = -1;\nend", dt=0)
    assert np.array_equal(dense(plant.A), np.diag(np.arange(1, 800), 1) - np.eye(800, k=-1))


def test_tustin_and_the_exponential(load):
    assert np.allclose(load(f"{START}A = expm(A / 2);", dt=1)[0].A, scipy.linalg.expm(A / 2))
    plant, _ = load("G = c2d(tf([1 2], [1 3 5]), 0.1, 'tustin');")
    ours = control.ss(plant.A, plant.B, plant.C, plant.D, plant.dt)
    assert ours(0.3j) == pytest.approx(control.c2d(control.tf([1, 2], [1, 3, 5]), 0.1, "tustin")(0.3j))


WORDS = [
    *"[](){}'\"\n;,=:.@~%\\^0\0é?", "end", "if ", "else", "for k = ", "function ", "...", "%{\n", "1e308", "-1",
    "NaN", "[]", "1i", "A", "sys", "s", "{1}", "(end)", "(:)", ".A", "tf", "ss", "c2d", "zpk", "cell(2)",
    "'s'", "case ", "switch ", "try", "return", "break", "clear ", "arguments", "classdef ",
]  # fmt: skip


@pytest.mark.parametrize("path", COURSEWORK, ids=lambda path: path.stem)
def test_a_damaged_script_is_read_or_refused(path, load):
    random, outcomes = np.random.default_rng(int(os.environ.get("LMIKIT_SEED", 0))), set()
    for _ in range(int(os.environ.get("LMIKIT_MUTATIONS", 25))):
        tokens = re.findall(r"\w+|\s+|.", path.read_text())
        for at in random.integers(len(tokens), size=random.integers(1, 5)):
            tokens[at] = [tokens[random.integers(len(tokens))], WORDS[random.integers(len(WORDS))], ""][
                random.integers(3)
            ]
        plant, said = load("".join(tokens))
        outcomes.add(plant is None)
        assert plant is not None or re.search(r"[.;] [A-Za-z]|but must", said), said
    assert outcomes == {True, False}


def test_an_unknown_item_spoils_only_itself(tmp_path):
    (path := tmp_path / "p.m").write_text("s.a = 1; s.b = rand; c = {2, rand}; x = s.a + c{1}; y = s.b; z = c{2};")
    entries = read_entries(path)
    assert entries["x"] == 3
    assert all(isinstance(entries[name], Opaque) for name in "yz")
