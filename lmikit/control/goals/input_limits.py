"""Limits on the inputs, for all time after given initial states.

For one plant, the proof follows the response, and is tight. An LMI has to take an invariant ellipsoid instead (Boyd, El
Ghaoui, Feron and Balakrishnan, 1994), and so asks for more than is needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from lmikit.control.analysis import gradients
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.analysis.norms import balance_loop, gramian
from lmikit.control.analysis.transients import Peaks, peaks, sensitivity
from lmikit.control.causes import Cause
from lmikit.control.claims import Claim, Limited
from lmikit.control.goals.goal import Feedback, Goal, Slope
from lmikit.control.systems import Loop, Plant
from lmikit.control.systems.feedback import changed
from lmikit.control.templates import norms
from lmikit.control.templates.vertex import Vertex
from lmikit.errors import InputError
from lmikit.model import Constraint, Expression, bmat, diag, symmetric
from lmikit.support.matrices import Array, as_matrix, as_number, diagonal

WORTH_A_GRADIENT = 0.5  # of its limit


class Words(Enum):
    MISSED = (
        "Input {number} reaches {value:.6g} from initial state {source}, {excess:.3g}% above its limit of {limit:g}."
    )


def _unit(coordinates: Coordinates) -> float:
    return coordinates.output * coordinates.disturbance / coordinates.rate


def _response(loop: Loop, floor: float) -> Peaks:
    even = balance_loop(loop)[0]
    return peaks(even, gramian(even.A.T, np.eye(len(even.A)), even.dt), floor)


@dataclass(frozen=True)
class InputLimits(Goal, is_public=True):
    """``|uᵢ(t)|`` ≤ ``limits[i]`` for all t, without disturbance, from each initial state with the controller at rest.

    Parameters
    ----------
    limits
        One for each input, or one for all. An input with ``np.inf`` or None has no limit.
    initial_states
        A list of states. The limits then hold between them too, and for their negatives.
    """

    limits: Any = None
    initial_states: Any = None

    def __post_init__(self) -> None:
        if self.initial_states is None:
            raise InputError("lk.InputLimits needs the states to start from, as in initial_states=[x0].")
        given = [None if each is None or each == np.inf else each for each in np.ravel(np.array(self.limits, object))]
        limits = tuple(
            each if each is None else as_number(each, "Each limit", least=0, exclusive=True) for each in given
        )
        try:
            states = np.array(self.initial_states, float)
        except (TypeError, ValueError):
            raise InputError("initial_states must be a list of states of one length, as in [x0].") from None
        states = as_matrix(
            states.reshape(len(states) if states.ndim > 1 else 1, -1) if states.size else [], "initial_states"
        )
        if not any(limits) or not states.any():
            raise InputError("lk.InputLimits needs a finite limit, and an initial state that is not zero.")
        vars(self).update(limits=limits, initial_states=tuple(map(tuple, states.tolist())))

    def __str__(self) -> str:
        return (
            f"limits on the inputs from {len(self.initial_states)} initial state{'s' * (len(self.initial_states) > 1)}"
        )

    def for_plant(self, plant: Plant) -> "InputLimits":
        if len(self.limits) not in (1, plant.inputs):
            raise InputError(
                f"There are {len(self.limits)} limits for {plant.inputs} inputs. Give one for each, or one."
            )
        states = np.array(self.initial_states)
        if states.shape == (plant.states, 1):  # one state, as a column
            states = states.T
        if states.shape[1] != plant.states:
            raise InputError(
                f"An initial state has {states.shape[1]} entries, but the plant has {plant.states} states."
            )
        return InputLimits(self.limits * (plant.inputs // len(self.limits)), states)

    @property
    def _limited(self) -> list[int]:
        return [number for number, limit in enumerate(self.limits) if limit]

    def views(self, plant: Plant, order: int) -> list[Plant]:
        """The columns of Bw are the initial states, and z has the inputs as shares of their limits."""
        shares = diagonal(np.pad(1 / self.asked, (0, order)))[self._limited]
        states = np.pad(np.transpose(self.initial_states), ((0, order), (0, 0)))
        return [changed(plant, Bw=states, C=None, D=shares, Dw=None, Dyw=None)]

    @property
    def asked(self) -> Array:
        return np.array([limit or np.inf for limit in self.limits])

    def reached(self, feedbacks: Sequence[Feedback]) -> Array:
        """It is NaN for an input without a limit."""
        shares = np.full(len(self.limits), np.nan)
        shares[self._limited] = np.max([np.abs(_response(each.loop, 0.0).values) for each in feedbacks], axis=0)
        return np.asarray(shares * self.asked)

    def inequalities(self, vertex: Vertex) -> list[Constraint]:
        own, (_, B, H, _), n = "_limits" + vertex.own_name("limits"), vertex.closed, vertex.closed.F.shape[0]
        (Q, positive), G = vertex.lyapunov(own), vertex.unknowns.G
        square, count = (_unit(vertex.setup.coordinates) * (1 - vertex.tightening)) ** 2, H.shape[0]
        constraints = [*positive, vertex.negative(vertex.dynamics(Q).N)]
        weight: Expression | float = 1.0 if isinstance(B, Expression) else vertex.extras.get(f"lambda{own}")
        for k in range(B.shape[1]):  # each initial state lies in the ellipsoid
            state = B[:, k : k + 1] if isinstance(B, Expression) else weight * bmat([[B[:, [k]]]])
            constraints.append(vertex.negative(-bmat([[Q, state], ["*", weight]]), n))
        if vertex.sparsity is None:
            limit = bmat([[weight * square]])
            bounds = (norms.output_variance(H[k : k + 1, :], G, Q, limit) for k in range(count))
            return [*constraints, *(vertex.negative(bound, n, 1) for bound in bounds)]
        # One inequality for each input would have as many rows in all as a dense matrix has entries.
        pattern = vertex.sparsity.of_outputs(vertex.plant.C, vertex.plant.D)
        W = vertex.extras.get(f"W{vertex.tag}{own}", lambda name: symmetric(name, count, pattern))
        return [*constraints, vertex.negative(norms.output_variance(H, G, Q, W), n, count), diag(W) < weight * square]

    def claims(self, dt: float) -> list[Claim]:
        return [Limited()]

    def breach(self, feedback: Feedback) -> Cause | None:
        found = _response(feedback.loop, 1.0)
        if (share := abs(found.values[worst := int(np.abs(found.values).argmax())])) <= 1:
            return None
        number, facts = self._limited[worst], {"source": found.sources[worst], "excess": 100 * (share - 1)}
        return Cause(
            Words.MISSED,
            {"number": number, "value": share * self.limits[number], "limit": self.limits[number], **facts},
        )

    def slopes(self, feedback: Feedback, coordinates: Coordinates) -> list[Slope]:
        plant, unit, slopes = feedback.plant, _unit(coordinates), []
        found = _response(feedback.loop, WORTH_A_GRADIENT * unit)
        for k, value in enumerate(found.values):
            gradient = np.zeros(feedback.K.shape)
            if abs(value) > WORTH_A_GRADIENT * unit:
                state, by_A = sensitivity(feedback.loop, k, found.sources[k], found.times[k])
                gradient = (
                    gradients.in_the_gain(plant, feedback.K, np.outer(plant.D[k], state) + plant.B.T @ by_A) / value
                )
            slopes.append((float(np.log(max(abs(value) / unit, WORTH_A_GRADIENT))), gradient))
        return slopes
