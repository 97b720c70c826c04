"""The convex design of a request: by the Riccati equation where that is exact, and otherwise by the method's LMI."""

from lmikit.control.analysis.norms import h2_norm
from lmikit.control.synthesis.epsilon import search_epsilon
from lmikit.control.synthesis.formulation import Setup, choose_coordinates
from lmikit.control.synthesis.lqr import centralized_gain, lqr_design
from lmikit.control.synthesis.minimization import minimize
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.result import Diagnosis, Result
from lmikit.control.synthesis.run import Run
from lmikit.control.synthesis.stabilization import stabilize
from lmikit.control.systems.plant import Plant, loop_of
from lmikit.control.templates.structures import SLACK_METHODS
from lmikit.errors import TooLargeError
from lmikit.support.matrices import Matrix


def convex_design(request: Request, run: Run, gain: Matrix | None = None) -> Result:
    """The design of the request's method. With a ``gain``, the best certificate of that gain instead."""
    if request.has_infinite_norm:
        message = (
            "The H2 norm is infinite for every gain, because Dw is not zero in continuous time. "
            'Set Dw to zero, or use objective="hinf".'
        )
        return Result.infeasible(request, message, diagnosis=Diagnosis("infinite_norm"))
    if gain is None and (exact := lqr_design(request)):
        return exact
    setup = Setup(choose_coordinates(request, gain), squared=True)
    if not request.plant.dt and request.method in SLACK_METHODS:
        return search_epsilon(request, setup, run, gain)
    return (stabilize if request.objective == "stabilize" else minimize)(request, setup, run, gain)


def _centralized_optimum(plant: Plant, objective: str, run: Run) -> float | None:
    if objective == "h2" and (K := centralized_gain(plant)) is not None:
        return h2_norm(loop_of(plant, K).dense())
    design = convex_design(Request((plant,), None, objective, "centralized"), run)
    return None if design.bound is None or design.gap is None else design.bound / (1 + design.gap)


def lower_bound(request: Request, run: Run) -> float | None:
    """The centralized optimum without further requirements; over vertices, the largest."""
    try:
        bounds = [_centralized_optimum(plant, request.objective, run) for plant in request.plants]
    except TooLargeError:
        return None
    return max((bound for bound in bounds if bound is not None), default=None)
