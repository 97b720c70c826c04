"""The check that a matrix inequality is symmetric, or Hermitian."""

from dataclasses import dataclass

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.varying import at_any_point
from lmikit.support.matrices import Matrix, entries_at, triplets

ROUNDED = 2e-3  # an asymmetry up to this share of the entries looks like data with a few digits


@dataclass(frozen=True)
class _Asymmetry:
    row: int
    col: int
    size: float
    share: float


def _largest(value: Matrix, magnitude: Matrix) -> _Asymmetry | None:
    """The entry, on or below the diagonal, that differs most from its mirror image, if by more than round-off."""
    rows, cols, differences = triplets(value - value.T.conj())
    if not len(rows):
        return None
    diagonal, sizes = np.sqrt(magnitude.diagonal()), np.abs(differences)
    scale = entries_at(magnitude + magnitude.T, rows, cols) + diagonal[rows] * diagonal[cols]
    shares = np.where((sizes > 1e-9 * scale + 1e-14 * magnitude.max()) & (rows >= cols), sizes / scale, 0.0)
    worst = shares.argmax()
    return _Asymmetry(int(rows[worst]), int(cols[worst]), sizes[worst], shares[worst]) if shares[worst] else None


def _place(M: Affine, found: _Asymmetry, kind: str) -> str:
    if not M.partition:
        return f"entries ({found.col}, {found.row}) and ({found.row}, {found.col}) differ"
    row, col = np.searchsorted(np.cumsum(M.partition), (found.row, found.col), side="right").tolist()
    if row == col:
        return f"block ({row}, {row}) is not {kind}, counted from 0, and its entries differ"
    return f"blocks ({col}, {row}) and ({row}, {col}), counted from 0, differ from each other's mirror image"


def require_symmetric(M: Affine, what: str = "The matrix inequality") -> None:
    if M.shape[0] != M.shape[1]:
        raise ModelError(f"{what} needs a square matrix, not {M!r}. For entries, use >= or <=.")
    # A linear map that is not symmetric shows it at almost every point.
    M, random = at_any_point(M), np.random.default_rng(0)
    values = {structure: random.uniform(1, 2, structure.count) for structure in M.structures}
    in_constant = _largest(M.constant, abs(M.constant))
    if (found := in_constant or _largest(M.value(values, constant=False), M.magnitude(values))) is None:
        return
    kind, mirror = ("Hermitian", "conj().T") if M.is_complex else ("symmetric", "T")
    amount = f"{found.size:.2g} in the constant" if in_constant else f"{found.size:.2g} with unknowns of about 1"
    if found.share <= ROUNDED:
        advice = (
            f"That looks like rounded data. Use (S + S.{mirror}) / 2 for a constant S, or lk.he(M) / 2 for the whole."
        )
    else:
        advice = f'Write "*" for a mirrored block, and lk.he(M) for M + M.{"H" if M.is_complex else "T"}.'
        if not in_constant:
            advice += f" If being {kind} is itself a constraint, as in E.T @ X, write lk.semidefinite(M)."
    raise ModelError(
        f"{what} is not {kind}: {_place(M, found, kind)} by {amount}, which is {found.share:.1e} of their size, "
        f"in {M!r}. {advice}"
    )
