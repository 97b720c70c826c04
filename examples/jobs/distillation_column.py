"""Two PI loops for the distillation column of Wood and Berry (1973), with 60° of phase margin at each input."""

import control
import numpy as np

import lmikit as lk

s = control.tf("s")
paths = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]  # gain, lag and dead time in minutes
lags = [control.ss(k / (T * s + 1) * control.tf(*control.pade(L, 1))) for row in paths for k, T, L in row]
column = np.kron(np.eye(2), [[1, 1]]) * control.append(*lags) * np.vstack([np.eye(2)] * 2)
on_error = control.append(*[control.ss((s / 2 + 0.05) / s)] * 2)  # with a true integrator, so no error remains
weighted = control.augw(column, on_error, control.ss([], [], [], np.eye(2)))

design = lk.synthesize(
    lk.Plant.from_statespace(weighted, controls=2, measurements=2), np.eye(2), feedback="output",
    controller="pi", require=[lk.Margins(phase=60)], marginal_modes="keep",
)  # fmt: skip
print(design, design.values["Kp"].diagonal(), design.values["Ki"].diagonal(), sep="\n")
lk.plot.overview(design).savefig("distillation_column.png", dpi=60)
