"""What the families share."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg as la
from numpy import eye


@dataclass
class Case:
    model: Callable  # of an adapter; gives a number, or a function that does and is not timed
    reference: float
    source: str
    tolerance: float = 1e-4
    parametric: bool = False  # whether CVXPY can run it with Parameters


def copies(count, *matrices, spread=0.0, seed=0):
    """Copies of a system, each quicker or slower by ``spread``, mixed by a rotation. Its LMIs decouple, unseen."""
    scales = np.diag(1 + spread * np.linspace(0, 1, count))
    T = la.qr(np.random.default_rng(seed).normal(size=(count * len(matrices[0]),) * 2))[0] if count > 1 else None
    return [M if T is None else T @ np.kron(scales, M) @ T.T for M in map(partial(np.array, dtype=float), matrices)]


def stable(rng, n, margin=0.3):
    A = rng.normal(size=(n, n)) / n**0.5
    return A - (la.eigvals(A).real.max() + margin) * eye(n)


def bounded_real(m, A, B, C, P, gamma, extra=0):
    corner = m.he(P @ A) if isinstance(extra, int) else m.he(P @ A) + extra
    return m.bmat([[corner, P @ B, C.T], ["*", -gamma * eye(B.shape[1]), 0], ["*", "*", -gamma * eye(len(C))]])


def monomials(variables, degree):
    return list(itertools.combinations_with_replacement(range(variables), degree))
