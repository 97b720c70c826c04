"""Transfer functions and polytopes, in each format that can hold them."""

import json
import sys

import control
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from support import DATA, dense

import lmikit as lk

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

A, B = np.array([[0.0, 1], [2, -1]]), np.array([[0.0], [1]])
POINTS = [0.1j, 1j, 3 + 20j]
s = control.tf("s")
SINGLE = (s + 2) / (s**2 + 3 * s + 5)
COUPLED = control.combine_tf([[1 / (s - 1), 2 / (s - 1)], [(s + 3) / (s - 1), (2 * s + 6) / (s - 1)]])
OBLONG = control.combine_tf([[1 / (s + 1), 2 / (s + 2), s / (s + 3)], [0 * s, 5 / (s + 4), 1 / s]])


def assert_responds_as(plant, system, states):
    assert plant.states == states
    ours = control.ss(*map(dense, (plant.A, plant.B, plant.C, plant.D)))
    assert np.allclose(ours(POINTS), system(POINTS), 1e-9, 1e-12)


@pytest.mark.parametrize(
    ("text", "system", "states"),
    [
        ("G = tf([1 2], [1 3 5]); K = tf(3, [1 0]);", SINGLE, 2),
        ("s = tf('s'); P = -(s + 2) / (s^2 + 3*s + 5) * -1;", SINGLE, 2),
        ("G = zpk(-2, [-1+2i, -1-2i, 0], 7);", 7 * (s + 2) / (s**2 + 2 * s + 5) / s, 3),
        ("s = tf('s'); G = 1/(s - 1) + 2/(s - 1)/(s + 1e4);", (s + 10002) / (s - 1) / (s + 1e4), 2),
        ("s = tf('s'); G = (s - 1.001)/(s - 1)/(s + 3);", (s - 1.001) / (s - 1) / (s + 3), 2),
        ("s = tf('s'); G = [1/(s-1), 2/(s-1); (s+3)/(s-1), (2*s+6)/(s-1)];", COUPLED, 1),
        ("G = tf({1, 2, [1 0]; 0, 5, 1}, {[1 1], [1 2], [1 3]; 1, [1 4], [1 0]});", OBLONG, 5),
        ("num = [0 1 2]; den = [1 3 5]; Ts = 0;", SINGLE, 2),
    ],
)
def test_a_transfer_function_in_a_script(text, system, states, tmp_path):
    (path := tmp_path / "p.m").write_text(text)
    with pytest.warns(UserWarning, match="--feedback output"):
        assert_responds_as(lk.load(path)[0], system, states)


@pytest.mark.parametrize("name", ["tf.txt", "tf.mat"])
def test_objects_that_octave_saved(name):
    assert_responds_as(lk.load(DATA / "octave" / name)[0], SINGLE, 2)
    assert_responds_as(lk.load(DATA / "octave" / name, system="oblong")[0], OBLONG, 5)


@pytest.mark.parametrize("name", ["cells.txt", "cells.mat"])
def test_ss_objects_in_a_struct_or_a_cell(name):
    assert lk.load(DATA / "octave" / name)[0].dt == 0.1
    plants = lk.load(DATA / "octave" / name, system="vertices")[0]
    assert np.array_equal([plant.A for plant in plants], [A, 2 * A])


def test_polynomials_in_json_give_a_controller(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps({"num": [1], "den": [1, 0, -1], "dt": 0}))
    design = lk.synthesize(*lk.load(path), feedback="output", order="full")
    K = design.controller
    assert control.feedback(1 / (s**2 - 1), control.ss(K.A, K.B, K.C, K.D), sign=1).poles().real.max() < 0


def test_a_transfer_function_of_python_control():
    assert_responds_as(lk.Plant.from_statespace(OBLONG), OBLONG, 5)
    with pytest.raises(lk.InputError, match="more zeros than poles"):
        lk.Plant.from_statespace(s + 1)


def cell(*items):
    boxed = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        boxed[0, index] = item
    return boxed


def opaque(kind, data):
    matio = pytest.importorskip("matio")
    return matio.utils.MatlabOpaque({"Data_": matio.utils.MatlabOpaque(data, f"ltipack.{kind}data")}, kind)


