"""How well sparsify chooses: python benchmarks/links.py [SECTION ...]. It prints Markdown tables."""

import json
from itertools import combinations, permutations

import networkx as nx
import numpy as np
import scipy.linalg
import tables
from joblib import Parallel, delayed
from work import data

import lmikit as lk

SEEDS = range(100, 108)
SETTINGS = ("h2", 4, 2, False), ("h2", 5, 3, True), ("hinf", 4, 2, True), ("hinf", 5, 2, True)


def _squared_h2(plant, K):
    """By SciPy alone."""
    A, C = plant.A + plant.B @ K, plant.C + plant.D @ K
    return np.trace(C @ scipy.linalg.solve_continuous_lyapunov(A, -plant.Bw @ plant.Bw.T) @ C.T)


def lqrsp():
    yield "Plant", "Nonzeros", "Loss of LQRSP", "Loss of lmikit", "Seconds"
    for name, losses in json.loads(data("plants", "lqrsp.json").read_text()).items():
        arrays = np.load(data("plants", f"{name}.npz"))
        plant = lk.Plant(*(arrays[key] for key in ("A", "B", "Bw", "C", "D")), dt=0)
        R = plant.D.T @ plant.D
        P = scipy.linalg.solve_continuous_are(plant.A, plant.B, plant.C.T @ plant.C, R)
        least = np.trace(plant.Bw.T @ P @ plant.Bw)
        for count, theirs in losses.items():
            design = lk.sparsify(plant, objective="h2", links=int(count), time_limit=220)
            assert np.count_nonzero(design.K) <= int(count)
            ours = 100 * (_squared_h2(plant, design.K) / least - 1)
            yield name, count, f"{theirs:.3f}%", f"{ours:.4f}%", f"{design.seconds:.0f}"


def coupled_agents(count, seed):
    """Scalar agents, some unstable, with random couplings. Odd seeds are in discrete time."""
    random, dt = np.random.default_rng(seed), seed % 2
    A = random.normal(size=(count, count)) * (0.4 if dt else 0.7) + (0.5 if dt else -0.3) * np.eye(count)
    B = np.diag(random.uniform(0.5, 1.5, count))
    return lk.Plant.from_weights(A, B, *(np.diag(random.uniform(0.5, 2, count)) for _ in "QR"), dt=dt)


def against_all_graphs(objective, count, links, both_ways, seed):
    """Each graph gets a refined design from synthesize, which shares no choice of links with sparsify."""
    plant, norms = coupled_agents(count, seed), {}
    for edges in combinations((combinations if both_ways else permutations)(range(count), 2), links):
        graph = nx.empty_graph(count, nx.Graph if both_ways else nx.DiGraph)
        graph.add_edges_from(edges)
        design = lk.synthesize(plant, lk.Network(graph), objective=objective, method="diag", refine=True)
        norms[frozenset(graph.to_directed().edges)] = design.norm or np.inf
    found = lk.sparsify(plant, nx.complete_graph(count), objective=objective, links=links, both_ways=both_ways)
    is_same = bool(found) and frozenset(found.network.graph.to_directed().edges) == min(norms, key=norms.get)
    return len(norms), is_same, (found.norm or np.inf) / min(norms.values()) - 1


def exhaustive():
    yield "Objective", "Agents", "Links", "Graphs", "The best graph", "Within 0.1% of its norm", "Largest excess"
    for objective, count, links, both_ways in SETTINGS:
        runs = (delayed(against_all_graphs)(objective, count, links, both_ways, seed) for seed in SEEDS)
        graphs, same, excesses = np.transpose(Parallel(-1)(runs))
        counts = (f"{int(each.sum())} of {len(SEEDS)}" for each in (same, excesses <= 1e-3))
        kind = "both ways" if both_ways else "one way"
        yield objective, count, f"{links}, {kind}", int(graphs[0]), *counts, f"{excesses.max():.2%}"


if __name__ == "__main__":
    tables.run({f.__name__: f for f in (lqrsp, exhaustive)}, ("lqrsp",))
