"""Sets of rows that cover the pattern of a sparse symmetric matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmikit.support.matrices import Array, Matrix, symmetric_lu, triplets


@dataclass(frozen=True)
class Cover:
    """Cliques such that each entry of the pattern lies within one.

    The cliques of a chordal pattern form a tree. ``parents`` then gives each one's parent, which comes later.
    """

    cliques: list[Array]
    parents: Array | None = None

    @property
    def sizes(self) -> Array:
        return np.array([len(clique) for clique in self.cliques])


def _cost(size: int) -> float:
    """The work that a cone of this size causes: a fixed part, and the factorization of its dense Hessian."""
    return 3000.0 + (size * (size + 1) / 2) ** 3


def clique_tree(links: Matrix) -> Cover:
    """A chordal extension by minimum degree, with each clique merged into its parent where that costs little."""
    size = links.shape[0]
    order = np.argsort(symmetric_lu(sp.diags_array(links.sum(axis=1) + 1.0) - links).perm_c)
    upper = sp.csr_array(sp.triu(links[order][:, order], 1))
    pointers, indices = upper.indptr.tolist(), upper.indices.tolist()
    later = [set(indices[pointers[row] : pointers[row + 1]]) for row in range(size)]
    children: list[list[int]] = [[] for _ in range(size)]
    own = [[row] for row in range(size)]  # the rows that are eliminated in the clique that this row heads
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
    cliques = [np.sort(order[[*own[head], *later[head]]]) for head in heads]
    return Cover(cliques, home[[min(later[head], default=head) for head in heads]])


def neighbourhoods(links: Matrix) -> Cover:
    """Each row with the rows that it is linked to, unless that set lies within another. It has no fill."""
    closed = sp.csr_array((links + sp.eye_array(links.shape[0])).sign()).sorted_indices()
    counts, (rows, cols, shared) = np.diff(closed.indptr), triplets((closed @ closed).multiply(closed))
    inside = (shared == counts[rows]) & ((counts[cols] > counts[rows]) | (cols > rows))
    kept = np.setdiff1d(np.arange(len(counts)), rows[inside])
    return Cover([closed.indices[closed.indptr[row] : closed.indptr[row + 1]].astype(np.int64) for row in kept])
