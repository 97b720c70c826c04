"""Bring a dual Z nearer to F*(Z) = weight·c. The weight is 1 for an optimum, and 0 for a certificate.

Also bring a point inside the constraints. Any point and any Z ⪰ 0 are fair witnesses, wherever they come from.
So nothing here needs to be right, and the tests come after it.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from lmikit.lowering.presolve.balance import balance
from lmikit.lowering.presolve.step import Scales
from lmikit.lowering.program.cones import as_dual, cuts, roots, row_lengths, times_transposed
from lmikit.lowering.program.iterative.matrix_free import MatrixFree
from lmikit.lowering.program.program import Program
from lmikit.lowering.program.schur import Schur
from lmikit.support.matrices import Array, Matrix, compact, dense, join
from lmikit.support.memory import fits

STEPS = 12
DAMPING = 1e-6  # of a joint step. Directions that change less than that are left alone
INTERIOR_STEPS, MAX_INTERIOR = 2, 50_000  # the second counts the coefficients, zeros included
MAX_JOINT = 1500  # unknowns
MAX_DENSE_WORK = 2e9  # operations of a Gauss–Newton step, beyond which it is found by iteration


def _is_cheap(program: Program) -> bool:
    return 0 < program.count <= 4000 and len(program.sizes) <= 2000 and fits(32.0 * program.count**2)


def _least_squares(schur: Schur, factor: Array, gradient: Array) -> Array | None:
    """The d with F*(W·F(d)·W) = gradient, for W = R·Rᵀ with the flat blocks R in ``factor``."""
    H = schur.assemble(schur.program.split(factor))
    H[np.diag_indices_from(H)] += 1e-13 * np.abs(H.diagonal()) + (H.diagonal() == 0)
    triangle, failed = scipy.linalg.lapack.dpotrf(H.T, overwrite_a=1)
    d = None if failed else schur.to_program(scipy.linalg.lapack.dpotrs(triangle, schur.from_gradient(gradient))[0])
    return d if d is not None and np.isfinite(d).all() else None


def newton_steps(program: Program, z: Array) -> Iterator[Array]:
    """Two steps Z − Z·F(d)·Z towards F*(Z) = c, if Schur complements are cheap. They suit a Z of full rank."""
    schur = Schur(program) if _is_cheap(program) else None
    for _ in range(2):
        if schur is None or (d := _least_squares(schur, roots(program, z), program.adjoint(z) - program.c)) is None:
            return
        change = program.split(program.linear(d))
        z = as_dual(program, [Z - Z @ D @ Z for Z, D in zip(program.split(z), change, strict=True)])
        yield z


def interior_steps(program: Program, z: Array) -> Iterator[Array]:
    """Step towards F*(Z) = 0 for a tiny program, in the metric of Z, for as long as Z stays positive definite."""
    if not 0 < program.count * program.starts[-1] <= MAX_INTERIOR:
        return
    F = dense(program.coefficients()).T
    try:
        factors = [np.linalg.cholesky(z[positions]) for positions in program.stacks]
        for _ in range(INTERIOR_STEPS):
            scaled, step = np.empty_like(F), np.empty_like(z)
            for positions, R in zip(program.stacks, factors, strict=True):
                scaled[:, positions] = R.mT @ F[:, positions] @ R
            scaled /= np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300)
            rest = program.identity - np.linalg.lstsq(scaled, scaled @ program.identity, 1e-13)[0]
            factors = [R @ np.linalg.cholesky(rest[each]) for each, R in zip(program.stacks, factors, strict=True)]
            for positions, R in zip(program.stacks, factors, strict=True):
                step[positions] = R @ R.mT
            yield step / np.abs(step).max()
    except np.linalg.LinAlgError:
        return


def _by_iteration(program: Program, factor: Array, gradient: Array) -> Array | None:
    free = MatrixFree(program)
    try:
        free.update(program.split(factor), np.zeros(program.count), is_hard=True)
        return free.solve(gradient, 1e-4 * float(np.linalg.norm(gradient)), lambda: free.steps >= 100)
    except np.linalg.LinAlgError:
        return None


def inward_steps(program: Program, x: Array) -> Iterator[Array]:
    """Points near an x that just misses F(x) ⪰ 0. Each step lifts the eigenvalues that are as small as the miss."""
    miss = np.abs(program.negative_part(program.value(x))).max(initial=0)
    schur, shift = Schur(program) if _is_cheap(program) else None, 4 * miss + 1e-15 * np.abs(x).max(initial=0)
    for _ in range(5 if shift and (schur or MatrixFree.suits(program)) else 0):
        factor, value = np.empty(program.starts[-1]), program.value(x)
        for positions in program.stacks:
            values, vectors = np.linalg.eigh(value[positions])
            factor[positions] = vectors / np.sqrt(np.maximum(values, 0) + shift)[:, None, :]
        inverse = times_transposed(program, factor, factor)
        gradient = program.adjoint(shift * times_transposed(program, inverse, inverse))
        d = _least_squares(schur, factor, gradient) if schur else _by_iteration(program, factor, gradient)
        if d is None:
            return
        yield (x := x + d)


class GaussNewton:
    """The least changes of a factor R with Z = R·Rᵀ. They keep the rank, turn the range, and never leave the cone."""

    def __init__(self, program: Program, weight: float) -> None:
        self.program, self.weight = program, weight
        self.norms = np.where(program.coefficient_norms > 0, program.coefficient_norms, 1.0)

    @cached_property
    def _coefficients(self) -> list[Matrix]:
        """For each block, entry (i, j) of F_k / ‖F_k‖ at [i, j·count + k]."""
        program, whole = self.program, self.program.coefficients() @ sp.diags_array(1 / self.norms)
        whole, bounds = compact(whole), zip(program.starts.tolist(), program.sizes.tolist(), strict=False)
        return [whole[start : start + size * size].reshape(size, size * program.count) for start, size in bounds]

    def _jacobians(self, R: Array) -> tuple[list[Array], Array]:
        """For each block, F_k·R at [column, row, k] for the columns of R that are not zero; and their flat places."""
        program, parts, places = self.program, [], []
        for start, factor, F in zip(program.starts, program.split(R), self._coefficients, strict=False):
            size, kept = len(factor), np.flatnonzero(factor.any(axis=0))
            parts.append((factor[:, kept].T @ F).reshape(len(kept), size, program.count))
            places.append((start + size * np.arange(size) + kept[:, None]).ravel())
        return parts, join(places)

    def _is_small(self, free: int) -> bool:
        program = self.program
        work = float(free) * program.count * min(free, program.count)
        return work <= MAX_DENSE_WORK and len(program.sizes) <= 500 and program.entry_count() <= 3e6

    def _dense_step(self, R: Array, residual: Array) -> Array:
        (parts, places), step = self._jacobians(R), np.zeros_like(R)
        jacobian = 2 * np.vstack([part.reshape(-1, self.program.count) for part in parts]).T
        step[places] = scipy.linalg.lstsq(jacobian, -residual, 1e-11, check_finite=False, lapack_driver="gelsy")[0]
        return step

    def _joint_step(self, R: Array, y: Array, residual: Array) -> tuple[Array, Array]:
        """Newton's step for F*(R·Rᵀ) = 0 and F(x)·R = 0, with x = y/‖F_k‖. The system is symmetric and singular.

        An imaginary shift damps it, as Levenberg and Marquardt would, and the eigenvectors of F(x) eliminate R.
        """
        program, (parts, places), step = self.program, self._jacobians(R), np.zeros_like(R)
        spectra = [np.linalg.eigh(S) for S in program.split(program.linear(y / self.norms))]
        pairs = list(zip(spectra, parts, strict=True))
        J = np.vstack([(basis.T @ part).reshape(-1, program.count) for (_, basis), part in pairs])
        weights = 1 / (join([np.tile(values, len(part)) for (values, _), part in pairs], float) + 1j * DAMPING)
        H = J.T @ (weights.real[:, None] * J) + 1j * (J.T @ (weights.imag[:, None] * J) - DAMPING * np.eye(len(y)))
        factor, pivots, _ = scipy.linalg.lapack.zgetrf(H, overwrite_a=1)
        dR, dy = -weights * (J @ y), np.zeros(len(y), complex)
        for _ in range(2):  # the elimination costs digits, which a second pass brings back
            rest = residual / 2 + dR.real @ J + 1j * (dR.imag @ J + DAMPING * dy)
            change = scipy.linalg.lapack.zgetrs(factor, pivots, rest)[0]
            dR, dy = dR - weights * (J @ change.real + 1j * (J @ change.imag)), dy + change
        turned = np.split(dR.real, np.cumsum([part[..., 0].size for part in parts]))
        back = (each.reshape(-1, len(basis)) @ basis.T for each, (_, basis) in zip(turned, spectra, strict=False))
        step[places] = join([each.ravel() for each in back], float)
        return step, dy.real

    def beside(self, x: Array | None, R: Array) -> Iterator[Array]:
        """The same as ``iterates`` for a certificate that is singular because some F(x) is semidefinite.

        Then ⟨F(x), R·Rᵀ⟩ = 0 has a double root, at which Gauss–Newton steps stall. F(x)·R = 0 has a simple one.
        """
        program, size = self.program, 0.0 if x is None else np.linalg.norm(self.program.linear(x))
        free = sum(len(factor) * int(factor.any(axis=0).sum()) for factor in program.split(R))
        if x is None or not (0 < size < np.inf and free and self._is_small(free) and program.count <= MAX_JOINT):
            return
        (best, residual, R, _), y, patience = self._evaluate(R), x * self.norms / size, 3
        for _ in range(2 * STEPS):
            try:
                step, dy = self._joint_step(R, y, residual)
            except np.linalg.LinAlgError:
                return
            trials = ((self._evaluate(R + length * step), y + length * dy) for length in (1, 2))
            (error, residual, R, z), y = min(trials, key=lambda trial: trial[0][0])
            yield z
            best, patience = min(best, error), patience - (not error < 0.7 * best)
            if not patience or not np.isfinite(error):
                return

    def _iterative_step(self, R: Array, residual: Array) -> Array:
        program, transposed = self.program, times_transposed(self.program, self.program.identity, R)

        def forward(step: Array) -> Array:
            change = times_transposed(program, step, R) + times_transposed(program, R, step)
            return np.asarray(program.adjoint(change) / self.norms)

        def backward(d: Array) -> Array:
            return 2 * times_transposed(program, program.linear(d / self.norms), transposed)

        jacobian = LinearOperator((program.count, len(R)), forward, backward, dtype=float)
        accuracy, limit = (0.03, 20) if self.weight else (1e-5, 300)  # a certificate needs far more digits
        return np.asarray(lsqr(jacobian, -residual, atol=1e-10, btol=accuracy, conlim=0, iter_lim=limit)[0])

    def _evaluate(self, R: Array) -> tuple[float, Array, Array, Array]:
        R = R if self.weight else R / np.linalg.norm(R)
        z = times_transposed(self.program, R, R)
        residual = (self.program.adjoint(z) - self.weight * self.program.c) / self.norms
        return float(np.linalg.norm(residual)), residual, R, z

    def iterates(self, R: Array) -> Iterator[Array]:
        """R·Rᵀ after each step, for as long as the residual falls."""
        free = sum(len(factor) * int(factor.any(axis=0).sum()) for factor in self.program.split(R))
        take_step = self._dense_step if self._is_small(free) else self._iterative_step
        (best, residual, R, _), patience = self._evaluate(R), 2
        for _ in range(STEPS if free and self.program.count and np.isfinite(best) else 0):
            step = take_step(R, residual)
            # A part of R that is to vanish only halves in a plain step.
            error, residual, R, z = min(map(self._evaluate, (R + step, R + 2 * step)), key=lambda trial: trial[0])
            if not np.isfinite(error):
                return
            yield z
            best, patience = min(best, error), patience - (not error < 0.5 * best)
            if not patience:
                return


def factors(program: Program, z: Array, count: int) -> Iterator[Array]:
    """Factors of Z with its small eigenvalues dropped in up to ``count`` ways, and last with all of them."""
    R, columns = roots(program, z), np.empty_like(z)
    for positions in program.stacks:
        columns[positions] = np.linalg.norm(R[positions], axis=1, keepdims=True)
    columns = np.maximum(columns, 1e-8 * columns.max(initial=0))  # below that they are round-off
    for cut in (*cuts(columns[program.diagonal], count=count), 0.0):
        yield R * (columns > cut)


def steps_by_row(program: Program, z: Array, weight: float, ranks: int) -> Iterator[Array]:
    """Gauss–Newton steps in the units in which Z has a unit diagonal. They keep zero rows, and mend small ones."""
    lengths = row_lengths(program, z)
    # Blocks in which Z is zero, and the unknowns that stand only in those, take no part.
    is_kept = np.add.reduceat(lengths, program.first_rows[:-1]) > 0
    part, kept = program.with_blocks(is_kept), np.repeat(is_kept, program.sizes**2)
    lengths = lengths[np.repeat(is_kept, program.sizes)]
    sizes = part.outer(lengths)
    part = part.with_unknowns(part.absolute.adjoint(sizes) > 0)
    method = GaussNewton(balance(part, Scales(lengths, np.ones(part.count), 1.0)).program, weight)
    for R in factors(part, np.divide(z[kept], sizes, out=np.zeros_like(sizes), where=sizes > 0), ranks):
        for unit in method.iterates(R):
            z = np.zeros_like(z)
            z[kept] = unit * sizes
            yield z
