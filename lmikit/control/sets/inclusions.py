"""Certificates that a gain lies in one of the paper's sets, and the maps between them that its proofs construct."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, cast

import networkx as nx
import numpy as np

from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.check.structure import pattern_violation
from lmikit.control.methods import METHODS
from lmikit.control.request import Request
from lmikit.control.systems.cliques import Dilation
from lmikit.control.systems.network import neighbouring_states
from lmikit.control.templates import nonconvex
from lmikit.control.templates.vertex import Setup, Unknowns
from lmikit.errors import InputError, NoResultError, require_choice
from lmikit.model import Assignment, Constraint, Expression, he, strict
from lmikit.support.blocks import invert_blocks
from lmikit.support.matrices import Array, Matrix, dense

Matrices: TypeAlias = dict[str, Any]  # arrays, and numbers for ε, ρ and η
Map: TypeAlias = Callable[[Matrices, Request], Matrices]

NONCONVEX = ("clique_nonconvex", "clique_ext_nonconvex")  # Lemma 10; Lemmas 6 and 11
SETS = (*METHODS, *NONCONVEX, "all")


def _by_clique(dilation: Dilation, M: Array) -> Array:
    return np.asarray(dense(dilation.state_blocks) * dense(dilation.Ex @ M @ dilation.Ex.T))


@dataclass(frozen=True, eq=False)
class Certificate:
    """Matrices that put the gain ``K`` in a set, in the user's coordinates. Index it by their names.

    - For ``diag``, ``clique``, ``centralized``, ``all``: ``Q``.
    - For ``ext``, ``clique_ext``, ``invariant``: ``G``, ``Q``; in continuous time ``epsilon``.
    - For ``clique_nonconvex``: ``P~``, and ``X`` = ``P`` = EᵀP̃E.
    - For ``clique_ext_nonconvex``: ``X``, ``P``.
    - For dilated ``clique``, ``clique_ext``: ``G~``, ``Q~``, ``Z~``, ``rho``, ``eta``.

    A slack method in continuous time may have ``Q`` alone, which stands for its limit ε → 0.
    """

    method: str
    K: Array
    matrices: Mapping[str, Any]
    _request: Request = field(repr=False)

    def __getitem__(self, name: str) -> Matrix:
        return self.matrices[name]

    @property
    def form(self) -> str:
        """``"dilated"`` or ``"reduced"``."""
        return "dilated" if "Q~" in self.matrices else "reduced"

    @property
    def gamma(self) -> float | None:
        """The H∞ level that it proves, or None for stability alone."""
        return self._request.level

    @property
    def _is_own(self) -> bool:
        return not self._request.method.is_built_in and self.method == self._request.method.name

    def holds(self) -> bool:
        """Check the set's patterns, and prove its inequalities, round-off included. No solver is involved.

        Returns
        -------
        bool
            True only if all is proven.

        Examples
        --------
        >>> import lmikit as lk, numpy as np, networkx as nx
        >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
        >>> certificate = lk.contains(plant, nx.path_graph(2), -np.eye(2), method="clique").certificate
        >>> certificate.holds()
        True
        """
        if self.method != "centralized" and pattern_violation(self._request, self.K):
            return False
        known = Assignment()
        return self._has_structure() and known.satisfies(self._inequalities(known))

    def _has_structure(self) -> bool:
        request, network, m = self._request, self._request.graph, self.matrices

        def within(matrix: Array, pattern: Matrix) -> bool:
            return not matrix[dense(pattern) == 0].any()

        def near(one: Array, other: Array) -> bool:
            return bool(np.abs(one - other).max(initial=0) <= 1e-8 * np.abs(one).max(initial=0))

        if self._is_own:  # that its variables and constraints allow this G was checked by the solve
            return within(m.get("G", m["Q"]), request.slack_pattern)
        if self.form == "dilated":
            dilation, G = network.dilation, m["G~"]
            gain = dense(dilation.input_average @ m["Z~"] @ np.linalg.solve(G, dense(dilation.Ex)))
            hidden = near(G @ dilation.Ex, dilation.Ex @ dilation.state_average @ G @ dilation.Ex)
            in_blocks = within(G, dilation.state_blocks) and within(m["Z~"], dilation.gain_blocks)
            return in_blocks and hidden and near(self.K, gain)
        if self.method == "clique_nonconvex":
            return within(m["P~"], network.dilation.state_blocks) and near(m["P"], network.E.T @ m["P~"] @ network.E)
        if self.method == "clique_ext_nonconvex":
            return within(m["X"], neighbouring_states(network))
        return self.method in ("all", "centralized") or within(m.get("G", m["Q"]), network.slack_pattern(self.method))

    def _inequalities(self, known: Assignment) -> list[Constraint]:
        request, m, network = self._request, self.matrices, self._request.graph

        def given(name: str, *, is_symmetric: bool = True) -> Expression:
            return known.variable(name, m[name], is_symmetric=is_symmetric)

        if self.method in NONCONVEX and not self._is_own:
            main = nonconvex.inequality(request.plant, self.K, given("X", is_symmetric=False), given("P"), self.gamma)
            return [strict(main << 0), *([strict(given("P~") >> 0)] if "P~" in m else [])]
        setup, side = Setup(Coordinates.unchanged(request.plant), m.get("epsilon")), []
        slack = ("G" in m or "G~" in m) and self.method != "clique" and (bool(request.plant.dt) or "epsilon" in m)
        if self.form == "dilated":
            G, Z, eta = given("G~", is_symmetric=not slack), given("Z~", is_symmetric=False), given("eta")
            unknowns, plant = Unknowns(G, Z, slack, U=network.U), network.dilate(request.plant)
            V = dense(network.dilation.V)  # off the null space of Eᵀ, the η constraint is the hidden equality
            side = [strict(V.T @ he(G) @ V >> eta * (V.T @ V)), eta > 0]
        else:
            G = given("G" if slack else "Q", is_symmetric=not slack)
            unknowns, plant = Unknowns(G, cast("Expression", self.K @ G), slack), request.plant
            if self.method == "clique_ext" and not self._is_own:
                V, dilated = network.dilation.V, known.variable("G~", self._dilated_slack())
                side = [strict(V.T @ he(dilated) @ V >> 0)]
        return side + request.goals.compose(unknowns, [plant], setup, given=given).constraints

    def _with(self, method: str, matrices: Mapping[str, Any]) -> "Certificate":
        return replace(self, method=method, matrices=matrices)

    def _dilated_slack(self) -> Array:
        dilation, G = self._request.graph.dilation, self.matrices.get("G", self.matrices["Q"])
        return _by_clique(dilation, G * dilation.state_copies)

    def dilated(self) -> "Certificate":
        """The certificate of the LMI as printed: G̃_k = (GΔ)[C_k, C_k], Q̃ = EQEᵀ + U, and ρ large enough.

        Returns
        -------
        Certificate
            For the same gain.

        Examples
        --------
        >>> import lmikit as lk, numpy as np, networkx as nx
        >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
        >>> certificate = lk.contains(plant, nx.path_graph(2), -np.eye(2), method="clique").certificate
        >>> certificate.dilated().form
        'dilated'
        """
        if self._is_own or self.method not in ("clique", "clique_ext"):
            raise InputError(f"Only clique and clique_ext have a dilated form. Map {self.method} there with .into().")
        if self.form == "dilated":
            return self
        dilation, m, G_dilated = self._request.graph.dilation, self.matrices, self._dilated_slack()
        Ex, Eu, blocks, V = (dense(M) for M in (dilation.Ex, dilation.Eu, dilation.gain_blocks, dilation.V))
        Z = dilation.input_copies[:, None] * (self.K @ m.get("G", m["Q"])) * dilation.state_copies
        size, basis = float(np.linalg.eigvalsh(m["Q"]).mean()), np.linalg.qr(V)[0]
        lifted = {
            "G~": G_dilated,
            "Q~": Ex @ m["Q"] @ Ex.T + size * dense(dilation.U) if "G" in m else G_dilated,
            "Z~": blocks * (Eu @ (Z / np.maximum(Eu.T @ blocks @ Ex, 1)) @ Ex.T),
            "eta": float(np.linalg.eigvalsh(basis.T @ (G_dilated + G_dilated.T) @ basis)[0]) / 2 if V.size else 1.0,
            **({"epsilon": m["epsilon"]} if "epsilon" in m else {}),
        }
        for power in range(60):
            if (candidate := self._with(self.method, {**lifted, "rho": -size * 2.0**power})).holds():
                return candidate
        raise NoResultError("The certificate is too near its boundary for any ρ to make the dilated LMI hold.")

    def reduced(self) -> "Certificate":
        """The certificate of the reduced LMI: G = Δ⁻¹EᵀG̃EΔ⁻¹, and Q likewise.

        Returns
        -------
        Certificate
            For the same gain.

        Examples
        --------
        >>> import lmikit as lk, numpy as np, networkx as nx
        >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
        >>> certificate = lk.contains(plant, nx.path_graph(2), -np.eye(2), method="clique").certificate
        >>> certificate.dilated().reduced().form
        'reduced'
        """
        if self.form == "reduced":
            return self
        network, m = self._request.graph, self.matrices
        average = network.dilation.state_average
        G, Q = (dense(average @ m[name] @ average.T) for name in ("G~", "Q~"))
        G = G * dense(network.slack_pattern(self.method))
        if self.method == "clique" or not (self._request.plant.dt or "epsilon" in m):
            return self._with(self.method, {"Q": G})
        return self._with(self.method, {"G": G, "Q": Q, **({"epsilon": m["epsilon"]} if "epsilon" in m else {})})

    def into(self, method: str) -> "Certificate":
        """The certificate of the same gain in a larger set.

        Parameters
        ----------
        method
            The name of that set.

        Returns
        -------
        Certificate
            For the same gain.

        Examples
        --------
        >>> import lmikit as lk, numpy as np, networkx as nx
        >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
        >>> certificate = lk.contains(plant, nx.path_graph(2), -np.eye(2), method="clique").certificate
        >>> certificate.into("clique_ext").holds()
        True
        """
        require_choice("set", method, SETS)
        if self._is_own and method in ("all", "centralized"):
            return self._with(method, {"Q": self["Q"]})
        maps = _MAPS.subgraph(SETS if not self._request.graph.directed else [s for s in SETS if "clique" not in s])
        if self._is_own or method not in maps or not nx.has_path(maps, self.method, method):
            raise InputError(f"{self.method} does not lie within {method}. Use lk.contains to test the gain there.")
        certificate = self.reduced()
        for source, target in nx.utils.pairwise(nx.shortest_path(maps, self.method, method)):
            certificate = self._with(target, _INCLUSIONS[source][target](dict(certificate.matrices), self._request))
        return certificate


def _slack_equal_to_Q(m: Matrices, request: Request) -> Matrices:
    return {"G": m["Q"], "Q": m["Q"]} if request.plant.dt else m


def _only(*names: str) -> Map:
    return lambda m, _request: {name: m[name] for name in names or m}


def _inverse(m: Matrices, request: Request, name: str) -> Array:
    if not request.plant.dt:
        raise InputError("The nonconvex sets are defined in discrete time only. Use Plant.discretize.")
    return dense(invert_blocks(m[name]))


def _inverse_by_clique(m: Matrices, request: Request) -> Matrices:
    P, dilation = _inverse(m, request, "Q"), request.graph.dilation
    return {"X": P, "P": P, "P~": _by_clique(dilation, P / dilation.state_copies)}


def _inverse_slack(m: Matrices, request: Request) -> Matrices:
    X = _inverse(m, request, "G")
    return {"X": X, "P": X.T @ m["Q"] @ X}


def _lyapunov_of_X(m: Matrices, request: Request) -> Matrices:
    G = _inverse(m, request, "X")
    return {"Q": G.T @ m["P"] @ G}


_INCLUSIONS: dict[str, dict[str, Map]] = {
    "diag": {"ext": _slack_equal_to_Q, "clique": _only()},
    "ext": {"clique_ext": _only(), "invariant": _only()},
    "clique": {"clique_ext": _slack_equal_to_Q, "clique_nonconvex": _inverse_by_clique},
    "clique_ext": {"invariant": _only(), "all": _only("Q"), "clique_ext_nonconvex": _inverse_slack},
    "clique_nonconvex": {"clique_ext_nonconvex": _only("X", "P")},
    "clique_ext_nonconvex": {"all": _lyapunov_of_X},
    "invariant": {"all": _only("Q")},
    "all": {"centralized": _only()},
}
_MAPS = nx.DiGraph({source: list(targets) for source, targets in _INCLUSIONS.items()})
