"""Matrix Market files, through SciPy once their sizes and entries are seen to be sound."""

import io
import re

import scipy.io
import scipy.sparse as sp

from lmikit.errors import FileError
from lmikit.support.files import PathLike, require_backing
from lmikit.support.matrices import Matrix

BANNER = "%%matrixmarket"
_NUMBER = r"[+-]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:e[+-]?[0-9]++)?"
LARGE_SIDE = 10**6  # B and C may be nearly empty, so up to here only the whole plant shows whether a size is backed


def read_market(text: str, path: PathLike) -> Matrix:
    banner, *rest = text.lstrip().lower().split("\n")
    kinds = banner.split()[1:]
    lines = [(number, " ".join(line.split())) for number, line in enumerate(rest, 2) if line.strip()[:1] not in "%"]
    if len(kinds) != 4 or not lines or not re.fullmatch(r"[0-9]{1,15}( [0-9]{1,15}){1,2}", lines[0][1]):
        raise FileError(f"{path} lacks the banner or the line of sizes of a Matrix Market file. Write it again.")
    if kinds[2] == "complex":
        raise FileError(f"{path} is complex. Give real numbers.")
    rows, cols, *stated = map(int, lines[0][1].split())
    if max(rows, cols) > LARGE_SIDE:
        require_backing(max(rows, cols), len(lines), str(path))
    triangle = rows * (rows + (-1 if kinds[3].startswith("skew") else 1)) // 2
    expected = stated[0] if stated else rows * cols if kinds[3] == "general" else triangle
    if (
        len(lines) - 1 != expected
        or (kinds[3] != "general" and rows != cols)
        or bool(stated) != (kinds[1] == "coordinate")
    ):
        raise FileError(f"{path} has {len(lines) - 1} entries, which does not fit its header. Is it cut short?")
    # SciPy reads as much of a number as it understands, so that 1,5 and 1D-3 would both pass for 1.
    value = {"pattern": "", "integer": r" [+-]?[0-9]+"}.get(kinds[2], " " + _NUMBER)
    entry, body = re.compile(r" [0-9]+ [0-9]+" * bool(stated) + value), []
    for number, line in lines[1:]:
        if not entry.fullmatch(" " + (line := line.replace("d", "e"))):
            raise FileError(
                f"{path}, line {number}: {line[:40]!r} is no entry. Write plain numbers with decimal points."
            )
        body.append(re.sub(r"(?<!e)\+", "", line))
    if not body:
        return sp.csr_array((rows, cols))
    try:
        return scipy.io.mmread(
            io.StringIO("\n".join(["%%MatrixMarket " + " ".join(kinds), lines[0][1], *body, ""])), spmatrix=False
        )
    except (ValueError, OverflowError, RuntimeError) as error:
        raise FileError(f"{path} is not a readable Matrix Market file ({error}). Write it again.") from error
