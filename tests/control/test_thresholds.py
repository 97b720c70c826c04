"""Each path of a design, on both sides of each size at which the code changes its ways, and without time."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import lmikit as lk
from lmikit.control.request import aim

OUTPUT = {"feedback": "output", "method": "auto"}
PATHS = {
    "stabilize": {"objective": "stabilize"},
    "hinf": {},
    "level": {"gamma": 20},
    "within": {"objective": "h2", "within": 0.05, "method": "ext"},
    "refine": {"objective": "h2", "refine": True},
    "centralized": {"method": "centralized"},
    "sparse": {"lyapunov": "sparse", "objective": "stabilize"},
    "static": {**OUTPUT, "objective": "h2"},
    "full": {**OUTPUT, "order": "full"},
}
THRESHOLDS = {
    "sparse matrices": ["support.matrices.SMALL"],
    "no dense checks": ["control.settings.DENSE_LIMIT"],
    "no exact arithmetic": ["control.analysis.evidence.MAX_EXACT", "control.analysis.lyapunov.MAX_FINE"],
    "fewer solves": ["control.settings.SLOW_SOLVES", "control.settings.COSTLY"],
}


def chain(n, dt=0):
    A = 0.2 * (np.eye(n, k=1) + np.eye(n, k=-1)) - 0.1 * np.eye(n)
    plant = lk.Plant.from_weights(A, np.eye(n), 1, 1, dt=0, Cy=np.eye(n))
    return plant.discretize(dt) if dt else plant, nx.empty_graph(n)


@pytest.mark.parametrize("threshold", THRESHOLDS)
@pytest.mark.parametrize("path", PATHS)
def test_a_threshold_does_not_change_the_design(path, threshold, monkeypatch):
    options, dt = {"method": "diag"} | PATHS[path], 0.2 * (len(path + threshold) % 2)
    below = lk.synthesize(*chain(5, dt), **options)
    for name in THRESHOLDS[threshold]:
        monkeypatch.setattr(f"lmikit.{name}", 0)
    above = lk.synthesize(*chain(5, dt), **options)
    assert (below.status, above.status) == ("certified", "certified")
    # Without a norm to minimize, the gain is all that can be compared.
    is_minimized = below.bound is not None and path != "level"
    figures = [design.bound if is_minimized else design.gain_norm for design in (below, above)]
    assert figures[1] == pytest.approx(figures[0], rel=0.02 if is_minimized else 0.5)


def forbid_dense_work(monkeypatch):
    def refuse(*_arguments, **_options):
        raise AssertionError("A stage was started.")

    for owner, name in (
        (np.linalg, "eigvals"),
        (np.linalg, "inv"),
        (scipy.linalg.lapack, "dgees"),
        (lk.Problem, "solve"),
    ):
        monkeypatch.setattr(owner, name, refuse)


@pytest.mark.parametrize("options", [*PATHS.values(), {**OUTPUT, "order": 1}], ids=[*PATHS, "order"])
def test_no_stage_starts_after_the_time_limit(options, monkeypatch):
    system = chain(6)
    forbid_dense_work(monkeypatch)
    design = lk.synthesize(*system, time_limit=0, **{"method": "diag"} | options)
    assert (design.status, "time limit" in design.message) == ("undecided", True)


def test_no_stage_starts_that_would_end_far_past_the_time_limit(monkeypatch):
    n, random = 300, np.random.default_rng(0)
    plant = lk.Plant.from_weights(random.normal(size=(n, n)) / n**0.5 - 0.8 * np.eye(n), np.eye(n)[:, ::2], 1, 1, dt=0)
    monkeypatch.setattr("lmikit.control.request.run.SECONDS_PER_CUBE", 1.0)
    forbid_dense_work(monkeypatch)
    design = lk.synthesize(plant, lk.Network(nx.empty_graph(n // 2), 2, 1), objective="h2", refine=True, time_limit=1e3)
    assert "time limit" in design.message


def test_the_aim_of_a_large_plant_is_sparse():
    n = 500
    plant = lk.Plant(sp.diags_array([0.2, 1, 0.2], offsets=[-1, 0, 1], shape=(n, n)), sp.eye_array(n), dt=1)
    design = lk.synthesize(plant, nx.path_graph(n), lyapunov="sparse")
    assert sp.issparse(aim.request_for_aim(design._request, is_rough=False).plant.C)
    assert 0.4 < design.gain_norm < 2
