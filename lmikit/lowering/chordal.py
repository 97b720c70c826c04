"""Split large sparse blocks over the cliques of a chordal extension.

Source: F(x) ⪰ 0 with a sparse pattern. Target: one small block F_k(x) + (overlap unknowns) ⪰ 0 for each clique.
A matrix with a chordal pattern is semidefinite exactly when it is a sum of semidefinite matrices on the cliques
(Agler, Helton, McCullough and Rodman, 1988), so nothing is lost. Each entry of F goes to one clique. For each entry
that a clique shares with its parent in the clique tree, a new unknown moves an amount from one to the other.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lmikit.lowering.program import CONSTANT, Kind, Program, Step, Table
from lmikit.support.matrices import Array, Matrix, assemble, join, ranges, symmetric_lu

MIN_SIZE = 100  # smaller blocks are left whole
MAX_DENSITY = 0.1


@dataclass(frozen=True)
class CliqueTree:
    """Cliques on rows numbered in elimination order. Each clique ends with the rows that it shares with its parent."""

    position: Array  # of each original row in that order
    cliques: list[list[int]]
    shared: Array
    parents: Array
    home: Array  # for each row, the clique in which it is eliminated


def _cost(size: int) -> float:
    """The work that a cone of this size causes: a fixed part, and the factorization of its dense Hessian."""
    return 3000.0 + (size * (size + 1) / 2) ** 3


def clique_tree(rows: Array, cols: Array, size: int) -> CliqueTree:
    """A chordal extension by minimum degree, with each clique merged into its parent where that lowers the cost."""
    links = sp.csr_array((np.ones(len(rows)), (rows, cols)), shape=(size, size))
    links = (links + links.T).sign()
    position = symmetric_lu(sp.diags_array(links.sum(axis=1) + 2.0) - links).perm_c.astype(np.int64)
    low, high = np.sort([position[rows], position[cols]], axis=0)
    upper = sp.csr_array((np.ones(len(low)), (low, high)), shape=(size, size))
    pointers, indices = upper.indptr.tolist(), upper.indices.tolist()
    later = [set(indices[pointers[row] : pointers[row + 1]]) - {row} for row in range(size)]
    children: list[list[int]] = [[] for _ in range(size)]
    own = [[row] for row in range(size)]
    for row in range(size):
        for child in sorted(children[row], key=lambda child: -len(later[child])):
            mine, theirs = len(own[row]) + len(later[row]), len(own[child]) + len(later[child])
            if _cost(mine + len(own[child])) <= 1.5 * (_cost(mine) + _cost(theirs)) - 1500 or mine == len(later[child]):
                own[row] += own[child]
                own[child] = []
        if later[row]:
            parent = min(later[row])
            later[parent] |= later[row] - {parent}
            children[parent].append(row)
    heads = [row for row in range(size) if own[row]]
    home = np.empty(size, np.int64)
    for number, head in enumerate(heads):
        home[own[head]] = number
    return CliqueTree(
        position,
        [sorted(own[head]) + sorted(later[head]) for head in heads],
        np.array([len(later[head]) for head in heads]),
        np.array([home[min(later[head], default=head)] for head in heads]),
        home,
    )


def _split(program: Program, block: int, entries: Table, tree: CliqueTree) -> Step:
    size, first = int(program.sizes[block]), len(program.sizes) - 1
    sizes = np.array([len(clique) for clique in tree.cliques])
    starts, members = np.cumsum(sizes) - sizes, np.concatenate(tree.cliques)
    keys = np.repeat(np.arange(len(sizes)), sizes) * size + members

    def within(cliques: Array, low: Array, high: Array, unknowns: Array, values: Array) -> Table:
        rows, cols = (np.searchsorted(keys, cliques * size + row) - starts[cliques] for row in (low, high))
        return Table(first + cliques, rows, cols, unknowns, values)

    low, high = np.sort([tree.position[entries.rows], tree.position[entries.cols]], axis=0)
    parts = [within(tree.home[low], low, high, entries.unknowns, entries.values)]
    one, clique = ranges(starts + sizes - tree.shared, tree.shared)
    other, pair = ranges(one, (starts + sizes)[clique] - one)
    low, high, clique = members[one[pair]], members[other], clique[pair]
    overlaps, ones = program.count + np.arange(len(low)), np.ones(len(low))
    parts += [within(clique, low, high, overlaps, ones), within(tree.parents[clique], low, high, overlaps, -ones)]

    rest = program.with_blocks(np.arange(first + 1) != block)
    split = replace(
        rest,
        c=np.append(program.c, np.zeros(len(overlaps))),
        sizes=np.append(rest.sizes, sizes),
        kinds=np.append(rest.kinds, np.full(len(sizes), Kind.SEMIDEFINITE)),
        table=Table.joined([rest.table, *parts]),
    )

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        # The dual is known on the cliques, which is all that meets F. Its completion would be dense.
        place, owner = ranges(np.zeros_like(sizes), sizes**2)
        i, j = (members[starts[owner] + local] for local in np.divmod(place, sizes[owner]))
        once, row = tree.home[np.minimum(i, j)] == owner, np.argsort(tree.position)
        values = join([Z.ravel() for Z in duals[first:]], float)
        return [*duals[:block], assemble(row[i[once]], row[j[once]], values[once], (size, size)), *duals[block:first]]

    affine = sp.eye_array(split.count + 1, format="csr")[np.append(np.arange(program.count), CONSTANT)]
    note = f"split a block of {size} rows over {len(sizes)} cliques of at most {sizes.max()} rows"
    return Step(split, note, lambda x: x[: program.count], dual, affine)


def split_sparse_blocks(program: Program) -> list[Step]:
    """One step for each block that is large and sparse, and whose cliques are much smaller than it is."""
    steps = []
    for block in np.flatnonzero(program.sizes >= MIN_SIZE)[::-1].tolist():
        size, random = int(program.sizes[block]), np.random.default_rng(0)
        sample = program.block_value(block, random.uniform(1, 2, program.count))
        if (sample != 0).sum() > MAX_DENSITY * size**2:
            continue
        entries = program.entries(block)
        tree = clique_tree(entries.rows, entries.cols, size)
        if max(map(len, tree.cliques)) <= size / 3:
            steps.append(_split(program, block, entries, tree))
            program = steps[-1].program
    return steps
