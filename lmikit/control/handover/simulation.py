"""Run a design as its agents would: each with its own law and limits, over links that are late or lose packets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.control.goals.poles import Stability
from lmikit.control.handover.laws import Laws
from lmikit.control.handover.limits import AntiWindup
from lmikit.control.request import Request
from lmikit.control.systems import Plant
from lmikit.control.systems.feedback import changed
from lmikit.control.systems.regions import as_rates
from lmikit.errors import InputError
from lmikit.support.matrices import Array, Matrix, as_count, as_matrix, as_number, compact, dense, identity
from lmikit.support.memory import require_memory

POINTS, MOST_SAMPLES = 501, 20_000  # of a run whose times are not given
MOST_PASSES = 10_000  # around a loop through Dyu


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A run of the closed loop. Each array has a row for each time.

    Attributes
    ----------
    t
        The times.
    x, y, u, z
        The plant's states, measurements, clipped inputs and outputs. If it has no Cy, y is x.
    r
        The setpoints.
    """

    t: Array
    x: Array
    y: Array
    u: Array
    z: Array
    r: Array

    def __repr__(self) -> str:
        return f"<Simulation: {len(self.t)} times from {self.t[0]:g} to {self.t[-1]:g}>"


def _duration(request: Request, K: Matrix) -> float:
    if request.tracking is not None and request.tracking.settling:
        return 2.5 * request.tracking.settling
    if request.is_large:
        raise InputError("A large design does not know its slowest pole. Give the times.")
    dt, poles = request.plant.dt, np.linalg.eigvals(request.feedbacks(Stability(), K)[0][0].loop.A)
    duration = 6 / abs(as_rates(poles, dt > 0).real.max() or 1.0)
    return float(np.clip(duration, 10, MOST_SAMPLES) * dt if dt else duration)


def _times(given: Any, dt: float) -> Array:
    if np.ndim(given) == 0:
        end = as_number(given, "The duration", least=0, exclusive=True)
        require_memory(8 * end / (dt or end), "This run", "Make it shorter.")
        return dt * np.arange(np.floor(end / dt + 1e-9) + 1) if dt else np.linspace(0, end, POINTS)
    times = dense(as_matrix(given, "times")).ravel()
    if not len(times) or (np.diff(times) <= 0).any():
        raise InputError("The times must rise. Give them as from np.arange, or give one number for the duration.")
    if dt and np.abs((samples := (times - times[0]) / dt) - samples.round()).max() > 1e-6:
        raise InputError(f"The design has the sample time {dt:g}, so the times must be whole samples apart.")
    return times


def _rows(given: Any, name: str, count: int, width: int) -> Array:
    """Read one number for all, one row for all times, or a row for each time."""
    values = dense(as_matrix(0.0 if given is None else given, name))
    values = values.reshape(-1, 1) if width == 1 and values.size == count else values
    values = values.ravel() if values.size in (1, width) else values
    if values.shape not in ((1,), (width,), (count, width)):
        many = f", or one such row for each of the {count} times" * (count > 1)
        raise InputError(f"{name} has the shape {values.shape}. Give {width} number{'s' * (width != 1)}{many}.")
    return np.broadcast_to(values, (count, width))


class _Agents:
    """The laws of all agents side by side. What they read is picked from the plant's signals and the setpoints."""

    def __init__(self, request: Request, K: Matrix, plant: Plant, limits: Any) -> None:
        laws, guard = Laws(request, K), AntiWindup(request, K, limits)
        own = list(laws.on_machines().values())
        parts = list(map(guard.guarded, [laws.in_one_place()] if any(map(laws.drift, own)) else own))
        blocks = [[getattr(each.law.system, name) for each in parts] for name in "ABCD"]
        undoing = zip(*(np.hsplit(each.undo, [len(each.law.senders)]) for each in parts), strict=True)
        self.A, self.B, self.C, self.D, self.undo_reads, self.undo_states, self.reset = (
            compact(sp.block_diag(list(map(sp.csr_array, each)), "csr"))
            for each in (*blocks, *undoing, [each.reset for each in parts])
        )
        self.rate = 1.0 if plant.dt else guard.rate
        self.limits, self.plant = guard.limits, plant
        own = [each.law for each in parts]
        self.picks = np.concatenate([np.append(law.signals, plant.measurements + law.setpoints) for law in own])
        self.late, links = np.concatenate([law.late for law in own]), dict[tuple[object, object], int]()
        pairs = [(law.agent, sender) for law in own for sender in law.senders]
        self.links = np.array([links.setdefault(pair, len(links)) for pair in pairs], int)
        self.losses = np.array([laws.network.loss * (reader != sender) for reader, sender in links])
        signals = plant.measurements + (request.setpoints or plant.measurements)
        self.direct = sp.diags_array(1.0 * (self.late == 0)) @ sp.eye_array(signals, format="csr")[self.picks]
        self.through = (
            dense(self.D @ self.direct[:, : plant.measurements] @ plant.Dyu) if abs(plant.Dyu).sum() else None
        )

    def inputs(self, wanted: Array) -> Array:
        """Clip what the laws give. Through Dyu, each input may add to what the others read."""
        limits, M = self.limits, self.through
        if M is None:
            return np.asarray(wanted.clip(-limits, limits))
        u = np.linalg.solve(np.eye(len(M)) - M, wanted)
        for number in range(MOST_PASSES):
            step = (wanted + M @ u).clip(-limits, limits) - u
            if (np.abs(step) <= 1e-13 * (np.abs(wanted) + np.abs(M) @ np.abs(u))).all():
                return np.asarray(u.clip(-limits, limits))
            u = u + (step if number <= len(M) else step / (1 + np.abs(M).sum(axis=1).max()) ** 2)
        raise InputError("With these limits, the loop through Dyu does not settle within a sample. Filter u or y.")

    def step(self, state: Array, w: Array, r: Array, past: Any = 0.0, arrives: Any = 1.0) -> tuple[Array, Array, Array]:
        """Give the next state of the plant and the agents, or its derivative; with u, and all signals of this time."""
        plant, (x, own) = self.plant, np.split(state, [self.plant.states])
        signals = np.append(plant.Cy @ x + plant.Dyw @ w, r)
        reads = (self.direct @ signals + past) * arrives
        u = self.inputs(wanted := self.C @ own + self.D @ reads)
        if self.through is not None:
            change = np.append(plant.Dyu @ u, 0 * r)
            signals, reads, wanted = signals + change, reads + self.direct @ change, wanted + self.through @ u
        undo = self.undo_reads @ reads + self.undo_states @ own
        undo = (self.rate * (u - wanted)).clip(np.minimum(undo, 0), np.maximum(undo, 0))
        own = self.A @ own + self.B @ reads + self.reset @ undo
        return np.append(plant.A @ x + plant.B @ u + plant.Bw @ w, own), u, signals


