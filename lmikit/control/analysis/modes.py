"""Prove that no feedback with a pattern moves a mode.

Let some inputs read only the measurements J, and call the other inputs I. If [A − λI, B_I; Cy_J, 0] has rank below n,
then λ is a pole of every loop (Anderson and Clements, 1981). With all inputs in I, no input reaches the mode. With all
measurements in J, none sees it. The proof is a set of null vectors, each of whose equations holds relative to its own
terms, so no change of units alters it. All else here only looks for those vectors, and need not be right.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from lmikit.control.systems.regions import Region
from lmikit.support.matrices import Array

ACCURACY = 1e-13  # the largest residual of an equation, beside its terms
ROUND_OFF = 1e-15  # of a discrete plant's A, whose terms are those of A − I
SUSPECT = 1e-7  # a singular value, in even units, that is worth a closer look
CUTS = (1e-13, 1e-10, 1e-6)  # below which the entries of a null vector may be round-off
MOST_MODES = 20


def even_scales(terms: Array) -> tuple[Array, Array]:
    """Scales of the rows and columns that bring the logarithms of the entries, and then the largest, nearest 0."""
    is_there = terms > 0
    logs, (rows, cols) = np.log(np.where(is_there, terms, 1.0)), terms.shape
    graph = np.block([[np.diag(is_there.sum(axis=1)), is_there], [is_there.T, np.diag(is_there.sum(axis=0))]])
    scales = np.linalg.solve(graph + 1e-9 * np.eye(rows + cols), -np.append(logs.sum(axis=1), logs.sum(axis=0)))
    left, right = np.split(np.exp(scales), [rows])
    for _ in range(10):
        scaled = terms * right * left[:, None]
        by_row, by_column = (np.sqrt(scaled.max(axis=axis, initial=0)) for axis in (1, 0))
        left, right = left / np.where(by_row > 0, by_row, 1.0), right / np.where(by_column > 0, by_column, 1.0)
    return left, right


@dataclass(frozen=True)
class _Pencil:
    """[A − λI, B; C, 0], which has ``len(C) + 1`` left null vectors at a fixed mode. A is less ``origin``·I."""

    A: Array
    B: Array
    C: Array
    origin: float

    @cached_property
    def matrix(self) -> Array:
        return np.block([[self.A, self.B], [self.C, np.zeros((len(self.C), self.B.shape[1]))]])

    @cached_property
    def unit(self) -> Array:
        return np.pad(np.eye(len(self.A)), ((0, len(self.C)), (0, self.B.shape[1])))

    def terms(self, mode: complex) -> Array:
        return np.asarray(np.abs(self.matrix) + (abs(mode) + self.origin * ROUND_OFF / ACCURACY) * self.unit)

    def holds(self, vectors: Array, mode: complex) -> bool:
        residuals = np.abs(vectors @ (self.matrix - mode * self.unit))
        return bool((residuals <= ACCURACY * np.abs(vectors) @ self.terms(mode)).all())

    def _polished(self, vector: Array, is_free: Array, mode: complex, *, may_move: bool) -> tuple[Array, complex]:
        """Gauss–Newton steps on the relative residuals, in relative changes of the free entries and of the mode."""
        for _ in range(3):
            terms, shifted = np.abs(vector) @ self.terms(mode) + 1e-300, self.matrix - mode * self.unit
            by_mode = vector @ self.unit / terms * may_move
            pace = np.abs(by_mode).max() or 1.0
            slopes = np.vstack([(vector[:, None] * shifted)[is_free] / terms, -by_mode / pace])
            step = np.linalg.lstsq(slopes.T, -(vector @ shifted) / terms, rcond=1e-12)[0]
            vector, mode = vector.copy(), mode + step[-1] / pace
            vector[is_free] *= 1 + step[:-1]
        return vector, mode

    def _guesses(self, mode: complex) -> Iterator[tuple[Array, Array]]:
        """Null vectors that are independent, since each is alone in one of the places that come second."""
        count, (left, right) = len(self.C) + 1, even_scales(self.terms(mode))
        basis, values, _ = np.linalg.svd((self.matrix - mode * self.unit) * right * left[:, None])
        if (nullity := len(basis) - int((values > SUSPECT).sum())) < count:
            return
        for size in dict.fromkeys([nullity, count]):
            null = basis[:, -size:].conj().T
            places = scipy.linalg.qr(null, mode="r", pivoting=True)[1][:size]
            vectors = np.linalg.solve(null[:, places], null)
            vectors[:, places] = np.eye(size)
            for cut in CUTS:
                yield (np.where(np.abs(vectors) > cut, vectors, 0) * left)[:count], places

    def proven_mode(self, guess: complex, regions: Sequence[Region]) -> complex | None:
        """A mode near the guess that is outside a region or on its edge, and has the null vectors."""
        for vectors, places in self._guesses(guess - self.origin):
            free = (vectors != 0) & ~np.isin(np.arange(vectors.shape[1]), places)
            found = guess - self.origin
            for vector, is_free in zip(vectors, free, strict=True):
                found = self._polished(vector, is_free, found, may_move=True)[1]
            for region in regions:
                edge = region.nearest_outside(found + self.origin)
                rounded = [region.nearest_outside(self.origin), region.nearest_outside(guess)]
                for mode in dict.fromkeys([*rounded, edge]):
                    if mode != edge and abs(mode - edge) > SUSPECT * np.abs(self.A).max():
                        continue
                    pairs = zip(vectors, free, strict=True)
                    polished = [self._polished(*pair, mode - self.origin, may_move=False)[0] for pair in pairs]
                    if self.holds(np.array(polished), mode - self.origin):
                        return complex(mode)
        return None


@dataclass(frozen=True)
class FixedMode:
    """A proven one. It comes with how strongly each input drives it, and each reading shows it."""

    mode: complex
    driving: Array
    showing: Array


class Modes:
    """Those of x⁺ = Ax + Bu, y = Cy·x that keep a pole out of the regions. The matrices are dense."""

    def __init__(self, A: Array, B: Array, Cy: Array, dt: float, regions: Sequence[Region]) -> None:
        self.origin, self.regions = float(dt > 0), regions
        self.A, self.B, self.Cy = A - self.origin * np.eye(len(A)), B, Cy
        self.poles = np.linalg.eigvals(self.A)
        self.pace = float(np.abs(np.linalg.eigvals(np.abs(self.A))).max()) or 1.0

    def _random_loop(self, B: Array, pattern: Array, Cy: Array) -> Array:
        """A + B·K·Cy, for a K with the pattern that moves the poles about as far as they are from zero."""
        left, right = even_scales(_Pencil(self.A, B, Cy, 0.0).terms(self.pace))
        K = pattern * np.random.default_rng(0).normal(size=pattern.shape) / np.sqrt(pattern.sum(axis=1) + 1)[:, None]
        return np.asarray(self.A + (B * right[len(B) :]) @ K @ (Cy * left[len(B) :, None]))

    def _suspects(self, loop: Array) -> list[complex]:
        """The poles that may be in the way, and that the random gain has left about where they were."""
        poles = np.linalg.eigvals(loop)
        moved = np.abs(poles[:, None] - self.poles)
        stayed = self.poles[moved.min(axis=0) <= 1e-4 * self.pace]
        stayed = np.append(stayed, poles[moved.min(axis=1) <= 1e-2 * self.pace])
        excess = np.max([region.excess(stayed + self.origin) for region in self.regions], axis=0)
        stayed = stayed[(excess >= -SUSPECT * self.pace) & (stayed.imag >= 0)]
        drifts = sum(np.abs(stayed[:, None] - each).min(axis=1, initial=np.inf) for each in (poles, self.poles))
        stayed = stayed[np.argsort(np.maximum(drifts, ACCURACY * self.pace), kind="stable")]
        return list(dict.fromkeys((stayed + self.origin).astype(complex).tolist()))[:MOST_MODES]

    def _distinct(self, modes: Sequence[complex | None]) -> list[complex]:
        kept: list[complex] = []
        for mode in (mode for mode in modes if mode is not None):
            mode = complex(mode.real, abs(mode.imag) * (abs(mode.imag) > 1e-9 * abs(mode)))
            kept += [mode] if all(abs(mode - other) > 1e-6 * abs(other - self.origin) for other in kept) else []
        return kept

    def _hidden(self, A: Array, B: Array, loop: Array) -> list[complex]:
        pencil = _Pencil(A, B, np.zeros((0, len(A))), self.origin)
        return self._distinct([pencil.proven_mode(guess, self.regions) for guess in self._suspects(loop)])

    def unreachable(self) -> list[complex]:
        return self._hidden(self.A, self.B, self._random_loop(self.B, np.ones(self.B.T.shape), np.eye(len(self.A))))

    def unseen(self) -> list[complex]:
        loop = self._random_loop(np.eye(len(self.A)), np.ones(self.Cy.T.shape), self.Cy)
        return self._hidden(self.A.T, self.Cy.T, loop)

    def _cut(self, loop: Array, pattern: Array, mode: complex) -> tuple[Array, Array, Array] | None:
        """The inputs that act on the mode, directly or through what they read; and the direct effects on both sides."""
        n, whole = len(loop), _Pencil(loop, self.B, self.Cy, 0.0)
        left, right = even_scales(whole.terms(max(abs(mode), SUSPECT * self.pace)))
        even = (whole.matrix - mode * whole.unit) * right * left[:, None]
        basis, values, rows = np.linalg.svd(even[:n, :n])
        if not (is_null := values <= SUSPECT).any():
            return None
        drives, shows = basis.conj().T @ even[:n, n:], even[n:, :n] @ rows.conj().T
        passes = np.abs(shows[:, ~is_null] / values[~is_null] @ drives[~is_null]) > SUSPECT
        driving = np.linalg.norm(drives[is_null], axis=0)
        acting = driving > SUSPECT
        while ((more := acting | passes[pattern[acting].any(axis=0)].any(axis=0)) != acting).any():
            acting = more
        showing = np.linalg.norm(shows[:, is_null], axis=1)
        return acting, driving * (driving > SUSPECT), showing * (showing > SUSPECT)

    def fixed(self, pattern: Array) -> list[FixedMode]:
        loop, found = self._random_loop(self.B, pattern, self.Cy), dict[complex, tuple[Array, Array]]()
        for guess in self._suspects(loop):
            if (cut := self._cut(loop, pattern, guess - self.origin)) is None:
                continue
            B, C = self.B[:, ~cut[0]], self.Cy[pattern[cut[0]].any(axis=0)]
            pencils = _Pencil(self.A, B, C, self.origin), _Pencil(self.A.T, C.T, B.T, self.origin)
            if (mode := min(pencils, key=lambda each: len(each.C)).proven_mode(guess, self.regions)) is not None:
                found.setdefault(self._distinct([mode])[0], cut[1:])
        return [FixedMode(mode, *found[mode]) for mode in self._distinct(list(found))]
