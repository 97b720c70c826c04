"""Claims about the size of signals: the peaks of a response, and the gain of the controller."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.effort import is_within, without_integrators
from lmikit.control.analysis.evidence import SPARE, Evidence, Inequality, holds
from lmikit.control.analysis.norms import balance_loop
from lmikit.control.analysis.transients import Step, peaks
from lmikit.control.causes import Reason
from lmikit.control.claims.claim import BETWEEN, Claim, Finding, Hints, Loops
from lmikit.control.claims.poles import evidence_for
from lmikit.control.systems import loop_of
from lmikit.control.systems.regions import Side


@dataclass(frozen=True)
class Limited(Claim):
    """From each column of Bw as the initial state, no output ever exceeds 1."""

    def prove(self, loops: Loops, hints: Hints) -> Finding:
        if loops.is_single and not loops.is_large:
            return self._by_response(loops)
        inequality, found = Inequality("peaks", Side.stable(loops.dt), 1.0), list[Evidence]()
        hinted, count = [each for each in hints.evidence if each.kind == "peaks"], loops.corners[0].C.shape[0]
        for output in range(count):
            if any(output in each.columns for each in found):
                continue
            candidates = (self._for_output(each, output, count) for each in hinted)
            if not (
                first := next((each for each in candidates if holds(each, inequality, loops.corners, loops.K)), None)
            ):
                return Finding(doubt=Reason.UNPROVEN(goal="the limits on the inputs") if loops.is_single else BETWEEN)
            found.append(first)
        return Finding(evidence=tuple(found))

    @staticmethod
    def _for_output(evidence: Evidence, output: int, count: int) -> Evidence:
        """Say what an invariant ellipsoid is to bound: all outputs if it comes with a W, and otherwise this one."""
        if evidence.W:
            return replace(evidence, columns=tuple(range(count)))
        return replace(evidence, columns=(output,), W=(np.array([[(1 - SPARE) / evidence.scale]]),))

    @staticmethod
    def _by_response(loops: Loops) -> Finding:
        if (stability := evidence_for(Side.stable(loops.dt), loops, Hints())) is not None:
            even, t = balance_loop(loop_of(loops.corners[0], loops.K).dense())
            if (peaks(even, stability.lyapunov(None) * np.outer(t, t), 1 - settings.INSIDE / 2).bounds <= 1).all():
                return Finding()
        return Finding(doubt=Reason.UNPROVEN(goal="the limits on the inputs"))


@dataclass(frozen=True)
class Small(Claim):
    """The spectral norm of the gain, or the controller's peak over frequency, is at most the limit."""

    limit: float

    def prove(self, loops: Loops, hints: Hints) -> Finding:
        K = without_integrators(loops.K, loops.order, loops.integrators)
        is_proven = is_within(K, self.limit, loops.order - loops.integrators, loops.dt)
        return Finding(doubt=None if is_proven else Reason.UNPROVEN(goal=f"gain_limit={self.limit:g}"))


@dataclass(frozen=True)
class Follows(Claim):
    """Each output is the error of one setpoint. After a unit step of one, its error never exceeds the ``overshoot``.

    From the time ``settling`` on, which counts samples in discrete time, no error exceeds the ``band`` in size.
    """

    overshoot: float | None
    settling: float | None
    band: float

    def _holds(self, step: Step) -> bool:
        unit = np.eye(len(step.final))
        windows = [] if self.overshoot is None else [(unit[[step.source]], 0.0, self.overshoot)]
        windows += [] if self.settling is None else [(np.vstack([unit, -unit]), self.settling, self.band)]
        return bool(np.abs(step.final).max() < self.band) and all(
            (step.highest(rows, time, limit * (1 - settings.INSIDE / 2)).bounds <= limit).all()
            for rows, time, limit in windows
        )

    def prove(self, loops: Loops, hints: Hints) -> Finding:
        is_plain = loops.is_single and not loops.is_large and loops.links is None
        if is_plain and (stability := evidence_for(Side.stable(loops.dt), loops, Hints())) is not None:
            even, t = balance_loop(loop_of(loops.corners[0], loops.K).dense())
            P = stability.lyapunov(None) * np.outer(t, t)
            with suppress(np.linalg.LinAlgError):
                if all(self._holds(Step(even, P, source)) for source in range(len(even.C))):
                    return Finding()
        return Finding(doubt=Reason.UNPROVEN(goal="the step responses"))
