"""The result of a design."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lmikit.console import printable
from lmikit.control import settings
from lmikit.control.analysis.effort import fastest
from lmikit.control.analysis.spectra import poles_of
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import answering, lyapunov_matrices
from lmikit.control.check.violations import loss_stood
from lmikit.control.handover.discretization import discretized
from lmikit.control.handover.laws import Laws
from lmikit.control.handover.margins import InputMargins, margins_of
from lmikit.control.handover.proof_file import proof_of
from lmikit.control.handover.simulation import Simulation, simulate
from lmikit.control.request.outcomes import Outcomes, outcomes
from lmikit.control.request.request import Request
from lmikit.control.request.result import DesignStatus, Diagnosis, Result
from lmikit.control.request.route import Leg, Route
from lmikit.control.request.run import Run
from lmikit.control.systems import Controller, Plant, loop_of
from lmikit.control.systems.network import Network
from lmikit.errors import InputError, MissingDependencyError, NoResultError
from lmikit.support.clock import Clock
from lmikit.support.display import Tabulated, cell, html_table
from lmikit.support.extras import import_extra
from lmikit.support.files import PathLike
from lmikit.support.matrices import Array, Matrix, as_number, dense, symmetric_lu
from lmikit.support.memory import within_memory
from lmikit.support.proof_files import write_proof
from lmikit.support.threads import one_thread

if TYPE_CHECKING:
    from control import StateSpace

DEAD = 1e-3  # a discrete pole this near zero is that of a delay line
REPORTED_STATES = 400  # up to which a report shows the margins
_NUMBERS = ("bound", "norm", "lower_bound", "gain_norm", "fastest_pole", "gap")
_SHARED = ("gap", "lower_bound", "refined", "diagnosis", "backend")  # fields that Result has too


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A controller with its certificate, or the reason why there is none. It is truthy if certified.

    Attributes
    ----------
    status
        ``"certified"``, ``"infeasible"`` (which speaks of the method; see ``diagnosis``) or ``"undecided"``.
    bound
        The certified upper bound on the norm.
    norm
        The true closed-loop norm, computed without the solver; over vertices, the largest. It is None for
        ``"stabilize"``. Of a large sparse H∞ design, it is the largest gain that was found at any frequency.
    gap
        By what fraction ``bound`` may exceed the LMI's optimum; None where that is not known.
    lower_bound
        A norm that no controller can beat, whatever its pattern and order. It comes with refinement, and with
        output feedback. It is the centralized optimum, except where that cannot be proven.
    refined
        Whether the gain comes from a nonconvex search.
    """

    status: DesignStatus
    message: str
    _asked: Request | None  # None for a job of a sweep whose arguments were wrong
    bound: float | None = None
    norm: float | None = None
    gap: float | None = None
    lower_bound: float | None = None
    refined: bool = False
    diagnosis: Diagnosis | None = None
    backend: str = ""
    seconds: float = 0.0
    _evidence: Result | None = None

    def __bool__(self) -> bool:
        return self.status == DesignStatus.CERTIFIED

    @property
    def _request(self) -> Request:
        if self._asked is None:
            raise NoResultError(self.message)
        return self._asked

    @property
    def _certified(self) -> Result:
        if not self or self._evidence is None or self._evidence.K is None:
            raise NoResultError(f"There is no gain, because the design is {self.status}. {self.message}")
        return self._evidence

    @property
    def method(self) -> str:
        """The name of the method that was used."""
        return self._asked.method.name if self._asked else ""

    @property
    def objective(self) -> str:
        """``"hinf"``, ``"h2"`` or ``"stabilize"``."""
        return self._asked.objective.name if self._asked else ""

    @property
    def plant(self) -> Plant:
        """The plant; of a polytope, the first vertex."""
        return self._request.box or self._request.plant

    @property
    def worst_case(self) -> dict[str, float] | None:
        """For a plant with intervals, their values at which ``norm`` is taken, or at which a requirement breaks."""
        box, cases = self._request.box, self._evidence.cases if self._evidence is not None else ()
        return box.box.point(cases[0]) if box and cases else None

    @cached_property
    def largest_loss(self) -> float | None:
        """The share of lost packets up to which the loop stays stable in the mean square. It is computed, not proven.

        It is None unless this is a plain gain on a network, for one discrete plant.
        """
        with one_thread():
            return loss_stood(result_of(self))

    @property
    def network(self) -> Network | None:
        """The network, or None if there is no pattern."""
        return self._request.network

    @property
    def K(self) -> Matrix:
        """The gain of u = +Kx or u = +Ky, with exact zeros outside the pattern. A large sparse design's is sparse."""
        if self._certified.request.order:
            raise NoResultError("This controller has states, so it is no static gain. Use design.controller.")
        return self._certified.gain.copy()

    @property
    def controller(self) -> "StateSpace | Controller":
        """From y to u, with ``A``, ``B``, ``C`` and ``D``. Where python-control is installed, a ``StateSpace``."""
        request = self._request
        K = request.feedback_part(dense(self._certified.gain)).copy()
        controller = Controller.of_gain(K, request.order, request.plant.dt)
        try:
            return controller.as_statespace()
        except MissingDependencyError:
            return controller

    @property
    def values(self) -> dict[str, Any]:
        """The controller's numbers by name: its variables; Kp, Ki, Kr, Kd and Tf; or K, whose links may be late."""
        request = self._request
        values = request.controller.values(self._certified.gain.copy(), request.plant, request.graph)
        return {
            name: dense(each) if sp.issparse(each) and not request.is_large else each for name, each in values.items()
        }

    @cached_property
    def goals(self) -> Outcomes:
        """For each goal: what was ``asked``, what is ``proven``, and the true ``value``."""
        return outcomes(result_of(self))

    @property
    def route(self) -> Route:
        """The steps that ran, each with its ``name``, ``seconds`` and ``outcome``. A saved design has none."""
        return Route(self._evidence.route if self._evidence is not None else ())

    @property
    def marginal_modes(self) -> tuple[complex, ...]:
        """The poles on the stability boundary that ``marginal_modes="keep"`` has left alone."""
        return self._request.left_alone(self._certified.gain)

    @cached_property
    def gain_norm(self) -> float | None:
        """The spectral norm of K; of a controller with states, its peak over frequency without integrators."""
        return self._request.size_of(self._certified.gain) if self else None

    @cached_property
    def fastest_pole(self) -> float | None:
        """The largest magnitude of a closed-loop pole, in radians per unit of time; None for a large sparse design."""
        if not self or self._request.is_large:
            return None
        is_line = (np.abs(poles := self.poles) < DEAD) & bool(self.network and self.network.delay)
        return fastest(poles if is_line.all() else poles[~is_line], self.plant.dt)

    @property
    def K_negative_feedback(self) -> Matrix:
        """−K, for tools that write u = −Kx, such as python-control and MATLAB."""
        return 0.0 - self.K if not sp.issparse(self.K) else -self.K

    @property
    def P(self) -> Array | LinearOperator:
        """A Lyapunov matrix in the user's coordinates, with the controller's states last; over vertices, the first's.

        For a large sparse design it is a SciPy ``LinearOperator``.
        """
        result, n = self._certified, self.plant.states
        if found := lyapunov_matrices(result):
            return aslinearoperator(found[0]) if self._request.is_large else found[0]
        solve = symmetric_lu(sp.csr_array(result.certificate.proven[0].finding.evidence[0].lyapunov(self.bound))).solve
        return LinearOperator((n, n), matvec=solve, rmatvec=solve, dtype=float)

    @property
    def poles(self) -> Array:
        """The poles of the closed loop."""
        return poles_of(dense(loop_of(self._request.gain_plant, self._certified.gain).A))

    @cached_property
    def _laws(self) -> Laws:
        return Laws(self._request, self._certified.gain)

    def law(self, agent: Hashable) -> "dict[Hashable, Array] | StateSpace | Controller":
        """One agent's share of the controller.

        Parameters
        ----------
        agent
            One of ``network.agents``.

        Returns
        -------
        dict or StateSpace
            Of a static gain, the blocks K_ij of uᵢ = Σ K_ij·x_j (or y_j), by the label of each agent j that it reads.
            Of a controller with states, a system from those agents' present signals, in their order, to its inputs.
            Its signals have names such as ``x[3]`` and ``u[1]``, by their numbers in the plant. With ``Tracking``,
            their setpoints follow, as ``r[0]``.

        Examples
        --------
        >>> import lmikit as lk, numpy as np, networkx as nx
        >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
        >>> list(lk.synthesize(plant, nx.path_graph(["left", "right"])).law("left"))
        ['left', 'right']
        >>> late = lk.Network(nx.path_graph(["left", "right"]), delay=1)
        >>> lk.synthesize(plant, late, objective="h2").law("left").D.shape
        (1, 2)
        """
        order, network = self._certified.request.order, self.network
        if network is None or agent not in network.agents:
            raise InputError(f"{agent!r} is not an agent of this design's network. Use one of design.network.agents.")
        law = self._laws.of(network.agents.index(agent))
        if not order:
            return {j: law.system.D[:, [sender == j for sender in law.senders]] for j in dict.fromkeys(law.senders)}
        if self._laws.drift(law):
            warnings.warn(
                "This law has unstable states, of which other agents keep copies. Those would drift apart, so run "
                "design.controller in one place.",
                stacklevel=2,
            )
        if not law.system.D.size:  # python-control has no system without inputs or outputs
            return law.system
        reads = [*(f"{self._laws.reads}[{k}]" for k in law.signals), *(f"r[{k}]" for k in law.setpoints)]
        names = reads, [f"u[{k}]" for k in law.inputs]
        try:
            return import_extra("control", "control").ss(law.system.as_statespace(), inputs=names[0], outputs=names[1])
        except MissingDependencyError:
            return law.system

    @cached_property
    def margins(self) -> InputMargins:
        """At each input, with the other loops closed: the ``gain``, ``phase`` and ``delay`` that the loop can stand.

        They are computed from the frequency response, and are not part of the certificate. ``lk.Margins`` is the goal
        that proves some. Over a polytope, they are the least of its vertices.
        """
        with one_thread():
            return margins_of(self._request, self._certified.gain)

    def discretize(self, dt: float, *, time_limit: float | None = None) -> "Design":
        """Carry a continuous design over to a sample time, and certify it on ``plant.discretize(dt)``.

        A static gain stays as it is, and a controller with states is sampled so that it keeps its pattern. If the loop
        is then stable but misses a goal, a search moves on from there.

        Parameters
        ----------
        dt
            The sample time.
        time_limit
            In seconds, for the checks and that search.

        Returns
        -------
        Design
            A new one. If it is not certified, its message names a shorter sample time with which it is.

        Examples
        --------
        >>> import lmikit as lk
        >>> design = lk.synthesize(lk.Plant.from_weights([[1.0]], [[1.0]], Q=1, R=1, dt=0), objective="h2")
        >>> print(design.discretize(0.1).status, design.discretize(5).status)
        certified infeasible
        """
        clock, dt = Clock(time_limit), as_number(dt, "dt", least=0, exclusive=True)
        if self._certified.request.plant.dt:
            raise InputError(
                f"The design is already discrete, with dt={self.plant.dt:g}. For another sample time, start from the "
                "continuous plant."
            )
        with within_memory("The sampled design"), one_thread():
            return finish(discretized(result_of(self), dt, Run(None, clock)), clock, "the sampling and its check")

    def simulate(
        self, times: Any = None, setpoints: Any = None, w: Any = None, x0: Any = None, limits: Any = None,
        *, plant: Plant | None = None, seed: int = 0,
    ) -> Simulation:  # fmt: skip
        """Run the closed loop as the agents' code would, from a controller at rest.

        Parameters
        ----------
        times
            Rising times, which in discrete time are whole samples apart; or a duration. By default, the loop settles.
        setpoints, w
            One row for all times, or a row for each. With ``Tracking``, there is a setpoint for each tracked output.
            Otherwise there is one for each signal that the controller reads, and it acts on their differences.
        x0
            The plant's first state. It is zero by default, as are the setpoints and w.
        limits
            The largest size of each input, or one for all. The inputs are clipped, and the integrals do not wind up.
            The certificate speaks of the loop without limits.
        plant
            Another plant to run it on. The default is the design's own, its first vertex, or its worst case.
        seed
            It decides which packets a lossy network loses.

        Returns
        -------
        Simulation
            It has ``t``, ``x``, ``y``, ``u``, ``z`` and ``r``, with a row for each time.

        Examples
        --------
        >>> import lmikit as lk
        >>> plant = lk.Plant.from_weights([[0.9]], [[0.1]], Q=1, R=1, dt=1)
        >>> design = lk.synthesize(plant, objective="h2", require=[lk.Tracking(settling=20, overshoot=0.05)])
        >>> print(design.simulate(300, setpoints=[3], limits=4).y[-1].round(2))
        [3.]
        """
        with within_memory("The run"), one_thread():
            return simulate(self._request, self._certified.gain, times, setpoints, w, x0, limits, plant, seed)

    def save_proof(self, path: PathLike) -> Path:
        """Write a file from which ``lmikit verify`` proves this design's claims, with no solver and no rounding.

        It covers the pattern, stability, the norms and the pole regions. It names whatever else was asked.

        Parameters
        ----------
        path
            The JSON file.

        Returns
        -------
        Path
            That of the file, which the checker has accepted.

        Examples
        --------
        >>> import lmikit as lk
        >>> plant = lk.Plant.from_weights([[1]], [[1]], Q=1, R=1, dt=0)
        >>> lk.synthesize(plant, objective="h2").save_proof("proof.json").name
        'proof.json'
        """
        with within_memory("The proof"), one_thread():
            return write_proof(path, *proof_of(self._certified))

    def closed_loop(self) -> "StateSpace":
        """The loop from w to z as a ``control.StateSpace``.

        Returns
        -------
        StateSpace
            It needs python-control.

        Examples
        --------
        >>> import lmikit as lk, numpy as np
        >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
        >>> design = lk.synthesize(plant, objective="h2")
        >>> design.closed_loop().nstates
        2
        """
        return loop_of(self._request.gain_plant, self._certified.gain).as_statespace()

    def summary(self) -> dict[str, str | float | None]:
        """The fields that are plain numbers or text.

        Returns
        -------
        dict
            By the names of the attributes.

        Examples
        --------
        >>> import lmikit as lk, numpy as np
        >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
        >>> design = lk.synthesize(plant, objective="h2")
        >>> design.summary()["objective"]
        'h2'
        """
        names = "status", "method", "objective", *_NUMBERS, "refined", "backend", "seconds", "message"
        return {name: getattr(self, name) for name in names}

    def _rows(self) -> list[tuple[str, str]]:
        fields, goals = list(self.summary().items()), self._asked.required if self._asked else ()
        margins = self.margins.headline() if has_quick_margins(self) else None
        first, figures, rest = fields[:3], fields[3 : 3 + len(_NUMBERS)], fields[3 + len(_NUMBERS) :]
        shown = dict([*first, ("required", ", ".join(map(str, goals))), *figures, ("margins", margins), *rest])
        if self._asked and self._asked.box and self._evidence is not None and self._evidence.cases:
            shown["worst_case"] = self._asked.box.named(self._evidence.cases[0])
        shown |= {"gap": None, "refined": "yes" if self.refined else None, "seconds": f"{self.seconds:.3g}"}
        return [(name.replace("_", " "), cell(value)) for name, value in shown.items() if value not in (None, "")]

    def __repr__(self) -> str:
        bound = f", bound {self.bound:.6g}" if self.bound else ""
        return f"<Design: {self.status}, {self.method}, {self.objective}{bound}>"

    def __str__(self) -> str:
        goals = f"\n\n{self.goals}" if self._asked and self._asked.required else ""
        return printable("\n".join(f"{name:<14}{value}" for name, value in self._rows()) + goals)

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=False)


