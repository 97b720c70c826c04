"""Start from the user's own controller."""

from dataclasses import dataclass, replace

import numpy as np

from lmikit.control.causes import Reason
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request import Request, Run
from lmikit.control.steps import Findings, Offer, Step
from lmikit.control.systems import Controller
from lmikit.support.matrices import Array, Matrix, dense

COUPLING, COUPLED_STARTS = 1e-2, 3  # of added states, so that a search can feel them


def with_idle_states(request: Request, K: Array, order: int, coupling: float, seed: int = 0) -> Array:
    """Add stable states to a controller that has ``order`` of them. Without coupling, they change nothing."""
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


def with_more_states(request: Request, K: Matrix, order: int) -> tuple[Matrix, tuple[Matrix, ...]]:
    """Fill a controller up to the order that is asked for: once with idle states, and a few times with coupled ones."""
    if order >= request.order:
        return K, ()
    coupled = tuple(with_idle_states(request, dense(K), order, COUPLING, seed) for seed in range(COUPLED_STARTS))
    return with_idle_states(request, dense(K), order, 0.0), coupled


@dataclass(frozen=True)
class Given(Step):
    """A start that meets the goals is a candidate. One that does not may still lead to some."""

    controller: Controller
    work = None
    title = "the given start"

    def run(self, findings: Findings, run: Run) -> Offer:
        request = findings.request
        K, others = with_more_states(request, self.controller.gain, self.controller.A.shape[0])
        if not (design := certify_gain(request, K, run)):
            return Offer(starts=(*others, K))
        sequel = Reason.FROM_START(norm=design.norm) if design.norm else Reason.BY_SEARCH()
        design = replace(design, refined=True).with_origin(Reason.AS_STARTED())
        return Offer(design, is_start=True, sequel=(sequel,), starts=others)
