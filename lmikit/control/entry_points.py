"""The entry points of controller design."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lmikit.backend import Backend
from lmikit.control import settings
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.causes import Reason
from lmikit.control.check.diagnosis import advice_on_cliques
from lmikit.control.check.extreme_gains import with_warning
from lmikit.control.check.offsets import with_offsets
from lmikit.control.check.violations import violation, with_largest_loss
from lmikit.control.convex.formulation import Formulation, lmi_kind, require_solvable, require_stable_weights
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.design import Design, Designs, finish, unwrapped
from lmikit.control.execute import execute
from lmikit.control.goals.goal import Goal
from lmikit.control.methods import GIVEN, METHODS, MethodLike, by_name
from lmikit.control.plan import Wishes
from lmikit.control.records import export_record
from lmikit.control.request import Request, Result, Run
from lmikit.control.request.arguments import Pattern, Plants, make_request, request_from, unused_arguments
from lmikit.control.request.coverage import require_covered, require_plain_plants
from lmikit.control.request.given import as_start, with_controller
from lmikit.control.systems import Controller, Network, Plant
from lmikit.control.templates.vertex import Setup
from lmikit.errors import InputError
from lmikit.model import find_backend
from lmikit.support.clock import Clock, Overdue
from lmikit.support.matrices import Matrix, MatrixLike, as_number, diagonal, multiply, triplets
from lmikit.support.memory import within_memory
from lmikit.support.progress import Progress, reporter
from lmikit.support.threads import one_thread

if TYPE_CHECKING:
    from control import StateSpace


def _needs_the_sparse_path(plant: Plants, network: Pattern) -> bool:
    is_lossy = isinstance(network, Network) and network.loss
    if type(plant) is not Plant or plant.states <= settings.SEARCH_LIMIT or is_lossy:
        return False
    return len(triplets(plant.A)[0]) < plant.states**2 / 20


def synthesize(
    plant: Plants, network: Pattern = None,
    *, objective: str | Goal | None = None, method: MethodLike = "auto", form: str = "reduced", lyapunov: str = "dense",
    refine: bool | str = False, gamma: float | None = None, decay_rate: float | None = None,
    pole_disk: tuple[float, float] | None = None, backend: str | Backend | None = None, time_limit: float | None = None,
    progress: Progress = False, within: float | None = None, gain_limit: float | None = None, feedback: str = "state",
    order: int | str = 0, require: Iterable[Goal] = (), controller: Any = None, start: Any = None,
    marginal_modes: str = "stabilize",
) -> Design:  # fmt: skip
    """Design a controller u = +Kx or u = +Ky with the network's pattern, and certify it without the solver.

    Parameters
    ----------
    plant
        A ``Plant``, which may have intervals; or a list of plants, the vertices of a polytope of time-invariant ones.
    network
        A ``Network``; a networkx graph, for one state and input per agent; a mask on K; or None for no pattern.
    objective
        ``"hinf"``, ``"h2"`` or ``"stabilize"``, or a goal such as ``lk.H2(z=[1, 2])``.
        If the plant has Bw and C, the default is ``"hinf"``, and ``"h2"`` where the network has a loss.
    method
        ``"diag"``, ``"ext"``, ``"clique"``, ``"clique_ext"``, ``"invariant"``, ``"centralized"``, or a function or
        ``Method`` of your own, which may return a ``Condition``. Without ``refine``, a state feedback is that method's
        own gain. ``"auto"`` takes the least conservative that applies, and searches where its LMI has no controller.
    form
        ``"reduced"``, or ``"dilated"`` for the clique methods as Fushimi, Watanabe and Sakurama print them
        (arXiv:2409.07666). The optimum is the same.
    lyapunov
        ``"dense"``, or ``"sparse"`` to restrict Q to the pattern of the plant and graph, for large networks.
    refine
        True to lower the true norm by a nonconvex search, which also looks for a gain where the LMI has none.
        ``"alternating"`` searches by LMIs instead, in the nonconvex set of their Lemma 6.
    gamma
        An H∞ level to meet: instead of minimizing for ``"hinf"``, and as a constraint for ``"h2"``.
    decay_rate
        The states must decay faster than exp(−decay_rate·t), with t in the unit of ``dt``.
    pole_disk
        (centre, radius) of a disk in the s- or z-plane that must hold the poles.
    backend, time_limit, progress
        As for ``Problem.solve``. The time limit is for the whole design.
    within
        The share of the bound, such as 0.01, to give up for the smallest gain. By default, up to 0.1% is given up,
        and only where the gain is large.
    gain_limit
        A bound on the spectral norm of K; for a controller with states, on its peak over frequency.
    feedback
        ``"state"``, or ``"output"`` to read only the plant's measurement y.
    order
        For output feedback, the number of states of each agent's controller, which a search then designs.
        ``"full"`` is the centralized optimum.
    require
        Goals to meet: ``lk.Hinf``, ``lk.H2``, ``lk.Poles``, ``lk.InputLimits``, ``lk.Margins`` and ``lk.Tracking``.
    controller
        ``"pi"``, ``"pid"``, an affine expression for the gain, or a tuple (A, B, C, D) of such. A search designs it.
    start
        A design, gain or controller to search on from. If it meets the goals, the result is no worse.
    marginal_modes
        ``"keep"`` leaves alone each mode on the stability boundary that z does not see or w does not excite.

    Returns
    -------
    Design
        It is truthy if certified. Otherwise its ``message`` says why there is no controller.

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
    clock, given = Clock(time_limit), dict(locals())
    if refine not in (False, True, "alternating"):
        raise InputError(f'refine must be False, True or "alternating", not {refine!r}.')
    is_searched = refine is True or controller is not None or start is not None
    is_sparse = lyapunov == "dense" and is_searched and _needs_the_sparse_path(plant, network)
    request = request_from(given | {"lyapunov": "sparse"} if is_sparse else given)
    require_solvable(request, is_refined=refine is True or start is not None)
    first = None if start is None else as_start(request, unwrapped(start))
    wishes = Wishes(refine, first, method != "auto", objective is not None, clock.remaining is not None)
    if backend not in (None, "auto"):
        find_backend(backend)
    with within_memory("The design"), one_thread(), reporter(progress, request.method.name) as report:
        with clock.enforced():
            design = execute(request, wishes, Run(backend, clock, report))
        design = with_offsets(with_largest_loss(with_warning(design))).with_remark(*unused_arguments(given, request))
    return finish(design.with_remark(*advice_on_cliques(request)) if design else design, clock)


