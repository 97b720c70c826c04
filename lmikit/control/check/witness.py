"""Prove a gain by evaluating its LMI with known matrices, where single loops cannot tell."""

from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np

from lmikit.control.controllers import StateGain
from lmikit.control.methods import METHODS
from lmikit.control.request import Request, Witness
from lmikit.control.systems import Measured, Plant, loop_of
from lmikit.control.templates.vertex import Unknowns
from lmikit.model import Assignment, Expression
from lmikit.support.matrices import Matrix, dense, diagonal, triplets


def as_state_feedback(request: Request, K: Matrix) -> tuple[Request, Matrix]:
    """The closed loops of output feedback over a polytope, as plants whose one input does nothing; and the gain 0.

    Where both the actuators and the sensors vary, the loop is bilinear in the vertices, and so has one for each pair.
    """
    if not request.is_output:
        return request, K
    plants, first = request.gain_plants, request.gain_plant

    def varies(*names: str) -> bool:
        return any(not np.array_equal(getattr(plant, name), getattr(first, name)) for plant in plants for name in names)

    pairs = product(plants, repeat=2) if varies("B", "D") and varies("Cy", "Dyw") else zip(plants, plants, strict=True)
    mixed = (Measured(p.A, p.B, p.Bw, p.C, p.D, p.Dw, p.dt, Cy=other.Cy, Dyw=other.Dyw) for p, other in pairs)
    loops = [loop_of(each, K) for each in mixed]
    closed = tuple(Plant(A, np.zeros((len(A), 1)), B, C, None, D, dt) for A, B, C, D, dt in loops)
    goals = replace(request.goals, required=tuple(goal for goal in request.required if goal.has_lmi))
    return Request(closed, StateGain(None), goals, METHODS["invariant"]), np.zeros((1, first.states))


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
    (request, K), witness, known = as_state_feedback(request, K), _in_plain_coordinates(witness), Assignment()
    setup, slack = replace(witness.setup, floor=None), witness.slack is not None
    values = {**witness.lyapunov, **witness.others}
    G = known.variable("G", witness.first if witness.slack is None else witness.slack, is_symmetric=not slack)
    unknowns = Unknowns(G, cast("Expression", setup.coordinates.own_gain(K) @ G), slack)
    plants = [setup.coordinates.plant(plant) for plant in request.plants]

    def given(name: str) -> Expression:
        return known.variable(name, values[name], is_symmetric=True)

    parts = request.goals.compose(unknowns, plants, setup, request.sparsity, given=given)
    return parts.bound(known) if known.satisfies(parts.constraints) else None
