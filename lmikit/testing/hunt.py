"""Look for a counterexample among the draws of a strategy, shrink it, and write it as code."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp
from hypothesis import HealthCheck, Phase, Verbosity, given, settings
from hypothesis import strategies as st

from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import ALL_MATRICES, MATRICES, Plant
from lmikit.errors import InputError
from lmikit.support.matrices import as_count, dense

SHRINKING = 40  # further examples, once a counterexample is known


class Refuted(Exception):
    """A counterexample, in words and code."""


class _Enough(BaseException):
    """Ends the shrinking. Hypothesis would take an ``Exception`` for one more failure."""


def as_code(value: Any) -> str:
    """Write a value with all its digits, for a script that has imported lk, np and nx."""
    if isinstance(value, Plant):
        names = ALL_MATRICES if value.measurements else MATRICES
        matrices = "".join(f"    {name}={dense(getattr(value, name)).tolist()},\n" for name in names)
        return f"lk.Plant(\n{matrices}    dt={value.dt},\n)"
    if isinstance(value, Network):
        graph, sizes = (
            as_code(dense(value.adjacency).astype(int)),
            f"{list(value.state_sizes)}, {list(value.input_sizes)}",
        )
        return f"lk.Network({graph}, {sizes}, {value.cover!r})"
    if isinstance(value, nx.Graph):
        return f"nx.{type(value).__name__}({nx.to_dict_of_lists(value)!r})"
    if isinstance(value, np.ndarray) or sp.issparse(value):
        return f"np.array({dense(value).tolist() if sp.issparse(value) else value.tolist()})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_code(key)}: {as_code(each)}" for key, each in value.items()) + "}"
    if type(value) in (list, tuple):
        items = ", ".join(map(as_code, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    return repr(value.item() if isinstance(value, np.generic) else value)


def hunt(strategy: st.SearchStrategy[Any], examine: Callable[[Any], list[str]], examples: int) -> Counter[str]:
    """Count the outcomes that ``examine`` lists for the draws. If it refutes some, fail with the smallest of them."""
    if not isinstance(strategy, st.SearchStrategy):
        raise InputError(f"Examples come from a Hypothesis strategy, such as sampled_from, not {strategy!r}.")
    counts, counterexamples, shrinking = Counter[str](), list[str](), iter(range(SHRINKING))

    @settings(
        max_examples=as_count(examples, "examples", least=1), deadline=None, derandomize=True, database=None,
        report_multiple_bugs=False, suppress_health_check=list(HealthCheck), verbosity=Verbosity.quiet,
        phases=[Phase.generate, Phase.shrink],
    )  # fmt: skip
    @given(strategy)
    def run(draw: Any) -> None:
        if counterexamples and next(shrinking, None) is None:
            raise _Enough
        try:
            counts.update(examine(draw))
        except Refuted as refuted:
            counterexamples.append(str(refuted))
            raise

    with suppress(_Enough, Refuted):
        run()
    if counterexamples:
        raise AssertionError(min(reversed(counterexamples), key=lambda text: text.count(",")))
    return counts
