"""Turn constraints and an objective into one solver-neutral program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmikit.errors import InputError
from lmikit.lowering.program.coefficients import CONSTANT, Product, Slots, Table
from lmikit.lowering.program.program import Kind, Program
from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.constraints import Relation, Statement
from lmikit.model.expressions.terms import Structure, Term
from lmikit.model.problems.stacks import stacks_of
from lmikit.support.matrices import Array, dense, join, triplets

# A variable keeps its L·X·R form in a block where that is the cheaper way to its share of the Schur complement.
MIN_UNKNOWNS = 10
MAX_TERMS = 12
MAX_FACTOR = 500**2  # entries of the dense factors of a mostly empty variable
MANY_BLOCKS, SMALL_BLOCK = 20, 8  # so many blocks of one size up to this are multiplied out together


@dataclass(frozen=True)
class Lowered:
    """A program, with the first unknown of each variable and the first block of each constraint."""

    program: Program
    offsets: dict[Structure, int]
    first_blocks: list[int]

    def values(self, x: Array) -> dict[Structure, Array]:
        return {structure: x[start : start + structure.count] for structure, start in self.offsets.items()}


def _ratio(one: Array, other: Array) -> float | None:
    """The number t with one = t·other, if there is one."""
    peak = np.abs(other).argmax()
    factor = float(one.flat[peak] / other.flat[peak])
    return factor if factor and (np.abs(one - factor * other) <= 1e-15 * np.abs(one)).all() else None


def _merged(pairs: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """Fewer pairs with the same Σ L·X·Rᵀ, by adding up those that share a right factor, and then a left one."""
    for _ in ("right", "left"):
        merged: list[tuple[Array, Array]] = []
        for varying, shared in (pair for pair in pairs if pair[0].any() and pair[1].any()):
            for index, (total, known) in enumerate(merged):
                if factor := _ratio(shared, known):
                    merged[index] = (total + factor * varying, known)
                    break
            else:
                merged.append((varying, shared))
        pairs = [(shared, total) for total, shared in merged if total.any()]
    return pairs


def _factor_pairs(structure: Structure, terms: list[Term]) -> list[tuple[Array, Array]] | None:
    """Pairs with Σ He(L·X·Rᵀ) equal to the symmetric part of the terms, where X holds each unknown once.

    None where a list of entries serves better.
    """
    size, (p, q) = terms[0].left.shape[0], structure.shape
    too_empty = size * max(p, q) > MAX_FACTOR and 10 * structure.count < p * q
    if size == 1 or structure.count < MIN_UNKNOWNS or too_empty or len(terms) > 8 * MAX_TERMS:
        return None
    upright = (term.T if term.core.transposed else term for term in terms)
    pairs = _merged([(dense(term.left) / 2, dense(term.right).T) for term in upright])
    if structure.mirror:  # only now, so that what cancels, as in (A − I)·X, has cancelled
        pairs = _merged(pairs + [(right, structure.mirror * left) for left, right in pairs])
    return pairs if len(pairs) <= MAX_TERMS else None


def _slots(structure: Structure, offset: int) -> Slots:
    # A mirrored variable is X + Xᵀ for a triangular X, whose diagonal therefore holds halves.
    weights = np.where((structure.rows == structure.cols) & bool(structure.mirror), 0.5, 1.0)
    return Slots(structure.shape, structure.rows, structure.cols, offset + np.arange(structure.count), weights)


def _entries(expression: Affine, terms: Sequence[Term], offsets: dict[Structure, int]) -> list[Array]:
    """Rows, columns, unknowns and values of the expression's constant and of these terms."""
    rows, cols, values = triplets(expression.constant)
    cores = [term.expanded() for term in terms]
    return [
        join([rows, *(core.rows for core in cores)]),
        join([cols, *(core.cols for core in cores)]),
        join([np.full(len(rows), CONSTANT), *(core.unknowns + offsets[core.structure] for core in cores)]),
        join([values, *(core.values for core in cores)], float),
    ]


def _products(expression: Affine, block: int, numbers: dict[Structure, int]) -> tuple[list[Product], list[Term]]:
    """Split the terms of a block into the products that keep their factors, and those whose entries are listed."""
    products, listed = [], [term for term in expression.terms if term.core.transposed is None]
    plain: dict[Structure, list[Term]] = {}
    for term in expression.terms:
        if term.core.transposed is not None:
            plain.setdefault(term.core.structure, []).append(term)
    for structure, terms in plain.items():
        if (pairs := _factor_pairs(structure, terms)) is None:
            listed += terms
        elif pairs:
            left, right = (np.stack(side) for side in zip(*pairs, strict=True))
            products.append(Product(block, numbers[structure], left, right))
    return products, listed


def _is_small_block(constraint: Statement) -> bool:
    return constraint.relation == Relation.SEMIDEFINITE and constraint.affine.shape[0] <= SMALL_BLOCK


def lower(constraints: Sequence[Statement], cost: Affine | None, structures: Sequence[Structure]) -> Lowered:
    """The program that minimizes ``cost`` less its constant. Entrywise constraints give a 1×1 block for each entry."""
    starts = np.cumsum([0, *(structure.count for structure in structures)]).tolist()
    offsets, numbers = dict(zip(structures, starts, strict=False)), {s: k for k, s in enumerate(structures)}
    tables, products, sizes, kinds, first_blocks = [], [], [], [], [0]
    small = {k: each.affine for k, each in enumerate(constraints) if _is_small_block(each)}
    stacks = stacks_of(small, offsets, MANY_BLOCKS)
    stacked = {number for stack in stacks for number in stack.numbers}
    for number, constraint in enumerate(constraints):
        expression, block = constraint.affine, first_blocks[-1]
        height, width = expression.shape
        if number in stacked:
            sizes.append(np.array([height]))
        elif constraint.relation == Relation.SEMIDEFINITE:
            own, listed = _products(expression, block, numbers)
            products += own
            rows, cols, unknowns, values = _entries(expression, listed, offsets)
            tables.append(Table.hermitian(block, rows, cols, unknowns, values / 2))
            sizes.append(np.array([height]))
        else:
            rows, cols, unknowns, values = _entries(expression, expression.terms, offsets)
            tables.append(Table.scalars(block + rows * width + cols, unknowns, values))
            sizes.append(np.ones(height * width, np.int64))
        kind = Kind.ZERO if constraint.relation == Relation.EQUAL else Kind(constraint.is_strict)
        kinds.append(np.full(len(sizes[-1]), kind))
        first_blocks.append(block + len(sizes[-1]))
    for stack in stacks:
        owners, rows, cols, unknowns, values = stack.entries()
        tables.append(Table.hermitian(np.array(first_blocks)[stack.numbers][owners], rows, cols, unknowns, values / 2))

    c = np.zeros(starts[-1] + 1)
    if cost is not None:
        _, _, unknowns, values = _entries(cost, cost.terms, offsets)
        np.add.at(c, unknowns, values)
    table = Table.joined(tables)
    if not all(
        np.isfinite(data).all() for data in (c, table.values, *(f for p in products for f in (p.left, p.right)))
    ):
        raise InputError("A product of constants in this problem overflows to infinity. Rescale the data.")
    variables = tuple(_slots(structure, offsets[structure]) for structure in structures)
    return Lowered(
        Program(c[:-1], join(sizes), join(kinds), table.summed(), variables, tuple(products)), offsets, first_blocks
    )
