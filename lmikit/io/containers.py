"""Named entries from a file of any of our kinds: JSON, .npz, .mat, or a folder of tables."""

import math
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from lmikit.errors import FileError, LmikitError
from lmikit.io.matlab import Opaque, read_mat
from lmikit.support.documents import read_json
from lmikit.support.files import PathLike, require_file_size

TABLES = (".csv", ".tsv", ".txt", ".dat", ".edges", ".edgelist")


def _read_npz(path: PathLike) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    try:
        with zipfile.ZipFile(path) as archive:
            total = 0
            for member in archive.namelist():
                if member.startswith("xl/"):
                    raise FileError(
                        f"{path} is a workbook. Save each matrix as CSV into one folder, and name the folder."
                    )
                if not member.endswith(".npy"):
                    continue
                with archive.open(member) as file:
                    is_old = np.lib.format.read_magic(file) == (1, 0)
                    shape, _, dtype = (
                        np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
                    )(file)
                    require_file_size(total := total + math.prod(shape) * max(dtype.itemsize, 8), path)
                    file.seek(0)
                    entries[member[:-4]] = (
                        Pickled() if dtype.hasobject else np.lib.format.read_array(file, allow_pickle=False)
                    )
    except LmikitError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise many kinds of error for a damaged file
        raise FileError(f"{path} is not a readable .npz file ({error}). Save it again with np.savez.") from error
    return entries


class Pickled(Opaque):
    def __init__(self) -> None:
        super().__init__("pickled Python")

    @property
    def advice(self) -> str:
        return (
            "lmikit never unpickles a file. Save plain numeric arrays, and "
            "sparse ones with .toarray() or in a .mat file"
        )


def read_entries(path: PathLike) -> dict[str, Any]:
    """The kind is told from the first bytes. A folder gives the path of each table under the name of its file."""
    try:
        if Path(path).is_dir():
            files = [
                f
                for f in sorted(Path(path).iterdir())
                if f.suffix.lower() in (*TABLES, ".graphml") and f.name[0] != "."
            ]
            stems = [file.stem for file in files]
            if twice := [stem for stem in stems if stems.count(stem) > 1]:
                raise FileError(f"{path} has two tables named {twice[0]}. Keep one.")
            return dict(zip(stems, files, strict=True))
        with open(path, "rb") as file:
            require_file_size(os.fstat(file.fileno()).st_size, path)
            head = file.read(520)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    suffix = Path(path).suffix.lower()
    if head.startswith(b"PK") or suffix == ".npz":
        return _read_npz(path)
    if head.startswith((b"MATLAB", b"\x89HDF")) or suffix == ".mat":
        return read_mat(path, head)
    if suffix in (*TABLES, ".graphml") and not head.lstrip().startswith(b"{"):
        raise FileError(
            f"{path} is one table, but a plant needs several. Put A.csv, B.csv and "
            "so on in one folder, and name the folder."
        )
    return read_json(path)
