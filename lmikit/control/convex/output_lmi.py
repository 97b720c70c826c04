"""Static output feedback as state feedback with a mask, in coordinates whose first states are the measurements.

Then Z = [N, 0] and G = [M, 0; *, *] give Z·G⁻¹ = [N·M⁻¹, 0]. N has the gain's pattern, and M the one that the method
gives G in state feedback. So if all states are measured, this is that method.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from lmikit.control.analysis.coordinates import Coordinates, with_measurements
from lmikit.control.convex import own_methods
from lmikit.control.convex.state_lmi import StateLMI
from lmikit.control.request import Request
from lmikit.control.systems import Network
from lmikit.control.systems.feedback import realized_gain
from lmikit.control.templates.vertex import Unknowns
from lmikit.errors import InputError
from lmikit.model import Expression, Point, Solution, bmat, full, multiply, patterned, symmetric
from lmikit.support.blocks import block_roots, groups_of
from lmikit.support.matrices import Array, Matrix, dense, null_basis


def _measured_states(request: Request) -> tuple[Array, Array, Array]:
    """The measurements that are independent, which of them each input may read, and how G may mix them."""
    Cy = request.gain_plant.Cy
    Cy = Cy / np.maximum(np.abs(Cy).max(axis=0), 1e-300)
    rows = Cy / np.maximum(np.linalg.norm(Cy, axis=1, keepdims=True), 1e-300)
    kept = np.sort(null_basis(rows.T, 1e-7)[0])
    free = request.free_entries @ (np.abs(rows @ rows[kept].T) > 1 - 1e-14)  # a copy of a measurement serves as well
    mixing = dense(request.slack_pattern)[np.ix_(kept, kept)]
    return kept, free, mixing & dense(Network.from_mask(free).slack_pattern("invariant"))


class OutputLMI(StateLMI):
    @classmethod
    def groups(cls, request: Request) -> list[Array]:
        return [np.arange(request.gain_plant.states)]

    @classmethod
    def in_its_form(cls, request: Request, coordinates: Coordinates) -> Coordinates:
        """The other states become orthogonal to the measured ones. Where Q is near I already, that costs little."""
        plant = request.gain_plant
        if request.order or not plant.Cy.any():
            return with_measurements(coordinates, plant)
        kept, _, mixing = _measured_states(request)
        C = plant.Cy[kept] @ dense(coordinates.T)
        C /= np.linalg.norm(C, axis=1, keepdims=True)
        (basis, triangle), count = scipy.linalg.qr(C.T), len(C)
        roots = block_roots(C @ C.T + 1e-14 * np.eye(count), groups_of(mixing))
        first = basis[:, :count] @ scipy.linalg.solve_triangular(triangle[:count], roots, trans="T")
        return with_measurements(coordinates.then(np.hstack([first, basis[:, count:]])), plant)

    def _unknowns(self) -> Unknowns:
        if not self.request.method.is_built_in:
            return self._own_unknowns()
        (_, free, mixing), n = _measured_states(self.request), self.plant.states
        pattern, others = np.ones((n, n), bool), ((0, 0), (0, n - len(mixing)))
        pattern[: len(mixing)] = np.pad(mixing, others)
        G = patterned("G", pattern) if self.has_slack else symmetric("Q", n, pattern & pattern.T)
        return Unknowns(G, patterned("Z", np.pad(free, others)), self.has_slack)

    def _own_unknowns(self) -> Unknowns:
        """Put the G and Z of a user's method, which belong to the measurements, in the places of M and N."""
        request, (kept, free, _), n = self.request, _measured_states(self.request), self.plant.states
        if self.is_exported:
            raise InputError("The LMI of output feedback can be exported only for a built-in method. Name one.")
        back = np.zeros((len(kept), request.gain_plant.measurements))
        back[:, kept] = np.linalg.inv(self._out)
        own, rest = own_methods.in_units(request, self.setup, self.has_slack, back), n - len(kept)
        is_barred = dense(request.graph.gain_pattern).astype(bool)[:, kept] & ~free  # they would pass noise to z
        side = (*own.side, multiply(1.0 * is_barred, own.Z) == 0) if is_barred.any() else own.side
        if not rest:
            return replace(own, side=side)
        last = [full("G21", rest, len(kept)), full("G22", rest)] if self.has_slack else [0, symmetric("Q22", rest)]
        G, Z = bmat([[own.G, np.zeros((len(kept), rest))], last]), bmat([[own.Z, np.zeros((len(free), rest))]])
        return Unknowns(G, Z, self.has_slack, side)

    def gain(self, point: Solution | Point) -> Array:
        """Each row solves K·Cy = Z·G⁻¹ on its own measurements, which may be dependent."""
        unknowns, free, K = self.parts.unknowns, self.request.free_entries, np.zeros(self.request.free_entries.shape)
        wanted = dense(point[unknowns.Z]) @ np.linalg.inv(dense(point[unknowns.G]))
        for row, (reads, target) in enumerate(zip(free, wanted, strict=True)):
            K[row, reads] = np.linalg.lstsq(self.plant.Cy[reads].T, target, rcond=1e-10)[0]
        return np.asarray(realized_gain(self.request.gain_plant, dense(self.setup.coordinates.user_gain(K))) * free)

    def claim(self, point: Point) -> float:
        """The LMI knows neither Dyw nor how Cy varies, so with those its bound is not taken over."""
        return 0.0 if self.plant.Dyw.any() or len(self.plants) > 1 else self.parts.bound(point)

    @cached_property
    def _out(self) -> Array:
        """The map from the first states to the independent measurements."""
        kept = _measured_states(self.request)[0]
        return np.asarray(self.request.gain_plant.Cy[kept] @ dense(self.setup.coordinates.T)[:, : len(kept)])

    @cached_property
    def _read(self) -> tuple[Expression, Expression, Matrix, Matrix]:
        unknowns, count = self.parts.unknowns, len(self._out)
        return unknowns.G[:count, :count], unknowns.Z[:, :count], self._out, np.linalg.inv(self._out)
