"""A script's own calls say what its plant is. The scripts are in the manner of public coursework."""

import re

import control
import numpy as np
import pytest
import scipy.linalg

import lmikit as lk
from lmikit.cli.main import main

A, B = np.array([[0.0, 1], [2, -1]]), np.array([[0.0], [1]])
START = "A = [0 1; 2 -1];\nB = [0; 1];\n"
OTHER = "F = [0 1; 2 -1]; G = [0; 1];\n"
LQR = "K = lqr(A, B, eye(2), 1);\n"
SAMPLED = control.c2d(control.ss(A, B, [1, 0], 0), 0.1)
PLANTS = {  # the script, and the plant's A, B and dt
    "other names": ("Ac = [0 1; 2 -1]; Bc = [0; 1];\nK = lqr(Ac, Bc, eye(2), 1);", A, B, 0),
    "placed poles": (OTHER + "K = place(F, G, [-1 -2]);", A, B, 0),
    "discrete poles": (OTHER + "K = acker(F, G, [0.2 0.5]);", A, B, 1),
    "unknown poles": (OTHER + "K = place(F, G, roots([1 2 2]));", A, B, 0),
    "fields": ("car.Alin = [0 1; 2 -1]; car.Blin = [0; 1];\nK = lqr(car.Alin, car.Blin, eye(2), 1);", A, B, 0),
    "literals": ("K = dlqr([0 1; 2 -1], [0; 1], eye(2), 1);", A, B, 1),
    "a stated time": (OTHER + "Ts = 0.2; K = dlqr(F, G, eye(2), 1);", A, B, 0.2),
    "one column": ("A = [0 1; 2 -1]; B = [0 1; 1 0];\nK = lqr(A, B(:, 1), eye(2), 1);", A, B, 0),
    "B1 as the input": ("A = [0 1; 2 -1]; B1 = [0; 1]; B2 = [1; 0];\nK = lqr(A, B1, eye(2), 1);", A, B, 0),
    "B beside B2": (START + "B2 = [1; 0];\n" + LQR, A, B, 0),
    "a simulation's step": (
        START + "K = place(A, B, [-1 -2]); dt = 0.01; x = [1; 0];\nx = x + dt*(A - B*K)*x;",
        A,
        B,
        0,
    ),
    "an unused step": (START + "Ts = 0.01;\n" + LQR, A, B, 0),
    "a step and Euler's rule": (START + "h = 0.1; K = dlqr(eye(2) + h*A, h*B, eye(2), 1);", A, B, 0),
    "a sampled copy": (START + "Ts = 0.1; [Ad, Bd] = c2d(A, B, Ts); K = dlqr(Ad, Bd, eye(2), 1);", A, B, 0),
    "a sampled one alone": (OTHER + "[P, H] = c2d(F, G, 0.1); K = dlqr(P, H, eye(2), 1);", SAMPLED.A, SAMPLED.B, 0.1),
    "a sampled model": (
        OTHER + "d = c2d(ss(F, G, [1 0], 0), 0.1); K = dlqr(d.A, d.B, 1, 1);",
        SAMPLED.A,
        SAMPLED.B,
        0.1,
    ),
    "an augmented copy": (START + "Aa = [A [0; 0]; -1 0 0]; Ba = [B; 0]; K = lqr(Aa, Ba, eye(3), 1);", A, B, 0),
    "an unknown copy": (START + "Ts = 0; Aa = [A [0; 0]; gauge() 0]; K = lqr(Aa, [B; 0], eye(3), 1);", A, B, 0),
    "a copy of another name": (OTHER + "K = lqr(F, G, 1, 1); Ki = lqr([F [0; 0]; 1 0 0], [G; 0], 1, 1);", A, B, 0),
    "a copy in a branch": (
        START + "if rank(ctrb(A, B)) == 2\n Aa = [A B; 0 0 0];\n K = lqr(Aa, [B; 1], 1, 1);\nend",
        A,
        B,
        0,
    ),
    "a typed copy": (START + "K = lqr([0 1 0; 2 -1 0; 1 0 0], [0; 1; 0], 1, 1);", A, B, 0),
    "a copy beside its model": (
        OTHER + "sys = ss(F, G, [1 0], 0); [P, H] = c2d(F, G, 0.1); K = dlqr(P, H, 1, 1);",
        A,
        B,
        0,
    ),
    "put together from texts": (
        START + "G = ss(A, B, [1 0], 0); systemnames = 'G W'; P = sysic; hinfsyn(P, 1, 1)",
        A,
        B,
        0,
    ),
    "a part": ("A = [0 1 0; 2 -1 0; 1 0 0]; B = [0; 1; 0]; K = lqr(A(1:2, 1:2), B(1:2), 1, 1);", A, B, 0),
    "an observer": (OTHER + "H = [1 0]; K = place(F, G, [-1 -2]); L = place(F', H', [-5 -6])';", A, B, 0),
    "only an observer": (START + "Ts = 0; C = [1 0]; L = lqr(A', C', eye(2), 1)';", A, B, 0),
    "parameters A and B": ("A = 2; B = 1; F = [0 1; A -B]; G = [0; B]; K = lqr(F, G, 1, 1);", A, B, 0),
    "an ss of parameters": ("A = 2; B = 1; step(ss([0 1; A -B], [0; B], [1 0], 0))", A, B, 0),
    "an ss without a name": (OTHER + "bode(ss(F, G, [1 0], 0, 0.5))", A, B, 0.5),
    "in a branch": (OTHER + "if rank(ctrb(F, G)) == 2\n  K = lqr(F, G, eye(2), 1);\nend", A, B, 0),
    "without a result": (OTHER + "lqr(F, G, eye(2), 1)", A, B, 0),
    "closed afterwards": (START + LQR + "A = A - B*K;", A, B, 0),
    "changed afterwards": (START + LQR + "A(2, 1) = 2.4; step(ss(A - B*K, B, [1 0], 0))", A, B, 0),
    "one of two models": (OTHER + "m1 = ss(-1, 1, 1, 0); m2 = ss(F, G, [1 0], 0); K = lqi(m2, eye(3), 1);", A, B, 0),
    "beside another A": (OTHER + "A = -eye(3); B = ones(3, 1); C = [1 0 0]; K = lqr(F, G, 1, 1);", A, B, 0),
    "beside another C": (OTHER + "C = [1 0 0]; D = [0 0]; K = lqr(F, G, 1, 1);", A, B, 0),
    "a Riccati equation": (OTHER + "X = care(F, G, eye(2));", A, B, 0),
    "a changed time": (START + "sys = ss(A, B, eye(2), 0);\nsys.Ts = 0.1;", A, B, 0.1),
    "a changed matrix": (START + "sys = ss(A, B, eye(2), 0);\nsys.B = [0; 3]; K = lqr(sys, eye(2), 1);", A, 3 * B, 0),
    "a changed entry": (START + "sys = ss(A, B, eye(2), 0);\nsys.b(2) = 3;\nsys.InputDelay = 0;", A, 3 * B, 0),
    "a named option": (START + "sys = ss(A, B, eye(2), 0, Ts=0.1, StateName={'a', 'b'});", A, B, 0.1),
    "a late variant": (START + "sys = ss(A, B, eye(2), 0); late = sys;\nlate.InputDelay = 1;", A, B, 0),
}
REFUSED = {  # the script, and what the error says
    "only a weight": (
        "G = linearize('rig');\nW1 = tf([1 10], [2 0.1]);\nK = mixsyn(G, W1, [], []);",
        "G, which.*line 1",
    ),
    "only a controller": ("s = tf('s');\nG = exp(-s)/(s + 1); C = 2 + 1/s;", "G is unknown, because line 2"),
    "only a second model": (START + "Ts = 0;\n[F, G] = linmod('rig'); K = lqr(F, G, 1, 1);", "F, which.*line 4"),
    "an unknown input": (START + "Bx = allocate();\nK = lqr(A, Bx, 1, 1);", "line 3"),
    "a delay": (START + "sys = ss(A, B, eye(2), 0);\nsys.InputDelay = 0.3;", "line 4.*InputDelay"),
    "a named delay": (START + "sys = ss(A, B, eye(2), 0, InputDelay=0.3);", "line 3.*InputDelay"),
    "a delay in a design": (START + "sys = ss(A, B, [1 0], 0);\nsys.IODelay = 1; K = lqi(sys, 1, 1);", "line 4"),
    "set": (START + "sys = ss(A, B, eye(2), 0);\nset(sys, 'Ts', 0.1);", "line 4 calls set"),
    "a doubtful change": (START + "sys = ss(A, B, eye(2), 0);\nif rand > 0.5, sys.Ts = 1; end", "line 4"),
    "two plants": ("A1 = -1; B1 = 1; A2 = -2; B2 = 3;\nlqr(A1, B1, 1, 1);\nlqr(A2, B2, 1, 1);", "A1.*A2.*--system A1"),
    "two models": ("step(ss(-1, 1, 1, 0))\nstep(ss(-2, 1, 1, 0))", "line 1 and .*line 2"),
}


