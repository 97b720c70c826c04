"""The claim that all poles lie in a region."""

from dataclasses import dataclass, replace

import numpy as np

from lmikit.control.analysis.evidence import Evidence, holds
from lmikit.control.analysis.large.frames import Frame
from lmikit.control.analysis.large.lyapunov import prove_stable
from lmikit.control.analysis.large.regions import gain_for, pole_outside, stability_view
from lmikit.control.analysis.lyapunov import find_evidence, find_fine_evidence
from lmikit.control.analysis.spectra import are_enclosed
from lmikit.control.causes import Reason
from lmikit.control.claims.claim import BETWEEN, Claim, Finding, Hints, Loops, by_gramians, worst
from lmikit.control.systems import Plant, loop_of
from lmikit.control.systems.feedback import effective_gain, measured
from lmikit.control.systems.regions import Region, Side, format_pole
from lmikit.support.clock import Clock
from lmikit.support.matrices import Matrix, dense


def evidence_for(side: Side, loops: Loops, hints: Hints) -> Evidence | None:
    """Find evidence that the poles are inside one side: among the hints, or by a search or an equation."""
    inequality = loops.inequality("stabilize", side)
    for hint in (replace(each, W=(), columns=()) for each in hints.first("stabilize")):
        is_half = side.normal != 1 and hint.P[0].shape[0] == loops.corners[0].states
        if holds(evidence := hint.doubled() if is_half else hint, inequality, loops.corners, loops.K):
            return evidence
    if loops.weights is not None:
        return next(iter(loops.on_box(inequality, 1.0, hints.clock).evidence), None)
    if loops.is_large or not loops.is_single:
        return None
    plant, K = loops.corners[0], dense(loops.K)
    return find_evidence(plant, K, inequality) or find_fine_evidence(plant, K, inequality)


@dataclass(frozen=True)
class Inside(Claim):
    """All poles lie in the region."""

    region: Region

    @property
    def _doubt(self) -> Finding:
        return Finding(doubt=Reason.UNPROVEN(goal=self.region.name))

    def prove(self, loops: Loops, hints: Hints) -> Finding:
        if self._are_enclosed(loops):
            return Finding()
        found: list[Evidence] = []
        for side in self.region.sides():
            if (evidence := evidence_for(side, loops, hints)) is None:
                return self._without_hints(loops, hints)
            found.append(evidence)
        return Finding(evidence=tuple(found))

    def _are_enclosed(self, loops: Loops) -> bool:
        """Try discs around the poles of one dense loop. They fit any region, but are wide for a long Jordan chain."""
        if loops.is_large or not loops.is_single:
            return False
        plant, K = measured(loops.corners[0]), dense(loops.K)
        terms = np.abs(plant.A) + np.abs(plant.B) @ np.abs(effective_gain(plant, K)) @ np.abs(plant.Cy)
        return are_enclosed(loop_of(plant, K).A, terms, [self.region])

    def _without_hints(self, loops: Loops, hints: Hints) -> Finding:
        if loops.weights is not None:
            return Finding(doubt=Reason.OUT_OF_TIME() if hints.clock.expired else Reason.NO_BOX())
        if not loops.is_large or hints.is_quick:
            return self._doubt if loops.is_single else Finding(doubt=BETWEEN)
        found = worst(self._of_large(plant, loops.K, hints.clock) for plant in loops.vertices)
        return found if loops.is_single or not found else Finding(doubt=BETWEEN)

    def _of_large(self, plant: Plant, K: Matrix, clock: Clock) -> Finding:
        def prove() -> Finding:
            views = [stability_view(plant, side) for side in self.region.sides()]
            found = [prove_stable(view, gain_for(view, K), clock) for view in views]
            is_proven = all(P is not None for P in found)
            return Finding(evidence=tuple(Evidence((P,)) for P in found)) if is_proven else self._doubt

        found = by_gramians(prove, clock)
        return found or self.refuted(found, plant, K)

    def refuted(self, doubtful: Finding, plant: Plant, K: Matrix) -> Finding:
        """Turn a doubt about a large loop into a breach, if a pole outside the region can be found."""
        pole = pole_outside(loop_of(Frame.around(plant, K).plant, K).A, self.region)
        return doubtful if pole is None else Finding(Reason.POLE_OUTSIDE(pole=format_pole(pole), goal=self.region.name))


class Stable(Inside):
    """The loops are stable. This always takes a Lyapunov matrix, since a design hands one out."""

    @classmethod
    def at(cls, dt: float) -> "Stable":
        return cls(Region(0.0, 1.0 if dt else None, "stability"))

    def _are_enclosed(self, loops: Loops) -> bool:
        return False
