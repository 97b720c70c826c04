"""The convex design of a request: by the Riccati equation where that is exact, and otherwise by the method's LMI."""

from lmikit.control.synthesis.design import Design, DesignStatus, Diagnosis
from lmikit.control.synthesis.design_lmi import Setup, choose_coordinates
from lmikit.control.synthesis.epsilon import search_epsilon
from lmikit.control.synthesis.lqr import lqr_design
from lmikit.control.synthesis.minimization import minimize
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.run import Run
from lmikit.control.synthesis.stabilization import stabilize
from lmikit.control.templates.structures import SLACK_METHODS
from lmikit.support.matrices import Matrix


def convex_design(request: Request, run: Run, gain: Matrix | None = None) -> Design:
    """The design of the request's method. With a ``gain``, the best certificate of that gain instead."""
    if request.has_infinite_norm:
        message = (
            "The H2 norm is infinite for every gain, because Dw is not zero in continuous time. "
            'Set Dw to zero, or use objective="hinf".'
        )
        return Design(DesignStatus.INFEASIBLE, message, request, diagnosis=Diagnosis("infinite_norm"))
    if gain is None and (exact := lqr_design(request)):
        return exact
    setup = Setup(choose_coordinates(request, gain), squared=True)
    if not request.plant.dt and request.method in SLACK_METHODS:
        return search_epsilon(request, setup, run, gain)
    return (stabilize if request.objective == "stabilize" else minimize)(request, setup, run, gain)
