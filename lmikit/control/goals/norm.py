"""What the H∞ and the H2 norm share: the choice of channels, a weight, and a level."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.norms import balance_loop
from lmikit.control.causes import Cause, Reason
from lmikit.control.claims import Below, Claim
from lmikit.control.claims.norms import true_norm
from lmikit.control.goals.goal import Feedback, Objective, Slope
from lmikit.control.systems import Loop, Plant
from lmikit.control.systems.conversion import as_system, is_same_time
from lmikit.control.systems.feedback import changed, measured
from lmikit.control.systems.sampling import sampled
from lmikit.errors import InputError
from lmikit.support.matrices import as_count, as_number, compact, identity, multiply, place

Rows: TypeAlias = tuple[tuple[float, ...], ...]


class Words(Enum):
    MISSED = "{goal} is missed by {excess:.3g}%: the norm is {norm:.6g}."


class Weight(NamedTuple):
    """A system as plain numbers. ``dt`` is None where any time base will do, and True for any discrete one."""

    A: Rows
    B: Rows
    C: Rows
    D: Rows
    dt: float | None

    @classmethod
    def of(cls, given: object) -> "Weight":
        *matrices, dt = as_system(given, "The weight")
        A, B, C, D = (tuple(map(tuple, M.tolist())) for M in matrices)
        return cls(A, B, C, D, dt if A else None)

    def on(self, count: int) -> Loop:
        """For so many outputs. One with a single input and output acts on each."""
        order, D = len(self.A), np.array(self.D)
        A, B, C = (
            np.reshape(self.A, (order, order)),
            np.reshape(self.B, (order, D.shape[1])),
            np.reshape(self.C, (len(D), order)),
        )
        loop = balance_loop(Loop(A, B, C, D, 0.0))[0] if order else Loop(A, B, C, D, 0.0)
        A, B, C, D = (compact(sp.kron(sp.eye_array(count), M, "csr")) if D.shape == (1, 1) else M for M in loop[:4])
        return Loop(A, B, C, D, 0.0)


def as_entries(given: int | Iterable[int] | None, name: str) -> tuple[int, ...] | None:
    if given is None:
        return None
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items or any(isinstance(each, bool | np.bool_) for each in items):
        raise InputError(f"{name} must list the numbers of some entries, as in {name}=[0, 2], not {given!r}.")
    entries = tuple(as_count(each, f"Each entry of {name}") for each in items)
    if len(set(entries)) < len(entries):
        raise InputError(f"{name} names the entry {max(entries, key=entries.count)} twice. Use weight= to stress it.")
    return entries


def listed(name: str, entries: tuple[int, ...] | None) -> str:
    if entries is None:
        return name
    is_range = len(entries) > 3 and entries == tuple(range(entries[0], entries[-1] + 1))
    return f"{name}[{entries[0]}:{entries[-1] + 1}]" if is_range else f"{name}{list(entries)}"


@dataclass(frozen=True)
class Norm(Objective):
    w: Any = None
    z: Any = None
    weight: Any = None
    below: float | None = None
    title: ClassVar[str]
    suits_large_plants = True

    def __post_init__(self) -> None:
        weight = None if self.weight is None else Weight.of(self.weight)
        below = None if self.below is None else as_number(self.below, "below", least=0, exclusive=True)
        vars(self).update(w=as_entries(self.w, "w"), z=as_entries(self.z, "z"), weight=weight, below=below)

    def __str__(self) -> str:
        channel = f" from {listed('w', self.w)} to {listed('z', self.z)}" * ((self.w, self.z) != (None, None))
        level = "" if self.below is None else f" below {self.below:.6g}"
        return f"the {'weighted ' * (self.weight is not None)}{self.title} norm{channel}{level}"

    @property
    def is_plain(self) -> bool:
        return self.w is None and self.z is None and self.weight is None

    def plain(self) -> Self:
        return replace(self, w=None, z=None, weight=None)

    @property
    def has_lmi(self) -> bool:
        """A method's G has no place for the states of a weight."""
        return self.weight is None or not self.weight.A

    def sampled(self, dt: float) -> Self:
        below = self.below and self.below * (math.sqrt(dt) if self.name == "h2" else 1.0)  # w is held for dt
        if self.weight is None or not self.weight.A:
            return replace(self, below=below)
        matrices = sampled(map(np.array, self.weight[:4]), dt, is_tustin=True)
        return replace(self, below=below, weight=dict(zip("ABCD", matrices, strict=True), dt=dt))

    def for_plant(self, plant: Plant) -> Self:
        if not plant.has_norm:
            raise InputError(f"lk.{type(self).__name__} needs a disturbance and an output. Give the plant Bw and C.")
        for name, entries, count in ("w", self.w, plant.Bw.shape[1]), ("z", self.z, plant.C.shape[0]):
            if entries and max(entries) >= count:
                raise InputError(
                    f"{name} has no entry {max(entries)}. The plant's {name} has those from 0 to {count - 1}."
                )
        if self.weight is None:
            return self
        count, (_, _, _, D, dt) = len(self.z or range(plant.C.shape[0])), self.weight
        if np.shape(D) != (1, 1) and len(D[0]) != count:
            raise InputError(
                f"The weight has {len(D[0])} inputs, but acts on {count} entries of z. Give it 1 or {count}."
            )
        if not is_same_time(dt, plant.dt):
            advice = (
                f"Sample it with control.c2d(weight, {plant.dt:g})" if plant.dt and not dt else "Give one sample time"
            )
            raise InputError(f"The weight has dt={dt}, and the plant dt={plant.dt:g}. {advice}.")
        if self._growth_of_weight(plant.dt) > 1e-6:
            raise InputError("The weight is unstable, so the norm would be infinite. Mirror its unstable poles.")
        return self

    def _growth_of_weight(self, dt: float) -> float:
        """How far its worst pole is outside the stable region, beside its largest."""
        if self.weight is None or not self.weight.A:
            return -1.0
        poles = np.linalg.eigvals(np.array(self.weight.A))
        return float((np.abs(poles) - 1 if dt else poles.real).max() / (np.abs(poles).max() or 1.0))

    def has_marginal_weight(self, dt: float) -> bool:
        """Whether its weight has a pole on the stability boundary."""
        return self._growth_of_weight(dt) > -1e-14

    def views(self, plant: Plant, order: int) -> list[Plant]:
        if self.is_plain:
            return [plant]
        into, out = identity(plant.Bw.shape[1]), identity(plant.C.shape[0])
        into, out = into if self.w is None else into[:, list(self.w)], out if self.z is None else out[list(self.z)]
        weight = None if self.weight is None else self.weight.on(out.shape[0])
        if weight is not None and not weight.A.shape[0]:
            out, weight = multiply(weight.D, out), None
        Bw, Dyw, C, D = (
            multiply(plant.Bw, into),
            multiply(plant.Dyw, into),
            multiply(out, plant.C),
            multiply(out, plant.D),
        )
        chosen = changed(plant, Bw=Bw, C=C, D=D, Dw=multiply(multiply(out, plant.Dw), into), Dyw=Dyw)
        return [chosen if weight is None else _weighted(measured(chosen), weight)]

    @property
    def asked(self) -> float | None:
        return self.below

    def reached(self, feedbacks: Sequence[Feedback]) -> float:
        return max(true_norm(each.plant, each.K, self.name, each.links) for each in feedbacks)

    def breach(self, feedback: Feedback) -> Cause | None:
        if self.name == "h2" and not feedback.plant.dt and feedback.loop.D.any():
            return Reason.DIRECT_PATH()
        return None if self.below is None else self.missed_by(self.reached([feedback]))

    def missed_by(self, norm: float) -> Cause | None:
        """How a loop with this norm misses the level, if it does."""
        if self.below is None or norm < self.below:
            return None
        return Cause(Words.MISSED, {"goal": "T" + str(self)[1:], "excess": 100 * (norm / self.below - 1), "norm": norm})

    def as_norms(self, feedback: Feedback) -> list[tuple[Objective, Plant]]:
        return [(self, feedback.plant)]

    def claims(self, dt: float) -> list[Claim]:
        return [Below(self.name, self.below, self.missed_by)]

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        value, gradient = self.log_norm(feedback)
        return [(value - np.log((self.below or np.inf) * coordinates.unit(self.name)), gradient)]


def _weighted(plant: Plant, weight: Loop) -> Plant:
    """The weight's states come last, and the gain does not read them."""
    (own, into, out, through, _), n = weight, plant.states
    size, count = n + own.shape[0], through.shape[0]
    A = place([(0, 0, plant.A), (n, 0, into @ plant.C), (n, n, own)], (size, size))
    pairs = (plant.B, plant.D), (plant.Bw, plant.Dw)
    B, Bw = (place([(0, 0, M), (n, 0, into @ direct)], (size, M.shape[1])) for M, direct in pairs)
    C = place([(0, 0, through @ plant.C), (0, n, out)], (count, size))
    Cy = place([(0, 0, plant.Cy)], (plant.measurements, size))
    return changed(plant, A=A, B=B, Bw=Bw, C=C, D=through @ plant.D, Dw=through @ plant.Dw, Cy=Cy)
