"""Where a side has length 1, an expression means what NumPy means, or it raises, or it warns."""

import itertools
import warnings

import numpy as np
import pytest

import lmikit as lk
from lmikit.model import arbitrary_point


def numbers(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def across(M):
    return M.shape[0] * M.shape[1] if isinstance(M, lk.Expression) else M.size


FIRST = {
    "itself": lambda M, p, q: M,
    "T": lambda M, p, q: M.T,
    "row": lambda M, p, q: M[0, :],
    "column": lambda M, p, q: M[:, 0],
    "rows": lambda M, p, q: M[:1, :],
    "ravel": lambda M, p, q: M.ravel(),
    "ravel.T": lambda M, p, q: M.ravel().T,
    "times a vector": lambda M, p, q: M @ numbers(q),
    "a vector times": lambda M, p, q: numbers(p) @ M,
    "row times a matrix": lambda M, p, q: M[0, :] @ numbers(q, 3) + numbers(3),
    "a matrix times column": lambda M, p, q: 2 * numbers(3, p) @ M[:, 0],
}
SECOND = {
    "[0]": lambda M: M[0],
    "[-1]": lambda M: M[-1],
    "[:1]": lambda M: M[:1],
    "[:]": lambda M: M[:],
    "[[0]]": lambda M: M[[0]],
    "[0][0]": lambda M: M[0][0],
    "sum of items": sum,
    "sum": np.sum,
    "sum(0)": lambda M: M.sum(axis=0),
    "sum(1)": lambda M: M.sum(axis=1),
    "sum(-1)": lambda M: M.sum(axis=-1),
    "diag": np.diag,
    "diagonal": np.diagonal,
    "trace": np.trace,
    "reshape": lambda M: M.reshape(-1, 1),
    "inner": lambda M: numbers(across(M)) @ M,
    "inner, turned": lambda M: M @ numbers(across(M)),
    "dot": lambda M: np.dot(numbers(across(M)), M),
    "hstack": lambda M: np.hstack([M, 2 * M]),
    "vstack": lambda M: np.vstack([M, 2 * M]),
    "column_stack": lambda M: np.column_stack([M, 2 * M]),
    "concatenate": lambda M: np.concatenate([M, 2 * M]),
    "kron": lambda M: np.kron(numbers(2, 2), M),
    "sum of abs": lambda M: abs(M).sum(),
    "largest square": lambda M: (abs(M) ** 2).max(),
    **{f"norm {order}": lambda M, order=order: np.linalg.norm(M, order) for order in (None, 1, 2, np.inf)},
}


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1), (2, 3), (3, 3)])
def test_the_meaning_is_numpys(shape):
    X, differences, compared = lk.full("X", *shape), [], 0
    point = arbitrary_point([X])
    for (one, first), (other, second) in itertools.product(FIRST.items(), SECOND.items()):
        try:
            expected = np.squeeze(second(first(np.reshape(point[X], shape), *shape)))
        except (ValueError, IndexError):
            continue  # NumPy gives it no meaning
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                found = np.squeeze(point[second(first(X, *shape))])
            except (lk.InputError, UserWarning):
                continue
        compared += 1
        if found.shape != expected.shape or not np.allclose(found, expected):
            differences.append((one, other))
    assert differences == []
    assert compared > 200


def test_one_index_into_a_row_keeps_its_value_and_warns():
    K = lk.full("K", 1, 3)
    with pytest.warns(UserWarning, match=r"K\[0, 0\].*K\[0, :\]") as caught:
        entry = K[0]
    assert caught[0].filename == __file__
    point = arbitrary_point([K])
    assert point[entry] == point[K][0, 0]


@pytest.mark.filterwarnings("error")
def test_what_is_unambiguous_does_not_warn():
    K, v = lk.full("K", 1, 3), lk.vector("v", 3)
    parts = K[0, 0], K[0, :][1], K.T[1], v[1], v.T[1], (K[0, :] @ np.eye(3))[1], lk.diag(K), np.ones(1) @ K
    assert [part.shape for part in parts] == [(1, 1)] * 6 + [(3, 3), (1, 3)]
