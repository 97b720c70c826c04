"""NumPy's .npy and .npz files. Nothing in them is unpickled."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from lmikit.errors import FileError, LmikitError
from lmikit.io.formats.entries import Entries, Opaque
from lmikit.support.files import PathLike, read_bytes, require_file_size
from lmikit.support.matrices import Array

PICKLED = Opaque(
    "a pickled Python object",
    "lmikit never unpickles a file. Save plain numeric arrays, and sparse ones with .toarray() or in a .mat file",
)


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except LmikitError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise many kinds of error for a damaged file
        raise FileError(f"{path} is not a readable NumPy file ({error}). Save it again with np.savez.") from error


def _array(file: IO[bytes], size: int, before: int, path: PathLike) -> Array | Opaque:
    """``size`` bytes back the array, and the arrays before it have taken ``before``."""
    is_old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0)(file)
    require_file_size(before + math.prod(shape) * max(dtype.itemsize, 8), path)
    if dtype.hasobject:
        return PICKLED
    if math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise ValueError("an array is cut short")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read_npy(path: PathLike) -> Array | Opaque:
    content = read_bytes(path)
    with _reading(path):
        return _array(io.BytesIO(content), len(content), 0, path)


def read_npz(path: PathLike) -> Entries:
    entries, total = {}, 0
    with _reading(path), zipfile.ZipFile(path) as archive:
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            with archive.open(member) as file:
                entries[member.filename[:-4]] = array = _array(file, member.file_size, total, path)
            total += 0 if isinstance(array, Opaque) else array.size * max(array.itemsize, 8)
    return entries
