"""A disk margin at each input, one loop at a time (Seiler, Packard and Gahinet, 2020).

With S the sensitivity at an input, the loop stays stable under each factor (2 + δ)/(2 − δ) there with |δ| ≤ α exactly
if ‖S − ½‖∞ < 1/α. Those factors include a gain of (2 + α)/(2 − α), up or down, and a phase of 2·arctan(α/2).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.causes import Cause
from lmikit.control.claims import Claim
from lmikit.control.goals.goal import Feedback, Goal, Slope
from lmikit.control.goals.hinf import Hinf
from lmikit.control.systems import Plant
from lmikit.control.systems.feedback import changed
from lmikit.control.templates.vertex import Vertex
from lmikit.errors import InputError
from lmikit.model import Constraint
from lmikit.support.matrices import as_number


class Words(Enum):
    MISSED = "Input {number} has a disk margin of {gain:.4g} in gain and {phase:.4g}° in phase, which misses {goal}."


@dataclass(frozen=True)
class Margins(Goal, is_public=True):
    """A disk margin at each input, with the other loops closed.

    Parameters
    ----------
    gain
        The factor, above 1, by which the input's gain may rise or fall.
    phase
        The degrees, below 90, by which its phase may change.
    """

    gain: float | None = None
    phase: float | None = None

    def __post_init__(self) -> None:
        if self.gain is None and self.phase is None:
            raise InputError("lk.Margins needs a gain, such as 2, or a phase in degrees, such as 45.")
        if self.gain is not None:
            vars(self)["gain"] = as_number(self.gain, "The gain margin, which is a factor,", least=1, exclusive=True)
        if self.phase is not None:
            vars(self)["phase"] = as_number(self.phase, "The phase margin", least=0, exclusive=True)
        if (self.phase or 0.0) >= 90:
            raise InputError(f"A disk margin of {self.phase:g}° holds every positive gain. Ask for less than 90°.")

    def __str__(self) -> str:
        return "margins of " + " and ".join(
            f"{value:g}{'°' * (name == 'phase')} in {name}" for name, value in self.asked.items()
        )

    @property
    def _peak(self) -> Hinf:
        gain = self.gain or 1.0
        return Hinf(below=1 / max(2 * (gain - 1) / (gain + 1), 2 * math.tan(math.radians(self.phase or 0.0) / 2)))

    def views(self, plant: Plant, order: int) -> list[Plant]:
        """w is added to one input, and z is what the controller puts there, plus w/2."""
        return [
            changed(
                plant,
                Bw=plant.B[:, [k]],
                Dyw=plant.Dyu[:, [k]],
                C=None,
                D=np.eye(1, plant.inputs, k),
                Dw=np.array([[0.5]]),
            )
            for k in range(plant.inputs - order)
        ]

    @property
    def asked(self) -> dict[str, float]:
        return {name: value for name, value in (("gain", self.gain), ("phase", self.phase)) if value is not None}

    def reached(self, feedbacks: Sequence[Feedback]) -> dict[str, float]:
        half = 1 / (2 * self._peak.reached(feedbacks))
        return {"gain": (1 + half) / (1 - half) if half < 1 else math.inf, "phase": math.degrees(2 * math.atan(half))}

    def lmi_count(self, plant: Plant) -> int:
        return plant.inputs

    def inequalities(self, vertex: Vertex) -> list[Constraint]:
        return self._peak.inequalities(vertex)

    def breach(self, feedback: Feedback) -> Cause | None:
        if self._peak.breach(feedback) is None:
            return None
        return Cause(Words.MISSED, {"number": feedback.number, "goal": self, **self.reached([feedback])})

    def claims(self, dt: float) -> list[Claim]:
        return self._peak.claims(dt)

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        return self._peak.slopes(feedback, coordinates)
