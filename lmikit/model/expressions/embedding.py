"""Complex matrices as real ones.

A Hermitian M is semidefinite exactly when E(M) = [Re M, −Im M; Im M, Re M] is. For a real X,

    E(L·X·R) = [Re L; Im L]·X·[Re R, −Im R] + [−Im L; Re L]·X·[Im R, Re R],

so each term becomes two, and keeps the factors that the fast path lives on.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lmikit.errors import ModelError
from lmikit.model.expressions import notation
from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.entries import weighted
from lmikit.model.expressions.terms import Rounding, Term
from lmikit.support.matrices import Array, Matrix, dense, place

ROUND_OFF = 1e-12


def _stacked(top: Matrix, bottom: Matrix) -> Matrix:
    height, width = top.shape
    return place([(0, 0, top), (height, 0, bottom)], (2 * height, width))


def _of_a_part(rounding: Rounding, factor: Matrix, *, twice: bool = False) -> Rounding:
    """The round-off in each part of a complex factor goes by the size of the whole."""
    bound = rounding.bound(factor)
    return replace(rounding, terms=_stacked(bound, bound) if twice else bound) if rounding.count else rounding


def _real_terms(term: Term) -> Iterator[Term]:
    roundings = _of_a_part(term.left_rounding, term.left), _of_a_part(term.right_rounding, term.right)
    yield Term(term.left.real, term.core, term.right.real, *roundings)  # even if zero, so that its variable stays known
    if abs(term.left.imag).sum() and abs(term.right.imag).sum():
        yield Term(-term.left.imag, term.core, term.right.imag, *roundings)


def real_part(M: Affine) -> Affine:
    if not M.is_complex:
        return M
    terms = tuple(part for term in M.terms for part in _real_terms(term))
    return replace(M, constant=M.constant.real, terms=terms, shown=notation.call("Re", M.shown))


def imaginary_part(M: Affine) -> Affine:
    return replace(real_part(M.scaled(-1j, M.shown)), shown=notation.call("Im", M.shown))


def _embedded_terms(term: Term) -> Iterator[Term]:
    L, R = term.left, term.right.T
    roundings = _of_a_part(term.left_rounding, L, twice=True), _of_a_part(term.right_rounding.T, R, twice=True).T
    yield Term(_stacked(L.real, L.imag), term.core, _stacked(R.real, -R.imag).T, *roundings)
    yield Term(_stacked(-L.imag, L.real), term.core, _stacked(R.imag, R.real).T, *roundings)


def embedded(M: Affine) -> Affine:
    """E(M), which has each eigenvalue and singular value of M twice."""
    (p, q), real, imaginary = M.shape, M.constant.real, M.constant.imag
    constant = place([(0, 0, real), (0, q, -imaginary), (p, 0, imaginary), (p, q, real)], (2 * p, 2 * q))
    return Affine(constant, tuple(part for term in M.terms for part in _embedded_terms(term)), M.shown)


def _visible_parts(M: Affine) -> tuple[Array, Array]:
    """Where the real and the imaginary part are more than round-off, in the constant or in any one variable."""
    random, samples = np.random.default_rng(0), [(M.constant, abs(M.constant))]
    for structure in M.structures:
        own = replace(M, terms=tuple(term for term in M.terms if term.core.structure == structure))
        values = {structure: random.uniform(1, 2, structure.count)}
        samples.append((own.value(values, constant=False), own.magnitude(values)))
    real, imaginary = (
        np.any([np.abs(part(dense(value))) > ROUND_OFF * dense(size) for value, size in samples], axis=0)
        for part in (np.real, np.imag)
    )
    return real, imaginary


def is_real(M: Affine) -> bool:
    """Whether M is real whatever its variables are, as the trace of a Hermitian matrix is."""
    return not M.is_complex or not _visible_parts(M)[1].any()


def require_real(M: Affine, what: str) -> Affine:
    if not is_real(M):
        raise ModelError(f"{what} must be real, but {M!r} is complex. Take its .real or .imag, or lk.norm of it.")
    return replace(real_part(M), shown=M.shown)


def both_parts(M: Affine) -> Affine:
    """[Re M; Im M]. A part that is mere round-off is made zero, since as an equality it would be a real restriction."""
    (p, q), constants, terms = M.shape, [], list[Term]()
    for top, part, is_visible in zip((0, p), (real_part(M), imaginary_part(M)), _visible_parts(M), strict=True):
        clean = part if is_visible.all() else weighted(part, 1.0 * is_visible)
        constants.append(clean.constant)
        terms += [term.placed(top, 0, (2 * p, q)) for term in clean.terms]
    return Affine(_stacked(*constants), tuple(terms), M.shown)


def complex_dual(Z: Matrix, *, is_matrix: bool) -> Matrix:
    """The Y with Re tr(YᴴM) = ⟨Z, E(M)⟩, or for an equality with ⟨Z, [Re M; Im M]⟩."""
    n = Z.shape[0] // 2
    return Z[:n, :n] + Z[n:, n:] + 1j * (Z[n:, :n] - Z[:n, n:]) if is_matrix else Z[:n] + 1j * Z[n:]