def publish(result: Result, seconds: float = 0.0) -> Design:
    """Make the design that a user gets, whose proof must be for its own request. Only here do causes become words."""
    result = answering(result.request, result)
    fields = {name: getattr(result, name) for name in ("bound", "norm", *_SHARED)}
    method = replace(result.request.method, function=None, condition=None)  # code does not pickle
    request = replace(result.request.at(result.cases) if result.cases else result.request, method=method)
    evidence = replace(result, request=request)
    return Design(result.status, result.message, request, **fields, seconds=seconds, _evidence=evidence)


def finish(result: Result, clock: Clock, last_step: str | None = None) -> Design:
    """Publish a result. The time that its route does not account for is that of the last step, if one is named."""
    if last_step is not None:
        seconds = clock.elapsed - sum(leg.seconds for leg in result.route)
        result = replace(result, route=(*result.route, Leg(last_step, seconds, result.headline)))
    if result.gap is not None and result.gap > settings.ACCURACY:
        result = result.with_remark(Reason.ABOVE_OPTIMUM(percent=100 * result.gap))
    return publish(result.with_remark(Reason.CUT_SHORT()) if clock.has_cut_short else result, clock.elapsed)


def result_of(design: Design) -> Result:
    """The way back, for whatever stores, draws or checks a design."""
    request, evidence = design._request, design._evidence  # noqa: SLF001
    fields = {name: getattr(design, name) for name in _SHARED}
    fields |= {name: getattr(evidence, name) for name in ("proof", "nearest", "cases") if evidence is not None}
    return Result(design.status, request, (Reason.QUOTED(text=design.message),), **fields)


def has_quick_margins(design: Design) -> bool:
    if not design or (request := result_of(design).request).links:
        return False
    return sum(plant.states for plant in request.gain_plants) <= REPORTED_STATES


def unwrapped(given: object) -> object:
    """The result of a design, which must be certified. Anything else stays as it is."""
    return given._certified if isinstance(given, Design) else given  # noqa: SLF001


class Designs(Tabulated[str, Design]):
    """Designs by name, as ``compare`` and ``sweep`` return them. It prints as a table."""

    def __init__(self, designs: Mapping[str, Design], heading: str = "method") -> None:
        self._entries, self._heading = dict(designs), heading

    def _rows(self) -> list[tuple[str, ...]]:
        fields = ((name, d.status, d.bound, d.norm, d.gain_norm, f"{d.seconds:.2f}") for name, d in self.items())
        rows = [tuple(map(cell, row)) for row in fields]
        return [(self._heading, "status", "bound", "norm", "gain", "seconds"), *rows]
