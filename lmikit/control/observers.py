"""Distributed observers. The error of one is the transposed loop of a state feedback for the dual plant."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from lmikit.backend import Backend
from lmikit.console import printable
from lmikit.control.design import Design, result_of
from lmikit.control.entry_points import synthesize
from lmikit.control.handover.proof_file import proof_of
from lmikit.control.request import DesignStatus
from lmikit.control.request.arguments import Pattern
from lmikit.control.systems import Network, Plant
from lmikit.control.systems.network import on_measurements, require_fit, with_graph
from lmikit.control.systems.regions import format_pole
from lmikit.errors import InputError, NoResultError
from lmikit.support.display import cell, html_table
from lmikit.support.files import PathLike
from lmikit.support.matrices import Array, Matrix, as_matrix, dense, format_shape, identity
from lmikit.support.progress import Progress
from lmikit.support.proof_files import write_proof
from lmikit.support.threads import one_thread

_WORDS = {"the LQR gain": "Kalman's gain", "controller": "observer", "The closed loop": "The error", "K = 0": "L = 0"}
_DUAL = {"A": "A", "B": "Cy", "Bw": "C", "C": "Bw", "D": "Dyw"}  # each matrix of the dual is this one, transposed


def _signed(name: str, M: Any) -> Any:
    """Transpose a matrix to or from the dual, whose signs make its gain Lᵀ."""
    return -M.T if name in ("B", "D") else M.T


def plant_of(dual: Plant, B: Matrix, Dyu: Matrix | None) -> Plant:
    """Go back from the dual, which lacks these two matrices."""
    return Plant(B=B, Dyu=Dyu, dt=dual.dt, **{own: _signed(name, getattr(dual, name)) for name, own in _DUAL.items()})


def _dual_plant(plant: Plant) -> Plant:
    if type(plant) is not Plant:
        raise InputError("An observer runs a copy of one plant, so it takes no intervals and no vertices. Give one.")
    if not abs(plant.Cy).sum():
        raise InputError("An observer needs y = Cy·x + Dyw·w. Give the plant Cy, which files may call C2.")
    matrices = {name: _signed(name, getattr(plant, own)) for name, own in _DUAL.items()}
    return Plant(**matrices | ({} if plant.C.shape[0] else {"Bw": identity(plant.states)}), dt=plant.dt)


def _dual_network(network: Pattern, plant: Plant) -> Network | None:
    if network is None or not isinstance(network, Network | nx.Graph):
        shape = plant.states, plant.measurements
        if network is not None and (mask := as_matrix(network, "The mask")).shape != shape:
            raise InputError(f"The mask is {format_shape(mask.shape)}, but L is {format_shape(shape)}. Mend it.")
        return None if network is None else Network.from_mask(mask.T)
    network = network if isinstance(network, Network) else Network(network)
    if network.delay or network.loss:
        raise InputError("The proof for an observer does not cover a delay or a loss. Leave that out.")
    bare = Plant(plant.A, np.zeros((plant.states, sum(network.input_sizes))), dt=plant.dt, Cy=plant.Cy)
    require_fit(network, bare)
    graph = network.graph.reverse() if network.directed else network.graph
    return with_graph(network, graph, input_sizes=on_measurements(network, bare).state_sizes, measurement_sizes=None)


@dataclass(frozen=True, eq=False, repr=False)
class Observer:
    """x̂⁺ = A·x̂ + B·u + L·(y − Cy·x̂ − Dyu·u) with its certificate, or the reason why there is none.

    It is truthy if certified. In continuous time, x̂⁺ is the derivative.

    Attributes
    ----------
    plant
        The plant whose state it estimates.
    dual
        The design of the state feedback Lᵀ for the dual plant, whose certificate is also that of the observer.
    """

    plant: Plant
    dual: Design

    def __bool__(self) -> bool:
        return bool(self.dual)

    @property
    def status(self) -> DesignStatus:
        """As that of a design."""
        return self.dual.status

    @property
    def bound(self) -> float | None:
        """The certified upper bound on the norm from w to C·(x − x̂)."""
        return self.dual.bound

    @property
    def norm(self) -> float | None:
        """That norm itself."""
        return self.dual.norm

    @property
    def message(self) -> str:
        """What was checked, or why there is no observer."""
        text, diagnosis = self.dual.message, self.dual.diagnosis
        if diagnosis is not None and diagnosis.cause == "fixed_mode":
            ways = " or ".join(f"{reader!r} read {read!r}" for read, reader in diagnosis.edges[:3])
            fix = f"To free it, let agent {ways}." if ways else "Add edges."
            return printable(f"No L with this pattern moves the mode at {format_pole(diagnosis.modes[0])}. {fix}")
        for theirs, ours in _WORDS.items():
            text = text.replace(theirs, ours)
        return text

    @property
    def L(self) -> Matrix:
        """The gain, with exact zeros outside the pattern."""
        if not self:
            raise NoResultError(f"There is no gain, because the observer is {self.status}. {self.message}")
        return self.dual.K.T

    @property
    def poles(self) -> Array:
        """The poles of the error."""
        return self.dual.poles

    def save_proof(self, path: PathLike) -> Path:
        """Write a file from which ``lmikit verify`` proves this observer's claims, with no solver and no rounding.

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
        >>> plant = lk.Plant([[1]], [[1]], Bw=[[1, 0]], Cy=[[1]], Dyw=[[0, 1]], dt=1)
        >>> lk.observer(plant).save_proof("proof.json").name
        'proof.json'
        """
        L = self.L
        with one_thread():
            statement, evidence = proof_of(result_of(self.dual))
        dual = statement["plants"][0]
        plant = {own: _signed(name, np.array(dual[name])) for name, own in _DUAL.items() if name in dual}
        statement |= {"plants": [plant | {"dt": dual["dt"]}], "feedback": "observer", "controller": {"D": dense(L)}}
        for claim in (claim for claim in statement["claims"] if "reads" in claim):
            claim["reads"] = np.transpose(claim["reads"])
        for part in (part for each in evidence if each for part in each.get("parts", ())):
            part["transposed"] = not part["transposed"]
        return write_proof(path, statement, evidence)

    def _rows(self) -> list[tuple[str, str]]:
        fields = {"status": self.status, "objective": self.dual.objective, "bound": self.bound, "norm": self.norm}
        fields |= {"gain norm": self.dual.gain_norm, "fastest pole": self.dual.fastest_pole, "message": self.message}
        return [(name, cell(value)) for name, value in fields.items() if value is not None]

    def __repr__(self) -> str:
        return f"<Observer: {self.status}, {self.dual.objective}{f', bound {self.bound:.6g}' if self.bound else ''}>"

    def __str__(self) -> str:
        return printable("\n".join(f"{name:<14}{value}" for name, value in self._rows()))

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=False)


def observer(
    plant: Plant, network: Pattern = None,
    *, objective: str | None = None, refine: bool = False, gamma: float | None = None, decay_rate: float | None = None,
    pole_disk: tuple[float, float] | None = None, gain_limit: float | None = None, within: float | None = None,
    backend: str | Backend | None = None, time_limit: float | None = None, progress: Progress = False,
) -> Observer:  # fmt: skip
    """Design an estimator of the state with the network's pattern, and certify it without the solver.

    Parameters
    ----------
    plant
        A ``Plant`` with a measurement. The error that counts is C·(x − x̂), or x − x̂ if it has no C.
    network
        Block (i, j) of L is free if agent i may read agent j. It may also be a graph, a mask on L, or None.
    objective
        ``"h2"``, ``"hinf"`` or ``"stabilize"``. The default is ``"h2"`` if the plant has a disturbance. Without a
        pattern, that gives Kalman's filter; in discrete time, in the form that predicts one sample ahead.
    refine, gamma, decay_rate, pole_disk, gain_limit, within, backend, time_limit, progress
        As for ``synthesize``.

    Returns
    -------
    Observer
        It is truthy if certified. Otherwise its ``message`` says why there is none.

    Examples
    --------
    >>> import lmikit as lk
    >>> plant = lk.Plant([[1]], [[1]], Bw=[[1, 0]], Cy=[[1]], Dyw=[[0, 1]], dt=1)
    >>> lk.observer(plant).L.round(3).tolist()
    [[0.618]]
    """
    options = {name: value for name, value in locals().items() if name not in ("plant", "network", "objective")}
    dual = _dual_plant(plant)
    if not isinstance(objective, str | None):
        raise InputError('The objective of an observer is "h2", "hinf" or "stabilize". Weigh the error through C.')
    objective = objective or ("h2" if dual.has_norm else "stabilize")
    design = synthesize(dual, _dual_network(network, plant), objective=objective, **options)
    if design.diagnosis is not None and design.diagnosis.cause == "unstabilizable":
        modes = ", ".join(format_pole(mode) for mode in design.diagnosis.modes if mode.imag >= 0)
        raise InputError(f"The plant is undetectable: no measurement sees its mode at {modes}. Add a sensor to Cy.")
    return Observer(plant, design)
