"""Methods whose whole inequality is the user's, sound and unsound."""

import pickle

import control
import networkx as nx
import numpy as np
import pytest
from hypothesis import strategies

import lmikit as lk
from lmikit import testing

eye = np.eye
RING = lk.Network(nx.cycle_graph(4), 1, 1)


def bounded_real(plant, G, Z, Q, gamma, feedthrough=1.0):
    H = plant.C @ G + feedthrough * plant.D @ Z
    return lk.bmat(
        [
            [Q, plant.A @ G + plant.B @ Z, plant.Bw, 0],
            ["*", lk.he(G) - Q, 0, H.T],
            ["*", "*", gamma * lk.I, plant.Dw.T],
            ["*", "*", "*", gamma * lk.I],
        ]
    )


def extended(plant, network, claim=1.0, feedthrough=1.0):
    G, Z = lk.block_diagonal("G", network.state_sizes), lk.patterned("Z", network.gain_pattern)
    M = bounded_real(plant, G, Z, lk.symmetric("Q", plant.states), gamma := lk.scalar("gamma"), feedthrough)
    return lk.Condition(lk.Problem(lk.strict([(M >> 0).named("main")]), minimize=gamma), (Z, G), claim * gamma)


def over_the_vertices(plants, network):
    G, Z, gamma = lk.block_diagonal("G", network.state_sizes), lk.patterned("Z", network.gain_pattern), lk.scalar("g")
    each = [bounded_real(p, G, Z, lk.symmetric(f"Q{k}", p.states), gamma) >> 0 for k, p in enumerate(plants)]
    return lk.Condition(lk.Problem(lk.strict(each), minimize=gamma), lambda s: s[Z] @ np.linalg.inv(s[G]), gamma)


def half_the_bound(plant, network):
    return extended(plant, network, claim=0.5)


def free_inputs(plant, network):
    return extended(plant, network, feedthrough=0.0)


def continuous_h2(plant, network):
    Q, Z = lk.block_diagonal("Q", network.state_sizes, symmetric=True), lk.patterned("Z", network.gain_pattern)
    W, H = lk.symmetric("W", plant.C.shape[0]), plant.C @ Q + plant.D @ Z
    constraints = [lk.he(plant.A @ Q + plant.B @ Z) + plant.Bw @ plant.Bw.T << 0, lk.bmat([[W, H], ["*", Q]]) >> 0]
    return lk.Condition(lk.Problem(lk.strict(constraints), minimize=lk.trace(W)), (Z, Q), lambda s: s.objective**0.5)


def within_radius(radius):
    def method(plant, network):
        Q, Z = lk.block_diagonal("Q", network.state_sizes, symmetric=True), lk.patterned("Z", network.gain_pattern)
        M = lk.bmat([[radius * Q, plant.A @ Q + plant.B @ Z], ["*", radius * Q]])
        return lk.Condition(lk.Problem(lk.strict([M >> 0])), gain=(Z, Q))

    return method


def ring(seed=0, dt=1, size=1.1):
    A = np.random.default_rng(seed).normal(size=(4, 4)) * RING.gain_pattern
    return lk.Plant.from_weights(size * A / abs(np.linalg.eigvals(A)).max(), eye(4), 1, 4, dt=dt)


def true_norm(plant, K, kind="inf"):
    return control.norm(control.ss(plant.A + K, plant.Bw, plant.C + plant.D @ K, 0, plant.dt), kind)


@pytest.mark.parametrize("seed", range(2))
def test_a_condition_is_a_method(seed):
    plant = ring(seed)
    designs = lk.compare(plant, RING, methods=["ext", extended])
    ours = designs["extended"]
    assert true_norm(plant, ours.K) <= ours.bound == pytest.approx(designs["ext"].bound, rel=2e-3)
    assert lk.synthesize(plant, RING, method=extended, refine=True).norm <= ours.norm
    assert lk.contains(plant, RING, ours.K, method=extended, gamma=1.01 * ours.bound)
    assert not lk.contains(plant, RING, ours.K, method=extended, gamma=0.99 * ours.bound)
    lmi = lk.formulate(plant, RING, method=extended)
    np.testing.assert_allclose(lmi.gain(lmi.problem.solve()), ours.K, atol=1e-9)


def test_levels_goals_and_the_alternating_search():
    plant, best = ring(), lk.synthesize(ring(), RING, method=extended).bound
    assert lk.synthesize(plant, RING, method=extended, gamma=1.1 * best).bound <= 1.1 * best
    assert lk.synthesize(plant, RING, method=extended, gamma=0.9 * best).status == "infeasible"
    assert lk.synthesize(plant, RING, method=extended, decay_rate=2).status == "undecided"
    fast = lk.synthesize(plant, RING, method=extended, decay_rate=1, refine=True)
    assert abs(np.linalg.eigvals(plant.A + fast.K)).max() < np.exp(-1)
    assert lk.synthesize(plant, RING, method=extended, refine="alternating").bound <= best
    assert lk.synthesize(plant, RING, method=within_radius(1), objective="stabilize", refine=True)


