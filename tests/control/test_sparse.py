import tracemalloc

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from support import assert_sound, run_program, true_norm

import lmikit as lk


def coupled(graph, dt=1):
    diagonal = np.random.default_rng(0).uniform(0.7, 1.1, len(graph)) - (not dt)
    A = 0.2 * nx.to_scipy_sparse_array(graph) + sp.diags_array(diagonal)
    return lk.Plant.from_weights(A, sp.eye_array(len(graph)), 1, 1, dt=dt), lk.Network(graph)


@pytest.mark.parametrize("objective", ["hinf", "h2"])
def test_the_sparse_bound_lies_between_diag_and_dense(objective):
    plant, network = coupled(nx.path_graph(12))
    sparse = lk.synthesize(plant, network, objective=objective, method="clique_ext", lyapunov="sparse")
    assert_sound(sparse)
    low, high = (
        lk.synthesize(plant, network, objective=objective, method=method).bound for method in ("clique_ext", "diag")
    )
    assert 0.999 * low <= sparse.bound <= high


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize(
    ("dt", "objective", "method"), [(1, "hinf", "clique_ext"), (1, "h2", "auto"), (0, "hinf", "ext"), (0, "h2", "diag")]
)
def test_the_sparse_certificate_is_true(dt, objective, method, tmp_path):
    plant, network = coupled(nx.path_graph(20), dt)
    design = lk.synthesize(plant, network, objective=objective, method=method, lyapunov="sparse", backend="clarabel")
    assert sp.issparse(design.K)
    assert design.norm == pytest.approx(norm := true_norm(plant, design.K, objective), rel=1e-4)
    assert norm < design.bound < 1.0011 * norm
    P, A = design.P @ np.eye(20), (plant.A + plant.B @ design.K).toarray()
    assert np.linalg.eigvalsh(A.T @ P @ A - P if dt else A.T @ P + P @ A)[-1] < 0
    lk.save_design(design, tmp_path / "d.json")
    assert lk.load_design(tmp_path / "d.json").bound == design.bound
    assert lk.certify(plant, network, design.K, objective=objective, lyapunov="sparse")
    assert lk.certify(plant, network, 0 * design.K, objective=objective, lyapunov="sparse").status == "infeasible"


@pytest.mark.slow
def test_a_long_path_forms_nothing_of_size_n_squared():
    count = 4000
    tracemalloc.start()
    design = lk.synthesize(*coupled(nx.path_graph(count)), method="clique_ext", lyapunov="sparse")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (design.status, design.backend) == ("certified", "clarabel")
    assert peak < 8 * count**2


@pytest.mark.slow
def test_a_restriction_to_neighbourhoods_is_sound_and_says_so(monkeypatch):
    plant, network = coupled(nx.grid_2d_graph(10, 10))
    exact = lk.synthesize(plant, network, lyapunov="sparse", backend="cvxopt")
    monkeypatch.setattr("lmikit.lowering.solving.planning.OUT_OF_REACH", 0)
    design = lk.synthesize(plant, network, lyapunov="sparse", backend="clarabel")
    assert_sound(design)
    assert ("neighbourhoods" in design.message, design.gap) == (True, None)
    assert 0.999 * exact.bound <= design.bound <= 1.01 * exact.bound


def test_a_split_export_reads_back(tmp_path):
    plant, network = coupled(nx.path_graph(30))
    lk.formulate(plant, network, lyapunov="sparse").problem.export(tmp_path / "p.dat-s", split=True)
    assert int((tmp_path / "p.dat-s").read_text().splitlines()[2]) > 10
    design = lk.read_exported_design(tmp_path / "p.dat-s", run_program("csdp", tmp_path / "p.dat-s"))
    assert design.bound == pytest.approx(lk.synthesize(plant, network, lyapunov="sparse").bound, rel=1e-3)


def test_a_dense_design_that_cannot_fit_names_the_way_out():
    with pytest.raises(lk.TooLargeError, match='lyapunov="sparse"'):
        lk.synthesize(*coupled(nx.path_graph(3000)))
