"""Load-frequency control of two areas, by PI on each area's control error. The tie flows always add up to zero."""

import networkx as nx
import numpy as np

import lmikit as lk

TIE = 1.2  # the flow's rate for each unit of difference in frequency


def area(inertia, droop):
    """The states are frequency, turbine power, valve position and tie flow. A load disturbs it."""
    A = [
        [-0.015 / inertia, 1 / inertia, 0, -1 / inertia],
        [0, -2.5, 2.5, 0],
        [-12.5 / droop, 0, -12.5, 0],
        [TIE, 0, 0, 0],
    ]
    error = [0.015 + 1 / droop, 0, 0, 1]
    return lk.Plant(A, [0, 0, 12.5, 0], [-1 / inertia, 0, 0, 0], [error, [0] * 4], [0, 1], Cy=[error], dt=0)


line = -TIE * np.outer([0, 0, 0, 1], [1, 0, 0, 0])
grid = lk.Plant.from_subsystems([area(0.17, 3), area(0.2, 2.7)], {(0, 1): line, (1, 0): line})
design = lk.synthesize(
    grid, lk.Network(nx.empty_graph(2), 4, 1, measurement_sizes=1), feedback="output",
    controller="pi", require=[lk.Poles(decay_rate=0.1)], marginal_modes="keep",
)  # fmt: skip
print(design)
lk.plot.overview(design).savefig("load_frequency.png", dpi=60)
