"""A user's function is a method like the built-in ones. A copy of one of those must give its results."""

import csv
import json
import pickle

import networkx as nx
import numpy as np
import pytest
from support import assert_sound, case, reference, run_program, true_norm

import lmikit as lk
from lmikit.testing import check_inclusion, systems


def my_ext(plant, network):
    return lk.block_diagonal("G", network.state_sizes), lk.patterned("Z", network.gain_pattern)


def symmetric_slack(plant, network):
    return lk.block_diagonal("G", network.state_sizes, symmetric=True), lk.patterned("Z", network.gain_pattern)


def by_constraints(plant, network):
    """``ext`` again, with a full G that equalities cut down."""
    G, outside = lk.full("G", plant.states, plant.states), ~network.slack_pattern("ext").toarray()
    return G, lk.patterned("Z", network.gain_pattern), [lk.multiply(1.0 * outside, G) == 0]


def one_block(plant, network):
    """All agents share their block of G. That set changes with the units of each agent."""
    return lk.kron(np.eye(len(network.agents)), lk.full("g", 2, 2)), lk.patterned("Z", network.gain_pattern)


MY_DIAG = lk.Method(symmetric_slack, slack=False, name="my diag")


def system(dt, seed=0, units=1.0):
    random, network = np.random.default_rng(seed), lk.Network(nx.path_graph(3), 2, 1)
    A = np.kron(np.eye(3), [[0, 1], [0.3, -0.4]]) + 0.15 * random.normal(size=(6, 6))
    T, B = np.diag(units ** random.uniform(-1, 1, 6)), np.kron(np.eye(3), [[0], [1]])
    back = np.linalg.inv(T)
    plant = lk.Plant(T @ A @ back, T @ B, T, np.eye(9, 6) @ back, np.eye(9, 3, -6), dt=0)
    return plant.discretize(dt) if dt else plant, network


@pytest.mark.parametrize("name", ["chain-stable-1", "ring", "hard-fast-sampled-1"])
def test_a_copy_has_the_reference_optimum(name):
    for method, original in (my_ext, "ext"), (MY_DIAG, "diag"):
        design, expected = lk.synthesize(*case(name), method=method), reference(name, original)
        if expected == "infeasible":
            assert design.status == "infeasible"
        else:
            assert_sound(design)
            assert design.bound == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize(
    "options",
    [{}, {"objective": "h2"}, {"objective": "h2", "gamma": 6}, {"decay_rate": 0.3}, {"within": 0.02}],
    ids=str,
)
def test_a_copy_matches_its_original_in_any_units(dt, options):
    for method, original in (my_ext, "ext"), (MY_DIAG, "diag"):
        design = lk.synthesize(*system(dt, units=1e3), method=method, **options)
        assert_sound(design)
        assert design.bound == pytest.approx(lk.synthesize(*system(dt), method=original, **options).bound, rel=3e-3)


@pytest.mark.parametrize("dt", [0, 0.3])
def test_stability_regions_polytopes_and_refinement(dt):
    (plant, network), other = system(dt), system(dt, seed=1)[0]
    disk = (0.3, 0.62) if dt else (-2, 1.8)
    design = lk.synthesize(plant, network, method=symmetric_slack, objective="stabilize", pole_disk=disk)
    assert_sound(design)
    assert design.method == "symmetric_slack"
    assert np.abs(design.poles - disk[0]).max() < disk[1]
    robust = lk.synthesize([plant, other], network, method=my_ext)
    assert_sound(robust, other)
    assert robust.bound == pytest.approx(lk.synthesize([plant, other], network, method="ext").bound, rel=2e-3)
    plain, refined = (lk.synthesize(plant, network, method=MY_DIAG, objective="h2", refine=r) for r in (False, True))
    assert_sound(refined)
    assert refined.norm < plain.norm


def test_constraints_may_keep_the_pattern():
    design = lk.synthesize(*system(0.3), method=by_constraints)
    assert_sound(design)
    assert design.bound == pytest.approx(lk.synthesize(*system(0.3), method="ext").bound, rel=1e-3)


def test_the_unknowns_are_in_the_users_units():
    plant, network = system(0.3, units=2.0)
    (G, Z), Q, gamma = one_block(plant, network), lk.symmetric("Q", 6), lk.scalar("gamma")
    M = lk.bmat([[Q, plant.A @ G + plant.B @ Z, plant.Bw, 0],
                 ["*", G + G.T - Q, 0, (plant.C @ G + plant.D @ Z).T],
                 ["*", "*", gamma * lk.I, 0],
                 ["*", "*", "*", gamma * lk.I]])  # fmt: skip
    design = lk.synthesize(plant, network, method=one_block)
    assert design.bound == pytest.approx(lk.Problem([M >> 0], minimize=gamma).solve().objective, rel=1e-3)
    assert design.bound > 1.01 * lk.synthesize(plant, network, method="ext").bound


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda p, n: (lk.full("G", 6, 6), lk.patterned("Z", n.gain_pattern)), "leaves the network's pattern"),
        (lambda p, n: (g := lk.full("G", 6, 6), lk.patterned("Z", n.gain_pattern), [lk.he(g) >> 0]), "leaves the"),
        (lambda p, n: (lk.diagonal("G", 5), lk.patterned("Z", n.gain_pattern)), "must be a 6×6 expression"),
        (lambda p, n: (0 * lk.diagonal("G", 6), lk.patterned("Z", n.gain_pattern)), "singular"),
        (lambda p, n: lk.diagonal("G", 6), "must return G and Z"),
        (lambda p, n: (*my_ext(p, n), [3]), "as a constraint"),
    ],
)
def test_a_wrong_method_is_refused(function, words):
    with pytest.raises(lk.InputError, match=words):
        lk.synthesize(*system(0.3), method=function)


