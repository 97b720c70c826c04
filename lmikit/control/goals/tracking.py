"""Setpoints that are followed without an offset, within a settling time and with a limited overshoot."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.norms import balance_loop, gramian
from lmikit.control.analysis.transients import Step
from lmikit.control.causes import Cause
from lmikit.control.claims import Claim, Follows
from lmikit.control.goals.goal import Feedback, Goal, Slope
from lmikit.control.goals.norm import as_entries, listed
from lmikit.control.systems import Loop, Plant
from lmikit.control.systems.feedback import changed
from lmikit.errors import InputError
from lmikit.support.matrices import Array, as_number, dense

BAND = 0.02  # of a step: an output within this of its setpoint has settled
WORTH_A_GRADIENT = 0.3  # of its limit
BATCHES = 6  # of ever longer steps, that a search follows. A loop that rings for longer has its peaks early
LATER = 1.5  # times the settling time. A search minds the peaks after that apart, so that it meets fewer kinks
UNAIDED, UNAIDED_BAND = 5, 0.05  # times the settling time, from which the integrals alone should be this near
FARTHEST = 1.3  # times the step, that an error should ever be
LEAST_OVERSHOOT, BISECTIONS = 1e-4, 14


class Words(Enum):
    OVERSHOOT = "After a step of its setpoint, y[{own}] overshoots by {value:.4g}, and {limit:g} is allowed."
    LATE = (
        "After a step of the setpoint of y[{own}], y[{other}] is still {value:.4g} off at the time {time:.4g}. "
        "From {settling:g} on, {limit:g} is allowed."
    )


def feedback_entries(shape: tuple[int, ...], order: int, setpoints: int) -> Array:
    """Make a mask of a gain that leaves out the direct path from its setpoints to the inputs."""
    (m, p), mask = np.subtract(shape, order), np.ones(shape)
    mask[:m, p - setpoints : p] = 0
    return mask


def _steps(loop: Loop) -> tuple[list[Step], Array]:
    """List the responses to each setpoint, in states x/t that are balanced."""
    even, t = balance_loop(loop)
    P = gramian(even.A.T, np.eye(len(t)), even.dt)
    return [Step(even, P, source) for source in range(len(even.C))], t


def _both_signs(count: int) -> Array:
    return np.vstack([np.eye(count), -np.eye(count)])


@dataclass(frozen=True)
class Tracking(Goal, is_public=True):
    """Some outputs follow their setpoints r, by u = Kp·y + Ki·∫(y − r) + Kr·r. A gain on the states has Kp·x.

    Parameters
    ----------
    y
        The numbers of the entries of y that have setpoints, in the order of those. By default all have. If the plant
        has no Cy, they are those of states.
    settling
        From this time after a unit step of one setpoint, each of those entries stays within 0.02 of its setpoint.
    overshoot
        After that step, its own entry stays below 1 + overshoot.
    """

    y: Any = None
    settling: float | None = None
    overshoot: float | None = None
    rows: tuple[tuple[float, ...], ...] = field(default=(), init=False, repr=False)  # of [Cy, Dyu], for one plant
    has_lmi = False

    def __post_init__(self) -> None:
        vars(self)["y"] = as_entries(self.y, "y")
        if self.settling is not None:
            vars(self)["settling"] = as_number(self.settling, "settling", least=0, exclusive=True)
        if self.overshoot is not None:
            vars(self)["overshoot"] = overshoot = as_number(self.overshoot, "overshoot", least=0)
            if not LEAST_OVERSHOOT <= overshoot <= 1:
                raise InputError(
                    f"overshoot is a share of the step, from {LEAST_OVERSHOOT:g} to 1, and not {overshoot:g}. For 5%, "
                    "give 0.05. That there is none at all cannot be proven."
                )

    def __str__(self) -> str:
        limits = " and ".join(f"{name} {value:g}" for name, value in self.asked.items())
        return f"tracking by {listed('y', self.y)}" + f" with {limits}" * bool(limits)

    def for_plant(self, plant: Plant) -> "Tracking":
        bare = np.eye(plant.states, plant.states + plant.inputs)
        rows = np.hstack([dense(plant.Cy), dense(plant.Dyu)]) if plant.measurements else bare
        if max(chosen := self.y or range(len(rows))) >= len(rows):
            raise InputError(f"y has no entry {max(chosen)}. The plant's y has those from 0 to {len(rows) - 1}.")
        goal = Tracking(chosen, self.settling, self.overshoot)
        vars(goal)["rows"] = tuple(map(tuple, rows[list(chosen)].tolist()))
        return goal

    def views(self, plant: Plant, order: int) -> list[Plant]:
        """w is the setpoints, which the gain reads last before its own states. z is the errors."""
        count, unit = len(self.y), np.eye(len(self.y))
        C, D = (np.pad(M, ((0, 0), (0, order))) for M in np.hsplit(np.array(self.rows), [plant.states - order]))
        Dyw = np.pad(unit, ((plant.measurements - order - count, order), (0, 0)))
        return [changed(plant, Bw=np.zeros((plant.states, count)), C=C, D=D, Dw=-unit, Dyw=Dyw)]

    def _settling(self, dt: float, factor: float = 1.0) -> float:
        """Give a multiple of the settling time, in samples if time is discrete."""
        time = factor * (self.settling or 0.0)
        return math.ceil(time / dt * (1 - 1e-12)) if dt else time

    @property
    def asked(self) -> dict[str, float]:
        return {name: value for name in ("settling", "overshoot") if (value := getattr(self, name)) is not None}

    def reached(self, feedbacks: Sequence[Feedback]) -> dict[str, float]:
        (steps, _), dt, rows = _steps(feedbacks[0].loop), feedbacks[0].plant.dt, _both_signs(len(self.y))

        def is_settled(time: float) -> bool:
            return all(step.highest(rows, math.ceil(time) if dt else time, BAND).values.max() <= BAND for step in steps)

        low, high = 0.0, self._settling(dt) or 1.0
        while not is_settled(high) and high < 1e15:
            low, high = high, 2 * high
        for _ in range(BISECTIONS):
            low, high = (low, middle) if is_settled(middle := (low + high) / 2) else (middle, high)
        overshoot = max(step.highest(rows[[step.source]], 0, LEAST_OVERSHOOT).values[0] for step in steps)
        settling = math.ceil(high) * dt if dt else high
        if dt and math.ceil(high) == self._settling(dt):  # the time that was asked may lie between two samples
            settling = self.settling or settling
        return {"settling": settling, "overshoot": round(float(overshoot), 9) + 0.0}

    def claims(self, dt: float) -> list[Claim]:
        return [Follows(self.overshoot, self.settling and self._settling(dt), BAND)]

    def breach(self, feedback: Feedback) -> Cause | None:
        dt, rows = feedback.plant.dt, _both_signs(len(self.y))
        for own, step in zip(self.y, _steps(feedback.loop)[0], strict=True):
            if (limit := self.overshoot) and (value := step.highest(rows[[step.source]], 0, limit).values[0]) > limit:
                return Cause(Words.OVERSHOOT, {"own": own, "value": value, "limit": limit})
            if self.settling and (late := step.highest(rows, self._settling(dt), BAND)).values.max() > BAND:
                k, facts = late.values.argmax(), {"own": own, "settling": self.settling, "limit": BAND}
                where = {"other": self.y[k % len(self.y)], "value": late.values[k], "time": late.times[k] * (dt or 1)}
                return Cause(Words.LATE, facts | where)
        return None

    def _peaks(self, step: Step, coordinates: Coordinates) -> Iterator[tuple[Array, float, float]]:
        """Yield the errors that may bind: each as a row that gives its share of the limit, its time, and that share."""
        rows, dt = _both_signs(len(self.y)) / coordinates.unit("hinf"), step.loop.dt
        first, later = (self._settling(dt, factor * coordinates.rate) for factor in (1.0, LATER))
        windows = [(rows[[step.source]] / self.overshoot, 0.0)] if self.overshoot else []
        if self.settling:
            windows += [(rows / BAND, first), (rows / BAND, later)]
            yield from (
                (row / BAND, first, value) for row, value in zip(rows, rows @ step.at(first) / BAND, strict=True)
            )
        for own, time in windows:
            found = step.highest(own, time, WORTH_A_GRADIENT, BATCHES)
            yield from zip(own, found.times, found.values, strict=True)

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        (steps, t), plant, slopes = _steps(feedback.loop), feedback.plant, []
        for step in steps:
            for row, time, share in self._peaks(step, coordinates):
                gradient = np.zeros(feedback.K.shape)
                if share > WORTH_A_GRADIENT:
                    state, by_loop = step.sensitivity(row, time)
                    pushes = np.outer(row @ plant.D, np.append(state, 1)) + (plant.B / t[:, None]).T @ by_loop
                    by_setpoint = np.outer(pushes[:, -1], np.eye(len(steps))[step.source])
                    gradient = gradients.in_the_gain(plant, feedback.K, pushes[:, :-1] * t, by_setpoint) / share
                slopes.append((float(np.log(max(share, WORTH_A_GRADIENT))), gradient))
        return slopes


@dataclass(frozen=True)
class Guide(Tracking):
    """From its settling time on, no error exceeds the ``band``. It guides a search, and is no part of a certificate."""

    band: float = BAND
    has_feedforward: bool = True

    def _peaks(self, step: Step, coordinates: Coordinates) -> Iterator[tuple[Array, float, float]]:
        rows = _both_signs(len(self.y)) / coordinates.unit("hinf") / self.band
        found = step.highest(rows, self._settling(step.loop.dt, coordinates.rate), WORTH_A_GRADIENT, BATCHES)
        yield from zip(rows, found.times, found.values, strict=True)

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        kept = feedback_entries(feedback.K.shape, feedback.order, 0 if self.has_feedforward else len(self.y))
        slopes = super().slopes(replace(feedback, K=kept * feedback.K), coordinates)
        return [(value, kept * gradient) for value, gradient in slopes]


def guides(goal: Tracking) -> list[Guide]:
    """List what a settling time leaves unsaid.

    A feedforward could meet it with integrals that are too weak to remove an offset, or by a swing the wrong way.
    """
    if goal.settling is None:
        return []
    unaided = Guide(goal.y, UNAIDED * goal.settling, band=UNAIDED_BAND, has_feedforward=False)
    return [unaided, Guide(goal.y, band=FARTHEST)]
