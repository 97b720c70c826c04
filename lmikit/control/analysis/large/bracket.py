"""Bracket the H∞ norm of a large stable loop. That takes no Gramian, so nothing has to decay.

Take x = (sI − A)⁻¹Bw at any s within h of a point c. Then r = (cI − A)x − Bw is (c − s)x, so |r| ≤ h|x|. If

    γ|w|² − |Cx + Dw|²/γ + (|r|² − h²|x|²)/h > 0   for all x and w,

the gain is therefore below γ on that whole disc. This is a sparse matrix to be proven positive definite, and discs are
laid along the frequency axis. For |s| ≥ h, the same holds with (h²|x|² − |Ax + Bw|²)/h as the last term.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.large.frames import longest, terms_of
from lmikit.control.analysis.large.responses import (
    PROBES,
    Response,
    gain_at,
    highest_peak,
    pace_of,
    peak_between,
    probes,
)
from lmikit.control.systems.feedback import loop_of
from lmikit.control.systems.plant import Loop, Plant
from lmikit.support.bands import Band
from lmikit.support.clock import Clock
from lmikit.support.definite import UNIT_ROUND_OFF, is_proven_positive
from lmikit.support.matrices import Array, Sparse, entries_at, triplets

# The bound starts this far above the largest gain found. The slack doubles whenever it has used up its discs, which are
# fewer for a wide band. Those that were proven still hold.
FIRST_SLACK, LAST_SLACK = 1e-3, 20.0
DISCS, DISC_WORK = (100, 1500), 4e10
PATIENT = (7e-3, 2e-2)  # slacks that get four times as many
RESCALED = 10  # the factor on the radius, after which the states get new scales
SMALLEST = 1e-9  # of a disc, beside the loop's pace


def _scales(loop: Loop, frequency: float) -> Array:
    """Powers of two for the states. A disc loses least where x has the size of its adjoint, for the worst w.

    Single states get a scale of their own only where they are far off, since that estimate is noisy.
    """
    response, w, ratios = Response(loop, frequency), probes(loop.B.shape[1], PROBES), []
    for _ in range(3):
        states, z = response.forwards(w / (np.linalg.norm(w) or 1.0))
        adjoint, w = response.backwards(z / (np.linalg.norm(z) or 1.0))
        own, other = (np.linalg.norm(each, axis=1) for each in (states, adjoint))
        ratios.append(np.log2((own + (1e-2 * own.mean() or 1.0)) / (other + (1e-2 * other.mean() or 1.0))) / 2)
    whole, off = np.log2((np.linalg.norm(own) or 1.0) / (np.linalg.norm(other) or 1.0)) / 2, ratios[0]
    return np.asarray(np.exp2(np.round(np.where(np.abs(off - whole) > 2.5, off, whole))))


class Discs:
    """The matrix of the inequality is a sum of six fixed ones, each times a number."""

    def __init__(self, loop: Loop, terms: Loop, roundings: int, scales: Array) -> None:
        (n, m), T, inverse = loop.B.shape, sp.diags_array(scales), sp.diags_array(1 / scales)
        self.origin, now = float(loop.dt > 0), sp.eye_array(n, n + m, format="csr")
        step, sizes = (sp.hstack([inverse @ each.A @ T, inverse @ each.B], "csr") for each in (loop, terms))
        output, outputs = (sp.hstack([each.C @ T, each.D], "csr") for each in (loop, terms))
        step, states = step - self.origin * now, now.T @ now
        turn, reach = now.T @ step, abs(step)
        parts = [sp.eye_array(n + m) - states, output.T @ output, states, step.T @ step, turn + turn.T, turn - turn.T]
        self.pattern = sp.csr_array(sum(map(abs, parts)) + outputs.T @ outputs + (sizes + now).T @ (sizes + now))
        self.is_state, self.outputs = states.diagonal(), (outputs * outputs).sum(axis=0)
        self.steps, self.sizes = (reach * reach).sum(axis=0), (sizes * sizes).sum(axis=0)
        self.errors = (roundings + 1) * UNIT_ROUND_OFF * np.sqrt(longest(sizes) + 1)
        self.roundings = (2 * roundings + longest(sizes) + longest(outputs) + 20) * longest(self.pattern)
        self.band, (rows, cols, _) = Band.of(self.pattern), triplets(self.pattern)
        if self.band is not None:
            self.roundings += self.band.roundings
            self.places, chosen = self.band.lower(
                sp.coo_array((np.arange(len(rows)), (rows, cols)), self.pattern.shape)
            )
            rows, cols = rows[chosen], cols[chosen]
        self.rows, self.cols, self.parts = rows, cols, np.array([entries_at(part, rows, cols) for part in parts])

    @property
    def work(self) -> float:
        """Of one proof, in flops or their like."""
        size = len(self.is_state)
        return 1e5 * size if self.band is None else size * (4.0 * self.band.width**2 + 5e3)

    def _holds(self, level: float, weight: float, centre: complex, radius: float) -> bool:
        """With this weight on |r|² − radius²·|x|². In discrete time, ``centre`` counts from 1."""
        numbers = [level, -1 / level, weight * (abs(centre) ** 2 - radius**2), weight, -weight * centre.real]
        values = numbers @ self.parts[:5] + 1j * weight * centre.imag * self.parts[5]
        terms = 2 * abs(weight) * (self.steps + (abs(centre) ** 2 + radius**2) * self.is_state)
        terms += level * (1 - self.is_state) + self.outputs / level
        # With the round-off e of the loop, |r + e|² ≤ (1 + 1e-6)|r|² + 2e6·|e|². The radius has room for that factor.
        doubt = abs(weight) * self.errors**2 * self.sizes * 2e6
        shift = self.roundings * UNIT_ROUND_OFF * terms + doubt
        if self.band is not None:
            return self.band.has_factor(self.places, values, shift)
        matrix = sp.csr_array((values, (self.rows, self.cols)), self.pattern.shape) - sp.diags_array(shift)
        return is_proven_positive(
            sp.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]], format="csr")
        )

    def hold_around(self, level: float, frequency: float, radius: float) -> bool:
        centre = complex(np.expm1(1j * frequency)) if self.origin else 1j * frequency
        return self._holds(level, 1 / radius, centre, radius * (1 + 1e-5))

    def hold_beyond(self, level: float, radius: float) -> bool:
        return self._holds(level, -1 / radius, 0j, radius * (1 - 1e-5))


@dataclass(frozen=True)
class Bracket:
    """Some frequency has the gain ``low``. None has ``high``, which is None where that could not be proven."""

    low: float
    high: float | None


class _Walk:
    """Along the frequency axis, with discs that grow while they hold and shrink while they do not."""

    def __init__(self, plant: Plant, K: Sparse) -> None:
        self.loop, self._terms = loop_of(plant, K), terms_of(plant, K)
        self.pace, self.frequency, self.misses = pace_of(self.loop), 0.0, 0
        self.radius = 0.01 * self.pace

    def rescale(self) -> None:
        self.discs, self._scaled_for = Discs(self.loop, *self._terms, _scales(self.loop, self.frequency)), self.radius

    def has_arrived(self, level: float) -> bool:
        if self.loop.dt:
            return self.frequency >= np.pi
        return self.frequency > self.pace and self.discs.hold_beyond(level, self.frequency)

    def step(self, level: float) -> None:
        if self.discs.hold_around(level, self.frequency + self.radius, self.radius):
            self.frequency += 2 * self.radius
            self.radius, self.misses = self.radius * (1.03 if self.misses else 1.1), 0
        else:
            self.radius, self.misses = 0.7 * self.radius, self.misses + 1
        if not 1 / RESCALED < self.radius / self._scaled_for < RESCALED:
            self.rescale()

    def highest_ahead(self, known: float) -> float:
        """The gain of the next peak, if the gain has passed what is known."""
        near = self.frequency + 2 * self.radius
        if gain_at(self.loop, near, 40) <= known * (1 + FIRST_SLACK / 10):
            return known
        ends = (self.frequency + way for way in (300 * self.radius, 0.02 * self.frequency + 3000 * self.radius))
        ends = (min(end, np.pi) if self.loop.dt else end for end in ends)
        return max(known, *(peak_between(self.loop, self.frequency, end, near)[0] for end in ends))


def hinf_bracket(
    plant: Plant, K: Sparse, clock: Clock, ceiling: float = np.inf, *, is_tight: bool = True, proven: float = np.inf
) -> Bracket:
    """For a balanced plant. The bound is at most the ceiling; unless it ``is_tight``, it is the ceiling itself.

    There is none where it could not beat one that is ``proven`` already.
    """
    walk, slack, used = _Walk(plant, K), FIRST_SLACK if is_tight else np.inf, 0
    if not (low := highest_peak(walk.loop)[0]) < ceiling:
        return Bracket(low, None)
    walk.rescale()
    allowed = np.clip(DISC_WORK / walk.discs.work, *DISCS)
    while low < ceiling and not clock.expired:
        if (level := min((low or 1e-12) * (1 + slack), ceiling)) * (1 + 1e-12) > proven:
            break
        if walk.has_arrived(level):
            return Bracket(low, level)
        walk.step(level)
        used += 1
        low = walk.highest_ahead(low) if walk.misses == 6 or used % 100 == 0 else low
        patience = 16 if level == ceiling else 4 if PATIENT[0] < slack < PATIENT[1] else 1
        if walk.radius < SMALLEST * walk.pace or used > patience * allowed:
            if level == ceiling or slack > LAST_SLACK:
                break
            slack, used, walk.radius = 2 * slack, 0, max(walk.radius, 1e3 * SMALLEST * walk.pace)
            walk.rescale()
    return Bracket(low, None)
