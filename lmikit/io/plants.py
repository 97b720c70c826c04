"""Plant files. Whatever in one could change the design is used, or named in a warning or an error."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Plant, partition
from lmikit.control.systems.uncertain import Uncertain
from lmikit.errors import FileError, InputError
from lmikit.io.entry_values import is_scalar, read_value
from lmikit.io.formats.containers import read_entries, suffix_of
from lmikit.io.formats.entries import Entries, Opaque, is_unknown
from lmikit.io.formats.scripts.reader import Script
from lmikit.io.intervals import to_corners
from lmikit.io.networks import read_network, with_links
from lmikit.io.sample_time import sample_time
from lmikit.io.script_workspace import open_script
from lmikit.io.vertices import MOST_VERTICES, layers
from lmikit.io.workspace import Workspace, ignoring, using
from lmikit.support.files import PathLike, require_backing
from lmikit.support.matrices import Matrix, as_count, dense, diagonal, dimensions, identity
from lmikit.support.memory import within_memory

JOB = ("objective", "require", "controller", "marginal_modes", "feedback")
_MODEL = re.compile(
    r"(A|sys|plant|[GP]p?) |.* a (ss|tf|zpk|model|cell of)\b|.*/", re.IGNORECASE
)  # a name and what it is


@dataclass(frozen=True)
class Reading:
    """What a plant file gave, and the names of the entries that it used and left. Several plants are a polytope."""

    plants: list[Plant]
    network: Network | None
    used: list[str]
    unused: list[str]
    job: dict[str, Any] = field(default_factory=dict)  # arguments of ``synthesize``, as the file has them
    optimal: str = ""  # a script's call of lqr, if the plant has its weights


def _job(entries: Entries, path: PathLike) -> dict[str, Any]:
    """The entry "design" of a JSON file, if it holds only what can be asked. Files may mean other things by it."""
    job = entries.get("design") if suffix_of(path) == ".json" else None
    return job if isinstance(job, dict) and job and job.keys() <= {*JOB, "delay", "loss"} else {}


def _required(workspace: Workspace, key: str, rows: int | None = None) -> tuple[str, Matrix]:
    if (name := workspace.name(key, (rows, None))) is not None:
        return name, workspace.matrix(name)
    objects = [(each, value) for each, value in workspace.entries.items() if isinstance(value, Opaque)]
    if key == "A" and workspace.script is not None and workspace.script.stranger:
        objects.insert(0, ("A", workspace.script.stranger))
    if key == "A" and objects:
        thing, value = min(objects, key=lambda pair: not _MODEL.match(f"{pair[0]} {pair[1].what}"))
        raise InputError(value.refusal(thing))
    raise FileError(
        f"{workspace.path} has no {key}. A plant needs A, B and dt; this has: {workspace.listing}. "
        f"If one of those is {key}, pass use={{{key!r}: NAME}} or --use {key}=NAME."
    )


def _descriptor(workspace: Workspace, n: int, has_disturbance: bool) -> Matrix | None:
    if (name := workspace.name("E", (n, n))) is None:
        return None
    if workspace.stacks and layers(workspace.entries[name]):
        raise InputError(f"{name} differs between the vertices, so the plants are no polytope. Divide it out of each.")
    if not isinstance(workspace.entries[name], Opaque | Path) and workspace.peek(name) is None:
        return None
    if isinstance(value := workspace.entries[name], Opaque):
        raise InputError(f"{value.refusal(name)} If it is not the E of E·x', pass {ignoring(name)}.")
    matrix = workspace.matrix(name)
    as_disturbance = f"If it is the disturbance's matrix, pass {using('Bw', name)}"
    if 0 in matrix.shape:
        return None
    if matrix.shape != (n, n) and not (n == 1 and is_scalar(matrix)) and not workspace.is_told("E"):
        workspace.leave(name, f"it is not {n}×{n}, as the E of E·x' = Ax + Bu would be. {as_disturbance}")
        return None
    if abs(matrix - identity(n)).sum():
        other = "" if has_disturbance else f" {as_disturbance}."
        workspace.announce("E", f"{name} is taken for the E of E·x' = Ax + Bu.{other}", name)
    return matrix


def _weight(workspace: Workspace, key: str, size: int) -> Matrix | float | None:
    """A number stands for a multiple of the identity, and a list for a diagonal."""
    name = workspace.name(key)
    matrix = None if name is None else workspace.peek(name)
    if (
        name is not None
        and matrix is not None
        and (is_scalar(matrix) or matrix.shape in ((size,), (size, 1), (1, size)))
    ):
        values = dense(workspace.matrix(name)).ravel()
        return values.item() if len(values) == 1 else diagonal(values)
    return workspace.optional(key, (size, size), is_binding=False)


def _weighted(workspace: Workspace, parts: dict[str, Any], n: int, m: int) -> dict[str, Any]:
    """The matrices with z made from the LQR weights, unless the file has a z and a disturbance of its own."""
    names = [name for key in "QR" if (name := workspace.name(key))]
    if not names:
        return parts
    output, reason = workspace.name("C"), "weights need both Q and R, of the plant's sizes"
    if parts["C"] is not None and parts["Bw"] is not None and not workspace.is_told("Q"):
        reason = f"z is given by {output}. For the weights instead, pass {ignoring(output or '')}"
    elif (Q := _weight(workspace, "Q", n)) is not None and (R := _weight(workspace, "R", m)) is not None:
        N = workspace.optional("N", (n, m), is_binding=False)
        try:
            weighted = Plant.from_weights(parts["A"], parts["B"], Q, R, N, Bw=parts["Bw"], dt=0)
        except InputError as error:
            reason = str(error).rstrip(".")
        else:
            shown = ", ".join([*names, *([workspace.name("N") or ""] if N is not None else [])])
            workspace.announce("Q", f"{shown} are taken for the LQR weights, so that the H2 design is LQR.", names[0])
            if parts["C"] is not None and parts["Cy"] is None:  # beside weights, C and D are the measurement
                parts = parts | {"Cy": parts["C"], "Dyu": parts["D"], "Dyw": parts["Dw"]}
                workspace.notes.append(f"{output} is taken for the measurement, since the weights give z.")
            return parts | {"Bw": weighted.Bw, "C": weighted.C, "D": weighted.D, "Dw": None}
    for name in names:
        workspace.leave(name, f"it is {value.what}" if is_unknown(value := workspace.entries[name]) else reason)
    return parts


def _side(matrix: Matrix | None, axis: int, other: int) -> int:
    """The rows or columns of a matrix whose other side is ``other``."""
    if matrix is None:
        return 0
    return int(matrix.shape[axis] if dimensions(matrix) == 2 else max(len(matrix) // max(other, 1), 1))


def _plant(workspace: Workspace, dt: float | None) -> Plant:
    name, A = _required(workspace, "A")
    n = A.shape[0]
    parts: dict[str, Any] = {"A": A, "B": _required(workspace, "B", n)[1]}
    parts["Bw"] = workspace.optional("Bw", (n, None), is_binding=True)
    parts["C"] = workspace.optional("C", (None, n), is_binding=True)
    parts["Cy"] = workspace.optional("Cy", (None, n), is_binding=False)
    m, w, z, y = _side(parts["B"], 1, n), _side(parts["Bw"], 1, n), _side(parts["C"], 0, n), _side(parts["Cy"], 0, n)
    for key, sides in {"D": (z or None, m), "Dw": (z, w), "Dyw": (y, w), "Dyu": (y, m)}.items():
        has_z = parts["C"] is not None or not (workspace.names("Q") and workspace.names("R"))
        is_wanted = has_z or key not in ("D", "Dw")
        parts[key] = workspace.optional(key, sides, is_binding=key in ("D", "Dw")) if is_wanted else None
    stored = sum(M.nnz if sp.issparse(M) else M.size for M in parts.values() if M is not None)
    require_backing(
        max(max(M.shape) for M in parts.values() if M is not None), stored, f"The plant in {workspace.path}"
    )
    dt, E = sample_time(workspace, name, A, dt), _descriptor(workspace, n, parts["Bw"] is not None)
    counts = {key: workspace.name(key) for key in ("controls", "measurements")}
    if counts["controls"] and parts["Bw"] is None and parts["Cy"] is None:  # as for hinfsyn
        whole = Plant(**parts, dt=dt, E=E)
        controls, measurements = (as_count(workspace.number(each), each) if each else 0 for each in counts.values())
        workspace.announce(
            "controls",
            f"the last {controls} inputs are taken for u, and the last {measurements} outputs for y.",
            counts["controls"],
        )
        return partition(whole, controls, measurements)
    return Plant(**_weighted(workspace, parts, n, m), dt=dt, E=E)


def _plants(workspace: Workspace, dt: float | None) -> list[Plant]:
    try:
        plants = [_plant(workspace, dt)]
    except FileError:
        raise
    except InputError as error:
        for name in workspace.misfits[:1]:
            raise InputError(
                f"{error} If {name} is no part of this plant, pass {ignoring(name)}, or name the right entries with "
                "use= or --use KEY=NAME."
            ) from error
        raise
    counts = {name: count for name, count in workspace.stacks.items() if count > 1 and name not in workspace.unused}
    if len(set(counts.values())) > 1 or max(counts.values(), default=1) > MOST_VERTICES:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise InputError(f"{listed} vertices. Give each matrix that varies the same number, up to {MOST_VERTICES}.")
    for workspace.vertex in range(1, max(counts.values(), default=1)):
        plants.append(_plant(workspace, dt))
        if any(getattr(plants[-1], key).shape != getattr(plants[0], key).shape for key in ("B", "Bw", "C", "Cy")):
            raise InputError(f"vertex {workspace.vertex + 1} differs in size from the first. Give all the same sizes.")
    if workspace.form == "tf":
        workspace.notes.append(
            "the plant is a transfer function, whose states are lmikit's own choice. For a controller that reads only "
            'its outputs, pass feedback="output" or --feedback output.'
        )
    return plants


def read_plant(
    path: PathLike,
    *,
    graph: PathLike | None = None,
    dt: float | None = None,
    index_base: int | None = None,
    system: str | None = None,
    use: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
) -> Reading:
    with within_memory(f"Reading {path}"), np.errstate(all="ignore"):
        job = _job(entries := read_entries(path), path)
        if job:
            del entries["design"]
        job, ignore = (
            {} if "design" in ignore else dict(job),
            [name for name in ([ignore] if isinstance(ignore, str) else ignore) if not (job and name == "design")],
        )
        try:
            box = to_corners(entries) if suffix_of(path) == ".json" else None
            given = path, system, use or {}, ignore
            workspace = open_script(entries, *given) if isinstance(entries, Script) else Workspace(entries, *given)
            plants = _plants(workspace, dt)
            network = read_network(workspace, plants[0], graph, index_base)
            network = with_links(network, delay=job.pop("delay", None), loss=job.pop("loss", None))
            if box is not None and box.parameters and len(plants) == box.weights.size:
                plants = [Uncertain.of(box, plants)]
        except FileError:
            raise
        except InputError as error:
            raise FileError(f"{path}: {error}") from error
    workspace.note_unused()
    optimal = workspace.optimal if plants[0].has_norm else None
    for note in dict.fromkeys(workspace.notes):
        warnings.warn(f"{path}: {note}", stacklevel=3)
    return Reading(plants, network, workspace.used, workspace.unused, job, str(optimal or ""))


def load(
    path: PathLike,
    *,
    graph: PathLike | None = None,
    dt: float | None = None,
    index_base: int | None = None,
    system: str | None = None,
    use: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
) -> tuple[Plant | list[Plant], Network | None]:
    """Read a plant and its network from JSON, .npz, .mat, .xlsx, a MATLAB script, or a folder of tables.

    Whatever could change the design and is not used is named in a warning.

    Parameters
    ----------
    path
        The file or folder.
    graph
        A graph file, an edge list or an adjacency table, to use instead of the file's graph.
    dt, index_base
        The sample time, and the number of the first agent in edges (0 or 1). They go before the file's.
    system
        Which of several plants to read: the name of a struct or ``ss`` object, or of an A such as ``"Ad"``.
    use
        The entries that stand for keys, as in ``{"Bw": "G", "Q": "weights.Q"}``.
    ignore
        The names of entries to pass over in silence.

    Returns
    -------
    tuple
        The plant and the network. Of a polytope, the plant is the list of its vertices. The network is None if there is
        neither a graph nor a mask nor sizes; with sizes alone it has no edges.

    Examples
    --------
    >>> import lmikit as lk
    >>> import pathlib
    >>> _ = pathlib.Path("spring.m").write_text("k = 4; A = [0 1; -k 0]; B = [0; 1]; Ts = 0;")
    >>> plant, network = lk.load("spring.m")
    >>> plant.A.tolist(), network
    ([[0.0, 1.0], [-4.0, 0.0]], None)
    """
    reading = read_plant(path, graph=graph, dt=dt, index_base=index_base, system=system, use=use, ignore=ignore)
    if reading.job:
        warnings.warn(f"{path}: only the command uses the {', '.join(reading.job)} of its design.", stacklevel=2)
    return reading.plants if len(reading.plants) > 1 else reading.plants[0], reading.network


def load_gain(path: PathLike) -> Matrix:
    """A gain from a table, or from the entry K of a file."""
    if Path(path).is_dir() or suffix_of(path) in (".json", ".npz", ".mat"):
        found = [value for name, value in read_entries(path).items() if name.strip().upper() == "K"]
        if len(found) != 1:
            raise FileError(f"{path} needs one matrix named K. Save the gain under that name, or as a CSV table.")
        return read_value(found[0], "K")
    return read_value(Path(path), "K")
