"""Default designs for plants that no LMI here stabilizes: python benchmarks/defaults.py. It prints a Markdown table.

The plants are those of Watanabe, Fushimi and Sakurama: A is random with 32 states, and two agents have no input.
"""

import networkx as nx
import numpy as np
import scipy.linalg
import tables
from large import spread

import lmikit as lk

STATES, PLANTS = 32, 200


def row(name, graph):
    seconds, gains, B = [], [], np.diag(np.arange(STATES) % (STATES // 2) > 0) * 1.0
    for seed in range(PLANTS):
        A = np.random.default_rng(seed).normal(size=(STATES, STATES))
        design = lk.synthesize(lk.Plant(A, B, dt=0), graph(STATES))
        lqr = B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(STATES), np.eye(STATES))
        seconds.append(design.seconds)
        gains += [design.gain_norm / np.linalg.norm(lqr, 2)] if design else []
    return name, f"{len(gains)} of {PLANTS}", spread(seconds, ".2f"), spread(gains, ".2f")


HEADING = "Graph", "Certified", "Seconds", "Gain over that of LQR"

if __name__ == "__main__":
    graphs = {"ring": nx.cycle_graph, "wheel": nx.wheel_graph}
    tables.run({name: lambda name=name: [HEADING, row(name, graphs[name])] for name in graphs}, ())
