"""Certify a gain that no LMI has just produced: a user's, or one from a nonconvex search."""

from dataclasses import replace
from typing import Any

import scipy.sparse as sp

from lmikit.control.check.gain_check import as_state_feedback, check_gain, violation
from lmikit.control.convex.epsilon import lmi_design
from lmikit.control.request.request import Request
from lmikit.control.request.result import Result
from lmikit.control.request.run import Run
from lmikit.control.systems.feedback import Controller
from lmikit.control.systems.network import Network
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
    lyapunov = "sparse" if request.is_large else "dense"
    analysis, gain = replace(request, network=network, method="invariant", form="reduced", lyapunov=lyapunov), K
    if request.is_output:
        analysis, gain = as_state_feedback(request, K)
    design = lmi_design(analysis, run, gain)
    if design and request.is_output:
        design = check_gain(request, K, witness=design.witness)
    if design:
        return replace(design, request=request, gap=None, setup=None)
    where = "The plant is too large for a dense check" if request.is_large else "Each vertex meets the requirements"
    return Result.undecided(request, f"{where}, but no LMI certificate of the whole was found.", *design.causes)


def with_controller(request: Request, given: Any) -> tuple[Request, Matrix]:
    """The request with the order of a user's gain or controller, and that as one static gain."""
    if all(hasattr(given, name) for name in "ABCD"):
        A, B, C, D = (dense(as_matrix(getattr(given, name), f"The controller's {name}")) for name in "ABCD")
        order, rest = divmod(len(A) if A.size else 0, sum(map(bool, request.graph.input_sizes)) or 1)
        if A.size and (rest or not request.is_output):
            raise InputError(
                'A controller with states needs feedback="output", and equally many for each agent with inputs.'
            )
        if (
            A.size
            and (dt := getattr(given, "dt", None)) not in (None, request.plant.dt)
            and not (dt is True and request.plant.dt)
        ):
            raise InputError(
                f"The controller has dt={dt}, and the plant dt={request.plant.dt:g}. Give one sample time."
            )
        if A.size and (A.shape, B.shape, C.shape) != ((len(A), len(A)), (len(A), D.shape[1]), (len(D), len(A))):
            raise InputError("The controller's A, B, C and D do not fit each other. Check their sizes.")
        request, given = replace(request, order=order), Controller(A, B, C, D, request.plant.dt).gain if order else D
    gain = as_gain(request.gain_plant, given, is_output=request.is_output)
    return request, sp.csr_array(gain) if request.is_large else dense(gain)
