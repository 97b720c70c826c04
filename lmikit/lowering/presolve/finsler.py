"""Remove a Finsler multiplier by projection.

Source: F(x) + ρW ⪰ 0 with W semidefinite, or F(x) + He(X·Rᵀ) ⪰ 0 with X a full matrix, where the multiplier ρ or X
has no cost and stands in no other constraint. Target: VᵀF(x)V ⪰ 0, with V a basis of the null space of W or Rᵀ.
The part of a symmetric X ⪰ 0 that no other block sees is such a multiplier too, like that of the paper's Q̃ along U.
The best multiplier is infinite, which costs a solver its accuracy. We recover a finite one afterwards.
"""

from collections.abc import Iterator
from itertools import chain
from typing import TypeAlias

import numpy as np
import scipy.linalg

from lmikit.lowering.presolve.faces import MAX_SIZE, TOLERANCE, envelope, semidefinite_sign
from lmikit.lowering.presolve.step import Step
from lmikit.lowering.program.coefficients import CANCELLED, Product
from lmikit.lowering.program.program import Kind, Program
from lmikit.support.matrices import Array, Matrix, dense, null_basis

MAX_CANDIDATES = 32
LEEWAY = 1e-9  # by which a block that is not strict may miss, relative to its rows, to buy a finite multiplier


Candidate: TypeAlias = tuple[int, Array, Array]  # a block, a mask of unknowns to remove, and a direction that may add W


def _scalars(program: Program) -> Iterator[Candidate]:
    table, count = program.table, program.count
    lowest, highest = np.full(count + 1, len(program.sizes)), np.full(count + 1, -1)
    np.minimum.at(lowest, table.unknowns, table.blocks)
    np.maximum.at(highest, table.unknowns, table.blocks)
    alone = (lowest == highest)[:-1] & (program.c == 0)
    alone &= np.bincount(table.unknowns[table.rows == table.cols] + 1, minlength=count + 1)[1:] > 0
    for product in program.products:
        alone[program.variables[product.variable].unknowns] = False
    searchable = (program.kinds != Kind.ZERO) & (program.sizes <= MAX_SIZE)
    unknowns = np.flatnonzero(alone)[searchable[lowest[:-1][alone]]]
    if len(unknowns) <= MAX_CANDIDATES:  # more than that are the entries of a matrix, not multipliers
        for unknown in unknowns:
            mask = np.arange(count) == unknown
            yield int(lowest[unknown]), mask, mask.astype(float)


def _matrices(program: Program) -> Iterator[Candidate]:
    is_listed = np.bincount(program.table.unknowns + 1, minlength=program.count + 1)[1:] > 0
    uses: dict[int, list[Product]] = {}
    for product in program.products:
        uses.setdefault(product.variable, []).append(product)
    for product in program.products:
        slots, size = program.variables[product.variable], program.sizes[product.block]
        if (
            len(product.left) > 1
            or len(uses[product.variable]) > MAX_CANDIDATES
            or size > MAX_SIZE
            or is_listed[slots.unknowns].any()
            or program.c[slots.unknowns].any()
        ):
            continue
        others = [other for other in uses[product.variable] if other is not product]
        mask, direction, (p, q) = np.zeros(program.count, bool), np.zeros(program.count), slots.shape
        if len(slots.rows) == p * q and not others:
            sides = product.left[0], product.right[0]
            for flipped, (square, other) in enumerate([sides, sides[::-1]]):
                if square.shape[1] == size and np.linalg.cond(square) < 1e8:
                    X = np.linalg.solve(square, other)
                    mask[slots.unknowns] = True
                    direction[slots.unknowns] = (X.T if flipped else X)[slots.rows, slots.cols] / slots.weights
                    yield product.block, mask, direction
                    break
        elif p == q == size and len(slots.rows) == p * (p + 1) // 2 and others:
            # A symmetric X in X ⪰ 0 that the other blocks see only on a subspace. NNᵀ is free for N orthogonal to it.
            seen = np.vstack([factor for other in others for factor in (*other.left, *other.right)])
            lengths = np.linalg.norm(seen, axis=0)
            lengths[lengths == 0] = 1.0
            N = null_basis(seen / lengths, TOLERANCE)[1] / lengths[:, None]
            direction[slots.unknowns] = (
                (N @ N.T)[slots.rows, slots.cols] / slots.weights / (1 + (slots.rows == slots.cols))
            )
            if direction.any():
                direction /= np.abs(direction).max()
                if (np.abs(seen @ N) <= CANCELLED * (lengths @ np.abs(N))).all():
                    yield product.block, mask, direction


def _project(program: Program, block: int, mask: Array, direction: Array, W: Array) -> Step | None:
    pivots, V = null_basis(W, TOLERANCE * np.abs(W).max())
    if (np.abs(W @ V) > CANCELLED * envelope(W) @ np.abs(V)).any():
        return None  # W is only small there, so a large multiplier would still help

    def primal(reduced: Array) -> Array:
        x = np.zeros(program.count)
        x[~mask] = reduced
        F = dense(program.block_value(block, x))
        sizes = (np.abs(V) * (np.abs(F) @ np.abs(V))).sum(axis=0)
        basis = V / np.sqrt(np.where(sizes > 0, sizes, 1.0))
        eigenvalues, vectors = np.linalg.eigh(basis.T @ F @ basis)
        # The projected block is singular at an optimum, unless it is strict.
        floor = 1e-16 if program.kinds[block] == Kind.STRICT else LEEWAY
        cross = F[pivots] @ basis @ vectors / np.sqrt(np.maximum(np.abs(eigenvalues), floor))
        deficit = cross @ cross.T - F[np.ix_(pivots, pivots)]
        least = scipy.linalg.eigvalsh(deficit, W[np.ix_(pivots, pivots)])[-1]
        return np.asarray(x + (least + max(abs(least), 1.0)) * direction)

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        return [*duals[:block], V @ duals[block] @ V.T, *duals[block + 1 :]]

    note = f"removed a Finsler multiplier: block {block} shrinks from {len(W)} to {V.shape[1]} rows"
    return Step(program.with_unknowns(~mask).congruence(block, V), note, primal, dual, leaves_dependence=True)


def remove_multipliers(program: Program) -> Iterator[Step]:
    for block, mask, direction in chain(_scalars(program), _matrices(program)):
        W = dense(program.block_value(block, direction, 0.0))
        if (sign := semidefinite_sign(W)) and (step := _project(program, block, mask, sign * direction, sign * W)):
            yield step
            yield from remove_multipliers(step.program)
            return
