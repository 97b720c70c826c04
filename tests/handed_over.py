"""Designs of each kind, for the tests of laws, margins and code."""

from functools import cache

import control
import networkx as nx
import numpy as np
from support import ROOT, dense

import lmikit as lk

NAMES = ["left", "middle", "right"]
DESIGNS = {
    "static": {},
    "pi": {"controller": "pi", "feedback": "output"},
    "states": {"feedback": "output", "order": 1, "gain_limit": 30},
    "late": {"delay": 2},
    "late states": {"delay": 1, "feedback": "output", "controller": "pid", "gain_limit": 30},
}


def masses(delay=0):
    """Three masses in a row. Each measures its place, and a slow load pushes it."""
    A = np.kron(np.eye(3), [[0, 1], [-2, -0.4]]) + np.kron(np.eye(3, k=1) + np.eye(3, k=-1), [[0, 0], [0.9, 0]])
    B = np.kron(np.diag([1, 0.8, 1.3]), [[0], [1]])
    plant = lk.Plant.from_weights(A, B, Q=1, R=0.5, Bw=B, Cy=np.kron(np.eye(3), [1, 0]), dt=0)
    return plant, lk.Network(nx.path_graph(NAMES), 2, 1, measurement_sizes=1, delay=delay)


@cache
def designed(name):
    options = dict(DESIGNS[name])
    plant, network = masses(options.pop("delay", 0))
    design = lk.synthesize(plant.discretize(0.2), network, objective="h2", decay_rate=0.05, time_limit=3, **options)
    assert design, design.message
    return design


def whole_loop(design):
    """From w to the plant's states and inputs, by python-control."""
    plant, K = design.plant, design.controller
    n, m = plant.states, plant.inputs
    reads = np.eye(n) if K.ninputs == n else dense(plant.Cy)
    outputs = np.vstack([np.eye(n), np.zeros((m, n)), reads])
    direct = np.pad(np.eye(m), ((n, len(reads)), (plant.Bw.shape[1], 0)))
    return control.ss(dense(plant.A), np.hstack([dense(plant.Bw), dense(plant.B)]), outputs, direct, plant.dt).lft(K)


def closed_poles(design):
    return whole_loop(design).poles()


def tanks(delay=0, dt=0, **changes):
    """Two tanks with a pipe between them. Each has a pump with a lag, and a gauge."""
    A = np.kron(np.eye(2), [[-0.3, 1], [0, -2]]) + np.kron([[0, 1], [1, 0]], [[0.1, 0], [0, 0]])
    given = {"A": A, "B": np.kron(np.diag([1, 1.4]), [[0], [2]]), "Cy": np.kron(np.eye(2), [1, 0])} | changes
    plant = lk.Plant.from_weights(Q=np.diag([1, 0, 1, 0]), R=0.3, **given, dt=0)
    network = lk.Network(nx.path_graph(NAMES[:2]), 2, 1, measurement_sizes=1, delay=delay)
    return plant.discretize(dt) if dt else plant, network


SERVOS = {
    "pi": {"feedback": "output", "controller": "pi"},
    "pid": {"feedback": "output", "controller": "pid", "gain_limit": 10},
    "states": {},
    "late": {"feedback": "output", "delay": 1},
    "two pumps": {"feedback": "output", "y": [1]},
}


def new_servo(name, dt):
    options = dict(SERVOS[name])
    goal = lk.Tracking(y=options.pop("y", None), settling=8, overshoot=0.05)
    design = lk.synthesize(*tanks(options.pop("delay", 0), dt), objective="h2", require=[goal], **options)
    assert design, design.message
    return design


@cache
def servo(name, dt):
    """The same as it was stored, since a search takes seconds."""
    return lk.load_design(ROOT / "tests" / "data" / "version-5" / f"servo-{name.replace(' ', '-')}-{dt}.json")
