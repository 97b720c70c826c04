"""Cut a controller up by agent. Each gets the states that lead to its inputs, and its neighbours' signals."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lmikit.control.controllers.gains import owners
from lmikit.control.request import Request
from lmikit.control.systems import Controller, Network
from lmikit.control.systems.network import on_measurements
from lmikit.support.matrices import Array, Matrix, Sparse, dense, ranges

SETTLED = 1e-9  # beside the controller's pace, a pole that lies further inside than this forgets its start


@dataclass(frozen=True)
class Law:
    """A ``system`` from the ``signals`` that an agent reads to its ``inputs``, both by their numbers in the plant.

    Each signal has its ``sender``, and is ``late`` by so many samples when the system gets it.
    """

    agent: Hashable
    system: Controller
    signals: Array
    senders: tuple[Hashable, ...]
    late: Array
    inputs: Array
    states: Array  # their numbers in the whole controller


def _reached(step: Sparse, first: Array) -> Array:
    """The columns to which the rows of a square pattern lead from the first ones, with those."""
    found = new = np.unique(first)
    while len(new := np.setdiff1d(step[new].indices, found)):
        found = np.union1d(found, new)
    return found


def _pruned(law: Law) -> Law:
    """Without the states that no signal drives. They stay at zero."""
    own = law.system
    kept = _reached(sp.csr_array(own.A.T), np.flatnonzero(own.B.any(axis=1)))
    system = Controller(own.A[np.ix_(kept, kept)], own.B[kept], own.C[:, kept], own.D, own.dt)
    return replace(law, system=system, states=law.states[kept])


def without_lines(law: Law, delay: int) -> Law:
    """The law for signals that the links have made late already. Its response to those starts that much sooner."""
    own, is_foreign = law.system, np.array([sender != law.agent for sender in law.senders], bool)
    B, D = own.B.copy(), own.D.copy()
    for _ in range(delay):
        D[:, is_foreign], B[:, is_foreign] = own.C @ B[:, is_foreign], own.A @ B[:, is_foreign]
    return _pruned(replace(law, system=replace(own, B=B, D=D), late=delay * is_foreign))


class Laws:
    """Those of one design. Each agent reads all if no network binds the gain. Without one, there is one agent."""

    def __init__(self, request: Request, K: Matrix) -> None:
        plant, network = request.plant, request.network
        whole = Controller.of_gain(sp.csr_array(K), request.order, plant.dt)
        self._A, self._B, self._C, self._D = map(sp.csr_array, (whole.A, whole.B, whole.C, whole.D))
        self._dt = plant.dt
        self.is_bound, self.reads = request.method.is_bound, request.controller.reads
        self.network: Network = (
            request.graph if network is None else on_measurements(network, plant) if request.is_output else network
        )
        self._adjacency, self._owners = self.network.adjacency, owners(self.network.state_sizes)
        self._signals, self._inputs = (
            np.cumsum([0, *sizes]) for sizes in (self.network.state_sizes, self.network.input_sizes)
        )

    def neighbours(self, number: int) -> Array:
        return np.sort(self._adjacency[[number]].indices) if self.is_bound else np.arange(len(self.network.agents))

    def of(self, number: int) -> Law:
        """It takes the present signals, and holds the delay lines of the links."""
        agents, read = self.network.agents, self.neighbours(number)
        signals = ranges(self._signals[read], np.diff(self._signals)[read])[0]
        inputs = np.arange(*self._inputs[number : number + 2])
        states = _reached(self._A, self._C[inputs].indices)
        A, B = dense(self._A[states][:, states]), dense(self._B[states][:, signals])
        system = Controller(A, B, dense(self._C[inputs][:, states]), dense(self._D[inputs][:, signals]), self._dt)
        senders = tuple(agents[owner] for owner in self._owners[signals])
        return _pruned(Law(agents[number], system, signals, senders, np.zeros(len(signals), int), inputs, states))

    @cached_property
    def _holders(self) -> Array:
        """For each state, how many agents need it."""
        counts = np.zeros(self._A.shape[0], int)
        for start, stop in zip(self._inputs[:-1], self._inputs[1:], strict=True):
            counts[_reached(self._A, self._C[start:stop].indices)] += 1
        return counts

    def drift(self, law: Law) -> float | None:
        """If other agents keep copies of its states, how fast a difference between those grows; None if it dies out.

        That is 0 for an integrator.
        """
        shared = np.flatnonzero(self._holders[law.states] > 1)
        poles = np.linalg.eigvals(law.system.A[np.ix_(shared, shared)])
        growth = np.abs(poles) - 1 if law.system.dt else poles.real
        noise = SETTLED * np.abs(law.system.A).max(initial=0)
        return None if (growth < -noise).all() else float(growth.max() if growth.max() > noise else 0.0)
