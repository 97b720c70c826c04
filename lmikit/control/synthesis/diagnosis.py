"""Tell why a design is infeasible: the plant, the pattern, or only the relaxation."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from lmikit.control.synthesis.coordinates import even_out
from lmikit.control.synthesis.formulation import state_groups
from lmikit.control.synthesis.gain_check import format_pole
from lmikit.control.synthesis.request import DENSE_LIMIT, Request
from lmikit.control.synthesis.result import DesignStatus, Diagnosis, Remedy, Result
from lmikit.control.systems.network import spans
from lmikit.control.systems.plant import dense_plant
from lmikit.support.matrices import Array, dense

TOLERANCE = 1e-11


def _random_loops(A: Array, B: Array, pattern: Array, Cy: Array) -> list[Array]:
    """A + B·K·Cy for a few random gains with the pattern, each of about the size of A."""
    random, size = np.random.default_rng(0), np.linalg.norm(A, 2) or 1.0
    pushes = [B @ (pattern * random.normal(size=pattern.shape)) @ Cy for _ in range(3)]
    return [
        A + scale * size * push / (np.linalg.norm(push, 2) or 1.0)
        for scale, push in zip((0.3, 1, 3), pushes, strict=True)
    ]


def _fixed(modes: Array, loops: list[Array]) -> list[complex]:
    """The modes that stay eigenvalues of every loop. A random gain moves any other."""
    unit = np.eye(len(loops[0]))

    def stays(mode: complex, loop: Array) -> bool:
        values = np.linalg.svd(loop - mode * unit, compute_uv=False)
        size = max(values[0], abs(mode))
        return bool(values[-1] <= TOLERANCE * size and np.abs(np.linalg.eigvals(loop) - mode).min() <= 1e-4 * size)

    spectra = [np.linalg.eigvals(loop) for loop in loops]
    near = [
        mode for mode in modes if all(np.abs(s - mode).min() <= 1e-4 * max(np.abs(s).max(), 1e-300) for s in spectra)
    ]
    return [complex(mode) for mode in near[:20] if all(stays(mode, loop) for loop in loops)]


def _freeing_edges(
    request: Request, mode: complex, loop: Array, B: Array, Cy: Array
) -> tuple[tuple[Hashable, Hashable], ...]:
    """Entry (i, j) of K moves a mode where input i drives its left eigenvector and reading j sees its right one."""
    network = request.graph
    left, values, right = np.linalg.svd(loop - mode * np.eye(len(loop)))
    null = values <= max(values[-1], TOLERANCE * values[0])
    drives = np.linalg.norm(left[:, null].conj().T @ B, axis=0) / np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    shows = np.linalg.norm(right[null] @ Cy.T, axis=0)
    by_reader, by_read = (
        np.array([weights[span].max(initial=0) for span in spans(network, sizes).values()])
        for weights, sizes in ((drives, network.input_sizes), (shows, network.state_sizes))
    )
    effect = np.outer(by_reader * (by_reader > 1e-8), by_read * (by_read > 1e-8)) * ~dense(network.adjacency)
    best = np.argsort(-effect, axis=None, kind="stable")[: min(5, np.count_nonzero(effect))]
    return tuple(
        (network.agents[i], network.agents[j]) for i, j in zip(*np.unravel_index(best, effect.shape), strict=True)
    )


def obstruction(request: Request) -> Result | None:
    """An infeasible design, if no gain with the pattern can meet the requirements, whatever the method."""

    for number, plant in enumerate(request.plants if request.plant.states <= DENSE_LIMIT else []):
        coordinates, where = even_out(plant, request.regions), f" at vertex {number}" * (len(request.plants) > 1)
        even, pattern = dense_plant(coordinates.plant(plant)), dense(request.graph.gain_pattern)
        unit = np.eye(plant.states)
        Cy = dense(plant.Cy) @ dense(coordinates.T) if request.is_output else unit
        Cy = Cy / np.maximum(np.linalg.norm(Cy, axis=1, keepdims=True), 1e-300)
        poles = np.linalg.eigvals(even.A)
        excess = np.max([region.excess(poles * coordinates.rate) for region in request.regions], axis=0)
        order = np.argsort(-excess)
        modes = poles[order][(excess[order] >= -1e-13 * coordinates.rate) & (poles[order].imag >= 0)]
        loops = _random_loops(even.A, even.B, pattern, Cy)
        if not (fixed := _fixed(modes, loops)):
            continue
        is_unstable = request.regions[0].excess(np.array(fixed) * coordinates.rate).max() >= -1e-13 * coordinates.rate
        unreachable = _fixed(np.array(fixed), _random_loops(even.A, even.B, np.ones(even.B.T.shape), unit))
        unseen = _fixed(np.array(fixed), _random_loops(even.A, unit, np.ones(Cy.T.shape), Cy))
        shown = tuple(mode * coordinates.rate for mode in unreachable or unseen or fixed)
        names = ", ".join(dict.fromkeys(map(format_pole, shown)))
        if unreachable:
            verdict = "The plant is not stabilizable" if is_unstable else "No gain can meet the pole requirement"
            message = f"{verdict}{where}: no input reaches its mode at {names}. It needs another actuator."
            return Result.infeasible(request, message, diagnosis=Diagnosis("unstabilizable", shown))
        if unseen:
            verdict = "The plant is not detectable" if is_unstable else "No controller can meet the pole requirement"
            message = f"{verdict}{where}: no measurement sees its mode at {names}. It needs another sensor."
            return Result.infeasible(request, message, diagnosis=Diagnosis("undetectable", shown))
        edges = _freeing_edges(request, fixed[0], loops[1], even.B, Cy)
        remedies = ", or ".join(f"{reader!r} read {read!r}" for reader, read in edges) or "more agents read each other"
        kind = "an unstable fixed mode" if is_unstable else "a fixed mode outside the pole region"
        message = (
            f"The pattern has {kind} at {names}{where}, which no gain with it can move. "
            f"To free it, let agent {remedies}."
        )
        return Result.infeasible(request, message, diagnosis=Diagnosis("fixed_mode", shown, edges))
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
            "The plant is stabilizable, and the LMI is exact for it. But its solutions are too ill-conditioned to be "
            "found in floating point. Ask for less, or use more inputs."
        )
        return replace(design, status=DesignStatus.UNDECIDED, causes=(message,), remarks=())
    properties = "stabilizable and detectable," if request.is_output else "stabilizable"
    searched = f"The plant is {properties} and the pattern has no fixed mode in the way"
    if request.plant.states > DENSE_LIMIT:
        searched = "The plant is too large to search for fixed modes"
    causes = (*design.causes, *design.remarks, f"{searched}, so this relaxation may just be too tight.")
    remarks = (request.graph.advice,) if request.method.startswith("clique") and not request.graph.cliques_help else ()
    return replace(
        design, causes=causes, remedies=_remedies(request), remarks=remarks, diagnosis=Diagnosis("relaxation")
    )
