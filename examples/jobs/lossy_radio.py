"""Three unstable agents that push each other, and talk by a radio that loses 30% of its packets."""

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

import lmikit as lk

graph = nx.path_graph(3)
plant = lk.Plant.from_weights(1.1 * np.eye(3) + nx.to_numpy_array(graph), np.eye(3), Q=1, R=0.1, dt=1)

design = lk.synthesize(plant, lk.Network(graph, loss=0.3), refine=True)
naive = lk.synthesize(plant, graph, objective="h2", refine=True)
print(design, f"The design for a perfect radio stands a loss of {naive.largest_loss:.3f}.", sep="\n")
assert design.largest_loss > naive.largest_loss

ax = Figure((6, 3.2), layout="constrained").add_subplot(xlabel="share of lost packets", ylabel="H2 norm", ylim=(0, 8))
for each, label in (design, "designed for a loss of 0.3"), (naive, "designed for no loss"):
    losses = np.linspace(0, 0.99 * each.largest_loss, 25)
    ax.plot(
        losses,
        [lk.certify(plant, lk.Network(graph, loss=loss), each.K, objective="h2").norm for loss in losses],
        label=label,
    )
ax.legend(loc="upper left")
ax.figure.savefig("lossy_radio.png", dpi=80)
