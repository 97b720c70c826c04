"""The norms and proofs for large loops, beside python-control. The loops here are small, but take the sparse way."""

import control
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from networks import masses, platoon
from support import dense, is_positive, loop, true_norm

import lmikit as lk
from lmikit.control.analysis.large import bracket, lyapunov
from lmikit.control.analysis.large.frames import Frame, terms_of
from lmikit.control.analysis.large.gramians import Variance
from lmikit.control.analysis.large.responses import smooth_peak
from lmikit.control.systems import Large, augment, loop_of
from lmikit.support.clock import Clock
from lmikit.support.definite import is_proven_positive
from lmikit.support.tiles import Grid

pytestmark = pytest.mark.usefixtures("all_are_large")
GRAPHS = [
    nx.path_graph(40),
    nx.cycle_graph(35),
    nx.grid_2d_graph(6, 6),
    nx.balanced_tree(3, 3),
    nx.star_graph(33),
    nx.path_graph(37, nx.DiGraph),
]


def random_loop(seed, spread=2):
    """Agents of two states, in units up to 10^spread, under a gain that leaves the slowest pole near the boundary."""
    random, dt = np.random.default_rng(seed), seed // len(GRAPHS) % 2 * 0.1
    graph = nx.convert_node_labels_to_integers(GRAPHS[seed % len(GRAPHS)])
    count, network = len(graph), lk.Network(graph, 2, 1)
    links = nx.to_numpy_array(graph)
    A = np.kron(np.eye(count) + 0.4 * links / links.sum(axis=0).max() ** 0.5, np.ones((2, 2)))
    A, B = A * random.normal(size=A.shape), np.kron(np.eye(count), [[0.0], [1]])
    K = 0.2 * dense(network.gain_pattern) * random.normal(size=B.T.shape)
    A -= (np.linalg.eigvals(A + B @ K).real.max() + 10 ** random.uniform(-2, 0)) * np.eye(2 * count)
    if dt:
        A, B = np.eye(2 * count) + dt * A, dt * B
        shrink = max(1.0, 1.002 * np.abs(np.linalg.eigvals(A + B @ K)).max())
        A, B = A / shrink, B / shrink
    t, (w, z, time) = 10 ** random.uniform(-spread, spread, 2 * count), 10 ** random.uniform(-spread, spread, 3)
    Bw, C = np.kron(np.eye(count), [[0.3], [1]]) * w, np.kron(np.eye(count), [[1.0, 0], [0, 0]]) * z
    D = np.kron(np.eye(count), [[0.0], [1]]) * z
    time, Dw = 1.0 if dt else time, 0.3 * w * D * bool(dt or seed % 3 == 0)
    plant = lk.Plant(time * A * t / t[:, None], time * B / t[:, None], time * Bw / t[:, None], C * t, D, Dw, dt)
    even = lk.Plant(time * A, time * B, time * Bw, C, D, Dw, dt)
    return plant, network, K * t, lambda objective: true_norm(even, K, objective)


@pytest.mark.parametrize("seed", range(12))
def test_norms_and_bounds_in_any_units(seed):
    plant, network, K, norm_of = random_loop(seed)
    design, norm = lk.certify(plant, network, K, lyapunov="sparse"), norm_of("hinf")
    assert 0.999 * norm < design.norm < norm * (1 + 1e-7) < design.bound * (1 + 1e-7) < 1.02 * norm
    assert lk.certify(plant, network, K, lyapunov="sparse", gamma=0.995 * norm).status == "infeasible"
    design = lk.certify(plant, network, K, objective="h2", lyapunov="sparse")
    if not plant.dt and plant.Dw.any():
        assert (design.status, "infinite" in design.message) == ("infeasible", True)
        return
    assert design.norm == pytest.approx(norm_of("h2"), rel=1e-6)
    assert norm_of("h2") < design.bound < 1.002 * design.norm
    (A, B, C, D), P = loop(plant, K), design.P @ np.eye(plant.states)
    assert is_positive(P)
    assert is_positive((P - A.T @ P @ A if plant.dt else -A.T @ P - P @ A) - C.T @ C)
    assert np.trace(B.T @ P @ B + D.T @ D) < design.bound**2


@pytest.mark.parametrize("seed", range(12))
def test_a_region_just_beyond_the_slowest_pole_is_never_certified(seed):
    plant, network, K, _ = random_loop(seed, 1)
    poles = np.linalg.eigvals(loop(plant, K)[0]) + 0j
    rates = np.log(poles) / plant.dt if plant.dt else poles
    asked = {"decay_rate": -rates.real.max()} if seed % 4 else {"damping": (-rates.real / np.abs(rates)).min()}

    def status(factor):
        poles = lk.Poles(**{name: factor * value for name, value in asked.items()})
        return lk.certify(plant, network, K, objective="stabilize", require=[poles], lyapunov="sparse").status

    assert (status(0.5), status(1.02)) == ("certified", "infeasible")


def test_a_narrow_resonance_that_the_sweep_misses_is_found():
    count, frequency = 30, 0.7345
    blocks = [np.array([[-1.0, 1], [-1, -1]])] * count + [np.array([[-1e-4, frequency], [-frequency, -1e-4]])]
    Bw = sp.diags_array([1.0] * 2 * count + [3e-4] * 2)
    plant = lk.Plant(sp.block_diag(blocks), sp.eye_array(2 * count + 2), Bw, sp.eye_array(2 * count + 2), dt=0)
    design = lk.certify(plant, None, sp.csr_array(plant.A.shape), lyapunov="sparse")
    assert 2.99 < design.norm <= 3 + 1e-9 < design.bound < 3.06


