"""H2, continuous time, pole regions, vertices, refinement and diagnosis."""

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from support import assert_sound, case, reference, true_norm

import lmikit as lk
from lmikit.control.search.landscape import Descent


def system(dt):
    p, network = case("mixed-sizes")
    return lk.Plant(p.A - (not dt) * np.eye(p.states), p.B, p.Bw, p.C, p.D, dt=dt), network


@pytest.mark.parametrize("objective", ["stabilize", "hinf", "h2"])
@pytest.mark.parametrize("dt", [0, 1])
def test_every_method_objective_and_time_domain(dt, objective):
    plant, network = system(dt)
    designs = lk.compare(plant, network, objective=objective)
    for design in designs.values():
        assert_sound(design)
    if objective == "stabilize":
        return
    for small, large in [
        ("diag", "ext"),
        ("diag", "clique"),
        ("clique", "clique_ext"),
        ("ext", "clique_ext"),
        ("clique_ext", "invariant"),
        ("invariant", "centralized"),
    ]:
        assert designs[large].bound <= 1.001 * designs[small].bound
    if (dt, objective) == (0, "hinf"):  # slack gains only 1.7% here: this is the best of 25 values of ε in CVXPY
        assert designs["ext"].bound == pytest.approx(3.8757, rel=1e-3)
    else:
        assert designs["ext"].bound < 0.95 * designs["diag"].bound
    dilated = lk.synthesize(plant, network, objective=objective, method="clique_ext", form="dilated")
    assert dilated.bound == pytest.approx(designs["clique_ext"].bound, rel=1e-3)
    if objective == "h2":
        riccati = (control.dare if dt else control.care)(plant.A, plant.B, plant.C.T @ plant.C, plant.D.T @ plant.D)[0]
        assert designs["centralized"].bound == pytest.approx(
            np.sqrt(np.trace(plant.Bw.T @ riccati @ plant.Bw)), rel=1e-3
        )


def test_centralized_hinf_is_where_the_riccati_equation_fails():
    plant = system(0)[0]
    bound = lk.synthesize(plant).bound

    def is_solvable(gamma):
        coupling = plant.Bw @ plant.Bw.T / gamma**2 - plant.B @ np.linalg.solve(plant.D.T @ plant.D, plant.B.T)
        _, vectors, stable = scipy.linalg.schur(
            np.block([[plant.A, coupling], [-plant.C.T @ plant.C, -plant.A.T]]), sort=lambda re, im: re < -1e-7
        )
        return stable == 9 and np.linalg.eigvals(vectors[9:, :9] @ np.linalg.inv(vectors[:9, :9])).real.min() > 0

    assert is_solvable(bound)
    assert not is_solvable(0.999 * bound)


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("dt", [0, 1])
def test_h2_under_an_hinf_level(dt, refine):
    plant, network = system(dt)
    free, best = lk.synthesize(plant, network, objective="h2", refine=refine), lk.synthesize(plant, network)
    level = 1.02 * best.bound
    design = lk.synthesize(plant, network, objective="h2", gamma=level, refine=refine)
    assert_sound(design)
    assert true_norm(plant, design.K) < level
    assert design.bound >= 0.999 * free.bound
    assert (
        lk.synthesize(plant, network, objective="h2", gamma=0.9 * best.bound, method="invariant").status == "infeasible"
    )


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("dt", [0, 0.5])
def test_pole_regions(dt, refine):
    A = np.array([[0.2, 1, 0], [0, 0.1, 0.3], [0.2, 0, 0]]) + bool(dt) * np.eye(3)
    plant, graph = lk.Plant.from_weights(A, np.eye(3), 1, 100, dt=dt), nx.path_graph(3)
    assert np.abs(lk.synthesize(plant, graph, objective="h2").poles - 0.2).max() > 0.3
    fast = lk.synthesize(plant, graph, objective="h2", decay_rate=2, refine=refine)
    assert_sound(fast)
    assert (np.log(np.abs(fast.poles)) / dt if dt else fast.poles.real).max() < -2
    centre = 0.2 if dt else -2
    disk = lk.synthesize(plant, graph, pole_disk=(centre, 0.3), refine=refine)
    assert_sound(disk)
    assert np.abs(disk.poles - centre).max() < 0.3
    assert fast.refined == refine


