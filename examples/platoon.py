"""A platoon of five vehicles that keep their gaps behind a leader at constant speed.

Each vehicle has two states, its gap error and its speed error, and one input, its acceleration. Gusts push each
vehicle. The first three hear each other; further back, only neighbours do. platoon.json holds the same plant.
"""

import networkx as nx
import numpy as np

import lmikit as lk

names = ["lead", "second", "third", "fourth", "last"]
vehicle = lk.Plant.from_weights(A=[[0, -1], [0, -0.1]], B=[0, 1], Q=np.diag([1, 0.25]), R=0.25, Bw=[0, 1], dt=0)
gap_opens_with_speed_ahead = [[0, 1], [0, 0]]
couplings = {(behind, ahead): gap_opens_with_speed_ahead for ahead, behind in nx.utils.pairwise(names)}
plant = lk.Plant.from_subsystems(dict.fromkeys(names, vehicle), couplings).discretize(0.25)

graph = nx.path_graph(names)
graph.add_edge("lead", "third")
network = lk.Network(graph, state_sizes=2, input_sizes=1)

if __name__ == "__main__":
    print(lk.compare(plant, network))
    design = lk.synthesize(plant, network, method="clique_ext", refine=True)
    print(design)
    print("The last vehicle's law:", design.law("last"))
