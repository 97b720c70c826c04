"""The sheet of each agent's controller."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import networkx as nx
import numpy as np

from lmikit.control.controllers.gains import owners
from lmikit.control.design import Design, result_of
from lmikit.control.handover.laws import Law, Laws
from lmikit.control.handover.limits import AntiWindup
from lmikit.control.request import Request
from lmikit.errors import InputError
from lmikit.io.code.sheet import NORMS, Sheet, heading, identifier, quoted
from lmikit.support.matrices import Array, dense


def require_runnable(design: Design) -> None:
    result = result_of(design)
    plant = result.request.plant
    if not plant.dt:
        raise InputError(
            "The design is continuous, and code runs in samples. Certify it at a sample time first: "
            "lmikit check DESIGN --discretize DT -o sampled.json, or design.discretize(dt)."
        )


def _feeding(request: Request, laws: Laws, law: Law, M: Array) -> list[Hashable]:
    """List the agents whose inputs reach this matrix of a law through Dyu, in the same sample."""
    if not (request.is_output and abs(request.plant.Dyu).sum()):
        return []
    now = np.flatnonzero(law.late[: len(law.signals)] == 0)
    inputs = (np.abs(M[:, now]) @ np.abs(dense(request.plant.Dyu[law.signals[now]]))).any(axis=0)
    return [laws.network.agents[k] for k in np.unique(owners(laws.network.input_sizes)[inputs])]


def _earlier(request: Request, laws: Laws, own: dict[int, Law]) -> dict[int, list[Hashable]]:
    """Order the agents, each with those that must run before it. If it can be, that also suits their states."""
    numbers = {law.agent: number for number, law in own.items()}
    order, both = nx.empty_graph(list(own), nx.DiGraph), nx.empty_graph(list(own), nx.DiGraph)
    for k, law in own.items():
        order.add_edges_from((numbers[agent], k) for agent in _feeding(request, laws, law, law.system.D))
        both.add_edges_from((numbers[j], k) for j in _feeding(request, laws, law, law.system.B) if j != law.agent)
    if not nx.is_directed_acyclic_graph(order):
        raise InputError(
            "Through Dyu, an agent's input depends on itself in the same sample, which no step function can compute. "
            "Give the plant's input or measurement a filter, so that Dyu is zero, and design again."
        )
    order = both if nx.is_directed_acyclic_graph(both := nx.compose(order, both)) else order
    return {k: [own[j].agent for j in sorted(order.pred[k])] for k in nx.lexicographical_topological_sort(order)}


def _certificate(design: Design, is_single: bool) -> str:
    request = result_of(design).request
    norm = f", and its {NORMS[design.objective]} norm is at most {design.bound!r}" if request.has_norm else ""
    goals = " It also meets all that the design requires." * bool(request.required)
    precision = "rounded to single precision" if is_single else "in double precision"
    stable = "stable, but for the modes that it leaves alone" if design.marginal_modes else "stable"
    stable += " for all values of the intervals" * bool(request.box)
    stable += f" in the mean square at a loss of {request.links.loss!r}" if request.links else ""
    return (
        f"with these coefficients, {precision}, and with all agents running, the loop is {stable}{norm}.{goals} "
        "That is for the linear loop, and leaves out saturation, the time to compute, and the round-off in each step."
    )


def _source(law: Law, place: int) -> str:
    if law.senders[place] == law.agent:
        return "its own"
    late = int(law.late[place])
    return f"from {quoted(law.senders[place])}" + f", exactly {late} sample{'s' * (late > 1)} old" * bool(late)


def _paragraphs(request: Request, laws: Laws, law: Law, is_limited: bool, earlier: list[Hashable]) -> Iterator[str]:
    yield (
        f"Sample time: {law.system.dt!r}, in the plant's unit of time. Call the step function once in each sample, "
        "apply u at once, and hold it until the next. Start with a state of zeros."
    )
    yield (
        f"Sign: u is the plant's input as it stands, as in u = +K{laws.reads}. Do not negate it. All signals are "
        "deviations from the operating point, in the plant's units."
    )
    yield "Setpoints: they are zero unless you pass them, in C by calling the track function in place of step."
    if is_limited:
        yield "Limits: u is clipped, and its integrals then stop where they would only push it further."
    if earlier:
        yield (
            f"Order: in each sample, run it after {', '.join(map(quoted, earlier))}. Those inputs act on its signals "
            "at once, so take its reads after they have been applied."
        )
    if set(_feeding(request, laws, law, law.system.B)) - set(earlier):
        yield (
            "Two calls: its states take in signals that change once its own or a later input is applied. So call it "
            "on a copy of the state to get u, and when all inputs are applied, on the state itself with new reads."
        )
    if law.late.any():
        yield "Delay: the links make the signals late, and this code does not. If one comes early, hold it back."
    if laws.network.loss:
        yield "Loss: pass zeros for a packet that is lost, and not the last values that came."
    if laws.drift(law) == 0:
        yield (
            "Caution: other agents keep copies of its integrators. Start them together, and give them the same "
            "samples, since a difference between the copies never dies out."
        )


def _arrays(request: Request, law: Law, limits: Array) -> Iterator[str]:
    letter, count = request.controller.reads, len(law.signals)
    yield f"It reads these entries of the plant's {letter}:"
    yield from (f"    reads[{k}] = {letter}[{signal}], {_source(law, k)}" for k, signal in enumerate(law.signals))
    yield "It takes these setpoints:"
    for k, number in enumerate(law.setpoints):
        output = f"{letter}[{number}]" if request.tracking is None else f"y[{request.tracking.y[number]}]"
        yield f"    setpoints[{k}] = r[{number}], for {output}, {_source(law, count + k)}"
    yield "It sets these inputs of the plant:"
    for k, (number, limit) in enumerate(zip(law.inputs, limits.tolist(), strict=True)):
        yield f"    u[{k}] = input {number}" + f", clipped to a size of {limit!r}" * (limit < np.inf)


def controller_sheets(design: Design, is_single: bool, limits: object = None) -> list[Sheet]:
    """List the sheets in an order in which the agents can run."""
    result, sheets = result_of(design), []
    request, laws = result.request, Laws(result.request, result.gain)
    guard, own = AntiWindup(request, result.gain, limits), laws.on_machines()
    certificate = f"Certificate: {_certificate(design, is_single)}"
    for number, earlier in _earlier(request, laws, own).items():
        if laws.drift(own[number]):
            raise InputError(
                "Several agents would each keep a copy of an unstable state of this controller, and the copies would "
                "drift apart. Design it without a network to run in one place, or with order= for states of their own."
            )
        guarded = guard.guarded(own[number])
        law, sizes = guarded.law, guarded.limits
        if is_single and (law.system.gain.astype(np.float32) != law.system.gain).any():
            raise InputError("This controller mixes its delay lines with its other states. Write it without --single.")
        paragraphs = *_paragraphs(request, laws, own[number], bool(sizes.min() < np.inf), earlier), certificate
        header = [*heading("controller", law.agent, paragraphs), *_arrays(request, law, sizes)]
        if is_single:  # a limit is never rounded up
            sizes = np.where((short := sizes.astype(np.float32)) > sizes, np.nextafter(short, np.float32(0)), short)
        name, guarded = identifier(number, law.agent), replace(guarded, limits=sizes)
        sheets.append(Sheet(name, header, law.system, "u", is_single, len(law.setpoints), guarded))
    return sheets
