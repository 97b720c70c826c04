"""A search sees a weight's integrator as a slow, leaky pole. The controller must cancel the true one."""

import numpy as np
import scipy.linalg

from lmikit.control.request import Request
from lmikit.control.systems import Controller
from lmikit.support.matrices import Matrix, dense

SNAP = 300  # leaks: how far from a leaky mode a controller's pole may be that is meant to cancel it


def with_exact_poles(request: Request, K: Matrix) -> Matrix:
    """Put each pole of the controller that lies beside a leaky mode exactly on that mode."""
    if not (request.goals.keeps_marginal and request.order) or request.is_shaped:
        return K
    leaks = [leak for goal in request.norms for leak in request.unmovable(request.views(goal)[0], may_leak=True).leaks]
    own, owners = Controller.of_gain(K := np.array(dense(K)), request.order, request.plant.dt), request.layout.owners[1]

    def exact(pole: complex) -> complex | None:
        return next((mode for mode, leak in leaks if abs(pole - mode) <= SNAP * leak), None)

    for agent in set(owners[-request.order :]) if leaks else ():
        states = np.flatnonzero(owners[-request.order :] == agent)
        # In Schur's form those poles get states of their own, which no round-off couples to the others.
        block = np.ix_(states, states)
        T, Z, count = scipy.linalg.schur(own.A[block].T, sort=lambda x, y: exact(complex(x, y)) is not None)
        poles, vectors = np.linalg.eig(T[:count, :count])
        modes = np.array([exact(pole) or 0 for pole in poles])
        is_one_mode = len(set(modes.tolist())) == 1
        T[:count, :count] = (np.diag(modes) if is_one_mode else vectors * modes @ np.linalg.pinv(vectors)).real
        own.A[block], own.B[states], own.C[:, states] = T.T, Z.T @ own.B[states], own.C[:, states] @ Z
    return K