@pytest.mark.parametrize("name", PLANTS)
def test_the_plant_is_the_one_that_the_script_uses(name, load):
    script, own_A, own_B, dt = PLANTS[name]
    plant, said = load(script)
    assert plant is not None, said
    assert (plant.A, plant.B, plant.dt) == (pytest.approx(own_A), pytest.approx(own_B), dt), said


@pytest.mark.parametrize("name", REFUSED)
def test_no_stand_in_is_taken(name, load):
    plant, said = load(REFUSED[name][0])
    assert plant is None
    assert re.search(REFUSED[name][1], said), said


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("literals", "dt = 1"),
        ("a sampled copy", "takes Ad"),
        ("an augmented copy", "takes Aa"),
        ("an unused step", "Ts"),
    ],
)
def test_what_was_assumed_is_said(name, words, load):
    assert words in load(PLANTS[name][0])[1]


@pytest.mark.parametrize(
    ("matrix", "states", "dt"),
    [
        ("[0.93 0.04; 0.05 0.42]", 2, 0.01),
        ("[3.1 0.4; 0.2 7.5]", 2, 0),
        ("[0.5 6; -6 0.5]", 2, 0),
        ("4", 1, 0),
        ("0.9*eye(501)", 501, 0.01),
        ("5*eye(501)", 501, 0),
        ("-0.9*eye(501)", 501, 0),
    ],
)
def test_an_unused_step_overrules_lqr_only_for_poles_that_sampling_gives(matrix, states, dt, load):
    plant, said = load(f"Ts = 0.01; A = {matrix}; B = ones({states}, 1); K = lqr(A, B, eye({states}), 1);")
    assert (plant.dt, "read as discrete" in said) == (dt, dt > 0), said


