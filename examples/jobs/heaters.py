"""Three rooms in a row, each with its own thermostat. No heater may saturate on a morning that is 2 K too cold."""

import networkx as nx
import numpy as np

import lmikit as lk

AIR, WALL = 2e5, 1e7  # heat capacities in J/K
room = np.array([[-340 / AIR, 300 / AIR], [300 / WALL, -330 / WALL]])
A = np.kron(np.eye(3), room) - np.kron(nx.laplacian_matrix(nx.path_graph(3)).toarray(), np.diag([50 / AIR, 0]))
B = np.kron(np.eye(3), [[1 / AIR], [0]])
building = lk.Plant.from_weights(A, B, Q=np.diag([1, 0] * 3), R=1e-7, Bw=500 * B, dt=0).discretize(60)

cold, watts = np.tile([-2, 0], 3), [1000, 2000, 8000]
design = lk.synthesize(
    building, lk.Network(nx.empty_graph(3), 2, 1), objective="h2", refine=True,
    require=[lk.InputLimits(watts, initial_states=[cold])],
)  # fmt: skip
print(design)
lk.plot.overview(design).savefig("heaters.png", dpi=60)
