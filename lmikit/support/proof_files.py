"""Complete the evidence of a proof file with its triangular factors, and write the file if the checker accepts it."""

import json
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

from lmikit import verify
from lmikit.errors import NoResultError, TooLargeError
from lmikit.support.documents import Document, to_json
from lmikit.support.files import PathLike, atomic_write

VERSION = 1
ROUNDS = 5  # of the factorization. Each takes about twelve digits off the condition number
SHIFT = 1e-13  # times the rows, on a unit diagonal: what lets a nearly singular matrix be factored
BITS = 20  # that a factor keeps beyond those which the condition number takes
MOST_SINGULAR = 40  # rows up to which a semidefinite matrix is factored in fractions


def plain(document: Any) -> Any:
    """Return a document as the checker will read it, with lists in place of arrays."""
    return json.loads(to_json(document))


def _inverse_root(M: verify.Matrix) -> tuple[verify.Matrix, bool] | None:
    """Round the inverse of a Cholesky factor to integers, and tell whether it is accurate. Zero rows are left alone."""
    if min(diagonal := [row[k] for k, row in enumerate(M.rows)]) < 0:
        return None
    halves = [each.bit_length() // 2 for each in diagonal]
    try:
        unit = np.array(
            [
                [a / (1 << p + q) for a, q in zip(row, halves, strict=True)]
                for row, p in zip(M.rows, halves, strict=True)
            ]
        )
        unit += np.diag(np.where(unit.diagonal() == 0, 1.0, SHIFT * M.height))
        root = scipy.linalg.solve_triangular(np.linalg.cholesky(unit), np.eye(M.height), lower=True)
    except (np.linalg.LinAlgError, OverflowError):
        return None
    rows = [[int(a) << max(halves) - q for a, q in zip(row, halves, strict=True)] for row in np.round(root * 2**BITS)]
    return verify.Matrix(rows, M.height), bool(SHIFT * M.height**2 * np.sum(root**2) < 0.1)


def _by_elimination(M: verify.Matrix) -> verify.Matrix:
    """Find the S that makes a semidefinite matrix exactly diagonal."""
    n = M.height
    rows = [[Fraction(a) for a in (*row, *unit)] for row, unit in zip(M.rows, verify.parts(n)[0].rows, strict=True)]
    for k, top in enumerate(rows):
        for row in rows[k + 1 :] if top[k] else ():
            share = row[k] / top[k]
            row[:] = [a - share * b for a, b in zip(row, top, strict=True)]
    return verify.Matrix([verify.Matrix.of([row[n:]], n).rows[0] for row in rows], n)


def _triangle(S: verify.Matrix) -> list[list[int]]:
    return [row[: k + 1] for k, row in enumerate(S.rows)]


def factor_of(inequality: verify.Inequality) -> list[list[int]] | None:
    """Find the factor that shows an inequality, by the repeated Cholesky factorization of Ogita and Oishi (2012)."""
    M = turned = inequality.M + inequality.M.T
    S = verify.parts(M.height)[0]
    for _ in range(ROUNDS):
        if (found := _inverse_root(turned)) is None:
            break
        S, is_accurate = found[0] @ S, found[1]
        if is_accurate:
            has_empty_row = not all(row[k] for k, row in enumerate(turned.rows))
            if not has_empty_row or inequality.is_shown_by(_triangle(S)):
                return _triangle(S)
            break
        turned = S @ (S @ M).T
    if inequality.is_strict or M.height > MOST_SINGULAR:
        return None
    factor = _triangle(_by_elimination(M))
    return factor if inequality.is_shown_by(factor) else None


def with_factors(statement: Document, claim: Document, evidence: Document) -> Document | None:
    """Add the factors to the evidence for a claim, or return None if it does not prove that claim exactly."""
    verify.Matrix.steps, factors = 0.0, []
    try:
        for inequality in verify.inequalities(statement, claim, evidence):
            if (factor := factor_of(inequality)) is None:
                return None
            factors.append(factor)
    except verify.TooLarge as error:
        raise too_large(error) from None
    except verify.Refused:
        return None
    return {**evidence, "factors": factors}


def too_large(cause: object) -> TooLargeError:
    return TooLargeError(f"No proof file can be written: {cause}. An exact check suits up to a few hundred rows.")


def write_proof(path: PathLike, statement: Document, evidence: list[Document | None]) -> Path:
    """Write a proof file whole, after the checker has accepted the very text."""
    text = to_json({"format": "lmikit-proof", "version": VERSION, "statement": statement, "evidence": evidence})
    if len(text) >= verify.MOST_BYTES:
        raise too_large(f"it would have {len(text)} bytes")
    try:
        verify.check(json.loads(text))
    except verify.TooLarge as error:
        raise too_large(error) from None
    except verify.Refused as error:
        raise NoResultError(f"No proof file was written, because the checker refused it. {error}") from None
    with atomic_write(path) as file:
        file.write(text.encode() + b"\n")
    return Path(path)
