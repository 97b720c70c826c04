"""The sheet of each agent's observer. It keeps the estimates of its own states, and reads those that act on them."""

import numpy as np

from lmikit.control.controllers.gains import owners
from lmikit.control.design import result_of
from lmikit.control.observers import Observer
from lmikit.control.systems import Controller
from lmikit.control.systems.network import is_mask
from lmikit.errors import InputError
from lmikit.io.code.sheet import NORMS, Sheet, heading, identifier, quoted
from lmikit.support.matrices import dense


def _paragraphs(observer: Observer) -> list[str]:
    norm = f", and its {NORMS[observer.dual.objective]} norm is at most {observer.bound!r}" if observer.bound else ""
    return [
        f"Sample time: {observer.plant.dt!r}, in the plant's unit of time. Call the step function once in each sample, "
        "with the y and u of that sample. It gives the estimates for the next sample, which is when other agents read "
        "them. Start with zeros, or with a first guess as the state. All signals are deviations from the operating "
        "point.",
        f"Certificate: with all agents running, the error is stable{norm}. That leaves out the round-off.",
    ]


def observer_sheets(observer: Observer) -> list[Sheet]:
    plant, L, graph, sheets = observer.plant, dense(observer.L), result_of(observer.dual).request.graph, []
    if not plant.dt:
        raise InputError("The observer is continuous, and code runs in samples. Design it for plant.discretize(dt).")
    A, (m, p) = dense(plant.A) - L @ dense(plant.Cy), (plant.inputs, plant.measurements)
    whole, holders = np.hstack([L, dense(plant.B) - L @ dense(plant.Dyu), A]), owners(graph.state_sizes)
    holders, gauges = 0 * holders if is_mask(graph) else holders, owners(graph.input_sizes)
    for number in np.unique(holders).tolist():
        own, agent = np.flatnonzero(holders == number), 0 if is_mask(graph) else graph.agents[number]
        read = np.setdiff1d(np.flatnonzero(whole[own].any(axis=0)), p + m + own)
        names = [f"y[{k}], measured by {quoted(graph.agents[sender])}" for k, sender in enumerate(gauges)]
        names += [f"u[{k}], as it was applied" for k in range(m)]
        names += [f"the estimate of x[{k}], from {quoted(graph.agents[sender])}" for k, sender in enumerate(holders)]
        header = [
            *heading("observer", agent, _paragraphs(observer)),
            "It reads:",
            *(f"    reads[{k}] = {names[column]}" for k, column in enumerate(read)),
            "It gives:",
            *(f"    estimates[{k}] = the estimate of x[{state}]" for k, state in enumerate(own)),
        ]
        step, into = A[np.ix_(own, own)], whole[np.ix_(own, read)]
        system = Controller(step, into, step, into, plant.dt)
        sheets.append(Sheet(identifier(number, agent, "observer"), header, system, "estimates"))
    return sheets
