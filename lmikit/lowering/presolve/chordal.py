"""Split large sparse blocks into small ones.

Source: F(x) ⪰ 0 with a sparse pattern. Target: one small block F_k(x) + (overlap unknowns) ⪰ 0 for each clique of a
cover. Each entry of F goes to one clique, and new unknowns move amounts between the cliques that share an entry.

Over the cliques of a chordal extension nothing is lost: a matrix with a chordal pattern is semidefinite exactly when
it is a sum of semidefinite matrices on the cliques (Agler, Helton, McCullough and Rodman, 1988). Over any other cover
the target is a restriction: its solutions solve the source, but it may miss some.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lmikit.lowering.presolve.covers import Cover, clique_tree, neighbourhoods
from lmikit.lowering.presolve.step import Step
from lmikit.lowering.program.coefficients import CONSTANT, Table
from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array, Matrix, assemble, join, ranges

MIN_SIZE = 30  # smaller blocks are left whole
MAX_DENSITY = 0.15


@dataclass(frozen=True)
class Split:
    block: int
    entries: Table
    cover: Cover


def find_splits(program: Program, *, exact: bool = True) -> list[Split]:
    """The blocks that are large and sparse, and whose cliques are much smaller than they are."""
    splits, x = [], np.random.default_rng(0).uniform(1, 2, program.count)
    for block in np.flatnonzero(program.sizes >= MIN_SIZE).tolist():
        size = int(program.sizes[block])
        if (program.block_value(block, x) != 0).sum() > MAX_DENSITY * size**2:
            continue
        entries = program.entries(block)
        links = sp.csr_array((np.ones(len(entries)), (entries.rows, entries.cols)), shape=(size, size))
        cover = (clique_tree if exact else neighbourhoods)((links + links.T).sign())
        if cover.sizes.max() <= size / 3:
            splits.append(Split(block, entries, cover))
    return splits


def sizes_after(program: Program, splits: list[Split]) -> Array:
    return join([np.delete(program.sizes, [split.block for split in splits]), *(split.cover.sizes for split in splits)])


def _apply(program: Program, split: Split) -> Step:
    block, entries, cover = split.block, split.entries, split.cover
    size, first, sizes = int(program.sizes[block]), len(program.sizes) - 1, cover.sizes
    starts, members = np.cumsum(sizes) - sizes, np.concatenate(cover.cliques)
    owners = np.repeat(np.arange(len(sizes)), sizes)

    def within(cliques: Array, pairs: Array, unknowns: Array, values: Array) -> Table:
        rows, cols = (
            np.searchsorted(owners * size + members, cliques * size + row) - starts[cliques]
            for row in np.divmod(pairs, size)
        )
        return Table(first + cliques, rows, cols, unknowns, values)

    # Every pair of rows in every clique, sorted by pair. The last clique that has a pair is its home.
    high, low = ranges(np.arange(len(members)), (starts + sizes)[owners] - np.arange(len(members)))
    order = np.argsort(members[low] * size + members[high], kind="stable")
    low, high = low[order], high[order]
    pairs, cliques = members[low] * size + members[high], owners[low]
    is_home = np.append(pairs[1:] != pairs[:-1], True)
    away, listed = np.flatnonzero(~is_home), entries.rows * size + entries.cols
    overlaps, ones = program.count + np.arange(len(away)), np.ones(len(away))
    parts = [
        within(cliques[np.searchsorted(pairs, listed, side="right") - 1], listed, entries.unknowns, entries.values),
        within(cliques[away], pairs[away], overlaps, ones),
        within(
            cliques[away + 1] if cover.parents is None else cover.parents[cliques[away]], pairs[away], overlaps, -ones
        ),
    ]
    rest = program.with_blocks(np.arange(first + 1) != block)
    result = replace(
        rest,
        c=np.append(program.c, np.zeros(len(overlaps))),
        sizes=np.append(rest.sizes, sizes),
        kinds=np.append(rest.kinds, np.full(len(sizes), program.kinds[block])),
        table=Table.joined([rest.table, *parts]),
    )

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        # The dual is known on the cliques, which is all that meets F. Its completion would be dense.
        home, i, j = cliques[is_home], low[is_home], high[is_home]
        places = (np.cumsum(sizes**2) - sizes**2)[home] + (i - starts[home]) * sizes[home] + j - starts[home]
        values = join([Z.ravel() for Z in duals[first:]], float)[places] / (1 + (i == j))
        half = assemble(members[i], members[j], values, (size, size))
        return [*duals[:block], half + half.T, *duals[block:first]]

    affine = sp.eye_array(result.count + 1, format="csr")[np.append(np.arange(program.count), CONSTANT)]
    kind = "cliques" if cover.parents is not None else "neighbourhoods"
    note = f"split a block of {size} rows over {len(sizes)} {kind} of at most {sizes.max()} rows"
    return Step(result, note, lambda x: x[: program.count], dual, affine)


def apply_splits(program: Program, splits: list[Split]) -> list[Step]:
    steps = []
    for split in reversed(splits):  # from the last, so that the numbers of the others still hold
        steps.append(_apply(program, split))
        program = steps[-1].program
    return steps
