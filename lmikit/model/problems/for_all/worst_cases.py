"""The points that decide the answer to a problem with parameters."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lmikit.model.expressions.weights import Parameter, Shares
from lmikit.model.problems.for_all.exchange_of_points import Sampled
from lmikit.support.matrices import dense

ACTIVE = 1e-2  # beside the heaviest point: the least weight in the dual solution of one that is listed


def _by_multipliers(sampled: Sampled) -> list[Shares]:
    """List the points that hold the optimum back, by the size of their terms in the Lagrangian."""
    model, lowered, outcome, _ = sampled.solved
    if outcome.duals is None or outcome.x is None or not lowered.program.c.any():
        return []
    blocks, sizes = outcome.duals(), lowered.program.split(lowered.program.magnitude(outcome.x))
    weights = np.array([np.abs(dense(Z).diagonal()) @ M.diagonal() for Z, M in zip(blocks, sizes, strict=True)])
    spans = zip(model.statements, lowered.first_blocks, lowered.first_blocks[1:], strict=False)
    found = [(weights[first:last].sum(), each.point) for each, first, last in spans if each.point]
    found.sort(key=lambda pair: -pair[0])
    return [point for weight, point in found if weight > ACTIVE * max(found[0][0], 1e-4 * weights.max())]


def as_cases(points: Iterable[Shares], parameters: Iterable[Parameter]) -> list[dict[str, Any]]:
    """Write points by name, each once. A parameter that does not matter at a point is put in the middle of its set."""
    middle = {each: np.full(each.size, 1 / each.size) for each in parameters}
    cases = [{each.name: each.value(shares) for each, shares in {**middle, **point}.items()} for point in points]
    return [case for number, case in enumerate(cases) if case not in cases[:number]]


def deciding_points(sampled: Sampled) -> list[Shares]:
    """Choose the points that bind at an optimum, or else those where a search found the least room."""
    return _by_multipliers(sampled) or sampled.worst
