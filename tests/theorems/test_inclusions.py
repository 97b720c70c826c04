"""The paper's lemmas and theorems as properties. Each inequality is typed again here, in NumPy, from the paper."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from support import is_positive, loop

import lmikit as lk
from lmikit.testing import networks, systems

LARGER = {
    "diag": ["ext", "clique"],
    "ext": ["clique_ext"],
    "clique": ["clique_ext", "clique_nonconvex"],
    "clique_ext": ["invariant", "clique_ext_nonconvex", "all"],
    "invariant": ["all"],
}


def theta(plant, Q, G, F, H, Bw, gamma):
    """−Θ_γ, or without γ a matrix congruent to Ψ."""
    if gamma is None:
        return np.block([[Q, -F], [-F.T, G + G.T - Q]])
    (n, w), l = Bw.shape, len(H)
    lower = np.block([
        [-Q / 2, np.zeros((n, n + w + l))],
        [F.T, Q / 2 - G, np.zeros((n, w + l))],
        [Bw.T, np.zeros((w, n)), -gamma / 2 * np.eye(w), np.zeros((w, l))],
        [np.zeros((l, n)), H, plant.Dw, -gamma / 2 * np.eye(l)],
    ])  # fmt: skip
    return -lower - lower.T


def allowed(network, method):
    """Where G may be nonzero, from the definitions."""
    owner = np.repeat(np.arange(len(network.agents)), network.state_sizes)
    held = [{k for k, clique in enumerate(network.cliques) if agent in clique} for agent in network.agents]
    S = network.gain_pattern
    rule = {
        "diag": lambda k, j: owner[k] == owner[j],
        "ext": lambda k, j: owner[k] == owner[j],
        "clique": lambda k, j: held[owner[k]] == held[owner[j]],
        "clique_ext": lambda k, j: held[owner[k]] <= held[owner[j]],
        "invariant": lambda k, j: (S[:, k] <= S[:, j]).all(),
        "all": lambda k, j: True,
    }.get(method, lambda k, j: bool(held[owner[k]] & held[owner[j]]))
    return np.array([[rule(k, j) for j in range(len(owner))] for k in range(len(owner))])


def assert_in_set(certificate, plant, network, gamma):
    (A, Bw, C, _), m = loop(plant, certificate.K), certificate.matrices
    if "X" in m:
        G, matrix = m["X"], theta(plant, m["P"], m["X"], m["X"].T @ A, C, m["X"].T @ Bw, gamma)
    else:
        G = m.get("G", m["Q"])
        matrix = theta(plant, m["Q"], G, A @ G, C @ G, Bw, gamma)
    assert not G[~allowed(network, certificate.method)].any()
    assert is_positive(matrix)
    assert certificate.holds()


def assert_in_printed_set(certificate, plant, network, gamma):
    Ex, Eu, (G, Q, Z, rho, eta) = (
        network.Ex,
        network.Eu,
        (certificate[name] for name in ("G~", "Q~", "Z~", "rho", "eta")),
    )
    states, inputs = np.linalg.pinv(Ex), np.linalg.pinv(Eu)
    U = np.eye(len(Ex)) - Ex @ states
    F, H = Ex @ plant.A @ states @ G + Ex @ plant.B @ inputs @ Z, plant.C @ states @ G + plant.D @ inputs @ Z
    matrix = theta(plant, Q, G, F, H, Ex @ plant.Bw, gamma)
    matrix[: 2 * len(U), : 2 * len(U)] -= rho * scipy.linalg.block_diag(U, U)
    assert is_positive(matrix)
    assert is_positive(Q)
    assert eta > 0
    assert np.linalg.eigvalsh(G.T @ U + U @ G - eta * U)[0] > -1e-10 * np.abs(G).max()
    np.testing.assert_allclose(
        inputs @ Z @ np.linalg.solve(G, Ex), certificate.K, atol=1e-8 * np.abs(certificate.K).max()
    )


def mostly_feasible(strategy, check):
    """Run a property that returns whether its example was feasible, and require that most were."""
    outcomes = Counter()

    @given(strategy)
    def run(system):
        outcomes[bool(check(*system))] += 1

    run()
    assert outcomes[True] >= 0.7 * outcomes.total() > 0


@given(networks(), st.integers(0, 999))
def test_lemmas_2_and_3(network, seed):
    random, dilation, S = np.random.default_rng(seed), network.dilation, network.gain_pattern
    roots = [random.normal(size=(size, size)) for size in dilation.state_sizes]
    P = network.E.T @ scipy.linalg.block_diag(*(R @ R.T + 0.01 * np.eye(len(R)) for R in roots)) @ network.E
    assert is_positive(P)
    assert not P[~allowed(network, "graph")].any()
    # Each unknown of Z̃ lands on one entry, so the image of Z̃ ↦ EuᵀZ̃Ex is S if these entries are those of S.
    ones = scipy.linalg.block_diag(*map(np.ones, zip(dilation.input_sizes, dilation.state_sizes, strict=True)))
    assert np.array_equal(network.Eu.T @ ones @ network.Ex > 0, S)
    assert network.clique_blocks("Z", inputs=True).unknowns == ones.sum()


@pytest.mark.parametrize("objective", ["stabilize", "hinf"])
@pytest.mark.parametrize("method", LARGER)
def test_inclusions_by_mapping_and_by_solving(method, objective):
    def check(plant, network):
        design = lk.synthesize(plant, network, objective=objective, method=method)
        assert design.status != "undecided"
        if not design:
            return False
        gamma = design.bound and 1.01 * design.bound
        certificate = lk.contains(plant, network, design.K, method=method, gamma=gamma).certificate
        assert_in_set(certificate, plant, network, gamma)
        for larger in LARGER[method]:
            mapped = certificate.into(larger)
            assert_in_set(mapped, plant, network, gamma)
            assert_in_set(mapped.into("all"), plant, network, gamma)
            assert lk.contains(plant, network, design.K, method=larger, gamma=gamma)
        if method.startswith("clique"):
            assert_in_printed_set(certificate.dilated(), plant, network, gamma)
            assert_in_set(certificate.dilated().reduced(), plant, network, gamma)
        return True

    mostly_feasible(systems(), check)


def bounds(plant, network, **options):
    designs = lk.compare(plant, network, **options)
    assert all(design.status != "undecided" for design in designs.values())
    return {method: design.bound or np.inf for method, design in designs.items()}


@pytest.mark.parametrize("objective", ["hinf", "h2"])
@pytest.mark.slow
def test_bounds_are_ordered(objective):
    def check(plant, network):
        found = bounds(plant, network, objective=objective)
        for small, larger in LARGER.items():
            assert all(found[large] <= 1.001 * found[small] for large in [*larger, "centralized"] if large in found)
        return found["diag"] < np.inf

    mostly_feasible(systems(), check)


@pytest.mark.slow
def test_reduced_equals_dilated():
    def check(plant, network):
        reduced, dilated = (
            bounds(plant, network, methods=["clique", "clique_ext"], form=form) for form in ("reduced", "dilated")
        )
        assert dilated == pytest.approx(reduced, rel=1e-3)
        return reduced["clique"] < np.inf

    mostly_feasible(systems(), check)


@pytest.mark.parametrize(
    ("graph", "equal"),
    [
        (st.integers(4, 6).map(nx.cycle_graph), {"clique": "diag", "clique_ext": "ext"}),
        (st.integers(2, 5).map(nx.complete_graph), {"clique": "centralized", "clique_ext": "centralized"}),
    ],
    ids=["rings", "complete graphs"],
)
@pytest.mark.slow
def test_the_printed_sets_collapse(graph, equal):
    def check(plant, network):
        found = bounds(plant, network, methods={*equal, *equal.values()}, form="dilated")
        assert all(found[one] == pytest.approx(found[other], rel=1e-3) for one, other in equal.items())
        return found["clique"] < np.inf

    mostly_feasible(systems(networks(graph, cliques="maximal")), check)
