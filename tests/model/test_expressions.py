import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lmikit as lk
from lmikit.model.problems.solution import Point


def point_for(*variables, seed=0):
    random = np.random.default_rng(seed)
    return Point({s: random.normal(size=s.count) for v in variables for s in v._affine.structures})


def test_variables_have_their_structure():
    mask = np.array([[1, 0, 1], [0, 0, 1]])
    S, K, Z = lk.symmetric("S", 3), lk.skew("K", 3), lk.patterned("Z", sp.csr_array(mask))
    G, H = lk.block_diagonal("G", [2, (1, 3), (0, 1)]), lk.block_diagonal("H", [2, 1], symmetric=True)
    assert [v.unknowns for v in (S, K, Z, G, H)] == [6, 3, 3, 7, 4]
    point = point_for(S, K, Z, G, H)
    assert np.array_equal(point[S], point[S].T)
    assert np.array_equal(point[K], -point[K].T)
    assert np.array_equal(point[Z] != 0, mask)
    assert np.array_equal(point[G] != 0, scipy.linalg.block_diag(np.ones((2, 2)), np.ones((1, 3)), np.ones((0, 1))))


OPERATIONS = {
    "transpose": lambda M, A, t, f: M.T,
    "left": lambda M, A, t, f: A @ M,
    "sparse right": lambda M, A, t, f: M @ sp.csr_array(A),
    "sparse left": lambda M, A, t, f: sp.csr_matrix(A) @ M,
    "affine": lambda M, A, t, f: A - 2 * M / 3,
    "scalar times matrix": lambda M, A, t, f: M + t * A,
    "trace": lambda M, A, t, f: M + f["trace"](A @ M) * A,
    "elementwise": lambda M, A, t, f: f["multiply"](A, M),
    "kron": lambda M, A, t, f: f["kron"](A[:2, :2], M)[2:6, 1:5] + f["kron"](M, A[:2, :3])[::2, ::3],
    "blocks": lambda M, A, t, f: f["bmat"]([[M[2:, :1], A[:2, 1:]], [M[:2, 3:], M.T[:2, :3]]]),
    "reorder": lambda M, A, t, f: M[np.ix_([3, 1, 0, 0], [2, 3, 0, 1])] + M[1, -1] * A,
}
SYMBOLIC = {"trace": lk.trace, "multiply": lk.multiply, "kron": lk.kron, "bmat": lk.bmat}
NUMERIC = {"trace": np.trace, "multiply": np.multiply, "kron": np.kron, "bmat": np.block}


@given(st.lists(st.sampled_from(sorted(OPERATIONS)), min_size=1, max_size=5), st.integers(0, 999))
def test_expressions_and_their_lowering_agree_with_numpy(names, seed):
    X, S, K, t = lk.full("X", 4), lk.symmetric("S", 4), lk.skew("K", 4), lk.scalar("t")
    point, random = point_for(X, S, K, t, seed=seed), np.random.default_rng(seed)
    M = X + S - K + t * lk.I
    value = point[X] + point[S] - point[K] + point[t] * np.eye(4)
    for name in names:
        A = random.normal(size=(4, 4))
        M, value = OPERATIONS[name](M, A, t, SYMBOLIC), OPERATIONS[name](value, A, point[t], NUMERIC)
    np.testing.assert_allclose(point[M], value, atol=1e-9)
    lowered = lk.Problem([lk.he(M) >> 0, lk.elementwise(M) <= 0])._lower()
    program, x = lowered.program, np.concatenate([point._values[s] for s in lowered.offsets])
    expected = np.append(value + value.T, -value)
    np.testing.assert_allclose(program.constant + program.linear(x), expected, atol=1e-9)
    np.testing.assert_allclose(program.constant + program.coefficients() @ x, expected, atol=1e-9)


def test_blocks_size_and_mirror_themselves():
    Q, Z, t = lk.symmetric("Q", 2), lk.full("Z", 3, 2), lk.scalar("t")
    M = lk.bmat([[Q - lk.I, "*", "*"], [Z, -t * lk.I, "*"], [0, lk.I, 0]])
    point = point_for(Q, Z, t)
    q, z, o = point[Q], point[Z], np.zeros((3, 2))
    expected = np.block(
        [[q - np.eye(2), z.T, o.T], [z, -point[t] * np.eye(3), np.eye(3)], [o, np.eye(3), np.zeros((3, 3))]]
    )
    np.testing.assert_allclose(point[M], expected)
    np.testing.assert_allclose(point[lk.blkdiag(Q, 0, t)], scipy.linalg.block_diag(q, 0, point[t]))


def test_large_sparse_constants_stay_sparse():
    n = 200_000  # anything of size n² would need 320 GB
    A, Q = sp.eye_array(n, k=1), lk.symmetric("Q", n, pattern=sp.eye_array(n))
    M = lk.bmat([[Q - lk.I, "*"], [A @ Q, Q]])
    assert all(sp.issparse(term.left) and sp.issparse(term.right) for term in M._affine.terms)
    assert len(lk.Problem([M >> 0], minimize=lk.trace(Q))._lower().program.table) == 4 * n - 1


