"""The layout of a saved design. Users store it, so a change takes a new format version and a migration."""

from dataclasses import replace

import scipy.sparse as sp

from lmikit.control.causes import Reason
from lmikit.control.check.witness import as_state_feedback, claims
from lmikit.control.design import Design, result_of
from lmikit.control.records import (
    label_record,
    matrix_record,
    read_label,
    read_request,
    read_setup,
    request_record,
    setup_record,
)
from lmikit.control.request import DesignStatus, Diagnosis, Request, Result, Witness
from lmikit.control.systems.plant import as_gain
from lmikit.support.documents import Document, decode_matrix
from lmikit.support.matrices import Matrix, as_number, compact, dense

_NUMBERS = ("bound", "norm", "gap", "lower_bound")


def _witness_record(witness: Witness) -> Document:
    slack = {} if witness.slack is None else {"G": witness.slack}
    parts = {} if witness.parts is None else {"parts": [_witness_record(part) for part in witness.parts]}
    return {"setup": setup_record(witness.setup), "values": {**slack, **witness.lyapunov, **witness.others}, **parts}


def _read_witness(record: Document, request: Request) -> Witness:
    """In the format, the slack variable is G, and the names of the Lyapunov matrices start with Q."""
    values = {name: compact(decode_matrix(value, name)) for name, value in record["values"].items()}
    lyapunov = {name: values.pop(name) for name in sorted(values) if name.startswith("Q")}
    first = "Q" if "Q" in lyapunov else "Q1"
    setup = read_setup(record["setup"], request)
    return Witness(setup, values.pop("G", None), {first: lyapunov[first]} | lyapunov, values)


def _read_witnesses(record: Document, request: Request, K: Matrix | None) -> Witness:
    if K is None:
        return _read_witness(record, request)
    witness = _read_witness(record, as_state_feedback(request, K, is_apart="parts" in record)[0])
    if "parts" not in record:
        return witness
    pairs = zip(record["parts"], claims(request, K), strict=True)
    return replace(witness, parts=tuple(_read_witness(part, analysis or request) for part, (_, analysis) in pairs))


def design_record(design: Design) -> Document:
    result = result_of(design)
    diagnosis, witness = result.diagnosis, result.witness
    modes = diagnosis and [[mode.real, mode.imag] for mode in diagnosis.modes]
    return {
        "status": str(design.status),
        **{name: getattr(design, name) for name in ("message", *_NUMBERS, "refined", "backend", "seconds")},
        "K": None if result.K is None else matrix_record(result.K),
        "P": () if result.request.is_large else result.P,  # it is quicker to find again than to read
        "diagnosis": diagnosis and {"cause": diagnosis.cause, "modes": modes, "edges": label_record(diagnosis.edges)},
        "request": request_record(result.request),
        "witness": witness and _witness_record(witness),
    }


def read_design(record: Document) -> Result:
    """The design as it was stored. Nothing here checks its claims."""
    request, diagnosis, witness = read_request(record["request"]), record["diagnosis"], record["witness"]
    K = record["K"]
    K = None if K is None else as_gain(request.gain_plant, decode_matrix(K, "K"), is_output=request.is_measured)
    numbers: Document = {name: None if record[name] is None else as_number(record[name], name) for name in _NUMBERS}
    modes = diagnosis and tuple(complex(*mode) for mode in diagnosis["modes"])
    return Result(
        DesignStatus(record["status"]),
        request,
        (Reason.QUOTED(text=record["message"]),),
        **numbers,
        refined=bool(record["refined"]),
        diagnosis=diagnosis and Diagnosis(str(diagnosis["cause"]), modes, read_label(diagnosis["edges"])),
        backend=str(record["backend"]),
        K=None if K is None else sp.csr_array(K) if request.is_large else dense(K),
        P=tuple(dense(decode_matrix(P, "P")) for P in record["P"]),
        witness=witness and _read_witnesses(witness, request, K),
    )
