"""Many small constraints of one shape, with their terms in stacks, so that one array operation serves them all."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from lmikit.lowering.program.coefficients import CONSTANT
from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.terms import Structure, Term
from lmikit.support.matrices import Array, Shape, dense, join, totals

FEWEST = 8  # expressions of one shape that are worth a stack
LONGEST = 24  # side of an expression or a variable in a stack
ENTRIES = 2**21  # that are multiplied out at once


class _Terms:
    """Terms L·X·R whose X have one shape. ``owners`` has the expression of each, in rising order."""

    def __init__(self, terms: Sequence[Term], owners: Sequence[int], offsets: Mapping[Structure, int]) -> None:
        self.terms, self.owners, cores = terms, np.array(owners), [term.core for term in terms]
        self.left, self.right = np.array([dense(t.left) for t in terms]), np.array([dense(t.right) for t in terms])
        self.shape = len(terms), *cores[0].shape
        self.numbers = np.repeat(np.arange(len(terms)), [len(core.values) for core in cores])
        self.rows, self.cols = join([core.rows for core in cores]), join([core.cols for core in cores])
        self.unknowns = join([core.unknowns + offsets[core.structure] for core in cores])
        self.values = join([core.values for core in cores], float)

    @cached_property
    def bounds(self) -> tuple[Array, Array, Array]:
        """Bound the factors as if nothing had cancelled in them, and count the roundings of each term."""
        left = np.array([dense(term.left_rounding.bound(term.left)) for term in self.terms])
        right = np.array([dense(term.right_rounding.bound(term.right)) for term in self.terms])
        counts = [term.left_rounding.count + term.right_rounding.count + term.operations for term in self.terms]
        return left, right, np.array(counts)

    def middles(self, entries: Array) -> Array:
        places = np.ravel_multi_index((self.numbers, self.rows, self.cols), self.shape)
        return totals(places, entries, int(np.prod(self.shape))).reshape(self.shape)

    def add_to(self, sums: Array, parts: Array) -> None:
        owners, starts = np.unique(self.owners, return_index=True)
        sums[owners] += np.add.reduceat(parts, starts)

    def entries(self) -> Iterator[tuple[Array, ...]]:
        step = max(ENTRIES // (self.left.shape[1] * self.right.shape[2]), 1)
        for start in range(0, len(self.values), step):
            own = slice(start, start + step)
            numbers = self.numbers[own]
            left, right = self.left[numbers, :, self.rows[own]], self.right[numbers, self.cols[own]]
            products = left[:, :, None] * right[:, None]
            entry, rows, cols = np.nonzero(products)
            values = products[entry, rows, cols] * self.values[own][entry]
            yield self.owners[numbers[entry]], rows, cols, self.unknowns[own][entry], values


class Stack:
    """Expressions of one shape. ``numbers`` are their places in the list that they came from."""

    def __init__(self, expressions: Mapping[int, Affine], offsets: Mapping[Structure, int]) -> None:
        self.numbers = list(expressions)
        self.constants = np.array([dense(M.constant) for M in expressions.values()])
        self.lengths = np.array([len(M.terms) for M in expressions.values()])
        by_shape: dict[Shape, tuple[list[Term], list[int]]] = defaultdict(lambda: ([], []))
        for owner, M in enumerate(expressions.values()):
            for term in M.terms:
                by_shape[term.core.shape][0].append(term)
                by_shape[term.core.shape][1].append(owner)
        self._groups = [_Terms(terms, owners, offsets) for terms, owners in by_shape.values()]

    def evaluated(self, x: Array) -> tuple[Array, Array, Array]:
        """Give the values, their sizes if nothing cancelled, and the terms' round-off in units of one rounding."""
        values, sizes, errors = self.constants.copy(), np.abs(self.constants), np.zeros(self.constants.shape)
        for group in self._groups:
            entries, (left, right, counts) = group.values * x[group.unknowns], group.bounds
            middles, counts = group.middles(np.abs(entries)), counts + self.lengths[group.owners]
            group.add_to(values, group.left @ group.middles(entries) @ group.right)
            group.add_to(sizes, np.abs(group.left) @ middles @ np.abs(group.right))
            group.add_to(errors, counts[:, None, None] * (left @ middles @ right))
        return values, sizes, errors

    def entries(self) -> list[Array]:
        """Multiply all out, and give the expression, row, column, unknown and value of each entry."""
        owners, rows, cols = np.nonzero(self.constants)
        first = owners, rows, cols, np.full(len(rows), CONSTANT), self.constants[owners, rows, cols]
        parts = (part for group in self._groups for part in group.entries())
        return [np.concatenate(each) for each in zip(first, *parts, strict=True)]


def stacks_of(expressions: Mapping[int, Affine], offsets: Mapping[Structure, int], fewest: int = FEWEST) -> list[Stack]:
    """Stack the small expressions, for each shape that has so many."""
    by_shape: dict[Shape, dict[int, Affine]] = defaultdict(dict)
    for number, M in expressions.items() if len(expressions) >= fewest else ():
        if all(0 < min(each) <= max(each) <= LONGEST for each in (M.shape, *(term.core.shape for term in M.terms))):
            by_shape[M.shape][number] = M
    return [Stack(own, offsets) for own in by_shape.values() if len(own) >= fewest]
