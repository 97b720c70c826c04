"""One gain for all vehicles of a platoon, which keeps the gaps and does not amplify the leader's braking."""

import numpy as np

import lmikit as lk

COUNT, HEADWAY, LAG, RADIO = 6, 0.7, 0.1, 0.15  # the last three in seconds
# The states are the error in the gap, the closing speed, the acceleration, and that of the vehicle ahead as received.
own = np.array([[0, 1, -HEADWAY, 0], [0, 0, -1, 0], [0, 0, -1 / LAG, 0], [0, 0, 0, -1 / RADIO]])
ahead, states = np.array([[0], [1], [0], [1 / RADIO]]), np.eye(4 * COUNT)
A = np.kron(np.eye(COUNT), own) + np.kron(np.eye(COUNT, k=-1), ahead @ np.eye(1, 4, 2))
C = np.vstack([states[2], states[::4], np.zeros((COUNT, 4 * COUNT))])  # the first acceleration, the gaps, the inputs
platoon = lk.Plant(
    A, states[:, 2::4] / LAG, np.kron(np.eye(COUNT, 1), ahead), C, np.eye(len(C), COUNT, -COUNT - 1), dt=0
)

design = lk.synthesize(
    platoon, controller=lk.kron(np.eye(COUNT), lk.full("k", 1, 4)),
    objective=lk.H2(z=range(1, len(C))), require=[lk.Hinf(z=[0], below=1.001), lk.Poles(decay_rate=0.3)],
)  # fmt: skip
print(design, design.values["k"], sep="\n")
lk.plot.overview(design).savefig("string_stability.png", dpi=60)