def _setup(request: Request, epsilon: float | None, balance: bool) -> Setup:
    require_solvable(request)
    kind = lmi_kind(request)
    unchanged = Coordinates.unchanged(request.gain_plant)
    coordinates = kind.coordinates(request) if balance else kind.in_its_form(request, unchanged)
    needs_epsilon = not request.plant.dt and request.method.slack
    if epsilon is not None and not needs_epsilon:
        raise InputError("epsilon belongs to a slack method, such as ext, in continuous time. Leave it out here.")
    own = 0.1 if epsilon is None else as_number(epsilon, "epsilon", least=0) * coordinates.rate
    return Setup(coordinates, own if needs_epsilon and own else None)


def formulate(
    plant: Plants, network: Pattern = None,
    *, objective: str | Goal | None = None, method: MethodLike = "auto", form: str = "reduced", lyapunov: str = "dense",
    gamma: float | None = None, decay_rate: float | None = None, pole_disk: tuple[float, float] | None = None,
    epsilon: float | None = None, balance: bool = True, feedback: str = "state", require: Iterable[Goal] = (),
) -> Formulation:  # fmt: skip
    """The LMI of a design, to inspect, solve or export.

    Parameters
    ----------
    plant, network, objective, method, form, lyapunov, feedback
        As for ``synthesize``.
    gamma, decay_rate, pole_disk, require
        As for ``synthesize``. Each goal must have an LMI.
    epsilon
        The ε of a slack method in continuous time, which ``synthesize`` searches for; 0 stands for the limit G = Q. The
        default is a tenth of the closed loop's estimated time scale.
    balance
        Write the LMI in balanced coordinates. With False, its variables belong to the plant as given.

    Returns
    -------
    Formulation
        It has the ``problem``, and turns a solution into a ``gain``.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> lmi = lk.formulate(plant, nx.empty_graph(2), objective="h2")
    >>> lmi.gain(lmi.problem.solve()).shape
    (2, 2)
    """
    request = request_from(locals())
    require_plain_plants(request, "lk.formulate")
    if request.is_output and lyapunov == "sparse":
        raise InputError('The LMI of output feedback has only lyapunov="dense". Leave that argument out.')
    if request.is_shaped and not request.setpoints:
        raise InputError("No LMI holds the delay of this network. Use lk.synthesize, or a network without a delay.")
    for goal in (goal for goal in (request.objective, *request.required) if not goal.has_lmi):
        raise InputError(f"No LMI holds {goal}. Use lk.synthesize, whose search meets it.")
    if request.has_infinite_norm:
        raise InputError("The H2 norm is infinite, because Dw is not zero in continuous time. Set Dw to zero.")
    if request.method.condition is not None:
        if request.required or epsilon is not None:
            raise InputError(f"The inequality of {request.method.name} is all your own. Write further goals into it.")
        return Formulation(request, Setup(Coordinates.unchanged(request.gain_plant)))
    with one_thread():
        setup = _setup(request, epsilon, balance)
        return Formulation(request, setup, metadata=export_record(request, setup))


