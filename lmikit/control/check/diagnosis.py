"""Tell why a design is infeasible: the plant, the pattern, or only the relaxation."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.modes import FixedMode, Modes
from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import Cause, Reason
from lmikit.control.goals.goal import Goal
from lmikit.control.request import DesignStatus, Diagnosis, Remedy, Request, Result
from lmikit.control.systems import Plant
from lmikit.control.systems.network import spans
from lmikit.control.systems.regions import format_pole
from lmikit.support.matrices import dense

MOST_EDGES = 5  # that are suggested


def _freeing_edges(request: Request, fixed: FixedMode) -> tuple[tuple[Hashable, Hashable], ...]:
    """Entry (i, j) of K moves a mode where input i drives it and reading j shows it."""
    network = request.graph
    by_reader = [fixed.driving[span].max(initial=0) for span in spans(network, network.input_sizes).values()]
    by_read = [fixed.showing[span].max(initial=0) for span in spans(network, network.state_sizes).values()]
    effect = np.outer(by_reader, by_read) * ~dense(network.adjacency)
    best = np.argsort(-effect, axis=None, kind="stable")[: min(MOST_EDGES, np.count_nonzero(effect))]
    return tuple((network.agents[k // len(effect)], network.agents[k % len(effect)]) for k in best)


def _blame(request: Request, plant: Plant, where: str) -> Result | None:
    Cy = dense(plant.Cy) if request.is_output else np.eye(plant.states)
    modes = Modes(dense(plant.A), dense(plant.B), Cy, plant.dt, request.regions)

    def described(found: list[complex]) -> tuple[bool, str]:
        is_unstable = bool(request.regions[0].excess(np.array(found)).max() >= -1e-15 * bool(plant.dt))
        return is_unstable, ", ".join(dict.fromkeys(map(format_pole, found)))

    if unreachable := modes.unreachable():
        is_unstable, names = described(unreachable)
        verdict = "The plant is not stabilizable" if is_unstable else "No gain can meet the pole requirement"
        cause = Reason.UNREACHED(verdict=verdict, where=where, modes=names)
        return Result.infeasible(request, cause, diagnosis=Diagnosis("unstabilizable", tuple(unreachable)))
    if request.is_output and (unseen := modes.unseen()):
        is_unstable, names = described(unseen)
        verdict = "The plant is not detectable" if is_unstable else "No controller can meet the pole requirement"
        cause = Reason.UNSEEN(verdict=verdict, where=where, modes=names)
        return Result.infeasible(request, cause, diagnosis=Diagnosis("undetectable", tuple(unseen)))
    if request.is_unstructured or not (fixed := modes.fixed(dense(request.graph.gain_pattern).astype(bool))):
        return None
    (is_unstable, names), edges = described([each.mode for each in fixed]), _freeing_edges(request, fixed[0])
    remedies = ", or ".join(f"{reader!r} read {read!r}" for reader, read in edges) or "more agents read each other"
    kind = "an unstable fixed mode" if is_unstable else "a fixed mode outside the pole region"
    cause = Reason.FIXED(kind=kind, modes=names, where=where, edges=remedies)
    diagnosis = Diagnosis("fixed_mode", tuple(each.mode for each in fixed), edges)
    return Result.infeasible(request, cause, diagnosis=diagnosis)


def obstruction(request: Request) -> Result | None:
    """An infeasible design, if it is proven that no gain with the pattern meets the pole requirements."""
    for number, plant in enumerate(request.plants if request.plant.states <= settings.DENSE_LIMIT else []):
        with quietly(), suppress(np.linalg.LinAlgError):
            if (found := _blame(request, plant, f" at vertex {number}" * (len(request.plants) > 1))) is not None:
                return _with_advice(found)
    return None


def _with_advice(found: Result) -> Result:
    request, modes = found.request, np.array(found.diagnosis.modes if found.diagnosis else ())
    is_marginal = (np.abs(request.regions[0].excess(modes)) <= 1e-12 * np.abs(modes)).any()
    return replace(found, remedies=(Remedy.KEEP,)) if is_marginal and not request.goals.keeps_marginal else found


def by_structure(request: Request) -> Result | None:
    """An infeasible design, if the controller's structure leaves a mode on the stability boundary."""
    if request.goals.keeps_marginal or not (modes := request.fixed_modes.modes):
        return None
    cause = Reason.BY_STRUCTURE(modes=", ".join(dict.fromkeys(map(format_pole, modes))))
    found = Result.infeasible(request, cause, diagnosis=Diagnosis("fixed_mode", modes))
    return found.with_remark(Reason.NO_STEADY_STATE()) if request.setpoints else _with_advice(found)


def below_the_optimum(request: Request, least: float | None, goal: Goal | None = None) -> Result | None:
    """The verdict on a level, where no controller has a norm below ``least``."""
    if request.level is None or not least or least < request.level:
        return None
    cause = Reason.BELOW_OPTIMUM(what="controller" if request.order else "gain", level=request.level, least=least)
    if request.objective.is_public:
        cause = Reason.OUT_OF_REACH(
            goal=goal or request.objective, least=least, excess=100 * (least / request.level - 1)
        )
    missed = Result.infeasible(request, cause, diagnosis=Diagnosis("level"))
    return replace(missed, remedies=() if request.objective.is_public else (Remedy.LARGER_LEVEL,), lower_bound=least)


def _remedies(request: Request) -> tuple[Remedy, ...]:
    method = request.method
    applies = {
        Remedy.DENSE: method.lyapunov == "sparse",
        Remedy.INVARIANT: method.is_bound and method.name != "invariant",
        Remedy.OWN_MATRICES: not method.is_bound,
        Remedy.REFINE: True,
        Remedy.EDGES: method.is_bound and not (request.is_output and request.is_unstructured),
        Remedy.ORDER: request.is_output and not request.order,
    }
    return tuple(remedy for remedy, does_apply in applies.items() if does_apply)


def advice_on_cliques(request: Request) -> tuple[Cause, ...]:
    is_in_vain = request.method.dilated and not request.graph.cliques_help
    return (Reason.QUOTED(text=request.graph.advice),) if is_in_vain else ()


def explain(design: Result) -> Result:
    """Add the cause to a design that is not certified."""
    request, is_searched = design.request, design.request.plant.states <= settings.DENSE_LIMIT
    if design or design.diagnosis is not None:
        return design
    if (found := obstruction(request)) is not None or design.status == DesignStatus.UNDECIDED:
        return design if found is None else found
    is_exact = request.is_plain and (request.is_centralized or request.controller.is_central)
    if is_searched and is_exact:  # then some gain meets the LMI
        return replace(design, status=DesignStatus.UNDECIDED, causes=(Reason.EXACT_BUT_HARD(),), remarks=())
    causes = (*design.causes, *design.remarks, Reason.TOO_TIGHT() if is_searched else Reason.UNSEARCHED())
    design = replace(design, causes=causes, remarks=advice_on_cliques(request))
    return replace(design, remedies=_remedies(request), diagnosis=Diagnosis("relaxation"))