def test_a_bound_that_is_a_function_in_continuous_time():
    plant = ring(dt=0)
    design = lk.synthesize(plant, RING, method=continuous_h2, objective="h2")
    assert true_norm(plant, design.K, 2) <= design.bound
    assert design.bound == pytest.approx(lk.synthesize(plant, RING, method="diag", objective="h2").bound, rel=2e-3)
    testing.check_inclusion(continuous_h2, "all", systems=testing.systems(dt=0, margin=0.8), objective="h2", examples=3)


@pytest.mark.parametrize("method", [extended, over_the_vertices])
def test_polytopes(method, tmp_path):
    plants = [ring(size=0.7), ring(size=1.1)]
    design = lk.synthesize(plants, RING, method=method)
    assert design.bound == pytest.approx(lk.synthesize(plants, RING, method="ext").bound, rel=2e-3)
    assert true_norm(ring(size=0.9), design.K) <= design.bound
    lk.save_design(design, tmp_path / "design.json")
    assert lk.load_design(tmp_path / "design.json").bound == design.bound
    assert lk.synthesize(plants[0], RING, method=method)
    assert lk.synthesize(plants, RING, method=method, refine=True).norm <= design.norm


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("method", [half_the_bound, free_inputs])
def test_an_unsound_condition_gets_no_design(method, refine):
    lmi = lk.formulate(ring(), RING, method=method)
    truth = true_norm(ring(), lmi.gain(lmi.problem.solve()))
    design = lk.synthesize(ring(), RING, method=method, refine=refine)
    assert design.status == "undecided"
    assert "is unsound. It claims the bound" in design.message
    assert float(design.message.split("the norm ")[1].rstrip(".").split()[0]) == pytest.approx(truth, rel=1e-4)


def test_unsound_claims_are_refuted():
    testing.check_inclusion(extended, "all", examples=4)
    for method in half_the_bound, within_radius(1.1):
        with pytest.raises(AssertionError, match="counterexample"):
            testing.check_inclusion(method, "all", systems=testing.systems(margin=0.5))


def test_a_sweep_tells_conditions_of_one_name_apart(tmp_path):
    jobs = {str(r): {"plant": ring(), "network": RING, "method": within_radius(r)} for r in (0.5, 0.9)}
    jobs["h2"] = {"plant": ring(dt=0), "network": RING, "method": continuous_h2, "objective": "h2"}
    for _ in range(2):
        designs = lk.sweep(jobs, tmp_path, workers=1)
        assert all(designs.values())
        assert len(list(tmp_path.iterdir())) == 3
    assert pickle.loads(pickle.dumps(designs["h2"])).bound == designs["h2"].bound


def test_the_experiment_takes_a_condition(tmp_path):
    (sample,) = lk.reproduce(tmp_path, methods=["ext", extended], samples=1, sizes=[(4, 2)], workers=1)
    assert sample.ratio("extended") == pytest.approx(sample.ratio("ext"), rel=3e-3)


@pytest.mark.slow
def test_output_feedback_by_a_condition_with_an_equality():
    def method(plant, network):
        P, N, M = lk.symmetric("P", 4), lk.patterned("N", network.gain_pattern), lk.diagonal("M", 4)
        stable = lk.bmat([[P, plant.A @ P + plant.B @ N @ plant.Cy], ["*", P]]) >> 0
        return lk.Condition(lk.Problem([lk.strict(stable), M @ plant.Cy == plant.Cy @ P]), (N, M))

    own = ring()
    plant = lk.Plant(own.A, own.B, own.Bw, own.C, own.D, dt=1, Cy=2 * eye(4))
    first, refined = (
        lk.synthesize(plant, RING, method=method, feedback="output", refine=each) for each in (False, True)
    )
    assert true_norm(own, 2 * refined.K) < true_norm(own, 2 * first.K) <= first.bound


def test_errors_name_the_fix():
    assert "within has no effect" in lk.synthesize(ring(), RING, method=extended, within=0.1).message
    with pytest.raises(lk.InputError, match="start="):
        lk.synthesize(ring(), RING, method=extended, controller="pi")
    with pytest.raises(lk.InputError, match="Wrap it"):
        lk.synthesize(ring(), RING, method=lambda *given: extended(*given).problem)
    with pytest.raises(lk.InputError, match="needs a 4×4 matrix"):
        lk.synthesize(ring(), RING, method=lambda *given: lk.Condition(extended(*given).problem, lk.full("K", 2, 4)))
    with pytest.raises(lk.InputError, match="claims no bound"):
        lk.contains(ring(), RING, -ring().A, method=within_radius(1), gamma=100)


@pytest.mark.slow
def test_an_inclusion_can_be_tested_on_polytopes():
    systems = strategies.just(([ring(size=0.9), ring()], RING))
    testing.check_inclusion("diag", "ext", systems=systems, examples=1)
    with pytest.raises(AssertionError, match=r"plant = \[lk.Plant"):
        testing.check_inclusion(half_the_bound, "all", systems=systems, examples=1)
