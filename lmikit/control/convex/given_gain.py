"""Certify a gain that no LMI has just produced: a user's, or one from a nonconvex search."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmikit.control import settings
from lmikit.control.causes import Reason
from lmikit.control.check.gain_check import check_gain, violation
from lmikit.control.check.large_check import check_large, tightened
from lmikit.control.check.witness import as_state_feedback, claims, idle, witnessed_bound
from lmikit.control.convex.epsilon import first_epsilon, lmi_design
from lmikit.control.convex.state_lmi import StateLMI
from lmikit.control.methods import METHODS
from lmikit.control.request import DesignStatus, Request, Result, Run, Witness
from lmikit.control.systems import Network
from lmikit.control.templates.vertex import Setup
from lmikit.support.matrices import Matrix

STRIDES = (1.0, 10.0, 0.1, 100.0, 0.01)  # of the first ε


def _witness_of(analysis: Request, run: Run) -> Witness | None:
    """For a claim about closed loops. Only its evaluation decides whether a solver's point is one."""
    K = idle(analysis)
    setup = Setup(StateLMI.coordinates(analysis, K))
    epsilons = [] if analysis.plant.dt else [stride * first_epsilon(analysis, setup) for stride in STRIDES]
    for epsilon in (None, *epsilons):
        lmi = StateLMI(analysis, replace(setup, epsilon=epsilon), K)
        point = None if run.clock.expired else lmi.solve(run, settings.TOLERANCE).last_point
        with np.errstate(all="ignore"):
            if point is not None and witnessed_bound(analysis, K, witness := lmi.witness(point)) is not None:
                return witness
    return None


def certify_gain(request: Request, K: Matrix, run: Run) -> Result:
    if not request.is_large:
        return (
            check_gain(request, K) if not request.needs_witness or violation(request, K) else _by_lmi(request, K, run)
        )
    direct = check_large(request, K := sp.csr_array(K), run.clock)
    if direct.status != DesignStatus.UNDECIDED or not request.has_sparse_lmi or run.clock.expired:
        return direct
    found = _by_lmi(request, K, run.share(settings.LMI_TIME))
    return tightened(found, run.clock) if found else found.preceded_by(*direct.causes[: len(request.plants) == 1])


def _by_lmi(request: Request, K: Matrix, run: Run) -> Result:
    """An analysis LMI looks for a witness, with as free a G as fits."""
    is_apart, parts = not (request.is_basic or request.is_large), list[Witness]()
    if not request.is_large and not (at_vertices := check_gain(request, K, at_vertices=is_apart)):
        return at_vertices
    for goal, claim in claims(request, K) if is_apart else ():
        if claim is None or (part := _witness_of(claim, run)) is None:
            return Result.undecided(request, Reason.UNPROVEN(goal=f"{goal} between the vertices"))
        parts.append(part)
    network = (request.network or Network.from_mask(K)) if request.is_large else None
    method = replace(METHODS["invariant"], lyapunov="sparse" if request.is_large else "dense")
    freest = request if request.is_output or is_apart else replace(request.with_network(network), method=method)
    analysis, gain = as_state_feedback(freest, K, is_apart=is_apart)
    design = lmi_design(analysis, run, gain)
    if design and design.witness and analysis is not freest:
        design = check_gain(request, K, witness=replace(design.witness, parts=tuple(parts) if is_apart else None))
    if design:
        return replace(design, request=request, gap=None, setup=None)
    where = "The plant is too large for a dense check" if request.is_large else "Each vertex meets the requirements"
    return Result.undecided(request, Reason.NO_WHOLE(known=where), *design.causes)
