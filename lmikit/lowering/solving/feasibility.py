"""Whether a point meets the constraints, by tests that no change of units alters.

Write M for the value that F(x) would have if no terms cancelled. A strict inequality must be proven, round-off
included. Any other must hold once each diagonal entry is raised by ε·Mᵢᵢ. At a huge point that allowance could swallow
the constants, such as the I of P ⪰ I. So ε is also kept far below the weight that those have in M.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmikit.lowering.program.cones import cuts
from lmikit.lowering.program.program import Kind, Program
from lmikit.support.definite import MAX_EXACT, UNIT_ROUND_OFF, is_exactly_positive, is_proven_positive
from lmikit.support.exact import Exact
from lmikit.support.matrices import Array, Matrix, diagonal, entries_at, is_positive_definite, scaled, triplets

NOISE = 1e-15  # the round-off, relative to M, that counts against a constraint which is not strict
SHARE = 1e-3  # of its constants, by which a constraint may be violated


@dataclass(frozen=True)
class Condition:
    """A constraint at a point. A 1-D ``value`` is meant entry by entry, and a matrix in the semidefinite order.

    For a strict one, ``error`` bounds the round-off in each entry. ``exactly`` gives the value without that of the
    evaluation, and a bound on what is left.
    """

    kind: Kind
    value: Matrix
    magnitude: Matrix
    constant: Matrix
    error: Matrix
    name: Callable[[], str] = lambda: "a constraint"
    exactly: Callable[[], tuple[Exact, Array]] | None = None

    def weights(self) -> tuple[Array, Array]:
        """The size of the constants relative to M, and whether they keep x = 0 from being a solution.

        A matrix has one weight, that of its heaviest entry. Entry by entry, there is one for each.
        """
        if self.value.ndim == 1:
            weights = np.abs(self.constant) / np.where(self.constant == 0, 1.0, self.magnitude)
            return weights, self.constant != 0 if self.kind == Kind.ZERO else self.constant < 0
        (rows, cols, values), sizes = triplets(self.constant), self.magnitude.diagonal()
        # An entry off the diagonal acts through a Schur complement, so by its square.
        shares = np.abs(values) / sizes[rows] * np.where(rows == cols, 1.0, np.abs(values) / sizes[cols])
        is_against = (rows != cols) | (values < 0)
        heaviest = (shares[is_against] if is_against.any() else shares).max(initial=0)
        return np.array([min(heaviest, 1.0)]), np.array([is_against.any()])

    def holds(self, tolerance: Array | float = 0.0) -> bool:
        if self.value.ndim == 1:
            if self.kind == Kind.STRICT:
                return bool((self.value > self.error).all())
            value = -np.abs(self.value) if self.kind == Kind.ZERO else self.value
            return bool((value >= (NOISE - tolerance) * self.magnitude).all())
        return self._is_definite() if self.kind == Kind.STRICT else self._is_nearly_semidefinite(tolerance)

    def _is_definite(self) -> bool:
        if is_proven_positive(self.value, self.error):
            return True
        if self.exactly is None or self.value.shape[0] > MAX_EXACT:
            return False
        # A user who checks the value in floating point should find it definite too.
        return is_positive_definite((self.value + self.value.T) / 2) and is_exactly_positive(*self.exactly())

    def _is_nearly_semidefinite(self, tolerance: Array | float) -> bool:
        value, sizes = (self.value + self.value.T) / 2, self.magnitude.diagonal()
        if (is_empty := ~(sizes > 1e-290)).any():  # a row without a diagonal must vanish
            rows, cols, entries = triplets(value)
            rows, cols, entries = (part[is_empty[rows]] for part in (rows, cols, entries))
            if (np.abs(entries) > tolerance * entries_at(self.magnitude, rows, cols)).any():
                return False
        scales = ~is_empty / np.sqrt(np.where(is_empty, 1.0, sizes))
        shift = tolerance - NOISE * np.asarray(scaled(self.magnitude, scales).sum(axis=1))
        return is_positive_definite(scaled(value, scales) + diagonal(np.where(is_empty, 1.0, shift)))


def first_violated(conditions: Iterable[Condition], tolerance: float, share: float = SHARE) -> Condition | None:
    """No violation may exceed this ``share`` of a constraint's constants. One without any goes by the others'."""
    conditions = list(conditions)
    with np.errstate(all="ignore"):
        if all(condition.kind == Kind.STRICT for condition in conditions):
            return next((condition for condition in conditions if not condition.holds()), None)
        weights = [condition.weights() for condition in conditions]
        against = np.concatenate([weight[is_against] for weight, is_against in weights])
        lightest, heaviest = against.min(initial=1.0), against.max(initial=0.0)
        for condition, (own, _) in zip(conditions, weights, strict=True):
            # The second term forgives a constant that is mere round-off beside the others.
            if not condition.holds(np.minimum(tolerance, share * np.maximum(own, lightest) + 1e-12 * heaviest)):
                return condition
    return None


def _bought_by_violation(conditions: list[Condition], tolerance: float) -> Condition | None:
    """A constraint whose small violation may be all that lets the strict ones hold, as x ≥ 1 does beside x < 1."""
    strict = [replace(each, kind=Kind.SEMIDEFINITE) for each in conditions if each.kind == Kind.STRICT]
    missed = None
    for level in (1e-13, 1e-11, 1e-9, tolerance) if strict else ():
        last, missed = missed, next((c for c in conditions if c.kind != Kind.STRICT and not c.holds(level)), None)
        if missed is None:
            return None if last is None or all(each.holds(-30 * level) for each in strict) else last
    return missed


def conditions_of(program: Program, x: Array, *, with_constant: bool = True) -> Iterator[Condition]:
    """The blocks of a program without equalities. Without their constant, they are taken as not strict."""
    parts = program.linear(x), program.absolute.linear(np.abs(x)), np.zeros(program.starts[-1])
    kinds, round_off = np.full_like(program.kinds, Kind.SEMIDEFINITE), (program.count + 4) * UNIT_ROUND_OFF
    if with_constant:
        kinds, parts = (
            program.kinds,
            (parts[0] + program.constant, parts[1] + program.absolute.constant, program.constant),
        )
    for kind in (Kind.SEMIDEFINITE, Kind.STRICT):
        value, magnitude, constant = (
            part[program.starts[:-1][(program.sizes == 1) & (kinds == kind)]] for part in parts
        )
        yield Condition(kind, value, magnitude, constant, round_off * magnitude)
    for kind, value, magnitude, constant in zip(kinds, *map(program.split, parts), strict=True):
        if len(value) > 1:
            yield Condition(Kind(kind), value, magnitude, constant, round_off * magnitude)


def with_zeros(x: Array, units: Array | float = 1.0, top: float = 1.0) -> Iterator[Array]:
    """The point with its smallest unknowns set to zero, in several ways. An active x ≥ 0 ends near ±1e-10."""
    sizes = np.abs(x) / units
    return (np.where(sizes > cut, x, 0.0) for cut in sorted(cuts(sizes, top, count=4)))


@dataclass(frozen=True)
class Inspection:
    """A point of the problem as written, and the constraint that it violates if there is one."""

    x: Array
    objective: float
    violated: Condition | None
    is_cleaned: bool = False  # whether its smallest unknowns had to be set to zero


@dataclass(frozen=True)
class Inspector:
    """Tests points of the problem as written. ``units`` are the usual sizes of its unknowns."""

    evaluate: Callable[[Array], Iterable[Condition]]
    c: Array
    units: Array
    share: float = SHARE

    def _violated(self, x: Array, tolerance: float) -> Condition | None:
        """Under an objective, the gap counts what a violation buys."""
        conditions = list(self.evaluate(x))
        violated = first_violated(conditions, tolerance, self.share)
        if violated is None and not self.c.any():
            with np.errstate(all="ignore"):
                return _bought_by_violation(conditions, tolerance)
        return violated

    def inspect(self, x: Array, tolerance: float) -> Inspection:
        violated = self._violated(x, tolerance)
        if violated is not None and violated.kind != Kind.STRICT:
            for cleaned in with_zeros(x, self.units):
                if self._violated(cleaned, tolerance) is None:
                    return Inspection(cleaned, float(self.c @ cleaned), None, is_cleaned=True)
        return Inspection(x, float(self.c @ x), violated)
