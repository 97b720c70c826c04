"""The entry points of controller design."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lmikit.backend import Backend
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.check.extreme_gains import with_warning
from lmikit.control.check.gain_check import violation
from lmikit.control.convex.formulation import Formulation, Setup, choose_coordinates, in_the_form_of, require_room
from lmikit.control.convex.given_gain import certify_gain, with_controller
from lmikit.control.records import export_record
from lmikit.control.request.design import Design, Designs, finish
from lmikit.control.request.request import DENSE_LIMIT, METHODS, Pattern, Plants, Request, make_request
from lmikit.control.request.run import Run
from lmikit.control.stages import run_stages
from lmikit.control.systems.feedback import Controller
from lmikit.control.templates.structures import DILATED, SLACK_METHODS
from lmikit.control.tuning import alternating_search as alternating
from lmikit.errors import InputError
from lmikit.model import find_backend
from lmikit.support.clock import Clock
from lmikit.support.matrices import MatrixLike, as_number
from lmikit.support.memory import within_memory
from lmikit.support.progress import Progress, reporter
from lmikit.support.threads import one_thread

if TYPE_CHECKING:
    from control import StateSpace


def _require_refinable(request: Request, refine: bool | str) -> None:
    if refine not in (False, True, "alternating"):
        raise InputError(f'refine must be False, True or "alternating", not {refine!r}.')
    if refine and request.is_large:
        raise InputError(
            f"Refinement needs the true norm, which is left out past {DENSE_LIMIT} states. Use refine=False."
        )
    if refine == "alternating":
        alternating.require_supported(request)


def synthesize(
    plant: Plants,
    network: Pattern = None,
    *,
    objective: str | None = None,
    method: str = "auto",
    form: str = "reduced",
    lyapunov: str = "dense",
    refine: bool | str = False,
    gamma: float | None = None,
    decay_rate: float | None = None,
    pole_disk: tuple[float, float] | None = None,
    backend: str | Backend | None = None,
    time_limit: float | None = None,
    progress: Progress = False,
    within: float | None = None,
    gain_limit: float | None = None,
    feedback: str = "state",
    order: int | str = 0,
) -> Design:
    """Design a controller u = +Kx or u = +Ky with the network's pattern, and certify it without the solver.

    Parameters
    ----------
    plant
        A ``Plant``, or a list of them: the vertices of a polytope of time-invariant plants, for a robust design.
    network
        A ``Network``; a networkx graph, for one state and input per agent; a mask on K; or None for no pattern.
    objective
        ``"hinf"``, ``"h2"`` or ``"stabilize"``. The default is ``"hinf"`` if the plant has Bw and C.
    method
        ``"diag"``, ``"ext"``, ``"clique"``, ``"clique_ext"``, ``"invariant"``, ``"centralized"``, or ``"auto"``
        for the least conservative that applies.
    form
        ``"reduced"``, or ``"dilated"`` for the clique methods as the paper prints them. The optimum is the same.
    lyapunov
        ``"dense"``, or ``"sparse"`` to restrict Q to the pattern of the plant and graph, for large networks.
    refine
        True to lower the true norm from the convex design, or to search for a gain where that is infeasible.
        ``"alternating"`` searches the nonconvex set of Lemma 6 instead.
    gamma
        An H∞ level to meet: instead of minimizing for ``"hinf"``, and as a constraint for ``"h2"``.
    decay_rate
        The states must decay faster than exp(−decay_rate·t), with t in the unit of ``dt``.
    pole_disk
        (centre, radius) of a disk in the s- or z-plane that must hold the poles.
    backend, time_limit, progress
        As for ``Problem.solve``. The time limit is for the whole design.
    within
        The share of the bound, such as 0.01, to give up for the smallest gain. By default it is 0.1%.
    gain_limit
        A bound on the spectral norm of K; for a controller with states, on its peak over frequency.
    feedback
        ``"state"``, or ``"output"`` to read only the plant's measurement y.
    order
        For output feedback, the number of states of each agent's controller, which a search then designs.
        ``"full"`` is the centralized optimum, by LMIs.

    Examples
    --------
    The plant of Zheng, Kamgarpour, Sootla and Papachristodoulou (arXiv:1709.00695) that no diagonal Q stabilizes:

    >>> import lmikit as lk, networkx as nx
    >>> plant = lk.Plant([[1, 2], [-1, 0.5]], [[0, 0], [0, 1]], dt=0)
    >>> print(lk.synthesize(plant, nx.empty_graph(2), method="diag").status)
    infeasible
    >>> print(lk.synthesize(plant, nx.empty_graph(2), method="diag", refine=True).status)
    certified
    """
    clock = Clock(time_limit)
    request = make_request(
        plant,
        network,
        objective=objective,
        method=method,
        form=form,
        lyapunov=lyapunov,
        gamma=gamma,
        decay_rate=decay_rate,
        pole_disk=pole_disk,
        within=within,
        gain_limit=gain_limit,
        feedback=feedback,
        order=order,
    )
    _require_refinable(request, refine)
    require_room(request)
    if backend not in (None, "auto"):
        find_backend(backend)
    with within_memory("The design"), one_thread(), reporter(progress, request.method) as report:
        design = with_warning(run_stages(request, Run(backend, clock, report), refine))
    if design and request.method in DILATED and not request.graph.cliques_help:
        design = design.with_remark(request.graph.advice)
    return finish(design, clock)


def _setup(request: Request, epsilon: float | None, balance: bool) -> Setup:
    require_room(request)
    coordinates = (
        choose_coordinates(request) if balance else in_the_form_of(request, Coordinates.unchanged(request.gain_plant))
    )
    needs_epsilon = not request.plant.dt and request.method in SLACK_METHODS
    if epsilon is not None and not needs_epsilon:
        raise InputError("epsilon belongs to ext, clique_ext and invariant in continuous time. Leave it out here.")
    own = 0.1 if epsilon is None else as_number(epsilon, "epsilon", least=0) * coordinates.rate
    return Setup(coordinates, own if needs_epsilon and own else None)


def formulate(
    plant: Plants,
    network: Pattern = None,
    *,
    objective: str | None = None,
    method: str = "auto",
    form: str = "reduced",
    lyapunov: str = "dense",
    gamma: float | None = None,
    decay_rate: float | None = None,
    pole_disk: tuple[float, float] | None = None,
    epsilon: float | None = None,
    balance: bool = True,
    feedback: str = "state",
) -> Formulation:
    """The LMI of a design, to inspect, solve or export: ``.problem``, and ``.gain(solution)``.

    The arguments are those of ``synthesize``, and:

    Parameters
    ----------
    epsilon
        The ε of a slack method in continuous time, which ``synthesize`` searches for; 0 stands for the limit G = Q.
        The default is a tenth of the closed loop's estimated time scale.
    balance
        Write the LMI in balanced coordinates. With False, its variables belong to the plant as given.
    """
    request = make_request(
        plant,
        network,
        objective=objective,
        method=method,
        form=form,
        lyapunov=lyapunov,
        gamma=gamma,
        decay_rate=decay_rate,
        pole_disk=pole_disk,
        feedback=feedback,
    )
    if request.has_infinite_norm:
        raise InputError("The H2 norm is infinite, because Dw is not zero in continuous time. Set Dw to zero.")
    with one_thread():
        setup = _setup(request, epsilon, balance)
        return Formulation(request, setup, metadata={"design": export_record(request, setup)})


def compare(plant: Plants, network: Pattern = None, *, methods: Iterable[str] | None = None, **options: Any) -> Designs:
    """A design by each method that applies, by name. Other arguments go to ``synthesize``."""
    if "method" in options:
        raise InputError("compare runs several methods. Name them with methods=[...].")
    if methods is None:
        graph = make_request(plant, network, objective="stabilize", feedback=options.get("feedback", "state")).network
        methods = (
            ["centralized"]
            if graph is None or options.get("order") == "full"
            else [m for m in METHODS if not (graph.directed and m in DILATED)]
        )
    names = [methods] if isinstance(methods, str) else methods
    return Designs({method: synthesize(plant, network, method=method, **options) for method in names})


def certify(
    plant: Plants,
    network: Pattern,
    K: "MatrixLike | Controller | StateSpace",
    *,
    objective: str | None = None,
    gamma: float | None = None,
    decay_rate: float | None = None,
    pole_disk: tuple[float, float] | None = None,
    lyapunov: str = "dense",
    backend: str | Backend | None = None,
    time_limit: float | None = None,
    gain_limit: float | None = None,
    feedback: str = "state",
) -> Design:
    """Analyse a given gain u = +Kx or u = +Ky. The arguments are those of ``synthesize``; ``network`` may be None.

    For output feedback, K may be a controller with ``A``, ``B``, ``C`` and ``D``, whose states the agents share evenly.
    The result is certified, with the gain's norm and a bound just above it; or infeasible, with the requirement that
    the gain breaks. Only a polytope of plants or a large sparse plant needs a solver, and may be undecided.
    """
    clock = Clock(time_limit)
    request = make_request(
        plant,
        network,
        objective=objective,
        lyapunov=lyapunov,
        gamma=gamma,
        decay_rate=decay_rate,
        pole_disk=pole_disk,
        gain_limit=gain_limit,
        feedback=feedback,
    )
    request, gain = with_controller(replace(request, method="given"), K)
    with one_thread():
        design = certify_gain(request, gain, Run(backend, clock, lambda _line: None))
        negated = (
            gain * np.where(np.arange(gain.shape[0]) < request.plant.inputs, -1.0, 1.0)[:, None]
            if request.order
            else -gain
        )
        if not design and violation(request, gain) and not violation(request, negated):
            read = "y" if request.is_output else "x"
            design = design.with_remark(
                f"The gain −K passes: is this one meant for u = −K{read}? lmikit uses u = +K{read}."
            )
    return finish(design, clock)
