"""What a factorization of the Schur complement takes on this machine, by a small trial."""

import time
from functools import cache

import numpy as np
from scipy.linalg import lapack

from lmikit.backend import all_threads

TRIAL = 1500


@cache
def _seconds_per_cube() -> float:
    times = []
    with all_threads():
        for _ in range(3):
            matrix, start = np.eye(TRIAL, dtype=np.float32), time.perf_counter()
            lapack.spotrf(matrix.T, overwrite_a=1, clean=0)
            times.append(time.perf_counter() - start)
    return min(times) / TRIAL**3


def factorization_seconds(count: int) -> float:
    """In single precision, with its assembly and its solves. A large one runs at about twice the trial's rate."""
    return _seconds_per_cube() * count**2 * (count / 2 + 3000) if count > TRIAL else 0.0
