"""Linear functions of expressions."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmikit.errors import ModelError
from lmikit.model import notation
from lmikit.model.affine import Affine, require_affine
from lmikit.model.expression import Expression, Operand, as_affine, as_expression
from lmikit.model.terms import Core, Term
from lmikit.support import matrices
from lmikit.support.matrices import Matrix, compact, entries_at, identity, triplets


def _square(value: Operand, function: str) -> Affine:
    expression = as_affine(value, f"The argument of lk.{function}")
    if expression.shape[0] != expression.shape[1]:
        raise ModelError(f"lk.{function} needs a square matrix, not {expression!r}.")
    return expression


def he(matrix: Operand) -> Expression:
    """M + Mᵀ."""
    M = _square(matrix, "he")
    return as_expression(replace(M + M.T, shown=notation.call("He", M.shown)))


def trace(matrix: Operand) -> Expression:
    """The sum of the diagonal, as a scalar expression."""
    M, terms = _square(matrix, "trace"), []
    for term in M.terms:
        core = term.core
        values = core.values * entries_at(matrices.multiply(term.right, term.left), core.cols, core.rows)
        origin = np.zeros(np.count_nonzero(values), np.int64)
        terms.append(
            Term.of(Core(core.structure, (1, 1), origin, origin, core.unknowns[values != 0], values[values != 0]))
        )
    constant = np.array([[M.constant.diagonal().sum()]])
    return Expression(constant, tuple(terms), notation.call("trace", M.shown), scalar=True)


def _factors(first: Operand, second: Operand, function: str) -> tuple[Affine, Affine]:
    one, other = (as_affine(value, f"An argument of lk.{function}") for value in (first, second))
    require_affine(one, other)
    return one, other


def multiply(first: Operand, second: Operand) -> Expression:
    """The elementwise product of a constant and an expression of the same shape."""
    one, other = _factors(first, second, "multiply")
    if one.shape != other.shape:
        raise ModelError(f"lk.multiply needs equal shapes, but has {one!r} and {other!r}. A scalar multiplies by `*`.")
    weights, M = (other.constant, one) if one.terms else (one.constant, other)
    terms = []
    for core in (term.expanded() for term in M.terms):
        values = core.values * entries_at(weights, core.rows, core.cols)
        kept = values != 0
        core = replace(
            core, rows=core.rows[kept], cols=core.cols[kept], unknowns=core.unknowns[kept], values=values[kept]
        )
        terms.append(Term.of(core))
    constant = weights * M.constant
    return Expression(constant, tuple(terms), notation.call("multiply", one.shown, other.shown))


def kron(first: Operand, second: Operand) -> Expression:
    """The Kronecker product of a constant and an expression, in either order."""
    one, other = _factors(first, second, "kron")
    A, M = (other.constant, one) if one.terms else (one.constant, other)

    def product(constant: Matrix, varying: Matrix) -> Matrix:
        pair = (varying, constant) if one.terms else (constant, varying)
        return compact(sp.csr_array(sp.kron(sp.csr_array(pair[0]), sp.csr_array(pair[1]), format="csr")))

    # A ⊗ LXR = Σ_j (A[:, j] ⊗ L)·X·(e_jᵀ ⊗ R)
    units = identity(A.shape[1])
    terms = tuple(
        Term(product(A[:, [j]], term.left), term.core, product(units[[j]], term.right))
        for term in M.terms
        for j in np.unique(triplets(A)[1])
    )
    return Expression(product(A, M.constant), terms, notation.call("kron", one.shown, other.shown))
