"""An expression as an affine map of its unknowns, for a search that moves them without an LMI."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmikit.errors import InputError
from lmikit.model.expressions.embedding import require_real
from lmikit.model.expressions.expression import Operand, as_affine
from lmikit.model.expressions.terms import Role, Structure
from lmikit.model.problems.solution import Point, Value
from lmikit.support.documents import Document, decode_matrix
from lmikit.support.matrices import Array, Sparse, as_matrix, join, triplets


def structure_record(variable: Structure) -> Document:
    return {name: getattr(variable, name) for name in ("name", "shape", "mirror", "rows", "cols", "role")}


def read_structure(entry: Document) -> Structure:
    rows, cols = (np.array(entry[key], np.int64) for key in ("rows", "cols"))
    shape = (int(entry["shape"][0]), int(entry["shape"][1]))
    sp.coo_array((np.ones(len(rows)), (rows, cols)), shape=shape)  # raises if an index is outside the shape
    if entry["mirror"] not in ((-1, 0, 1) if shape[0] == shape[1] else (0,)):
        raise InputError(f"the variable {entry['name']} has an impossible symmetry")
    return Structure(str(entry["name"]), shape, rows, cols, int(entry["mirror"]), Role(entry.get("role", "matrix")))


@dataclass(frozen=True, eq=False)
class AffineMap:
    """The matrix is ``offset``, plus each of the ``slopes`` times one of the ``unknowns`` in one of the ``entries``.

    Those are counted row by row.
    """

    offset: Sparse
    entries: Array
    unknowns: Array
    slopes: Array
    _variables: tuple[Structure, ...]

    @property
    def count(self) -> int:
        return sum(each.count for each in self._variables)

    @classmethod
    def of(cls, expression: Operand, name: str) -> "AffineMap":
        M = require_real(as_affine(expression, name), name)
        if M.weights:
            raise InputError(f"{name} cannot depend on parameters. Fix them with .at.")
        variables, cores = tuple(M.structures), [term.expanded() for term in M.terms]
        names = [each.name for each in variables if each.role != Role.IMAGINARY]
        if len(set(names)) < len(names):
            raise InputError(f"{name} has two variables named {max(names, key=names.count)!r}. Give each its own name.")
        starts = np.cumsum([0, *(each.count for each in variables)])
        first = dict(zip(variables, starts, strict=False))
        entries = join([core.rows * M.shape[1] + core.cols for core in cores])
        unknowns = join([core.unknowns + first[core.structure] for core in cores])
        values = join([core.values for core in cores], float)
        basis = sp.csr_array((values, (unknowns, entries)), shape=(starts[-1], M.shape[0] * M.shape[1]))
        unknowns, entries, slopes = triplets(basis)
        return cls(sp.csr_array(M.constant), entries, unknowns, slopes, variables)

    def values(self, numbers: Array) -> dict[str, Value]:
        parts = np.split(numbers, np.cumsum([each.count for each in self._variables]))
        return Point(dict(zip(self._variables, parts, strict=False))).by_name()

    def record(self) -> Document:
        variables = [structure_record(each) for each in self._variables]
        basis = {"entries": self.entries, "unknowns": self.unknowns, "slopes": self.slopes}
        return {"offset": self.offset, "basis": basis, "variables": variables}

    @classmethod
    def from_record(cls, record: Document) -> "AffineMap":
        offset, basis = sp.csr_array(decode_matrix(record["offset"], "offset")), record["basis"]
        entries, unknowns = (np.array(basis[name], np.int64) for name in ("entries", "unknowns"))
        slopes, variables = (
            as_matrix(basis["slopes"], "slopes").ravel(),
            tuple(map(read_structure, record["variables"])),
        )
        found = cls(offset, entries, unknowns, slopes, variables)
        sp.coo_array((slopes, (unknowns, entries)), (found.count, math.prod(offset.shape)))  # raises unless they fit
        return found
