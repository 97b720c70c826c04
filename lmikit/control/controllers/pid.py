"""u = Kp·y + Ki·∫y + Kd·dy/dt, with each matrix on the network's pattern.

An integrator too many would be a pole at zero that nothing moves. So the integrators sit on as few inputs and
measurements as cover the pattern, and on inputs where that does as well. In discrete time, ∫y is dt times the sum of
the past samples, and s is (z − 1)/dt. The derivative of each input passes a filter 1/(Tf·s + 1).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from lmikit.control.controllers.gains import owners
from lmikit.control.controllers.layout import Layout
from lmikit.control.controllers.shaped import Shape
from lmikit.control.systems import Controller, Network
from lmikit.support.documents import Document
from lmikit.support.matrices import Array, dense


def _cover(pattern: Array) -> tuple[Array, Array]:
    """The fewest rows and columns that hold all entries, by Kőnig's theorem."""
    partner = maximum_bipartite_matching(sp.csr_array(pattern), perm_type="column")
    is_spared = partner < 0
    while ((more := is_spared | np.isin(partner, np.flatnonzero(pattern[is_spared].any(axis=0)))) != is_spared).any():
        is_spared = more
    return np.flatnonzero(~is_spared), np.flatnonzero(pattern[is_spared].any(axis=0))


@dataclass(frozen=True)
class PID(Shape):
    has_derivative: bool

    def layout(self, graph: Network, dt: float) -> Layout:
        pattern = dense(graph.gain_pattern).astype(bool)
        (m, p), (rows, cols) = pattern.shape, _cover(pattern)
        filtered = np.flatnonzero(pattern.any(axis=1) & self.has_derivative)
        integrators = len(rows) + len(cols)
        order = integrators + len(filtered)
        on_rows, on_cols, filters = np.split(np.arange(order), [len(rows), integrators])
        free, offset = np.pad(pattern, ((0, order), (0, order))), np.zeros((m + order, p + order))
        fixed, moving = Controller.of_gain(offset, order, dt), Controller.of_gain(free, order, dt)
        moving.B[on_rows], fixed.C[rows, on_rows] = pattern[rows], dt or 1.0
        moving.C[:, on_cols], fixed.B[on_cols, cols] = (
            pattern[:, cols] & ~np.isin(np.arange(m), rows)[:, None],
            dt or 1.0,
        )
        moving.B[filters], fixed.C[filtered, filters], moving.A[filters, filters] = pattern[filtered], 1.0, True
        fixed.A[:integrators, :integrators] = bool(dt) * np.eye(integrators)
        acting, read = owners(graph.input_sizes), owners(graph.state_sizes)
        own = np.concatenate([acting[rows], read[cols], acting[filtered]])
        layout = Layout.of_mask(free, order, offset)
        return replace(
            layout, integrators=integrators, filters=len(filters), owners=(np.append(acting, own), np.append(read, own))
        )

    def values(self, numbers: Array, graph: Network, dt: float) -> dict[str, Any]:
        layout = self.layout(graph, dt)
        own, count = Controller.of_gain(layout.gain(numbers), layout.order, dt), layout.integrators
        found = {"Kp": own.D, "Ki": own.C[:, :count] @ own.B[:count] / (dt or 1.0)}
        if not self.has_derivative:
            return found
        # b/(s + 1/Tf) is b·Tf less the filtered derivative with Kd = b·Tf².
        C, B = own.C[:, count:], own.B[count:] / (dt or 1.0)
        Tf = (dt or 1.0) / (bool(dt) - own.A.diagonal()[count:])
        return found | {"Kp": own.D + C * Tf @ B, "Kd": -(C * Tf**2) @ B, "Tf": C @ Tf}

    def record(self) -> Document:
        return {"controller": "pid" if self.has_derivative else "pi"}
