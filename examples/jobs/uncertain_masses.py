"""Two masses on springs, with a motor on the first. Each mass and each spring is known to 20%."""

import numpy as np
from matplotlib.figure import Figure

import lmikit as lk

m1, m2, k1, k2 = (lk.interval(name, 0.8, 1.2) for name in ("m1", "m2", "k1", "k2"))
A = [[0, 1, 0, 0], [-(k1 + k2) / m1, 0, k2 / m1, 0], [0, 0, 0, 1], [k2 / m2, 0, -k2 / m2, 0]]
plant = lk.Plant.from_weights(A, [0, 1 / m1, 0, 0], Q=np.diag([1, 0, 1, 0]), R=1, Bw=[0, 0, 0, 1 / m2], dt=0)

design = lk.synthesize(plant, [[1, 1, 0, 0]], objective="h2", refine=True)  # the motor sees only its own mass
print(design)

points = np.random.default_rng(0).uniform(0.8, 1.2, (60, 4))
plants = [plant.at(dict(zip(("m1", "m2", "k1", "k2"), point, strict=True))) for point in points]
norms = [lk.certify(each, None, design.K, objective="h2").norm for each in plants]
assert max(norms) < design.norm < design.bound

ax = Figure((6, 3.2), layout="constrained").add_subplot(xlabel="H2 norm", ylabel="random plants")
ax.hist(norms, 20)
ax.axvline(design.norm, color="0.2", label="worst case")
ax.axvline(design.bound, color="C3", linestyle="--", label="certified bound")
ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
ax.figure.savefig("uncertain_masses.png", dpi=80)
