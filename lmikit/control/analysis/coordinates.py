"""The units and state coordinates in which an LMI is written.

An LMI is well conditioned where its Lyapunov matrix is near I and its optimum near 1. The state transformation is
block-diagonal, by groups of states within which the method's G is full, so that it changes neither the gain's
pattern nor the optimum.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lmikit.control.analysis.norms import gramian, quietly
from lmikit.control.analysis.riccati import decay, lqr_gain
from lmikit.control.systems.feedback import Controller, Measured, loop_of
from lmikit.control.systems.plant import Plant, dense_plant
from lmikit.control.systems.regions import Region
from lmikit.support.blocks import block_roots, invert_blocks
from lmikit.support.matrices import Array, Matrix, dense, diagonal, identity, multiply, triplets

SWEEPS = 100
FLOOR = 1e-6  # of the weights and Gramians from which coordinates are estimated


@dataclass(frozen=True)
class Coordinates:
    """x = T·x′, u = inputs·u′, w = disturbance·w′, z′ = output·z, and in continuous time t′ = rate·t.

    For output feedback, y′ = measurements·y.
    """

    T: Matrix
    inputs: Array
    disturbance: float = 1.0
    output: float = 1.0
    rate: float = 1.0
    measurements: Array | None = None

    @classmethod
    def unchanged(cls, plant: Plant) -> "Coordinates":
        measurements = np.ones(plant.measurements) if isinstance(plant, Measured) else None
        return cls(identity(plant.states), np.ones(plant.inputs), measurements=measurements)

    @cached_property
    def inverse(self) -> Matrix:
        return invert_blocks(self.T) if sp.issparse(self.T) else np.linalg.inv(self.T)  # LU keeps blocks apart

    def plant(self, plant: Plant) -> Plant:
        """States beyond those of T belong to a weight on z."""
        T, inverse, inputs = self.T, self.inverse, diagonal(self.inputs)
        if extra := plant.states - T.shape[0]:
            T = scipy.linalg.block_diag(dense(T), np.eye(extra) / self.output)
            inverse = scipy.linalg.block_diag(dense(inverse), np.eye(extra) * self.output)
        kind, measurement, left = Plant, {}, inverse / self.rate
        if isinstance(plant, Measured) and (self.measurements is not None or extra):
            y, kind = dense(self._reading), Measured
            Cy, Dyw = y @ multiply(plant.Cy, T), self.disturbance * y @ plant.Dyw
            measurement = {"Cy": Cy, "Dyw": Dyw, "Dyu": y @ plant.Dyu * self.inputs}
        A, B = multiply(multiply(left, plant.A), T), multiply(multiply(left, plant.B), inputs)
        C, D = self.output * multiply(plant.C, T), self.output * multiply(plant.D, inputs)
        Bw, Dw = self.disturbance * multiply(left, plant.Bw), self.output * self.disturbance * plant.Dw
        transformed = kind(A, B, Bw, C, D, Dw, plant.dt, **measurement)
        return dense_plant(transformed) if measurement else transformed

    def unit(self, objective: str) -> float:
        """The transformed plant's norm for each unit of the user's."""
        return float(self.output * self.disturbance / (np.sqrt(self.rate) if objective == "h2" else 1.0))

    @cached_property
    def _reading(self) -> Matrix:
        """From what the user's gain reads to what ours does."""
        return self.inverse if self.measurements is None else diagonal(self.measurements)

    def user_gain(self, K: Matrix) -> Matrix:
        return multiply(multiply(diagonal(self.inputs), K), self._reading)

    def user_controller(self, own: Controller) -> Controller:
        rate, inputs, scales = self.rate, self.inputs[:, None], 1.0 if self.measurements is None else self.measurements
        return Controller(rate * own.A, rate * own.B * scales, inputs * own.C, inputs * own.D * scales, own.dt)

    def own_gradient(self, gradient: Array) -> Array:
        """The gradient in our gain, from that in the user's."""
        return dense(multiply(self.inputs[:, None] * gradient, self._reading.T))

    def own_gain(self, K: Matrix) -> Matrix:
        back = self.T if self.measurements is None else diagonal(1 / self.measurements)
        return multiply(multiply(diagonal(1 / self.inputs), K), back)

    def user_matrix(self, G: Matrix) -> Matrix:
        """The G or Q of the bounded-real LMI for the user's plant, from that for the transformed one."""
        return self.rate * self.output / self.disturbance * multiply(multiply(self.T, G), self.T.T)

    def user_inverse(self, P: Matrix) -> Matrix:
        """The same for their inverses."""
        return self.disturbance / (self.rate * self.output) * multiply(multiply(self.inverse.T, P), self.inverse)

    def then(self, T: Matrix, disturbance: float = 1.0, output: float = 1.0) -> "Coordinates":
        disturbance, output = self.disturbance * disturbance, self.output * output
        return replace(self, T=multiply(self.T, T), disturbance=disturbance, output=output)


