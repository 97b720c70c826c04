"""Saved designs, and designs read back from a solver's output for an export."""

import contextlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io

from lmikit.control.causes import Reason
from lmikit.control.check.certificate import certify
from lmikit.control.check.diagnosis import explain
from lmikit.control.convex.formulation import design_lmi
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.convex.stabilization import stabilize
from lmikit.control.convex.trial import Trial
from lmikit.control.design import Design, publish, result_of
from lmikit.control.records import read_request, read_setup, version_of
from lmikit.control.request.result import DesignStatus, Result
from lmikit.control.request.run import Run
from lmikit.control.systems.feedback import Controller
from lmikit.control.systems.plant import ALL_MATRICES, MATRICES
from lmikit.errors import FileError, InputError, TooLargeError
from lmikit.io.design_records import StoredDesign, design_record, read_design
from lmikit.io.formats.containers import read_entries
from lmikit.model import read_solution
from lmikit.model.problems.exchange import MAP_SUFFIX, MAP_VERSION, read_map
from lmikit.support.clock import Clock
from lmikit.support.documents import Document, reading, to_json, write_json
from lmikit.support.files import PathLike, atomic_write
from lmikit.support.threads import one_thread

# Version 2 adds output feedback, within and gain_limit. Version 3 adds a user's own method, goals and controllers as
# values, delays, marginal modes, and large designs that no LMI proves. Version 4 proves each requirement on a polytope
# by LMIs for closed loops that are moved to its pole region. Version 5 adds intervals, losses and setpoints. The oldest
# version that fits is written.
VERSION = 5
DECISION_SECONDS = 60


def _version(result: Result) -> int:
    request, witness = result.request, result.proof and result.proof.witness
    is_tight = request.is_large and result and (result.norm is not None or witness is None)
    return max(version_of(request), 4 if witness and witness.parts else 3 if is_tight else 1)


def design_document(design: Design) -> Document:
    result = result_of(design)
    heading = {
        "format": "lmikit-design",
        "version": _version(result),
        "convention": f"u = +K {result.request.controller.reads}",
    }
    return heading | design_record(design)


def require_design_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".json", ".mat"):
        raise InputError(f"Cannot tell the format of {path}. End its name with .json or .mat.")


def save_design(design: Design, path: PathLike) -> None:
    """Write a design, with its plant, network and requirements, as .json or .mat.

    Parameters
    ----------
    design
        Any design, certified or not.
    path
        The file, whose ending chooses the format. It is written whole or not at all.

    Returns
    -------
    None
        The file is the only result.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> lk.save_design(lk.synthesize(plant), "design.json")
    >>> print(lk.load_design("design.json").status)
    certified
    """
    if not isinstance(design, Design):
        raise InputError("The design comes first: lk.save_design(design, path). An observer takes lk.save_observer.")
    require_design_path(path)
    document = design_document(design)
    if Path(path).suffix.lower() == ".json":
        write_json(path, document)
        return
    result = result_of(design)
    # MATLAB users get plain variables. All else travels as JSON text beside them.
    variables = {key: document[key] for key in ("format", "version", "convention", "status", "bound", "norm")}
    variables |= {
        name: getattr(result.request.plant, name)
        for name in (*(ALL_MATRICES if result.request.is_output else MATRICES), "dt")
    }
    variables |= {
        "K": result.K,
        "P": document["P"][0] if document["P"] else None,
        "record": to_json({**document, "K": None}),
    }
    if result.K is not None and (order := result.request.order):
        controller = Controller.of_gain(result.request.feedback_part(result.K), order, design.plant.dt)
        variables |= {"K": None, **{f"{name}k": getattr(controller, name) for name in "ABCD"}}
        if count := result.request.setpoints:
            whole = Controller.of_gain(result.K, order, design.plant.dt)
            variables |= {"Br": whole.B[:, -count:], "Dr": whole.D[:, -count:]}
    with atomic_write(path) as file:
        scipy.io.savemat(
            file, {name: value for name, value in variables.items() if value is not None}, do_compression=True
        )


