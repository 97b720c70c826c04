"""JSON documents: reading them, their format versions, and matrices inside them."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from lmikit.errors import FileError, InputError, TooLargeError
from lmikit.support.files import PathLike, atomic_write, read_text, require_backing
from lmikit.support.matrices import Matrix, as_count, as_matrix, triplets

Document: TypeAlias = dict[str, Any]

MAX_SIDE = 10**7  # rows or columns that a stored sparse matrix may claim


def read_json(path: PathLike) -> Document:
    def without_repeats(pairs: list[tuple[str, Any]]) -> Document:
        seen: Document = {}
        for key, value in pairs:
            if seen.setdefault(key, value) is not value and seen[key] != value:
                raise FileError(f"{path} has the key {key!r} twice, with different values. Keep one.")
        if isinstance(shape := seen.get("shape"), list) and "values" in seen:
            sides = [side for side in shape if isinstance(side, int | float) and side < 1e300]
            require_backing(max(sides, default=0), len(text) / 20, f"A sparse matrix in {path}")
        return seen

    text = read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise FileError(
            f"{place}: malformed JSON ({error.msg}). Mend it there; JSON has no comments or trailing commas."
        ) from error
    except FileError:
        raise
    except (RecursionError, ValueError) as error:
        raise FileError(
            f"{path}: the JSON is nested too deeply or has a number that is too long. Write matrices as lists of rows."
        ) from error
    if not isinstance(document, dict):
        raise FileError(f'{path} must hold a JSON object with named entries, such as {{"A": [[1]]}}.')
    return document


def to_json(document: Any) -> str:
    """JSON text in which arrays are lists of rows, and sparse ones objects with shape, rows, cols and values."""

    def encode(value: Any) -> Any:
        if sp.issparse(value):
            return dict(zip(("shape", "rows", "cols", "values"), (value.shape, *triplets(value)), strict=True))
        if isinstance(value, complex) or (isinstance(value, np.ndarray) and value.dtype.kind == "c"):
            return {"real": value.real, "imag": value.imag}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise TypeError(f"{type(value).__name__} has no JSON form")

    return json.dumps(document, default=encode, allow_nan=False)


def write_json(path: PathLike, document: Document) -> None:
    with atomic_write(path) as file:
        file.write(to_json(document).encode() + b"\n")


def decode_matrix(value: Any, name: str) -> Matrix:
    """The inverse of what ``to_json`` does to a matrix."""
    if not isinstance(value, Mapping):
        return as_matrix(value, name)
    try:
        shape = tuple(as_count(side, f"The shape of {name}") for side in value["shape"])
        if max(shape) > MAX_SIDE:
            raise TooLargeError(f"{name} claims a side of {max(shape)}; the limit is {MAX_SIDE}. Mend its size.")
        rows, cols, values = (as_matrix(value[key], f"{name}.{key}").ravel() for key in ("rows", "cols", "values"))
        if (rows % 1).any() or (cols % 1).any():
            raise ValueError("an index is not a whole number")
        return sp.csr_array((values, (rows.astype(np.int64), cols.astype(np.int64))), shape=shape)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} is neither a list of rows nor a sparse matrix with shape, rows, cols and values ({error}). "
            "Write it as one of those."
        ) from error


@contextmanager
def reading(document: Mapping[str, Any], path: PathLike, kind: str, newest: int) -> Iterator[None]:
    """Check the format and version of one of our documents, and report damage found while it is taken apart."""
    if not isinstance(document.get("format"), str) or document["format"] != f"lmikit-{kind}":
        raise FileError(
            f'{path} is not an lmikit {kind} file: it lacks "format": "lmikit-{kind}". '
            "Name a file that lmikit has written."
        )
    version = document.get("version")
    if not isinstance(version, int | float) or not 1 <= version <= newest:
        raise FileError(f"{path} has format version {version!r}, and this lmikit reads up to {newest}. Upgrade lmikit.")
    try:
        yield
    except FileError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"the entry {error} is missing" if isinstance(error, KeyError) else str(error)
        raise FileError(f"{path} is damaged: {cause}. Write it again.") from error
