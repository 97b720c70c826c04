"""A limit on the spectral norm of a gain, or on the peak over frequency of a controller with states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.effort import gain_size, is_within, without_integrators
from lmikit.control.analysis.large.responses import controller_alone
from lmikit.control.causes import Cause, Reason
from lmikit.control.claims import Claim, Small
from lmikit.control.goals.goal import Feedback, Goal, Objective, Slope
from lmikit.control.goals.hinf import Hinf
from lmikit.control.systems import Plant
from lmikit.support.documents import Document
from lmikit.support.matrices import dense


@dataclass(frozen=True)
class GainLimit(Goal):
    limit: float
    has_lmi = needs_plant = False
    suits_large_plants = is_plain = True

    @property
    def asked(self) -> float:
        return self.limit

    def reached(self, feedbacks: Sequence[Feedback]) -> float:
        first = feedbacks[0]
        return gain_size(
            without_integrators(first.K, first.order, first.integrators),
            first.order - first.integrators,
            first.plant.dt,
        )

    def __str__(self) -> str:
        return f"gain_limit={self.limit:g}"

    def breach(self, feedback: Feedback) -> Cause | None:
        K = without_integrators(feedback.K, feedback.order, feedback.integrators)
        if is_within(K, self.limit, feedback.order - feedback.integrators, feedback.plant.dt):
            return None
        return Reason.ABOVE_LIMIT(size=self.reached([feedback]), limit=self.limit)

    def claims(self, dt: float) -> list[Claim]:
        return [Small(self.limit)]

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        K, order, integrators = dense(coordinates.user_gain(feedback.K)), feedback.order, feedback.integrators
        places, gradient = (
            without_integrators(np.arange(K.size).reshape(K.shape), order, integrators),
            np.zeros(K.shape),
        )
        size, gradient.flat[places] = gradients.size(K.flat[places], order - integrators, feedback.plant.dt)
        return [(float(np.log((size or 1e-300) / self.limit)), coordinates.own_gradient(gradient) / (size or 1.0))]

    def as_norms(self, feedback: Feedback) -> list[tuple[Objective, Plant]]:
        alone = controller_alone(feedback.K.shape, feedback.order, feedback.integrators, feedback.plant.dt)
        return [(Hinf(below=self.limit), alone)]

    def record(self) -> Document:
        return {"gain_limit": self.limit}
