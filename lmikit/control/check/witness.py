"""Prove a gain by evaluating its LMI with known matrices, where single loops cannot tell."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import cast

import numpy as np

from lmikit.control.controllers import StateGain
from lmikit.control.goals.goal import Feedback, Goal, Goals
from lmikit.control.goals.poles import Stability
from lmikit.control.methods import METHODS
from lmikit.control.request import Request, Witness
from lmikit.control.systems import Loop, Plant, loop_of
from lmikit.control.systems.feedback import changed, measured
from lmikit.control.templates.vertex import Unknowns
from lmikit.model import Assignment, Expression
from lmikit.support.matrices import Array, Matrix, dense, diagonal, triplets


def _loops(feedbacks: Sequence[Feedback]) -> list[Loop]:
    """Where both the actuators and the sensors vary, the loop is bilinear, and has a vertex for each pair."""
    plants, K = [measured(each.plant) for each in feedbacks], dense(feedbacks[0].K)

    def varies(*names: str) -> bool:
        return any(
            not np.array_equal(getattr(plant, name), getattr(plants[0], name)) for plant in plants for name in names
        )

    pairs = product(plants, repeat=2) if varies("B", "D") and varies("Cy", "Dyw") else zip(plants, plants, strict=True)
    return [loop_of(changed(plant, Cy=other.Cy, Dyw=other.Dyw), K) for plant, other in pairs]


def _of_loops(loops: Sequence[Loop], goals: Goals) -> Request:
    """Closed loops, as plants whose one input does nothing."""
    closed = tuple(Plant(A, np.zeros((len(A), 1)), B, C, None, D, dt) for A, B, C, D, dt in loops)
    return Request(closed, StateGain(None), goals, METHODS["invariant"])


def idle(analysis: Request) -> Array:
    return np.zeros((1, analysis.plant.states))


def as_state_feedback(request: Request, K: Matrix, *, is_apart: bool) -> tuple[Request, Matrix]:
    """The request and gain whose LMI proves a polytope. If the goals are proven apart, it has only the objective."""
    if not (request.is_output or is_apart):
        return request, K
    required = () if is_apart else tuple(goal for goal in request.required if goal.has_lmi)
    goals = replace(request.goals, objective=request.objective.plain(), required=required, keeps_marginal=False)
    analysis = _of_loops(_loops(request.feedbacks(request.objective, K)[0]), goals)
    return analysis, idle(analysis)


def claims(request: Request, K: Matrix) -> list[tuple[Goal, Request | None]]:
    """Those of the requirements, each with its goal. None stands for one that no LMI can prove."""
    found: list[tuple[Goal, Request | None]] = []
    for goal in (goal for goal in request.required if goal.needs_plant):
        for own in (goal.claims(_loops(view)) for view in request.feedbacks(goal, K)):
            found += [(goal, None)] * (own is None)
            for loops, claimed in own or ():
                found.append(
                    (goal, _of_loops(loops, Goals(Stability(), (claimed,) if claimed else (), are_viewed=True)))
                )
    return found


def are_claims_proven(request: Request, K: Matrix, parts: Sequence[Witness]) -> bool:
    analyses = [analysis for _, analysis in claims(request, K)]
    return len(analyses) == len(parts) and all(
        analysis is not None and witnessed_bound(analysis, idle(analysis), part) is not None
        for analysis, part in zip(analyses, parts, strict=True)
    )


def _in_plain_coordinates(witness: Witness) -> Witness:
    """The witness for a diagonal T. A plant is transformed by that with a small error in each entry, and a proof for
    the result carries over. A T with blocks could amplify round-off at will."""
    coordinates = witness.setup.coordinates
    if len(triplets(coordinates.T)[0]) == coordinates.T.shape[0] and coordinates.T.diagonal().all():
        return witness
    scales = np.linalg.norm(dense(coordinates.T), axis=1)
    turn = dense(coordinates.T) / scales[:, None]
    setup = replace(witness.setup, coordinates=replace(coordinates, T=diagonal(scales)))
    lyapunov = {name: turn @ Q @ turn.T for name, Q in witness.lyapunov.items()}
    return Witness(setup, None if witness.slack is None else turn @ witness.slack @ turn.T, lyapunov, witness.others)


def witnessed_bound(request: Request, K: Matrix, witness: Witness) -> float | None:
    """The bound that the witness proves for K, or None. Each LMI must be proven to hold with Z = K·G."""
    request, K = as_state_feedback(request, K, is_apart=witness.parts is not None)
    witness, known = _in_plain_coordinates(witness), Assignment()
    setup, slack = replace(witness.setup, floor=None), witness.slack is not None
    values = {**witness.lyapunov, **witness.others}
    G = known.variable("G", witness.first if witness.slack is None else witness.slack, is_symmetric=not slack)
    unknowns = Unknowns(G, cast("Expression", setup.coordinates.own_gain(K) @ G), slack)

    def given(name: str) -> Expression:
        return known.variable(name, values[name], is_symmetric=True)

    parts = request.goals.compose(
        unknowns, request.plants, setup, request.sparsity, given=given, into=cache(setup.coordinates.plant)
    )
    return parts.bound(known) if known.satisfies(parts.constraints) else None
