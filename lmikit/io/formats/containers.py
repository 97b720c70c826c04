"""Named entries from a file of any of our kinds, and one matrix from a file that holds no more."""

import os
import re
import stat
import zipfile
from collections import Counter
from pathlib import Path

from lmikit.errors import FileError
from lmikit.io.formats import market
from lmikit.io.formats.entries import Entries, Opaque
from lmikit.io.formats.matlab import read_mat
from lmikit.io.formats.npz import read_npy, read_npz
from lmikit.io.formats.octave import is_octave_text, read_octave
from lmikit.io.formats.scripts.dialects import has_assignments
from lmikit.io.formats.scripts.reader import read_script
from lmikit.io.formats.tables import Sheet, Table, read_matrix
from lmikit.io.formats.workbook import read_workbook
from lmikit.support.documents import read_json
from lmikit.support.files import PathLike, decoded, read_bytes, read_text

TABLES = (".csv", ".tsv", ".txt", ".dat", ".edges", ".edgelist", ".graphml")
MATRIX_FILES = (".mtx", ".mm", ".xlsx", ".npy", ".mat", ".m", ".gml", ".gexf", ".adjlist")
OTHER_DATA = (".json", ".npz", ".xls", ".ods", ".h5", ".pkl")  # a folder's files that are named, though never read
HEAD = 2**16  # bytes from which a file's kind is told


def suffix_of(path: PathLike) -> str:
    return Path(str(path).lower().removesuffix(".gz")).suffix


def _folder(path: Path) -> Entries:
    """Each table under the name of its file. Of rail.A.mtx and rail.B.mtx, or rail.A and rail.B, only A and B count."""
    files = [file for file in sorted(path.iterdir()) if file.is_file() and not file.name.startswith((".", "~$"))]
    stems = {file: Path(re.sub(r"\.gz$", "", file.name)).stem for file in files}
    tables = [file for file in files if suffix_of(file) in TABLES]
    if twice := [stem for stem, count in Counter(stems[file] for file in tables).items() if count > 1]:
        raise FileError(f"{path} has two tables named {twice[0]}. Keep one.")
    entries: Entries = {stems[file]: file for file in tables}
    for file in files:
        if suffix_of(file) in MATRIX_FILES:
            entries[file.name if stems[file] in entries else stems[file]] = file
        elif re.fullmatch(r"\.[A-E]", file.suffix):
            entries[file.name] = file
        elif suffix_of(file) in OTHER_DATA:
            entries[file.name] = Opaque("a file that is no table")
    prefixes = [name[:-1] for name in entries if re.search(r"[._ -]A$", name)]
    if len(prefixes) == 1 and not {"A", "a"} & set(entries):
        short = {name: name.removeprefix(prefixes[0]) for name in entries}
        return {name if short[name] in entries else short[name]: value for name, value in entries.items()}
    return entries


def _is_workbook(path: PathLike) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("xl/") for name in archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return suffix_of(path) == ".xlsx"


def _named(path: PathLike) -> Entries | None:
    """The entries, or None for a plain table. The kind is told from the first bytes, and only then from the name."""
    head, suffix = read_bytes(path, HEAD), suffix_of(path)
    text = decoded(head)
    if head.startswith((b"\xd0\xcf\x11\xe0", b"Octave-1-")) or suffix == ".ods":
        raise FileError(
            f"{path} is in a format that lmikit does not read. Save a workbook as .xlsx, a workspace with -v7."
        )
    if head.startswith(b"PK\x03\x04") or suffix in (".npz", ".xlsx"):
        return dict(read_workbook(path)) if _is_workbook(path) else read_npz(path)
    if head.startswith(b"\x93NUMPY"):
        return {Path(path).stem: read_npy(path)}
    if text.lstrip().lower().startswith(market.BANNER):
        return {Path(path).stem: market.read_market(read_text(path), path)}
    if text.lstrip().startswith("{"):
        return read_json(path)
    if not head.startswith(b"MATLAB") and is_octave_text(text) and suffix != ".m":
        return read_octave(read_text(path), path)
    if head.startswith((b"MATLAB", b"\x89HDF")) or (suffix == ".mat" and b"\0" in head):
        return read_mat(path, head)
    if suffix == ".m" or has_assignments(text):
        return read_script(read_text(path), path, is_matlab=suffix == ".m")
    return None


def read_entries(path: PathLike) -> Entries:
    try:
        mode = os.stat(path).st_mode
        if stat.S_ISDIR(mode):
            return _folder(Path(path))
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if not stat.S_ISFIFO(mode) and (entries := _named(path)) is not None:  # a pipe can be read only once
        return entries
    if suffix_of(path) == ".mat":
        raise FileError(f"{path} is not a readable MATLAB file. In MATLAB or Octave, save it with -v7.")
    if suffix_of(path) in TABLES:
        raise FileError(
            f"{path} is one table, but a plant needs several. Put A.csv, B.csv and so on in one folder, and name the "
            "folder; or write each matrix as in A = [1 2; 3 4]."
        )
    return read_json(path)


def content_of(table: Table, name: str) -> object:
    """The one entry of a file that stands for one matrix; or the table itself, if it is a plain one."""
    if isinstance(table, Sheet) or not table.is_file() or (entries := _named(table)) is None:
        return table
    chosen = list(entries) if len(entries) == 1 else [key for key in entries if key == name]
    chosen = chosen or [key for key in entries if key.strip().lower() == name.lower()]
    if len(chosen) != 1:
        raise FileError(
            f"{table} needs one matrix, or one named {name}; it has: {', '.join(list(entries)[:20]) or 'none'}."
        )
    return entries[chosen[0]]


def read_table(table: Table, name: str, *, decimal_commas: bool = False) -> object:
    content = content_of(table, name)
    return read_matrix(content, decimal_commas=decimal_commas) if isinstance(content, Table) else content
