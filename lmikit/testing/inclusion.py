"""Test that one method's set of gains lies within another's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from lmikit.control.entry_points import certify, synthesize
from lmikit.control.goals import H2
from lmikit.control.methods import MethodLike, recipe_of
from lmikit.control.request import Run
from lmikit.control.request.arguments import make_request
from lmikit.control.sets.membership import by_condition, contains
from lmikit.control.starts.condition import proposed_gain
from lmikit.control.systems.feedback import changed
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Plant
from lmikit.errors import InputError, require_choice
from lmikit.model import Status
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array, dense
from lmikit.testing import strategies
from lmikit.testing.hunt import Refuted, as_code, hunt

LEVEL = 1.005  # beside the smaller set's optimum, at which the gain is looked for in the larger one
LEAST_SHARE = 0.5  # of the examples, that must be feasible and decided
HALVINGS = 6  # of the way to the edge of stability
BEYOND = 1.3  # times that way, up to which an unsound condition may hold
LEAST_RADIUS = 0.05  # so that a deadbeat loop is not scaled without end


def _harder(plants: Sequence[Plant], K: Array, share: float) -> list[Plant]:
    """Scale or shift the loops with this gain by a share of the way to the edge of stability."""
    poles = np.concatenate([np.linalg.eigvals(dense(each.A + each.B @ K)) for each in plants])
    if not plants[0].dt:
        return [changed(each, A=dense(each.A) - share * poles.real.max() * np.eye(each.states)) for each in plants]
    factor = 1 + share * (1 / max(np.abs(poles).max(), LEAST_RADIUS) - 1)
    return [changed(each, A=factor * each.A, B=factor * each.B) for each in plants]


@dataclass(frozen=True)
class _Example:
    small: MethodLike
    large: MethodLike
    plants: list[Plant]
    network: Network

    def _is_in_small(self, plants: list[Plant], K: Array, gamma: float | None) -> bool:
        """A condition is asked by itself, since an unsound one holds gains that break what it claims."""
        request = make_request(
            plants, self.network, objective="hinf" if gamma else "stabilize", method=self.small, gamma=gamma
        )
        if (condition := request.method.condition) is None:
            return bool(contains(plants, self.network, K, method=self.small, gamma=gamma).member)
        return condition.can_fix_gain and bool(by_condition(request, K, Run(None, Clock())).member)

    def _is_in_large(self, plants: list[Plant], K: Array, level: float | None, objective: str) -> bool:
        if objective == "h2":
            design = certify(plants, self.network, K, objective=H2(below=level))
            member, message = {"certified": True, "infeasible": False}.get(design.status), design.message
        else:
            found = contains(plants, self.network, K, method=self.large, gamma=level)
            member, message = found.member, found.message
        if member is False:
            raise Refuted(
                f"A gain of {_name(self.small)} is not in {_name(self.large)}. {message} The counterexample has "
                f"{plants[0].states} states and {len(self.network.agents)} agents, with gamma={level}:\n"
                f"plant = {as_code(plants if len(plants) > 1 else plants[0])}\nnetwork = {as_code(self.network)}\n"
                f"K = {K.tolist()}"
            )
        return bool(member)

    def _proposal(self, objective: str) -> tuple[Array, float | None] | str:
        """Find a gain in the smaller set with a level that it meets there, or else the reason why there is none."""
        request = make_request(self.plants, self.network, objective=objective, method=self.small)
        if (condition := request.method.condition) is None:
            if not (design := synthesize(self.plants, self.network, objective=objective, method=self.small)):
                return str(design.status)
            K, level = dense(design.K), design.bound and LEVEL * design.bound
            return (K, level) if objective == "h2" or self._is_in_small(self.plants, K, level) else "undecided"
        if request.has_norm and not condition.has_bound:
            return "without a claim"
        if (solution := condition.problem.solve()).status != Status.OPTIMAL:
            return str(solution.status)
        claim, gain = condition.claim(solution) if request.has_norm else None, proposed_gain(request, solution)
        return "undecided" if gain is None else (gain, claim and LEVEL * claim)

    def _at_the_edge(self, K: Array) -> list[Plant]:
        """Make the plants as hard as they can be with this gain still in the smaller set."""
        low, high = 0.0, BEYOND
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._is_in_small(_harder(self.plants, K, middle), K, None) else (low, middle)
        return _harder(self.plants, K, low)

    def outcome(self, objective: str) -> str:
        """A norm is tested at its optimum, which is the edge of the set. For stability, the plants move there."""
        if isinstance(proposal := self._proposal(objective), str):
            return proposal
        K, level = proposal
        is_member = self._is_in_large(self.plants, K, level, objective)
        if objective == "stabilize":
            is_member |= self._is_in_large(self._at_the_edge(K), K, None, objective)
        return "feasible" if is_member else "undecided"


def _name(method: MethodLike) -> str:
    return method if isinstance(method, str) else recipe_of(method).name


def check_inclusion(
    small: MethodLike,
    large: MethodLike,
    *,
    examples: int = 25,
    systems: st.SearchStrategy[tuple[Plant | Sequence[Plant], Network]] | None = None,
    objective: str = "hinf",
) -> None:
    """Look for a gain of one method that another cannot certify. The examples are the same in each run.

    Each example gets a stabilizing and an H∞ design by ``small``. ``contains`` must find both gains in ``large``:
    the second at its optimal level, and the first also for the hardest plant at which ``small`` still holds it.

    Parameters
    ----------
    small, large
        Methods as for ``synthesize``. ``large`` may be any set of ``contains``, and ``"all"`` tests soundness.
    examples
        How many pairs of a plant and a network are drawn.
    systems
        The strategy that draws them. The default is ``systems()``, which is in discrete time. A list of plants is a
        polytope.
    objective
        The norm that a ``Condition`` bounds. ``"h2"`` needs ``large="all"``, and ``"stabilize"`` tests no norm.

    Returns
    -------
    None
        It returns only if no counterexample was found.

    Raises
    ------
    AssertionError
        With a small counterexample as code; or if fewer than half of the designs were feasible and decided.

    Examples
    --------
    >>> from lmikit.testing import check_inclusion
    >>> check_inclusion("diag", "ext", examples=3)
    """
    require_choice("objective", objective, ("hinf", "h2", "stabilize"))
    if objective == "h2" and large != "all":
        raise InputError(
            'The sets of gains have no H2 version. Test soundness with large="all", or use check_implication.'
        )

    def examine(system: tuple[Plant | Sequence[Plant], Network]) -> list[str]:
        plants = [system[0]] if isinstance(system[0], Plant) else list(system[0])
        objectives = dict.fromkeys(("stabilize", objective) if plants[0].has_norm else ("stabilize",))
        return list(map(_Example(small, large, plants, system[1]).outcome, objectives))

    counts, names = (
        hunt(strategies.systems() if systems is None else systems, examine, examples),
        (_name(small), _name(large)),
    )
    del counts["without a claim"]
    if not counts["feasible"] or counts["feasible"] < LEAST_SHARE * counts.total():
        raise AssertionError(
            f"Too few examples were feasible to show that {names[0]} lies in {names[1]}: {counts['feasible']} of "
            f"{counts.total()} designs, with {counts['infeasible']} infeasible and {counts['undecided']} undecided. "
            "Draw easier ones, such as by systems=lmikit.testing.systems(margin=0.9)."
        )