def recheck(stored: StoredDesign) -> Result:
    """The stored design if its gain still passes with its bound, and otherwise why it does not."""
    request = stored.result.request
    if not stored.is_certified:
        return stored.result
    if stored.K is None or (len(request.plants) > 1 and stored.witness is None):
        raise ValueError("it is marked certified, but lacks the gain or its certificate")
    if (stored.bound is None) == request.has_norm or (request.has_norm and not (stored.bound or 0.0) > 0):
        raise ValueError("its bound does not fit its objective")
    with one_thread():
        fresh = certify(request, stored.K, stored.hints, stored.witness)
    if not fresh:
        return fresh.preceded_by(Reason.STALE())
    proof = fresh.certificate.loosened(stored.bound)
    if stored.norm and proof.norm and np.isclose(stored.norm, proof.norm, 1e-4 if request.is_large else 1e-7, 0):
        proof = replace(proof, norm=stored.norm)
    return replace(stored.result, status=DesignStatus.CERTIFIED, proof=proof, cases=fresh.cases)


def design_in(document: Document, path: PathLike) -> Design:
    with reading(document, path, "design", VERSION):
        return publish(recheck(read_design(document)), float(document["seconds"]))


def load_design(path: PathLike) -> Design:
    """Read a saved design, and certify it again without a solver. If it no longer passes, its status says so.

    Parameters
    ----------
    path
        A file from ``save_design``, of this release or an earlier one.

    Returns
    -------
    Design
        With its plant, network and requirements.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> lk.save_design(lk.synthesize(plant), "design.json")
    >>> print(lk.load_design("design.json").status)
    certified
    """
    entries = read_entries(path)
    if isinstance(entries.get("record"), str):
        try:
            entries |= {f"{M}k": np.hstack([entries[f"{M}k"], entries[f"{M}r"]]) for M in "BD" if f"{M}r" in entries}
            K = (
                Controller(entries["Ak"], entries["Bk"], entries["Ck"], entries["Dk"], 0.0).gain
                if "Ak" in entries
                else entries.get("K")
            )
            entries = {**json.loads(entries["record"]), "K": K}
        except (KeyError, ValueError, TypeError, RecursionError) as error:
            raise FileError(
                f"{path} is damaged: its record is not JSON, or its controller is not whole. Write it again."
            ) from error
    if entries.get("format") == "lmikit-observer":
        raise FileError(f"{path} holds an observer. Read it with lk.load_observer.")
    if "format" not in entries:
        raise FileError(
            f"{path} is not a saved design, as `lmikit design -o` writes one. "
            "To check a gain for a plant, use lk.certify, or `lmikit check` with --gain FILE."
        )
    return design_in(entries, path)


def is_design_export(exported: PathLike) -> bool:
    return read_map(exported)[1].get("design") is not None


def read_exported_design(exported: PathLike, output: PathLike) -> Design:
    """Certify the controller in a solver's output for a file from ``formulate(...).problem.export``.

    Parameters
    ----------
    exported
        The exported file, with its map beside it.
    output
        What csdp, sdpa or dsdp wrote for it.

    Returns
    -------
    Design
        It is certified as any other, or says why not.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> import pathlib
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> _ = lk.formulate(plant, nx.path_graph(2)).problem.export("lmi.dat-s")
    >>> x = lk.read_sdpa("lmi.dat-s").solve()["x"]  # in place of: csdp lmi.dat-s lmi.sol
    >>> _ = pathlib.Path("lmi.sol").write_text(" ".join(map(str, x.ravel())))
    >>> print(lk.read_exported_design("lmi.dat-s", "lmi.sol").status)
    certified
    """
    solution, (path, document) = read_solution(exported, output), read_map(exported)
    if document.get("design") is None:
        raise FileError(f"{path} was not exported from a design. Use lk.read_solution for its variables.")
    with one_thread():
        with reading(document, f"{path}{MAP_SUFFIX}", "map", MAP_VERSION):
            request = read_request(document["design"]["request"])
            lmi = design_lmi(request, read_setup(document["design"]["setup"], request))
        design = Trial(lmi, solution).design
        if design and request.is_output and request.needs_witness:
            design = certify_gain(request, design.gain, Run(None, Clock(DECISION_SECONDS)))
        if design.status == DesignStatus.UNDECIDED and request.has_norm and request.method.is_built_in:
            # No solver can prove the LMI for a norm infeasible. The smaller one for stability decides that.
            with contextlib.suppress(TooLargeError):
                verdict = stabilize(request, lmi.setup, Run(None, Clock(DECISION_SECONDS)), None)
                design = replace(verdict, request=request) if verdict.status == DesignStatus.INFEASIBLE else design
        return publish(explain(design))
