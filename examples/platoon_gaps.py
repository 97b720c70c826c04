"""A platoon of four vehicles that measure only their gaps, by radar, and not their speeds.

Each vehicle reads its own gap and, by radio, those of its neighbours. Air drag alone damps almost nothing, so each
controller gets one state, with which it can estimate how fast its gaps change.
"""

import networkx as nx
import numpy as np

import lmikit as lk

# The states are the gap's error in m and the speed's in m/s. A gust of 0.5 m/s² and noise of 0.05 m disturb them.
vehicle = lk.Plant(
    A=[[0, -1], [0, -0.1]],
    B=[0, 1],
    Bw=[[0, 0], [0.5, 0]],
    C=[[1, 0], [0, 0]],
    D=[0, 1],
    Cy=[[1, 0]],
    Dyw=[[0, 0.05]],
    dt=0,
)
plant = lk.Plant.from_subsystems([vehicle] * 4, {(k, k - 1): [[0, 1], [0, 0]] for k in (1, 2, 3)})
network = lk.Network(nx.path_graph(4), state_sizes=2, input_sizes=1, measurement_sizes=1)

if __name__ == "__main__":
    design = lk.synthesize(plant, network, feedback="output", order=1, within=0.02)
    print(design)
    print("The controllers' poles:", np.linalg.eigvals(design.controller.A).round(1))
    assert design.lower_bound <= design.norm < 1.15 * design.lower_bound
    assert design.gain_norm < 20
