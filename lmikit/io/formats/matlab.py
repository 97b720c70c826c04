"""MATLAB files: up to v7 through SciPy, v7.3 through h5py, and the insides of ``ss`` objects through mat-io."""

import io
import os
import warnings
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from lmikit.errors import FileError, LmikitError, TooLargeError
from lmikit.io.formats import mat5
from lmikit.io.formats.entries import MAX_DEPTH, Entries, Items, Opaque, matlab_object
from lmikit.io.formats.statespace import CLASSES, state_space
from lmikit.support.documents import MAX_SIDE
from lmikit.support.files import MAX_BYTES, PathLike, read_bytes, require_file_size

MAX_NODES = 20_000  # of one file's tree of structs, in which links and handles may form cycles
_SS = tuple(map(matlab_object, CLASSES))


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _unless_text(cell: Items) -> object:
    """Cells are read for the vertices of a polytope, and for polynomials."""
    return matlab_object("cell") if not cell or any(isinstance(item, str) for item in cell) else cell


class _Converter:
    """From the values of SciPy and mat-io, which are alike but for their objects."""

    def __init__(self) -> None:
        self.nodes = 0

    def _object(self, kind: str, fields: object, depth: int, within_object: bool) -> object:
        if not isinstance(fields, dict) or not (within_object or kind in CLASSES):
            return matlab_object(kind)
        properties = {name: self(value, depth + 1, within_object=True) for name, value in fields.items()}
        return properties if within_object else state_space(properties, kind)

    def __call__(self, value: Any, depth: int = 0, *, within_object: bool = False) -> object:
        self.nodes += 1
        if depth > MAX_DEPTH or (self.nodes > MAX_NODES and depth):
            return Opaque("nested too deeply")
        if isinstance(value, scipy.io.matlab.MatlabOpaque):  # SciPy 1.18 has renamed and reordered its fields
            return matlab_object(_text(value.flat[0]["_Class" if "_Class" in value.dtype.names else "s2"]))
        if sp.issparse(value):
            value = value.tocsc()
            value.check_format(full_check=True)
            return value
        names = getattr(getattr(value, "dtype", None), "names", None)
        fields = {name: value.flat[0][name] for name in names} if names and value.size == 1 else None
        if kind := getattr(value, "classname", None):
            return self._object(_text(kind), getattr(value, "properties", fields), depth, within_object)
        if fields is not None:
            return {name: self(item, depth + 1, within_object=within_object) for name, item in fields.items()}
        if names or not isinstance(value, np.ndarray):
            return Opaque("a struct array", "Save its structs in a cell array, with num2cell") if names else value
        if value.dtype == object:
            cell = Items((self(item, depth + 1, within_object=within_object) for item in value.T.flat), value.shape)
            return cell if within_object else _unless_text(cell)
        return "".join(value.flat) if value.dtype.kind == "U" else value


def _read_v5(path: PathLike) -> Entries:
    content, convert = read_bytes(path), _Converter()

    def value_of(variable: mat5.Variable) -> object:
        if variable.kind:
            return matlab_object(variable.kind)
        try:
            return convert(scipy.io.loadmat(io.BytesIO(variable.file), spmatrix=False)[variable.name])
        except Exception as error:  # of many kinds. One cause is a text with a character past 16 bits
            advice = "Save it again with -v7, and without any text in it"
            return Opaque(f"damaged, or of a kind that SciPy does not read ({error})", advice)

    if content[126:128] not in (b"IM", b"MI"):  # version 4 has plain matrices alone
        return {name: convert(value) for name, value in scipy.io.loadmat(io.BytesIO(content), spmatrix=False).items()}
    return {each.name: value_of(each) for each in mat5.variables(content, path)}


def _has_ss(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_ss, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Opaque) and value in _SS


def _needing_extra(value: object) -> object:
    if isinstance(value, dict):
        return {name: _needing_extra(item) for name, item in value.items()}
    if not _has_ss(value):
        return value
    advice = f'To read it, run pip install ".[matlab]" in the lmikit checkout. Or: {_SS[0].advice}'
    return Opaque(value.what if isinstance(value, Opaque) else "a cell of models", advice, needs_extra=True)


