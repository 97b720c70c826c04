"""Search from many starts. Output feedback has local optima that differ by orders of magnitude."""

from itertools import chain, islice

import numpy as np

from lmikit.control import settings
from lmikit.control.check.violations import violation
from lmikit.control.request import Request, Run
from lmikit.control.systems import Controller
from lmikit.control.tuning.direct_search import Descent, lower_norm, stabilizing_gains
from lmikit.support.matrices import Array, dense

STARTS = 60  # the most random ones, of which not all become stable
MOST = 10  # short descents
AGREEMENT = 4  # descents that end at the best norm, after which no better one is expected
FEW = 3  # the same for goals and controllers that are given as values, whose descents cost more
FIRST_ITERATIONS, LATER_ITERATIONS = 150, 600
PATIENCE = 4  # long descents in a row that gain nothing


def with_idle_states(request: Request, K: Array, order: int, coupling: float, seed: int = 0) -> Array:
    """A controller of ``order`` states, with more that are stable. Without coupling they change nothing."""
    small, dt, random = Controller.of_gain(K, order, request.plant.dt), request.plant.dt, np.random.default_rng(seed)
    added, poles = request.order - order, np.linalg.eigvals(dense(request.plant.A))
    pace = float(np.median(np.abs(poles - bool(dt)))) or dt or 1.0
    rates = pace * 10 ** random.uniform(-0.5, 1, added)
    root = np.sqrt(np.minimum(rates, 1.0) if dt else rates) * np.sqrt(coupling * (np.abs(K).max(initial=0) or 1.0))
    A = np.diag(np.append(np.zeros(order), np.exp(-rates) if dt else -rates))
    A[:order, :order] = small.A
    B = np.vstack([small.B, root[:, None] * random.normal(size=(added, small.D.shape[1]))])
    C = np.hstack([small.C, root * random.normal(size=(len(small.D), added))])
    whole, owners = Controller(A, B, C, small.D, dt), request.layout.owners[0][len(small.D) :]
    # Each agent's old states come before its new ones.
    is_old = np.arange(len(owners)) - np.searchsorted(owners, owners) < order // len(set(owners))
    states = np.argsort(np.argsort(~is_old, kind="stable"))
    whole = Controller(whole.A[np.ix_(states, states)], whole.B[states], whole.C[:, states], whole.D, dt)
    return np.asarray(whole.gain * request.free_entries)


def _explore(request: Request, starts: list[Array], run: Run) -> list[Descent]:
    found: list[Descent] = []
    for start in islice(chain(starts, stabilizing_gains(request, run, STARTS)), None if request.is_basic else MOST + 2):
        if (descent := lower_norm(request, start, run, FIRST_ITERATIONS)).gains:
            found.append(descent)
        if _is_settled(request, found, run) or len(found) >= MOST * _thoroughness(request, run) or run.clock.expired:
            break
    return found


def _thoroughness(request: Request, run: Run) -> int:
    """A time limit is also a budget, so the search goes on for longer under one. Only basic ones are cheap enough."""
    return 1 if run.clock.remaining is None or not request.is_basic else 3


def _is_settled(request: Request, found: list[Descent], run: Run) -> bool:
    best = min((each.norm for each in found), default=np.inf)
    is_enough = request.level is not None and best < 0.9 * request.level
    agreeing = sum(each.norm <= (1 + settings.ACCURACY) * best for each in found)
    return is_enough or agreeing >= (AGREEMENT * _thoroughness(request, run) if request.is_basic else FEW)


def _shake(request: Request, K: Array, random: np.random.Generator) -> Array:
    """A gain nearby that still has its poles where they belong. Its entries change in proportion, and a little more."""
    change = K * (random.normal(size=K.shape) + random.normal())
    typical = np.sqrt(np.outer(np.abs(K).mean(axis=1), np.abs(K).mean(axis=0)))
    change += 0.3 * request.free_entries * random.normal(size=K.shape) * typical
    change, poles = (
        request.searched_layout.nearest(K + change) - K if request.is_shaped else change,
        request.stabilizing(),
    )
    return next((K + size * change for size in (1, 0.3, 0.1, 0.01) if not violation(poles, K + size * change)), K)


def descents(request: Request, starts: list[Array], run: Run) -> list[Descent]:
    """Short descents from these starts and from random ones, and then long ones from the best. The best comes first.

    BFGS stalls at kinks, so the last descents start from the best gain so far, shaken.
    """
    found = sorted(_explore(request, starts, run.for_helper(settings.EXPLORING_TIME)), key=lambda each: each.norm)
    random, is_settled, failures = np.random.default_rng(0), _is_settled(request, found, run), 0
    if not found:  # all the time is then better spent on finding a start
        found = _explore(request, [], run.for_helper(settings.LMI_TIME)) if run.clock.remaining else []
    leaders = [each.gains[0] for each in found[: 1 if is_settled else 2]]
    patience = 1 if is_settled else PATIENCE * _thoroughness(request, run) if request.is_basic else PATIENCE // 2
    while failures < patience and 0 < len(found) < 2 * MOST * _thoroughness(request, run) and not run.clock.expired:
        best = min(found, key=lambda each: each.norm)
        start = leaders.pop(0) if leaders else _shake(request, best.gains[0], random)
        if (descent := lower_norm(request, start, run, LATER_ITERATIONS)).gains:
            found.append(descent)
        failures = 0 if descent.norm < (1 - settings.ACCURACY) * best.norm else failures + 1
    return sorted(found, key=lambda each: each.norm)