def test_tf_and_zpk_objects_of_matlab(tmp_path):
    Ts, row = np.zeros((1, 1)), np.atleast_2d
    tf = opaque("tf", {"num": cell(row([0.0, 1, 2])), "den": cell(row([1.0, 3, 5])), "Ts": Ts})
    zpk = opaque("zpk", {"z": cell(row(-2.0)), "p": cell(row(SINGLE.poles()).T), "k": row(1.0), "Ts": Ts})
    sys.modules["matio"].save_to_mat(str(path := tmp_path / "p.mat"), {"one": tf, "other": zpk}, version="v7")
    for name in ("one", "other"):
        assert_responds_as(lk.load(path, system=name)[0], SINGLE, 2)


def test_without_the_extra_matlab_a_doubtful_sample_time_is_told(tmp_path, monkeypatch):
    def ss(a, Ts):
        data = {"a": a, "b": B, "c": np.eye(2), "d": np.zeros((2, 1)), "e": np.zeros((0, 0)), "Ts": np.full((1, 1), Ts)}
        return opaque("ss", data)

    entries = {"A": A, "B": B, "Ts": np.array([[0.1]]), "sys": ss(A, 0.0), "sysd": ss(scipy.linalg.expm(A / 10), 0.1)}
    sys.modules["matio"].save_to_mat(str(path := tmp_path / "p.mat"), entries, version="v7")
    assert lk.load(path)[0].dt == 0
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.warns(UserWarning, match=r"continuous.*\[matlab\]"):
        lk.load(path)


def as_hdf5(path):
    with h5py.File(path, "w") as file:
        items = [file.create_dataset(f"#refs#/{k}", data=k * A.T).ref for k in (1, 2, 3)]
        file.create_dataset("A", data=np.array(items, h5py.ref_dtype)[:, None]).attrs["MATLAB_class"] = b"cell"
        file["B"] = B.T


STACK = [A, 2 * A, 3 * A]
POLYTOPES = {
    "axis.mat": lambda path: scipy.io.savemat(path, {"A": np.dstack(STACK), "B": B, "other": np.ones((2, 2, 5))}),
    "cell.mat": lambda path: scipy.io.savemat(path, {"A": cell(*STACK), "B": cell(B, B, B)}),
    "structs.mat": lambda path: scipy.io.savemat(path, {"models": cell(*({"A": M, "B": B} for M in STACK))}),
    "hdf5.mat": as_hdf5,
    "last.npz": lambda path: np.savez(path, A=np.dstack(STACK), B=B),
    "first.npz": lambda path: np.savez(path, A=np.array(STACK), B=np.array([B] * 3)),
    "list.json": lambda path: path.write_text(json.dumps({"A": np.array(STACK).tolist(), "B": B.tolist()})),
    "axis.m": lambda path: path.write_text("M = [0 1; 2 -1]; A = cat(3, M, 2*M, 3*M); B = [0; 1];"),
    "cell.m": lambda path: path.write_text("for k = 1:3, A{k} = k * [0 1; 2 -1]; end; B = [0; 1];"),
    "ss.m": lambda path: path.write_text("for k = 1:3, G{k} = ss(k * [0 1; 2 -1], [0; 1], [1 0], 0); end"),
}


@pytest.mark.parametrize("name", POLYTOPES)
def test_a_polytope_in_one_file(name, tmp_path):
    POLYTOPES[name](tmp_path / name)
    plants, _ = lk.load(tmp_path / name, dt=0)
    assert np.array_equal([np.hstack([plant.A, plant.B]) for plant in plants], [np.hstack([M, B]) for M in STACK])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A = {1, 2}; B = {1, 2, 3}; Ts = 0;", "A has 2, B has 3 vertices"),
        ("A = {1, 2}; B = 1; E = {1, 2}; Ts = 0;", "no polytope"),
        ("A = {1, rand}; B = 1; Ts = 0;", "line 1 needs rand"),
        ("A = {1, eye(2)}; B = {1, [1; 1]}; Ts = 0;", "same sizes"),
        ("G = {tf(1, [1 1]), tf(1, [1 2])};", "in state space"),
        ("G = {ss(1, 1, 1, 0), ss(1, 1, 1, 0, 0.1)};", "one number"),
        ("G = tf([1 0 0], [1 1]);", "more zeros than poles"),
    ],
)
def test_what_is_no_plant(text, message, tmp_path):
    (path := tmp_path / "p.m").write_text(text)
    with pytest.raises(lk.FileError, match=message):
        lk.load(path)