def _with_ss_objects(entries: Entries, path: PathLike) -> Entries:
    """The variables with ``ss`` objects in them are read again by mat-io. What it cannot read stays opaque."""
    if not (names := [name for name, value in entries.items() if _has_ss(value)]):
        return entries
    try:
        import matio
    except ImportError:
        return entries | {name: _needing_extra(entries[name]) for name in names}
    try:
        found = matio.load_from_mat(os.fspath(path), variable_names=names, raw_data=True)
        read = {name: _Converter()(found[name]) for name in names}
    except Exception:  # the format is not documented, and mat-io raises many kinds of error
        return entries
    return entries | {name: value for name, value in read.items() if isinstance(value, dict | list | Opaque)}


def _children(group: Any) -> Entries:
    """List what a group of an HDF5 file holds itself, without links to elsewhere."""
    import h5py

    names = (name for name in group if not name.startswith("#"))
    return {name: group[name] for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink)}


def _sparse_of_hdf5(parts: Entries, rows: int, path: PathLike) -> Any:
    require_file_size(MAX_BYTES * rows / MAX_SIDE, path)
    entries = parts.get("data", np.zeros(0)), parts.get("ir", np.zeros(0, int)), parts["jc"]
    matrix = sp.csc_array(entries, shape=(rows, len(parts["jc"]) - 1))
    matrix.check_format(full_check=True)
    return matrix


def _read_hdf5(path: PathLike) -> Entries:
    import h5py

    total, nodes, size = 0, 0, os.stat(path).st_size

    def data(dataset: h5py.Dataset) -> Any:
        nonlocal total
        require_file_size(total := total + dataset.size * 8, path)
        if total > 2**24 + 10_000 * size:  # no compression is that tight, so the data was never written
            raise TooLargeError(f"{path} claims more data than the limit for a file of its size. Save it again.")
        if dataset.external or dataset.is_virtual:
            raise FileError(f"{path} keeps {dataset.name} in another file. Save the data in this one.")
        values = np.asarray(dataset[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values

    def convert(node: h5py.HLObject, depth: int) -> object:
        nonlocal nodes
        if (nodes := nodes + 1) > MAX_NODES and depth:
            return Opaque("nested too deeply")
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            is_plain = _text(data(node["type"]).item()) in ("scalar", "matrix", "bool matrix", "scalar struct")
            return (
                convert(_children(node)["value"], depth + 1)
                if is_plain
                else Opaque("of a type that only Octave reads", "Save it with -v7")
            )
        kind = _text(node.attrs.get("MATLAB_class", ""))
        if "MATLAB_object_decode" in node.attrs or kind in (*CLASSES, "graph", "digraph"):
            return matlab_object(kind)
        if kind == "cell":
            if node.attrs.get("MATLAB_empty", 0) or depth > 2 or node.size > MAX_NODES:
                return matlab_object(kind)
            return _unless_text(Items((convert(node.file[at], depth + 1) for at in data(node).flat), node.shape[::-1]))
        if "MATLAB_sparse" in node.attrs:
            parts = {name: data(child).ravel() for name, child in _children(node).items()}
            return _sparse_of_hdf5(parts, int(node.attrs["MATLAB_sparse"]), path)
        if isinstance(node, h5py.Group):
            return (
                {name: convert(child, depth + 1) for name, child in _children(node).items()}
                if depth < 4
                else Opaque("nested too deeply")
            )
        is_empty = node.attrs.get("MATLAB_empty", 0)
        values = np.zeros((0, 0)) if is_empty else data(node).T  # MATLAB stores by columns
        is_text = kind == "char" and not is_empty
        return values.astype("<u2").tobytes().decode("utf-16-le", "replace") if is_text else values

    with h5py.File(path, "r") as file:
        return {name: convert(node, 0) for name, node in _children(file).items()}


def read_mat(path: PathLike, head: bytes) -> Entries:
    """The variables: arrays, sparse matrices, text, dicts for structs, and ``Opaque`` for objects."""
    is_hdf5 = b"\x89HDF" in (head[:4], head[512:516])
    try:
        with warnings.catch_warnings(action="ignore"):
            entries = _with_ss_objects(_read_hdf5(path) if is_hdf5 else _read_v5(path), path)
    except LmikitError:
        raise
    except Exception as error:  # both libraries raise many kinds of error for a damaged file
        raise FileError(
            f"{path} is not a readable MATLAB file ({error}). In MATLAB or Octave, save it with -v7."
        ) from error
    if head.startswith(b"\x89HDF") and b"OCTAVE" not in head and b"MATLAB" not in head:
        warnings.warn(
            f"{path} is HDF5, and is read by columns as MATLAB writes it. From Python, transpose each matrix.",
            stacklevel=2,
        )
    return entries
