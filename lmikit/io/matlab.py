"""MATLAB files, v5 through SciPy and v7.3 through h5py. Nothing in them is evaluated."""

import warnings
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from lmikit.errors import FileError, LmikitError
from lmikit.support.documents import MAX_SIDE
from lmikit.support.files import MAX_BYTES, PathLike, require_file_size


@dataclass(frozen=True)
class Opaque:
    """A MATLAB object, which only MATLAB can read."""

    kind: str

    @property
    def advice(self) -> str:
        if self.kind in ("graph", "digraph"):
            return (
                "In MATLAB, save its matrix instead: adjacency = full(adjacency(G)); "
                "save('plant.mat', 'adjacency', '-append')"
            )
        return (
            "In MATLAB, save plain matrices instead: [A, B, C, D, Ts] = ssdata(sys); "
            "save('plant.mat', 'A', 'B', 'C', 'D', 'Ts')"
        )


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _from_v5(value: Any) -> Any:
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        return Opaque(_text(value[0][2]))
    if isinstance(value, scipy.io.matlab.MatlabObject):
        return Opaque(_text(value.classname))
    if sp.issparse(value):
        value = value.tocsc()
        value.check_format(full_check=True)
    elif value.dtype.names:
        return (
            {name: _from_v5(value.flat[0][name]) for name in value.dtype.names}
            if value.size == 1
            else Opaque("struct array")
        )
    elif value.dtype.kind == "U":
        return "".join(value.flat)
    return value


def _require_v5_size(path: PathLike) -> None:
    """Compressed variables may unpack to any size, so count before SciPy allocates."""
    with open(path, "rb") as file:
        header, total = file.read(128), 0
        order = "little" if header[126:] == b"IM" else "big"
        while header[126:] in (b"IM", b"MI") and len(tag := file.read(8)) == 8:
            kind, length = (int.from_bytes(part, order) for part in (tag[:4], tag[4:]))  # type: ignore[arg-type]
            start = file.tell()
            inner = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8) if kind == 15 else tag
            total += int.from_bytes(inner[4:8], order)  # type: ignore[arg-type]
            require_file_size(total, path)
            file.seek(start + length)


def _read_v5(path: PathLike) -> dict[str, Any]:
    _require_v5_size(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = scipy.io.loadmat(path, appendmat=False)
    named = {
        _text(v[0][0]) if isinstance(v, scipy.io.matlab.MatlabOpaque) else name: v for name, v in variables.items()
    }
    return {name: _from_v5(value) for name, value in named.items() if not name.startswith("__")}


def _read_hdf5(path: PathLike) -> dict[str, Any]:
    import h5py

    total = 0

    def data(dataset: Any) -> Any:
        nonlocal total
        require_file_size(total := total + dataset.size * 8, path)
        if dataset.external or dataset.is_virtual:
            raise FileError(f"{path} keeps {dataset.name} in another file. Save the data in this one.")
        values = np.asarray(dataset[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values

    def children(group: Any) -> dict[str, Any]:
        names = [
            name
            for name in group
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
        ]
        return {name: group[name] for name in names}

    def convert(node: Any, depth: int) -> Any:
        kind = _text(node.attrs.get("MATLAB_class", ""))
        if "MATLAB_object_decode" in node.attrs or kind in ("ss", "tf", "zpk", "graph", "digraph", "cell"):
            return Opaque(kind)
        if "MATLAB_sparse" in node.attrs:
            parts = {name: data(child).ravel() for name, child in children(node).items()}
            shape = (int(node.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1)
            require_file_size(MAX_BYTES * shape[0] / MAX_SIDE, path)
            matrix = sp.csc_array(
                (parts.get("data", np.zeros(0)), parts.get("ir", np.zeros(0, int)), parts["jc"]), shape=shape
            )
            matrix.check_format(full_check=True)
            return matrix
        if isinstance(node, h5py.Group):
            return (
                {name: convert(child, depth + 1) for name, child in children(node).items()}
                if depth < 4
                else Opaque("struct")
            )
        if node.attrs.get("MATLAB_empty", 0):
            return np.zeros((0, 0))
        values = data(node).T  # MATLAB stores by columns
        return values.astype("<u2").tobytes().decode("utf-16-le", "replace") if kind == "char" else values

    with h5py.File(path, "r") as file:
        return {name: convert(node, 0) for name, node in children(file).items()}


def read_mat(path: PathLike, head: bytes) -> dict[str, Any]:
    """The variables: arrays, sparse matrices, text, dicts for structs, and ``Opaque`` for objects."""
    is_hdf5 = b"\x89HDF" in (head[:4], head[512:516])
    try:
        return _read_hdf5(path) if is_hdf5 else _read_v5(path)
    except LmikitError:
        raise
    except Exception as error:  # both libraries raise many kinds of error for a damaged file
        raise FileError(
            f"{path} is not a readable MATLAB file ({error}). In MATLAB or Octave, save it with -v7."
        ) from error