def compare(
    plant: Plants, network: Pattern = None, *, methods: Iterable[MethodLike] | None = None, **options: Any
) -> Designs:
    """A design by each of several methods.

    Parameters
    ----------
    plant, network
        As for ``synthesize``.
    methods
        Names, or methods of your own. The default is all that apply.
    **options
        Any other arguments of ``synthesize`` but ``method``.

    Returns
    -------
    Designs
        A mapping from each method's name to its design, which prints as a table.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> designs = lk.compare(plant, nx.empty_graph(2), methods=["diag", "ext"], objective="h2")
    >>> designs["ext"].bound < 1.001 * designs["diag"].bound
    True
    """
    if "method" in options:
        raise InputError("compare runs several methods. Name them with methods=[...].")
    if methods is None:
        graph = make_request(plant, network, objective="stabilize", feedback=options.get("feedback", "state")).network
        is_central = graph is None or options.get("order") == "full"
        applying = [name for name, method in METHODS.items() if not (graph and graph.directed and method.dilated)]
        applying = [name for name in applying if METHODS[name].is_bound or not (graph and graph.loss)]
        methods = ["centralized"] if is_central else applying
    named = by_name(methods)
    return Designs({name: synthesize(plant, network, method=each, **options) for name, each in named.items()})


def _certified_or_why_not(request: Request, gain: Matrix, run: Run) -> Result:
    if design := certify_gain(request, gain, run):
        return design
    signs = np.where(np.arange(gain.shape[0]) < request.plant.inputs, -1.0, 1.0)
    if violation(request, gain) and not violation(request, multiply(diagonal(signs), gain)):
        design = design.with_remark(Reason.OTHER_SIGN(read=request.controller.reads))
    perfect = request.with_loss(0.0) if request.links else request.at(design.cases) if design.cases else request
    is_stable = not (request.is_large or violation(perfect.stabilizing().keeping(), gain))
    return replace(design, nearest=gain) if is_stable else design


def certify(
    plant: Plants, network: Pattern, K: "MatrixLike | Controller | StateSpace | Design",
    *, objective: str | Goal | None = None, gamma: float | None = None, decay_rate: float | None = None,
    pole_disk: tuple[float, float] | None = None, lyapunov: str = "dense", backend: str | Backend | None = None,
    time_limit: float | None = None, gain_limit: float | None = None, feedback: str = "state",
    require: Iterable[Goal] = (), controller: Any = None, marginal_modes: str = "stabilize",
) -> Design:  # fmt: skip
    """Analyse a given controller u = +Kx or u = +Ky.

    Parameters
    ----------
    plant, network
        As for ``synthesize``. The network may be None.
    K
        A gain, a design, or a controller with states. Under a network with a delay, such a controller must hold that
        delay itself, whereas of a plain gain the entries between agents count as late.
    objective, gamma, decay_rate, pole_disk, gain_limit, require, marginal_modes
        What to prove, as for ``synthesize``.
    feedback, controller
        What K reads, and a structure that it must have.
    lyapunov
        ``"sparse"`` for a large network.
    backend, time_limit
        Only a polytope of plants needs a solver, or a large sparse plant whose Gramians do not decay.

    Returns
    -------
    Design
        It is certified, with the gain's norm and a bound just above it; or infeasible, with the requirement that the
        gain breaks. It is undecided where neither can be proven.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> print(lk.certify(plant, None, -np.eye(2)).status, lk.certify(plant, None, np.eye(2)).status)
    certified infeasible
    """
    clock = Clock(time_limit)
    request = request_from(locals())
    request, gain = with_controller(
        replace(request, method=replace(GIVEN, lyapunov=request.method.lyapunov)), unwrapped(K)
    )
    require_covered(request, lyapunov)  # the given controller may have states
    require_stable_weights(request)
    try:
        with one_thread(), clock.enforced():
            design = _certified_or_why_not(request, gain, Run(backend, clock))
    except Overdue:
        design = Result.out_of_time(request)
    return finish(with_offsets(with_largest_loss(design)), clock, "the check of the given controller")
