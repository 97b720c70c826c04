"""A limit on the spectral norm of a gain, or on the peak over frequency of a controller with states."""

from dataclasses import dataclass

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.effort import gain_size, is_within
from lmikit.control.causes import Cause, Reason
from lmikit.control.goals.goal import Feedback, Goal, Slope
from lmikit.support.documents import Document
from lmikit.support.matrices import dense


@dataclass(frozen=True)
class GainLimit(Goal):
    limit: float
    has_lmi = needs_plant = False

    def __str__(self) -> str:
        return f"gain_limit={self.limit:g}"

    def breach(self, feedback: Feedback) -> Cause | None:
        K, order, dt = feedback.K, feedback.order, feedback.plant.dt
        if is_within(K, self.limit, order, dt):
            return None
        return Reason.ABOVE_LIMIT(size=gain_size(K, order, dt), limit=self.limit)

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        size, gradient = gradients.size(dense(coordinates.user_gain(feedback.K)), feedback.order, feedback.plant.dt)
        return [(float(np.log((size or 1e-300) / self.limit)), coordinates.own_gradient(gradient) / (size or 1.0))]

    def record(self) -> Document:
        return {"gain_limit": self.limit}
