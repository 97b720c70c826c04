"""The layout of a saved design. Users store it, so a change takes a new format version and a migration."""

from typing import NamedTuple

import scipy.sparse as sp

from lmikit.control.analysis.lyapunov import as_evidence
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import lyapunov_matrices
from lmikit.control.claims import Hints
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
from lmikit.control.request import DesignStatus, Diagnosis, Result, Witness
from lmikit.control.systems.plant import as_gain
from lmikit.support.documents import Document, decode_matrix
from lmikit.support.matrices import Matrix, as_number, compact, dense

_NUMBERS = ("bound", "norm", "gap", "lower_bound")


def _witness_record(witness: Witness) -> Document:
    slack = {} if witness.slack is None else {"G": witness.slack}
    parts = {"parts": [_witness_record(part) for part in witness.parts]} if witness.parts else {}
    return {"setup": setup_record(witness.setup), "values": {**slack, **witness.lyapunov, **witness.others}, **parts}


def _read_witness(record: Document) -> Witness:
    """In the format, the slack variable is G, and the names of the Lyapunov matrices start with Q."""
    values = {name: compact(decode_matrix(value, name)) for name, value in record["values"].items()}
    lyapunov = {name: values.pop(name) for name in sorted(values) if name.startswith("Q")}
    first = "Q" if "Q" in lyapunov else "Q1"
    parts = tuple(map(_read_witness, record.get("parts", ())))
    return Witness(
        read_setup(record["setup"]), values.pop("G", None), {first: lyapunov[first]} | lyapunov, values, parts
    )


def design_record(design: Design) -> Document:
    result = result_of(design)
    diagnosis, witness = result.diagnosis, result.proof and result.proof.witness
    modes = diagnosis and [[mode.real, mode.imag] for mode in diagnosis.modes]
    return {
        "status": str(design.status),
        **{name: getattr(design, name) for name in ("message", *_NUMBERS, "refined", "backend", "seconds")},
        "K": None if result.K is None else matrix_record(result.K),
        "P": lyapunov_matrices(result) if result and not result.request.is_large else (),  # a large one is found again
        "diagnosis": diagnosis and {"cause": diagnosis.cause, "modes": modes, "edges": label_record(diagnosis.edges)},
        "request": request_record(result.request),
        "witness": witness and _witness_record(witness),
    }


class StoredDesign(NamedTuple):
    """What a file says, unchecked. If it ``is_certified``, its ``result`` stays undecided until the gain has passed."""

    result: Result
    is_certified: bool
    K: Matrix | None
    bound: float | None
    norm: float | None
    hints: Hints
    witness: Witness | None


def read_design(record: Document) -> StoredDesign:
    request, diagnosis, witness = read_request(record["request"]), record["diagnosis"], record["witness"]
    K, status = record["K"], DesignStatus(record["status"])
    K = None if K is None else as_gain(request.gain_plant, decode_matrix(K, "K"), is_output=request.is_measured)
    bound, norm, gap, lower_bound = (
        None if record[name] is None else as_number(record[name], name) for name in _NUMBERS
    )
    modes = diagnosis and tuple(complex(*mode) for mode in diagnosis["modes"])
    result = Result(
        DesignStatus.UNDECIDED if status == DesignStatus.CERTIFIED else status,
        request,
        (Reason.QUOTED(text=record["message"]),),
        gap=gap,
        lower_bound=lower_bound,
        refined=bool(record["refined"]),
        diagnosis=diagnosis and Diagnosis(str(diagnosis["cause"]), modes, read_label(diagnosis["edges"])),
        backend=str(record["backend"]),
    )
    matrices = [dense(decode_matrix(P, "P")) for P in record["P"]][: len(request.plants) == 1]
    evidence = tuple(as_evidence(P, request.objective.name, bound) for P in matrices if len(P) == len(P.T))
    hints = Hints.at(bound, evidence, is_quick=bool(witness) and norm is None)
    K = None if K is None else sp.csr_array(K) if request.is_large else dense(K)
    return StoredDesign(
        result, status == DesignStatus.CERTIFIED, K, bound, norm, hints, witness and _read_witness(witness)
    )
