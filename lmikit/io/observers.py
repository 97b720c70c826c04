"""Saved observers. One is its L, what its dual lacks of the plant, and the saved design for that dual."""

import json
from pathlib import Path

import numpy as np
import scipy.io

from lmikit.control.observers import Observer, plant_of
from lmikit.control.records import matrix_record
from lmikit.errors import FileError
from lmikit.io.designs import design_document, design_in, require_design_path
from lmikit.io.formats.containers import read_entries, suffix_of
from lmikit.support.documents import decode_matrix, reading, to_json, write_json
from lmikit.support.files import PathLike, atomic_write

FORMAT, VERSION = "lmikit-observer", 1


def save_observer(observer: Observer, path: PathLike) -> None:
    """Write an observer, with its plant, network and requirements, as .json or .mat.

    Parameters
    ----------
    observer
        Any observer, certified or not.
    path
        The file, whose ending chooses the format. It is written whole or not at all.

    Returns
    -------
    None
        The file is the only result.

    Examples
    --------
    >>> import lmikit as lk
    >>> plant = lk.Plant([[1]], [[1]], Bw=[[1, 0]], Cy=[[1]], Dyw=[[0, 1]], dt=1)
    >>> lk.save_observer(lk.observer(plant), "observer.json")
    """
    require_design_path(path)
    shown = {"format": FORMAT, "version": VERSION, "convention": "xhat+ = A xhat + B u + L (y - Cy xhat - Dyu u)"}
    shown |= {"L": observer.L} if observer else {}
    rest = {name: matrix_record(getattr(observer.plant, name)) for name in ("B", "Dyu")}
    rest["dual"] = design_document(observer.dual) | {"K": None}
    if Path(path).suffix.lower() == ".json":
        write_json(path, shown | rest)
        return
    with atomic_write(path) as file:
        scipy.io.savemat(file, shown | {"record": to_json(rest)}, do_compression=True)


def holds_observer(path: PathLike) -> bool:
    return suffix_of(path) in (".json", ".mat") and str(read_entries(path).get("format")) == FORMAT


def load_observer(path: PathLike) -> Observer:
    """Read a saved observer, and certify it again without a solver. If it no longer passes, its status says so.

    Parameters
    ----------
    path
        A file from ``save_observer``.

    Returns
    -------
    Observer
        With its plant.

    Examples
    --------
    >>> import lmikit as lk
    >>> plant = lk.Plant([[1]], [[1]], Bw=[[1, 0]], Cy=[[1]], Dyw=[[0, 1]], dt=1)
    >>> lk.save_observer(lk.observer(plant), "observer.json")
    >>> print(lk.load_observer("observer.json").status)
    certified
    """
    entries = dict(read_entries(path))
    if str(entries.get("format")) != FORMAT:
        raise FileError(f"{path} is not a saved observer, as `lmikit observer -o` writes one. Try lk.load_design.")
    if isinstance(version := entries.get("version"), np.ndarray) and version.size == 1:  # as a .mat file has it
        entries["version"] = int(version.item())
    with reading(entries, path, "observer", VERSION):
        entries |= json.loads(entries["record"]) if "record" in entries else {}
        K = decode_matrix(entries["L"], "L").T if "L" in entries else None
        dual = design_in(entries["dual"] | {"K": K}, path)
        return Observer(plant_of(dual.plant, *(decode_matrix(entries[name], name) for name in ("B", "Dyu"))), dual)