def _squares(matrix: Matrix, axis: int) -> Array:
    return np.asarray((matrix * matrix).sum(axis=axis), float)


def _power_of_two(values: Array) -> Array:
    return np.asarray(np.exp2(np.round(np.log2(np.where((values > 0) & np.isfinite(values), values, 1.0)))))


def least_pace(plant: Plant, regions: Sequence[Region]) -> float:
    """A rate that the closed loop should reach, whatever the poles of A are; in discrete time, per step.

    The pole regions set one. Integrators have no time scale: a change of units makes their couplings as small as one
    likes. So they keep the couplings that they were written with, up to one per unit of time.
    """
    origin = 1.0 if plant.dt else 0.0
    paces = [origin - each.centre - 0.5 * (each.radius or 0.0) * (1 + (each.centre == 0)) for each in regions[1:]]
    change = sp.csr_array(plant.A - origin * identity(plant.states))
    labels, (rows, cols, values) = connected_components(change, connection="strong")[1], triplets(change)
    is_integrator = np.bincount(labels[rows[labels[rows] == labels[cols]]], minlength=labels.max() + 1)[labels] == 0
    couplings = np.abs(values[is_integrator[rows] | is_integrator[cols]])
    unit = min(plant.dt or 1.0, 1.0)
    if len(couplings):
        paces.append(min(float(couplings.max()), unit))
    return max(paces, default=0.0) or (0.0 if len(values) else unit)


def _even_scales(plant: Plant, least: float, ceiling: float) -> tuple[Array, Array, list[float]]:
    """The squares of the scales of the states and the inputs, and the mean square of A's rows in each sweep."""
    A, own = plant.A - diagonal(plant.A.diagonal()), np.sum((plant.A.diagonal() - bool(plant.dt)) ** 2)
    A, B, Bw, C = (M * M for M in (A, plant.B, plant.Bw, plant.C))
    driven, seen, t, sizes = Bw.sum(axis=1), C.sum(axis=0), np.ones(plant.states), list[float]()
    for _ in range(SWEEPS):
        # Inputs and disturbances count with a size of their own, so that their units do not matter either.
        sizes.append(max(float(np.sum((A @ t) / t) + own) / plant.states, least) or 1.0)
        size, pushes = min(sizes[-1], ceiling), (1 / t) @ B
        inputs = np.where(pushes > 0, size / pushes, 1.0)
        rows = (A @ t + B @ inputs + driven * size * plant.states / (np.sum(driven / t) or 1.0)) / t
        cols = ((1 / t) @ A + seen * size * plant.states / (np.sum(seen * t) or 1.0)) * t
        ratio = np.where(rows > 0, rows, size) / np.where(cols > 0, cols, size)
        change = ratio ** np.where((rows > 0) & (cols > 0), 0.25, 0.5)
        change /= np.exp(np.log(change).mean())
        if not np.abs(np.log(change)).max() > 0.02:
            break
        t = np.clip(t * change, 1e-60, 1e60)
    return t, inputs, sizes


