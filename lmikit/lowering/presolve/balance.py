"""Balance a program, so that neither a solver nor a tolerance depends on the user's units."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lmikit.lowering.presolve.equilibration import equilibrate
from lmikit.lowering.presolve.step import Scales, Step
from lmikit.lowering.program.coefficients import CONSTANT
from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array, Matrix, diagonal, join

TINY = 1e-4  # the relative size below which a constant is a margin


def _parts(program: Program) -> tuple[Array, Array]:
    """For each unknown and each block, the number of its independent part of the program."""
    table, slots = (
        program.table[program.table.unknowns != CONSTANT],
        [program.variables[p.variable] for p in program.products],
    )
    unknowns = join([table.unknowns, *(s.unknowns for s in slots)])
    blocks = join(
        [table.blocks, *(np.full(len(s.rows), p.block) for s, p in zip(slots, program.products, strict=True))]
    )
    size = program.count + len(program.sizes)
    links = sp.coo_array((np.ones(len(blocks)), (unknowns, program.count + blocks)), shape=(size, size))
    labels = connected_components(links, directed=False)[1]
    return labels[: program.count], labels[program.count :]


def _largest_by_part(parts: Array, values: Array, program: Program) -> Array:
    largest = np.zeros(program.count + len(program.sizes))
    np.maximum.at(largest, parts, np.abs(values))
    return largest


def _without_margins(program: Program) -> Program:
    """The program without tiny constants like the ε of P ⪰ εI, which balancing would distort all else to enlarge."""
    table, first = program.table, program.first_rows
    sizes = np.abs(table.values) * (table.unknowns == CONSTANT)
    suspect = (sizes > 0) & (table.values < 0) & (table.rows == table.cols) & (program.sizes[table.blocks] > 1)
    if not (sizes[suspect] < 1e-3 * sizes.max(initial=0)).any():
        return program
    rows, parts = equilibrate(replace(program, table=table[~suspect]))[0], _parts(program)[1][table.blocks]
    sizes = sizes * rows[first[table.blocks] + table.rows] * rows[first[table.blocks] + table.cols]
    return replace(program, table=table[~(suspect & (sizes < TINY * _largest_by_part(parts, sizes, program)[parts]))])


def _matched_by_cost(program: Program, rows: Array, unknowns: Array) -> tuple[Array, Array]:
    """A part of the program without constants has any scale. Give it the one at which its costs match the others'.

    Otherwise a small cost on it would pass for round-off, though it makes the program unbounded.
    """
    if np.count_nonzero(program.c) < 2:
        return rows, unknowns
    of_unknown, of_block = _parts(program)
    largest = _largest_by_part(of_unknown, program.c * unknowns, program)
    is_free = largest > 0
    is_free[of_block[program.table.blocks[program.table.unknowns == CONSTANT]]] = False
    wanted = largest[~is_free].max(initial=0) or largest.max()
    factors = np.exp2(np.round(np.log2(wanted / np.where(is_free, largest, wanted)) / 2))
    return rows / np.repeat(factors[of_block], program.sizes), unknowns * factors[of_unknown] ** 2


def find_scales(program: Program) -> Scales:
    rows, unknowns = _matched_by_cost(program, *equilibrate(_without_margins(program)))
    return Scales(rows, unknowns, _cost(program, unknowns))


def rebalance(program: Program) -> Scales:
    """Scales for a program that was balanced before passes changed it. Its tiny constants are margins, not data."""
    table = program.table
    sizes = np.abs(table.values) * (table.unknowns == CONSTANT)
    return find_scales(replace(program, table=table[(sizes == 0) | (sizes > TINY * sizes.max(initial=0))]))


def _cost(program: Program, unknowns: Array) -> float:
    largest = np.abs(program.c * unknowns).max(initial=0)
    return float(np.exp2(np.round(np.log2(largest)))) if largest else 1.0


def balance(program: Program, scales: Scales) -> Step:
    """Apply the scales. A dual block goes back as cost·D·Z′·D."""
    table, first, blocks = program.table, program.first_rows, scales.by_block(program)
    d, u = scales.rows, np.append(scales.unknowns, 1.0)
    factors = d[first[table.blocks] + table.rows] * d[first[table.blocks] + table.cols] * u[table.unknowns]
    scaled = replace(
        program,
        c=program.c * scales.unknowns / scales.cost,
        offset=program.offset / scales.cost,
        table=replace(table, values=table.values * factors),
        variables=tuple(replace(slots, weights=slots.weights * u[slots.unknowns]) for slots in program.variables),
        products=tuple(
            replace(p, left=blocks[p.block][:, None] * p.left, right=blocks[p.block][:, None] * p.right)
            for p in program.products
        ),
    )

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        return [scales.cost * (diagonal(rows) @ Z @ diagonal(rows)) for rows, Z in zip(blocks, duals, strict=False)]

    spread = max(np.ptp(np.log10(values)) if len(values) else 0.0 for values in (d, scales.unknowns))
    note = f"balanced rows and unknowns, whose scales spanned {spread:.0f} decades" if spread >= 1 else ""
    return Step(scaled, note, lambda x: x * scales.unknowns, dual, unit=scales.cost, scales=scales)
