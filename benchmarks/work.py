"""The problems that the benchmarks solve."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
import scipy.sparse as sp

import lmikit as lk
from lmikit.studies.experiment import chain


def data(*parts):
    """A path in the folder of third-party data."""
    return Path(os.environ["LMIKIT_DATA"]).resolve().joinpath(*parts)


def compleib(states):
    """The files of the COMPleib plants with at most this many states."""
    return [path for path in sorted(data("compleib").glob("*.npz")) if len(np.load(path)["A"]) <= states]


def design_problem(name):
    """``chain-N``, ``uneven-N`` and ``geometric-N`` have the paper's plant; ``path-N`` and ``grid-N`` a sparse one.

    The first two may end in a seed. The groups of a chain are about even, and uneven ones are cut at random.
    """
    kind, size, seed = name.split("-")[0], *map(int, f"{name}-0".split("-")[1:3])
    if kind == "chain":
        return chain(size, 3 if size <= 10 else 5, seed)
    if kind == "uneven":
        cuts = np.sort(np.random.default_rng(seed).choice(np.arange(1, size), min(4, size - 1), replace=False))
        graph = nx.disjoint_union_all(nx.complete_graph(len(group)) for group in np.split(np.arange(size), cuts))
        graph.add_edges_from((int(cut) - 1, int(cut)) for cut in cuts)
        return chain(size, 1, seed)[0], lk.Network(graph)
    if kind == "geometric":
        return chain(size, 1, seed=0)[0], lk.Network(nx.random_geometric_graph(size, 0.25, seed=0))
    graph = nx.path_graph(size) if kind == "path" else nx.grid_2d_graph(size, size)
    random, count = np.random.default_rng(0), len(graph)
    coupling = nx.to_scipy_sparse_array(graph, dtype=float)
    coupling.data *= random.uniform(0.1, 0.3, coupling.nnz)
    A = coupling + sp.diags_array(random.uniform(0.7, 1.1, count))
    return lk.Plant.from_weights(A, sp.eye_array(count), 1, 1, dt=1), lk.Network(graph)


def stable_matrices(count, states=60):
    random = np.random.default_rng(0)
    centre = random.normal(size=(states, states)) / np.sqrt(states) - 1.3 * np.eye(states)
    return [centre + 0.1 * random.normal(size=(states, states)) / np.sqrt(states) for _ in range(count)]


def stable_system(states=60):
    random, channels = np.random.default_rng(1), 10 if states >= 10 else 2
    return (
        stable_matrices(1, states)[0],
        random.normal(size=(states, channels)),
        random.normal(size=(channels, states)) / np.sqrt(states),
    )


def grid_on_a_ring():
    plant, sizes = lk.load(data("plants", "ieee39.npz"))
    return plant, lk.Network(nx.cycle_graph(10), sizes.state_sizes, sizes.input_sizes)


def common_lyapunov(matrices):
    P = lk.symmetric("P", len(matrices[0]))
    return lk.Problem([P >> lk.I, *(lk.he(P @ A) << -lk.I for A in matrices)], minimize=lk.trace(P))


def bounded_real(A, B, C):
    P, gamma = lk.symmetric("P", len(A)), lk.scalar("gamma")
    M = lk.bmat([[lk.he(P @ A), "*", "*"], [B.T @ P, -gamma * lk.I, "*"], [C, 0, -gamma * lk.I]])
    return lk.Problem([M << 0], minimize=gamma)