def even_out(plant: Plant, regions: Sequence[Region] = ()) -> Coordinates:
    """Powers of two after which each state's row of [A, B, Bw] and column of [A; C] have about the same norm."""
    driven, seen, weighted = (_squares(M, axis) for M, axis in ((plant.Bw, 1), (plant.C, 0), (plant.D, 0)))
    least = least_pace(plant, regions) ** 2
    with np.errstate(all="ignore"):
        t, inputs, sizes = _even_scales(plant, least, np.inf)
        # Where few states are driven, their share raises the size of A, and so itself, without end.
        if sizes[-1] > 1e3 * min(sizes):
            t, inputs, sizes = _even_scales(plant, least, min(sizes) / 4)
        # Where z misses the end of a chain, or w its start, they pull the chain apart without end.
        if len(sizes) == SWEEPS:
            t, inputs, sizes = _even_scales(Plant(plant.A, plant.B, dt=plant.dt), least, np.inf)
        size = sizes[-1]
        rate = 1.0 if plant.dt else float(_power_of_two(np.sqrt(np.array(size))))
        reach = np.sqrt(np.sum(driven / t) / (np.count_nonzero(driven) or 1)) / rate
        sight = np.sqrt(np.sum(seen * t) / (np.count_nonzero(seen) or 1) or np.sum(weighted * inputs))
        disturbance, output = _power_of_two(1 / np.array([reach, sight])).tolist()
    return Coordinates(diagonal(_power_of_two(np.sqrt(t))), _power_of_two(np.sqrt(inputs)), disturbance, output, rate)


def by_response(plant: Plant) -> Coordinates:
    """Powers of two from the responses of a dense plant across the range of its poles. They suit a stiff plant.

    The responses from w and u to z, and from w to y, get a size near 1. Each state is seen as well as it is reached.
    """
    origin, n = float(plant.dt > 0), plant.states
    poles = np.linalg.eigvals(change := plant.A - origin * np.eye(n))
    moving = np.abs(poles)[np.abs(poles) > 1e-12 * np.abs(poles).max()]
    rates = np.quantile(moving, [0.2, 0.5, 0.8], method="nearest") if len(moving) else [least_pace(plant, ()) or 1.0]
    inverses = [np.linalg.inv((max(poles.real.max(), 0.0) + rate * (1 + 1j)) * np.eye(n) - change) for rate in rates]

    def typical(left: Array, right: Array, direct: Array | float, axis: int | None) -> Array:
        sizes = np.array([np.linalg.norm(left @ inverse @ right + direct, axis=axis) for inverse in inverses])
        return np.asarray(np.exp(np.log(sizes).mean(axis=0)))

    with np.errstate(all="ignore"):
        size = float(_power_of_two(np.sqrt(typical(plant.C, plant.Bw, plant.Dw, None))))
        Bw, C, unit = plant.Bw / size, plant.C / size, np.eye(n)
        inputs = 1 / _power_of_two(typical(C, plant.B, plant.D / size, 0))
        readings = 1 / _power_of_two(typical(plant.Cy, Bw, plant.Dyw / size, 1))
        reached = typical(unit, np.hstack([Bw, plant.B * inputs]), 0.0, 1)
        seen = typical(np.vstack([C, readings[:, None] * plant.Cy]), unit, 0.0, 0)
        rate = float(_power_of_two(np.exp(np.log(rates).mean())))
        reached, seen = (np.where(a > 0, a, 1 / (rate * b)) for a, b in ((reached, seen), (seen, reached)))
        T = np.diag(_power_of_two(np.sqrt(reached / seen)))
    return Coordinates(T, inputs, 1 / size, 1 / size, 1.0 if plant.dt else rate, readings)


def with_measurements(coordinates: Coordinates, plant: Plant) -> Coordinates:
    """Each measurement gets a row of about unit length."""
    lengths = _squares(multiply(plant.Cy, coordinates.T), 1) + coordinates.disturbance**2 * _squares(plant.Dyw, 1)
    return replace(coordinates, measurements=1 / _power_of_two(np.sqrt(lengths)))


def _reference_gain(plant: Plant, regions: Sequence[Region]) -> Array:
    """The centralized LQR gain. If that misses a pole region, the LQR gain of the plant shifted to that region."""
    gain = lqr_gain(plant, FLOOR)
    for region in regions:
        if region.excess(np.linalg.eigvals(plant.A + plant.B @ gain)).max() >= 0:
            radius = region.radius or 1.0
            A, B = (plant.A - region.centre * np.eye(plant.states)) / radius, plant.B / radius
            gain = lqr_gain(Plant(A, B, plant.Bw, plant.C, plant.D, dt=float(region.radius is not None)), FLOOR)
    return gain


