"""Scales for the rows and unknowns of a program that bring its coefficients near 1."""

import numpy as np

from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array, join, totals

MAX_SWEEPS = 200
IN_VIEW = 0.97  # the share of the coefficients beyond which sweeps that gain nothing are given up
WELL_SCALED = 0.85  # the share in view at the start, from which the scales are kept from drifting apart
CAUTION = 4.0  # how many coefficients must come into view for each one that fades


class _Mass:
    """Sums of squared coefficients by row and by unknown, without multiplying the products out."""

    def __init__(self, program: Program, *, counting: bool) -> None:
        def square(values: Array) -> Array:
            return (values != 0).astype(float) if counting else values**2

        table, first = program.table, program.first_rows
        self.size, self.count = int(first[-1]), program.count
        self.rows, self.cols = first[table.blocks] + table.rows, first[table.blocks] + table.cols
        self.unknowns = table.unknowns % (program.count + 1)
        self.values = square(table.values) / (1 + (table.rows == table.cols))
        self.products = [
            (slice(first[p.block], first[p.block + 1]), square(p.left), square(p.right), slots, square(slots.weights))
            for p in program.products
            for slots in [program.variables[p.variable]]
        ]

    def by_unknown(self, d: Array) -> Array:
        mass = totals(self.unknowns, self.values * d[self.rows] * d[self.cols], self.count + 1)
        for span, left, right, slots, weights in self.products:
            mass[slots.unknowns] += weights * ((d[span] @ left).T @ (d[span] @ right))[slots.rows, slots.cols]
        return mass

    def by_row(self, d: Array, u: Array) -> Array:
        values = self.values * u[self.unknowns]
        mass = totals(self.rows, values * d[self.cols], self.size) + totals(self.cols, values * d[self.rows], self.size)
        for span, left, right, slots, weights in self.products:
            X = np.zeros(slots.shape)
            X[slots.rows, slots.cols] = weights * u[slots.unknowns]
            by_term = left @ (d[span] @ right @ X.T)[..., None] + right @ (d[span] @ left @ X)[..., None]
            mass[span] += by_term.sum(axis=0)[:, 0]
        return np.asarray(mass * d)


class _Sample:
    """The entries of the table, and one entry of each term for each slot of a product."""

    def __init__(self, program: Program) -> None:
        table, first, random = program.table, program.first_rows, np.random.default_rng(0)
        parts = [(first[table.blocks] + table.rows, first[table.blocks] + table.cols, table.unknowns, table.values)]
        for product in program.products:
            slots, top = program.variables[product.variable], first[product.block]
            for left, right in zip(product.left, product.right, strict=True):
                i, j = self._nonzero_rows(left, slots.rows, random), self._nonzero_rows(right, slots.cols, random)
                parts.append(
                    (top + i, top + j, slots.unknowns, left[i, slots.rows] * right[j, slots.cols] * slots.weights)
                )
        self.rows, self.cols, self.unknowns = (join([part[k] for part in parts]) for k in range(3))
        self.squares = join([part[3] for part in parts], float) ** 2

    @staticmethod
    def _nonzero_rows(factor: Array, columns: Array, random: np.random.Generator) -> Array:
        ranks = (random.random(len(columns)) * np.count_nonzero(factor, axis=0)[columns]).astype(np.int64)
        return np.asarray(np.argsort(factor == 0, axis=0, kind="stable")[ranks, columns])

    def visibility(self, d: Array, u: Array) -> Array:
        """1 for a scaled coefficient above 0.1, falling to 0 at 1e-4."""
        return np.asarray(
            np.clip((np.log10(self.squares * d[self.rows] * d[self.cols] * u[self.unknowns]) + 8) / 6, 0, 1)
        )


def _ratio(wanted: Array, found: Array) -> Array:
    return np.asarray(np.divide(wanted, found, out=np.ones_like(found), where=(found > 0) & np.isfinite(found)))


def _spread(values: Array) -> float:
    return float(values.max(initial=0) / values.min(initial=np.inf))


def _rounded_root(squares: Array) -> Array:
    return np.asarray(np.exp2(np.round(np.log2(np.clip(squares, 1e-240, 1e240)) / 2)))


def equilibrate(program: Program) -> tuple[Array, Array]:
    """Powers of two for the rows and the unknowns.

    Sinkhorn's iteration, with the nonzero counts as marginals, tends to the scaling at which the coefficients of each
    row, each unknown and F₀ have a mean square of 1. That limit does not depend on the units of the input. But where
    some coefficients are tiny by nature, such as round-off, it inflates them at the expense of those that matter. So
    we take the sweep that has brought the most coefficients into view, less a penalty for those that have faded.

    Along a chain, such as the layers of a neural network, slight imbalances multiply to many decades. So the scales of
    a program that is well scaled already may spread only as far as its rows were out of balance.
    """
    mass, pattern, sample = _Mass(program, counting=False), _Mass(program, counting=True), _Sample(program)
    d = np.ones(mass.size)  # d and u are squares of the scales
    per_unknown, per_row = pattern.by_unknown(d), pattern.by_row(d, np.ones(program.count + 1))
    with np.errstate(all="ignore"):
        u = _ratio(per_unknown, mass.by_unknown(d))
        start, best, last_gain = sample.visibility(d, u), (0.0, d, u), 0
        widest = _spread(_ratio(per_row, mass.by_row(d, u))) if start.sum() > WELL_SCALED * len(start) else np.inf
        for sweep in range(MAX_SWEEPS):
            change = _ratio(per_row, mass.by_row(d, u))
            if np.abs(np.log(change)).max(initial=0) < 0.25:
                break
            d = np.clip(d * np.sqrt(change), 1e-120, 1e120)
            if _spread(d) > widest:
                break
            u = _ratio(per_unknown, mass.by_unknown(d))
            gain = sample.visibility(d, u) - start
            if (score := float(np.minimum(gain, CAUTION * gain).sum())) > best[0]:
                best, last_gain = (score, d, u), sweep
            elif sweep >= last_gain + 2 and start.sum() + best[0] > IN_VIEW * len(start):
                break
        _, d, u = best
        return _rounded_root(d * np.sqrt(u[-1])), _rounded_root(u[:-1] / u[-1])


def unit_columns(program: Program, rows: Array) -> Array:
    """Powers of two for the unknowns, which give each F_k a norm near 1 once the rows have these scales."""
    with np.errstate(all="ignore"):
        mass = _Mass(program, counting=False).by_unknown(rows**2)[:-1]
        return _rounded_root(_ratio(np.ones_like(mass), mass))