def test_the_user_chooses_between_two_plants(load):
    script = OTHER + "K = lqr(F, G, 4, 1);\nM = -3; H = 2; K2 = lqr(M, H, 9, 1);"
    plant = load(script, system="M")[0]
    assert (plant.A.item(), plant.B.item(), plant.C[0, 0], plant.dt) == (-3, 2, 3, 0)
    assert "line 4" in load(START + LQR + "K2 = lqr(-3, 2, 9, 1);")[1]


def test_two_models_are_not_mixed(load):
    plant, said = load(START + "K = place(A, B, [-1 -2]);\nA1 = [0 1; -5 -1]; B1 = [0; 7];\nstep(ss(A1, B1, [1 0], 0))")
    assert (plant.Bw.size, "B1 is not used" in said) == (0, True)


def test_covariances_are_no_weights(load):
    plant, said = load(START + "K = place(A, B, [-1 -2]); Q = eye(2); R = 4; L = lqe(A, eye(2), [1 0], Q, R);")
    assert (plant.has_norm, "covariance" in said) == (False, True)


def test_the_plant_of_mixsyn_and_the_parts_of_hinfsyn(load):
    plant = load("W = tf([1 10], [2 0.1]); motor = tf(3, [1 2 0]); K = mixsyn(motor, W, [], []);")[0]
    assert sorted(scipy.linalg.eigvals(plant.A).real) == pytest.approx([-2, 0])
    plant = load("A = [0 1; 2 -1]; P = ss(A, [1 0; 0 1], [eye(2); 1 1], [0 0; 0 1; 1 0]); K = hinfsyn(P, 1, 1);")[0]
    assert (plant.B.tolist(), plant.Cy.tolist(), plant.Dyw.tolist()) == (B.tolist(), [[1, 1]], [[1]])


def test_a_comment_line_does_not_end_a_continued_row(load):
    plant, said = load(START + "Ts = 0;\nCy = [1 ...\n  % the speed\n  0];\nBw = oops();")
    assert "line 7" in said
    plant, said = load(START + "Ts = 0;\nCy = [1 ...\n  % the speed\n  0];")
    assert plant.Cy.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("lines", "solve", "N"),
    [
        ("Q = diag([100 1]); R = 0.5; N = 50;\nK = lqr(A, B, Q, R);", control.lqr, None),
        (
            "Qx = diag([100 1]); K = lqr(A, B, Qx, 0.5);\nQ = eye(2); R = 4; L = lqe(A, eye(2), [1 0], Q, R);",
            control.lqr,
            None,
        ),
        ("Q = diag([100 1]); R = 0.5; K = lqr(A, B, Q, R);\nQ = eye(2); L = lqr(A', [1; 0], Q, R);", control.lqr, None),
        ("Bw = [1; 0]; C = [1 0]; K = lqr(ss(A, B, C, 0), diag([100 1]), 0.5, [1; 0]);", control.lqr, [[1], [0]]),
        ("K = dlqr(A, B, diag([100 1]), 0.5);", control.dlqr, None),
    ],
)
def test_the_command_gives_the_gain_of_the_scripts_lqr(lines, solve, N, tmp_path, capsys):
    (path := tmp_path / "rig.m").write_text(START + lines)
    assert main(["design", str(path), "-o", str(tmp_path / "design.json")]) == 0
    assert "minimizes the H2 norm" in capsys.readouterr().err
    right = solve(A, B, np.diag([100, 1]), 0.5, *[N] * (N is not None))[0]
    assert pytest.approx(-right, rel=1e-6) == lk.load_design(tmp_path / "design.json").K
    assert main(["design", str(path), "--objective", "stabilize"]) == 0
    assert "H2" not in capsys.readouterr().err
