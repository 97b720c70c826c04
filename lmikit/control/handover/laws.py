"""Cut a controller up by agent. Each gets the states that lead to its inputs, and its neighbours' signals."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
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

    After the signals, it reads the ``setpoints`` with these numbers. Each that it reads has its ``sender``, and is
    ``late`` by so many samples when the system gets it.
    """

    agent: Hashable
    system: Controller
    signals: Array
    senders: tuple[Hashable, ...]
    late: Array
    inputs: Array
    states: Array  # their numbers in the whole controller
    setpoints: Array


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


def on_errors(law: Law) -> Law:
    """Give each signal a setpoint, so that the law acts on their differences."""
    own = law.system
    system = replace(own, B=np.hstack([own.B, -own.B]), D=np.hstack([own.D, -own.D]))
    return replace(law, system=system, senders=law.senders * 2, late=np.tile(law.late, 2), setpoints=law.signals)


def by_input(law: Law) -> Law:
    """Give each input its own copy of the states that lead to it."""
    own = law.system
    parts = [_reached(sp.csr_array(own.A), np.flatnonzero(row)) for row in own.C]
    A = scipy.linalg.block_diag(*(own.A[np.ix_(each, each)] for each in parts))
    C = scipy.linalg.block_diag(*(row[None, each] for row, each in zip(own.C, parts, strict=True)))
    kept = np.concatenate(parts)
    return replace(law, system=replace(own, A=A, B=own.B[kept], C=C), states=law.states[kept])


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
        self._setters = np.zeros(0, int)  # the agent of each setpoint
        if request.tracking is not None:
            first = (np.array(request.tracking.rows) != 0).argmax(axis=1)
            self._setters = self._owners[list(request.tracking.y) if request.is_output else first]
        self._signals, self._inputs = (
            np.cumsum([0, *sizes]) for sizes in (self.network.state_sizes, self.network.input_sizes)
        )

    def neighbours(self, number: int) -> Array:
        return np.sort(self._adjacency[[number]].indices) if self.is_bound else np.arange(len(self.network.agents))

    def _law(self, agent: Hashable, read: Array, inputs: Array) -> Law:
        signals = ranges(self._signals[read], np.diff(self._signals)[read])[0]
        setpoints, states = np.flatnonzero(np.isin(self._setters, read)), _reached(self._A, self._C[inputs].indices)
        columns = np.append(signals, len(self._owners) + setpoints)
        A, B = dense(self._A[states][:, states]), dense(self._B[states][:, columns])
        system = Controller(A, B, dense(self._C[inputs][:, states]), dense(self._D[inputs][:, columns]), self._dt)
        senders = tuple(self.network.agents[k] for k in (*self._owners[signals], *self._setters[setpoints]))
        return _pruned(Law(agent, system, signals, senders, np.zeros(len(senders), int), inputs, states, setpoints))

    def of(self, number: int) -> Law:
        """It takes the present signals, and holds the delay lines of the links."""
        inputs = np.arange(*self._inputs[number : number + 2])
        return self._law(self.network.agents[number], self.neighbours(number), inputs)

    def _with_setpoints(self, law: Law) -> Law:
        return law if len(self._setters) else on_errors(law)

    def on_machines(self) -> dict[int, Law]:
        """List the laws of the agents with inputs as they run: with setpoints, and on signals that are late already."""
        delay, numbers = self.network.delay * self.is_bound, np.flatnonzero(self.network.input_sizes).tolist()
        return {number: self._with_setpoints(without_lines(self.of(number), delay)) for number in numbers}

    def in_one_place(self) -> Law:
        return self._with_setpoints(self._law(None, np.arange(len(self.network.agents)), np.arange(self._inputs[-1])))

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
