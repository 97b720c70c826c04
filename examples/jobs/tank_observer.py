"""Four tanks in a cascade, of which two have a noisy gauge. Each estimates its level from the gauges next to it."""

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

import lmikit as lk

A, rain, gauges = 0.9 * np.eye(4) + 0.1 * np.eye(4, k=-1), 0.1 * np.eye(4, 6), np.eye(4)[[1, 3]]
plant = lk.Plant(A, [0.1, 0, 0, 0], rain, np.eye(4), Cy=gauges, Dyw=0.1 * np.eye(2, 6, 4), dt=1)
network = lk.Network(nx.path_graph(4), 1, [1, 0, 0, 0], measurement_sizes=[0, 1, 0, 1])

estimator = lk.observer(plant, network, refine=True)
print(estimator, estimator.L.round(3), sep="\n")
assert estimator.norm < 1.01 * lk.observer(plant).norm  # Kalman's filter, which reads all gauges

x, estimate, errors = np.full(4, 3.0), np.zeros(4), []
for w in np.random.default_rng(0).normal(size=(80, 6)):
    errors.append(x - estimate)
    x, estimate = A @ x + rain @ w, A @ estimate + estimator.L @ (gauges @ (x - estimate) + plant.Dyw @ w)

ax = Figure((6, 3.2), layout="constrained").add_subplot(xlabel="sample", ylabel="error of the estimate")
ax.plot(errors, label=[f"tank {k}" for k in range(4)])
ax.legend()
ax.figure.savefig("tank_observer.png", dpi=80)
