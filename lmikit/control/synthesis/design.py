"""The result of a design."""

import html
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from lmikit.control.synthesis.design_lmi import Witness
from lmikit.control.synthesis.request import Request
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Plant
from lmikit.errors import InputError, NoResultError
from lmikit.support.matrices import Array, Matrix, dense, symmetric_lu


class DesignStatus(StrEnum):
    CERTIFIED = "certified"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Diagnosis:
    """Why a design is infeasible.

    Attributes
    ----------
    cause
        ``"unstabilizable"``: no gain at all meets the pole requirements. ``"fixed_mode"``: no gain with this pattern
        does. ``"infinite_norm"``: the H2 norm is infinite. ``"level"``: the method cannot reach the H∞ level.
        ``"relaxation"``: the method's LMI is infeasible, though a gain may exist.
    modes
        The poles that cannot be moved.
    edges
        Pairs (reader, read), each of which would free the first of those modes.
    """

    cause: str
    modes: tuple[complex, ...] = ()
    edges: tuple[tuple[Hashable, Hashable], ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A controller u = +Kx with its certificate, or the reason why there is none. It is truthy if certified.

    Attributes
    ----------
    status
        ``"certified"``, ``"infeasible"`` (which speaks of the method; see ``diagnosis``) or ``"undecided"``.
    bound
        The certified upper bound on the norm.
    norm
        The true closed-loop norm, computed without the solver; over vertices, the largest. It is None for
        ``"stabilize"`` and for a large sparse design.
    gap
        By what fraction ``bound`` may exceed the LMI's optimum; None where that is not known.
    lower_bound
        After refinement, the centralized optimum, which no gain can beat.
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
    _K: Matrix | None = None
    _P: tuple[Array, ...] = ()  # one for each vertex
    _witness: Witness | None = field(default=None)

    def __bool__(self) -> bool:
        return self.status == DesignStatus.CERTIFIED

    @property
    def _request(self) -> Request:
        if self._asked is None:
            raise NoResultError(self.message)
        return self._asked

    @property
    def method(self) -> str:
        return self._asked.method if self._asked else ""

    @property
    def objective(self) -> str:
        return self._asked.objective if self._asked else ""

    @property
    def plant(self) -> Plant:
        """The plant; of a robust design, the first vertex."""
        return self._request.plant

    @property
    def network(self) -> Network | None:
        return self._request.network

    @property
    def K(self) -> Matrix:
        """The gain of u = +Kx, with exact zeros outside the pattern. It is sparse for a large sparse design."""
        if not self or self._K is None:
            raise NoResultError(f"There is no gain, because the design is {self.status}. {self.message}")
        return self._K.copy()

    @property
    def K_negative_feedback(self) -> Matrix:
        """−K, for tools that write u = −Kx, such as python-control and MATLAB."""
        return 0.0 - self.K if not sp.issparse(self.K) else -self.K

    @property
    def P(self) -> Any:
        """A Lyapunov matrix in the user's coordinates; of a robust design, the first vertex's.

        For a large sparse design it would be dense, and is a SciPy ``LinearOperator`` instead.
        """
        n = self.K.shape[1]
        if self._P or self._witness is None:
            return self._P[0].copy()
        Q = next(self._witness.values[name] for name in ("Q", "Q1") if name in self._witness.values)
        solve = symmetric_lu(self._witness.setup.coordinates.user_matrix(Q)).solve
        return LinearOperator((n, n), matvec=solve, rmatvec=solve, dtype=float)

    @property
    def poles(self) -> Array:
        """The eigenvalues of A + BK."""
        return np.asarray(np.linalg.eigvals(dense(self.plant._loop(self.K).A)))

    def law(self, agent: Hashable) -> dict[Hashable, Array]:
        """The blocks K_ij of one agent's law uᵢ = Σ K_ij·x_j, by the label of each agent j that it reads."""
        K, network = self.K, self.network
        if network is None or agent not in network.agents:
            raise InputError(f"{agent!r} is not an agent of this design's network. Use one of design.network.agents.")
        rows, states = K[network._spans(network.input_sizes)[agent]], network._spans(network.state_sizes)
        read = network._reads[[network.agents.index(agent)]].indices
        neighbours = network.agents if self.method == "centralized" else [network.agents[j] for j in sorted(read)]
        return {j: dense(rows[:, states[j]]) for j in neighbours if states[j].stop > states[j].start}

    def closed_loop(self) -> Any:
        """The loop from w to z as a ``control.StateSpace``."""
        return self.plant.closed_loop(self.K)

    def summary(self) -> dict[str, Any]:
        """The fields that are plain numbers or text."""
        names = (
            "status",
            "method",
            "objective",
            "bound",
            "norm",
            "lower_bound",
            "gap",
            "refined",
            "backend",
            "seconds",
            "message",
        )
        return {name: getattr(self, name) for name in names}

    def _rows(self) -> list[tuple[str, str]]:
        shown = {
            **self.summary(),
            "gap": None,
            "refined": "yes" if self.refined else None,
            "seconds": f"{self.seconds:.3g}",
        }
        return [(name.replace("_", " "), _cell(value)) for name, value in shown.items() if value not in (None, "")]

    def __repr__(self) -> str:
        return f"<Design: {self.status}, {self.method}, {self.objective}" + (
            f", bound {self.bound:.6g}>" if self.bound else ">"
        )

    def __str__(self) -> str:
        return "\n".join(f"{name:<12}{value}" for name, value in self._rows())

    def _repr_html_(self) -> str:
        return _table(self._rows(), header=False)


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _table(rows: list[Any], *, header: bool) -> str:
    def cell(text: str, is_heading: bool) -> str:
        tag = "th" if is_heading else "td"
        return f'<{tag} style="text-align: left">{html.escape(text)}</{tag}>'

    lines = (
        "".join(cell(text, i == 0 if header else j == 0) for j, text in enumerate(row)) for i, row in enumerate(rows)
    )
    return '<table class="tex2jax_ignore mathjax_ignore">' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def text_table(rows: list[Any]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


class Designs(Mapping[str, Design]):
    """Designs by name, as ``compare`` and ``sweep`` return them. It prints as a table."""

    def __init__(self, designs: Mapping[str, Design], heading: str = "method") -> None:
        self._designs, self._heading = dict(designs), heading

    def __getitem__(self, name: str) -> Design:
        return self._designs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._designs)

    def __len__(self) -> int:
        return len(self._designs)

    def _rows(self) -> list[Any]:
        rows = [
            (str(name), str(d.status), _cell(d.bound), _cell(d.norm), f"{d.seconds:.2f}") for name, d in self.items()
        ]
        return [(self._heading, "status", "bound", "norm", "seconds"), *rows]

    def __repr__(self) -> str:
        return text_table(self._rows())

    def _repr_html_(self) -> str:
        return _table(self._rows(), header=True)
