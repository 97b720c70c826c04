"""A weight for each link of a consensus network under noise. Agents know only differences, so their average drifts."""

import networkx as nx
import numpy as np

import lmikit as lk

graph = nx.barbell_graph(3, 1)
count, links = len(graph), nx.incidence_matrix(graph, sorted(graph), oriented=True).toarray()
spread = np.eye(count) - 1 / count
agents = lk.Plant.from_weights(np.zeros((count, count)), np.eye(count), Q=spread, R=1, dt=0)

design = lk.synthesize(
    agents, graph, controller=-links @ lk.diagonal("weights", graph.number_of_edges()) @ links.T,
    objective="h2", marginal_modes="keep",
)  # fmt: skip
print(design, dict(zip(graph.edges, design.values["weights"].diagonal().round(3).tolist(), strict=True)), sep="\n")
lk.plot.overview(design).savefig("consensus.png", dpi=60)