def test_compare_and_contains():
    plant, network = system(0.3)
    designs = lk.compare(plant, network, methods=["diag", symmetric_slack, "ext"])
    assert list(designs) == ["diag", "symmetric_slack", "ext"]
    K, level = designs["symmetric_slack"].K, 1.002 * designs["symmetric_slack"].bound
    assert lk.contains(plant, network, K, method=symmetric_slack, gamma=level).certificate.holds()
    assert not lk.contains(plant, network, K, method=MY_DIAG, gamma=level)
    with pytest.raises(lk.InputError, match="Two methods are named"):
        lk.compare(plant, network, methods=[my_ext, lk.Method(symmetric_slack, name="my_ext")])


@pytest.mark.parametrize("suffix", [".json", ".mat"])
def test_a_stored_design_is_checked_without_the_code(tmp_path, suffix):
    plants, network = [system(0.3, seed)[0] for seed in (0, 1)], system(0.3)[1]
    design = lk.synthesize(plants, network, method=lk.Method(lambda p, n: my_ext(p, n), slack=True, name="mine"))
    lk.save_design(pickle.loads(pickle.dumps(design)), path := tmp_path / f"design{suffix}")
    loaded = lk.load_design(path)
    assert (loaded.status, loaded.method, loaded.bound) == ("certified", "mine", design.bound)


@pytest.mark.parametrize(("method", "dt"), [(symmetric_slack, 0.3), (by_constraints, 0.3), (MY_DIAG, 0)])
def test_export_and_import(tmp_path, method, dt):
    plant, network = system(dt, units=10.0)
    options = {"method": method, "objective": "hinf" if dt else "h2"}
    stored = lk.formulate(plant, network, **options).problem.export(path := tmp_path / "own.dat-s")
    assert json.loads(stored.read_text())["version"] == 3
    design = lk.read_exported_design(path, run_program("csdp", path))
    assert_sound(design)
    assert design.bound == pytest.approx(lk.synthesize(plant, network, **options).bound, rel=2e-3)


def test_a_sweep_tells_two_functions_of_one_name_apart(tmp_path):
    plant, network = system(0.3)

    def run(function):
        job = {"plant": plant, "network": network, "method": lk.Method(function, slack=True, name="idea")}
        return lk.sweep({"job": job}, tmp_path, workers=1)["job"]

    first, other, again = run(my_ext), run(one_block), run(my_ext)
    assert true_norm(plant, first.K) <= first.bound < other.bound
    assert (again.seconds, len(list(tmp_path.glob("*.json")))) == (first.seconds, 2)


def test_the_experiment_keeps_names_as_text(tmp_path):
    odd = lk.Method(symmetric_slack, slack=True, name=r"=SUM($\x$)")
    samples = lk.reproduce(tmp_path, methods=["ext", my_ext, odd], samples=2, sizes=[(5, 2)], workers=1)
    assert [sample.ratio("my_ext") for sample in samples] == pytest.approx([s.ratio("ext") for s in samples], rel=1e-3)
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [row["method"] for row in rows[:4]] == ["ext", "my_ext", f"'{odd.name}", "centralized"]
    assert (tmp_path / "ratios.png").stat().st_size > 1000
    assert odd.name in repr(samples)


def test_a_counterexample_runs_as_code():
    with pytest.raises(AssertionError, match="A gain of my_ext is not in diag") as caught:
        check_inclusion(my_ext, "diag")
    (heading, code), names = str(caught.value).split("\n", 1), {"lk": lk, "np": np}
    exec(code, names)
    arguments, gamma = (names["plant"], names["network"], names["K"]), float(heading.split("gamma=")[1][:-1])
    assert names["plant"].states <= 3
    assert lk.contains(*arguments, method="ext", gamma=gamma)
    assert not lk.contains(*arguments, method="diag", gamma=gamma)


def test_an_inclusion_needs_feasible_examples():
    def no_gain(plant, network):
        return lk.diagonal("G", plant.states), 0 * lk.patterned("Z", network.gain_pattern)

    with pytest.raises(AssertionError, match="Too few examples were feasible"):
        check_inclusion(no_gain, "ext", examples=6, systems=systems(margin=6.0))
