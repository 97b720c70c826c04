"""Limits on the inputs, with an anti-windup that each agent does by itself.

An agent clips its inputs. It then takes back as much of this sample's change of its slow states as would only have
pushed an input further past its limit. The slow states are its integrators, and any that is slower than the closed
loop. It never takes back more, since that would cancel a feedforward.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from lmikit.control.analysis.spectra import poles_of
from lmikit.control.handover.laws import SETTLED, Law, by_input
from lmikit.control.request import Request
from lmikit.control.systems import Controller, loop_of
from lmikit.errors import InputError
from lmikit.support.matrices import Array, Matrix, as_number, dense

SWIFT = 20  # times the fastest pole of a continuous loop: how soon after a limit is passed the slow states stop


def as_limits(given: Any, inputs: int) -> Array:
    """Read one limit for each input, or one for all. None and infinity stand for no limit."""
    listed = np.ravel(np.array(given, object))
    if len(listed) not in (1, inputs):
        raise InputError(f"There are {len(listed)} limits for {inputs} inputs. Give one for each, or one.")
    limits = [np.inf if k in (None, np.inf) else as_number(k, "Each limit", least=0, exclusive=True) for k in listed]
    return np.resize(limits, inputs)


def _growth(poles: Any, dt: float) -> Array:
    return np.asarray(np.abs(poles) - 1 if dt else np.real(poles))


def _cleaned(M: Array) -> Array:
    return np.where(np.abs(M) > 1e-12 * np.abs(M).max(axis=1, keepdims=True), M, 0.0)


@dataclass(frozen=True)
class Guarded:
    """A law whose inputs are clipped to the ``limits``.

    From what the law reads and from its states, ``undo`` gives minus the change that the slow states make to each
    input. The states also change by ``reset`` times the median of that, of zero, and of what was cut off.
    """

    law: Law
    limits: Array
    undo: Array
    reset: Array


class AntiWindup:
    """That of one design."""

    def __init__(self, request: Request, K: Matrix, limits: Any) -> None:
        self.limits, dt = as_limits(limits, request.plant.inputs), request.plant.dt
        self.is_needed = bool(request.order and np.isfinite(self.limits).any())
        is_known = self.is_needed and not request.is_large
        poles = poles_of(dense(loop_of(request.gain_plant, K).A)) if is_known else np.full(1, float(dt > 0))
        self.slowest, self.rate = min(_growth(poles, dt).max(), 0.0), SWIFT * (np.abs(poles).max() or 1.0)

    def _slow(self, own: Controller) -> tuple[Array, Array]:
        """Find a basis of the states of its slow modes, and the rows that give their shares in a state."""
        least = self.slowest - SETTLED * np.abs(own.A).max(initial=0)
        T, U, k = scipy.linalg.schur(own.A, sort=lambda real, imag: _growth(complex(real, imag), own.dt) >= least)
        X = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:]) if 0 < k < len(T) else T[:k, k:]
        return U[:, :k], U[:, :k].T + X @ U[:, k:].T

    def guarded(self, law: Law) -> Guarded:
        own, limits = law.system, self.limits[law.inputs]
        if not (self.is_needed and len(own.A) and (slow := self._slow(own)[0]).size):
            return Guarded(law, limits, 0 * np.hstack([own.D, own.C]), 0 * own.C.T)
        is_growing = _growth(np.linalg.eigvals(own.A), own.dt).max() > SETTLED * np.abs(own.A).max()
        if not is_growing and np.linalg.matrix_rank(own.C @ slow) < len(own.C):  # one input may go on without another
            law = by_input(law)
        own = law.system
        slow, shares = self._slow(own)
        undo = -own.C @ slow @ shares @ np.hstack([own.B, own.A - bool(own.dt) * np.eye(len(own.A))])
        reset = slow @ np.linalg.pinv(own.C @ slow) * np.isfinite(limits)
        return Guarded(law, limits, _cleaned(undo), _cleaned(reset.T).T)
