"""u = Kp·y + Ki·∫y + Kd·dy/dt, with each matrix on the network's pattern.

An integrator too many would be a pole at zero that nothing moves. So the integrators sit on as few inputs and
measurements as cover the pattern, and on inputs where that does as well. In discrete time, ∫y is dt times the sum of
the past samples, and s is (z − 1)/dt. The derivative of each input passes a filter 1/(Tf·s + 1).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from lmikit.control.controllers.gains import owners
from lmikit.control.controllers.layout import Layout
from lmikit.control.controllers.shaped import Shape
from lmikit.control.systems import Controller, Network
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, Sparse, dense, place


def _cover(pattern: Sparse) -> tuple[Array, Array]:
    """The fewest rows and columns that hold all entries, by Kőnig's theorem."""
    partner = maximum_bipartite_matching(pattern, perm_type="column")
    is_spared = partner < 0
    while ((more := is_spared | np.isin(partner, pattern[is_spared].indices)) != is_spared).any():
        is_spared = more
    return np.flatnonzero(~is_spared), np.unique(pattern[is_spared].indices)


def _layout(direct: Sparse, integrated: Sparse, derived: Sparse, acting: Array, read: Array, dt: float) -> Layout:
    """Lay out three terms with these patterns, for inputs and signals that belong to these agents."""
    (m, p), (rows, cols), filtered = direct.shape, _cover(integrated), np.flatnonzero(derived.sum(axis=1) > 0)
    integrators = len(rows) + len(cols)
    shape = m + integrators + len(filtered), p + integrators + len(filtered)
    inputs, signals, step = sp.eye_array(m, format="csr"), sp.eye_array(p, format="csr"), dt or 1.0
    uncovered = sp.diags_array(1.0 * ~np.isin(np.arange(m), rows)) @ integrated
    free = [(0, 0, direct), (m, 0, integrated[rows]), (0, p + len(rows), uncovered[:, cols])]
    free += [(m + integrators, 0, derived[filtered]), (m + integrators, p + integrators, sp.eye_array(len(filtered)))]
    fixed = [(0, p, step * inputs[:, rows]), (m + len(rows), 0, step * signals[cols])]
    fixed += [(0, p + integrators, inputs[:, filtered]), (m, p, bool(dt) * sp.eye_array(integrators))]
    own = np.concatenate([acting[rows], read[cols], acting[filtered]])
    return Layout.of_mask(
        place(free, shape), place(fixed, shape), order=len(own), integrators=integrators, filters=len(filtered),
        owners=(np.append(acting, own), np.append(read, own)),
    )  # fmt: skip


@dataclass(frozen=True)
class PID(Shape):
    has_derivative: bool

    def layout(self, graph: Network, dt: float) -> Layout:
        pattern = sp.csr_array(graph.gain_pattern, dtype=float)
        acting, read = owners(graph.input_sizes), owners(graph.state_sizes)
        return _layout(pattern, pattern, pattern * self.has_derivative, acting, read, dt)

    def values(self, numbers: Array, graph: Network, dt: float) -> dict[str, Any]:
        layout = self.layout(graph, dt)
        own, count = Controller.of_gain(layout.sparse_gain(numbers), layout.order, dt), layout.integrators
        found = {"Kp": own.D, "Ki": own.C[:, :count] @ own.B[:count] / (dt or 1.0)}
        if not self.has_derivative:
            return found
        # b/(s + 1/Tf) is b·Tf less the filtered derivative with Kd = b·Tf².
        C, B = own.C[:, count:], own.B[count:] / (dt or 1.0)
        Tf = sp.diags_array((dt or 1.0) / (bool(dt) - own.A.diagonal()[count:]))
        return found | {"Kp": own.D + C @ Tf @ B, "Kd": -(C @ Tf @ Tf @ B), "Tf": C @ Tf.diagonal()}

    def record(self) -> Document:
        return {"controller": "pid" if self.has_derivative else "pi"}


@dataclass(frozen=True)
class Servo(PID):
    """It reads setpoints r after its signals y, and integrates only outputs·y − r. The derivative does not act on r.

    An input may use a setpoint and its error if it may read all the signals of that output.
    """

    outputs: tuple[tuple[float, ...], ...]

    def layout(self, graph: Network, dt: float) -> Layout:
        outputs, direct, read = np.array(self.outputs), 1.0 * dense(graph.gain_pattern), owners(graph.state_sizes)
        (count, p), errors = outputs.shape, 1.0 * ((1 - direct) @ (outputs != 0).T == 0)
        terms = [direct, errors, 0 * errors], [0 * direct, 0 * errors, errors], [direct, 0 * errors, 0 * errors]
        proportional, integrated, derived = (sp.csr_array(np.hstack(each)) for each in terms)
        read = np.append(read, np.tile(read[(outputs != 0).argmax(axis=1)], 2))
        whole = _layout(proportional, integrated, derived * self.has_derivative, owners(graph.input_sizes), read, dt)
        return whole.reading(np.vstack([np.eye(p + count), np.hstack([outputs, -np.eye(count)])]))

    def values(self, numbers: Array, graph: Network, dt: float) -> dict[str, Any]:
        found, p = super().values(numbers, graph, dt), len(self.outputs[0])
        own = {"Kp": found["Kp"][:, :p], "Ki": -found["Ki"][:, p:], "Kr": found["Kp"][:, p:]}
        return own | ({"Kd": found["Kd"][:, :p], "Tf": found["Tf"]} if self.has_derivative else {})
