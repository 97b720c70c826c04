"""The reference optima, which were computed in 256-bit arithmetic, and plants that are hard in other ways."""

import numpy as np
import pytest
from support import CASES, PAPER_METHODS, assert_matches, assert_sound, case, reference

import lmikit as lk
from lmikit.studies.experiment import chain


@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize("name", CASES)
def test_reference(name, method):
    assert_matches(lk.synthesize(*case(name), method=method), reference(name, method))


@pytest.mark.parametrize("method", ["clique", "clique_ext"])
@pytest.mark.parametrize("name", CASES)
def test_dilated_form(name, method):
    assert_matches(lk.synthesize(*case(name), method=method, form="dilated"), reference(name, method))


@pytest.mark.parametrize("name", ["wheel", "dense-unstable", "hard-fast-sampled-1", "hard-poles-1-to-5-1"])
def test_units_do_not_change_the_answer(name):
    (p, network), random = case(name), np.random.default_rng(0)
    x, u = 10 ** random.uniform(-5, 5, p.states), 10 ** random.uniform(-3, 3, p.inputs)
    scaled = lk.Plant(
        p.A * x / x[:, None],
        p.B * u / x[:, None],
        1e4 * p.Bw / x[:, None],
        1e-7 * p.C * x,
        1e-7 * p.D * u,
        1e-3 * p.Dw,
        p.dt,
    )
    for method in PAPER_METHODS:
        design, expected = lk.synthesize(scaled, network, method=method), reference(name, method)
        assert (
            design.status == "infeasible"
            if expected == "infeasible"
            else design.bound == pytest.approx(1e-3 * expected, rel=1e-3)
        )


@pytest.mark.parametrize("dt", [1e-3, 1e-5])
def test_fast_sampling_tends_to_continuous_time(dt):
    p, network = case("mixed-sizes")
    continuous = lk.Plant(p.A - np.eye(p.states), p.B, p.Bw, p.C, p.D, dt=0)
    designs = lk.compare(continuous.discretize(dt), network)
    for design in designs.values():
        assert_sound(design)
        assert design.gap <= 1e-3
    for method in ("diag", "clique", "centralized"):
        assert designs[method].bound == pytest.approx(
            lk.synthesize(continuous, network, method=method).bound, rel=1e-3 + 20 * dt
        )


@pytest.mark.parametrize("form", ["reduced", "dilated"])
def test_formulate_gives_the_problem_and_the_gain(form):
    plant, network = case("mixed-sizes")
    formulation = lk.formulate(plant, network, method="clique_ext", form=form)
    solution = formulation.problem.solve()
    assert solution.objective == pytest.approx(reference("mixed-sizes", "clique_ext"), rel=1e-4)
    assert lk.certify(plant, network, formulation.gain(solution)).norm <= solution.objective


def test_a_level_is_met_or_missed():
    plant, network = case("star")
    met = lk.synthesize(plant, network, method="ext", gamma=5.17)
    assert_sound(met)
    assert met.bound <= 5.17
    assert_sound(lk.synthesize(plant, network, method="ext", gamma=1e6))
    missed = lk.synthesize(plant, network, method="ext", gamma=5.15)
    assert (missed.status, missed.diagnosis.cause) == ("infeasible", "level")
    with pytest.raises(lk.NoResultError, match="best H∞ bound is about 5.16"):
        _ = missed.K


@pytest.mark.parametrize("method", ["clique", "clique_ext"])
def test_a_bound_near_a_million_is_still_accurate(method):
    design = lk.synthesize(*chain(10, 3, [0, 10, 3, 8], "unstable"), method=method)
    assert (design.status, design.bound > 1e5, design.gap <= 1e-3) == ("certified", True, True)
