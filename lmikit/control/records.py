"""Requests, setups and designs as plain documents, for saved designs and for the maps of exports.

These layouts are stored by users. Changing one takes a new format version and a migration.
"""

from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.check.gain_check import as_state_feedback
from lmikit.control.convex.formulation import Setup, Witness
from lmikit.control.request.design import Design, result_of
from lmikit.control.request.request import Request, make_request
from lmikit.control.request.result import DesignStatus, Diagnosis, Result
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import ALL_MATRICES, MATRICES, Plant, as_gain
from lmikit.support.documents import Document, decode_matrix
from lmikit.support.matrices import Matrix, as_count, as_number, compact, dense, triplets

_OPTIONS = ("objective", "method", "form", "lyapunov", "gamma", "decay_rate", "pole_disk")
_LATER = {"within": None, "gain_limit": None, "feedback": "state", "order": 0}  # stored only where they differ
_NUMBERS = ("bound", "norm", "gap", "lower_bound")


def _matrix(matrix: Matrix) -> Matrix:
    """A list of rows cannot hold the shape of an empty matrix, so those are stored as sparse."""
    return sp.csr_array(matrix) if 0 in matrix.shape else matrix


def _label(agent: object) -> object:
    """JSON has no tuples, and no objects: those become lists, and text."""
    if isinstance(agent, tuple):
        return [_label(part) for part in agent]
    agent = agent.item() if isinstance(agent, np.generic) else agent
    return agent if isinstance(agent, str | int) or (isinstance(agent, float) and np.isfinite(agent)) else str(agent)


def _agent(label: Any) -> Any:
    return tuple(map(_agent, label)) if isinstance(label, list) else label


def _network_record(network: Network, is_output: bool) -> Document:
    rows, cols, _ = triplets(network.adjacency)
    return {
        "agents": [_label(agent) for agent in network.agents],
        "reads": np.column_stack([rows, cols])[rows != cols],
        "state_sizes": network.state_sizes,
        "input_sizes": network.input_sizes,
        "cliques": network.cover,
        **({"measurement_sizes": network.measurement_sizes} if is_output else {}),
    }


def _network(record: Document) -> Network:
    agents, cover = [_agent(label) for label in record["agents"]], record["cliques"]
    graph = nx.empty_graph(agents, nx.DiGraph)
    graph.add_edges_from((agents[as_count(i, "An agent")], agents[as_count(j, "An agent")]) for i, j in record["reads"])
    cliques = (
        cover if isinstance(cover, str) else [[agents[as_count(i, "An agent")] for i in clique] for clique in cover]
    )
    return Network(
        graph, record["state_sizes"], record["input_sizes"], cliques, measurement_sizes=record.get("measurement_sizes")
    )


def later_options(request: Request) -> Document:
    """What format 1 cannot hold. Leaving defaults out keeps the hashes of stored sweeps."""
    return {name: getattr(request, name) for name, default in _LATER.items() if getattr(request, name) != default}


def request_record(request: Request) -> Document:
    names = ALL_MATRICES if request.is_output else MATRICES
    return {
        "plants": [
            {"dt": plant.dt, **{name: _matrix(getattr(plant, name)) for name in names}} for plant in request.plants
        ],
        "network": None if request.network is None else _network_record(request.network, request.is_output),
        **{name: getattr(request, name) for name in _OPTIONS},
        **later_options(request),
    }


def read_request(record: Document) -> Request:
    names = ALL_MATRICES if record.get("feedback") == "output" else MATRICES
    plants = [Plant(**{name: decode_matrix(p[name], name) for name in names}, dt=p["dt"]) for p in record["plants"]]
    network, options = record["network"] and _network(record["network"]), {name: record[name] for name in _OPTIONS}
    options |= {name: record.get(name, default) for name, default in _LATER.items()}
    if options["method"] == "given":
        return replace(make_request(plants, network, **{**options, "method": "auto"}), method="given")
    return make_request(plants, network, **options)


def _setup_record(setup: Setup) -> Document:
    scales = {name: getattr(setup.coordinates, name) for name in ("T", "inputs", "disturbance", "output", "rate")}
    if setup.coordinates.measurements is not None:
        scales["measurements"] = setup.coordinates.measurements
    return {**scales, "epsilon": setup.epsilon, "squared": setup.squared}


def read_setup(record: Document, request: Request) -> Setup:
    numbers = (as_number(record[name], name, least=0, exclusive=True) for name in ("disturbance", "output", "rate"))
    T, inputs = decode_matrix(record["T"], "T"), np.ravel(decode_matrix(record["inputs"], "inputs"))
    if T.shape != request.plant.A.shape or len(inputs) != request.plant.inputs or not inputs.all():
        raise ValueError("its coordinates do not fit the plant")
    epsilon = None if record["epsilon"] is None else as_number(record["epsilon"], "epsilon", least=0, exclusive=True)
    measurements = np.ravel(decode_matrix(record["measurements"], "measurements")) if request.is_output else None
    disturbance, output, rate = numbers
    return Setup(Coordinates(T, inputs, disturbance, output, rate, measurements), epsilon, bool(record["squared"]))


def export_record(request: Request, setup: Setup) -> Document:
    return {"request": request_record(request), "setup": _setup_record(setup)}


def design_record(design: Design) -> Document:
    result = result_of(design)
    diagnosis, witness = result.diagnosis, result.witness
    return {
        "status": str(design.status),
        **{name: getattr(design, name) for name in ("message", *_NUMBERS, "refined", "backend", "seconds")},
        "K": None if result.K is None else _matrix(result.K),
        "P": result.P,
        "diagnosis": diagnosis
        and {
            "cause": diagnosis.cause,
            "modes": [[mode.real, mode.imag] for mode in diagnosis.modes],
            "edges": [_label(edge) for edge in diagnosis.edges],
        },
        "request": request_record(result.request),
        "witness": witness and {"setup": _setup_record(witness.setup), "values": dict(witness.values)},
    }


def read_design(record: Document) -> Result:
    """The design as it was stored. Nothing here checks its claims."""
    request, diagnosis, witness = read_request(record["request"]), record["diagnosis"], record["witness"]
    K = (
        None
        if record["K"] is None
        else as_gain(request.gain_plant, decode_matrix(record["K"], "K"), is_output=request.is_output)
    )
    numbers: Document = {name: None if record[name] is None else as_number(record[name], name) for name in _NUMBERS}
    return Result(
        DesignStatus(record["status"]),
        request,
        (str(record["message"]),),
        **numbers,
        refined=bool(record["refined"]),
        diagnosis=diagnosis
        and Diagnosis(
            str(diagnosis["cause"]), tuple(complex(*m) for m in diagnosis["modes"]), _agent(diagnosis["edges"])
        ),
        backend=str(record["backend"]),
        K=None if K is None else sp.csr_array(K) if request.is_large else dense(K),
        P=tuple(dense(decode_matrix(P, "P")) for P in record["P"]),
        witness=witness
        and Witness(
            read_setup(
                witness["setup"], as_state_feedback(request, K)[0] if request.is_output and K is not None else request
            ),
            {name: compact(decode_matrix(value, name)) for name, value in witness["values"].items()},
        ),
    )
