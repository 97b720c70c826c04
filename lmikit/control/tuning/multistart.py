"""Search from many starts. Output feedback has local optima that differ by orders of magnitude."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.run import Run
from lmikit.control.systems.feedback import Controller
from lmikit.control.tuning.direct_search import Descent, lower_norm, stabilizing_gains
from lmikit.support.matrices import Array

STARTS = 60  # the most random ones, of which not all become stable
MOST = 16  # descents without a time limit
AGREEMENT = 5  # descents that end at the best norm, after which no better one is expected
FIRST_ITERATIONS = 120  # for each start. Only the best go on from there


def with_idle_states(request: Request, K: Array, order: int, coupling: float, seed: int = 0) -> Array:
    """A controller of ``order`` states, with more that are stable. Without coupling they change nothing."""
    small, dt, random = Controller.of_gain(K, order, request.plant.dt), request.plant.dt, np.random.default_rng(seed)
    added, poles = (
        request.controller_states - order,
        np.linalg.eigvals(request.gain_plant.A[: request.plant.states, : request.plant.states]),
    )
    pace = float(np.median(np.abs(poles - bool(dt)))) or dt or 1.0
    rates = pace * 10 ** random.uniform(-0.5, 1, added)
    root = np.sqrt(np.minimum(rates, 1.0) if dt else rates) * np.sqrt(coupling * (np.abs(K).max(initial=0) or 1.0))
    A = np.diag(np.append(np.zeros(order), np.exp(-rates) if dt else -rates))
    A[:order, :order] = small.A
    B = np.vstack([small.B, root[:, None] * random.normal(size=(added, small.D.shape[1]))])
    C = np.hstack([small.C, root * random.normal(size=(len(small.D), added))])
    return np.asarray(Controller(A, B, C, small.D, dt).gain * request.free_entries)


def descents(request: Request, starts: list[Array], run: Run) -> Iterator[Descent]:
    """The best descents from these starts and from random ones, best first."""
    exploring, found = run.share(0.6), list[Descent]()
    for start in chain(starts, stabilizing_gains(request, exploring, STARTS)):
        if (descent := lower_norm(request, start, exploring.share(0.25), FIRST_ITERATIONS)).gains:
            found.append(descent)
        best = min((each.norm for each in found), default=0.0)
        is_settled = sum(each.norm <= 1.002 * best for each in found) >= AGREEMENT
        is_enough = request.objective == "hinf" and request.gamma is not None and 0 < best < 0.99 * request.gamma
        if is_settled or is_enough or exploring.clock.expired or (len(found) >= MOST and run.clock.remaining is None):
            break
    found.sort(key=lambda each: each.norm)
    for number, descent in enumerate(found[:3]):
        # BFGS stalls at kinks, and a fresh start from there often goes on.
        for _ in range(3 if number == 0 or descent.norm > 1.002 * found[0].norm else 0):
            further = lower_norm(request, descent.gains[0], run.share(0.5))
            is_worthwhile = further.norm < (1 - 1e-3) * descent.norm
            if further.norm < descent.norm:
                found.append(descent := Descent(further.gains + descent.gains[-3:], further.norm))
            if not is_worthwhile:
                break
    yield from sorted(found, key=lambda each: each.norm)
