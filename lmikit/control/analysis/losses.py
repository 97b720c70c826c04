"""Loops whose links lose packets: their second moments, and the loss that they stand.

Each directed link fails on its own in each sample, and what is lost counts as zero. So the gain is its mean, plus a
part for each link that is uncorrelated with all else. Those parts act on the mean loop as a noise on the inputs, whose
covariance has a block for each agent. The moments follow from one Lyapunov equation for each entry of those blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmikit.control.analysis.norms import gramian
from lmikit.control.systems.feedback import loop_of, measured
from lmikit.control.systems.plant import Plant
from lmikit.support.matrices import Array, dense

SCAN, BISECTIONS = 50, 24  # of the losses up to 1


@dataclass(frozen=True, eq=False)
class Links:
    """The share that is lost, and the agent that owns each row and each column of the gain."""

    loss: float
    readers: Array
    senders: Array

    @cached_property
    def foreign(self) -> Array:
        """A mask of the entries that can be lost."""
        return np.asarray(self.readers[:, None] != self.senders)

    def mean(self, K: Array) -> Array:
        return np.asarray(K - self.loss * self.foreign * K)

    def parts(self, K: Array) -> Iterator[Array]:
        """Yield the gain of each link that it uses."""
        rows, cols = np.nonzero(K * self.foreign)
        for reader, sender in sorted(set(zip(self.readers[rows], self.senders[cols], strict=True))):
            yield K * np.outer(self.readers == reader, self.senders == sender)


def _is_contracting(M: Array) -> bool:
    return bool(np.abs(np.linalg.eigvals(M)).max(initial=0) < 1)


class Moments:
    """Those of one plant under one gain."""

    def __init__(self, plant: Plant, K: Array, links: Links) -> None:
        self.plant, self.links, self.loop = measured(plant), links, loop_of(plant, links.mean(K)).dense()
        self.lost, self.variance = links.foreign * K, links.loss * (1 - links.loss)
        self.own_inputs, self.own_signals = (each[:, None] == each for each in (links.readers, links.senders))
        is_noisy = np.abs(self.lost).sum(axis=1) > 0
        self.entries = np.nonzero(np.triu(self.own_inputs) & np.outer(is_noisy, is_noisy))

    def _noise(self, Y: Array) -> Array:
        """Give the covariance of the noise on the inputs, for that of the measurements."""
        return np.asarray(self.variance * self.own_inputs * (self.lost @ (self.own_signals * Y) @ self.lost.T))

    def _price(self, R: Array) -> Array:
        """Give the weight on the measurements that this noise causes, for the weight on the inputs."""
        return np.asarray(self.variance * self.own_signals * (self.lost.T @ (self.own_inputs * R) @ self.lost))

    def _block(self, values: Array) -> Array:
        upper = np.zeros(self.own_inputs.shape)
        upper[self.entries] = values
        return np.asarray(upper + np.triu(upper, 1).T)

    @cached_property
    def _round_trip(self) -> Array:
        """The map from the noise on the inputs to the noise that it causes in turn."""
        B, Cy, units = self.plant.B, self.plant.Cy, np.eye(len(self.entries[0]))
        states = (gramian(self.loop.A, B @ self._block(unit) @ B.T, self.loop.dt) for unit in units)
        return np.reshape([self._noise(Cy @ X @ Cy.T)[self.entries] for X in states], units.shape).T

    @cached_property
    def is_stable(self) -> bool:
        """Whether the second moments die out."""
        return _is_contracting(self.loop.A) and _is_contracting(self._round_trip)

    @cached_property
    def reach(self) -> Array:
        """The stationary covariance of the state."""
        plant, (A, B, _, _, dt), trip = self.plant, self.loop, self._round_trip
        first = gramian(A, B @ B.T, dt)
        noise = self._noise(plant.Cy @ first @ plant.Cy.T + plant.Dyw @ plant.Dyw.T)[self.entries]
        return first + gramian(
            A, plant.B @ self._block(np.linalg.solve(np.eye(len(trip)) - trip, noise)) @ plant.B.T, dt
        )

    def sight(self, weight: Array, on_inputs: Array | float = 0.0) -> Array:
        """Find the expected cost to go, under these weights on the state and on the noise of the inputs."""
        plant, A, dt, trip = self.plant, self.loop.A, self.loop.dt, self._round_trip
        counts = 2.0 - np.equal(*self.entries)
        first = (plant.B.T @ gramian(A.T, weight, dt) @ plant.B + on_inputs)[self.entries]
        R = self._block(np.linalg.solve(np.eye(len(trip)) - trip.T, counts * first) / counts)
        return gramian(A.T, weight + plant.Cy.T @ self._price(R) @ plant.Cy, dt)

    @cached_property
    def cost(self) -> Array:
        """The expected sum of |z|² that is to come, as a form in the state."""
        return self.sight(self.loop.C.T @ self.loop.C, self.plant.D.T @ self.plant.D)

    def square(self, P: Array) -> float:
        """Bound the stationary E|z|² by a P that is at least the cost."""
        plant, (_, B, _, D, _) = self.plant, self.loop
        price = self._price(plant.B.T @ P @ plant.B + plant.D.T @ plant.D)
        return float(np.sum((P @ B) * B) + np.sum(D**2) + np.sum((price @ plant.Dyw) * plant.Dyw))

    @property
    def norm(self) -> float:
        return max(self.square(self.cost), 0.0) ** 0.5 if self.is_stable else np.inf

    def slope(self) -> tuple[float, Array]:
        """Give the norm with its gradient in the gain."""
        if not 0 < (norm := self.norm) < np.inf:
            raise np.linalg.LinAlgError("the loop is not stable in the mean square")
        plant, (A, B, C, D, _), X, pushed = self.plant, self.loop, self.reach, self.plant.B.T @ self.cost
        by_mean = (plant.D.T @ C + pushed @ A) @ X @ plant.Cy.T + (pushed @ B + plant.D.T @ D) @ plant.Dyw.T
        R, Y = pushed @ plant.B + plant.D.T @ plant.D, plant.Cy @ X @ plant.Cy.T + plant.Dyw @ plant.Dyw.T
        by_noise = self.variance * (self.own_inputs * R) @ self.lost @ (self.own_signals * Y)
        return norm, (self.links.mean(by_mean) + self.links.foreign * by_noise) / norm


def largest_loss(plant: Plant, K: Array, links: Links) -> float | None:
    """Find the loss at which the loop stops being stable, going up from that of the links, or else from zero."""

    def stands(loss: float) -> bool:
        return Moments(plant, dense(K), replace(links, loss=loss)).is_stable

    if (low := next(filter(stands, (links.loss, 0.0)), None)) is None:
        return None
    for high in np.linspace(low, 1, SCAN + 1)[1:].tolist():
        if not stands(high):
            for _ in range(BISECTIONS):
                low, high = (middle, high) if stands(middle := (low + high) / 2) else (low, middle)
            break
        low = high
    return low
