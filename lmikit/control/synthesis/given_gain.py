"""Certify a gain that no LMI has just produced: a user's, or one from a nonconvex search."""

from dataclasses import replace

from lmikit.control.synthesis.convex import convex_design
from lmikit.control.synthesis.gain_check import check_gain, violation
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.result import Result
from lmikit.control.synthesis.run import Run
from lmikit.control.systems.network import Network
from lmikit.support.matrices import Matrix


def certify_gain(request: Request, K: Matrix, run: Run) -> Result:
    """Where that takes a witness, an analysis LMI looks for one with as free a G as fits."""
    if not request.needs_witness or violation(request, K):
        return check_gain(request, K)
    if not request.is_large and not (at_vertices := check_gain(request, K)):
        return at_vertices
    network = (request.network or Network.from_mask(K)) if request.is_large else None
    lyapunov = "sparse" if request.is_large else "dense"
    analysis = replace(request, network=network, method="invariant", form="reduced", lyapunov=lyapunov)
    if design := convex_design(analysis, run, K):
        return replace(design, request=request, gap=None)
    where = "The plant is too large for a dense check" if request.is_large else "Each vertex meets the requirements"
    return Result.undecided(request, f"{where}, but no LMI certificate of the whole was found.", *design.causes)
