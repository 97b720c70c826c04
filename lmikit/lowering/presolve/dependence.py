"""Drop unknowns whose coefficient matrices are zero, or combinations of the others'.

Such an unknown changes nothing that the others cannot, so it is set to zero. Most solvers need that. If it lowers
the objective in doing so, the program is unbounded wherever it is feasible; we return that direction too.
"""

import numpy as np
import scipy.linalg

from lmikit.lowering.presolve.step import Chain, Step, selection_step
from lmikit.lowering.program.coefficients import CANCELLED
from lmikit.lowering.program.program import Program
from lmikit.lowering.program.schur import Schur
from lmikit.support.matrices import Array, null_basis, totals
from lmikit.support.memory import fits

ALWAYS_THOROUGH = 100  # up to this many unknowns, the search costs next to nothing
MAX_UNKNOWNS = 6000  # beyond this only unused unknowns are looked for
MAX_QR_WORK = 2e8
LONG = 12  # rows or columns of a variable, from which spare ones are looked for


def _used(program: Program) -> Array:
    used = np.zeros(program.count + 1, bool)
    used[program.table.unknowns] = True
    for product in program.products:
        slots = program.variables[product.variable]
        reaches = np.take(product.left.any(axis=1), slots.rows, 1) & np.take(product.right.any(axis=1), slots.cols, 1)
        used[slots.unknowns] |= reaches.any(axis=0)
    return used[:-1]


def _by_qr(schur: Schur) -> tuple[Array, Array]:
    """Null directions from the coefficients themselves, which show their rank more sharply than a Gram matrix."""
    sizes = schur.magnitudes()
    coefficients = schur.square_root([np.eye(size) for size in schur.program.sizes]).T / sizes
    independent, basis = null_basis(coefficients, 1e-12)
    dependent = np.setdiff1d(np.arange(len(sizes)), independent)
    return schur.order[dependent], schur.to_program(basis / sizes[:, None])