@pytest.mark.parametrize(
    ("dt", "objective", "refine"), [(1, "hinf", False), (1, "h2", True), (0, "h2", False), (1, "stabilize", False)]
)
def test_a_robust_design_holds_inside_the_polytope(dt, objective, refine):
    p, network = case("ring")

    def plant(t):
        return lk.Plant(
            p.A * (1 + 0.03 * t) - (not dt) * np.eye(7), p.B * (1 - 0.03 * t), p.Bw, p.C * (1 + 0.03 * t), p.D, dt=dt
        )

    vertices, graph = [plant(-1), plant(1)], network.graph
    design = lk.synthesize(vertices, graph, objective=objective, refine=refine)
    for t in np.linspace(-1, 1, 7):
        assert_sound(design, plant(t))
    assert design.refined == refine
    assert lk.certify(vertices, graph, design.K, objective=objective)
    assert {"Q1", "Q2", "G"} <= set(lk.formulate(vertices, network, method="ext").problem.solve().values)


@pytest.mark.parametrize("name", ["hard-fast-sampled-1", "hard-fast-sampled-2"])
@pytest.mark.slow
def test_refinement_cuts_the_norm_by_a_third(name):
    convex, refined = (lk.synthesize(*case(name), method="clique_ext", refine=refine) for refine in (False, True))
    assert_sound(refined)
    assert refined.lower_bound <= refined.norm < 2 / 3 * convex.norm
    assert refined.lower_bound == pytest.approx(reference(name, "centralized"), rel=1e-3)


@pytest.mark.parametrize("objective", ["hinf", "h2"])
def test_the_alternating_search_improves_within_the_nonconvex_set(objective):
    plant, network = case("ring")
    convex, refined = (lk.synthesize(plant, network, objective=objective, refine=how) for how in (False, "alternating"))
    assert_sound(refined)
    if objective == "h2":  # only 0.7% is there to gain: this is where SciPy's BFGS ends from five starts
        assert 3.5434 < refined.norm < 0.999 * convex.norm
    else:
        assert refined.norm < 0.98 * convex.norm
    assert lk.contains(plant, network, refined.K, method="clique_ext_nonconvex")


def test_refinement_never_returns_a_worse_gain(monkeypatch):
    plant, network = case("ring")
    worse = lk.synthesize(plant, network, method="diag").K
    monkeypatch.setattr("lmikit.control.search.local.lower_norm", lambda *_: Descent([1e3 * worse, worse], 0.0))
    design = lk.synthesize(plant, network, method="ext", refine=True)
    assert not design.refined
    assert np.array_equal(design.K, lk.synthesize(plant, network, method="ext").K)


def test_refinement_obeys_the_time_limit(monkeypatch):
    now, lines = [0.0], []

    def tick(line):
        lines.append(line)
        now[0] += line.startswith("refining")

    monkeypatch.setattr("lmikit.support.clock.time.monotonic", lambda: now[0])
    design = lk.synthesize(*case("ring"), refine=True, time_limit=10, progress=tick)
    assert design.refined
    assert 5 < design.seconds <= 10


def test_refinement_meets_a_level_that_the_lmi_cannot():
    design = lk.synthesize(*case("ring"), method="ext", gamma=3.5, refine=True)
    assert_sound(design)
    assert design.bound <= 3.5
    assert "nonconvex search" in design.message
    assert "No gain reaches" in lk.synthesize(*case("ring"), gamma=1.3, refine=True).message


def test_the_three_causes_of_infeasibility():
    A, pair = np.diag([2.0, 0.5]), nx.empty_graph(2)
    unreachable = lk.synthesize(lk.Plant(A, [[0, 0], [1, 1]], dt=1), pair)
    assert (unreachable.status, unreachable.diagnosis) == ("infeasible", lk.Diagnosis("unstabilizable", (2,)))
    blind = lk.Plant(A, [[0, 1], [0, 0]], dt=1)
    assert lk.synthesize(blind, pair).diagnosis == lk.Diagnosis("fixed_mode", (2,), ((1, 0),))
    assert lk.synthesize(blind, nx.DiGraph([(1, 0)]))
    assert lk.synthesize(blind, nx.path_graph(2), decay_rate=1).diagnosis.modes == (0.5,)
    tight = lk.synthesize(*case("dense-unstable"), method="diag")
    assert tight.diagnosis.cause == "relaxation"
    assert "refine=True" in tight.message


def test_an_infimum_that_takes_infinite_gain_is_approached():
    # ẋ = x + u + w with z = (x, u): the norm of u = kx is √(1 + k²)/|1 + k|, which tends to 1.
    design = lk.synthesize(lk.Plant.from_weights(np.diag([1, -2]), [1, 1], np.diag([1, 0]), 1, Bw=[1, 0], dt=0))
    assert_sound(design)
    assert design.gap <= 1e-3
    assert design.bound <= 1.001
