"""Plants without a time scale of their own."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from support import assert_sound

import lmikit as lk


def integrators(count, copies=1):
    return lk.Plant(np.kron(np.eye(copies), np.eye(count, k=1)), np.kron(np.eye(copies), np.eye(count)[:, -1:]), dt=0)


def rates(design):
    """The slowest decay and the fastest pole, per unit of time."""
    poles = np.log(design.poles.astype(complex)) / design.plant.dt if design.plant.dt else design.poles
    return -poles.real.max(), np.abs(poles).max()


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize(
    ("wish", "slowest", "fastest"),
    [
        ({}, 0.1, 10),
        ({"decay_rate": 0.01}, 0.01, 10),
        ({"decay_rate": 1}, 1, 20),
        ({"decay_rate": 100}, 100, 2000),
        ({"pole_disk": (-2, 1)}, 1, 3),
    ],
)
def test_chains_of_integrators(count, wish, slowest, fastest):
    design = lk.synthesize(integrators(count), None, **wish)
    assert_sound(design)
    assert slowest < rates(design)[0] <= rates(design)[1] < fastest


def platoon(drag):
    A = np.kron(np.eye(4), [[0, 1], [0, -drag]]) - np.kron(np.eye(4, k=-1), [[0, 1], [0, 0]])
    return lk.Plant(A, np.kron(np.eye(4), [[0], [1e-3]]), dt=0), lk.Network(nx.path_graph(4), 2, 1)


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize(
    ("plant", "network"),
    [
        (integrators(2, 3), lk.Network(nx.path_graph(3), 2, 1)),
        (integrators(1, 4), nx.cycle_graph(4)),
        (lk.Plant(-nx.laplacian_matrix(nx.path_graph(4)).toarray(), np.eye(4), dt=0), nx.path_graph(4)),
        platoon(0),
        platoon(1e-6),
    ],
)
def test_networks_get_sensible_poles(plant, network, dt):
    design = lk.synthesize(plant.discretize(dt) if dt else plant, network)
    assert_sound(design)
    assert 0.1 < rates(design)[0] <= rates(design)[1] < 10


@pytest.mark.slow
def test_a_controllable_plant_is_never_called_infeasible():
    turn, plant = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0], integrators(8)
    assert lk.synthesize(lk.Plant(turn @ plant.A @ turn.T, turn @ plant.B, dt=0), decay_rate=1e3).status != "infeasible"


@pytest.mark.parametrize("dt", [0, 1e-4])
def test_the_centralized_h2_gain_is_the_lqr_gain(dt):
    A = np.array([[-3e4, 0, -700, 0, 0], [0, -3e4, 0, 0, 0], [2e3, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 1, 0, 0]])
    Q = np.diag([10, 10, 1e3, 1e3, 1e5])
    plant = lk.Plant.from_weights(A, -2e5 * np.eye(5)[:, :2], Q, 1, dt=0)
    if dt:
        plant = plant.discretize(dt)
        A, B, P = plant.A, plant.B, scipy.linalg.solve_discrete_are(plant.A, plant.B, Q, np.eye(2))
        expected = -np.linalg.solve(np.eye(2) + B.T @ P @ B, B.T @ P @ A)
    else:
        expected = -plant.B.T @ scipy.linalg.solve_continuous_are(A, plant.B, Q, np.eye(2))
    np.testing.assert_allclose(lk.synthesize(plant, None, objective="h2").K, expected, rtol=1e-5, atol=1e-6)
