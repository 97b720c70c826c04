"""Test that one method's set of gains lies within another's."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity, given, settings
from hypothesis import strategies as st

from lmikit.control.entry_points import synthesize
from lmikit.control.methods import MethodLike, recipe_of
from lmikit.control.sets.membership import contains
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import MATRICES, Plant
from lmikit.support.matrices import Matrix, as_count, dense
from lmikit.testing import strategies

LEVEL = 1.005  # beside the smaller set's optimum, at which the gain is looked for in the larger one
LEAST_SHARE = 0.5  # of the examples, that must be feasible and decided
SHRINKING = 40  # further examples, once a counterexample is known


class _Enough(BaseException):
    """Ends the shrinking. Hypothesis would take an ``Exception`` for one more failure."""


class _Refuted(Exception):
    pass


def _as_code(plant: Plant, network: Network, K: Matrix) -> str:
    matrices = "".join(f"    {name}={dense(getattr(plant, name)).tolist()},\n" for name in MATRICES)
    sizes = f"{list(network.state_sizes)}, {list(network.input_sizes)}"
    graph = f"np.array({dense(network.adjacency).astype(int).tolist()})"
    return (
        f"plant = lk.Plant(\n{matrices}    dt={plant.dt},\n)\n"
        f"network = lk.Network({graph}, {sizes}, {network.cover!r})\nK = {dense(K).tolist()}"
    )


@dataclass
class _Search:
    small: MethodLike
    large: MethodLike
    counts: Counter[str] = field(default_factory=Counter)
    counterexamples: list[tuple[int, str]] = field(default_factory=list)

    def _judge(self, plant: Plant, network: Network, objective: str) -> str:
        design = synthesize(plant, network, objective=objective, method=self.small)
        if not design:
            return str(design.status)
        gamma = design.bound and LEVEL * design.bound
        if not contains(plant, network, design.K, method=self.small, gamma=gamma).member:
            return "undecided"
        member = contains(plant, network, design.K, method=self.large, gamma=gamma).member
        if member is False:
            where = f"{plant.states} states and {len(network.agents)} agents, with gamma={gamma}"
            self.counterexamples.append((plant.states, f"{where}:\n{_as_code(plant, network, design.K)}"))
            raise _Refuted
        return "feasible" if member else "undecided"

    def examine(self, plant: Plant, network: Network) -> None:
        self.counts["shrinking"] += bool(self.counterexamples)
        if self.counts["shrinking"] > SHRINKING:
            raise _Enough
        for objective in ("stabilize", "hinf") if plant.has_norm else ("stabilize",):
            self.counts[self._judge(plant, network, objective)] += 1


def check_inclusion(
    small: MethodLike,
    large: MethodLike,
    *,
    examples: int = 25,
    systems: st.SearchStrategy[tuple[Plant, Network]] | None = None,
) -> None:
    """Look for a gain of one method that another cannot certify. The examples are the same in each run.

    Each example gets a stabilizing and an H∞ design by ``small``. ``contains`` must find both gains in ``large``.

    Parameters
    ----------
    small, large
        Methods as for ``synthesize``. ``large`` may be any set of ``contains``.
    examples
        How many pairs of a plant and a network are drawn.
    systems
        The strategy that draws them. The default is ``systems()``, which is in discrete time.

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
    search, count = _Search(small, large), as_count(examples, "examples", least=1)
    names = [each if isinstance(each, str) else recipe_of(each).name for each in (small, large)]

    @settings(
        max_examples=count, deadline=None, derandomize=True, database=None, report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck), verbosity=Verbosity.quiet, phases=[Phase.generate, Phase.shrink],
    )  # fmt: skip
    @given(strategies.systems() if systems is None else systems)
    def examine(system: tuple[Plant, Network]) -> None:
        search.examine(*system)

    with suppress(_Enough, _Refuted):
        examine()
    if search.counterexamples:
        smallest = search.counterexamples[int(np.argmin([states for states, _ in search.counterexamples]))][1]
        raise AssertionError(f"A gain of {names[0]} is not in {names[1]}. The counterexample has {smallest}")
    counts = search.counts
    if not counts["feasible"] or counts["feasible"] < LEAST_SHARE * counts.total():
        raise AssertionError(
            f"Too few examples were feasible to show that {names[0]} lies in {names[1]}: {counts['feasible']} of "
            f"{counts.total()} designs, with {counts['infeasible']} infeasible and {counts['undecided']} undecided. "
            "Draw easier ones, such as by systems=lmikit.testing.systems(margin=0.9)."
        )
