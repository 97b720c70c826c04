"""Tell why a design is infeasible: the plant, the pattern, or only the relaxation."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmikit.control.analysis.modes import FixedMode, Modes
from lmikit.control.analysis.norms import quietly
from lmikit.control.check.gain_check import format_pole
from lmikit.control.convex.formulation import state_groups
from lmikit.control.request.request import DENSE_LIMIT, Request
from lmikit.control.request.result import DesignStatus, Diagnosis, Remedy, Result
from lmikit.control.systems.network import spans
from lmikit.control.systems.plant import Plant
from lmikit.support.matrices import dense

MOST_EDGES = 5  # that are suggested


def _freeing_edges(request: Request, fixed: FixedMode) -> tuple[tuple[Hashable, Hashable], ...]:
    """Entry (i, j) of K moves a mode where input i drives it and reading j shows it."""
    network = request.graph
    by_reader, by_read = (
        np.array([weights[span].max(initial=0) for span in spans(network, sizes).values()])
        for weights, sizes in ((fixed.driving, network.input_sizes), (fixed.showing, network.state_sizes))
    )
    effect = np.outer(by_reader, by_read) * ~dense(network.adjacency)
    best = np.argsort(-effect, axis=None, kind="stable")[: min(MOST_EDGES, np.count_nonzero(effect))]
    return tuple(
        (network.agents[i], network.agents[j]) for i, j in zip(*np.unravel_index(best, effect.shape), strict=True)
    )


def _blame(request: Request, plant: Plant, where: str) -> Result | None:
    Cy = dense(plant.Cy) if request.is_output else np.eye(plant.states)
    modes = Modes(dense(plant.A), dense(plant.B), Cy, plant.dt, request.regions)

    def described(found: list[complex]) -> tuple[bool, str]:
        is_unstable = bool(request.regions[0].excess(np.array(found)).max() >= -1e-15 * bool(plant.dt))
        return is_unstable, ", ".join(dict.fromkeys(map(format_pole, found)))

    if unreachable := modes.unreachable():
        is_unstable, names = described(unreachable)
        verdict = "The plant is not stabilizable" if is_unstable else "No gain can meet the pole requirement"
        message = f"{verdict}{where}: no input reaches its mode at {names}. It needs another actuator."
        return Result.infeasible(request, message, diagnosis=Diagnosis("unstabilizable", tuple(unreachable)))
    if request.is_output and (unseen := modes.unseen()):
        is_unstable, names = described(unseen)
        verdict = "The plant is not detectable" if is_unstable else "No controller can meet the pole requirement"
        message = f"{verdict}{where}: no measurement sees its mode at {names}. It needs another sensor."
        return Result.infeasible(request, message, diagnosis=Diagnosis("undetectable", tuple(unseen)))
    if request.is_unstructured or not (fixed := modes.fixed(dense(request.graph.gain_pattern).astype(bool))):
        return None
    (is_unstable, names), edges = described([each.mode for each in fixed]), _freeing_edges(request, fixed[0])
    remedies = ", or ".join(f"{reader!r} read {read!r}" for reader, read in edges) or "more agents read each other"
    kind = "an unstable fixed mode" if is_unstable else "a fixed mode outside the pole region"
    finding = f"The pattern has {kind} at {names}{where}, which no gain with it can move."
    message = f"{finding} To free it, let agent {remedies}."
    diagnosis = Diagnosis("fixed_mode", tuple(each.mode for each in fixed), edges)
    return Result.infeasible(request, message, diagnosis=diagnosis)


def obstruction(request: Request) -> Result | None:
    """An infeasible design, if it is proven that no gain with the pattern meets the pole requirements."""
    for number, plant in enumerate(request.plants if request.plant.states <= DENSE_LIMIT else []):
        with quietly(), suppress(np.linalg.LinAlgError):
            if (found := _blame(request, plant, f" at vertex {number}" * (len(request.plants) > 1))) is not None:
                return found
    return None


def _remedies(request: Request) -> tuple[Remedy, ...]:
    applies = {
        Remedy.DENSE: request.lyapunov == "sparse",
        Remedy.INVARIANT: request.method not in ("invariant", "centralized"),
        Remedy.OWN_MATRICES: request.method == "centralized",
        Remedy.REFINE: not request.is_large,
        Remedy.EDGES: request.method != "centralized" and not (request.is_output and request.is_unstructured),
        Remedy.ORDER: request.is_output and not request.order,
    }
    return tuple(remedy for remedy, does_apply in applies.items() if does_apply)


def _is_exact(request: Request) -> bool:
    """Whether the LMI is feasible for every plant without an obstruction."""
    is_plain = len(request.plants) == 1 and request.pole_disk is None and request.plant.states <= DENSE_LIMIT
    is_plain = is_plain and not request.is_output
    return is_plain and request.is_unstructured and (request.method == "centralized" or len(state_groups(request)) == 1)


def explain(design: Result) -> Result:
    """Add the cause to a design that is not certified."""
    request = design.request
    if design or design.diagnosis is not None:
        return design
    if (found := obstruction(request)) is not None:
        return found
    if design.status == DesignStatus.UNDECIDED:
        return design
    if _is_exact(request):
        message = (
            "The plant seems stabilizable, and the LMI is exact for it. But its solutions are too ill-conditioned to "
            "be found in floating point. Ask for less, or use more inputs."
        )
        return replace(design, status=DesignStatus.UNDECIDED, causes=(message,), remarks=())
    searched = "No fixed mode of the plant or the pattern was found in the way"
    if request.plant.states > DENSE_LIMIT:
        searched = "The plant is too large to search for fixed modes"
    causes = (*design.causes, *design.remarks, f"{searched}, so this relaxation may just be too tight.")
    remarks = (request.graph.advice,) if request.method.startswith("clique") and not request.graph.cliques_help else ()
    return replace(
        design, causes=causes, remedies=_remedies(request), remarks=remarks, diagnosis=Diagnosis("relaxation")
    )
