"""The search for ε of the slack methods in continuous time."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from support import assert_sound, published

import lmikit as lk
from lmikit.control.analysis.coordinates import even_out
from lmikit.control.convex import epsilon


def ring(seed, count=5):
    random = np.random.default_rng(seed)
    plant = lk.Plant.from_weights(random.normal(size=(count, count)) / 2, np.eye(count), 1, 1, dt=0)
    return plant, lk.Network(nx.cycle_graph(count))


@pytest.fixture
def solves(monkeypatch):
    """The arguments of each minimization."""
    calls, minimize = [], epsilon.minimize
    monkeypatch.setattr(epsilon, "minimize", lambda *arguments: calls.append(arguments) or minimize(*arguments))
    return calls


@pytest.mark.parametrize(("seed", "objective"), [(0, "h2"), (1, "hinf"), (2, "h2")])
def test_the_search_matches_a_grid_and_its_slopes_are_true(seed, objective, solves):
    design = lk.synthesize(*ring(seed), objective=objective, method="ext")
    assert_sound(design)
    assert len(solves) <= 7
    request, setup, run, _ = solves[0]

    def at(value):
        return epsilon.minimize(request, replace(setup, epsilon=value), run, None)

    assert design.bound <= 1.003 * min(at(value).bound or np.inf for value in np.logspace(-2, 0.5, 11))
    assert at(0.03).slope == pytest.approx((at(0.03 * 1.2).bound - at(0.03 / 1.2).bound) / np.log(1.44), rel=0.2)


def test_the_search_stops_where_slack_cannot_gain(solves):
    plant = lk.Plant.from_weights(np.diag([0.3, -1, 2]), np.eye(3), 1, 1, dt=0)
    assert_sound(lk.synthesize(plant, lk.Network(nx.path_graph(3)), objective="h2", method="ext"))
    assert len(solves) == 1


def test_a_plant_with_few_disturbed_states_keeps_its_time_scale():
    plant = lk.load(published("plants", "ieee39.npz"))[0]
    assert 1 < even_out(plant).rate < np.abs(np.linalg.eigvals(plant.A)).max()
