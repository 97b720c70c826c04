"""The claim that the loops are stable, and that their H∞ or H2 norm is below a bound."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.evidence import Evidence, Inequality, fitted_to_bound, holds
from lmikit.control.analysis.large.bracket import hinf_bracket
from lmikit.control.analysis.large.frames import Frame
from lmikit.control.analysis.large.lyapunov import prove_h2
from lmikit.control.analysis.losses import Links, Moments
from lmikit.control.analysis.lyapunov import find_evidence, find_fine_evidence
from lmikit.control.analysis.norms import norm_of
from lmikit.control.causes import Cause, Reason
from lmikit.control.claims.claim import BETWEEN, Claim, Finding, Hints, Loops, by_gramians, worst
from lmikit.control.claims.poles import Stable
from lmikit.control.systems import Plant, loop_of
from lmikit.support.matrices import Matrix, dense

CERTAIN = 1e-8  # of a level: a norm of a large loop that is computed to be less far above it may still be below
ZERO = 1e-12  # the bound for a norm of zero
LOOSEST = 1e3  # times the norm: a level beyond this is proven through a smaller one, whose equations are well posed


def true_norm(plant: Plant, K: Matrix, kind: str, links: Links | None = None) -> float:
    """Compute the norm of one dense, stable loop."""
    try:
        return Moments(plant, dense(K), links).norm if links else norm_of(loop_of(plant, K).dense(), kind)
    except np.linalg.LinAlgError:  # a pole that only round-off has put inside
        return np.inf


def _has_direct_path(loops: Loops) -> bool:
    """Tell whether w reaches z directly anywhere in the polytope: at a vertex, or halfway between two."""
    direct, count = [loop_of(plant, loops.K).D for plant in loops.corners], len(loops.vertices)
    if len(direct) > count and loops.weights is None:
        direct = [direct[i * count + j] + direct[j * count + i] for i in range(count) for j in range(i + 1)]
    return any(abs(D).sum() for D in direct)


def _with_columns(evidence: Evidence, loops: Loops) -> Iterator[Evidence]:
    """Say which outputs the W of an LMI is for: those that the inputs reach or that vary, or only the latter."""
    if evidence.columns or not evidence.W:
        yield evidence
        return
    plants, outputs = loops.corners, [loop_of(plant, loops.K).C for plant in loops.corners]
    varying = sum(abs(C - outputs[0]).sum(axis=1) for C in outputs) > 0
    reached = sum(abs(plant.D).sum(axis=1) + abs(plant.C - plants[0].C).sum(axis=1) for plant in plants) > 0
    for columns in dict.fromkeys(tuple(np.flatnonzero(each).tolist()) for each in (varying, reached)):
        if len(columns) == evidence.W[0].shape[0]:
            yield replace(evidence, columns=columns)


@dataclass(frozen=True)
class Below(Claim):
    """The norm of this kind is below the level. If it ``is_objective``, the bound is as low as can be proven.

    ``missed_by`` puts into words how a loop with some norm misses the level.
    """

    kind: str
    level: float | None
    missed_by: Callable[[float], Cause | None] = field(default=lambda _: None, compare=False)
    is_objective: bool = False

    def prove(self, loops: Loops, hints: Hints) -> Finding:
        if self.kind == "h2" and not loops.dt and _has_direct_path(loops):
            return Finding(Reason.DIRECT_PATH())
        if self.is_objective:
            hints = replace(hints, ceiling=min(hints.ceiling, self.level or np.inf))
        else:
            hints = replace(hints, bound=self.level or 0.0, ceiling=self.level or np.inf)
        return self._of_large(loops, hints) if loops.is_large else self._of_dense(loops, hints)

    def _breach(self, norm: float, ceiling: float) -> Cause | None:
        return None if norm < ceiling else self.missed_by(norm) or Reason.ABOVE_BOUND(norm=norm, bound=ceiling)

    def _fitted(self, hint: Evidence, inequality: Inequality, loops: Loops) -> Iterator[Evidence]:
        """Yield a hint with the scales that may suit the bound. A stored P is tried first as it is."""
        if hint.powers:
            yield hint
            return
        if not hint.is_transposed:
            yield replace(hint, scale=inequality.bound if self.kind == "hinf" else 1.0)
        if self.kind == "hinf":
            yield hint
            return
        for each in [replace(hint, W=(), columns=())] if len(hint.P) == 1 else _with_columns(hint, loops):
            yield fitted_to_bound(each, inequality, loops.corners, loops.K)

    def _by_hints(self, loops: Loops, hints: Hints, bound: float) -> Evidence | None:
        inequality = loops.inequality(self.kind, bound=bound)
        for hint in (each for each in hints.evidence if each.kind == self.kind):
            for evidence in self._fitted(hint, inequality, loops):
                if holds(evidence, inequality, loops.corners, loops.K):
                    return evidence
        return None

    def _of_dense(self, loops: Loops, hints: Hints) -> Finding:
        norm = max(true_norm(plant, loops.K, self.kind, loops.links) for plant in loops.vertices)
        if not norm < np.inf:
            return Finding(self.missed_by(norm), Reason.ILL_CONDITIONED())
        if breach := self._breach(norm, hints.ceiling):
            return Finding(breach)
        for slack in settings.SLACKS if loops.is_single else settings.SLACKS[:1]:
            bound = min((max(hints.bound, norm) or ZERO) * (1 + slack), hints.ceiling)
            evidence = self._by_hints(loops, hints, bound)
            if evidence is None and loops.is_single:
                evidence = self._by_equations(
                    loops, norm, bound, bound == hints.ceiling or slack >= settings.FINE_SLACK
                )
            if evidence is not None:
                return Finding(evidence=(evidence,), value=norm, bound=bound)
            if bound == hints.ceiling:
                break
        if loops.weights is not None:
            goal = loops.inequality(self.kind, bound=hints.ceiling)
            return replace(loops.on_box(goal, norm or ZERO, hints.clock, is_least=self.is_objective), value=norm)
        return Finding(doubt=Reason.ILL_CONDITIONED() if loops.is_single else BETWEEN, value=norm)

    def _by_equations(self, loops: Loops, norm: float, bound: float, may_be_fine: bool) -> Evidence | None:
        plant, K = loops.corners[0], dense(loops.K)
        bound = bound if self.is_objective else min(bound, LOOSEST * (norm or 1.0))
        inequality = loops.inequality(self.kind, bound=bound)
        found = find_evidence(plant, K, inequality, norm)
        return find_fine_evidence(plant, K, inequality, norm) if found is None and may_be_fine else found

    def _of_large(self, loops: Loops, hints: Hints) -> Finding:
        """Use the hints first. Then find the true norm of each vertex, and for one plant a bound just above it."""
        bound = min(hints.bound * (1 + settings.SLACKS[0]) or np.inf, hints.ceiling)
        evidence = self._by_hints(loops, hints, bound) if math.isfinite(bound) else None
        hinted = Finding(doubt=Reason.NO_WITNESS()) if evidence is None else Finding(evidence=(evidence,), bound=bound)
        if hints.is_quick or (hinted and not self.is_objective):
            return hinted
        if hinted:
            loops, hints = replace(loops, are_stable=True), replace(hints, ceiling=bound)
        proven = (bound if loops.is_single else 0.0) if hinted else np.inf
        direct = worst(self._of_vertex(loops.at(plant), hints, proven) for plant in loops.vertices)
        if not hinted:
            return direct if loops.is_single or not direct else replace(direct, doubt=BETWEEN)
        if direct.breach is not None:  # the two checks contradict each other, so neither is believed
            return Finding(doubt=Reason.CONTRADICTED(cause=direct.breach))
        if direct and loops.is_single and (direct.bound or np.inf) < bound:
            return replace(direct, evidence=direct.evidence or (replace(hinted.evidence[0], kind="stabilize"),))
        return replace(hinted, value=direct.value, remark=direct.doubt if direct.value is None else None)

    def _of_vertex(self, loop: Loops, hints: Hints, proven: float) -> Finding:
        """Prove one large loop with nothing dense. A bound that is ``proven`` already need not be proven again."""
        plant, K, stable, ceiling = loop.corners[0], loop.K, Stable.at(loop.dt), hints.ceiling

        def by_gramian() -> Finding:
            proof = prove_h2(plant, K, hints.clock, ceiling)
            if proof.P is None:
                return Finding(
                    self._breach(proof.norm / (1 + CERTAIN), ceiling), Reason.ILL_CONDITIONED(), value=proof.norm
                )
            return Finding(evidence=(Evidence((proof.P,), "h2"),), value=proof.norm, bound=proof.bound)

        if self.kind == "h2":
            found = by_gramians(by_gramian, hints.clock)
            return found if loop.are_stable or found.value is not None else stable.refuted(found, plant, K)
        if not (stability := Finding() if loop.are_stable else stable.prove(loop, hints)):
            return stability
        bracket = hinf_bracket(Frame.around(plant, K).plant, K, hints.clock, ceiling, proven=proven)
        if bracket.high is not None:
            return replace(stability, value=bracket.low, bound=bracket.high)
        breach = self._breach(bracket.low / (1 + CERTAIN), ceiling) if bracket.low < np.inf else None
        return Finding(breach, Reason.UNPROVEN(goal="a bound on the H∞ norm"), value=bracket.low)
