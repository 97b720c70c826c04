"""Matrices that fall into blocks after a permutation."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lmikit.support.matrices import Array, Matrix, assemble, diagonal, multiply, triplets


def groups_of(pattern: Matrix) -> list[Array]:
    """The sets of rows that reach each other through the pattern."""
    labels = connected_components(sp.csr_array(pattern), connection="strong")[1]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def invert_blocks(G: Matrix) -> Matrix:
    """The inverse of a matrix that is block-triangular after a permutation, with exact zeros wherever they belong.

    With D the diagonal blocks and N = G − D, the series Σ (−D⁻¹N)ᵏD⁻¹ ends, because N is nilpotent.
    """
    rows, cols, values = triplets(G)
    if len(rows) == G.shape[0] and (rows == cols).all():
        return diagonal(1 / G.diagonal())
    groups = groups_of(G)
    sizes, (label, local) = np.array([len(group) for group in groups]), np.empty((2, G.shape[0]), np.int64)
    order = np.concatenate(groups)
    label[order] = np.repeat(np.arange(len(groups)), sizes)
    local[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    inside, parts = label[rows] == label[cols], []
    for size in np.unique(sizes):
        chosen, entries = np.flatnonzero(sizes == size), inside & (sizes[label[rows]] == size)
        blocks, members = np.zeros((len(chosen), size, size)), np.array([groups[k] for k in chosen])
        block = np.searchsorted(chosen, label[rows[entries]])
        blocks[block, local[rows[entries]], local[cols[entries]]] = values[entries]
        parts.append((np.repeat(members, size), np.tile(members, size).ravel(), np.linalg.inv(blocks).ravel()))
    i, j, inverses = (np.concatenate(each) for each in zip(*parts, strict=True))
    term = total = assemble(i, j, inverses, G.shape)
    step = -multiply(term, assemble(rows[~inside], cols[~inside], values[~inside], G.shape))
    for _ in groups:
        if not abs(term := multiply(step, term)).sum() > 0:
            break
        total = total + term
    return total


def block_roots(Q: Array, groups: list[Array], dual: Array | None = None) -> Array:
    """A block-diagonal T with T·Tᵀ equal to Q on each group; with a dual, to the geometric mean of Q and dual⁻¹."""
    T = np.zeros_like(Q)
    for group in groups:
        block = np.ix_(group, group)
        root = np.linalg.cholesky(Q[block])
        if dual is not None:
            values, vectors = np.linalg.eigh(root.T @ dual[block] @ root)
            root = root @ vectors / np.maximum(values, 1e-12 * values[-1]) ** 0.25
        T[block] = root
    return T


def reached(links: Array, start: Array) -> Array:
    """The mask of all that a path leads to from ``start``, where entry (i, j) leads from j to i."""
    while ((more := start | links[:, start].any(axis=1)) != start).any():
        start = more
    return start