def estimate(plant: Plant, groups: list[Array], objective: str, K: Matrix | None, regions: list[Region]) -> Coordinates:
    """Coordinates that balance the Gramians of the loop with this gain, or else with a centralized LQR gain."""
    coordinates = even_out(plant, regions)
    if isinstance(plant, Measured) and K is not None:
        coordinates = with_measurements(coordinates, plant)
    even, regions = dense_plant(coordinates.plant(plant)), [region.in_unit(coordinates.rate) for region in regions[1:]]
    unit = np.eye(plant.states)
    try:
        with quietly():
            gain = _reference_gain(even, regions) if K is None else dense(coordinates.own_gain(K))
            A, B, C, D, dt = loop_of(even, gain)
            poles = np.linalg.eigvals(A)
            if not (np.abs(poles) - 1 if dt else poles.real).max() < 0:
                return coordinates
            rate = 1.0 if dt else float(np.exp(np.log(np.abs(poles)).mean()))
            pushes, sights = B @ B.T, C.T @ C
            if objective == "stabilize" or not pushes.any() or not sights.any():
                pushes, sights, D = unit, unit, np.zeros((1, 1))
            pairs = (A, pushes), (A.T, sights)
            reach, sight = (gramian(M, S + FLOOR * np.trace(S) / len(S) * unit, dt) for M, S in pairs)
            if objective == "h2":
                size = float(np.sqrt((np.trace(reach @ sights) + np.sum(D**2)) / rate))
            else:
                size = 2 * float(np.sqrt(np.linalg.eigvals(reach @ sight).real.max())) + float(np.linalg.norm(D, 2))
            # With w and z scaled by 1/√size the norm is near 1, and both Gramians change alike.
            T = block_roots(reach / rate, groups, sight * rate)
            if not (np.isfinite(T).all() and 0 < size < np.inf):
                return coordinates
    except (np.linalg.LinAlgError, ValueError):
        return coordinates
    coordinates = coordinates.then(T, size**-0.5, size**-0.5)
    pushes = np.sqrt(_squares(np.linalg.solve(T, even.B) / rate, 0) + _squares(even.D, 0) / size)
    return replace(coordinates, inputs=coordinates.inputs / _power_of_two(pushes), rate=coordinates.rate * rate)


def around_a_gain(plant: Plant, K: Array, free: Array, regions: Sequence[Region]) -> Coordinates:
    """Powers of two for a search near K. Only the loop itself tells the units of a controller's states.

    If the loop is stable, each input then has the same effect on z, and each signal that is read the same size.
    """
    plant = dense_plant(plant)
    found = even_out(Plant(loop_of(plant, K).A, plant.B * free.any(axis=1), dt=plant.dt), regions)
    found = with_measurements(found, plant) if isinstance(plant, Measured) else found
    with quietly(), suppress(np.linalg.LinAlgError, ValueError):
        even = dense_plant(found.plant(plant))
        A, B, C, _, dt = loop_of(even, dense(found.own_gain(K)))
        if decay(A, dt) > 0 and B.any() and C.any():
            pairs = (A, B @ B.T), (A.T, C.T @ C)
            reach, sight = (gramian(M, S + FLOOR * np.trace(S) / len(S) * np.eye(len(S)), dt) for M, S in pairs)
            effects = np.sqrt((even.B * (sight @ even.B)).sum(axis=0) + _squares(even.D, 0))
            size = np.sqrt(np.sum((sight @ B) * B))
            if found.measurements is None:
                found = found.then(np.diag(_power_of_two(np.sqrt(reach.diagonal()))))
            else:
                sizes = np.sqrt((even.Cy @ reach * even.Cy).sum(axis=1))
                found = replace(found, measurements=found.measurements / _power_of_two(sizes))
            return replace(found, inputs=found.inputs * _power_of_two(size / effects))
    return found
