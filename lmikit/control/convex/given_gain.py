"""Certify a gain that no LMI has just produced: a user's, or one from a nonconvex search."""

from dataclasses import replace
from typing import Any

import scipy.sparse as sp

from lmikit.control.causes import Reason
from lmikit.control.check.gain_check import check_gain, violation
from lmikit.control.check.witness import as_state_feedback
from lmikit.control.controllers import FixedOrder
from lmikit.control.convex.epsilon import lmi_design
from lmikit.control.methods import METHODS
from lmikit.control.request import Request, Result, Run
from lmikit.control.systems import Controller, Network
from lmikit.control.systems.plant import as_gain
from lmikit.errors import InputError
from lmikit.support.matrices import Matrix, as_matrix, dense


def certify_gain(request: Request, K: Matrix, run: Run) -> Result:
    """Where that takes a witness, an analysis LMI looks for one with as free a G as fits."""
    if not request.needs_witness or violation(request, K):
        return check_gain(request, K)
    if not request.is_large and not (at_vertices := check_gain(request, K)):
        return at_vertices
    network = (request.network or Network.from_mask(K)) if request.is_large else None
    method = replace(METHODS["invariant"], lyapunov="sparse" if request.is_large else "dense")
    freest = request if request.is_output else replace(request.with_network(network), method=method)
    analysis, gain = as_state_feedback(freest, K)
    design = lmi_design(analysis, run, gain)
    if design and request.is_output:
        design = check_gain(request, K, witness=design.witness)
    if design:
        return replace(design, request=request, gap=None, setup=None)
    where = "The plant is too large for a dense check" if request.is_large else "Each vertex meets the requirements"
    return Result.undecided(request, Reason.NO_WHOLE(known=where), *design.causes)


def with_controller(request: Request, given: Any) -> tuple[Request, Matrix]:
    """The request with the order of a user's gain or controller, and that as one static gain."""
    if all(hasattr(given, name) for name in "ABCD"):
        A, B, C, D = (dense(as_matrix(getattr(given, name), f"The controller's {name}")) for name in "ABCD")
        order, rest = divmod(len(A) if A.size else 0, sum(map(bool, request.graph.input_sizes)) or 1)
        if A.size and (rest or not request.is_output):
            raise InputError(
                'A controller with states needs feedback="output", and as many for each agent with inputs.'
            )
        dt, own = getattr(given, "dt", None), request.plant.dt
        if A.size and dt not in (None, own) and not (dt is True and own):
            raise InputError(f"The controller has dt={dt}, and the plant dt={own:g}. Give one sample time.")
        if A.size and (A.shape, B.shape, C.shape) != ((len(A), len(A)), (len(A), D.shape[1]), (len(D), len(A))):
            raise InputError("The controller's A, B, C and D do not fit each other. Check their sizes.")
        request = replace(request, controller=FixedOrder(request.network, order)) if order else request
        given = Controller(A, B, C, D, request.plant.dt).gain if order else D
    gain = as_gain(request.gain_plant, given, is_output=request.is_output)
    return request, sp.csr_array(gain) if request.is_large else dense(gain)
