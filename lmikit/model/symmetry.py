"""The check that a matrix inequality is symmetric."""

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.affine import Affine
from lmikit.support.matrices import Matrix, entries_at, triplets


def _asymmetric_entry(value: Matrix, magnitude: Matrix) -> tuple[int, int] | None:
    """An entry below the diagonal that differs from its mirror image by more than round-off."""
    rows, cols, differences = triplets(value - value.T)
    if not len(rows):
        return None
    diagonal = np.sqrt(magnitude.diagonal())
    scale = entries_at(magnitude + magnitude.T, rows, cols) + diagonal[rows] * diagonal[cols]
    wrong = np.flatnonzero((np.abs(differences) > 1e-9 * scale + 1e-14 * magnitude.max()) & (rows > cols))
    return (int(rows[wrong[0]]), int(cols[wrong[0]])) if len(wrong) else None


def require_symmetric(expression: Affine) -> None:
    if expression.shape[0] != expression.shape[1]:
        raise ModelError(f"A matrix inequality needs a square matrix, not {expression!r}. For entries, use >= or <=.")
    # A linear map that is not symmetric shows it at almost every point.
    random = np.random.default_rng(0)
    values = {structure: random.uniform(1, 2, structure.count) for structure in expression.structures}
    entry = _asymmetric_entry(expression.constant, abs(expression.constant)) or _asymmetric_entry(
        expression.value(values, constant=False), expression.magnitude(values)
    )
    if entry is None:
        return
    cause = f"entries ({entry[1]}, {entry[0]}) and {entry} differ"
    if expression.partition:
        row, col = (int(block) for block in np.searchsorted(np.cumsum(expression.partition), entry, side="right"))
        blocks = f"blocks ({col}, {row}) and ({row}, {col}) are not each other's transpose"
        cause = (f"block ({row}, {row}) is not symmetric" if row == col else blocks) + ", counted from 0"
    raise ModelError(
        f"The matrix inequality is not symmetric: {cause}, in {expression!r}. "
        'Write "*" for a mirrored block, and lk.he(M) for M + M.T.'
    )
