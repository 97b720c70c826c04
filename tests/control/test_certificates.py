import control
import numpy as np
import pytest
from support import case, loop, true_norm

import lmikit as lk
from lmikit.control.analysis import gradients, norms
from lmikit.control.analysis.evidence import Inequality, holds
from lmikit.control.analysis.lyapunov import as_evidence
from lmikit.control.systems.plant import Loop
from lmikit.control.systems.regions import Side


def proves(P, plant, K, objective, bound):
    return holds(as_evidence(P, objective, bound), Inequality(objective, Side.stable(plant.dt), bound), [plant], K)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(25))
def test_norms_against_slycot(seed, dt):
    random = np.random.default_rng(seed)
    n, m, l = random.integers(1, 9, 3)
    A, damping = random.normal(size=(n, n)), 10 ** random.uniform(-5, 0)
    poles = np.linalg.eigvals(A)
    A = A / np.abs(poles).max() / (1 + damping) if dt else A - (poles.real.max() + damping) * np.eye(n)
    system = Loop(
        A,
        random.normal(size=(n, m)),
        random.normal(size=(l, n)),
        random.normal(size=(l, m)) * random.choice([0, 1, 1e3]),
        dt,
    )
    assert norms.hinf_norm(system) == pytest.approx(control.linfnorm(control.ss(*system), 1e-12)[0], rel=1e-7)
    assert norms.h2_norm(system) == pytest.approx(control.norm(control.ss(*system), 2, print_warning=False), rel=1e-7)


def test_norms_of_awkward_systems():
    one, zero = np.ones((1, 1)), np.zeros((1, 1))
    assert norms.hinf_norm(Loop(zero, one, one, zero, 1)) == pytest.approx(1)  # a delay is all-pass
    assert norms.hinf_norm(Loop(-one, one, -2 * one, one, 0)) == pytest.approx(1)
    assert norms.hinf_norm(Loop(-0.999999 * one, one, one, zero, 1)) == pytest.approx(1e6)
    assert norms.hinf_norm(Loop(-np.eye(2), np.eye(2)[:, :1], np.eye(2)[1:], zero, 0)) == 0


@pytest.mark.parametrize("dt", [0, 1])
def test_the_inequalities_hold_only_above_the_norm(dt):
    # z/w = 1/(s + 1) or 1/(z − 1/2)
    plant, K = lk.Plant(1.5 if dt else 0, 1, 1, 1, dt=dt), -np.ones((1, 1))
    peak, energy = (2, 4 / 3) if dt else (1, 0.5)
    grid = [np.array([[p]]) for p in np.geomspace(0.1, 10, 2001)]
    for objective, norm in (("hinf", peak), ("h2", np.sqrt(energy))):
        assert any(proves(P, plant, K, objective, 1.01 * norm) for P in grid)
        assert not any(proves(P, plant, K, objective, 0.99 * norm) for P in grid)
    unstable = lk.Plant(2.5, 1, dt=dt)
    assert not any(proves(sign * P, unstable, K, "stabilize", 0) for P in grid for sign in (1, -1))


def test_the_round_off_of_the_closed_loop_counts():
    # A + BK is rounded to -2^-52 in one order of summation, and to 0 in another. It is exactly +2^-54.
    plant, K = lk.Plant(-(2.0**-52), [[1, 1, 1]], dt=0), np.array([[4.0], [1.25 * 2.0**-52], [-4.0]])
    assert not proves(np.ones((1, 1)), plant, K, "stabilize", 0)


def test_the_design_matrix_meets_the_bounded_real_lemma():
    plant, network = case("chain-stable-1")
    design = lk.synthesize(plant, network, method="diag")
    (A, B, C, D), P, level, zero = loop(plant, design.K), design.P, design.bound * np.eye(10), np.zeros((10, 10))
    lemma_7 = np.block(
        [[-np.linalg.inv(P), A, B, zero], [A.T, -P, zero, C.T], [B.T, zero, -level, D.T], [zero, C, D, -level]]
    )
    assert np.linalg.eigvalsh(lemma_7)[-1] < 0
    assert np.array_equal(P, np.diag(np.diag(P)))


def test_certify_names_what_a_gain_breaks():
    plant, network = case("wheel")
    K = lk.synthesize(plant, network).K
    norm, outside = true_norm(plant, K), K + 1e-12 * ~network.gain_pattern
    assert lk.certify(plant, network, K, gamma=1.001 * norm).norm == pytest.approx(norm)
    for gain, options, message in [
        (outside, {}, "allows only 0"),
        (0 * K, {}, "breaks stability"),
        (K, {"gamma": 0.999 * norm}, "not below"),
        (K, {"pole_disk": (0, 0.01)}, "breaks the pole disk"),
        (K, {"decay_rate": 5}, "breaks the decay rate"),
    ]:
        result = lk.certify(plant, network, gain, **options)
        assert not result
        assert message in result.message


def test_stable_vertices_do_not_certify_a_polytope():
    vertices = [
        lk.Plant(A, np.zeros((2, 1)), dt=1) for A in ([[0, 3], [0, 0]], [[0, 0], [3, 0]])
    ]  # the middle is unstable
    assert all(lk.certify(vertex, None, np.zeros((1, 2))) for vertex in vertices)
    assert lk.certify(vertices, None, np.zeros((1, 2))).status == "undecided"


def test_a_wrong_gain_from_the_lmi_is_not_certified(monkeypatch):
    monkeypatch.setattr("lmikit.control.convex.state_lmi.StateLMI.gain", lambda self, solution: np.zeros((7, 7)))
    assert lk.synthesize(*case("wheel"), method="invariant").status == "undecided"


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("function", [gradients.h2, gradients.hinf])
def test_gradients_against_differences(function, dt):
    random = np.random.default_rng(3)
    plant = lk.Plant(random.normal(size=(4, 4)) / 5 - (not dt) * np.eye(4), *random.normal(size=(4, 4, 4)), dt=dt)
    K, direction = 0.02 * random.normal(size=(4, 4)), 1e-6 * random.normal(size=(4, 4))
    difference = (function(plant, K + direction)[0] - function(plant, K - direction)[0]) / 2
    assert np.sum(function(plant, K)[1] * direction) == pytest.approx(difference, rel=1e-3)