def _in_samples(agents: _Agents, times: Array, state: Array, w: Array, r: Array, seed: int) -> tuple[Array, Array]:
    """Each row of w and r is held until the next time."""
    samples, random = ((times - times[0]) / agents.plant.dt).round().astype(int), np.random.default_rng(seed)
    history, states, inputs = np.zeros((agents.late.max(initial=0) + 1, agents.direct.shape[1])), [], []
    for row, count in enumerate(np.diff(samples, append=samples[-1] + 1)):
        for number in range(count):
            history = np.roll(history, 1, axis=0)
            past = history[agents.late, agents.picks] * (agents.late > 0)
            arrives = (random.random(len(agents.losses)) >= agents.losses)[agents.links]
            after, u, history[0] = agents.step(state, w[row], r[row], past, arrives)
            if not number:
                states.append(state)
                inputs.append(u)
            state = after
    return np.array(states), np.array(inputs)


def _in_continuous_time(agents: _Agents, times: Array, state: Array, w: Array, r: Array) -> tuple[Array, Array]:
    """Between two times, w and r change linearly."""
    from scipy.integrate import solve_ivp
    from scipy.signal import lsim

    given, gaps = np.hstack([w, r]), np.diff(times)
    require_memory(40.0 * (len(state) + given.shape[1]) ** 2, "This run", "Sample the design first.")

    def change(x: Array, row: Array) -> Array:
        return agents.step(x, *np.split(row, [w.shape[1]]))[0]

    def slope(time: float, x: Array) -> Array:
        k = int(np.clip(np.searchsorted(times, time) - 1, 0, len(gaps) - 1))
        return change(x, given[k] + (given[k + 1] - given[k]) * (time - times[k]) / gaps[k])

    if not len(gaps):
        states = state[None]
    elif np.isinf(agents.limits).all() and np.ptp(gaps) <= 1e-9 * gaps[0]:
        AB = np.transpose([change(*np.split(unit, [len(state)])) for unit in np.eye(len(state) + given.shape[1])])
        A, B = np.hsplit(AB, [len(state)])
        states = lsim((A, B, 0 * A[:1], 0 * B[:1]), given, times - times[0], state)[2].reshape(len(times), -1)
    else:
        longest, size = gaps.min() if np.ptp(given, axis=0).any() else np.inf, np.abs([*state, *given.flat]).max()
        accuracy = {"rtol": 1e-9, "atol": 1e-12 * (size or 1.0), "max_step": longest}
        found = solve_ivp(slope, times[[0, -1]], state, "LSODA", times, **accuracy)
        if not found.success:
            raise InputError(
                f"The run breaks off at the time {found.t[-1]:g}, where it has diverged. Raise the limits."
            )
        states = found.y.T
    return states, np.array([agents.step(*each)[1] for each in zip(states, w, r, strict=True)])


def simulate(
    request: Request, K: Matrix, times: Any, setpoints: Any, w: Any, x0: Any, limits: Any, plant: Any, seed: int
) -> Simulation:
    own = request.plant
    plant = own if plant is None else plant
    sizes = ("states", "inputs", "dt", *["measurements"] * request.is_output)
    if type(plant) is not Plant or any(getattr(plant, name) != getattr(own, name) for name in sizes):
        raise InputError(f"plant must be a plain lk.Plant with the sizes and the sample time of {own!r}.")
    whole = changed(plant, Cy=identity(plant.states), Dyw=None, Dyu=None)
    read, shown = plant if request.is_output else whole, plant if plant.measurements else whole
    agents, t = _Agents(request, K, read, limits), _times(_duration(request, K) if times is None else times, plant.dt)
    require_memory(
        40.0 * len(t) * (plant.states + agents.A.shape[0] + plant.C.shape[0]), "This run", "Use fewer times."
    )
    r = _rows(setpoints, "setpoints", len(t), request.setpoints or read.measurements)
    w, state = _rows(w, "w", len(t), plant.Bw.shape[1]), np.zeros(plant.states + agents.A.shape[0])
    state[: plant.states] = _rows(x0, "x0", 1, plant.states)[0]
    with np.errstate(all="ignore"):  # an unstable plant may run away from its limits
        arguments = agents, t, state, w, r
        states, u = _in_samples(*arguments, as_count(seed, "seed")) if plant.dt else _in_continuous_time(*arguments)
        x = states[:, : plant.states]
        y, z = x @ shown.Cy.T + w @ shown.Dyw.T + u @ shown.Dyu.T, x @ plant.C.T + w @ plant.Dw.T + u @ plant.D.T
    return Simulation(t, x, y, u, z, r.copy())