@pytest.mark.parametrize("seed", [1, 3, 7])
def test_the_proofs_can_fail(seed):
    plant, _, K, norm_of = random_loop(seed, 0)
    plant, K = Frame.around(Large.of(plant, is_output=False), K := sp.csr_array(K)).plant, K
    closed = loop_of(plant, K)
    peak, frequency = control.linfnorm(closed.as_statespace())
    discs, frequency = bracket.Discs(closed, *terms_of(plant, K), np.ones(plant.states)), frequency * (plant.dt or 1)
    radii = np.geomspace(1e-7, 1, 30)
    assert any(discs.hold_around(1.01 * peak, frequency, radius) for radius in radii)
    assert not any(discs.hold_around(0.9999 * peak, frequency + 0.99 * radius, radius) for radius in radii)
    if plant.dt or not plant.Dw.nnz:
        frame, proof = Frame.around(plant, K), lyapunov.prove_h2(plant, K, Clock())
        T = sp.linalg.inv(frame.inverse.tocsc())
        plant, P = frame.plant, sp.csr_array(T.T @ proof.P @ T)
        assert lyapunov.proves(P, plant, K, proof.bound)
        assert not lyapunov.proves(P, plant, K, 0.9999 * norm_of("h2"))
        assert not lyapunov.proves(0.999 * P, plant, K, proof.bound)


def test_an_indefinite_solution_proves_no_stability():
    plant = Large.of(lk.Plant(sp.diags_array([-1.0, 1.0]), np.eye(2), dt=0), is_output=False)
    assert not lyapunov.proves(sp.csr_array(np.diag([1.0, -1.0])), plant, sp.csr_array((2, 2)), None)


@pytest.mark.parametrize("dt", [0, 1])
def test_gradients_with_noise_and_controller_states(dt):
    random, n = np.random.default_rng(dt), 40
    band = lambda *shape: sp.csr_array(np.triu(np.tril(random.normal(size=shape), 1), -1) / 8)  # noqa: E731
    A = band(n, n) - (not dt) * sp.eye_array(n)
    plant = lk.Plant(A, *(band(n, n) for _ in range(5)), dt, Cy=band(n, n), Dyw=band(n, n))
    plant, K = augment(Large.of(plant, is_output=True), 3), band(n + 3, n + 3) - (not dt) * sp.eye_array(n + 3)
    entries, change = abs(K).sign(), K.copy()
    change.data = 1e-4 * random.normal(size=K.nnz)

    def variance(K):
        return (found := Variance.of(plant, K, Clock())).value, found.gradient(entries)

    for function in variance, lambda K: smooth_peak(plant, K, entries, [0.0, 0.4], 8):
        difference = function(K + change)[0] - function(K - change)[0]
        assert function(K)[1] @ change.data == pytest.approx(difference / 2, rel=2e-3)


def test_tiles_multiply_as_matrices_do():
    random = np.random.default_rng(0)
    one, other = (sp.random_array((70, 70), density=0.01, rng=random).tocsr() for _ in range(2))
    grid = Grid(70, 8, np.inf, np.inf, Clock())
    left, right = grid.of(one), grid.of(other)
    assert dense((left.after(right, 0.0) + right.T * 2).sparse()) == pytest.approx(dense(one.T @ other + 2 * other.T))
    assert dense(left.after(left, 0.0, is_symmetric=True).sparse()) == pytest.approx(dense(one.T @ one))


@pytest.mark.parametrize("graph", [nx.path_graph(400), nx.grid_2d_graph(20, 20), nx.star_graph(400)], ids=str)
def test_definiteness_in_a_band_and_outside_one(graph):
    laplacian, unit = sp.csr_array(nx.laplacian_matrix(graph), dtype=float), sp.eye_array(len(graph))
    assert [is_proven_positive(laplacian + shift * unit) for shift in (1e-7, 0, -1e-7)] == [True, False, False]


def test_a_string_unstable_chain_is_not_called_unstable():
    """Its poles are at −1, though round-off would put them far to the right."""
    count = 350
    A = sp.diags_array([2.0, -1.0, 1e-9], offsets=[-1, 0, 1], shape=(count, count))
    plant = lk.Plant.from_weights(A, sp.eye_array(count), 1, 1, dt=0)
    design = lk.certify(plant, None, sp.csr_array(A.shape), objective="h2", lyapunov="sparse", time_limit=3)
    assert design.status != "infeasible"


def test_gramians_that_do_not_decay_are_named_and_not_formed(monkeypatch):
    for name in ("ENTRIES", "ROW"):
        monkeypatch.setattr(f"lmikit.control.analysis.large.gramians.{name}", 100)
    design = lk.synthesize(*platoon(120), objective="h2", method="diag", lyapunov="sparse")
    assert (design.status, design.norm, "do not decay" in design.message) == ("certified", None, True)
    assert true_norm(design.plant, design.K, "h2") < design.bound


def test_gramians_can_be_read_after_their_time_is_up():
    plant, clock = Large.of(masses(150, dt=0)[0], is_output=False), Clock(60)
    found = Variance.of(plant, K := sp.csr_array(-plant.B.T), clock)
    clock.run_out()
    assert (found.curvature(abs(K).sign()) > 0).all()
