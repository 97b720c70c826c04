"""The entry point of the choice of a communication graph."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, overload

import numpy as np

from lmikit.backend import Backend
from lmikit.control import settings
from lmikit.control.causes import Reason
from lmikit.control.check.extreme_gains import with_warning
from lmikit.control.convex.formulation import require_solvable
from lmikit.control.design import Design, finish
from lmikit.control.goals.goal import Goal
from lmikit.control.links.possible_links import Costs, Links
from lmikit.control.links.selection import Selection, with_all_links
from lmikit.control.links.tradeoff import Tradeoff
from lmikit.control.methods import METHODS
from lmikit.control.request import Request, Result, Run
from lmikit.control.request.arguments import Pattern, Plants, request_from
from lmikit.control.request.coverage import require_plain_plants
from lmikit.control.systems import Network
from lmikit.errors import InputError
from lmikit.model import find_backend
from lmikit.support.clock import Clock
from lmikit.support.matrices import as_count, as_number
from lmikit.support.memory import require_memory, within_memory
from lmikit.support.progress import Progress, reporter
from lmikit.support.threads import one_thread


def _with_possible_links(request: Request) -> Request:
    plant = request.plant
    if not request.has_norm:
        raise InputError('Links are chosen by a norm. Use objective="h2" or "hinf", for a plant with Bw and C.')
    if request.controller.is_central:
        raise InputError('order="full" is centralized, and has no links to choose. Give the order as a number.')
    if plant.states > settings.DENSE_LIMIT:
        raise InputError(f"Choosing links needs the true norm, which is left out past {settings.DENSE_LIMIT} states.")
    reads = plant.measurements if request.is_output else plant.states
    network = request.network or Network.from_mask(np.ones((plant.inputs, reads)))
    request = replace(request.with_network(network), method=METHODS["invariant"])
    if request.is_shaped and not (
        isinstance(request.controller.record().get("controller", ""), str)
        and request.layout.offset[plant.inputs : plant.inputs + request.integrators, :reads].sum() == 0
    ):
        raise InputError(
            'Links can be chosen for a plain gain, and for "pi" or "pid" with no more inputs than signals that they '
            "read. An expression fixes its own links: give it to lk.synthesize."
        )
    if not request.graph.edges:
        raise InputError(
            "The network has no edges, so there are no links to choose. Give it those that are possible, such as "
            "nx.complete_graph(agents)."
        )
    entries = int(request.gain_pattern.sum())
    require_memory(40.0 * entries**2, f"Choosing among {entries} entries of the gain", "Give fewer possible links.")
    require_solvable(request)
    return request


def _finished(result: Result, clock: Clock) -> Design:
    return finish(with_warning(result, Reason.SET_LIMIT()), clock, "the choice of links")


def _tradeoff(links: Links, full: Result, run: Run) -> Tradeoff:
    unit = "links" if links.are_alike else "cost"
    if not full:
        return Tradeoff({}, None, full.message, unit)
    results = Selection(links, full, run).curve()
    designs = {
        round(cost) if links.are_alike else cost: _finished(result, run.clock) for cost, result in results.items()
    }
    missed = f"No design reaches gamma. With all links, the bound is {full.bound:.6g}."
    remarks = [str(Reason.HEURISTIC()) if designs else missed]
    remarks += [f"No graph has a norm below {full.lower_bound:.6g}."] if full.lower_bound else []
    remarks += [str(Reason.CUT_SHORT())] * run.clock.has_cut_short
    return Tradeoff(designs, full.lower_bound, " ".join(remarks), unit)


@overload
def sparsify(plant: Plants, network: Pattern = None, *, links: float, **options: Any) -> Design: ...
@overload
def sparsify(plant: Plants, network: Pattern = None, *, within: float, **options: Any) -> Design: ...
@overload
def sparsify(plant: Plants, network: Pattern = None, **options: Any) -> Tradeoff: ...
def sparsify(  # type: ignore[misc]
    plant: Plants, network: Pattern = None,
    *, links: float | None = None, within: float | None = None, costs: Costs = None, both_ways: bool = False,
    objective: str | Goal | None = None, gamma: float | None = None, decay_rate: float | None = None,
    pole_disk: tuple[float, float] | None = None, gain_limit: float | None = None, feedback: str = "state",
    order: int = 0, backend: str | Backend | None = None, time_limit: float | None = None, progress: Progress = False,
    require: Iterable[Goal] = (), controller: str | None = None, marginal_modes: str = "stabilize",
) -> Design | Tradeoff:  # fmt: skip
    """Choose the links of the communication graph, by a heuristic, and certify a controller on them.

    Parameters
    ----------
    plant
        A plant, or the vertices of a polytope.
    network
        The links that are possible. A link lets one agent read another, so an undirected edge offers two. An agent's
        own states are free. With None, each entry of K is a link.
    links
        The most links to keep; where they have costs, the most that they may cost together.
    within
        Keep as few links as leave the norm within this share, such as 0.01, of that with all of them.
    costs
        A dict by (reader, read), or a matrix by agents; for None or a mask, a matrix like K. A pair in a dict also
        gives the cost of the way back, unless that is listed too. The default cost is 1.
    both_ways
        Each link runs both ways, and counts once, at the larger of its two costs.
    objective, gamma, decay_rate, pole_disk, gain_limit, require, marginal_modes
        As for ``synthesize``. The objective must be a norm.
    feedback, order, controller
        As for ``synthesize``. The order is a number, and the controller ``"pi"`` or ``"pid"``.
    backend, time_limit, progress
        As for ``synthesize``.

    Returns
    -------
    Design or Tradeoff
        With ``links`` or ``within``, a design whose ``network`` is the chosen graph. With neither, the whole trade-off.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> len(lk.sparsify(plant, nx.path_graph(2), objective="h2", links=1).network.edges)
    1
    """
    clock = Clock(time_limit)
    if links is not None and within is not None:
        raise InputError("Give either links or within, or neither for the whole trade-off.")
    if links is not None:
        links = as_count(links, "links") if costs is None else as_number(links, "links", least=0)
    within = None if within is None else as_number(within, "within", least=0)
    request = request_from({**locals(), "within": None})
    require_plain_plants(request, "lk.sparsify")
    possible = Links(_with_possible_links(request), costs, both_ways=bool(both_ways))
    if backend not in (None, "auto"):
        find_backend(backend)
    with within_memory("The choice of links"), one_thread(), reporter(progress, "sparsify") as report:
        run = Run(backend, clock, report)
        with clock.enforced():
            design = with_all_links(possible, run.share(settings.HALF_TIME))
        if not design:
            design = design.preceded_by(Reason.NONE_WITH_ALL())
        if links is None and within is None:
            return _tradeoff(possible, design, run)
        route = design.route
        if design:
            selection = Selection(possible, design, run)
            design = selection.cheapest(within or 0.0) if links is None else selection.within_budget(links)
        return _finished(replace(design, route=route), clock)