def _null_directions(program: Program) -> tuple[Array, Array]:
    """Dependent unknowns, and for each a direction that is 1 in it and changes no block."""
    schur = Schur(program)
    gram = schur.assemble([np.eye(size) for size in program.sizes])
    norms = np.sqrt(np.maximum(gram.diagonal(), 0))
    cancelled = norms / schur.magnitudes() < 1e-7
    norms[cancelled] = np.inf
    gram /= norms
    gram /= norms[:, None]
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(gram.T, tol=1e-12, overwrite_a=1)
    height = float((program.sizes * (program.sizes + 1) // 2).sum())
    if rank < program.count and height * program.count * min(height, program.count) <= MAX_QR_WORK:
        return _by_qr(schur)
    order, norms[cancelled] = order - 1, 1.0
    basis = np.zeros((program.count, program.count - rank))
    basis[order[rank:], np.arange(basis.shape[1])] = 1.0
    if 0 < rank < program.count:
        basis[order[:rank]] = -scipy.linalg.solve_triangular(
            factor[:rank, :rank], factor[:rank, rank:], check_finite=False
        )
    # The Gram matrix squares the condition number, so it takes some independent unknowns for dependent ones.
    basis /= norms[:, None]
    sizes = np.linalg.norm(basis * schur.magnitudes()[:, None], axis=0)
    directions = schur.to_program(basis)

    def changes_nothing(weights: Array) -> bool:
        return bool(np.linalg.norm(program.linear(directions @ (weights / sizes))) <= 1e-11 * np.linalg.norm(weights))

    true = np.ones(len(sizes), bool)
    if len(sizes) and not changes_nothing(np.random.default_rng(0).uniform(1, 2, len(sizes))):
        true = np.array([changes_nothing(weights) for weights in np.eye(len(sizes))])
    return schur.order[order[rank:]][true], directions[:, true]


def may_be_dependent(chain: Chain) -> bool:
    """Whether a thorough search is cheap, or likely to find something.

    Passes that project a block leave dependent unknowns behind. So does a variable with more rows or columns than
    its factors have rows, as in design from data.
    """
    program = chain.program
    if len(program.equalities[0]):  # it is large and sparse, unlike the search
        return False
    heights: dict[int, float] = {}
    for product in program.products:
        rows = min(np.count_nonzero(factor.any(axis=2)) / factor.shape[2] for factor in (product.left, product.right))
        heights[product.variable] = heights.get(product.variable, 0) + rows
    return (
        program.count <= ALWAYS_THOROUGH
        or any(step.leaves_dependence for step in chain.steps)
        or program.count > (program.sizes * (program.sizes + 1) // 2).sum()
        or any(height < 1 for height in heights.values())
    )


def drop_dependent(program: Program, *, thorough: bool) -> tuple[Step, Array | None]:
    """The step, and a direction of unbounded descent if there is one. Only a ``thorough`` search factors a matrix."""
    kept = _used(program)
    ray = np.where(kept, 0.0, -program.c)
    reduced = program if kept.all() else program.with_unknowns(kept)
    if thorough and 0 < reduced.count <= MAX_UNKNOWNS and fits(16.0 * reduced.count**2 + 32.0 * reduced.starts[-1]):
        dependent, directions = _null_directions(reduced)
        slopes = reduced.c @ directions
        slopes[np.abs(slopes) <= 1e-9 * np.linalg.norm(reduced.c) * np.linalg.norm(directions, axis=0)] = 0.0
        ray[kept] = -directions @ slopes
        kept[np.flatnonzero(kept)[dependent]] = False
    return _without(program, kept), ray if ray.any() else None


def _spare_lines(program: Program, variable: int, *, by_row: bool) -> Array:
    """The rows (or columns) of a full variable that act only as combinations of its others do."""
    slots = program.variables[variable]
    lines, across, length = (
        (slots.rows, slots.cols, slots.shape[0]) if by_row else (slots.cols, slots.rows, slots.shape[1])
    )
    slot = np.full(program.count + 1, -1)
    slot[slots.unknowns] = np.arange(len(lines))
    table, costs = program.table[slot[program.table.unknowns] >= 0], np.zeros((len(lines) // length, length))
    costs[across, lines], own = program.c[slots.unknowns] / slots.weights, slot[table.unknowns]
    places = program.starts[table.blocks] + table.rows * program.sizes[table.blocks] + table.cols
    uses, use = np.unique(places * len(costs) + across[own], return_inverse=True)
    if len(uses) * length**2 > MAX_QR_WORK:
        return np.zeros(0, np.int64)
    listed = totals(use * length + lines[own], table.values / slots.weights[own], len(uses) * length)
    factors = [F for p in program.products if p.variable == variable for F in (p.left if by_row else p.right)]
    seen = np.vstack([listed.reshape(-1, length), costs, *factors])
    seen = (seen := seen[seen.any(axis=1)]) / np.abs(seen).max(axis=1, keepdims=True)
    seen /= np.abs(seen).max(axis=0, initial=1e-300)
    independent, basis = null_basis(seen, 1e-12)
    is_exact = (np.abs(seen @ basis) <= CANCELLED * np.abs(basis).sum(axis=0) / 100).all()
    return np.asarray(slots.unknowns[~np.isin(lines, independent) & is_exact])


def drop_spare_lines(program: Program) -> Step:
    """A long variable that meets only a short matrix of data keeps only as many rows as that has."""
    kept = np.ones(program.count, bool)
    for variable, slots in enumerate(program.variables):
        (p, q), is_full = slots.shape, len(slots.rows) == slots.shape[0] * slots.shape[1]
        if is_full and min(p, q) > 1 and max(p, q) >= max(2 * min(p, q), LONG):
            kept[_spare_lines(program, variable, by_row=p > q)] = False
    return _without(program, kept)


def _without(program: Program, kept: Array) -> Step:
    if kept.all():
        return Step(program)
    note = f"dropped {(~kept).sum()} unused or dependent unknowns"
    return selection_step(program, program.with_unknowns(kept), kept, note)
