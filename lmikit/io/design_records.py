"""The layout of a saved design. Users store it, so a change takes a new format version and a migration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.evidence import Evidence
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
from lmikit.support.matrices import Matrix, as_count, as_number, compact, dense

_NUMBERS = ("bound", "norm", "gap", "lower_bound")
_POLYNOMIAL = ("kind", "P", "powers", "elevation", "is_transposed")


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


def _box_record(result: Result) -> Document:
    """Keep the worst cases, and the Lyapunov matrices that depend on the position."""
    found = (each for each in (result.proof.hints().evidence if result.proof else ()) if each.powers)
    evidence = [{name: getattr(each, name) for name in _POLYNOMIAL} for each in dict.fromkeys(found)]
    return {"cases": list(result.cases), "polynomials": evidence} if result.request.box else {}


def _polynomial(record: Document, count: int) -> Evidence:
    powers = tuple(tuple(as_count(power, "Each power") for power in each) for each in record["powers"])
    P = tuple(dense(decode_matrix(each, "P")) for each in record["P"])
    if not powers or {len(each) for each in powers} != {count}:
        raise ValueError("its Lyapunov matrix does not fit its intervals")
    kind, elevation = str(record["kind"]), as_count(record["elevation"], "elevation")
    return Evidence(P, kind, is_transposed=bool(record["is_transposed"]), powers=powers, elevation=elevation)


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
        **_box_record(result),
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
    count = len(request.box.box.parameters) if request.box else 0
    cases = tuple(np.array(each, float).reshape(count).clip(0, 1) for each in record["cases"]) if count else ()
    result = Result(
        DesignStatus.UNDECIDED if status == DesignStatus.CERTIFIED else status,
        request,
        (Reason.QUOTED(text=record["message"]),),
        gap=gap,
        lower_bound=lower_bound,
        refined=bool(record["refined"]),
        diagnosis=diagnosis and Diagnosis(str(diagnosis["cause"]), modes, read_label(diagnosis["edges"])),
        backend=str(record["backend"]),
        cases=cases,
    )
    matrices = [dense(decode_matrix(P, "P")) for P in record["P"]][: len(request.plants) == 1]
    evidence = tuple(as_evidence(P, request.objective.name, bound) for P in matrices if len(P) == len(P.T))
    evidence = (*(_polynomial(each, count) for each in record["polynomials"]), *evidence) if count else evidence
    hints = replace(Hints.at(bound, evidence, is_quick=bool(witness) and norm is None), cases=cases)
    K = None if K is None else sp.csr_array(K) if request.is_large else dense(K)
    return StoredDesign(
        result, status == DesignStatus.CERTIFIED, K, bound, norm, hints, witness and _read_witness(witness)
    )
