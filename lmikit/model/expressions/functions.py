"""Linear functions of expressions."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmikit.errors import InputError, ModelError
from lmikit.model.expressions import entries, notation
from lmikit.model.expressions.affine import Affine, Form, warn_the_user, with_parameters
from lmikit.model.expressions.blocks import bmat
from lmikit.model.expressions.constraints import Constraint, Relation, statement_of, with_extras
from lmikit.model.expressions.expression import Expression, Identity, Operand, as_affine, as_expression
from lmikit.model.expressions.symbolic import Symbolic
from lmikit.model.expressions.terms import Term
from lmikit.support.matrices import Matrix, MatrixLike, compact, dense, identity, is_small, triplets


def _square(value: Operand, function: str) -> Affine:
    M = as_affine(value, f"The argument of lk.{function}")
    if M.shape[0] != M.shape[1]:
        raise ModelError(f"lk.{function} needs a square matrix, not {M!r}.")
    return M


def constant(name: str, value: MatrixLike) -> Expression:
    """A constant that is shown by its name, in text and in LaTeX.

    Parameters
    ----------
    name
        What it is shown as.
    value
        A number, an array or a sparse matrix. It is copied.

    Returns
    -------
    Expression
        It has no unknowns.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> (lk.constant("A", np.eye(2)) @ lk.symmetric("P", 2)).shape
    (2, 2)
    """
    if not isinstance(name, str) or not name:
        raise InputError('A constant needs a name first, as in lk.constant("A", array).')
    return as_expression(replace(Affine.of(value, name), shown=notation.name(name)))


def he(matrix: Operand) -> Expression:
    """M + Mᵀ, and for a complex matrix M + Mᴴ.

    Parameters
    ----------
    matrix
        A square expression.

    Returns
    -------
    Expression
        It is symmetric or Hermitian.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> P, A = lk.symmetric("P", 2), np.array([[0, 1], [-1, -1]])
    >>> print(lk.Problem(lk.strict([P >> 0, lk.he(P @ A) << 0])).solve().status)
    optimal
    """
    M = _square(matrix, "he")
    return as_expression(replace(M + M.H, shown=notation.call("He", M.shown)))


def semidefinite(matrix: Operand) -> Constraint:
    """M = Mᵀ ⪰ 0, for a matrix such as EᵀX that only a constraint makes symmetric. ``lk.strict`` takes it too.

    Parameters
    ----------
    matrix
        A square expression.

    Returns
    -------
    list of Constraint
        The symmetry, and the inequality.

    Examples
    --------
    >>> import lmikit as lk
    >>> X = lk.full("X", 2, 2)
    >>> solution = lk.Problem([lk.semidefinite(X), X[0, 1] == 1], minimize=lk.trace(X)).solve()
    >>> round(solution.objective, 4)
    2.0
    """
    M = _square(matrix, "semidefinite")
    equal = Constraint(M + -M.H, Relation.EQUAL, 1)
    shown = notation.equated(M.shown, M.H.shown)
    return with_extras(Constraint((M + M.H).scaled(0.5, shown), Relation.SEMIDEFINITE, 1), [statement_of(equal)])


def trace(matrix: Operand) -> Expression:
    """The sum of the diagonal, as a scalar expression.

    Parameters
    ----------
    matrix
        A square expression.

    Returns
    -------
    Expression
        A scalar.

    Examples
    --------
    >>> import lmikit as lk
    >>> P = lk.symmetric("P", 3)
    >>> round(lk.Problem([P >> lk.I], minimize=lk.trace(P)).solve().objective, 4)
    3.0
    """
    return as_expression(entries.trace_of(_square(matrix, "trace")))


def _has_own(value: object, method: str) -> bool:
    """Whether it is no expression but, as ``abs(x)``, knows this function itself."""
    return isinstance(value, Symbolic) and not isinstance(value, Expression) and hasattr(value, method)


def sum(matrix: Any, axis: int | None = None) -> Any:
    """The sum of all entries; with an ``axis``, the vector of the sums along it, as in NumPy.

    Parameters
    ----------
    matrix
        An expression or a constant.
    axis
        0 for the sum of each column, and 1 for that of each row.

    Returns
    -------
    Expression
        A scalar, or a vector.

    Examples
    --------
    >>> import lmikit as lk
    >>> x = lk.vector("x", 3)
    >>> round(lk.Problem([x >= 1], minimize=lk.sum(x)).solve().objective, 4)
    3.0
    """
    if _has_own(matrix, "sum"):
        return matrix.sum(axis)
    if isinstance(matrix, Iterable) and not hasattr(matrix, "shape"):
        items = list(matrix)
        if axis is None and any(isinstance(item, Expression) and np.prod(item.shape) > 1 for item in items):
            warn_the_user(
                "lk.sum of a list adds up all entries of all its items, to one number. For the sum of the matrices or "
                "vectors, use Python's own sum. For the number, write lk.sum of that."
            )
        if any(_has_own(item, "sum") for item in items):
            return reduce(operator.add, map(sum, items))
        matrix = vstack(items)
    return as_expression(entries.summed(as_affine(matrix, "The argument of lk.sum"), axis))


def diag(matrix: Operand, k: int = 0) -> Expression:
    """The diagonal matrix of a row or column, or the diagonal of any other matrix. ``k`` shifts it, as in NumPy.

    Parameters
    ----------
    matrix
        An expression or a constant.
    k
        The diagonal, counted upwards from the main one.

    Returns
    -------
    Expression
        A square matrix, or a vector.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.diag(lk.vector("x", 3)).shape
    (3, 3)
    """
    if isinstance(matrix, list | tuple) and any(isinstance(entry, Expression) for entry in matrix):
        matrix = vstack(matrix)
    M = as_affine(matrix, "The argument of lk.diag")
    return as_expression(entries.diagonal_matrix(M, k) if 1 in M.shape else entries.diagonal_of(M, k))


def vec(matrix: Operand) -> Expression:
    """The columns of a matrix, one below the other.

    Parameters
    ----------
    matrix
        An expression or a constant.

    Returns
    -------
    Expression
        A vector.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.diag(lk.vec(lk.full("X", 2, 3))).shape
    (6, 6)
    """
    return as_expression(entries.reshaped(as_affine(matrix, "The argument of lk.vec"), -1, "F"))


def _blocks(blocks: Sequence[Operand], function: str) -> list[Operand]:
    if not isinstance(blocks, list | tuple) or not blocks:
        raise ModelError(f"lk.{function} takes a list of blocks, as in lk.{function}([A, B]).")
    return list(blocks)


def _without_open_zeros(blocks: list[Operand]) -> list[Operand]:
    """Among scalars and vectors, a 0 is one entry, and not a block that sizes itself."""
    return [np.zeros((1, 1)) if isinstance(block, int | float) and block == 0 else block for block in blocks]


def hstack(blocks: Sequence[Operand]) -> Expression:
    """The blocks side by side. A vector is a column.

    Parameters
    ----------
    blocks
        A list of expressions or constants with equally many rows.

    Returns
    -------
    Expression
        The joined matrix.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.hstack([lk.symmetric("P", 2), lk.vector("x", 2)]).shape
    (2, 3)
    """
    return bmat([_without_open_zeros(_blocks(blocks, "hstack"))])


def vstack(blocks: Sequence[Operand]) -> Expression:
    """The blocks one below the other. A vector is a column, so vectors and scalars give a longer vector.

    Parameters
    ----------
    blocks
        A list of expressions or constants with equally many columns.

    Returns
    -------
    Expression
        The joined matrix.

    Examples
    --------
    >>> import lmikit as lk
    >>> lk.vstack([lk.symmetric("P", 2), lk.full("Z", 1, 2)]).shape
    (3, 2)
    """
    stacked = as_affine(bmat([[block] for block in _without_open_zeros(_blocks(blocks, "vstack"))]))
    is_vector = all(not isinstance(block, Identity) and not as_affine(block).is_matrix for block in blocks)
    return as_expression(replace(stacked, form=Form.VECTOR) if is_vector and stacked.shape[1] == 1 else stacked)


def multiply(first: Any, second: Any) -> Any:
    """The elementwise product of a constant and an expression of the same shape.

    Parameters
    ----------
    first, second
        The factors, of which one has no unknowns.

    Returns
    -------
    Expression
        The product.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> lk.multiply(np.array([[1, 0], [2, 3]]), lk.full("X", 2, 2)).shape
    (2, 2)
    """
    for one, other in ((first, second), (second, first)):
        if _has_own(one, "multiply"):
            return one.multiply(other)
    return as_expression(
        entries.entrywise_product(*(as_affine(each, "An argument of lk.multiply") for each in (first, second)))
    )


def kron(first: Operand, second: Operand) -> Expression:
    """The Kronecker product of a constant and an expression, in either order.

    Parameters
    ----------
    first, second
        The factors, of which one has no unknowns.

    Returns
    -------
    Expression
        The product.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> lk.kron(np.eye(3), lk.full("k", 1, 2)).shape
    (3, 6)
    """
    return as_expression(_kron(*(as_affine(value, "An argument of lk.kron") for value in (first, second))))


def _kron(one: Affine, other: Affine) -> Affine:
    if one.terms and other.terms:
        return with_parameters(_kron, one, other)
    A, M = (other.constant, one) if one.terms else (one.constant, other)

    def product(constant: Matrix, varying: Matrix) -> Matrix:
        pair = (varying, constant) if one.terms else (constant, varying)
        if is_small((constant.shape[0] * varying.shape[0], constant.shape[1] * varying.shape[1])):
            return np.kron(dense(pair[0]), dense(pair[1]))
        return compact(sp.csr_array(sp.kron(sp.csr_array(pair[0]), sp.csr_array(pair[1]), format="csr")))

    # A ⊗ LXR = Σ_j (A[:, j] ⊗ L)·X·(e_jᵀ ⊗ R)
    count, used, terms = A.shape[1], np.unique(triplets(A)[1]).tolist(), []
    for term in M.terms:
        lefts, rights = product(A, term.left), product(identity(count), term.right)
        lefts = sp.csc_array(lefts) if sp.issparse(lefts) else lefts  # so that a few columns take little room
        for j in used:
            sides = term.left.shape[1], term.right.shape[0]
            cols, rows = (slice(j, None, count) if one.terms else slice(j * side, (j + 1) * side) for side in sides)
            terms.append(Term(lefts[:, cols], term.core, rights[rows]))
    return Affine(product(A, M.constant), tuple(terms), notation.call("kron", one.shown, other.shown))