def test_constants_are_copied():
    A, t = np.eye(2), lk.scalar("t")
    problem = lk.Problem([t * lk.I >> A], minimize=t)
    A *= 5
    assert problem.solve().objective == pytest.approx(1, abs=1e-6)


def test_notation():
    Q, Z, gamma = lk.symmetric("Q", 2), lk.full("Z_1", 1, 2), lk.scalar("gamma")
    constraint = lk.strict(lk.bmat([[-Q, "*"], [Z, -gamma * lk.I]]) << 0).named("a_b $ <i>")
    assert repr(constraint) == "<a_b $ <i>: [-Q, *; Z_1, -gamma] ≺ 0>"
    latex = lk.Problem([constraint], minimize=gamma)._repr_latex_()
    assert r"\begin{bmatrix} {-Q} & {\ast} \\ {Z_{1}} & {-\gamma} \end{bmatrix} \prec 0" in latex
    assert r"a\_b \$ \textless{}i\textgreater{}" in latex


MASK = np.array([[True, False, True], [False, False, True], [True, True, False]])
AS_IN_NUMPY = [
    "c @ P @ c", "c.T @ X @ c", "c @ v", "v @ c", "v.T @ c", "v @ A", "A @ v - c", "c @ X + c", "A @ (c @ X)",
    "c * v", "v + 1", "np.trace(A @ X)", "X.trace()", "np.sum(X)", "X.sum(axis=0)", "np.sum(Z, axis=1)", "v.sum()",
    "np.diag(X)", "np.diag(X, -1)", "np.diag(v)", "np.diag(v, 1)", "np.kron(A, X)", "np.kron(c, v)",
    "np.hstack([X, A])", "np.vstack([A, Z])", "np.hstack([v, c, t])", "np.vstack([v, c])", "np.concatenate([v, c])",
    "np.column_stack([v, A])", "X[MASK]", "v[1:]", "v[c > 0]", "v[0]", "Z.reshape(3, 2)", "Z.reshape((1, -1))",
    "np.reshape(Z, (3, 2), order='F')", "Z.reshape(-1)", "Z.flatten('F')", "np.dot(c, v)", "np.transpose(Z)",
    "(A @ H).real", "np.imag(H @ A + 1j * A)", "(W @ A).conj().T", "np.trace(1j * A @ W)", "W[MASK]", "(2 - 1j) * H",
    "np.kron(1j * A, H)", "np.linalg.norm(X, 'nuc')", "np.linalg.norm(X[0], 1)", "np.linalg.norm(v) - c @ v",
]  # fmt: skip


@pytest.mark.parametrize("text", AS_IN_NUMPY)
def test_numpy_spellings_give_numpy_values(text):
    variables = {"P": lk.symmetric("P", 3), "X": lk.full("X", 3), "Z": lk.full("Z", 2, 3), "v": lk.vector("v", 3)}
    variables |= {"t": lk.scalar("t"), "H": lk.hermitian("H", 3), "W": lk.full("W", 3, complex=True)}
    point, data = (
        point_for(*variables.values()),
        {"np": np, "MASK": MASK, "c": np.array([1.0, -2, 3]), "A": np.arange(9).reshape(3, 3)},
    )
    found, expected = point[eval(text, data | variables)], eval(text, data | point.by_name())
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*has one row")
def test_a_1d_array_is_still_a_column_where_that_fits():
    Z, y, c = lk.full("Z", 1, 2), lk.full("y", 2, 1), np.array([1.0, 2])
    point = point_for(Z, y)
    assert [np.shape(point[M]) for M in (c @ Z, Z @ c, y + c, Z[0], lk.hstack([y, c]))] == [
        (2, 2),
        (1, 1),
        (2, 1),
        (),
        (2, 2),
    ]
    np.testing.assert_array_equal(point[lk.vec(c @ Z)], np.outer(c, point[Z]).ravel("F"))


def test_named_constants_and_powers_of_ten():
    P, A = lk.symmetric("P", 2), lk.constant("A", np.array([[0, 1], [-2, -1]]))
    latex = (lk.he(P @ A) + 2.5e10 * P << -1e-7 * lk.I)._repr_latex_()
    assert r"\operatorname{He}\left(P\,A\right) + 2.5{\times}10^{10}\,P" in latex
    assert r"10^{-7}" in latex
    assert "e-07" not in latex


@pytest.mark.parametrize("is_first", [True, False])
def test_a_long_kronecker_product(is_first):
    count, X = 300, lk.symmetric("X", 2)
    L = sp.diags_array([-0.4, 1.0, -0.4], offsets=[-1, 0, 1], shape=(count, count))
    M = lk.kron(L, X) if is_first else lk.kron(X, L)
    solution = lk.Problem([M >> lk.I, X[0, 1] == 1], minimize=lk.trace(X)).solve()
    assert solution.objective == pytest.approx(2 + 2 / np.linalg.eigvalsh(L.toarray())[0], rel=1e-5)
    pair = (L.toarray(), solution[X])[:: 1 if is_first else -1]
    assert np.allclose(sp.csr_array(solution[M]).toarray(), np.kron(*pair))
