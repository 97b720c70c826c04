"""The alternating search in the nonconvex set of Lemmas 6 and 11: an LMI in (X, P), then one in (K, P), and again."""

import scipy.sparse as sp

from lmikit.control.convex.formulation import gain_kind
from lmikit.control.request import Request, Run
from lmikit.control.search.landscape import Descent
from lmikit.control.search.local import Descend
from lmikit.control.systems import Plant
from lmikit.control.systems.network import neighbouring_states
from lmikit.control.templates import nonconvex
from lmikit.errors import InputError
from lmikit.model import Expression, Problem, Solution, patterned, scalar, strict, symmetric, trace
from lmikit.support.matrices import Array, Matrix, dense

ROUNDS = 40
PROGRESS = 1e-3  # the least relative gain of a round


def require_supported(request: Request) -> None:
    if not request.plant.dt or request.is_output or request.has_several_requirements or not request.is_plain:
        raise InputError('refine="alternating" is for state feedback, one discrete plant and a norm alone. Use True.')


def _half_step(plant: Plant, objective: str, K: Expression | Matrix, X: Expression | Matrix, run: Run) -> Solution:
    P = symmetric("P", plant.states)
    if objective == "hinf":
        gamma = scalar("gamma")
        problem = Problem([strict(nonconvex.inequality(plant, K, X, P, gamma) << 0)], minimize=gamma)
    else:
        W = symmetric("W", plant.C.shape[0])
        problem = Problem(nonconvex.h2_inequalities(plant, K, X, P, W), minimize=trace(W))
    # A loose tolerance leaves the point well inside, which gives the other half room to move.
    return run.solve(problem, tolerance=1e-3, margin=0.0, retries=0)


def _rounds(request: Request, start: Array, run: Run) -> list[Matrix]:
    """List the gain of each round, the last first."""
    coordinates, network = gain_kind(request).coordinates(request, start), request.graph
    plant, K = coordinates.plant(request.plant), coordinates.own_gain(start)
    free_X = patterned("X", neighbouring_states(network) + sp.csr_array(request.slack_pattern))
    free_K, gains, previous = patterned("K", network.gain_pattern), list[Matrix](), float("inf")
    for _ in range(ROUNDS):
        first = _half_step(plant, request.objective.name, K, free_X, run)
        if first.objective is None:
            break
        second = _half_step(plant, request.objective.name, free_K, first[free_X], run)
        if second.objective is None:
            break
        K = second[free_K]
        gains.append(dense(coordinates.user_gain(K)))
        if second.objective > (1 - PROGRESS) * previous:
            break
        previous = second.objective
    return gains[::-1]


class Alternate(Descend):
    title = "alternating LMIs"

    def descent(self, request: Request, start: Matrix | None, run: Run) -> Descent:
        """Only the check tells the norms of its gains, so it proposes them all."""
        return Descent([] if start is None else [*_rounds(request, dense(start), run), start], 0.0)
