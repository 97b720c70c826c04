"""Large plants, each with its network."""

import networkx as nx
import numpy as np
import scipy.sparse as sp

import lmikit as lk


def masses(count, dt=0.1, seed=0):
    """A chain of masses between two walls, with uneven springs and little damping. Each has a force of its own.

    It is sampled by the semi-implicit Euler rule, which keeps it sparse.
    """
    random, unit = np.random.default_rng(seed), sp.eye_array(count)
    springs = random.uniform(0.8, 1.2, count + 1)
    stiffness = sp.diags_array([-springs[1:-1], springs[:-1] + springs[1:], -springs[1:-1]], offsets=[-1, 0, 1])
    A, B = sp.kron(unit, [[0, 1], [0, -0.05]]) - sp.kron(stiffness, [[0, 0], [1, 0]]), sp.kron(unit, [[0], [1.0]])
    if dt:
        ahead = dt * sp.kron(unit, [[1, dt], [0, 1]])
        A, B = sp.eye_array(2 * count) + ahead @ A, ahead @ B
    return lk.Plant.from_weights(A, B, 1, 1, Bw=B, dt=dt), lk.Network(nx.path_graph(count), 2, 1)


def platoon(count, headway=0.0, seed=0):
    """Vehicles with errors in gap and speed. A wrong gap travels down the whole platoon, so the Gramians are wide."""
    random, unit = np.random.default_rng(seed), sp.eye_array(count)
    drag, push = sp.diags_array(random.uniform(0.05, 0.15, count)), sp.diags_array(random.uniform(0.8, 1.2, count))
    A = sp.kron(sp.eye_array(count, k=-1) - unit, [[0, 1], [0, 0]]) - sp.kron(drag, [[0, 0], [0, 1]])
    A = A + headway * sp.kron(drag, [[0, 1], [0, 0]])
    B = sp.kron(push, [[-headway], [1.0]])
    return lk.Plant.from_weights(A, B, 1, 1, Bw=0.5 * B, dt=0), lk.Network(nx.path_graph(count), 2, 1)


def convoy(count, seed=0):
    """Vehicles that know their own places, with an engine lag. The cost weighs their places and their gaps."""
    random, unit = np.random.default_rng(seed), sp.eye_array(count)
    engine = sp.diags_array(1 / random.uniform(0.3, 0.7, count))
    A = sp.kron(unit, [[0, 1, 0], [0, -0.1, 1], [0, 0, 0]]) - sp.kron(engine, np.diag([0, 0, 1.0]))
    gaps = sp.kron(unit - sp.eye_array(count, k=-1), [[1.0, 0, 0]])
    C = sp.vstack([gaps, sp.kron(unit, [[0.3, 0, 0], [0, 1, 0]]), sp.csr_array((count, 3 * count))])
    D = sp.vstack([sp.csr_array((3 * count, count)), unit])
    plant = lk.Plant(A, sp.kron(engine, [[0], [0], [1.0]]), sp.kron(unit, [[0], [1.0], [0]]), C, D, dt=0)
    return plant, lk.Network(nx.path_graph(count), 3, 1)


def machines(count, seed=0):
    """Swing equations in which each machine pulls on all others, as in a grid after Kron's reduction."""
    random, unit = np.random.default_rng(seed), np.eye(count)
    places = random.uniform(size=(count, 2))
    ties = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 0.15) * 100 / count
    inertia = random.uniform(0.5, 2, count)
    stiffness = (np.diag(ties.sum(axis=1) + 0.05) - ties) / inertia[:, None]
    A = np.kron(unit, [[0, 1], [0, -0.02]]) - np.kron(stiffness, [[0, 0], [1, 0]])
    B = np.kron(np.diag(1 / inertia), [[0], [1.0]])
    return lk.Plant.from_weights(A, B, 1, 1, Bw=B, dt=0), lk.Network(nx.empty_graph(count), 2, 1)
