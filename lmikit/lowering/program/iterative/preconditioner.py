"""An approximate inverse of the Schur complement, block by block.

Each dense rectangle of a variable gets an inverse in Kronecker form, and the other unknowns get exact blocks.
"""

import contextlib

import numpy as np
import scipy.linalg

from lmikit.lowering.program.factors import Precision
from lmikit.lowering.program.iterative.kronecker import RECIPES, Diagonal, Modal, Piece, merit
from lmikit.lowering.program.iterative.operator import Operator
from lmikit.lowering.program.iterative.rectangles import find_rectangles
from lmikit.lowering.program.schur import Schur
from lmikit.support.matrices import Array

CHUNK = 400  # unknowns of an exact block


def _inverse(lower: Array) -> Array:
    """Of a matrix with a unit diagonal, which is raised until it is definite."""
    factor, invert = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (lower,))
    for shift in np.finfo(lower.dtype).eps * 30 ** np.arange(1, 5):
        np.fill_diagonal(lower, 1 + shift)
        root, failed = factor(lower.T)
        if not failed:
            upper = invert(root, overwrite_c=1)[0]
            return np.asarray(upper + np.triu(upper, 1).T)
    raise np.linalg.LinAlgError("a block of the Schur complement is not definite")


class Preconditioner:
    def __init__(self, operator: Operator) -> None:
        program = operator.program
        self._rectangles, is_left = find_rectangles(operator), np.ones(program.count, bool)
        self._recipes = [RECIPES[0]] * len(self._rectangles)
        for rectangle in self._rectangles:
            is_left[rectangle.unknowns] = False
        columns, everything = np.zeros(program.count), np.arange(program.count)
        for slots in program.variables:
            columns[slots.unknowns] = slots.cols
        left = np.flatnonzero(is_left)[np.argsort(columns[is_left], kind="stable")]
        parts = map(np.sort, np.array_split(left, -(-len(left) // CHUNK))) if len(left) else ()
        self._chunks = [(part, Schur(program.with_unknowns(np.isin(everything, part)))) for part in parts]

    def _kronecker(self, index: int, piece: Piece, dtype: Precision, *, choose: bool) -> Diagonal | Modal:
        """By the recipe that was best the last time that all were tried."""
        if not piece.rectangle.is_symmetric:
            return Diagonal(piece, dtype)
        if not choose:
            with contextlib.suppress(np.linalg.LinAlgError):
                return self._recipes[index](piece, dtype)
        tried = {}
        for recipe in RECIPES:
            with contextlib.suppress(np.linalg.LinAlgError):
                tried[recipe] = recipe(piece, dtype)
        if not tried:
            raise np.linalg.LinAlgError("the factors are singular")
        self._recipes[index] = max(tried, key=lambda recipe: merit(piece, tried[recipe]))
        return tried[self._recipes[index]]

    def update(self, factors: list[Array], dtype: Precision, *, choose: bool = False) -> None:
        self._kroneckers = [
            (rectangle.gather(dtype), self._kronecker(index, Piece(rectangle, factors), dtype, choose=choose))
            for index, rectangle in enumerate(self._rectangles)
        ]
        self._inverses = []
        for part, schur in self._chunks:
            H = schur.assemble(factors, np.zeros((len(part),) * 2, dtype))
            scales = 1 / np.sqrt(np.maximum(H.diagonal(), 1e-30))
            inverse = _inverse(H * scales * scales[:, None])
            self._inverses.append((part[schur.order], (scales / schur.units).astype(dtype), inverse))

    def __call__(self, residual: Array) -> Array:
        out = np.zeros_like(residual)
        for gather, kronecker in self._kroneckers:
            gather.add_gradient(kronecker(gather.matrix(residual)), out)
        for unknowns, scales, inverse in self._inverses:
            out[unknowns] = scales * (inverse @ (scales * residual[unknowns]))
        return out
