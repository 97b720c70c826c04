"""A system that a user hands over keeps its frequency response and its time base."""

import sys

import control
import numpy as np
import pytest
import scipy.signal

import lmikit as lk
from lmikit.control.analysis.norms import gramian
from lmikit.control.analysis.transients import peaks
from lmikit.control.systems import Loop
from lmikit.control.systems.conversion import as_system

POINTS = 1j * np.logspace(-5, 3, 17)


def response(given, points=POINTS):
    A, B, C, D, _ = as_system(given, "The system")
    return np.array([D + C @ np.linalg.solve(s * np.eye(len(A)) - A, B) for s in points])


@pytest.mark.parametrize("has_slycot", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_a_matrix_of_transfer_functions(seed, has_slycot, monkeypatch):
    if not has_slycot:
        monkeypatch.setitem(sys.modules, "slycot", None)
    random = np.random.default_rng(seed)
    poles = -(10 ** random.uniform(-4, 2, (2, 3, 3)))
    tops, bottoms = [[[-p.prod()] for p in row] for row in poles], [[np.poly(p) for p in row] for row in poles]
    expected = np.prod(-poles / (POINTS[:, None, None, None] - poles), axis=-1)
    np.testing.assert_allclose(response(control.tf(tops, bottoms)), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("order", [2, 8, 20])
def test_zeros_and_poles_of_scipy(order):
    zeros, poles, gain = scipy.signal.butter(order, 1e-2, analog=True, output="zpk")
    found = response(scipy.signal.ZerosPolesGain(zeros, poles, gain))[:, 0, 0]
    np.testing.assert_allclose(found, gain / np.prod(POINTS[:, None] - poles, axis=1), rtol=1e-6, atol=1e-9)


def test_a_discrete_filter_keeps_its_sample_time():
    given = scipy.signal.dlti([0.1], [1, -0.9], dt=0.25)
    assert as_system(given, "The system")[-1] == 0.25
    assert response(given, [1.0]).item() == pytest.approx(1.0)


@pytest.mark.parametrize("seed", range(20))
def test_the_peaks_of_a_response_agree_with_a_simulation(seed):
    random, dt = np.random.default_rng(seed), 0.0 if seed % 2 else 1.0
    A, B, C = random.normal(size=(4, 4)), random.normal(size=(4, 1)), random.normal(size=(2, 4))
    poles = np.linalg.eigvals(A)
    A = 0.95 * A / np.abs(poles).max() if dt else A - (poles.real.max() + 0.1) * np.eye(4)
    found = peaks(Loop(A, B, C, np.zeros((2, 1)), dt), gramian(A.T, np.eye(4), dt), 0.0)
    times = np.arange(300) if dt else np.linspace(0, 40, 8001)
    simulated = np.abs(control.initial_response(control.ss(A, B, C, 0, dt), times, B).outputs).max(axis=1)
    assert (simulated <= found.bounds * (1 + 1e-9)).all()
    np.testing.assert_allclose(np.abs(found.values), simulated, rtol=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_a_lower_bound_beside_a_kept_mode_is_below_the_norm(seed):
    random, dt = np.random.default_rng(seed), seed % 2
    away = np.eye(3) - 1 / 3
    A = dt * np.eye(3) + 0.4 * random.normal(size=(3, 3)) @ away
    C, D = np.vstack([away, np.zeros((2, 3))]), np.eye(5)[:, 3:]
    plant = lk.Plant(A, random.normal(size=(3, 2)), random.normal(size=(3, 2)), C, D, dt=dt)
    design = lk.synthesize(plant, objective=("h2", "hinf")[seed // 2 % 2], marginal_modes="keep", refine=True)
    assert design, design.message
    assert (design.lower_bound or 0.0) <= design.norm * (1 + 1e-6)
