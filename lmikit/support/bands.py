"""Sparse Hermitian matrices that fit into a narrow band, where LAPACK factors them far quicker than SuperLU."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lmikit.support.matrices import Array, Sparse
from lmikit.support.memory import fits


@dataclass(frozen=True)
class Band:
    """Row i stands at ``place[i]``, and no entry is then further than ``width`` from the diagonal."""

    place: Array
    width: int

    @classmethod
    def of(cls, pattern: Sparse) -> "Band | None":
        """None where the band would hold far more than a sparse factor, as for a tree or a star."""
        pattern, size = sp.csr_array(pattern), pattern.shape[0]
        place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True)).astype(np.int32)
        is_used = np.diff(pattern.indptr) > 0
        first = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1][is_used])
        width = int((place[is_used] - first).max(initial=0))
        is_narrow = width <= max(4 * np.sqrt(size), 10 * pattern.nnz / size)
        return cls(place, width) if is_narrow and fits(40.0 * size * (width + 1)) else None

    @property
    def roundings(self) -> int:
        """So many units of round-off, times the diagonal, outweigh the error of a factorization, real or complex."""
        return 4 * (self.width + 2) * (2 * self.width + 1)

    def lower(self, matrix: Sparse) -> tuple[Array, Array]:
        """The entries of the lower triangle: their places in LAPACK's storage, and their values."""
        entries = sp.coo_array(matrix)
        rows, cols = self.place[entries.row], self.place[entries.col]
        is_kept = rows >= cols
        return cols[is_kept].astype(np.int64) * self.width + rows[is_kept], entries.data[is_kept]

    def has_factor(self, places: Array, values: Array, shift: Array) -> bool:
        """Whether the matrix with this lower triangle has a Cholesky factor, after its diagonal is lowered."""
        storage = np.zeros((len(self.place), self.width + 1), values.dtype)
        storage.ravel()[places] = values
        storage[self.place, 0] -= shift
        factor, failed = scipy.linalg.get_lapack_funcs("pbtrf", (storage,))(storage.T, lower=1, overwrite_ab=1)
        return not failed and bool(np.isfinite(factor[0]).all())
