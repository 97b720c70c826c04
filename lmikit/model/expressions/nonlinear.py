"""Norms, squares, the largest eigenvalue and log det. ``atoms`` has their LMI forms."""

from functools import partial

import numpy as np

from lmikit.errors import InputError, ModelError
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine, Form, warn_of_shape
from lmikit.model.expressions.atoms import norms
from lmikit.model.expressions.convex import Atom, Convex, of_atom, sum_of_squares
from lmikit.model.expressions.expression import I, Operand, as_affine, as_expression
from lmikit.model.expressions.functions import vstack
from lmikit.model.expressions.symbolic import Symbolic
from lmikit.model.expressions.symmetry import require_symmetric
from lmikit.model.expressions.variables import auxiliary
from lmikit.support.matrices import Array

_NORMS = {
    2: (norms.spectral, "2"),
    "fro": (norms.frobenius, "F"),
    "nuc": (norms.nuclear, r"\ast"),
    1: (norms.largest_column_sum, "1"),
    np.inf: (norms.largest_row_sum, r"\infty"),
}


def _argument(matrix: Operand, function: str) -> Affine:
    if isinstance(matrix, list | tuple) and any(isinstance(entry, Symbolic) for entry in matrix):
        matrix = vstack(matrix)
    M = as_affine(matrix, f"The argument of lk.{function}")
    if 0 in M.shape:
        raise ModelError(f"lk.{function} needs a matrix with entries, not {M!r}.")
    return M


def norm(matrix: Operand, ord: float | str | None = None) -> Convex:
    """A norm, with NumPy's orders: 2 (spectral), "fro" (the default), "nuc", 1 and np.inf.

    Parameters
    ----------
    matrix
        An expression or a constant.
    ord
        The order.

    Returns
    -------
    object
        A convex function, which may be minimized or bounded from above.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> X = lk.diagonal("X", 2)
    >>> round(lk.Problem(minimize=lk.norm(X - np.array([[1, 2], [3, 4]]), 2)).solve().objective, 4)
    3.0
    """
    M, order = _argument(matrix, "norm"), "fro" if ord is None else np.inf if ord == "inf" else ord
    if not isinstance(order, str | int | float | np.number) or order not in _NORMS:
        raise InputError(f'lk.norm has no order {ord!r}. Choose from 2, "fro", "nuc", 1 and np.inf.')
    M, (epigraph, index) = M.as_column() if M.is_vector else M, _NORMS[order]
    shown = notation.Notation(f"norm({M.shown.text}, {order})", rf"\left\|{M.shown.latex}\right\|_{{{index}}}")
    if M.form == Form.LINE and M.shape[0] == 1 < M.shape[1] and order in (1, np.inf):
        warn_of_shape(f"{M!r} is a matrix of one row, so its norm is that of a matrix", "Write .ravel() for a vector")
    evaluate = partial(_norm, order=order)
    return of_atom(Atom(M, shown, evaluate, partial(epigraph, as_expression(M)), is_nonnegative=True))


def sum_squares(matrix: Operand) -> Convex:
    """The sum of the squared moduli of all entries.

    Parameters
    ----------
    matrix
        An expression or a constant.

    Returns
    -------
    object
        A convex function, which may be minimized or bounded from above.

    Examples
    --------
    >>> import lmikit as lk
    >>> x = lk.vector("x", 2)
    >>> round(lk.Problem([lk.sum(x) == 2], minimize=lk.sum_squares(x)).solve().objective, 4)
    2.0
    """
    M = _argument(matrix, "sum_squares")
    shown = notation.Notation(f"sum_squares({M.shown.text})", rf"\left\|{M.shown.latex}\right\|_F^2")
    return of_atom(Atom(M, shown, sum_of_squares, partial(norms.squares, as_expression(M)), is_nonnegative=True))


def _norm(value: Array, order: float | str) -> float:
    return float(np.linalg.norm(value, order))  # type: ignore[arg-type]


def _largest_eigenvalue(value: Array) -> float:
    return float(np.linalg.eigvalsh(value)[-1])


def _eigenvalue_bound(M: Affine) -> norms.Epigraph:
    """All eigenvalues of M are at most t exactly when tI − M ⪰ 0."""
    t = auxiliary(1, 1)
    return t, [as_expression(M) << t * I]


def max_eigenvalue(matrix: Operand) -> Convex:
    """The largest eigenvalue of a symmetric or Hermitian matrix. The least one is ``-lk.max_eigenvalue(-M)``.

    Parameters
    ----------
    matrix
        A square expression.

    Returns
    -------
    object
        A convex function, which may be minimized or bounded from above.

    Examples
    --------
    >>> import lmikit as lk
    >>> P = lk.symmetric("P", 2)
    >>> round(lk.Problem([lk.trace(P) == 4], minimize=lk.max_eigenvalue(P)).solve().objective, 4)
    2.0
    """
    require_symmetric(M := _argument(matrix, "max_eigenvalue"), "The argument of lk.max_eigenvalue")
    shown = notation.Notation(f"max_eigenvalue({M.shown.text})", rf"\lambda_{{\max}}\left({M.shown.latex}\right)")
    return of_atom(Atom(M, shown, _largest_eigenvalue, partial(_eigenvalue_bound, M)))


def _log_determinant(value: Array) -> float:
    try:
        return float(2 * np.log(np.linalg.cholesky(value).diagonal().real).sum())
    except np.linalg.LinAlgError:
        return -np.inf


def logdet(matrix: Operand) -> Convex:
    """log det of a symmetric or Hermitian matrix, which it requires to be positive definite.

    Parameters
    ----------
    matrix
        A square expression.

    Returns
    -------
    object
        A concave function, which may be maximized or bounded from below.

    Examples
    --------
    >>> import lmikit as lk
    >>> P = lk.symmetric("P", 2)
    >>> round(lk.Problem([lk.trace(P) <= 4], maximize=lk.logdet(P)).solve().objective, 3)
    1.386
    """
    require_symmetric(M := _argument(matrix, "logdet"), "The argument of lk.logdet")
    shown = notation.Notation(f"logdet({M.shown.text})", rf"\log\det\left({M.shown.latex}\right)")
    return of_atom(Atom(M, shown, _log_determinant))
