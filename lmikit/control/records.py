"""Requests and setups as plain documents, for saved designs and for the maps of exports.

These layouts are stored by users. Changing one takes a new format version and a migration.
"""

from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.methods import GIVEN, Recipe
from lmikit.control.request import Request
from lmikit.control.request.arguments import make_request
from lmikit.control.systems import Network
from lmikit.control.systems.plant import ALL_MATRICES, MATRICES, Plant
from lmikit.control.systems.uncertain import Uncertain
from lmikit.control.templates.vertex import Setup
from lmikit.model import Box
from lmikit.support.documents import Document, decode_matrix
from lmikit.support.matrices import Matrix, as_number, triplets

_OPTIONS = ("objective", "method", "form", "lyapunov", "gamma", "decay_rate", "pole_disk")
_LATER: Document = {
    "within": None,
    "gain_limit": None,
    "feedback": "state",
    "order": 0,
}  # stored only where they differ
_LATER |= {"require": (), "controller": None, "marginal_modes": "stabilize"}


def matrix_record(matrix: Matrix) -> Matrix:
    """A list of rows cannot hold the shape of an empty matrix, so those are stored as sparse."""
    return sp.csr_array(matrix) if 0 in matrix.shape else matrix


def label_record(agent: object) -> object:
    """JSON has no tuples, and no objects: those become lists, and text."""
    if isinstance(agent, tuple):
        return [label_record(part) for part in agent]
    agent = agent.item() if isinstance(agent, np.generic) else agent
    return agent if isinstance(agent, str | int) or (isinstance(agent, float) and np.isfinite(agent)) else str(agent)


def read_label(label: Any) -> Any:
    return tuple(map(read_label, label)) if isinstance(label, list) else label


def _network_record(network: Network, is_output: bool) -> Document:
    rows, cols, _ = triplets(network.adjacency)
    return {
        "agents": [label_record(agent) for agent in network.agents],
        "reads": np.column_stack([rows, cols])[rows != cols],
        "state_sizes": network.state_sizes,
        "input_sizes": network.input_sizes,
        "cliques": network.cover,
        **({"measurement_sizes": network.measurement_sizes} if is_output else {}),
        **({"delay": network.delay} if network.delay else {}),
        **({"loss": network.loss} if network.loss else {}),
    }


def _network(record: Document) -> Network:
    agents, cover = [read_label(label) for label in record["agents"]], record["cliques"]
    graph, agent = nx.empty_graph(agents, nx.DiGraph), dict(enumerate(agents))
    graph.add_edges_from((agent[i], agent[j]) for i, j in record["reads"])
    cliques = cover if isinstance(cover, str) else [[agent[i] for i in clique] for clique in cover]
    sizes = {name: record.get(name) for name in ("state_sizes", "input_sizes", "measurement_sizes")}
    return Network(graph, cliques=cliques, **sizes, delay=record.get("delay", 0), loss=record.get("loss", 0.0))


def version_of(request: Request) -> int:
    """The oldest version of the formats that can hold it."""
    if request.box or request.links or request.setpoints:
        return 5
    has_goals = any(goal.is_public for goal in request.required) or not request.is_plain
    if has_goals or not request.method.is_built_in or (request.network and request.network.delay):
        return 3
    return 2 if request_options(request).keys() & _LATER.keys() else 1


def request_options(request: Request) -> Document:
    """Their order, and leaving out the later ones that have their defaults, keeps the hashes of stored sweeps."""
    method = request.method
    given = request.arguments() | {"method": method.name, "form": method.form, "lyapunov": method.lyapunov}
    later = {name: given[name] for name, default in _LATER.items() if given.get(name, default) != default}
    return (
        {name: given.get(name) for name in _OPTIONS} | later | ({} if method.is_built_in else {"slack": method.slack})
    )


def request_record(request: Request) -> Document:
    names, network = ALL_MATRICES if request.is_output or request.setpoints else MATRICES, request.network
    plants = [
        {"dt": plant.dt, **{name: matrix_record(getattr(plant, name)) for name in names}}
        for plant in request.hull.plants
    ]
    stored = network and _network_record(network, request.is_output)
    box = {} if request.box is None else {"box": request.box.box.record()}
    return {"plants": plants, **box, "network": stored, **request_options(request)}


def read_request(record: Document) -> Request:
    """A user's own method comes back as its name, without its code."""
    names = ALL_MATRICES if record.get("feedback") == "output" or "Cy" in record["plants"][0] else MATRICES
    plants = [Plant(**{name: decode_matrix(p[name], name) for name in names}, dt=p["dt"]) for p in record["plants"]]
    plants = [Uncertain.of(Box.from_record(record["box"]), plants)] if "box" in record else plants
    network, options = record["network"] and _network(record["network"]), {name: record[name] for name in _OPTIONS}
    options |= {name: record.get(name, default) for name, default in _LATER.items()}
    if "slack" not in record and record["method"] != GIVEN.name:
        return make_request(plants, network, **options)
    method = Recipe(str(record["method"]), None, bool(record["slack"])) if "slack" in record else GIVEN
    request = make_request(plants, network, **{**options, "method": "auto"})
    return replace(request, method=replace(method, lyapunov=request.method.lyapunov))


def setup_record(setup: Setup) -> Document:
    scales = {name: getattr(setup.coordinates, name) for name in ("T", "inputs", "disturbance", "output", "rate")}
    if setup.coordinates.measurements is not None:
        scales["measurements"] = setup.coordinates.measurements
    return {**scales, "epsilon": setup.epsilon, "squared": setup.squared}


def read_setup(record: Document, request: Request | None = None) -> Setup:
    """Read a setup, which must fit the request if there is one."""
    numbers = (as_number(record[name], name, least=0, exclusive=True) for name in ("disturbance", "output", "rate"))
    T, inputs = decode_matrix(record["T"], "T"), np.ravel(decode_matrix(record["inputs"], "inputs"))
    if not inputs.all() or (request and (T.shape, len(inputs)) != (request.plant.A.shape, request.plant.inputs)):
        raise ValueError("its coordinates do not fit the plant")
    epsilon = None if record["epsilon"] is None else as_number(record["epsilon"], "epsilon", least=0, exclusive=True)
    is_output = request is not None and request.is_output
    measurements = np.ravel(decode_matrix(record["measurements"], "measurements")) if is_output else None
    disturbance, output, rate = numbers
    return Setup(Coordinates(T, inputs, disturbance, output, rate, measurements), epsilon, bool(record["squared"]))


def export_record(request: Request, setup: Setup) -> Document:
    design = {"request": request_record(request), "setup": setup_record(setup)}
    return {"design": design, "version": version_of(request)}
