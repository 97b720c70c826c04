"""Certificates of infeasibility, by a test that no change of units alters.

If Z ⪰ 0, ⟨F_k, Z⟩ = 0 for each k, and ⟨F₀, Z⟩ < 0, no x has F(x) ⪰ 0. Without constants, it is enough that Z does
not vanish on the strict blocks. We ask each ⟨F_k, Z⟩ to be zero relative to its own terms Σ|F_k|ᵢⱼ·√(Zᵢᵢ·Zⱼⱼ). So a
solution cannot escape by being large or small: its terms would have to cancel to the last few digits.

A solver's certificate is seldom that accurate. It is often singular, as for a plant with both stable and unstable
modes, and then stalls near the square root of the round-off. So we guess its rank and its zero rows, and polish it.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from lmikit.lowering.program.cones import imbalance, row_lengths, with_rows_cut
from lmikit.lowering.program.program import Program
from lmikit.lowering.solving.polishing import GaussNewton, factors, interior_steps, steps_by_row
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array

ACCURACY = 1e-14  # the largest ⟨F_k, Z⟩ relative to its terms
CLEARANCE = 1e3  # by which the force of a certificate must exceed its error


def rough_error(program: Program, z: Array) -> float:
    """‖F*(Z)‖ / −⟨F₀, Z⟩. It depends on the units, so it only tells whether Z is worth a closer look."""
    level = -float(program.constant @ z)
    return float(np.linalg.norm(program.adjoint(z))) / level if level > 0 else np.inf


def _force(program: Program, z: Array) -> float:
    """The share of its terms by which Z contradicts the constraints, were F*(Z) zero."""
    lengths = row_lengths(program, z)
    envelope = program.outer(lengths)
    if program.has_constants:
        return -float(program.constant @ z) / (float(program.absolute.constant @ envelope) or 1.0)
    strict = lengths * program.strict_rows
    if not strict.max(initial=0) > 1e-4 * lengths.max(initial=0):
        return 0.0
    own, whole = program.absolute.adjoint(program.outer(strict)), program.absolute.adjoint(envelope)
    return float((own[own > 0] / whole[own > 0]).max()) if own.any() else 1.0


def refutes(program: Program, z: Array) -> bool:
    """Whether semidefinite blocks Z show that the program, whose strict blocks have no margins, has no solution."""
    error = imbalance(program, z, 0.0).max(initial=0)
    return bool(error <= ACCURACY and _force(program, z) > CLEARANCE * max(error, 1e-16))


def _candidates(program: Program, z: Array, x: Array | None) -> Iterator[list[Array]]:
    """The candidates of each step."""
    yield with_rows_cut(program, z)
    yield from ([polished] for polished in interior_steps(program, z))
    method, starts = GaussNewton(program, 0.0), [z]
    for R in factors(program, z, 2) if program.count else ():
        yield from (with_rows_cut(program, polished) for polished in method.beside(x, R))
    lengths = row_lengths(program, z)
    for level in (1e-1, 1e-2, 1e-3):  # in a large network, the cause is often local, and Z fades away from it
        if program.count and 4 * (is_kept := lengths > level).sum() < len(lengths):
            local = z * program.outer(1.0 * is_kept)
            yield from (with_rows_cut(program, polished) for polished in steps_by_row(program, local, 0.0, 0))
    for R in factors(program, z, 2) if program.count else ():
        last = z
        for last in method.iterates(R):
            yield with_rows_cut(program, last)
        for start in (last, *starts):
            rough = [(imbalance(program, cut, 0.0).max(), cut) for cut in with_rows_cut(program, start)]
            for error, cut in sorted(rough, key=lambda pair: pair[0])[:2]:
                if error < 1e-2 and _force(program, cut) > 0:
                    yield from ([polished] for polished in steps_by_row(program, cut, 0.0, 1))
        starts = []


def find_certificate(program: Program, z: Array, x: Array | None, clock: Clock, steps: int) -> Array | None:
    """A certificate near the semidefinite blocks z, if one turns up within so many steps.

    ``x`` is the solver's iterate beside z.
    """
    with np.errstate(all="ignore"):
        for candidates in islice(
            _candidates(program, z / np.abs(z).max(), x), steps if program.count < 500 else steps // 2
        ):
            found = next((candidate for candidate in candidates if refutes(program, candidate)), None)
            if found is not None or clock.expired:
                return found
    return None
