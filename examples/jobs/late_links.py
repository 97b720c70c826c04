"""Three unstable agents whose links are two samples late, with well-damped poles."""

import networkx as nx
import numpy as np

import lmikit as lk

graph = nx.path_graph(3)
plant = lk.Plant.from_weights(1.05 * np.eye(3) + 0.3 * nx.to_numpy_array(graph), np.eye(3), Q=1, R=4, dt=1)

design = lk.synthesize(plant, lk.Network(graph, delay=2), objective="h2", require=[lk.Poles(damping=0.5)])
print(design, design.values["K"].round(3), sep="\n")
lk.plot.overview(design).savefig("late_links.png", dpi=60)
